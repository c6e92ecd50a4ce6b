"""The volume terms of the electrolyte, in amperes per node.

    j = -κ grad φ + (κ/c) ν grad c,   ν = 2RT/F (1 - t₊) (1 + d ln f / d ln c)
    div j = 0,   F ε ∂c/∂t = div(F D grad c - t₊ j)

κ/c stays finite as the salt runs out, where κ_D grad ln c would not (Allen et al., §2.7). The salt
row has t₀ times the charge row taken off, t₀ being the initial t₊. With a constant t₊ that leaves
it free of φ away from the surfaces.
"""

import numpy as np

from coupling.participant import StepFailure
from coupling.step import Array
from participants.constants import FARADAY, GAS_CONSTANT
from participants.deformation.advection import Advection
from participants.fem.diffusion import diffusion, transport_pattern
from participants.fem.mass import Mass
from participants.fem.parallel import smallest
from participants.fem.space import Space
from participants.materials.functions import Function
from participants.materials.parameters import arrhenius
from participants.setup import Setup

Sloped = tuple[Array, Array]
"""A coefficient, and its derivative by concentration."""


def _sloped(function: Function, concentration: Array, factor: Array | float = 1.0) -> Sloped:
    if function.constant is not None:
        return function.constant * factor, 0.0  # type: ignore[return-value]
    value, slope = function.with_slope(concentration)
    return value * factor, slope * factor


def _times(first: Sloped, second: Sloped) -> Sloped:
    if not np.ndim(second[1]) and second[1] == 0:
        return first[0] * second[0], first[1] * second[0]
    return first[0] * second[0], first[1] * second[0] + first[0] * second[1]


class Transport:
    def __init__(self, setup: Setup, space: Space) -> None:
        self.space, self._parameters = space, setup.parameters.electrolyte
        self._reference_temperature = setup.parameters.reference_temperature
        regions = setup.geometry.regions
        self.pattern = transport_pattern(space)
        self.mass = Mass(self.pattern, FARADAY * np.array([r.porosity for r in regions]))
        self.form = diffusion(self.pattern, np.array([r.transport_efficiency for r in regions]))
        transference = self._parameters.transference_number
        self.initial_transference = float(transference(self._parameters.initial_concentration))
        self.migrates = transference.constant is None
        """Whether the salt row depends on φ in the volume."""
        self.concentration = np.full(space.size, self._parameters.initial_concentration)
        self.potential = np.zeros(space.size)
        self.origin, self.rate = self.concentration, 0.0
        """∂c/∂t = rate (c - origin)."""
        self.temperature: Array | float = setup.parameters.initial_temperature
        self.advection: Advection | None = None

    def evaluate(self) -> None:
        """Take the coefficients at the present concentration and temperature. Collective."""
        given, c = self._parameters, self.concentration

        def warmth(energy: float) -> Array | float:
            return arrhenius(energy, self._reference_temperature, self.temperature)

        self.kappa = _sloped(given.conductivity, c, warmth(given.conductivity_activation_energy))
        self._diffusivity = _sloped(
            given.diffusivity, c, FARADAY * warmth(given.diffusivity_activation_energy)
        )
        # A fitted polynomial turns negative beyond the data behind it.
        for name, values in (("conductivity", self.kappa), ("diffusivity", self._diffusivity)):
            if not smallest(self.space.comm, np.nan_to_num(np.min(values[0], initial=1.0))) > 0:
                raise StepFailure(f"its {name} is not positive at the concentrations reached")
        plus, plus_slope = _sloped(given.transference_number, c)
        thermal = 2 * GAS_CONSTANT / FARADAY * self.temperature
        nu = _times((1 - plus, -plus_slope), _sloped(given.thermodynamic_factor, c, thermal))
        self.nu = nu[0]
        molar = self.kappa[0] / c
        self._kappa_d = _times((molar, (self.kappa[1] - molar) / c), nu)
        if self.migrates:
            excess = (plus - self.initial_transference, plus_slope)
            self._drift = _times(self.kappa, excess)
            back = _times(self._kappa_d, excess)
            self._diffusivity = (self._diffusivity[0] - back[0], self._diffusivity[1] - back[1])

    def current_rows(self) -> Array:
        """The current that flows out of each node."""
        rows = self.form.apply(self.kappa[0], self.potential)
        rows -= self.form.apply(self._kappa_d[0], self.concentration)
        return rows

    def salt_rows(self) -> Array:
        rows = self.mass.apply(self.concentration - self.origin)
        rows *= self.rate
        if self.advection:
            rows += self.advection.rows(self.concentration)
        rows += self.form.apply(self._diffusivity[0], self.concentration)
        if self.migrates:
            rows += self.form.apply(self._drift[0], self.potential)
        return rows

    def joule_heat(self) -> Array:
        """-j·grad φ per owned node, in W."""
        heat = self.form.work(self.kappa[0], self.potential, self.potential)
        return heat - self.form.work(self._kappa_d[0], self.concentration, self.potential)

    def fill_jacobian(self, values: list[list[Array]], unit: float, follow: Array | None) -> None:
        """Blocks in the order salt, charge. The salt's unknown is c / unit, its row is over unit.

        With `follow`, the charge's unknown is δφ - follow δc in place of δφ.
        """
        form, c, phi = self.form, self.concentration, self.potential
        (salt, salt_by_potential), (charge_by_salt, charge) = values
        for block in (salt, salt_by_potential, charge_by_salt, charge):
            block[:] = 0.0

        def sensitivity(block: Array, slope: Array, field: Array) -> None:
            if np.ndim(slope):
                form.add_sensitivity(block, slope, field)

        self.mass.add_matrix(salt, self.rate)
        if self.advection:
            salt += self.advection.matrix.values
        form.add_matrix(salt, self._diffusivity[0])
        sensitivity(salt, self._diffusivity[1], c)
        form.add_matrix(charge, self.kappa[0])
        form.add_matrix(charge_by_salt, -unit * self._kappa_d[0])
        sensitivity(charge_by_salt, -unit * self._kappa_d[1], c)
        sensitivity(charge_by_salt, unit * self.kappa[1], phi)
        if self.migrates:
            form.add_matrix(salt_by_potential, self._drift[0] / unit)
            sensitivity(salt, self._drift[1], phi)
        if follow is not None:
            self.pattern.add_scaled(charge_by_salt, charge, unit * follow)
            if self.migrates:
                self.pattern.add_scaled(salt, salt_by_potential, unit * follow)
