"""The sweeps of a trial step. Every rank of the run goes through them together."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ionweave.coupling.acceleration import acceleration_for
from ionweave.coupling.contract import ContractError, resolve
from ionweave.coupling.exchange import Delivery, build_links
from ionweave.coupling.feedback import Feedback, diverges
from ionweave.coupling.member import Member, describe, failure_from, merge
from ionweave.coupling.network import Network
from ionweave.coupling.participant import StepFailure, Values
from ionweave.coupling.plan import Attempt, Field, Plan
from ionweave.coupling.step import Array, Step


class _Abandoned(Exception):
    """Raised on all ranks at once, with the problems that end the trial."""


def not_converged(sweeps: int, excess: float, field: str, diverging: bool) -> str:
    verdict = "diverged" if diverging else "did not converge"
    return (
        f"the coupling {verdict} in {sweeps} sweeps: "
        f"'{field}' still changes by {excess:.3g} times its tolerance"
    )


def _join(first: list[Any], second: list[Any]) -> list[Any]:
    """Two ranks' measures and problems as one. Ranks repeat each other, so it does not grow."""
    (measures, problems), (more, met) = first, second
    merge(measures, more)
    return [measures, problems + [problem for problem in met if problem not in problems]]


class Iteration:
    """Keeps nothing from one step to the next, so a checkpoint needs nothing from it."""

    def __init__(self, plan: Plan, members: Sequence[Member], network: Network) -> None:
        self.members, self.network = members, network
        declared = network.share({member.name: member.declaration for member in members})
        self.hosts = [list(rank) for rank in declared]
        self.plan = plan = resolve(plan, (item for rank in declared for item in rank.items()))
        for member in members:
            member.expect(plan, plan.late_fields)
        meshes = {member.name: member.meshes for member in members}
        links = build_links(plan, meshes, self.hosts, network)
        swept = {name for stage in plan.stages for name in stage}
        held = [link for link in links if link.fed_back and link.field.writer not in swept]
        fresh = [link for link in links if not link.fed_back or link.field.writer in swept]
        self._held = Delivery(held, list(meshes), network)
        self._stages, self._trailing = (
            [
                (
                    Delivery([ln for ln in fresh if ln.reader in stage], list(meshes), network),
                    [member for member in members if member.name in stage],
                )
                for stage in stages
                if stage
            ]
            for stages in (plan.stages, plan.trailing)
        )
        self._iterated, self._has_late_fields = plan.iterated_fields, bool(plan.late_fields)
        self._weights = {
            field.name: self._weights_of(field, member)
            for field in self._iterated
            for member in members
            if member.name == field.writer
        }
        for member in members:
            # Their points and cells take more memory than the maps that were made from them.
            member.meshes.clear()
        self._problems: list[dict[str, Any]] = []
        self._sweeps = 0

    def _weights_of(self, field: Field, member: Member) -> Array:
        if field.mesh is None:
            return np.array(1.0)
        weights = np.abs(member.meshes[field.mesh].weights)
        return weights if field.components == 1 else weights[:, None]

    def _try(self, member: Member, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except (StepFailure, ContractError) as error:
            self._problems.append(describe(member.name, error))
            return {}

    def _agree(self, numbers: Array | None = None) -> Any:
        """Sum the numbers over all ranks, and abandon the trial everywhere if anyone failed."""
        failures = float(len(self._problems))
        if numbers is not None:
            totals = self.network.total(np.append(numbers, failures))
            numbers, failures = totals[:-1].reshape(numbers.shape), totals[-1]
        elif len(self.hosts) > 1:
            failures = self.network.total(np.array([failures]))[0]
        if failures:
            raise _Abandoned
        return numbers

    def _solve(self, step: Step) -> None:
        guesses: Values = {}
        outputs: Values = {}
        inputs: dict[str, Values] = {member.name: {} for member in self.members}

        def run(delivery: Delivery, members: list[Member]) -> None:
            delivery.run(outputs, guesses, inputs)
            for member in members:
                outputs.update(self._try(member, member.solve, step, inputs[member.name]))

        for member in self.members:
            guesses.update(self._try(member, member.predict, step))
        self._agree()
        self._held.run(outputs, guesses, inputs)
        feedback = None
        if self._iterated:
            feedback = Feedback(self._iterated, self._weights, acceleration_for(self.plan))
        excesses = []
        while True:
            self._sweeps += 1
            for stage in self._stages[:-1]:
                run(*stage)
                self._agree()
            run(*self._stages[-1])
            if feedback is None:
                self._agree()
                break
            moments = feedback.blank() if self._problems else feedback.moments(guesses, outputs)
            excess, field = feedback.judge(self._agree(moments))
            if excess <= 1:
                break
            excesses.append(excess)
            if (diverging := diverges(excesses)) or self._sweeps >= self.plan.max_sweeps:
                text = not_converged(self._sweeps, excess, field, diverging)
                self._problems.append({"fatal": False, "text": text})
                raise _Abandoned
            feedback.improve(guesses)
        if self._has_late_fields:
            for member in self.members:
                outputs.update(self._try(member, member.rest))
            self._agree()
        for stage in self._trailing:
            run(*stage)
            self._agree()

    def attempt(self, step: Step) -> Attempt:
        """The outcome is complete on the driver's rank only."""
        self._problems, self._sweeps = [], 0
        own: dict[str, float] = {}
        try:
            self._solve(step)
            for member in self.members:
                merge(own, self._try(member, member.measure, step))
        except _Abandoned:
            pass
        measures, problems = self.network.fold([own, self._problems], _join) or ({}, [])
        if problems:
            return Attempt(self._sweeps, {}, failure_from(problems))
        return Attempt(self._sweeps, measures)
