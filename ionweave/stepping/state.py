"""How far a protocol step has come: all that its next time step depends on."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ionweave.stepping.limits import Event
from ionweave.stepping.measures import Point


class StepState(NamedTuple):
    """Times are in s from the protocol step's start. A checkpoint stores the fields by name."""

    past: tuple[Point, ...] = ()
    """Accepted since the last restart, the newest first. Empty until the step has opened."""
    smooth: int = 0
    """How many of them lie on the present segment."""
    segment: int = 0
    size: float = 0.0  # s, of the next time step
    events: tuple[Event, ...] = ()
    crawling: bool = False
    ringing: bool = False
    """The last midpoint step's middle was out of line with its ends."""
    shortened: bool = False
    """A failure has cut a fixed step, and the grid has not been reached since."""
    setbacks: float = 0.0
    setbacks_since: float = 0.0
    finished: bool = False
    stop_reason: str = ""
    """Why the whole run ends with this step, if it does."""
    noise_band: float = 0.0
    """How far a profile's rows may lie from the line that replaces them, in the profile's unit."""
    charging: bool = False
    """The next time step passes over the charging of a double layer, and is not judged."""
    suited: float = 0.0
    """That of the last step's `Verdict`."""

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "StepState":
        """From `_asdict()` through JSON. Release 1 stored the events as "gauges"."""
        own = {name: value for name, value in data.items() if name != "gauges"}
        own["events"] = tuple(Event(*item) for item in data.get("events", data.get("gauges")))
        own["past"] = tuple(Point(*item) for item in data["past"])
        return cls(**own)

    @property
    def on_segment(self) -> tuple[Point, ...]:
        return self.past[: self.smooth]
