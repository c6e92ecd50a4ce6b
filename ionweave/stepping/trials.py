"""Send trial steps to the coupler, and count what they cost."""

import math
from collections import Counter
from collections.abc import Mapping

from ionweave.coupling import Attempt, Coupler, Step
from ionweave.participants.model.control import Control
from ionweave.participants.model.setup import SIDES, Setup
from ionweave.participants.model.surface.plating import PLATED
from ionweave.stepping.formulas import Formula, backward_euler
from ionweave.stepping.measures import (
    CONCENTRATION,
    CURRENT,
    MARGIN,
    TEMPERATURE,
    VOLTAGE,
    Measures,
    Point,
)

ROUNDING = 1e-9  # by which a stoichiometry may lie outside 0 to 1
_MEANS = {side: f"{side.title()} stoichiometry" for side in SIDES}


def _fault(measures: Measures) -> str | None:
    """What is impossible about a converged trial."""
    if not math.isfinite(sum(measures.values())):
        name = next((name for name, value in measures.items() if not math.isfinite(value)), "")
        return f"the participant that measures '{name}' gave no finite value"
    if VOLTAGE not in measures or CURRENT not in measures:
        return f"electrolyte: it must measure '{VOLTAGE}' and '{CURRENT}'"
    if measures.get(CONCENTRATION, 0.0) < 0:
        return "electrolyte: the concentration is negative"
    for side, name in _MEANS.items():
        if not -ROUNDING <= measures.get(name, 0.0) <= 1 + ROUNDING:
            return f"{side}: the stoichiometry is outside 0 to 1"
    return None


class Trials:
    """Times are in s from the run's start. `tally` and `measures` are an earlier one's."""

    def __init__(
        self, setup: Setup, coupler: Coupler, tally: Mapping[str, int], measures: Measures
    ) -> None:
        self.setup, self._coupler, self.tally = setup, coupler, Counter(tally)
        self.measures = measures
        """Of the accepted state. A participant that sits a step out keeps its last values."""

    def attempt(self, time: float, size: float, used: Formula, control: Control) -> Attempt:
        """A failed attempt comes back already discarded."""
        self.tally["attempts"] += 1
        step = Step(self.tally["steps"], time, size, *used, control.values())
        attempt = self._coupler.attempt(step)
        failure = attempt.failure or _fault(attempt.measures)
        if failure is None:
            return attempt
        self.tally["failures"] += 1
        self.discard()
        return Attempt(attempt.sweeps, {}, failure)

    def instant(self, time: float, control: Control) -> Attempt:
        return self.attempt(time, 0.0, backward_euler(0.0), control)

    def probe(self, time: float, control: Control, size: float = 0.0) -> Measures | None:
        """What the cell would do under this control, now or after a step. It is left as it is."""
        attempt = self.attempt(time, size, backward_euler(size), control)
        if attempt.failure:
            return None
        self.discard()
        return attempt.measures

    def discard(self) -> None:
        self.tally["discarded"] += 1
        self._coupler.discard()

    def accept(self, attempt: Attempt, *, is_instant: bool) -> None:
        self._coupler.accept()
        self.measures = {**self.measures, **attempt.measures}
        if not is_instant:
            self.tally["steps"] += 1
            self.tally["sweeps"] += attempt.sweeps
            self.tally["sweeps_max"] = max(self.tally["sweeps_max"], attempt.sweeps)

    def point(self, time: float, capacity: float, measures: Measures) -> Point:
        initial, margin = self.setup.parameters.initial_temperature, measures.get(MARGIN, 0.0)
        temperature = measures.get(TEMPERATURE) or self.measures.get(TEMPERATURE, initial)
        watched = capacity, temperature, margin, measures.get(PLATED, 0.0)
        return Point(time, measures[VOLTAGE], measures[CURRENT], *watched)

    def figures(self) -> dict[str, float]:
        """By their names in summary.json. Instants count as attempts, but not as steps."""
        return {
            "steps": self.tally["steps"],
            "attempts": self.tally["attempts"],
            "attempts_discarded": self.tally["discarded"],
            "attempts_failed": self.tally["failures"],
            "sweeps_mean": self.tally["sweeps"] / max(self.tally["steps"], 1),
            "sweeps_max": self.tally["sweeps_max"],
        }
