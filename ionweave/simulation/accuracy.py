"""Judge a trial step's error, and size the next step."""

from collections.abc import Sequence

from ionweave.simulation.formulas import Formula, rung_below
from ionweave.simulation.measures import Point

MAX_GROWTH = 2.0
"""BDF2 is stable for ratios of successive steps up to 1 + sqrt(2)."""
SAFETY = 0.8
REJECTED_ABOVE = 2.0
"""Steps aim below an error of 1. Solving again for less than this would not repay its cost."""
FIRST_STEP_ERROR = 0.15
"""Backward Euler misses about this share of the change in the first step after a jump."""
CHORD_SHARE = 0.5
"""Of the tolerance, for the gap between the curve and a straight line between its rows."""


class Accuracy:
    """Watches the voltage, or the current where the voltage or the margin is held."""

    def __init__(self, tolerance: float, one_c: float, *, watches_current: bool) -> None:
        self.tolerance, self.one_c, self.watches_current = tolerance, one_c, watches_current

    def first_size(self, current_jump: float) -> float:
        """In s. The response to a jump goes with its height and the square root of time."""
        c_rate = 1.0 if self.watches_current else min(max(abs(current_jump) / self.one_c, 0.25), 4)
        return rung_below(min(1e3 * self.tolerance, 4.0) / c_rate**2)

    def judge(
        self, trial: Point, smooth: Sequence[Point], used: Formula, theirs: float, *, flat: bool
    ) -> tuple[bool, float]:
        """Whether the trial passes, and the factor on its size that would suit.

        `smooth` are the accepted points since the last corner, `theirs` is the participants'
        error, and `flat` says that the demand is constant.
        """
        if self.watches_current:
            k, allowed = 2, self.tolerance * (10 * abs(trial.current) + 0.1 * self.one_c)
        else:
            k, allowed = 1, self.tolerance
        newest, order = smooth[0], len(used.extrapolation)
        reached = trial.time - newest.time
        change = trial[k] - newest[k]
        error, chord = theirs, 0.0
        if len(smooth) > 1:
            slope = (newest[k] - smooth[1][k]) / (newest.time - smooth[1].time)
            bend = (change / reached - slope) / (trial.time - smooth[1].time)
            chord = abs(bend) * (used.reach * reached) ** 2 / (4 * CHORD_SHARE * allowed)
        if order == 1 and flat:
            error = max(error, FIRST_STEP_ERROR * abs(change) / allowed)
        elif len(smooth) >= order and used.reach == 1:
            miss = trial[k]
            for weight, point in zip(used.extrapolation, smooth, strict=False):
                miss -= weight * point[k]
            error = max(error, used.error_factor * abs(miss) / allowed)
        passes = error <= REJECTED_ABOVE and chord <= 2 * REJECTED_ABOVE
        if passes and order == 1:
            return True, MAX_GROWTH
        growth = min(SAFETY * (error + 1e-9) ** (-1 / order), (chord + 1e-9) ** -0.5)
        return passes, min(max(growth, 0.1), MAX_GROWTH)
