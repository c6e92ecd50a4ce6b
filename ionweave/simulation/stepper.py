"""Take the cell through one protocol step, an accepted time step at a time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from coupling.participant import ERROR
from coupling.plan import Attempt
from ionweave.protocol.steps import Protocol, ProtocolStep
from ionweave.simulation import limits
from ionweave.simulation.accuracy import MAX_GROWTH, SAFETY, Accuracy
from ionweave.simulation.diagnosis import Halt, exhausted, is_dry, power_is_beyond, probe, saturated
from ionweave.simulation.formulas import Formula, formula, rung_below
from ionweave.simulation.limits import Gauge, first_met
from ionweave.simulation.measures import CURRENT, Point
from ionweave.simulation.schedule import control_of, segments_of
from ionweave.simulation.trials import Trials
from participants.deformation.roles import collapse
from participants.options import TimeOptions
from participants.setup import Setup

RESTART_RATIO = 4.0
"""A step this many times longer than the last starts afresh with backward Euler."""
MAX_SETBACKS = 16
"""Failures within 1% of the time passed; within 10% or a minute once the cell has run out of
something. A very short step that cannot grow counts a tenth, or two without salt."""
CRAWL_SHARE = 0.02
"""Of the time since the last corner. A longer step follows a fast relaxation, and is no crawl."""
MAX_LOCATING_TRIALS = 30
SETTLED_AFTER_SECONDS = 86400.0


@dataclass
class Course:
    """How far a protocol step has come: all that its next time step depends on."""

    past: list[Point] = field(default_factory=list)
    """Accepted since the last restart, the newest first. Empty until the step has opened."""
    smooth: int = 0
    """How many of them lie on the present segment."""
    segment: int = 0
    size: float = 0.0
    gauges: list[Gauge] = field(default_factory=list)
    crawling: bool = False
    shortened: bool = False
    """A failure has cut a fixed step, and the grid has not been reached since."""
    setbacks: float = 0.0
    setbacks_since: float = 0.0
    finished: bool = False
    stop_reason: str = ""

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Course":
        past = [Point(*point) for point in data["past"]]
        gauges = [Gauge(*gauge) for gauge in data["gauges"]]
        return cls(**{**data, "past": past, "gauges": gauges})


class Accepted(NamedTuple):
    size: float
    sweeps: int


class Stepper:
    def __init__(
        self,
        setup: Setup,
        protocol: Protocol,
        options: TimeOptions,
        noise: float,
        trials: Trials,
        step: ProtocolStep,
        course: Course,
        origin: float,
    ) -> None:
        self.setup, self.protocol, self.trials = setup, protocol, trials
        self.step, self.course, self.origin = step, course, origin
        self.fixed, self.scheme = options.step, options.scheme
        self.segments = segments_of(step)
        self.accuracy = Accuracy(
            options.tolerance,
            noise,
            protocol.one_c,
            watches_current=step.held in ("voltage", "margin"),
        )

    def advance(self) -> Accepted | None:
        """Accept one instant or time step. None: a limit was already met, and nothing changed."""
        course = self.course
        if not course.past:
            return self._jump(0, 0.0, 0.0)
        newest = course.past[0]
        if newest.time >= self.segments[course.segment].end:
            if self.segments[course.segment + 1].jumps:
                return self._jump(course.segment + 1, newest.time, newest.capacity)
            course.segment, course.smooth = course.segment + 1, 1
            if course.size < 1e2 * self.accuracy.tolerance and len(course.past) > 1:
                # A ramp so short that it is all but a jump.
                course.size = self.accuracy.first_size(newest.current - course.past[1].current)
        try:
            if course.crawling:
                failure = "the time error stays above [time] tolerance in very short steps"
                self._set_back(2.0 if is_dry(self.setup, self.trials.measures) else 0.1, failure)
            return self._march()
        except Halt as halt:
            spent = halt.status == "stopped" and self.step.held == "current" and self._is_spent()
            if not (spent and (met := limits.cut_off(course.gauges, course.past))):
                raise
            self._finish(met)
            return None

    def _jump(self, index: int, time: float, capacity: float) -> Accepted | None:
        course, trials, value = self.course, self.trials, self.segments[index].value
        attempt = trials.instant(self.origin + time, control_of(self.step.held, value))
        if attempt.failure:
            self._finish(self._limit_in_the_way(time, capacity, value, attempt.failure))
            return None
        point = trials.point(time, capacity, attempt.measures)
        if self.step.held == "resistance" and value < 0 < point.current:
            trials.discard()
            beyond = f"no charge can hold {-value:g} Ω: the cell's own resistance is higher"
            self._finish(self._limit_in_the_way(time, capacity, value, beyond))
            return None
        if self.step.sign * point.current < -limits.IDLE_C_RATE * self.protocol.one_c:
            trials.discard()
            verb = "charge" if self.step.sign < 0 else "discharge"
            raise Halt("stopped", f"no {verb} can hold a plating margin of {1e3 * value:g} mV now")
        gauges = course.gauges if course.past else self._gauges(point)
        # The slack covers a step that follows one which ended at the same limit.
        if met := first_met(gauges, point, slack=1.5):
            trials.discard()
            self._finish(met)
            return None
        course.size = self.accuracy.first_size(point.current - trials.measures.get(CURRENT, 0.0))
        course.past, course.smooth, course.segment, course.gauges = [point], 1, index, gauges
        course.shortened = False
        trials.accept(attempt, is_instant=True)
        return Accepted(0.0, attempt.sweeps)

    def _gauges(self, start: Point) -> list[Gauge]:
        thermal = self.setup.tables.get("thermal", {})
        ambient = thermal.get("ambient_temperature") or self.setup.parameters.ambient_temperature
        return limits.gauges_of(self.step, start, self.protocol, ambient)

    def _limit_in_the_way(self, time: float, capacity: float, value: float, failure: str) -> Gauge:
        """After a failed jump: a voltage limit at which the cell gives less than is asked."""
        held = self.step.held
        if (
            held == "power"
            and value > 0
            and power_is_beyond(self.trials, self.origin + time, value)
        ):
            raise Halt("stopped", f"the cell cannot give the power of {value:g} W")
        if (held in ("current", "power") and value) or (held == "resistance" and value < 0):
            beyond = Point(time, -math.copysign(1e3, value), value, capacity, 0.0, 0.0)
            for gauge in self.course.gauges or self._gauges(beyond):
                if Point._fields[gauge.quantity] == "voltage" and gauge.gap(beyond) < 0:
                    volts = gauge.level / gauge.weight
                    found = probe(self.trials, self.origin + time, volts)
                    asked = volts / value if held == "resistance" else value
                    if found and found[CURRENT] * (volts if held == "power" else 1) / asked < 1:
                        return gauge
        raise self._halt(value if held in ("current", "power") else 0.0, failure)

    def _halt(self, current: float, failure: str) -> Halt:
        # Steps that fail on a mesh so near its limit fail because of it.
        if reason := collapse(self.setup, self.trials.measures, margin=3.0):
            return Halt("stopped", reason)
        causes = " and ".join(exhausted(self.setup, self.trials.measures, current))
        if causes and self.step.held == "power" and current > 0:
            causes = f"the cell cannot give the power asked for: {causes}"
        return Halt("stopped", causes) if causes else Halt("failed", failure)

    def _finish(self, met: Gauge | None) -> None:
        self.course.finished, self.course.stop_reason = True, met.stop_reason if met else ""

    def _planned_end(self, now: float, last: float) -> float:
        if self.fixed:
            end = (math.floor(now / self.fixed + 1e-6) + 1) * self.fixed
            return last if end > last - 1e-6 * self.fixed else end
        size = self.course.size
        if last - now <= 1.15 * size:
            return last
        return (now + last) / 2 if last - now < 2 * size else now + size

    def _plan(self) -> tuple[float, str]:
        """Where the next step should end, and by which scheme."""
        course = self.course
        now = course.past[0].time
        end = self._planned_end(now, self.segments[course.segment].end)
        leap = 1.5 if course.shortened and self._has_run_out() else RESTART_RATIO
        if course.shortened and end - now > leap * course.size:
            end = now + course.size
        if len(course.past) > 1 and end - now > RESTART_RATIO * (now - course.past[1].time):
            course.past, course.smooth = course.past[:1], 1
        if course.smooth > 1:
            aimed = limits.aim(course.gauges, course.past[: course.smooth], end)
            if aimed < end:
                return end if self.fixed else aimed, _discardable(self.scheme)
        if not self.fixed and self.accuracy.zigzags(course.past[: course.smooth]):
            # Midpoint steps do not damp what rings, and would shrink to follow it.
            return end, _discardable(self.scheme)
        return end, self.scheme

    def _march(self) -> Accepted:
        """Try steps until one is solved, is accurate, and does not overshoot a limit."""
        end, scheme = self._plan()
        course, trials, gauges = self.course, self.trials, self.course.gauges
        segment, smooth = self.segments[course.segment], course.past[: course.smooth]
        now = smooth[0].time
        least = self.accuracy.least_size(now - segment.start)
        located: list[Point] = []
        most_growth = MAX_GROWTH
        while True:
            size = end - now
            used = formula(scheme, size, course.past)
            attempt, point = self._solve(end, used)
            if point is None:
                self._set_back(1.0, attempt.failure or "", hopeless=size < 1e-6 + 1e-9 * now)
                end, located = now + (size / 2 if self.fixed else rung_below(size / 4)), []
                most_growth = 1.0
                continue
            passes, growth = True, MAX_GROWTH
            if not self.fixed:
                error, flat = attempt.measures.get(ERROR, 0.0), not segment.slope
                passes, growth = self.accuracy.judge(point, smooth, used, error, flat=flat)
            met = first_met(gauges, point)
            if not passes and size > 1.2 * least:
                end, located = now + rung_below(max(size * growth, least)), []
            elif used.reach != 1 and any(g.gap(point) < 0.75 * g.gap(smooth[0]) for g in gauges):
                scheme = _discardable(scheme)
            elif first_met(gauges, point, -1.0) if met else (located and self.fixed):
                # On a fixed grid a step short of the limit is discarded too.
                located.append(point)
                nearer = limits.narrow(gauges, smooth, located)
                if len(located) == MAX_LOCATING_TRIALS or abs(nearer - end) < 1e-12 * end:
                    break
                end = nearer
            else:
                break
            trials.discard()
        trials.accept(attempt, is_instant=False)
        sweeps = attempt.sweeps
        if used.reach != 1:
            point, sweeps = self._close_midpoint(end, point, sweeps)
            met = first_met(gauges, point)
            # Its second half could not be rejected, so the next step is planned with more caution.
            whole = formula("bdf2", size, course.past)
            _, suited = self.accuracy.judge(point, smooth, whole, 0.0, flat=False)
            growth = min(growth, SAFETY * suited)
        course.size = rung_below(max(size * min(growth, most_growth), min(least, size)))
        was_cut = bool(self.fixed) and (course.shortened or most_growth == 1.0)
        course.shortened = was_cut and end < self._planned_end(now, segment.end)
        is_short = size < min(10 * least, CRAWL_SHARE * (end - segment.start))
        course.crawling = not self.fixed and is_short and growth < 1.2
        self._arrive(point, met)
        return Accepted(size, sweeps)

    def _arrive(self, point: Point, met: Gauge | None) -> None:
        course, last = self.course, self.segments[-1].end
        course.past = [point, *course.past[:2]]
        course.smooth = min(course.smooth + 1, 3)
        if reason := collapse(self.setup, self.trials.measures):
            course.finished, course.stop_reason = True, reason
        elif met or point.time >= last:
            self._finish(met)
        elif reason := self._runaway(point):
            course.finished, course.stop_reason = True, reason
        elif last == math.inf and point.time > SETTLED_AFTER_SECONDS and self._has_settled():
            course.finished = True
            course.stop_reason = "the cell has settled without reaching the step's limit"

    def _runaway(self, point: Point) -> str:
        """Why a set current cannot go on, where no voltage limit lies ahead to end it."""
        if self.step.held != "current" or limits.voltage_ahead(self.course.gauges, point):
            return ""
        return " and ".join(saturated(self.setup, self.trials.measures, point.current))

    def _solve(self, end: float, used: Formula) -> tuple[Attempt, Point | None]:
        """Try a step, and integrate the charge by the formula that the participants use."""
        past, segment = self.course.past, self.segments[self.course.segment]
        now, rate, held = past[0].time, used.rate, self.step.held
        time = end if used.reach == 1 else (now + end) / 2
        value, defect = segment.value_at(time), 0.0
        # The current that the formula infers from the earlier charges, were no more to pass.
        lag = 3600 * rate[2] * (past[1].capacity - past[0].capacity) if len(rate) > 2 else 0.0
        if held == "current" and self.step.times:
            passing = segment.integral_to(end) - 3600 * past[0].capacity
            defect = rate[0] * passing / used.reach + lag - value
        attempt = self.trials.attempt(
            self.origin + time, end - now, used, control_of(held, value, defect)
        )
        if attempt.failure:
            return attempt, None
        current = value if held == "current" else attempt.measures[CURRENT]
        capacity = past[0].capacity + (current + defect - lag) / (3600 * rate[0])
        return attempt, self.trials.point(time, capacity, attempt.measures)

    def _close_midpoint(self, end: float, middle: Point, sweeps: int) -> tuple[Point, int]:
        """Settle the potentials at the step's end, where the stored quantities now are."""
        value = self.segments[self.course.segment].value_at(end)
        attempt = self.trials.instant(self.origin + end, control_of(self.step.held, value))
        capacity = 2 * middle.capacity - self.course.past[0].capacity
        if attempt.failure:
            # The participants have moved on, and a checkpoint must say so.
            self.course.past = [middle._replace(time=end, capacity=capacity)]
            self.course.smooth, self.course.finished = 1, end >= self.segments[-1].end
            raise self._halt(middle.current, attempt.failure)
        self.trials.accept(attempt, is_instant=True)
        return self.trials.point(end, capacity, attempt.measures), max(sweeps, attempt.sweeps)

    def _set_back(self, weight: float, failure: str, *, hopeless: bool = False) -> None:
        """End the run once setbacks come faster than time passes."""
        course, newest = self.course, self.course.past[0]
        segment = self.segments[course.segment]
        age = newest.time - segment.start
        window = max(0.01 * age, min(1.0, 10 * (self.fixed or 1.0)))
        if self._is_spent():
            window = max(0.1 * age, 60.0)
        # Ten times as far into the step is progress too, as in the relaxation after a jump.
        if newest.time - course.setbacks_since > min(window, 9 * course.setbacks_since):
            course.setbacks, course.setbacks_since = 0.0, newest.time
        course.setbacks += weight
        if course.setbacks < MAX_SETBACKS and not hopeless:
            return
        course.setbacks = 0.0
        watts = segment.value_at(newest.time)
        gives_power = self.step.held == "power" and watts > 0
        if gives_power and power_is_beyond(self.trials, self.origin + newest.time, watts):
            raise Halt("stopped", f"the cell cannot give the power of {watts:g} W")
        raise self._halt(0.0 if self.step.is_rest else newest.current, failure)

    def _is_spent(self) -> bool:
        """Whether adaptive steps are at a physical bound, where a struggle does not pay."""
        return not self.fixed and self._has_run_out()

    def _has_run_out(self) -> bool:
        current = 0.0 if self.step.is_rest else self.course.past[0].current
        return any(exhausted(self.setup, self.trials.measures, current))

    def _has_settled(self) -> bool:
        """Whether no current flows, and every limit is over ten years away at the present pace."""
        newest, before = self.course.past[:2]
        if self.step.held == "current" and not self.step.is_rest:
            return False
        ahead = 3650 * SETTLED_AFTER_SECONDS / (newest.time - before.time)
        return abs(newest.current) < limits.IDLE_C_RATE * self.protocol.one_c and all(
            gauge.gap(newest) > ahead * (gauge.gap(before) - gauge.gap(newest))
            for gauge in self.course.gauges
        )


def _discardable(scheme: str) -> str:
    """A midpoint step shows its end only once accepted, so limits are approached with BDF2."""
    return "bdf2" if scheme == "midpoint" else scheme
