"""Lithium in a resolved electrode's active material, and Newton's system with its circuit.

    ∂x/∂t = div(D grad x),   -F c_max D ∂x/∂n = i on the reacting surface.

The unknowns are ψ, `volts` times the stoichiometry x, and the level. Rows are in amperes.
"""

import numpy as np

from coupling.step import Array
from participants.constants import FARADAY
from participants.fem.diffusion import diffusion, transport_pattern
from participants.fem.linear import Border
from participants.fem.mass import Mass
from participants.fem.parallel import root_mean_square, sums, total
from participants.fem.pattern import Pattern
from participants.fem.sites import SourceMatrix, Trace
from participants.fem.space import Space
from participants.materials.kinetics import by_material
from participants.materials.parameters import ActiveMaterial, arrhenius
from participants.solid_circuit import SolidCircuit

BLOCKS = ("potential", "concentration")


class ElectrodeEquations:
    def __init__(self, circuit: SolidCircuit) -> None:
        self.circuit, self.comm = circuit, circuit.comm
        regions, self._materials = circuit.setup.geometry.regions, circuit.parameters.materials
        part = circuit.space.part
        held = np.bincount(part.labels, minlength=len(regions)) > 0
        groups = np.array(
            [
                r.material if r.stores_lithium and here else -1
                for r, here in zip(regions, held, strict=True)
            ],
            dtype=np.int8,
        )
        if total(self.comm, np.count_nonzero(groups[held])):
            self.space = Space(part, circuit.space.element.degree, groups)
            pattern = transport_pattern(self.space)
            self.trace = Trace(self.space, circuit.sites)
        else:
            self.space, pattern, self.trace = circuit.space, circuit.pattern, circuit.trace
        charge = FARADAY * np.array([m.maximum_concentration for m in self._materials])[groups]
        self.mass, self.diffusion = Mass(pattern, charge), diffusion(pattern, charge)
        traces = (circuit.trace, self.trace)
        across = [Pattern(a.space, b.space, a.pairs(b)) for a, b in (traces, traces[::-1])]
        self.patterns = [[circuit.pattern, across[0]], [across[1], pattern]]
        self._potential_by_x = SourceMatrix(across[0], *traces)
        self._x_by_potential = SourceMatrix(across[1], *traces[::-1])
        self._x_by_x = SourceMatrix(pattern, self.trace, self.trace)
        self.stoichiometry = np.zeros(self.space.size)
        self.origin, self.rate = self.stoichiometry, 0.0
        """∂x/∂t = rate (x - origin)."""
        self.defect = 0.0
        """A current in A that leaves evenly over the surface, in the lithium balance alone."""
        self.temperature: Array | float = circuit.setup.parameters.initial_temperature
        self.diffusivity_factor: Array | float = 1.0
        self.volts = 1.0
        self.diffusivity: Array | float = 0.0
        self.diffusivity_slope: Array | None = None

    def _evaluate_diffusivity(self) -> None:
        reference = self.circuit.setup.parameters.reference_temperature

        def warmth(material: ActiveMaterial, kelvin: Array | float) -> Array | float:
            return arrhenius(material.diffusivity_activation_energy, reference, kelvin)

        def evaluate(material: ActiveMaterial, x: Array, kelvin: Array) -> tuple[Array, ...]:
            factor = warmth(material, kelvin)
            return tuple(factor * values for values in material.diffusivity.with_slope(x))

        first = self._materials[0]
        if len(self._materials) == 1 and first.diffusivity.constant is not None:
            value, slope = first.diffusivity.constant * warmth(first, self.temperature), None
        else:
            value, slope = by_material(
                self._materials, self.space.tags, evaluate, self.stoichiometry, self.temperature
            )
            slope = slope * self.diffusivity_factor
        self.diffusivity, self.diffusivity_slope = value * self.diffusivity_factor, slope

    def rescale(self) -> None:
        """Weigh the stoichiometry by the voltage that it moves, where the OCP is steep."""
        weights, slope = self.circuit.sites.own_weights, self.circuit.surface.open_circuit_slope
        self.volts = max(1.0, root_mean_square(self.comm, weights, slope))

    def residual(self) -> list[Array]:
        """With the circuit's reaction as it stands."""
        self._evaluate_diffusivity()
        sites, current = self.circuit.sites, self.circuit.reaction.current
        leaving = current
        if self.defect:
            leaving = current + self.defect / total(self.comm, sites.own_weights.sum())
        rows = self.mass.apply(self.stoichiometry - self.origin)
        rows *= self.rate
        rows += self.diffusion.apply(self.diffusivity, self.stoichiometry)
        rows += self.trace.spread(sites.weights * leaving)
        rows *= self.volts
        return [self.circuit.residual(current), rows]

    def fill_jacobian(self, values: list[list[Array]], by_x: Array) -> None:
        """At the state of the last `residual`. `by_x` is the circuit's `by_stoichiometry`."""
        weights, conductance = self.circuit.sites.weights, self.circuit.reaction.conductance
        self.circuit.fill_matrix(values[0][0], conductance)
        for block in (values[0][1], *values[1]):
            block[:] = 0.0
        self._potential_by_x.add(values[0][1], weights * by_x / self.volts)
        self._x_by_potential.add(values[1][0], weights * conductance * self.volts)
        self._x_by_x.add(values[1][1], weights * by_x)
        self.mass.add_matrix(values[1][1], self.rate)
        slope = self.diffusivity_slope
        terms = [] if slope is None else [(slope, self.stoichiometry)]
        self.diffusion.add_matrix(values[1][1], self.diffusivity, *terms)

    def level_column(self) -> list[Array]:
        """The residual's derivative by the level."""
        siemens = self.circuit.sites.weights * self.circuit.reaction.conductance
        return [self.circuit.trace.spread(siemens), self.trace.spread(siemens * self.volts)]

    def border(self, by_x: Array) -> Border | None:
        """The level's column, and the row "the surface carries the current"."""
        circuit, sites = self.circuit, self.circuit.sites
        if circuit.current is None:
            return None
        column = self.level_column()
        carried, corner = sums(
            self.comm,
            sites.own_weights @ circuit.reaction.current,
            sites.own_weights @ circuit.reaction.conductance,
        )
        row = [column[0], self.trace.spread(sites.weights * by_x / self.volts)]
        return Border(column, row, corner, carried - circuit.current)
