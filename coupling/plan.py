"""Who exchanges what with whom, in which order, and how a driver commands them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from ionweave.coupling.participant import Participant
from ionweave.coupling.step import Step


@dataclass(frozen=True)
class Field:
    """One quantity, written by one participant and read by others."""

    name: str
    unit: str
    writer: str
    mesh: str | None
    """The writer's mesh; None for a single number."""
    readers: Mapping[str, str | None]
    """Each reader's own mesh."""
    conservative: bool = False
    """True for an amount per point, whose sum mapping keeps; False for a state."""
    components: int = 1
    optional: bool = False
    """The writer may leave it out, and a reader may ignore it."""
    usual: bool = False
    """Though optional, a participant that declares nothing is taken to write it."""
    tolerance: float | None = None
    """Largest weighted RMS change per sweep that counts as converged; None: not judged.

    Only fed-back fields are judged, except by preCICE: there all stages solve side by side, and
    a field that passes forward needs a tolerance too, or a change on its way round goes unseen."""
    relative_tolerance: float = 0.0
    """Adds this share of the field's own RMS to the tolerance."""
    bounds: tuple[float, float] = (-float("inf"), float("inf"))
    """Acceleration keeps values strictly inside these."""


@dataclass(frozen=True)
class Plan:
    """The partitioned iteration of one run.

    A field that is read before its writer's turn is *fed back*: its first value in a step is the
    writer's prediction, and convergence and acceleration act on it.
    """

    stages: tuple[tuple[str, ...], ...]
    """A sweep solves the stages in order; participants of one stage solve side by side."""
    fields: tuple[Field, ...]
    lead: str
    """The participant whose first rank runs the driver."""
    trailing: tuple[tuple[str, ...], ...] = ()
    """Stages solved once per step, after the sweeps have converged."""
    measures: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The measures that each participant may report, for back ends that need them in advance."""
    step_values: tuple[str, ...] = ()
    """The keys of `Step.values`, likewise."""
    acceleration: Literal["aitken", "none", "constant", "iqn-ils"] = "aitken"
    relaxation: float = 0.7
    """The factor of constant acceleration."""
    max_sweeps: int = 50

    @property
    def participants(self) -> tuple[str, ...]:
        return tuple(name for stage in self.stages + self.trailing for name in stage)

    def is_fed_back(self, field: Field, reader: str) -> bool:
        turns = {name: i for i, stage in enumerate(self.stages + self.trailing) for name in stage}
        return turns[reader] <= turns[field.writer]

    @property
    def late_fields(self) -> set[str]:
        """Those of the sweeps that only trailing stages read. Only their last values count."""
        swept = {name for stage in self.stages for name in stage}
        return {f.name for f in self.fields if f.writer in swept and swept.isdisjoint(f.readers)}

    @property
    def iterated_fields(self) -> tuple[Field, ...]:
        """The fed-back fields that change from sweep to sweep."""
        return tuple(
            field
            for field in self.fields
            if any(field.writer in stage for stage in self.stages)
            and any(self.is_fed_back(field, reader) for reader in field.readers)
        )


@dataclass(frozen=True)
class Attempt:
    """The outcome of one trial step."""

    sweeps: int
    measures: Mapping[str, float]
    """Of all participants, merged; `ERROR` is the largest of theirs."""
    failure: str | None = None
    """Who failed and why. None only if the step has converged."""


Action = Callable[[str, Participant, Any, Any], Any]
"""Work for every rank between steps: (name, participant, its communicator, argument) -> reply."""


class Coupler(Protocol):
    """What the driver commands, whatever the back end."""

    def attempt(self, step: Step) -> Attempt:
        """Iterate one trial step. `accept` or `discard` must follow, `discard` if it failed."""

    def accept(self) -> None: ...

    def discard(self) -> None: ...

    def call(self, action: str, argument: Any = None) -> dict[str, list[Any]]:
        """Run a named `Action` everywhere; each participant's replies by rank. JSON data only."""
