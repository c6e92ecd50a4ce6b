"""The base of every solver that takes a role in a cell, and that of the built-in ones."""

from abc import abstractmethod
from collections import UserDict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Generic, TypeVar, cast

from ionweave.coupling import Array, Mesh, Step, Values, participant
from ionweave.participants.model.plan import plan_for
from ionweave.participants.model.setup import Setup

Trial = TypeVar("Trial")


class Participant(participant.Participant):
    """One role's solver. Each of the role's ranks builds one.

    Args:
        name: The role, such as "cathode".
        setup: The case's checked inputs, in SI units.
        comm: An mpi4py communicator of this participant's own ranks. It is None for a class with
            `needs_mpi = False` that runs in the caller's process.
    """

    needs_mpi = True

    def __init__(self, name: str, setup: Setup, comm: Any) -> None:
        self.name = name
        self.setup = setup
        self.comm = comm


class _OnDemand(UserDict[str, Any]):
    """Fields, of which those that are given as functions are made when they are first read."""

    def __getitem__(self, name: str) -> Array:
        if callable(field := self.data[name]):
            field = self.data[name] = field()
        return field


class Solver(Participant, Generic[Trial]):
    """A participant whose solution of a step is one value, the *trial*.

    Fields, measures and the next accepted state are functions of that value alone. Of the fields
    and meshes that it offers, it makes those that the run's plan asks for.
    """

    def __init__(self, name: str, setup: Setup, comm: Any) -> None:
        super().__init__(name, setup, comm)
        plan = plan_for(setup)
        self._fields, self._late = plan.fields, plan.late_fields
        self.reads = [field.name for field in self._fields if name in field.readers]
        self._outputs: dict[str, Callable[[Trial], Array]] = {}
        self._meshes: dict[str, Callable[[], Mesh]] = {}
        self._step: Step | None = None
        self._trial: Trial | None = None

    def offer(
        self,
        fields: Mapping[str, Callable[[Trial], Array]],
        meshes: Mapping[str, Callable[[], Mesh]],
    ) -> None:
        """Say how to make fields and meshes, by name."""
        written = {field.name for field in self._fields if field.writer == self.name}
        used = {field.mesh for field in self._fields if field.name in written}
        used |= {field.readers.get(self.name) for field in self._fields}
        self._outputs |= {name: make for name, make in fields.items() if name in written}
        self._meshes |= {name: make for name, make in meshes.items() if name in used}
        self.writes = list(self._outputs)

    @abstractmethod
    def attempt(self, step: Step, inputs: Values, earlier: Trial | None) -> Trial:
        """Solve the step. `earlier` is the last sweep's solution of the same step."""

    @abstractmethod
    def measures(self, step: Step, trial: Trial) -> dict[str, float]: ...

    @abstractmethod
    def keep(self, step: Step, trial: Trial) -> None:
        """Make the trial the accepted state."""

    def meshes(self) -> Mapping[str, Mesh]:
        return {name: make() for name, make in self._meshes.items()}

    def _handed_over(self, step: Step) -> Trial | None:
        """The last sweep's trial, which `attempt` can then free."""
        earlier = self._trial if step == self._step else None
        self._step = self._trial = None
        return earlier

    def solve(self, step: Step, inputs: Values) -> Values:
        self._trial = trial = self.attempt(step, inputs, self._handed_over(step))
        self._step = step
        fields = {
            name: partial(make, trial) if name in self._late else make(trial)
            for name, make in self._outputs.items()
        }
        return cast(Values, _OnDemand(fields))

    @property
    def trial(self) -> Trial:
        if self._trial is None:
            raise RuntimeError("no step has been solved since the last accept or discard")
        return self._trial

    def measure(self, step: Step) -> dict[str, float]:
        return self.measures(step, self.trial)

    def accept(self, step: Step) -> None:
        self.keep(step, self.trial)
        self.discard()

    def discard(self) -> None:
        self._step = self._trial = None
