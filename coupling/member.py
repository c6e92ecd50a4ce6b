"""One rank of one participant, with its answers checked and its work timed."""

import math
from collections.abc import Callable, Container, Mapping
from dataclasses import asdict
from time import perf_counter
from typing import Any

import numpy as np

from ionweave.coupling.contract import ContractError, checked, declare, shape_of
from ionweave.coupling.participant import ERROR, Mesh, Participant, StepFailure, Values
from ionweave.coupling.plan import Action, Plan
from ionweave.coupling.step import Step
from ionweave.coupling.usage import USAGE, Usage


def _as_arrays(mesh: Mesh) -> Mesh:
    cells, tags = (None if part is None else np.asarray(part) for part in (mesh.cells, mesh.tags))
    return Mesh(np.asarray(mesh.points, float), np.asarray(mesh.weights, float), cells, tags)


def describe(name: str, error: StepFailure | ContractError) -> dict[str, Any]:
    """A problem as JSON data, to be sent to the driver."""
    fatal = isinstance(error, ContractError)
    return {"fatal": fatal, "text": str(error) if fatal else f"{name}: {error}"}


def failure_from(problems: list[dict[str, Any]]) -> str:
    """Why the step failed. Raises if the fault is one that a shorter step cannot cure."""
    for problem in problems:
        if problem["fatal"]:
            raise ContractError(problem["text"])
    return "; ".join(dict.fromkeys(problem["text"] for problem in problems))


def merge(measures: dict[str, float], more: Mapping[str, float]) -> None:
    error = max(measures.get(ERROR, 0.0), more.get(ERROR, 0.0))
    measures.update(more)
    measures[ERROR] = error


class Member:
    def __init__(
        self, name: str, participant: Participant, comm: Any, actions: Mapping[str, Action] | None
    ) -> None:
        self.name, self.participant, self.comm = name, participant, comm
        self.actions = actions or {}
        self.usage = Usage()
        self.meshes = {key: _as_arrays(mesh) for key, mesh in participant.meshes().items()}
        self.declaration = declare(participant, self.meshes)
        self._solved: dict[str, tuple[int, ...]] = {}
        self._predicted: dict[str, tuple[int, ...]] = {}
        self._late: dict[str, tuple[int, ...]] = {}
        self._answer: Any = None

    def expect(self, plan: Plan, late: Container[str] = ()) -> None:
        """Learn from the resolved plan which fields to ask for. The `late` ones wait for `rest`."""
        for field in plan.fields:
            if field.writer == self.name:
                shape = shape_of(field, self.meshes[field.mesh] if field.mesh else None)
                (self._late if field.name in late else self._solved)[field.name] = shape
                if any(plan.is_fed_back(field, reader) for reader in field.readers):
                    self._predicted[field.name] = shape

    def _timed(self, method: Callable[..., Any], *arguments: Any) -> Any:
        began = perf_counter()
        try:
            return method(*arguments)
        except (StepFailure, ContractError):
            raise
        except Exception as error:
            error.add_note(f"Raised by participant {self.name}.")
            raise
        finally:
            self.usage.solving_seconds += perf_counter() - began

    def predict(self, step: Step) -> Values:
        values = self._timed(self.participant.predict, step)
        guesses = checked(values, self._predicted, self.name, "predict")
        return {name: guess.copy() for name, guess in guesses.items()}

    def solve(self, step: Step, inputs: Values) -> Values:
        self._answer = None
        values = self._timed(self.participant.solve, step, dict(inputs))
        self._answer = values if self._late else None
        return self._timed(checked, values, self._solved, self.name, "solve")

    def rest(self) -> Values:
        """The late fields of the last `solve`."""
        values, self._answer = self._answer, None
        return self._timed(checked, values, self._late, self.name, "solve")

    def measure(self, step: Step) -> dict[str, float]:
        measures = {k: float(v) for k, v in self._timed(self.participant.measure, step).items()}
        for name, value in measures.items():
            if not math.isfinite(value) and not (name == ERROR and value > 0):
                raise StepFailure(f"measure '{name}' is not finite")
        return measures

    def accept(self, step: Step) -> None:
        self._timed(self.participant.accept, step)

    def discard(self) -> None:
        self._answer = None
        self._timed(self.participant.discard)

    def act(self, action: str, argument: Any) -> Any:
        if action == USAGE:
            return asdict(self.usage)
        return self.actions[action](self.name, self.participant, self.comm, argument)
