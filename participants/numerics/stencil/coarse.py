"""A block's matrix on each level of aggregates, and hypre or GAMG on the last. All collective."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ionweave.coupling import Array, StepFailure
from ionweave.participants.numerics.krylov import rebuild
from ionweave.participants.numerics.pattern import Matrix, Pattern
from ionweave.participants.numerics.preconditioners import (
    Freshness,
    multigrid_options,
    petsc_options,
)
from ionweave.participants.numerics.stencil import relaxation
from ionweave.participants.numerics.stencil.aggregates import FACTOR_STEPS, Level

OVER_RELAXATION = 0.25
"""Where conduction outweighs storage. It narrows the spectrum of the whole cycle by a fifth."""
MOST_CHANGES = 1.3, 1.4
"""Of the bottom, for `Freshness`. A cycle visits it twice, and two corrections by a hierarchy that
is over twice too soft reverse the error, on which GMRES stalls."""


class Coarse:
    def __init__(self, level: Level) -> None:
        self.level, self._halo = level, level.nodes.halo
        self.weights = np.zeros(len(level.factors), np.float32)
        self.right, self.solution = level.right, level.solution
        self._degrees, self._excess, self._gains = np.zeros((3, len(self.right)), np.float32)
        self._matrix = self.weights, self._excess

    def take_edges(self, gather: Callable[..., None], *above: Any) -> None:
        """By a loop that sums the edges of the level `above`."""
        self.weights[:] = 0.0
        gather(*above, self.level.graph, self.weights)
        self.weights *= self.level.factors * np.float32(1 / FACTOR_STEPS)
        self._degrees[:] = np.add.reduceat(self.weights, self.level.graph[0][:-1])

    def set_diagonal(self, excess: Array) -> Array:
        """Returns the share of `excess` in each diagonal entry."""
        inverse = 1 / (self._degrees + excess)
        self._excess[:] = excess
        self._gains[:] = inverse * (1 + OVER_RELAXATION * (self._degrees * inverse) ** 2)
        return excess * inverse

    def relax(self) -> None:
        relaxation.relax_rows(
            self.level.graph, self._matrix, self._gains, self.right, self.solution
        )

    def correct(self, below: "Coarse", solve: Callable[[], None]) -> None:
        """Add what `solve` makes of the residual on the level below."""
        members, owned = below.level.aggregates, len(below.right)
        self._halo.update(self.solution)
        below.right[:] = 0.0
        relaxation.gather_rows(
            self.level.graph, self._matrix, self.right, self.solution, members, below.right
        )
        solve()
        relaxation.prolong(members, below.solution[:owned], self.solution)
        self._halo.update(self.solution)


class Bottom(Coarse):
    """`keep` registers PETSc's objects with their owner."""

    def __init__(self, level: Level, prefix: str, keep: Callable[[Any], Any]) -> None:
        super().__init__(level)
        nodes: Any = level.nodes
        numbers, (starts, columns) = np.arange(nodes.owned), level.graph
        self._rows, columns = np.repeat(numbers, np.diff(starts)), columns.view(np.int32)
        pattern = Pattern(nodes, nodes, [(self._rows, columns), (numbers, numbers)])
        self._entries, self._prefix = pattern.locator()(self._rows, columns), prefix
        self._sparse = Matrix(pattern, np.zeros(pattern.size))
        self._operator = keep(pattern.petsc_matrix(self._sparse.values))
        self._vectors = [
            keep(PETSc.Vec().createWithArray(own, (len(own), nodes.global_size), comm=nodes.comm))
            for own in (self.right, self.solution[: nodes.owned])
        ]
        self._pc, self._freshness = keep(PETSc.PC()), Freshness(self._sparse, *MOST_CHANGES)

    def set_diagonal(self, excess: Array) -> Array:
        values = self._sparse.values
        values[self._entries] = -self.weights
        diagonal = np.bincount(self._rows, self.weights, len(excess)) + excess
        values[self._sparse.pattern.diagonal] = diagonal
        self._operator.assemble()
        return excess / diagonal

    def refresh(self) -> bool:
        """True if the hierarchy was too old, and has been set up anew."""
        if not self._freshness.is_stale():
            return False
        if not self._freshness.is_regular():
            raise StepFailure("its Jacobian is singular or not finite")
        with petsc_options(self._prefix, multigrid_options(thorough=True), ""):
            if not self._pc:
                self._pc.create(self.level.nodes.comm).setOptionsPrefix(self._prefix)
                self._pc.setOperators(self._operator)
                self._pc.setFromOptions()
            rebuild(self._pc)
        self._freshness.mark()
        return True

    def forget(self) -> None:
        """Start anew. A preconditioner that has met a zero pivot stays failed."""
        self._freshness.forget()
        self._pc.destroy()

    def solve(self) -> None:
        self._pc.apply(*self._vectors)
