"""PETSc's GMRES with block Gauss-Seidel and multigrid, on blocks that are stencils."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ionweave.coupling import Array, StepFailure
from ionweave.participants.numerics.krylov import (
    DIVERGED,
    FIRST_GAIN,
    MAX_ITERATIONS,
    Border,
    KrylovSolver,
)
from ionweave.participants.numerics.parallel import sums, total
from ionweave.participants.numerics.quadrature import Source
from ionweave.participants.numerics.stencil import kernels
from ionweave.participants.numerics.stencil.multigrid import Multigrid
from ionweave.participants.numerics.stencil.operators import NOTHING, sparse_dot

BASES = ((3, 21), (8, 32), (30, MAX_ITERATIONS))
"""The length of GMRES's basis, and the iterations after which it goes on with the next. Each vector
takes 8 bytes per unknown, and most solves need two or three."""
LARGE_RANK, ITS_LONGEST_BASIS = 4_000_000, 12
"""With more unknowns to a rank, a basis of thirty would add over a third to a run's memory."""
STORING_GAIN = 0.4
"""In place of `FIRST_GAIN`, for the blocks after a slight one. Storage keeps them well conditioned:
on a tomogram their preconditioned residual is never under half of their error."""
NEGLIGIBLE = 0.3
"""Of the tolerance. A smaller correction is left out, since it only keeps sweeps from settling."""
MOST_PASSES = 3
"""Over a slight block and the others in turn. If they have not settled then, it is not slight."""
MOST_EFFORT, EFFORT_MEMORY = 0.7, 0.9
"""Nor is it, once the others had to be solved again in this share of the recent solves."""

Group = tuple[int, ...]
Parts = dict[int, Array]
"""Owned rows by block. A block that is missing is zero."""


class _Shell(NamedTuple):
    apply: Callable[[Array, Array], None]

    def mult(self, _: Any, given: Any, result: Any) -> None:
        self.apply(given.array_r, result.array_w)


class StencilSolver(KrylovSolver):
    """A `LinearSolver` for blocks that are a `StencilBlock` or a `PointBlock`.

    GMRES is given the preconditioned operator whole, so that the block under the diagonal is
    applied once in an iteration, and not twice. With `slight_first`, the first block's unknown is
    expected to be small. The others are then solved without it, and it is solved only if its error
    exceeds the tolerance.
    """

    def __init__(
        self,
        names: Sequence[str],
        blocks: Sequence[Sequence[Any]],
        *,
        prefix: str,
        slight_first: bool = False,
    ) -> None:
        self._spaces = [row[k].space for k, row in enumerate(blocks)]
        super().__init__(self._spaces[0].comm, prefix)
        self._names, self._blocks, self._slight_first = names, blocks, slight_first
        self._every = tuple(range(len(blocks)))
        self.size = self._size(self._every)
        self._cycles: list[Multigrid] = []
        self._column: Sequence[Source] = ()
        self._row: Sequence[Source] = ()
        self._shifts: tuple[Array, Array] | None = None
        self.forget()

    def changed(self) -> None:
        # Conduction outweighs all else in a slight block, so its cycle is kept while it serves.
        is_kept = self._is_easy and self._cycles[0].has_its_edges
        self._stale |= set(self._every[is_kept:])

    def forget(self) -> None:
        self._effort = 0.0 if self._slight_first else 1.0
        self._gains: dict[Group, float] = {self._every[1:]: STORING_GAIN}
        self._stale, self._is_easy = set(self._every), False
        for cycle in self._cycles:
            cycle.forget()

    def _size(self, group: Group) -> int:
        return sum(self._spaces[k].global_size for k in group)

    def _split(self, group: Group, vector: Array) -> Parts:
        parts = {}
        for k in group:
            parts[k], vector = vector[: self._spaces[k].owned], vector[self._spaces[k].owned :]
        return parts

    def _bordered(self, parts: Mapping[int, Array | float]) -> float:
        """What these unknowns add to the border's scalar."""
        if not self._row:
            return 0.0
        return total(self.comm, sum(sparse_dot(*self._row[k], v) for k, v in parts.items()))

    def _sweep(
        self, given: Parts, result: Parts, right: Sequence[Array] = (), scalar: float = 0.0
    ) -> None:
        """`result` = M⁻¹ (A `given` - `right` + `scalar` × the border's column)."""
        scalar += self._bordered(given)
        left = np.zeros(len(self._every))
        for row, solution in result.items():
            lattice = self._blocks[row][row].lattice
            if row in self._stale:
                self.counts["preconditioner_setups"] += self._cycles[row].refresh()
                self._stale.remove(row)
            if right:
                left[row] -= kernels.subtract(lattice.places, right[row], lattice.scratch[0])
            if self._column:
                kernels.add_sparse(lattice.places, *self._column[row], scalar, lattice.scratch[0])
            for column, block in enumerate(self._blocks[row]):
                solved = result.get(column, NOTHING) if column < row else NOTHING
                if column in given or solved is not NOTHING:
                    left[row] += block.add_product(given.get(column, NOTHING), solved)
            self._cycles[row].cycle(solution)
        if len(result) == len(self._every) > 1:
            self._balance(result, left, scalar)

    def _among_shifts(self) -> tuple[Array, Array]:
        """The inverse of the matrix from a uniform change in each block to the sums of each block's
        rows, or zero if it has none. And the sums of the border's column."""
        count, comm = len(self._every), self.comm
        matrix = np.array([sums(comm, *(each.summed(1.0) for each in row)) for row in self._blocks])
        column = np.zeros(count)
        if self._column:
            column[:] = sums(comm, *(source.values.sum() for source in self._column))
            matrix += np.outer(column, [self._bordered({k: 1.0}) for k in self._every])
        is_regular = np.isfinite(matrix).all() and np.linalg.det(matrix) > 0
        return np.linalg.inv(matrix) if is_regular else np.zeros((count, count)), column

    def _balance(self, result: Parts, left: Array, scalar: float) -> None:
        """Shift each block's unknown uniformly, until the rows of each block sum to zero.

        A sweep is weakest on these shifts, since it takes the other blocks and the border as held.
        `left` has this rank's sums so far, which lack the border and the blocks not yet solved.
        """
        for row in self._every:
            left[row] -= sum(self._blocks[row][k].summed(result[k]) for k in self._every[row:])
        self._shifts = self._shifts or self._among_shifts()
        inverse, column = self._shifts
        left = np.array(sums(self.comm, *left)) + column * (scalar - self._bordered(result))
        for solution, shift in zip(result.values(), inverse @ left, strict=True):
            solution += shift

    def _gmres(self, group: Group, right: Array, bound: float) -> Array:
        """Its vectors are freed after each solve, so that their memory serves the residual."""
        solution, sizes = np.zeros(len(right)), (len(right), self._size(group))
        shell = _Shell(lambda v, w: self._sweep(self._split(group, v), self._split(group, w)))
        operator = PETSc.Mat().createPython((sizes, sizes), shell, comm=self.comm).setUp()
        vectors = [PETSc.Vec().createWithArray(v, sizes, comm=self.comm) for v in (right, solution)]
        is_large = sizes[1] > LARGE_RANK * self.comm.size
        try:
            for attempt, (basis, most) in enumerate(BASES):
                ksp = self._create_ksp()
                ksp.setOperators(operator)
                ksp.setType("gmres")
                ksp.getPC().setType("none")
                ksp.setGMRESRestart(min(basis, ITS_LONGEST_BASIS) if is_large else basis)
                ksp.setComputeSingularValues(True)
                ksp.setInitialGuessNonzero(attempt > 0)
                ksp.setTolerances(0.0, bound * np.sqrt(sizes[1]), DIVERGED, most)
                ksp.solve(*vectors)
                self.counts["krylov_iterations"] += ksp.getIterationNumber()
                if ksp.getConvergedReason() > 0:
                    self._note_gain()
                    return solution
                ksp.destroy()
        finally:
            for each in (self._ksp, operator, *vectors):
                each.destroy()
        self.forget()
        raise StepFailure("GMRES did not converge")

    def _norm(self, group: Group, vector: Array) -> float:
        return float(np.sqrt(total(self.comm, vector @ vector) / self._size(group)))

    def _improve(
        self, group: Group, known: Parts, problem: Any, absolute: float, relative: float
    ) -> float:
        """Solve for these blocks, from their values in `known` and with the others held.

        `problem` is the last two arguments of `_sweep`. Returns about the root mean square of the
        change.
        """
        self._least_gain = self._gains.get(group, FIRST_GAIN)
        error = np.empty(sum(self._spaces[k].owned for k in group))
        self._sweep(known, self._split(group, error), *problem)
        if group == self._every:
            problem[0].clear()
        if not np.isfinite(norm := self._norm(group, error)):
            self.forget()
            raise StepFailure("its residual or its Jacobian is not finite")
        if norm > (bound := max(absolute * self._least_gain, relative * norm)):
            error = self._gmres(group, error, bound)
            norm = self._norm(group, error) if group != self._every else norm
        elif norm < NEGLIGIBLE * bound:
            error[:] = norm = 0.0
        for k, part in self._split(group, error).items():
            known[k] = np.subtract(known.get(k, 0.0), part, out=part)
        self._gains[group] = self._least_gain
        return norm

    def _take(self, border: Border | None) -> float:
        """Returns the border's scalar where the unknowns are zero."""
        self._column = self._row = ()
        self._shifts = None
        if border is None:
            return 0.0
        if not border.corner:
            raise StepFailure("no part of its surface can react")
        self._column, self._row = border.column, [r.times(-1 / border.corner) for r in border.row]
        return border.right / border.corner

    def solve(
        self,
        right: list[Array],
        border: Border | None = None,
        *,
        absolute: float,
        relative: float = 1e-12,
        guess: Sequence[Array] | None = None,
    ) -> tuple[list[Array], float]:
        known, scalar = dict(enumerate(guess or ())), self._take(border)
        task = known, (right, scalar), absolute, relative
        with self._counted():
            self._cycles = self._cycles or [
                Multigrid(self._blocks[k][k], f"{self._prefix}{name}_", self._keep)
                for k, name in enumerate(self._names)
            ]
            for count in range(MOST_PASSES if self._effort < MOST_EFFORT else 0):
                self._improve(self._every[1:], *task)
                # The others move by less than the slight block does.
                if self._improve(self._every[:1], *task) <= absolute:
                    self._is_easy = not count
                    self._effort += (1 - EFFORT_MEMORY) * (bool(count) - self._effort)
                    break
            else:
                self._effort, self._is_easy = 1.0, False
                self._improve(self._every, *task)
        scalar += self._bordered(known)
        self._take(None)
        return [known[k] for k in self._every], scalar
