"""The reactions of one step, with the potentials eliminated."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ionweave.coupling import Array
from ionweave.coupling.step import DEEPEST
from ionweave.participants.model.constants import FARADAY, GAS_CONSTANT
from ionweave.participants.model.materials.parameters import arrhenius
from ionweave.participants.model.setup import SIDES, Setup
from ionweave.participants.model.surface.butler_volmer import ButlerVolmer, symmetric_overpotential
from ionweave.participants.model.surface.intercalation import Solid
from ionweave.participants.model.surface.reaction import Polarisation, Reaction, Surface
from ionweave.participants.nsvm.laws import Reacted, react
from ionweave.participants.nsvm.line import Line, Salt
from ionweave.participants.nsvm.loops import (
    add_at,
    as_written,
    callable_in_loops,
    inner,
    joined,
    product,
    taken,
    times,
)
from ionweave.participants.nsvm.particles import Particles
from ionweave.participants.nsvm.properties import Properties, Readings, read, readings, slices

WEAK_SHARE = 5e-3
"""Of intercalation's conductance. A side reaction with less may keep its guessed current through
Newton's first step, and will still be within the tolerance as a rule."""


class Warmth(NamedTuple):
    """What depends on the temperature alone."""

    kelvin: float
    warming: float  # K, over the reference temperature
    diffusion_voltage: float  # V, 2RT (1 - t+) / F
    kinetic_scale: Array  # m²/A, per reacting element
    conduction: float  # the factor on the electrolyte's conductivity
    diffusion: float  # and that on its diffusivity
    modes: tuple[Array, Array]  # of `Particles.modes`


class Evaluated(NamedTuple):
    """The equations at one state. Outside the range of the material functions they are NaN."""

    state: Array
    warmth: Warmth
    read: Array  # for `Equations.values`
    slopes: Array  # for `Equations.slopes`
    open_circuit: Array  # V
    gaps: Array  # V, φs - φe in each reacting element, and last at the anode's separator face
    per_exchange: Array  # m²/A, the reciprocal of the exchange current
    steepness: Array  # V, the overpotential's derivative by the current over the exchange current
    reactions: list[tuple[slice, Reaction]]  # of the electrodes that have further laws
    residual: Array
    squares: float  # V², of the residual
    reacted: Sequence[Reacted]  # `reactions` again, for the Jacobian
    film: Array  # Ω m² of cell, for the currents that `reactions` do not cover
    is_weak: bool  # whether there are `reactions`, and `roughly` would do for them near this state


callable_in_loops(symmetric_overpotential)


def _conducted(table: Any, circuit: Any, state: Array, warm: Any, film: Array) -> tuple[Any, ...]:
    """An `Evaluated` by Butler and Volmer's law, with no further laws."""
    before, currents, elements, solid, main = circuit
    kelvin, warming, volts, scale, conduction = warm
    found, slopes = read(table, state)
    values = readings(found, len(main), len(elements) - len(main))
    drops = times(currents, state[: len(main)]) * taken(values.resistivity, elements)
    in_solid = times(solid, state[: solid.shape[1]])
    gaps = times(before, drops) / conduction + in_solid - volts * values.activity
    open_circuit = values.open_circuit + warming * values.entropic
    per_exchange = scale * values.vacancy * values.dilution
    kinetic, steepness = symmetric_overpotential(taken(state, main) * per_exchange, kelvin, 0.5)
    residual = gaps[:-1] - open_circuit - kinetic - film * state[: len(main)]
    return found, slopes, open_circuit, gaps, per_exchange, steepness, kinetic, residual


def _with_laws(own: Any, fluxes: Any, at: Any, residual: Array) -> tuple[Array, float, float]:
    """The residual with one side's laws, the squares of their currents' rows as voltages, and the
    mean square of their conductance over intercalation's."""
    (area, charges, lithiums), (state, steepness, per_exchange, needed) = own, at
    volts, charge, charge_slope, lithium, lithium_slope = fluxes
    add_at(residual, charges, taken(needed, charges) - volts)
    siemens = 1 / taken(steepness * per_exchange, charges)
    rows = joined(area * charge - taken(state, charges), area * lithium - taken(state, lithiums))
    shares = area * np.abs(charge_slope) / siemens
    sizes = rows / joined(siemens * (1 + shares), siemens + area * np.abs(lithium_slope))
    return joined(residual, rows), inner(sizes, sizes), inner(shares, shares) / len(area)


@callable_in_loops
def _kinetic_slopes(at: Any, main: Any, warming: float) -> tuple[Array, Array, Array]:
    """Of the needed φs - φe, by intercalation's current, the surfaces and the mean salt."""
    state, found, slopes, steepness, per_exchange = at
    by_main = steepness * per_exchange
    values, by = readings(found, len(main), 0), readings(slopes, len(main), 0)
    by_logarithm = by_main * taken(state, main)
    by_surface = (
        by.open_circuit + by_logarithm * by.vacancy / values.vacancy + warming * by.entropic
    )
    return by_main, by_surface, by_logarithm * by.dilution / values.dilution


@callable_in_loops
def _rows(circuit: Any, pattern: Any, at: Any, kinetic: Any, warm: Any) -> Array:
    """The Jacobian's rows for the gaps less the needed φs - φe."""
    (before, currents, elements, _, main), (means, members, diagonals, solid) = circuit, pattern
    (state, found, slopes, _, _), (_, _, volts, _, conduction), count = at, warm, len(main)
    values, by = readings(found, count, len(means)), readings(slopes, count, len(means))
    paths = before[:count] / conduction
    steepness = times(currents, state[:count]) * taken(by.resistivity, elements)
    by_means = product(paths * steepness, members)
    add_at(by_means, diagonals[0], -kinetic[2] - volts * by.activity[:count])
    rows = product(by_means, means) + solid
    ohmic = product(paths * taken(values.resistivity, elements), currents)
    add_at(rows, diagonals[1], -kinetic[0])
    add_at(rows, diagonals[2], -kinetic[1])
    add_at(rows, diagonals[3], ohmic.ravel())
    return rows


def _jacobian(circuit: Any, pattern: Any, at: Any, warm: Any, film: Array, further: Array) -> Array:
    """Where no law acts but a film. `further` are the rows for the laws' currents."""
    by_main, by_surface, by_salt = _kinetic_slopes(at, circuit[4], warm[1])
    return joined(_rows(circuit, pattern, at, (by_main + film, by_surface, by_salt), warm), further)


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
        self.run: Any = as_written
        """What turns a function of arrays into the one to call: see `loops`."""
        self.line = line = Line(setup)
        self.particles = Particles(line, parameters)
        self._transference = float(parameters.electrolyte.transference_number(0.0))
        self.salt = Salt(line, self._transference)
        self.count = count = len(line.reacting)
        self.sides = [
            (
                own,
                Surface(setup, side, np.zeros(own.stop - own.start, dtype=np.int8), depth=DEEPEST),
            )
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
        self.totals = line.members @ unit[self.charge, self.solved]
        """From the solved part to each electrode's current. They close the equations."""
        self.load = np.append(np.zeros(extra.stop - 2), [1, -1]) / parameters.electrode_area
        """The right side of the closed equations, per ampere of the cell."""
        self.solved_unit = unit[:, self.solved].copy()
        places = np.arange(self.solved_unit.size).reshape(self.solved_unit.shape)
        by_lithium = places[self.surfaces][np.arange(count), self.lithium]
        self.diffusing_by_solved = np.append(by_lithium, places[self.concentrations, self.charge])
        """Where an array shaped like `solved_unit`, flattened, has the derivatives of the surfaces
        by their lithium, and of the concentrations by the charges."""
        self._of_laws = [
            (own, (self.particles.surface[own], np.arange(count)[own], self.lithium[own]))
            for own, _ in self.with_laws
        ]
        """For each of `with_laws`: its elements, their surface, and its two further unknowns."""
        pairs = [(self.main[own], each) for own, (_, *pair) in self._of_laws for each in pair]
        self._idle_rows = np.vstack([unit[:0], *(unit[main] - unit[each] for main, each in pairs)])
        """The Jacobian's rows for laws whose currents stay as they are."""
        self.properties = Properties(
            setup, line, unit[self.surfaces], self.salt.means, unit[self.concentrations]
        )
        self.solid = np.zeros((count + 1, extra.stop))
        """From the solved part of a state to the solid's potential at each place of `gaps`."""
        self.solid[:, self.charge] = -line.solid_drops()
        self.solid[:, self.terminals] = line.members[:, np.append(np.arange(count), 0)].T
        self._conduct()
        self._salt = slice(4 * count, 5 * count)
        """Its place in an array for `readings`."""
        films = [0.0 if surface.laws else surface.film_resistance for _, surface in self.sides]
        self._film = line.per_reaction(films) / self.particles.surface
        self._rate_laws = [surface.rate_law for _, surface in self.sides]
        self._is_usual = all(law == ButlerVolmer() for law in self._rate_laws)
        self._no_rows = np.zeros(2 * len(further))
        self.warmth = lru_cache(1)(self._warmth)

    def _conduct(self) -> None:
        (before, currents, lie_in), count = self.line.electrolyte_drops(), self.count
        elements: Any = np.argsort(self.properties.elements)[lie_in]
        means = self.properties.means
        self._circuit = before, currents, elements, self.solid, self.main
        each, places = np.arange(count), np.arange(count * self.size).reshape(count, -1)
        diagonals = (
            each * (len(means) + 1),
            places[each, self.main],
            places[each, self.surfaces.start + each],
            places[:, self.charge].ravel(),
        )
        solid = self.solid[:-1] @ self.unit[self.solved]
        self._pattern = means, np.eye(len(means))[elements], diagonals, solid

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
            float(2 * GAS_CONSTANT * kelvin / FARADAY * (1 - self._transference)),
            1 / self.particles.exchange_scale(kelvin),
            float(arrhenius(electrolyte.conductivity_activation_energy, reference, kelvin)),
            float(arrhenius(electrolyte.diffusivity_activation_energy, reference, kelvin)),
            self.particles.modes(kelvin),
        )

    def _overpotential(self, ratio: Array, kelvin: float) -> Sequence[Array]:
        return list(
            np.hstack([s.rate_law.overpotential(ratio[own], kelvin) for own, s in self.sides])
        )

    def evaluate(
        self,
        state: Array,
        warmth: Warmth,
        curves: Sequence[Polarisation] = (),
        *,
        roughly: bool = False,
    ) -> Evaluated:
        """`curves` are the laws of `with_laws` in this step. `roughly` takes only their films, and
        leaves their currents as the state has them."""
        film = self._film
        if roughly:
            film = film.copy()
            for (own, (area, *_)), curve in zip(self._of_laws, curves, strict=True):
                film[own] = curve.main.resistance / area
        given = self.properties.table, self._circuit, state, warmth[:5], film
        *found, steepness, kinetic, residual = self.run(_conducted)(*given)
        (looked_up, _, open_circuit, _, per_exchange), reactions, reacted = found, [], []
        if not self._is_usual:
            residual += kinetic
            kinetic, steepness = self._overpotential(state[self.main] * per_exchange, warmth.kelvin)
            residual -= kinetic
        squares, is_weak = float(residual.dot(residual)), False
        if roughly:
            residual = np.concatenate([residual, self._no_rows])
        elif curves and math.isfinite(squares):
            needed, squares, is_weak = open_circuit + kinetic, 0.0, True
            x, salt, main = state[self.surfaces], looked_up[self._salt], state[self.main]
            for (own, unknowns), curve in zip(self._of_laws, curves, strict=True):
                area = unknowns[0]
                solid = Solid(open_circuit[own], np.reciprocal(per_exchange[own] * area))
                reacted.append(
                    react(curve, solid, needed[own], x[own], salt[own], main[own] / area)
                )
                now, shift = reacted[-1]
                reactions.append((own, now))
                fluxes = now.potential_difference, *now.charge[:2], *now.lithium[:2]
                at = state, steepness, per_exchange, needed
                residual, more, share = self.run(_with_laws)(unknowns, fluxes, at, residual)
                is_weak &= share < WEAK_SHARE**2 and not shift and now.lithium is now.main
                squares += more
            squares += float(residual[: self.count].dot(residual[: self.count]))
        kinetics = steepness, reactions, residual, squares, reacted, film, is_weak
        return Evaluated._make((state, warmth, *found, *kinetics))

    def values(self, at: Evaluated) -> Readings:
        return readings(at.read, self.count, len(self.line.widths))

    def slopes(self, at: Evaluated) -> Readings:
        return readings(at.slopes, self.count, len(self.line.widths))

    def _rows_of_laws(self, at: Evaluated, kinetic: Sequence[Array]) -> list[Array]:
        """The Jacobian's rows for the laws' currents. `kinetic` has the slopes of the needed
        φs - φe by `main`, the surfaces and the mean salt, and gains what the laws add to them."""
        rows, means, softening = [], self.properties.means, self.slopes(at).salt
        for (own, (area, *unknowns)), reacted in zip(self._of_laws, at.reacted, strict=True):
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

    def jacobian(self, at: Evaluated) -> Array:
        """Of the residual by the state."""
        found = at.state, at.read, at.slopes, at.steepness, at.per_exchange
        given, warm = (self._circuit, self._pattern, found), at.warmth[:5]
        if not at.reacted:
            return self.run(_jacobian)(*given, warm, at.film, self._idle_rows)
        kinetic = self.run(_kinetic_slopes)(found, self.main, at.warmth.warming)
        of_laws = self._rows_of_laws(at, kinetic)
        kinetic[0][:] += at.film
        return np.concatenate([self.run(_rows)(*given, kinetic, warm), *of_laws])

    def gap_change(self, at: Evaluated, place: int, change: Array) -> float:
        """How one of `gaps` changes with the state, at fixed conductivity."""
        activity = self.slopes(at).activity[place] * self.properties.places[place].dot(change)
        before, currents, elements, solid, _ = self._circuit
        drops = currents.dot(change[self.charge]) * self.values(at).resistivity[elements]
        ohmic = before[place].dot(drops) / at.warmth.conduction + solid[place].dot(
            change[self.solved]
        )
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
        resistivity, values = np.empty(len(line.widths)), self.values(at)
        resistivity[self.properties.elements] = values.resistivity / warmth.conduction
        heat = line.ohmic_heat(currents, resistivity)
        reversible = at.state[self.main] * warmth.kelvin * values.entropic
        heat[line.reacting] += self.dissipation(at) + reversible
        # The current's work against the diffusion potential, shared by the elements at each face.
        activity = np.interp(line.centres, line.centres[line.reacting], values.activity[:-1])
        ionic = line.ionic_current[1:-1].dot(currents)
        work = warmth.diffusion_voltage * ionic * np.diff(activity) / 2
        heat[:-1] -= work
        heat[1:] -= work
        return heat
