"""Check a run against the conservation laws, and note where plating first becomes possible."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ionweave.participants.model.constants import FARADAY
from ionweave.participants.model.plan import roles_of
from ionweave.participants.model.setup import Setup
from ionweave.stepping.curve import Curve
from ionweave.stepping.heat import ENTHALPY, TOTAL, Heat
from ionweave.stepping.losses import Losses
from ionweave.stepping.measures import CURRENT, MARGIN, VOLTAGE, Measures

IDLE_HOURS = 1e-3
"""Errors are relative to at least this long at 1C, so that a rest has a balance too."""


@dataclass
class Totals:
    """Amounts are the whole cell's, and lithium counts as the charge that it carries."""

    initial: dict[str, float] = field(default_factory=dict)  # A h, by inventory
    capacity: float = 0.0  # A h, discharged
    throughput: float = 0.0  # A h, either way
    lithium_error: float = 0.0  # A h, the largest so far
    charge_error: float = 0.0  # A h, the largest so far
    energy_throughput: float = 0.0  # J
    energy_error: float = 0.0  # J
    drift: float = 0.0  # J, the change of enthalpy plus the work and the heat given off
    last: tuple[float, ...] = ()  # the last row's voltage, enthalpy (J) and other outflow (W)
    margin: float | None = None  # V, of the last row
    least_margin: float | None = None  # V
    plating_onset: dict[str, Any] | None = None


class Ledger:
    def __init__(self, setup: Setup, one_c: float, totals: Totals) -> None:
        self.totals, self._idle = totals, IDLE_HOURS * one_c
        self._share, self._resistance = setup.simulated_share, setup.external_resistance
        self._per_mole = FARADAY / 3600 / self._share
        self._has_margin = setup.models["anode"] != "lithium"
        roles = roles_of(setup).values()
        self._stores = {name: sign for role in roles for name, sign in role.lithium.items()}
        self._powers = {name: sign for role in roles for name, sign in role.powers.items()}
        self._balances = {name: terms for role in roles for name, terms in role.balances.items()}
        self._losses, self._heat = Losses(setup), Heat(setup)

    def leap(self) -> None:
        """The next row does not follow from the last by a time step."""
        self.totals.last = ()

    def enter(
        self, time: float, size: float, capacity: float, measures: Measures, *, is_kept: bool = True
    ) -> Measures:
        """Add an accepted row, and return it with the columns of heat, and of losses if it is kept.

        A balance whose measures are missing is left out.
        """
        totals, passed = self.totals, capacity - self.totals.capacity
        totals.throughput += abs(passed)
        totals.capacity = capacity
        if not totals.initial:
            stores = [name for name in self._stores if name in measures]
            totals.initial = {name: measures[name] * self._per_mole for name in stores}
        # Lithium metal that is no participant gives what the others are meant to gain.
        created = -capacity * sum(self._stores.values())
        for name, initial in totals.initial.items():
            gained = measures[name] * self._per_mole - initial
            created += gained
            if sign := self._stores[name]:
                totals.charge_error = max(totals.charge_error, abs(gained - sign * capacity))
        totals.lithium_error = max(totals.lithium_error, abs(created))
        heat = self._heat.columns(measures)
        self._enter_energy(size, passed, measures, heat)
        if self._has_margin and MARGIN in measures:
            self._watch_plating(time, size, measures)
        return {**measures, **(self._losses.columns(measures) if is_kept else {}), **heat}

    def _enter_energy(self, size: float, passed: float, measures: Measures, heat: Measures) -> None:
        """The first law: the cell's enthalpy falls by the work and the heat that it gives off."""
        totals, current, volts = self.totals, measures[CURRENT], measures[VOLTAGE]
        inside = sum(sign * measures.get(name, 0.0) for name, sign in self._powers.items())
        inside += self._heat.beyond_open_circuit(measures)
        external = self._resistance * current**2
        totals.energy_error += size * abs(inside / self._share - external - current * volts)
        totals.energy_throughput += size * abs(current * volts)
        if ENTHALPY in heat:
            now = volts, heat[ENTHALPY], heat[TOTAL] + external + self._heat.kept(measures)
            last, totals.last = totals.last, now
            if last:
                work = 3600 * passed * (now[0] + last[0]) / 2
                totals.drift += now[1] - last[1] + work + size * (now[2] + last[2]) / 2

    def bend(self, curve: Curve, rows: Sequence[Measures]) -> float:
        """Add what a line between the last step's ends misses of its work and heat. `rows` are
        those of the curve's points. Returns the voltage's `Curve.bulge`."""
        (end, start), volts = curve.points[:2], curve.bulge([row[VOLTAGE] for row in rows])
        if ENTHALPY in rows[0]:
            self.totals.drift += 3600 * (end.capacity - start.capacity) * volts
            self.totals.drift += (end.time - start.time) * curve.bulge([row[TOTAL] for row in rows])
        return volts

    def _watch_plating(self, time: float, size: float, measures: Measures) -> None:
        totals, margin = self.totals, measures[MARGIN]
        if totals.least_margin is None or margin < totals.least_margin:
            totals.least_margin = margin
            if margin < 0 and totals.plating_onset is None:
                late = size * margin / (margin - totals.margin) if totals.margin else 0.0
                names = [f"Minimum anode potential {axis} [m]" for axis in "xyz"]
                place = [measures[name] for name in names if name in measures]
                totals.plating_onset = {"time_seconds": time - late, "position_metres": place}
        totals.margin = margin

    def figures(self, measures: Measures) -> dict[str, Any]:
        """Relative errors and plating, under their names in summary.json."""
        totals = self.totals
        found: dict[str, Any] = dict.fromkeys(
            ("lithium_balance", "charge_balance", "energy_balance")
        )
        if all(name in totals.initial for name, sign in self._stores.items() if sign):
            inventory = max(sum(totals.initial.values()), self._idle)
            found["lithium_balance"] = totals.lithium_error / inventory
            found["charge_balance"] = totals.charge_error / max(totals.throughput, self._idle)
        idle_joules = 3600 * self._idle  # at 1 V
        errors = []
        if self._powers.keys() <= measures.keys():
            errors.append(totals.energy_error / max(totals.energy_throughput, idle_joules))
        for title, terms in self._balances.items():
            if terms.keys() <= measures.keys():
                amounts = [sign * measures[name] for name, sign in terms.items()]
                is_energy = all(name.endswith("[J]") for name in terms)
                scale = max(*map(abs, amounts), 1e-3 * idle_joules * self._share * is_energy)
                found[f"{title}_balance"] = abs(sum(amounts)) / (scale or 1.0)
                errors += [found[f"{title}_balance"]] * is_energy
        found["energy_balance"] = max(errors, default=None)
        if totals.last:
            found["energy_drift"] = abs(totals.drift) / max(totals.energy_throughput, idle_joules)
        if totals.least_margin is not None:
            found["minimum_plating_margin_volts"] = totals.least_margin
            found["plating_onset"] = totals.plating_onset
        return found
