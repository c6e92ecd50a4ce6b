"""Take the cell through one protocol step, an accepted time step at a time.

The rules are elsewhere, and none of them solves or changes anything: `error_control` sizes steps,
`events` locates limits, and `recovery` answers failures. `endings` finds every other way to end.
"""

import math
from typing import Any, NamedTuple

from ionweave.coupling import DEPTH, ERROR, Attempt
from ionweave.coupling.step import DEEPEST
from ionweave.inputs.protocol.steps import Protocol, ProtocolStep
from ionweave.participants.model.options import CouplingOptions, TimeOptions
from ionweave.participants.model.setup import SIDES
from ionweave.participants.model.surface.double_layer import capacitance_of
from ionweave.stepping import events, limits, recovery, root_time
from ionweave.stepping.curve import Curve
from ionweave.stepping.diagnosis import Diagnosis, Halt
from ionweave.stepping.endings import Endings
from ionweave.stepping.error_control import (
    MAX_GROWTH,
    PULSE_SECONDS,
    ErrorControl,
    Verdict,
    grid_end,
)
from ionweave.stepping.formulas import Formula, formula, rung_below
from ionweave.stepping.limits import Event, first_met
from ionweave.stepping.measures import CURRENT, Point
from ionweave.stepping.schedule import Schedule, Segment, control_of, noise_band
from ionweave.stepping.state import StepState
from ionweave.stepping.trials import Trials

OPENING_SLACK = 1.5  # in a limit's tolerances: the step before may have ended at the same limit
BEYOND_ALL_VOLTS = 1e3  # stands for the voltage of a jump that cannot be solved


class Advance(NamedTuple):
    """What `Stepper.advance` did. With no `size`, the step has ended without a new row."""

    size: float | None = None  # s, zero for an instant
    sweeps: int = 0
    remark: str = ""
    """Says so if the step has ended a negligible charge short of its limit."""
    curve: Curve | None = None
    """If a line between the step's ends may not do."""


class _GivenUp(Exception):
    """Setbacks come faster than time passes. The argument is the last failure."""


class Stepper:
    """Goes on from `state`. `origin` is the time in s at which the protocol step began."""

    def __init__(
        self,
        protocol: Protocol,
        trials: Trials,
        diagnosis: Diagnosis,
        step: ProtocolStep,
        origin: float,
        state: StepState,
    ) -> None:
        self._protocol, self._trials, self._diagnosis = protocol, trials, diagnosis
        self._step, self._origin, self.state = step, origin, state
        options, noise = TimeOptions.of(trials.setup), CouplingOptions.of(trials.setup).tolerance
        self._fixed, self._scheme = options.step, options.scheme.replace("variable", "bdf2")
        self._control = ErrorControl(options.tolerance, noise, protocol.one_c, step.held)
        self._in_root = options.scheme == "variable" and not (options.step or step.times)
        """Whether the steps are in the root of time, which needs a constant demand."""
        self._depth = DEEPEST if self._in_root else DEPTH
        if not (state.past or state.finished) and trials.setup.model_revision > 1:
            self._update(noise_band=noise_band(step, trials, origin, options.tolerance))
        self._schedule = Schedule(step, self.state.noise_band)
        has_layer = any(capacitance_of(trials.setup, side) for side in SIDES)
        is_short = (step.duration or math.inf) <= PULSE_SECONDS
        self._is_pulse = has_layer and is_short and step.held != "margin"
        self._leaps = has_layer and not self._is_pulse
        """Whether the first step after a jump passes over the charging of a double layer."""

    @property
    def endings(self) -> Endings:
        one_c = self._protocol.one_c
        return Endings(self._trials, self._diagnosis, self._step, one_c, self._origin, self.state)

    @property
    def _segment(self) -> Segment:
        return self._schedule.segments[self.state.segment]

    def _update(self, **changes: Any) -> None:
        self.state = self.state._replace(**changes)

    def _finish(self, stop_reason: str = "", remark: str = "") -> Advance:
        self._update(finished=True, stop_reason=stop_reason)
        return Advance(remark=remark)

    def advance(self) -> Advance:
        """Accept one instant or time step, or end the protocol step."""
        past, following = self.state.past, self.state.segment + 1
        if not past:
            return self._jump(0, 0.0, 0.0)
        if past[0].time >= self._segment.end:
            if self._schedule.segments[following].jumps:
                return self._jump(following, past[0].time, past[0].capacity)
            size = self._control.size_after_corner(self.state.size, past)
            self._update(segment=following, smooth=1, size=size)
        try:
            if self.state.crawling:
                failure = "the time error stays above [time] tolerance in very short steps"
                self._set_back(recovery.CRAWL, failure)
            return self._march()
        except _GivenUp as given_up:
            self._update(setbacks=0.0)
            return self._finish("", self.endings.after_failed_steps(self._segment, str(given_up)))

    def _jump(self, index: int, time: float, capacity: float) -> Advance:
        """Open a segment with an instant, unless a limit is met by that."""
        trials, step, value = self._trials, self._step, self._schedule.segments[index].value
        control = control_of(step.held, value)
        if step.held == "margin" and capacitance_of(trials.setup, "anode"):
            # No current moves the margin at once, so the step opens with the one that flows.
            amperes = trials.measures.get(CURRENT, 0.0)
            control = control_of("current", amperes if amperes * step.sign >= 0 else 0.0)
        attempt = trials.instant(self._origin + time, control)
        failure = attempt.failure
        if not failure and step.held == "resistance" and value < 0 < attempt.measures[CURRENT]:
            trials.discard()
            failure = f"no charge can hold {-value:g} Ω: the cell's own resistance is higher"
        if failure:
            beyond = Point(time, -math.copysign(BEYOND_ALL_VOLTS, value), value, capacity, 0.0, 0.0)
            met = self.endings.after_failed_jump(self._events(beyond), beyond, failure)
            return self._finish(met.stop_reason)
        point = trials.point(time, capacity, attempt.measures)
        if step.sign * point.current < -limits.IDLE_C_RATE * self._protocol.one_c:
            trials.discard()
            verb = "charge" if step.sign < 0 else "discharge"
            raise Halt("stopped", f"no {verb} can hold a plating margin of {1e3 * value:g} mV now")
        watched = self._events(point)
        if passed := first_met(watched, point, OPENING_SLACK):
            trials.discard()
            return self._finish(passed.stop_reason)
        size = self._control.first_size(point.current - trials.measures.get(CURRENT, 0.0))
        size = min(size, self._control.first_pulse_size()) if self._is_pulse else size
        self._update(
            past=(point,),
            smooth=1,
            segment=index,
            size=size,
            charging=self._leaps and not self._fixed,
        )
        self._update(events=watched, shortened=False)
        trials.accept(attempt, is_instant=True)
        return Advance(0.0, attempt.sweeps)

    def _events(self, start: Point) -> tuple[Event, ...]:
        """Which way each limit faces is settled at the protocol step's first instant."""
        if self.state.past:
            return self.state.events
        return limits.events_of(self._step, start, self._protocol, self._trials.setup)

    def _plan(self, watched: list[Event]) -> tuple[float, str]:
        """Where the next step should end, and by which scheme."""
        state, fixed, now = self.state, self._fixed, self.state.past[0].time
        if not fixed:
            end = self._control.planned_end(now, self._segment.end, state.size)
        else:
            end = grid_end(now, self._segment.end, fixed)
            if state.shortened:
                end = recovery.toward_grid(state, end, cautious=bool(self.endings.run_out()))
        if not self._in_root:
            state = self.state = recovery.fit_for(state, end)
        # A cubic must not reach back over a corner.
        scheme = "bdf2" if self._scheme == "bdf3" and state.smooth < DEPTH else self._scheme
        if state.smooth > 1 and (aimed := events.aim(watched, state.on_segment, end)) < end:
            return end if fixed else aimed, _discardable(scheme)
        # Midpoint steps do not damp what rings, and would shrink to resolve it.
        rings = scheme == "midpoint" and not fixed
        rings = rings and (state.ringing or self._control.zigzags(state.on_segment))
        return end, _discardable(scheme) if rings else scheme

    def _march(self) -> Advance:
        """Try steps until one is solved, is accurate, and does not overshoot a limit."""
        watched = [*self.state.events, *self.endings.guards()]
        end, scheme = self._plan(watched)
        control, fixed, segment = self._control, self._fixed, self._segment
        smooth, now = self.state.on_segment, self.state.past[0].time
        least, has_failed = control.least_size(now - segment.start), False
        located: list[Point] = []
        in_root, kept = self._in_root, self._depth
        while True:
            size, past = end - now, self.state.past[:kept]
            used = root_time.formula(end, past) if in_root else formula(scheme, size, past)
            attempt, point = self._solve(end, used)
            if point is None:
                if recovery.is_hopeless(size, now):
                    raise _GivenUp(attempt.failure)
                self._set_back(recovery.FAILURE, attempt.failure)
                end, located, has_failed = now + recovery.retry_size(size, fixed), [], True
                kept = DEPTH
                continue
            verdict, error = Verdict(True, MAX_GROWTH), attempt.measures.get(ERROR, 0.0)
            if in_root and not self.state.charging:
                verdict = control.judge_in_root_time(point, past, used, error, self.state.suited)
            elif not (fixed or self.state.charging):
                verdict = control.judge(point, smooth, used, error, flat=not segment.slope)
            growth = verdict.growth
            if not verdict.passes and (shorter := control.shorter_size(size, growth, least)):
                end, located = now + shorter, []
            elif used.reach != 1 and events.nears(watched, smooth[0], point):
                scheme = _discardable(scheme)
            elif nearer := events.next_trial(watched, smooth, [*located, point], exact=bool(fixed)):
                end, located = nearer, [*located, point]
            else:
                break
            self._trials.discard()
        self._trials.accept(attempt, is_instant=False)
        sweeps, ringing = attempt.sweeps, False
        if used.reach != 1:
            middle, (point, sweeps) = point, self._close_midpoint(end, point, sweeps)
            ringing = control.rings(smooth[0], middle, point)
            growth = min(growth, control.growth_after_midpoint(point, self.state.past, len(smooth)))
        was_cut = self.state.shortened or has_failed
        allowed = min(growth, 1.0) if has_failed else growth
        curve = control.curve((point, *past[: len(used.rate) - 1])) if in_root else None
        past = (point, *past)[: min(verdict.points, self._depth)]
        self._update(
            past=past,
            smooth=min(len(smooth) + 1, len(past)),
            size=rung_below(max(size * allowed, min(least, size))),
            shortened=bool(fixed and was_cut and end < grid_end(now, segment.end, fixed)),
            crawling=not fixed and recovery.is_crawl(size, growth, least, end - segment.start),
            ringing=ringing,
            suited=verdict.suited,
        )
        if self.state.charging:
            # The instant is no part of the smooth curve that follows, so the formulas start anew.
            self._update(past=(point,), smooth=1, size=rung_below(size), charging=False)
            curve = None
        reason = self.endings.reason(first_met(watched, point), self._schedule.segments[-1].end)
        if reason is not None:
            self._finish(reason)
        return Advance(size, sweeps, curve=curve)

    def _solve(self, end: float, used: Formula) -> tuple[Attempt, Point | None]:
        """Try a step, and integrate the charge by the formula that the participants use."""
        past, rate, held = self.state.past, used.rate, self._step.held
        time = end if used.reach == 1 else (past[0].time + end) / 2
        value, defect = self._segment.value_at(time), 0.0
        # The current that the formula infers from the earlier charges, were no more to pass.
        older = zip(rate[2:], past[1:], strict=False)
        lag = 3600 * sum([weight * (point.capacity - past[0].capacity) for weight, point in older])
        if held == "current" and self._step.times:
            passing = self._schedule.integral_to(end) - 3600 * past[0].capacity
            defect = rate[0] * passing / used.reach + lag - value
        control = control_of(held, value, defect)
        attempt = self._trials.attempt(self._origin + time, end - past[0].time, used, control)
        if attempt.failure:
            return attempt, None
        current = value if held == "current" else attempt.measures[CURRENT]
        capacity = past[0].capacity + (current + defect - lag) / (3600 * rate[0])
        return attempt, self._trials.point(time, capacity, attempt.measures)

    def _close_midpoint(self, end: float, middle: Point, sweeps: int) -> tuple[Point, int]:
        """Settle the potentials at the step's end, where the stored quantities now are."""
        control = control_of(self._step.held, self._segment.value_at(end))
        attempt = self._trials.instant(self._origin + end, control)
        capacity = 2 * middle.capacity - self.state.past[0].capacity
        if attempt.failure:
            # The participants have moved on, and a checkpoint must say so.
            past = (middle._replace(time=end, capacity=capacity),)
            self._update(past=past, smooth=1, finished=end >= self._schedule.segments[-1].end)
            raise self.endings.verdict(middle.current, attempt.failure)
        self._trials.accept(attempt, is_instant=True)
        return self._trials.point(end, capacity, attempt.measures), max(sweeps, attempt.sweeps)

    def _set_back(self, weight: float, failure: str | None) -> None:
        age, spent = self.state.past[0].time - self._segment.start, self.endings.is_spent()
        self.state = recovery.set_back(self.state, weight, age, self._fixed, spent=spent)
        if self.state.setbacks >= recovery.MAX_SETBACKS:
            raise _GivenUp(failure)


def _discardable(scheme: str) -> str:
    """A midpoint step shows its end only once accepted, so limits are approached with BDF2."""
    return "bdf2" if scheme == "midpoint" else scheme
