"""What the electrolyte reports of a solved step, and the heat that it releases."""

from typing import Any

import numpy as np

from ionweave.coupling import Array, Values
from ionweave.participants.electrolyte.equations import ANODE, CATHODE, ElectrolyteEquations, Trial
from ionweave.participants.electrolyte.role import LIQUID_VOLUME, MEAN_POTENTIAL
from ionweave.participants.model import accounts
from ionweave.participants.model.constants import FARADAY, GAS_CONSTANT
from ionweave.participants.model.materials.parameters import ElectrolyteParameters
from ionweave.participants.model.setup import SIDES
from ionweave.participants.model.surface.reaction import has_film
from ionweave.participants.numerics.compiled import Whole, summed
from ionweave.participants.numerics.mass import Mass
from ionweave.participants.numerics.parallel import largest, mean, smallest, sums, total

_LOG_RANGE, _LOG_INTERVALS = (-25.0, 3.0), 2800
"""Of ln(c / c0), for the diffusion potential: from all but dry to beyond any solubility."""
_LOG_STEP = (_LOG_RANGE[1] - _LOG_RANGE[0]) / _LOG_INTERVALS


def _activity_table(electrolyte: ElectrolyteParameters) -> Whole:
    """∫ (1 - t₊) (1 + d ln f / d ln c) d ln c, at even steps of ln(c / c0)."""
    middles = _LOG_RANGE[0] + _LOG_STEP * (np.arange(_LOG_INTERVALS) + 0.5)
    c = electrolyte.initial_concentration * np.exp(middles)
    slopes = (1 - electrolyte.transference_number(c)) * electrolyte.thermodynamic_factor(c)
    return Whole(np.append(0, np.cumsum(np.nan_to_num(slopes, posinf=0, neginf=0))) * _LOG_STEP)


@summed
def _activity(c: Array, area: Array, table: Any, initial: float) -> tuple[Array, Array]:
    place = (np.log(np.maximum(c / initial, 1e-30)) - _LOG_RANGE[0]) / _LOG_STEP
    left = np.maximum(np.minimum(np.intp(place), _LOG_INTERVALS - 1), 0)
    return area, area * (table[left] + (place - left) * (table[left + 1] - table[left]))


class Meter:
    """Every method is collective. `is_moving` says that the mesh deforms."""

    def __init__(self, equations: ElectrolyteEquations, *, is_moving: bool) -> None:
        self._equations, self._is_moving = equations, is_moving
        self._setup, self._comm = equations.setup, equations.comm
        self._activities = _activity_table(self._setup.parameters.electrolyte)
        self._names = [accounts.Potentials.of(side, facing=True) for side in SIDES]
        self._open_circuit: dict[str, float] = {}
        """This rank's integrals over the surfaces, in V m²."""
        self._surface_power: dict[str, float] = {}
        self._leftover = accounts.Leftover(self._setup)
        self._separator: Array | None = None
        """The liquid's volume in it, per node. Without a separator, all of the liquid stands in."""
        if accounts.is_probed(self._setup):
            regions = self._setup.geometry.regions
            for shares in ([r.layer == "separator" for r in regions], 1.0):
                porosities = np.multiply(shares, [region.porosity for region in regions])
                self._separator = Mass(equations.space, porosities).weights
                if total(self._comm, self._separator.sum()) > 0:
                    break

    def notice(self, inputs: Values) -> None:
        """The electrodes' fields in this sweep."""
        for each in self._equations.interfaces:
            if (volts := inputs.get(f"{each.side}.open_circuit_potential")) is not None:
                self._open_circuit[each.side] = float(each.points.own_weights @ volts)
            if (watts := inputs.get(f"{each.side}.surface_power")) is not None:
                self._surface_power[each.side] = float(watts)

    def _unbooked(self, trial: Trial, side: int, phi: Array) -> float:
        """The heat at a surface that its electrode has not counted, in W. `phi` is at the points.

        The electrode found its heat under the potentials that it was given, and the electrolyte
        has moved them since. The reaction's current does work across that difference too.
        """
        each, facing = self._equations.interfaces[side], trial.problem.electrodes[side]
        if each.side not in self._surface_power or facing.current is None:
            return 0.0
        weights = each.points.own_weights
        theirs, ours = weights * facing.current, weights * trial.reactions[side].charge.value
        crossing, amperes = sums(
            self._comm, theirs @ facing.potential - ours @ phi, np.abs(theirs).sum()
        )
        current = self._setup.anodic_current(each.side, trial.state.current)
        crossing += current * trial.state.terminals[side]
        return self._leftover.of(crossing - self._surface_power[each.side], amperes)

    def negative_terminal(self, terminals: Array) -> float:
        return terminals[ANODE if self._setup.discharge_sign > 0 else CATHODE]

    def heat(self, trial: Trial) -> Array:
        """Per node, in W."""
        heat = self._equations.transport.joule_heat(*trial.state[:2], trial.problem.temperature)
        interfaces, densities, totals = self._equations.interfaces, [], np.zeros(3)
        for side, (each, reaction) in enumerate(zip(interfaces, trial.reactions, strict=True)):
            weights, phi = each.points.own_weights, each.trace.sample(trial.state.potential)
            amperes = weights * reaction.charge.value
            found = sums(self._comm, amperes @ phi, np.abs(amperes).sum(), weights.sum())
            unbooked = self._unbooked(trial, side, phi) / found[-1]
            densities.append(unbooked if each.is_coupled else reaction.dissipation())
            totals += found
        # The gradients say where the power that enters goes. What Newton's iteration leaves of it
        # is spread over the surfaces.
        entering, magnitude, area = totals
        rest = self._leftover.of(entering - total(self._comm, heat.sum()), magnitude / 2) / area
        for each, density in zip(interfaces, densities, strict=True):
            heat += each.trace.spread(each.points.weights * (density + rest))
        return self._equations.space.padded(heat)

    def _at_surfaces(self, trial: Trial) -> dict[str, float]:
        """No charge gathers in the volume, so its heat is the power that enters through both
        surfaces. The dissipation includes the reaction on lithium metal, and `_unbooked`."""
        initial = self._setup.parameters.electrolyte.initial_concentration
        measures: dict[str, float] = {}
        ohmic, reacting, activities = 0.0, 0.0, []
        every = self._equations.interfaces, trial.problem.electrodes, trial.reactions, self._names
        for side, (each, facing, reaction, names) in enumerate(zip(*every, strict=True)):
            weights, (c, phi) = each.points.own_weights, map(each.trace.sample, trial.state[:2])
            found: dict[str, Any] = {names.difference: weights @ reaction.potential_difference}
            if each.is_coupled:
                found[names.solid] = weights @ facing.potential
                if each.side in self._open_circuit:
                    found[names.surface] = self._open_circuit[each.side]
            elif has_film(self._setup, each.side):
                found[names.film] = (weights * reaction.film_drop).sum()
            area, activity, entering, at_lithium, *integrals = sums(
                self._comm,
                *_activity(c, weights, self._activities, initial),
                weights @ (reaction.charge.value * phi),
                0.0 if each.is_coupled else weights @ reaction.dissipation(),
                *found.values(),
            )
            measures |= {name: value / area for name, value in zip(found, integrals, strict=True)}
            ohmic, reacting = (
                ohmic + entering,
                reacting + at_lithium + self._unbooked(trial, side, phi),
            )
            activities.append(activity / area)
        kelvin = trial.problem.temperature
        if isinstance(kelvin, np.ndarray):
            space = self._equations.space
            kelvin = mean(self._comm, space.volumes, kelvin[: space.owned])
        volts = 2 * GAS_CONSTANT * kelvin / FARADAY * (activities[CATHODE] - activities[ANODE])
        return measures | {
            accounts.DIFFUSION_POTENTIAL: volts,
            accounts.ELECTROLYTE_HEAT: ohmic,
            "Electrolyte dissipation [W]": ohmic + reacting,
        }

    def read(self, trial: Trial) -> dict[str, float]:
        (c, phi, terminals, current), comm, equations = trial.state, self._comm, self._equations
        weights, owned = equations.transport.mass.weights, equations.space.owned
        measures = {
            "Voltage [V]": equations.voltage(terminals, current),
            MEAN_POTENTIAL: mean(comm, weights, phi[:owned]) - self.negative_terminal(terminals),
            "Current [A]": current,
            "Electrolyte lithium [mol]": total(comm, weights @ c[:owned]) / FARADAY,
            "Minimum electrolyte concentration [mol.m-3]": smallest(comm, c),
            "Maximum electrolyte concentration [mol.m-3]": largest(comm, c),
            **self._at_surfaces(trial),
        }
        if self._separator is not None:
            volts = mean(comm, self._separator, phi[:owned]) - self.negative_terminal(terminals)
            measures[accounts.REFERENCE_POTENTIAL] = volts
        if self._is_moving:
            measures[LIQUID_VOLUME] = total(comm, weights.sum()) / FARADAY
        if self._setup.models["anode"] != "lithium":
            measures["Minimum anode potential [V]"], point = equations.least_margin(trial)
            place = np.zeros(equations.space.part.dimension)
            if point is not None:
                place = equations.interfaces[ANODE].points.locate(np.array([point]))[0]
            for axis, value in zip("xyz", sums(comm, *place), strict=False):
                measures[f"Minimum anode potential {axis} [m]"] = value
        return measures
