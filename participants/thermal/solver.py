"""The thermal participant: conduction over the whole cell."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ionweave.coupling import Array, Mesh, Snapshot, Step, StepFailure, Stored, Values
from ionweave.participants.model.deformation.motion import motion_for
from ionweave.participants.model.options import CouplingOptions
from ionweave.participants.model.setup import Setup
from ionweave.participants.model.solving import solver_for
from ionweave.participants.numerics.choice import block_on
from ionweave.participants.numerics.parallel import largest, root_mean_square, sums
from ionweave.participants.thermal.base import HeatSolver, Solution, Survey, Trial
from ionweave.participants.thermal.equations import Balance, HeatEquation

KELVIN_PER_VOLT = 0.1
"""Turns the coupling's tolerance into the solver's. A small cell varies by only millikelvins."""
DISTINCT = 1e-8
"""Shapes that differ by less of their energy differ mostly by the solver's error."""
LEAST_STORAGE, MOST_TURNS = 1e-3, 8
"""Beside conduction across the whole cell. With less, a uniform change would drown in the rounding
of single precision. Each turn leaves at most this share of the error."""


class Basis(NamedTuple):
    """A step's shapes, a uniform change first, and the equation among them."""

    step: Step
    shapes: Array
    inverse: Array
    uniform_stiffness: float  # W/K


class Thermal(HeatSolver):
    """A step is first solved among the shapes of the last few temperatures and a uniform change.

    That conserves heat, and is all that a prediction or a skipped step does. GMRES does the rest.
    """

    def __init__(self, name: str, setup: Setup, comm: Any) -> None:
        self.equation = HeatEquation(setup, comm)
        self.space = self.equation.space
        super().__init__(name, setup, comm, self.space.size)
        self._block = block_on(self.space)
        self.solver = solver_for(setup, name, ["temperature"], [[self._block]])
        self.unknowns = self.solver.size
        self._tolerance = KELVIN_PER_VOLT * CouplingOptions.of(setup).tolerance
        motion = motion_for(setup, self.space.part)
        meshes: dict[str, Callable[[], Mesh]] = {"volume": self.space.coupling_mesh}
        if motion:
            # The maps are those of the mesh as it lies at the start.
            first = self.space.coupling_mesh()
            meshes = {"volume": lambda: first, "vertices": lambda: motion.mesh}
        self.offer({}, meshes)
        self.motion = motion
        self._basis: Basis | None = None
        self._matrix_rate: float | None = None

    def _move(self, displacement: Array) -> None:
        if self.motion and self.motion.move_to(displacement):
            self.equation.integrate()
            self._basis = self._matrix_rate = None

    def predict(self, step: Step) -> Values:
        if self.motion:
            self._move(self.motion.history.newest)
        return super().predict(step)

    def attempt(self, step: Step, inputs: Values, earlier: Trial | None) -> Trial:
        self.space.shed()
        if self.motion:
            self._move(inputs["displacement"])
        return super().attempt(step, inputs, earlier)

    def gathered(self, heat: Array) -> Array:
        return self.space.halo.shared(heat)

    def _basis_for(self, step: Step) -> Basis:
        equation, states, rate = self.equation, self.rises.states, step.rate[0]
        recent = (states[0], states[0] - states[1], states[1] - states[2])
        shapes = np.array([equation.free, *(equation.free * equation.variation(u) for u in recent)])
        rows = np.array(
            [equation.uniform_rows(rate), *(equation.apply(rate, u) for u in shapes[1:])]
        )
        gram = np.reshape(sums(self.comm, *(rows @ shapes[:, : self.space.owned].T).flat), (4, 4))
        gram = np.triu(gram) + np.triu(gram, 1).T
        scales = np.sqrt(np.diag(gram).clip(min=0.0))
        scales[scales == 0] = 1.0
        scales = np.outer(scales, scales)
        inverse = np.linalg.pinv(gram / scales, DISTINCT, hermitian=True) / scales
        return Basis(step, shapes, inverse, gram[0, 0])

    def _correction(self, rate: float, rows: Array) -> Array:
        if self._matrix_rate != rate:
            self._matrix_rate = rate
            self.equation.assemble(self._block, rate)
            self.solver.changed()
        (change,), _ = self.solver.solve([rows], absolute=self._tolerance)
        return self.equation.free * self.space.local(change)

    def _correct(self, rise: Array, rate: float, balance_at: Callable[[Array], Balance]) -> None:
        """In place. A step too long for the stencils is solved in turns, as a shorter one."""
        least = LEAST_STORAGE * self.equation.settling_rate * self.space.part.has_stencils
        for _ in range(MOST_TURNS):
            rise += (change := self._correction(max(rate, least), balance_at(rise).rows))
            if rate >= least:
                return
            if LEAST_STORAGE * self.norm(self.equation.variation(change)) <= self._tolerance:
                return
        raise StepFailure("its temperature does not settle")

    def advance(self, step: Step, heat: Array, *, roughly: bool) -> Solution:
        if not self._basis or self._basis.step != step:
            self._basis = self._basis_for(step)
        equation, rate, (_, shapes, inverse, stiffness) = self.equation, step.rate[0], self._basis
        balance_at = partial(equation.balance, rate, self.rises.origin(step), heat)
        rise = self.rises.newest.copy()
        rise[equation.walls.is_held] = equation.walls.held_rises
        balance = balance_at(rise)
        loads = sums(self.comm, *shapes[1:, : self.space.owned] @ balance.rows)
        rise += inverse @ [balance.excess, *loads] @ shapes
        self.space.halo.update(rise)  # As in `Space.guess`.
        if not roughly:
            self._correct(rise, rate, balance_at)
        # The mean is what an inexact solve gets least right.
        balance = balance_at(rise)
        shift = balance.excess / stiffness if stiffness else 0.0
        lost = balance.lost + shift * equation.uniform_loss(rate)
        return Solution(rise + shift * equation.free, balance.generated, lost)

    def survey(self, rise: Array) -> Survey:
        volumes, own = self.equation.volumes, rise[: self.space.owned]
        integral, volume, stored = sums(
            self.comm, volumes @ own, volumes.sum(), self.equation.mass.weights @ own
        )
        return Survey(integral / volume, largest(self.comm, own), stored)

    def norm(self, values: Array) -> float:
        return root_mean_square(self.comm, self.space.volumes, values[: self.space.owned])

    def cooling_rate(self) -> float:
        return self.equation.conductance / self.equation.capacity

    def keep(self, step: Step, trial: Trial) -> None:
        super().keep(step, trial)
        self._basis = None
        if self.motion:
            self.motion.accept(step)

    def state(self) -> dict[str, Stored]:
        own = {"rise": self.space.stored(self.rises), "heat": self.space.stored(self.heats)}
        return super().state() | own | (self.motion.state() if self.motion else {})

    def restored(self) -> None:
        self.solver.forget()

    def snapshots(self) -> Sequence[Snapshot]:
        if self.motion:
            self.motion.go_back()
        fields = {"Temperature [K]": self.initial + self.rises.newest}
        if self.space.element.degree == 1:
            density = self.heats.newest[: self.space.owned] / self.space.volumes
            fields["Heat source [W.m-3]"] = self.space.local(density)
        return [self.space.snapshot(self.name, fields)]

    def statistics(self) -> dict[str, float]:
        return dict(self.solver.counts)
