"""The measures of a solved step, and the heat that it releases."""

from typing import Any

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.model import accounts
from ionweave.participants.model.constants import FARADAY
from ionweave.participants.model.role import measure_of
from ionweave.participants.model.setup import SIDES, Setup
from ionweave.participants.model.surface.reaction import Reaction, has_film, has_hysteresis
from ionweave.participants.nsvm.equations import Equations, Evaluated
from ionweave.participants.nsvm.iteration import Iterate, Iteration
from ionweave.participants.nsvm.loops import callable_in_loops, each_times, taken, times
from ionweave.participants.nsvm.mixing import profiles, tables_for
from ionweave.participants.nsvm.properties import positive_part, readings

_MEASURES = (
    *(f"{kind}stoichiometry" for kind in ("", "minimum surface ", "maximum surface ")),
    *("lithium [mol]", "open-circuit power [W]", "dissipation [W]"),
)


@callable_in_loops
def _sources(mixing: Any, particles: Any) -> tuple[Array, Array, Array, Array]:
    """Per reacting element: the reversible heat, the heat of mixing, and the rate at which the
    particle gains enthalpy, all in W per m² of cell; and that enthalpy in J/C."""
    state, found, open_circuit, main, lithium, means, modes, kelvin, rates = particles
    heat, enthalpy, at_surface = profiles(mixing, means, modes, rates)
    current, reversible = taken(state, main), kelvin * readings(found, len(main), 0).entropic
    # The barrier at a full or empty surface is in no table.
    untabulated = current * (open_circuit - reversible - at_surface)
    gained = taken(state, lithium) * at_surface - heat
    return current * reversible, heat + untabulated, gained, enthalpy


def _totals(
    mixing: Any, particles: Any, gaps: Array, dissipation: Array, solid: Array, members: Array
) -> Array:
    """A row for each side, in the order in which `Meter.read` takes them."""
    count, gaps = len(dissipation), gaps[:-1]
    currents, activity = particles[0][:count], readings(particles[1], count, 0).activity[:-1]
    drops = times(solid, currents)
    powers = currents, currents * gaps, currents * drops, dissipation
    averaged = particles[5], particles[2], gaps, drops, activity
    return each_times(members, powers + _sources(mixing, particles) + averaged)


class Meter:
    """`means` are the particles' mean stoichiometries, and `modes` their modes."""

    def __init__(self, setup: Setup, equations: Equations, iteration: Iteration) -> None:
        self._equations, self._iteration, line = equations, iteration, equations.line
        self._area = area = setup.geometry.cross_section
        self._initial_salt = setup.parameters.electrolyte.initial_concentration
        capacities = line.members * equations.particles.capacity
        self.capacity_shares = capacities / capacities.sum(axis=1, keepdims=True)
        self._charges = (area * capacities.sum(axis=1)).tolist()
        self._salt, self._members = area * equations.salt.mass.sum(axis=0), area * line.members
        self._sizes = self._members.sum(axis=1).tolist()
        """A side's elements are alike, so a total over this is the mean."""
        areas = [area * equations.particles.surface[own] for own, _ in equations.sides]
        self._areas = [(each, float(each.sum())) for each in areas]
        self._solid_drops = line.solid_drops()[:-1]
        self._places = [*line.centres[line.reacting].tolist(), line.faces.item(line.anode_elements)]
        self._names = [[measure_of(side, name) for name in _MEASURES] for side in SIDES]
        self._accounts = [(accounts.Potentials.of(s), accounts.Heats.of(s)) for s in SIDES]
        self._has = [(has_film(setup, side), has_hysteresis(setup, side)) for side in SIDES]
        self._mixing, self._mixes = tables_for(setup, equations), accounts.has_heat_of_mixing(setup)
        self._counts_enthalpy = accounts.counts_enthalpy(setup)

    def heat(self, at: Evaluated, means: Array, modes: Array) -> Array:
        """Per element, in W."""
        heat = self._equations.heat(at)
        if self._mixes:
            sources = _sources(self._mixing, self._particles(at, means, modes))
            heat[self._equations.line.reacting] += sources[1]
        return self._area * heat

    def _particles(self, at: Evaluated, means: Array, modes: Array) -> tuple[Any, ...]:
        unknowns = self._equations.main, self._equations.lithium
        found = at.state, at.read, at.open_circuit
        return *found, *unknowns, means, modes, at.warmth.kelvin, at.warmth.modes[0]

    def read(self, solution: Iterate, means: Array, modes: Array) -> dict[str, float]:
        equations, at = self._equations, solution.at
        salt, particles = at.state[equations.concentrations], self._particles(at, means, modes)
        given = particles, at.gaps, equations.dissipation(at), self._solid_drops, self._members
        by_side = equations.run(_totals)(self._mixing, *given)
        (margin, place), concentrations = self._iteration.margin(at), salt.tolist()
        measures = {
            "Voltage [V]": self._iteration.voltage(at.state, solution.current),
            "Current [A]": solution.current,
            "Electrolyte lithium [mol]": float(self._salt.dot(salt)),
            "Minimum electrolyte concentration [mol.m-3]": positive_part(
                min(concentrations), self._initial_salt
            ),
            "Maximum electrolyte concentration [mol.m-3]": max(concentrations),
            "Minimum anode potential [V]": margin,
            "Minimum anode potential x [m]": self._places[place],
        }
        surfaces, terminals = at.state[equations.surfaces].tolist(), at.state[equations.terminals]
        in_electrolyte, activities, reactions = 0.0, [], iter(at.reactions)
        for side, totals in enumerate(by_side.tolist()):
            amperes, crossing, ohmic, reacting, reversible, mixing, gained = totals[:7]
            size, charge = self._sizes[side], self._charges[side]
            enthalpy, x, open_circuit, gap, drop, activity = [v / size for v in totals[7:]]
            mean, least, greatest, lithium, power, dissipation = self._names[side]
            (own, surface), (potentials, heats) = equations.sides[side], self._accounts[side]
            measures[mean], measures[lithium] = x, x * charge / FARADAY
            measures[least], measures[greatest] = min(surfaces[own]), max(surfaces[own])
            measures[power], measures[dissipation] = reacting - crossing, reacting + ohmic
            measures[potentials.surface], measures[potentials.difference] = open_circuit, gap
            measures[potentials.solid] = -drop
            measures[heats.ohmic], measures[heats.reversible] = ohmic, reversible
            if self._counts_enthalpy:
                measures[heats.enthalpy], measures[heats.gained] = enthalpy * charge, gained
                measures[heats.kept] = crossing - reacting - reversible - mixing - gained
            if self._mixes:
                measures[heats.mixing] = mixing
            if surface.laws:
                self._add_laws(measures, side, next(reactions)[1])
            elif surface.film_resistance:
                density = amperes / size / equations.particles.surface.item(own.start)
                measures[potentials.film] = surface.film_resistance * density
            # The electrolyte takes each current times its own potential there.
            in_electrolyte += amperes * terminals.item(side) - crossing - ohmic
            activities.append(activity)
        measures["Electrolyte dissipation [W]"] = in_electrolyte
        volts = at.warmth.diffusion_voltage * (activities[1] - activities[0])
        measures[accounts.DIFFUSION_POTENTIAL] = volts
        if equations.is_probed:
            measures[accounts.REFERENCE_POTENTIAL] = self._in_separator(at)
        return measures

    def _in_separator(self, at: Evaluated) -> float:
        """The mean of φe there against the anode's terminal, from that at the anode's face."""
        equations, line, count = self._equations, self._equations.line, self._equations.count
        own, state = equations.properties.elements[count:], at.state
        at_face = equations.solid[-1].dot(state[equations.solved]) - at.gaps[-1]
        resistances = (
            equations.values(at).resistivity[count:] * line.widths[own] / line.efficiency[own]
        )
        ohms = np.mean(np.cumsum(resistances) - resistances / 2) / at.warmth.conduction
        salt = equations.properties.means[count:].dot(state).mean()
        rise = equations.slopes(at).activity[-1] * (salt - equations.properties.places[-1] @ state)
        ionic = line.members[0].dot(state[equations.charge])
        volts = at_face - ohms * ionic + at.warmth.diffusion_voltage * rise
        return float(volts - state[equations.terminals][0])

    def _add_laws(self, measures: dict[str, float], side: int, reaction: Reaction) -> None:
        (_, surface), (potentials, heats) = self._equations.sides[side], self._accounts[side]
        areas, whole = self._areas[side]
        measures[self._names[side][3]] += float(areas.dot(surface.lithium_held(reaction)))
        measures |= surface.measures(reaction, areas)
        with_film, with_hysteresis = self._has[side]
        if with_film:
            measures[potentials.film] = float(areas.dot(reaction.film_drop)) / whole
        if with_hysteresis:
            measures[potentials.hysteresis] = float(areas.dot(reaction.shift)) / whole
            measures[heats.hysteresis] = float(areas.dot(reaction.main.value * reaction.shift))
