"""The reactions of one step, with the potentials eliminated."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ionweave.coupling import Array
from ionweave.coupling.step import DEEPEST
from ionweave.participants.model.constants import FARADAY, GAS_CONSTANT
from ionweave.participants.model.materials.parameters import arrhenius
from ionweave.participants.model.setup import SIDES, Setup
from ionweave.participants.model.surface.intercalation import Solid
from ionweave.participants.model.surface.reaction import Polarisation, Reaction, Surface
from ionweave.participants.nsvm.laws import Reacted, react
from ionweave.participants.nsvm.line import Line, Salt
from ionweave.participants.nsvm.particles import Particles
from ionweave.participants.nsvm.properties import Properties, Readings, slices

WEAK_SHARE = 0.02
"""Of intercalation's conductance. A side reaction with less barely turns Newton's first step."""


class Warmth(NamedTuple):
    """What depends on the temperature alone. NumPy is faster with 0-d arrays than floats."""

    kelvin: float
    warming: float  # K, over the reference temperature
    diffusion_voltage: Array  # V, 2RT (1 - t+) / F
    kinetic_scale: Array  # m²/A, per reacting element
    conduction: Array  # the factor on the electrolyte's conductivity
    diffusion: Array  # and that on its diffusivity
    modes: tuple[Array, Array]  # of `Particles.modes`


class Evaluated(NamedTuple):
    """The equations at one state. Outside the range of the material functions they are NaN."""

    state: Array
    warmth: Warmth
    values: Readings
    slopes: Array  # for `Equations.slopes`
    open_circuit: Array  # V
    resistance: Array  # from the solved part of the state to `gaps`
    gaps: Array  # V, φs - φe in each reacting element, and last at the anode's separator face
    per_exchange: Array  # m²/A, the reciprocal of the exchange current
    steepness: Array  # V, the overpotential's derivative by the current over the exchange current
    reactions: list[tuple[slice, Reaction]]  # of the electrodes that have further laws
    residual: Array
    squares: float  # V², of the residual
    reacted: Sequence[Reacted] = ()  # `reactions` again, for the Jacobian


class Equations:
    """In each reacting element, the surface needs the φs - φe that conduction leaves it.

    A state holds the currents (A per m² of cell) and the two terminal potentials, which are solved
    for, and then what diffuses: the surface stoichiometries and the nodal concentrations. `charge`,
    `main` (intercalation) and `lithium` index the same currents, but where further laws act.
    """

    def __init__(self, setup: Setup) -> None:
        self.parameters = parameters = setup.parameters
        self.is_probed = setup.tables.get("impedance", {}).get("probe", False)
        """Whether the steps are the probes of a spectrum."""
        self.line = line = Line(setup)
        self.particles = Particles(line, parameters)
        self._transference = float(parameters.electrolyte.transference_number(0.0))
        self.salt = Salt(line, self._transference)
        self.count = count = len(line.reacting)
        self.sides = [
            (own, Surface(setup, side, np.zeros(own.stop - own.start, dtype=np.int8), depth=DEEPEST))
            for side, own in zip(SIDES, slices(*np.bincount(line.side).tolist()), strict=True)
        ]
        self.with_laws = [(own, surface) for own, surface in self.sides if surface.laws]
        further = [k for own, _ in self.with_laws for k in range(own.start, own.stop)]
        self.charge, self.terminals, extra, self.surfaces, self.concentrations = slices(
            count, 2, 2 * len(further), count, len(self.salt.nodes)
        )
        self.size = self.concentrations.stop
        self.solved, self.diffusing = slices(extra.stop, self.size - extra.stop)
        self.main, self.lithium = np.arange(count), np.arange(count)
        self.main[further], self.lithium[further] = np.arange(self.size)[extra].reshape(2, -1)
        self.unit = unit = np.eye(self.size)
        self.solved_unit = unit[:, self.solved].copy()
        self.surfaces_by_lithium = np.arange(self.size)[self.surfaces] * extra.stop + self.lithium
        """The places of those derivatives in an array shaped like `solved_unit`, flattened."""
        self._of_laws = [
            (own, self.particles.surface[own], (np.arange(count)[own], self.lithium[own]))
            for own, _ in self.with_laws
        ]
        """For each of `with_laws`: its elements, their surface, and its two further unknowns."""
        self._idle_rows = [
            unit[self.main[own]] - unit[each] for own, _, pair in self._of_laws for each in pair
        ]
        """The Jacobian's rows for laws whose currents stay as they are."""
        rows = self.size * np.arange(count)
        self._diagonals = rows + self.main, rows + self.surfaces.start + np.arange(count)
        self.properties = Properties(
            setup, line, unit[self.surfaces], self.salt.means, unit[self.concentrations]
        )
        self._conduct()
        self.solid = np.zeros((count + 1, extra.stop))
        """From the solved part of a state to the solid's potential at each place of `gaps`."""
        self.solid[:, self.charge] = -line.solid_drops()
        self.solid[:, self.terminals] = line.members[:, np.append(np.arange(count), 0)].T
        films = [0.0 if surface.laws else surface.film_resistance for _, surface in self.sides]
        self._film = line.per_reaction(films) / self.particles.surface
        self._rate_laws = [surface.rate_law for _, surface in self.sides]
        self._has_one_law, self._has_film = self._rate_laws[0] == self._rate_laws[1], any(films)
        self.warmth = lru_cache(1)(self._warmth)

    def _conduct(self) -> None:
        drops = np.zeros((self.count + 1, self.solved.stop, len(self.line.widths)))
        drops[:, : self.count] = self.line.electrolyte_drops()[:, :, self.properties.elements]
        self._drops_by_resistivity = drops.reshape(-1, drops.shape[2])
        self._drops_by_solved = drops[:-1].transpose(0, 2, 1).reshape(-1, drops.shape[1])

    def narrow(self, porosity: Array, efficiency: Array) -> None:
        """Give the elements another porosity and transport efficiency."""
        self.line.porosity, self.line.efficiency = porosity, efficiency
        self.salt = Salt(self.line, self._transference)
        self._conduct()

    def _warmth(self, kelvin: float) -> Warmth:
        electrolyte, reference = self.parameters.electrolyte, self.parameters.reference_temperature
        return Warmth(
            kelvin,
            kelvin - reference,
            np.array(2 * GAS_CONSTANT * kelvin / FARADAY * (1 - self._transference)),
            1 / self.particles.exchange_scale(kelvin),
            np.array(arrhenius(electrolyte.conductivity_activation_energy, reference, kelvin)),
            np.array(arrhenius(electrolyte.diffusivity_activation_energy, reference, kelvin)),
            self.particles.modes(kelvin),
        )

    def _overpotential(self, ratio: Array, kelvin: float) -> Sequence[Array]:
        if self._has_one_law:
            return self._rate_laws[0].overpotential(ratio, kelvin)
        return list(
            np.hstack([s.rate_law.overpotential(ratio[own], kelvin) for own, s in self.sides])
        )

    def evaluate(
        self, state: Array, warmth: Warmth, curves: Sequence[Polarisation] = ()
    ) -> Evaluated:
        """`curves` are the laws of `with_laws` in this step."""
        values, slopes = self.properties.read(state)
        open_circuit, main = values.open_circuit, state[self.main]
        if warmth.warming:
            open_circuit = open_circuit + warmth.warming * values.entropic
        drops = self._drops_by_resistivity.dot(values.resistivity / warmth.conduction)
        resistance = drops.reshape(self.solid.shape) + self.solid
        gaps = resistance.dot(state[self.solved]) - warmth.diffusion_voltage * values.activity
        per_exchange = warmth.kinetic_scale * values.vacancy * values.dilution
        overpotential, steepness = self._overpotential(main * per_exchange, warmth.kelvin)
        needed = open_circuit + overpotential
        if self._has_film:
            needed += self._film * main
        rows, reactions, reacted, squares = [], [], [], 0.0
        if curves and math.isfinite(needed.dot(needed)):
            conductance, x = 1 / (steepness * per_exchange), state[self.surfaces]
            for (own, area, unknowns), curve in zip(self._of_laws, curves, strict=True):
                solid = Solid(open_circuit[own], 1 / (per_exchange[own] * area))
                given = needed[own].copy(), x[own], values.salt[own], main[own] / area
                reacted.append(react(curve, solid, *given))
                reactions.append((own, reaction := reacted[-1].reaction))
                needed[own], siemens = reaction.potential_difference, conductance[own]
                for flux, unknown in zip((reaction.charge, reaction.lithium), unknowns, strict=True):
                    rows.append(area * flux.value - state[unknown])
                    if flux is reaction.main:
                        volts = rows[-1] / siemens
                    else:
                        volts = rows[-1] / (siemens + area * np.abs(flux.by_potential))
                    squares += volts.dot(volts)
        residual = gaps[:-1] - needed
        squares += float(residual.dot(residual))
        residual = np.concatenate([residual, *rows]) if rows else residual
        kinetics = per_exchange, steepness, reactions, residual, squares, reacted
        return Evaluated(state, warmth, values, slopes, open_circuit, resistance, gaps, *kinetics)

    def slopes(self, at: Evaluated) -> Readings:
        return Readings(*self.properties.split(at.slopes))

    def _has_weak_laws(self, at: Evaluated, by_main: Array) -> bool:
        for (own, area, _), (reaction, shift) in zip(self._of_laws, at.reacted, strict=True):
            shares = area * by_main[own] * reaction.charge.by_potential
            if shift or reaction.lithium is not reaction.main or shares.dot(shares) > WEAK_SHARE**2 * len(area):
                return False
        return True

    def _rows_of_laws(
        self, at: Evaluated, kinetic: Sequence[Array], softening: Array, *, roughly: bool
    ) -> list[Array]:
        """The Jacobian's rows for the laws' currents. `kinetic` has the slopes of the needed
        φs - φe by `main`, the surfaces and the mean salt, and gains what the laws add to them."""
        every = zip(self._of_laws, at.reacted, strict=True)
        if roughly and self._has_weak_laws(at, kinetic[0]):
            for (own, area, _), reacted in every:
                kinetic[0][own] += reacted.reaction.curve.main.resistance / area
            return self._idle_rows
        rows, means = [], self.properties.means
        for (own, area, unknowns), reacted in every:
            soft, places = softening[own], np.arange(len(area))
            by_main, by_surface, by_salt = (slope[own] for slope in kinetic)
            volts, *fluxes = reacted.slopes((by_main * area, by_surface, by_salt / soft))
            for flux, unknown in zip(fluxes, unknowns, strict=True):
                row = (area * soft * flux[3])[:, None] * means[own] - self.unit[unknown]
                row[places, self.main[own]] += 1 + flux[1]
                row[places, self.surfaces.start + own.start + places] += area * flux[2]
                rows.append(row)
            by_main[:], by_surface[:], by_salt[:] = volts[0] / area, volts[1], volts[2] * soft
        return rows

    def jacobian(self, at: Evaluated, *, roughly: bool = False) -> Array:
        """Of the residual by the state. `roughly` leaves out how weak side reactions change."""
        count, means, warmth = self.count, self.properties.means, at.warmth
        values, slopes = at.values, self.slopes(at)
        by_main = at.steepness * at.per_exchange
        by_logarithm = by_main * at.state[self.main]
        by_surface = slopes.open_circuit + by_logarithm * slopes.vacancy / values.vacancy
        if warmth.warming:
            by_surface += warmth.warming * slopes.entropic
        by_salt = by_logarithm * slopes.dilution / values.dilution
        kinetic = by_main, by_surface, by_salt
        of_laws = at.reacted and self._rows_of_laws(at, kinetic, slopes.salt, roughly=roughly)
        needed = by_salt[:, None] * means[:count]
        needed.put(self._diagonals[0], by_main + self._film)
        needed.put(self._diagonals[1], by_surface)
        by_means = self._drops_by_solved.dot(at.state[self.solved]).reshape(count, -1)
        by_means *= slopes.resistivity / warmth.conduction
        by_means.reshape(-1)[:: len(means) + 1] -= warmth.diffusion_voltage * slopes.activity[:-1]
        rows = by_means.dot(means) - needed
        rows[:, self.solved] += at.resistance[:-1]
        return np.concatenate([rows, *of_laws]) if of_laws else rows

    def gap_change(self, at: Evaluated, place: int, change: Array) -> float:
        """How one of `gaps` changes with the state, at fixed conductivity."""
        activity = self.slopes(at).activity[place] * self.properties.places[place].dot(change)
        ohmic = at.resistance[place].dot(change[self.solved])
        return float(ohmic - at.warmth.diffusion_voltage * activity)

    def dissipation(self, at: Evaluated) -> Array:
        """At each reacting element's surface, in W per m² of cell."""
        watts = at.state[self.main] * (at.gaps[:-1] - at.open_circuit)
        for own, reaction in at.reactions:
            watts[own] = self.particles.surface[own] * reaction.dissipation()
        return watts

    def heat(self, at: Evaluated) -> Array:
        """Per element, in W per m² of cell."""
        line, warmth, currents = self.line, at.warmth, at.state[self.charge]
        resistivity = np.empty(len(line.widths))
        resistivity[self.properties.elements] = at.values.resistivity / warmth.conduction
        heat = line.ohmic_heat(currents, resistivity)
        reversible = at.state[self.main] * warmth.kelvin * at.values.entropic
        heat[line.reacting] += self.dissipation(at) + reversible
        # The current's work against the diffusion potential, shared by the elements at each face.
        activity = np.interp(line.centres, line.centres[line.reacting], at.values.activity[:-1])
        ionic = line.ionic_current[1:-1].dot(currents)
        work = warmth.diffusion_voltage * ionic * np.diff(activity) / 2
        heat[:-1] -= work
        heat[1:] -= work
        return heat
