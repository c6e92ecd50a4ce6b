"""Run a protocol from its first step, or from a checkpoint, and record every accepted row."""

import hashlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ionweave.coupling import INSTANT_SECONDS, Coupler
from ionweave.coupling.step import DEEPEST
from ionweave.errors import InputError
from ionweave.inputs.protocol.cycles import Stretch, with_stretches
from ionweave.inputs.protocol.steps import Protocol, ProtocolStep, count_steps
from ionweave.participants.model.setup import Setup
from ionweave.stepping import cycles
from ionweave.stepping.curve import Curve
from ionweave.stepping.diagnosis import Diagnosis, Halt
from ionweave.stepping.ledger import Ledger, Totals
from ionweave.stepping.measures import Measures
from ionweave.stepping.places import Places
from ionweave.stepping.ranges import RangeWatch
from ionweave.stepping.schedule import control_of
from ionweave.stepping.skipping import Skipper
from ionweave.stepping.state import StepState
from ionweave.stepping.stepper import Stepper
from ionweave.stepping.timeseries import Timeseries, measure_columns
from ionweave.stepping.trials import Trials

MOST_REMARKS = 10  # steps that end just short of their limit are named only so often


class Progress(NamedTuple):
    """One accepted row."""

    time: float  # s
    step: int  # of the protocol, counted from 1 with repeats expanded
    text: str
    size: float  # s, zero for the instant that opens a protocol step
    sweeps: int
    accepted: int  # time steps so far, instants not counted
    ends_step: bool
    capacity: float  # A h, discharged
    measures: Measures

    @property
    def row(self) -> dict[str, float]:
        """By the names of the time series' columns."""
        own = {"Time [s]": self.time, "Step": self.step, "Discharge capacity [A.h]": self.capacity}
        return {**self.measures, **own, "Sweeps": self.sweeps, "Step size [s]": self.size}


class _Position(NamedTuple):
    """Where in the protocol, and in the time series, the run stands."""

    step: int = 0
    fingerprint: str = ""  # of all the steps up to that one
    origin: float = 0.0  # s, at its start
    capacity: float = 0.0  # A h, at its start
    skipped: int = 0
    cut_short: int = 0  # steps that ended a negligible charge before their limit
    remarks: Sequence[str] = ()
    row_time: float | None = None
    columns: Sequence[str] = ()
    file_length: int = 0


def _chain(fingerprint: str, steps: Iterable[ProtocolStep]) -> str:
    for step in steps:
        fingerprint = hashlib.sha256((fingerprint + step.fingerprint).encode()).hexdigest()
    return fingerprint


def check_resumable(state: Mapping[str, Any], protocol: Protocol) -> None:
    """Refuse a protocol that differs in the steps that the run has already begun."""
    begun = state["position"]["step"]
    if _chain("", islice(protocol, begun)) != state["position"]["fingerprint"]:
        raise InputError(
            f"The run has reached step {begun}, and the protocol has changed up to there",
            remedy="To resume, only add or change later steps. Otherwise run the case afresh.",
            key="protocol",
        )


class Simulation:
    """Commands a coupler, and writes the rows to the file `timeseries` if there is one.

    `state` is what an earlier simulation's `state()` returned. With `places`, the coupler has
    `places.ACTIONS`, and reasons and warnings say where. To skip cycles, it has
    `skipping.ACTIONS`.
    """

    def __init__(
        self,
        setup: Setup,
        protocol: Protocol,
        coupler: Coupler,
        timeseries: Path | None = None,
        state: Mapping[str, Any] | None = None,
        *,
        places: bool = False,
    ) -> None:
        if state:
            check_resumable(state, protocol)
        saved, finder = state or {}, Places(setup, coupler if places else None)
        self._setup, self._protocol, self._path = setup, protocol, timeseries
        self._position = _Position(**saved.get("position", {}))
        self._within = StepState.from_data(saved["course"]) if saved else StepState(finished=True)
        self._trials = Trials(setup, coupler, saved.get("tally", {}), saved.get("measures", {}))
        self._ledger = Ledger(setup, protocol.one_c, Totals(**saved.get("totals", {})))
        self._diagnosis = Diagnosis(setup, finder)
        self._ranges = RangeWatch(setup, finder, saved.get("excursions", {}))
        path = timeseries.with_name(cycles.FILE) if timeseries else None
        self._cycles = cycles.CycleLog(setup, path, saved.get("cycles", {}))
        self._skipper = Skipper(setup, coupler, saved.get("trend", {}))
        self._rows: list[Measures] = list(saved.get("rows", ()))
        """Of the last accepted states, the newest first."""
        self._file: Timeseries | None = None
        self._halt: Halt | None = None

    @property
    def time(self) -> float:
        """Of the accepted state, in s."""
        return self._position.origin + (self._within.past[0].time if self._within.past else 0.0)

    @property
    def _capacity(self) -> float:
        """Discharged by the accepted state, in A h."""
        past = self._within.past
        return self._position.capacity + (past[0].capacity if past else 0.0)

    def run(self) -> dict[str, Any]:
        """Go to the end, and return the summary."""
        for _ in self.steps():
            pass
        return self.summary()

    def steps(self) -> Iterator[Progress]:
        """Yield after each accepted row, when the coupler is free and `state()` is current."""
        step, begun = None, self._position.step
        try:
            if self._position.file_length:
                self._open_file()
            every, skipping = enumerate(with_stretches(self._protocol.entries), 1), 0
            for number, (step, stretch) in islice(every, max(begun - 1, 0), None):
                if number > begun:
                    if stretch and not skipping:
                        skipping = self._turn_to(stretch)
                    self._move(step=number, fingerprint=_chain(self._position.fingerprint, [step]))
                    if skipping:
                        skipping -= 1
                        continue
                    self._move(origin=self.time, capacity=self._capacity)
                    self._within = StepState()
                yield from self._run_step(step)
            self._cycles.finish(self.time, self._trials.measures)
            counts = {
                "met a limit at once and did nothing": self._position.skipped,
                "ended a negligible charge short of a limit": self._position.cut_short,
            }
            asides = "".join(f"; {count} {what}" for what, count in counts.items() if count)
            self._halt = Halt("completed", f"all steps of the protocol are done{asides}")
        except Halt as halt:
            place = f"at {self.time:.6g} s in step {self._position.step}, '{step and step.text}'"
            self._halt = Halt(halt.status, f"{halt.reason.rstrip('.')} ({place})")
        finally:
            if self._halt and self._halt.status != "failed" and self._position.row_time is None:
                self._record_at_rest()
            if self._file:
                self._file.close()
                self._file = None

    def _turn_to(self, stretch: Stretch) -> int:
        """Close the open cycle, and begin this stretch or skip it. Returns the steps skipped."""
        log = self._cycles
        seconds = self.time - log.count.began
        discharged, charged = log.count.sums[:2] or (0.0, 0.0)
        if log.count.is_open:
            log.close(self.time, self._trials.measures)
            self._skipper.measure(log.count.number, discharged, charged)
        skipped, factor = self._skipper.skip(stretch)
        if not skipped:
            log.open(stretch, self.time)
            return 0
        capacity = self._capacity + factor * (discharged - charged)
        self._move(origin=self.time + skipped * seconds, capacity=capacity)
        self._within = StepState(finished=True)
        self._ledger.leap()
        log.skip(skipped)
        return skipped * count_steps(stretch.entries)

    def _move(self, **changes: Any) -> None:
        self._position = self._position._replace(**changes)

    def _run_step(self, step: ProtocolStep) -> Iterator[Progress]:
        start, trials = self._position, self._trials
        stepper = Stepper(self._protocol, trials, self._diagnosis, step, start.origin, self._within)
        while not stepper.state.finished:
            try:
                size, sweeps, remark, curve = stepper.advance()
            finally:
                state = self._within = stepper.state
            if size is not None:
                time, capacity = self.time, start.capacity + state.past[0].capacity
                measures = self._record(time, capacity, size, sweeps, curve)
                counts = size, sweeps, trials.tally["steps"], state.finished
                yield Progress(time, start.step, step.text, *counts, capacity, measures)
            elif remark:
                remarks = [*start.remarks, f"Step {start.step}, '{step.text}', {remark}"]
                self._move(cut_short=start.cut_short + 1, remarks=remarks[:MOST_REMARKS])
            elif not state.past and not state.stop_reason:
                self._move(skipped=start.skipped + 1)
        if stepper.state.stop_reason:
            raise stepper.endings.stop()

    def _record_at_rest(self) -> None:
        """A run in which no step could start still shows the cell as it stands."""
        attempt = self._trials.instant(0.0, control_of("current", 0.0))
        if not attempt.failure:
            self._trials.accept(attempt, is_instant=True)
            self._record(0.0, 0.0, 0.0, attempt.sweeps)

    def _open_file(self) -> None:
        if self._path:
            area, position = self._setup.parameters.electrode_area, self._position
            self._file = Timeseries(self._path, area, position.columns, position.file_length)

    def _record(
        self, time: float, capacity: float, size: float, sweeps: int, curve: Curve | None = None
    ) -> Measures:
        last = self._position.row_time
        # Before the first row, and in a run that writes none, there is no file.
        is_kept = self._cycles.count.is_detailed or self._within.finished or not self._file
        measures = self._ledger.enter(time, size, capacity, self._trials.measures, is_kept=is_kept)
        self._ranges.enter(time, measures)
        if last is None:
            self._move(columns=measure_columns(self._setup, measures))
            self._open_file()
        elif time <= last:
            # Times increase strictly, so that the rows on both sides of a jump can be interpolated.
            time = max(last + INSTANT_SECONDS, math.nextafter(last, math.inf))
        self._rows, bulge = [measures, *self._rows[: DEEPEST - 1]], 0.0
        if curve and len(rows := self._rows[: len(curve.points)]) == len(curve.points):
            bulge = self._ledger.bend(curve, rows)
            if self._file and self._cycles.count.is_detailed:
                start = self._position
                self._file.add_inside(curve, rows, start.origin, start.step, start.capacity)
        self._cycles.enter(size, capacity, measures, bulge)
        if self._file and is_kept:
            self._file.add(time, self._position.step, capacity, measures, sweeps, size)
        self._move(row_time=time, file_length=self._file.length if self._file else 0)
        return measures

    def state(self) -> dict[str, Any]:
        """JSON data to store beside the participants' states. Its rows are then on the disk."""
        if self._file:
            self._file.sync()
        return {
            "position": self._position._asdict(),
            "course": self._within._asdict(),
            "tally": dict(self._trials.tally),
            "totals": asdict(self._ledger.totals),
            "cycles": self._cycles.state(),
            "trend": self._skipper.state(),
            "excursions": dict(self._ranges.excursions),
            "measures": dict(self._trials.measures),
            "rows": list(self._rows),
        }

    def summary(self) -> dict[str, Any]:
        """The driver's part of summary.json. A run that has not ended counts as interrupted."""
        halt = self._halt or Halt("interrupted", f"interrupted at {self.time:.6g} s")
        return {
            "status": halt.status,
            "reason": halt.reason,
            "warnings": [
                *self._ranges.warnings(self._trials.measures),
                *self._position.remarks,
                *self._cycles.warnings(),
            ],
            "simulated_seconds": self.time,
            **self._trials.figures(),
            **self._cycles.figures(),
            **self._ledger.figures(self._trials.measures),
        }
