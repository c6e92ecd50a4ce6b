"""What every linear solver needs around PETSc's KSP: counts, clean-up and renewal after failure."""

import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from time import process_time
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from ionweave.coupling import Array
from ionweave.participants.numerics.pattern import Matrix
from ionweave.participants.numerics.quadrature import Source

DIVERGED = 1e12
"""A residual's growth that ends a solve. A poor guess alone can exceed PETSc's default."""
MAX_ITERATIONS = 300
"""A sound system takes a few dozen. After these, a shorter time step does better."""
LEAST_GAIN, FIRST_GAIN, MOST_GAIN, GAIN_RECOVERY = 0.01, 0.1, 0.5, 1.05
"""For `_least_gain`. It rises slowly, because a short solve may not meet the weakest mode."""


@dataclass(frozen=True)
class Border:
    """The last column and row of [[A, column], [row, corner]], and the last right-hand side."""

    column: Sequence[Source]
    row: Sequence[Source]
    corner: float
    right: float


class LinearSolver(Protocol):
    """Of a square of blocks, as they stood at the last `changed`. Every method is collective."""

    size: int
    counts: dict[str, float]

    def changed(self) -> None:
        """Say that the blocks hold a new matrix."""

    def forget(self) -> None:
        """Go on as a new solver would."""

    def solve(
        self,
        right: list[Array],
        border: Border | None = None,
        *,
        absolute: float,
        relative: float = ...,
        guess: Sequence[Array] | None = None,
    ) -> tuple[list[Array], float]:
        """Owned rows of each block's solution, and the border's scalar.

        It stops at a root-mean-square error of `absolute`, or `relative` times the solution. It may
        empty the list `right`, to free that memory.
        """


def rebuild(pc: Any) -> None:
    """Set a preconditioner up for the present matrix, and keep it so until the next call."""
    pc.setReusePreconditioner(False)
    pc.setUp()
    pc.setReusePreconditioner(True)


def _destroy(petsc_objects: list[Any]) -> None:
    for petsc_object in reversed(petsc_objects):
        petsc_object.destroy()


class KrylovSolver:
    """Owns a KSP and its vectors. Every method is collective."""

    _right: Any
    _solution: Any

    def __init__(self, comm: Any, prefix: str) -> None:
        self.comm, self._prefix = comm, prefix
        self.counts = dict.fromkeys(
            ("linear_solves", "krylov_iterations", "preconditioner_setups", "petsc_seconds"), 0.0
        )
        self._owned: list[Any] = []
        # Only a solver that is never shared may be destroyed when one rank's Python drops it.
        if comm.size == 1:
            weakref.finalize(self, _destroy, self._owned).atexit = False
        self._ksp = self._keep(PETSc.KSP())
        self._pcs: list[Any] = []
        """The preconditioners to rebuild. Empty until the KSP is made, and after a failure."""
        self._least_gain = FIRST_GAIN
        """How much the preconditioned residual may understate the error: the least singular value
        that GMRES has lately seen. Multigrid is weakest on smooth modes, which set the voltage."""

    def _note_gain(self) -> None:
        seen = self._ksp.computeExtremeSingularValues()[1]
        self._least_gain = max(min(seen, GAIN_RECOVERY * self._least_gain, MOST_GAIN), LEAST_GAIN)

    def _keep(self, petsc_object: Any) -> Any:
        self._owned.append(petsc_object)
        return petsc_object

    def _create_ksp(self) -> Any:
        self._ksp.create(self.comm).setOptionsPrefix(self._prefix)
        return self._ksp

    @contextmanager
    def _counted(self) -> Iterator[None]:
        started = process_time()
        yield
        self.counts["petsc_seconds"] += process_time() - started
        self.counts["linear_solves"] += 1

    def _iterate(self, divtol: float = DIVERGED, **tolerances: float) -> tuple[int, int]:
        """PETSc's reason for stopping, which is positive if it has converged, and its count."""
        self._ksp.setTolerances(divtol=divtol, **tolerances)
        self._ksp.solve(self._right, self._solution)
        reason, iterations = self._ksp.getConvergedReason(), self._ksp.getIterationNumber()
        self.counts["krylov_iterations"] += iterations
        if reason <= 0:
            # A preconditioner that has once met a zero pivot stays failed, whatever its matrix.
            _destroy([self._ksp, *self._pcs])
            self._pcs = []
        return reason, iterations


class NestedSolver(KrylovSolver):
    """One whose matrix is a square of scalar blocks, which it reads in place."""

    def __init__(self, blocks: Sequence[Sequence[Matrix]], prefix: str) -> None:
        spaces = [row[0].pattern.row_space for row in blocks]
        super().__init__(spaces[0].comm, prefix)
        self.size = sum(space.global_size for space in spaces)
        self._bounds = np.cumsum([space.owned for space in spaces])[:-1]
        self._blocks = [
            [self._keep(block.pattern.petsc_matrix(block.values)) for block in row]
            for row in blocks
        ]
        self._matrix = (
            self._blocks[0][0]
            if len(spaces) == 1
            else self._keep(PETSc.Mat().createNest(self._blocks, comm=self.comm))
        )
        self._merged = self._keep(PETSc.Mat())
        """The blocks as one matrix, once a factorisation has asked for it."""
        sizes = (sum(space.owned for space in spaces), self.size)
        self._right, self._solution = (
            self._keep(PETSc.Vec().createMPI(sizes, comm=self.comm)) for _ in range(2)
        )

    def _assemble(self) -> None:
        for row in self._blocks:
            for block in row:
                block.assemble()
