"""Error control: judge a trial step, and say where the next one should end. Times are in s."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ionweave.coupling import DEPTH
from ionweave.inputs.protocol.steps import Held
from ionweave.participants.model.options import TimeOptions
from ionweave.stepping import root_time
from ionweave.stepping.curve import Curve
from ionweave.stepping.formulas import RUNG, Formula, formula, rung_below
from ionweave.stepping.measures import Point

MAX_GROWTH = 2.0  # BDF2 is stable for ratios of successive steps up to 1 + sqrt(2)
MIN_GROWTH = 0.1  # an estimate that asks for less is outside the range in which it holds
SAFETY = 0.8  # of the size that would just do, so that the next step is seldom rejected
REJECTED_ABOVE = 2.0  # steps aim at an error of 1; solving again for less would not repay
FIRST_STEP_ERROR = 0.15  # backward Euler misses this share of the change after a jump
FIRST_SECONDS = 4.0  # the longest first step at 1C, however loose the tolerance
JUMP_C_RATES = (0.5, 4.0)  # a smaller jump may hide a relaxation, and a larger is left to retries
JUMP_SECONDS = 100.0  # times the tolerance: a ramp that is taken in shorter steps is a jump
LEAST_SECONDS, LEAST_SHARE = 1e-4, 1e-5
"""Of the time since a corner. Their sum floors the size, so that a kink cannot stall a run."""
USUAL_TOLERANCE = TimeOptions().tolerance  # at which a first step at 1C and that floor are set
CHORD_SHARE = 0.5  # of the tolerance, for the gap between the curve and a line between its rows
CURRENT_SHARE = 10.0  # times the tolerance: the relative error that a free current may have
SMALL_C_RATE = 0.1  # times the tolerance: the absolute error that a vanishing current may have
SHORTED_C_RATE = 5.0  # a load that draws more is judged more and more by its relative error
HOLD_SECONDS = 20.0  # errors in shorter steps of a hold weigh less in the time at which it ends
FADED_C_RATE = 0.05  # holds end near this current, so changes far below it do not matter
FADING_SHARE = 4 / 3  # times the tolerance: the relative error in the length of a hold
MIN_FADING_GROWTH = 0.7  # the error of fading adds up slowly, so the size may shrink slowly
NOISE_GAIN = 4.0  # extrapolation amplifies what the coupling leaves unconverged by about this
VOLTS_PER_C = 0.025  # a low estimate of the overpotential at 1C, to turn that noise into amperes
STRETCH = 1.15  # a step may grow by this much to land on a corner, and leave no sliver before it
ON_GRID = 1e-6  # of a fixed step: a time this near to a grid point or a corner is on it
PULSE_SECONDS = 60.0  # in a protocol step no longer than this, a double layer's charging is shown
FIRST_PULSE_SECONDS = 4e-5  # it starts within a tenth of a millisecond, as the root of time
ROOT_GROWTH = (1.0, 2.0, 1.7, 1.5)
"""By order, the most that a step's advance in the root of time may grow over the last one's."""
ROOT_AIM = (1.0, 0.6, 1.0, 1.0)
"""By order, the error to aim at. The second order takes more steps, whose errors add up."""
LEAST_TREND = 0.7  # an estimate that falls faster than this has just passed through zero
ROOT_SHARE = 0.5  # of the tolerance, for the voltage in such steps, since rows are drawn from it
CAPACITY_SHARE = 0.06  # a step that passes more could pass over a stage of an open-circuit curve
ROW_SHARE = 0.3  # of the tolerance, for the gap between the curve and interpolated rows' lines
_TINY = 1e-9  # keeps an error of zero from giving an infinite growth


class Verdict(NamedTuple):
    passes: bool
    growth: float  # the factor on the trial's size that would suit
    points: int = DEPTH  # how many the next step should use
    suited: float = 0.0  # √s, the advance in the root of time that would have suited this step


class ErrorControl:
    """Adaptive steps. It watches the voltage, or the current where voltage or margin is held.

    `tolerance` is that of the [time] table, `noise` the coupling's in V, and `one_c` is in A.
    """

    def __init__(self, tolerance: float, noise: float, one_c: float, held: Held) -> None:
        self._tolerance, self._noise, self._one_c = tolerance, NOISE_GAIN * noise, one_c
        self._is_power = held == "power"
        self._watches_current, self._is_load = held in ("voltage", "margin"), held == "resistance"
        self._watched = Point._fields.index("current" if self._watches_current else "voltage")

    def first_size(self, current_jump: float) -> float:
        """The response to a jump (A) goes with its height and the square root of time."""
        c_rate = min(max(abs(current_jump) / self._one_c, JUMP_C_RATES[0]), JUMP_C_RATES[1])
        at_one_c = min(self._tolerance / USUAL_TOLERANCE, FIRST_SECONDS)
        return rung_below(at_one_c if self._watches_current else at_one_c / c_rate**2)

    def first_pulse_size(self) -> float:
        """For a jump whose charging of the double layer is to be followed."""
        return rung_below(FIRST_PULSE_SECONDS * min(self._tolerance / USUAL_TOLERANCE, 1.0))

    def size_after_corner(self, size: float, past: Sequence[Point]) -> float:
        """The planned size, unless the corner ends a ramp that is all but a jump."""
        if size < JUMP_SECONDS * self._tolerance and len(past) > 1:
            return self.first_size(past[0].current - past[1].current)
        return size

    def least_size(self, age: float) -> float:
        """At `age` after the last corner. Error control shortens no step below this."""
        return (LEAST_SECONDS + LEAST_SHARE * age) * (self._tolerance / USUAL_TOLERANCE) ** 0.5

    def planned_end(self, now: float, corner: float, size: float) -> float:
        """No step passes `corner`, at which the demand changes its slope or ends."""
        if corner - now <= STRETCH * size:
            return corner
        return (now + corner) / 2 if corner - now < 2 * size else now + size

    def shorter_size(self, size: float, growth: float, least: float) -> float | None:
        """For another try at a step that did not pass; None if it is at the floor already."""
        return rung_below(max(size * growth, least)) if size > RUNG * least else None

    def judge(
        self, trial: Point, smooth: Sequence[Point], used: Formula, theirs: float, *, flat: bool
    ) -> Verdict:
        """`smooth` are the accepted points since the last corner, `theirs` is the participants'
        error in tolerances, and `flat` says that the demand is constant."""
        k, order, error = self._watched, len(used.extrapolation), theirs
        factor = FIRST_STEP_ERROR if order == 1 and flat else used.error_factor
        if len(smooth) >= order and used.reach == 1:
            guess = sum(w * point[k] for w, point in zip(used.extrapolation, smooth, strict=False))
            error = max(error, factor * abs(trial[k] - guess) / self._allowed(trial))
        chord_growth = self._growth_for_chord(trial, smooth) / used.reach
        passes = error <= REJECTED_ABOVE and chord_growth >= 1 / REJECTED_ABOVE
        if passes and order == 1:
            return Verdict(True, MAX_GROWTH)
        growth = min(SAFETY * (error + _TINY) ** (-1 / order), chord_growth)
        if self._watches_current and flat:
            fading = self._growth_for_fading(trial, smooth[0]) / used.reach
            growth = min(growth, max(fading, MIN_FADING_GROWTH))
        return Verdict(passes, min(max(growth, MIN_GROWTH), MAX_GROWTH))

    def judge_in_root_time(
        self, trial: Point, past: Sequence[Point], used: Formula, theirs: float, suited: float
    ) -> Verdict:
        """As `judge`, for a formula of `root_time`. `suited` is that of the last step's verdict."""
        start, count, order = past[0].time, len(past), root_time.order_after(past)
        own, is_rough = self._miss_in_root_time(trial, past, used)
        error, most = max(theirs, own), ROOT_GROWTH[order - 1]
        growth = min(max((ROOT_AIM[order - 1] / (error + _TINY)) ** (1 / count), MIN_GROWTH), most)
        if error > REJECTED_ABOVE:
            return Verdict(False, root_time.shrunk(start, trial.time, SAFETY * growth))
        suits = growth * (math.sqrt(trial.time) - math.sqrt(start))
        if own > theirs and growth < most and suits < suited:
            # Toward a knee, each step must be shorter than the one that would have suited the last.
            growth *= max(suits / suited, LEAST_TREND)
        growth = root_time.grown(start, trial.time, growth if count > 1 else most)
        charge = CAPACITY_SHARE * self._one_c * (self._tolerance / USUAL_TOLERANCE) ** 0.25
        growth = min(growth, charge / (abs(trial.capacity - past[0].capacity) + _TINY * charge))
        if self._watches_current and count > 1:
            fading = self._growth_for_fading(trial, past[0], order)
            growth = min(growth, max(fading, MIN_FADING_GROWTH))
        return Verdict(True, growth, count - 1 if is_rough and own > theirs else count + 1, suits)

    def _miss_in_root_time(
        self, trial: Point, past: Sequence[Point], used: Formula
    ) -> tuple[float, bool]:
        """The watched quantity's error in tolerances, and whether a lower order would do better."""
        k, allowed = self._watched, self._allowed(trial)
        *lower, miss = root_time.misses(trial, past, k)
        if not lower:
            return FIRST_STEP_ERROR * abs(miss) / allowed, False
        if len(past) == 2:
            # The formula is exact both for a line in the root and for one in time.
            other = (
                trial[k] - used.extrapolation[0] * past[0][k] - used.extrapolation[1] * past[1][k]
            )
            miss = min(miss, other, key=abs) if miss * other > 0 else 0.0
        is_rough = len(past) > DEPTH and abs(miss) > abs(lower[-1])
        return used.error_factor * abs(miss) / (ROOT_SHARE * allowed), is_rough

    def curve(self, points: Sequence[Point]) -> Curve:
        """Of an accepted step in the root of time, from its end and the points of its formula."""
        return Curve(
            points, self._watched, ROW_SHARE * self._allowed(points[0]), is_power=self._is_power
        )

    def growth_after_midpoint(self, end: Point, past: Sequence[Point], smooth: int) -> float:
        """A midpoint step's second half cannot be rejected, so the next is sized with caution."""
        whole = formula("bdf2", end.time - past[0].time, past)
        return SAFETY * self.judge(end, past[:smooth], whole, 0.0, flat=False).growth

    def zigzags(self, smooth: Sequence[Point]) -> bool:
        """Whether the watched quantity has turned between the last two steps."""
        values = [point[self._watched] for point in smooth]
        return len(values) > 2 and (values[0] - values[1]) * (values[1] - values[2]) < 0

    def rings(self, start: Point, middle: Point, end: Point) -> bool:
        """Ringing that cancels among places shows at a midpoint step's ends, not at its middle."""
        k = self._watched
        return abs(start[k] - 2 * middle[k] + end[k]) > REJECTED_ABOVE * self._allowed(end)

    def _allowed(self, trial: Point) -> float:
        amperes, one_c = abs(trial.current), self._one_c
        if self._watches_current:
            noise = self._noise / VOLTS_PER_C * one_c
            return self._tolerance * (CURRENT_SHARE * amperes + SMALL_C_RATE * one_c) + noise
        # In a short circuit the current is the result, and a hold's is good enough.
        shorted = min(CURRENT_SHARE * abs(trial.voltage), amperes / (SHORTED_C_RATE * one_c))
        return max(self._tolerance * max(shorted * self._is_load, 1.0), self._noise)

    def _growth_for_fading(self, trial: Point, newest: Point, order: int = 2) -> float:
        """Errors in a fading current add up to a shift in the time at which its hold ends.

        A formula of order k misses a decay's length by z^k / (k + 1), where z is the relative
        change per step. Unlike a higher difference, that stands well clear of the coupling's noise.
        """
        scale = abs(trial.current) + FADED_C_RATE * self._one_c
        change = abs(trial.current - newest.current) / scale
        weight = min((trial.time - newest.time) / HOLD_SECONDS, 1.0)
        missed = FADING_SHARE * self._tolerance / weight
        return ((order + 1) * missed) ** (1 / order) / (change + _TINY)

    def _growth_for_chord(self, trial: Point, smooth: Sequence[Point]) -> float:
        """The factor on the step to `trial` at which a line between rows would just do."""
        if len(smooth) < 2:
            return MAX_GROWTH
        k, newest, older = self._watched, smooth[0], smooth[1]
        size = trial.time - newest.time
        slope = (newest[k] - older[k]) / (newest.time - older.time)
        bend = ((trial[k] - newest[k]) / size - slope) / (trial.time - older.time)
        return (abs(bend) * size**2 / (4 * CHORD_SHARE * self._allowed(trial)) + _TINY) ** -0.5


def grid_end(now: float, corner: float, step: float) -> float:
    """Where a fixed step ends. It takes the place of `planned_end`, and nothing is judged."""
    end = (math.floor(now / step + ON_GRID) + 1) * step
    return corner if end > corner - ON_GRID * step else end
