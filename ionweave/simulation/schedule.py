"""What a protocol step demands at each time, as straight segments."""

import math
from typing import NamedTuple

from ionweave.protocol.steps import Held, ProtocolStep
from participants.control import Control


class Segment(NamedTuple):
    """Times are in s from the protocol step's start."""

    start: float
    end: float
    value: float
    slope: float
    integral: float
    """Of the value over time, up to `start`."""
    jumps: bool
    """The value is not the one that the segment before ended with."""

    def value_at(self, time: float) -> float:
        return self.value + self.slope * (time - self.start)

    def integral_to(self, time: float) -> float:
        elapsed = time - self.start
        return self.integral + elapsed * (self.value + 0.5 * self.slope * elapsed)


def segments_of(step: ProtocolStep) -> list[Segment]:
    """Rows on one straight line make one segment, so steps need not land on them."""
    last = math.inf if step.duration is None else step.duration
    if not step.times:
        return [Segment(0.0, last, step.values[0], 0.0, 0.0, True)]
    segments: list[Segment] = []
    reached, integral = math.nan, 0.0
    rows = zip(step.times, step.times[1:], step.values, step.values[1:], strict=False)
    for start, end, value, following in rows:
        if start >= last:
            break
        if end == start:
            continue
        slope, jumps = (following - value) / (end - start), value != reached
        if not jumps and math.isclose(segments[-1].value_at(end), following, rel_tol=1e-13):
            segments[-1] = segments[-1]._replace(end=min(end, last))
        else:
            segments.append(Segment(start, min(end, last), value, slope, integral, jumps))
        reached, integral = following, segments[-1].integral_to(end)
    return segments


def control_of(held: Held, value: float, current_defect: float = 0.0) -> Control:
    if held == "current" or (held == "power" and value == 0):
        return Control(value, per_ampere=1.0, current_defect=current_defect)
    if held == "power":
        return Control(value, per_watt=1.0)
    if held == "voltage":
        return Control(value, per_volt=1.0)
    if held == "resistance":
        return Control(0.0, per_ampere=-value, per_volt=1.0)
    return Control(value, per_margin=1.0)
