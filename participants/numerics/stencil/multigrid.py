"""A multigrid cycle for a stencil block: the lattice in single precision, then its aggregates, then
hypre or GAMG. It leaves out the block's skews."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.numerics.parallel import smallest
from ionweave.participants.numerics.stencil import kernels, relaxation
from ionweave.participants.numerics.stencil.aggregates import Level, levels
from ionweave.participants.numerics.stencil.coarse import Bottom, Coarse
from ionweave.participants.numerics.stencil.lattice import Lattice
from ionweave.participants.numerics.stencil.operators import StencilBlock

DOMINANT = 0.25
"""Where storage is this share of every diagonal entry, smoothing alone solves a level."""
VISITS = (1, 2)
"""Of the level below, from the first and the second level of aggregates. The second has 3% of the
nodes, so a further visit costs little, and it makes up for what two levels of aggregates miss."""
RED, BLACK = range(2)
_HIERARCHIES: WeakKeyDictionary[Lattice, list[Level]] = WeakKeyDictionary()


def _hierarchy(block: StencilBlock) -> list[Level]:
    """That of the block's lattice. The first level's `aggregates` are by place."""
    if (lattice := block.lattice) not in _HIERARCHIES:
        first, *others = levels(lattice, block.geometry)
        members = np.full(lattice.size, -1, np.int32).view(np.uint32)
        members[lattice.places] = first.aggregates
        _HIERARCHIES[lattice] = [first._replace(aggregates=members), *others]
    return _HIERARCHIES[lattice]


class Multigrid:
    """Every method is collective. `keep` registers PETSc's objects with their owner."""

    def __init__(self, block: StencilBlock, prefix: str, keep: Callable[[Any], Any]) -> None:
        self._block, self._lattice = block, block.lattice
        *upper, last = _hierarchy(block)
        self._bottom = Bottom(last, prefix, keep)
        self._coarse = [*map(Coarse, upper), self._bottom]
        self._members = self._coarse[0].level.aggregates
        self._inverse, self._depth = block.lattice.zeros(), 0
        """The second is the number of coarse levels that the present entries need."""
        self._edition: object = None
        """Of the block's edges, as the coarse levels have them."""

    @property
    def has_its_edges(self) -> bool:
        return self._block.edition is self._edition

    def forget(self) -> None:
        self._bottom.forget()

    def _take_edges(self) -> None:
        self._edition, lattice = self._block.edition, self._lattice
        fine = lattice.layout, lattice.space.owned, self._block.weights, self._members
        self._coarse[0].take_edges(relaxation.gather_edges, *fine)
        for above, below in pairwise(self._coarse):
            edges = above.level.graph, above.weights, below.level.aggregates
            below.take_edges(relaxation.gather_entries, *edges)

    def refresh(self) -> bool:
        """Take up the block's present entries. True if the bottom was set up anew."""
        block, lattice, comm = self._block, self._lattice, self._lattice.space.comm
        sums, parts = lattice.scratch[1], np.zeros((2, len(self._coarse[0].right)))
        kernels.degrees(lattice.spans, lattice.offsets, block.weights, sums)
        own = block.diagonal, block.columns
        shares: Array | float = relaxation.invert(
            lattice.places, sums, own, self._members, self._inverse, parts
        )
        (excess, walls), self._depth = parts, 0
        for coarse in self._coarse:
            if smallest(comm, np.asarray(shares)) >= DOMINANT:
                return False
            if not self.has_its_edges:
                self._take_edges()
            if self._depth:
                # A wall is twice as far from the middle of a larger aggregate.
                members, count = coarse.level.aggregates[: len(excess)], len(coarse.right)
                excess, walls = (np.bincount(members, v, count) for v in (excess, walls / 2))
            shares, self._depth = coarse.set_diagonal(excess + walls), self._depth + 1
        return self._bottom.refresh()

    def _descend(self, index: int) -> None:
        """From a level's `right` to its `solution`."""
        if (here := self._coarse[index]) is self._bottom:
            self._bottom.solve()
            return
        here.solution[:] = 0.0
        here.relax()
        for _ in range(VISITS[index] if index + 1 < self._depth else 1):
            if index + 1 < self._depth:
                here.correct(self._coarse[index + 1], partial(self._descend, index + 1))
            else:
                here.level.nodes.halo.update(here.solution)
            here.relax()

    def _relax(self, colour: int) -> None:
        lattice, (right, field) = self._lattice, self._lattice.scratch
        lattice.halo.update(field)
        where = lattice.spans, lattice.offsets, colour
        relaxation.relax(*where, self._block.weights, self._inverse, right, field)

    def cycle(self, solution: Array) -> None:
        """Solve roughly for the lattice's right-hand side, into owned `solution`, and clear it."""
        lattice, (right, field), half = self._lattice, self._lattice.scratch, self._lattice.half
        np.multiply(self._inverse[:half], right[:half], out=field[:half])
        self._relax(BLACK)
        if self._depth:
            first, weights = self._coarse[0], self._block.weights
            first.right[:] = 0.0
            lattice.halo.update(field)
            relaxation.red_residual(lattice.spans, lattice.offsets, weights, field)
            relaxation.gather(self._members[:half], field[:half], first.right)
            self._descend(0)
            # The red places need no correction, since they are relaxed next.
            owned = first.solution[: len(first.right)]
            relaxation.prolong(self._members[half:], owned, field[half:])
        for colour in (RED, BLACK):
            self._relax(colour)
        kernels.unpack(lattice.places, field, self._block.columns, solution)
        right[:] = 0.0
