"""The vertices of a rank's box of voxels, laid out so that a stencil is one loop without indices.

The box has an odd number of vertices along each axis. Along its flat order the colours of a
chessboard then alternate, and a vertex's six neighbours are all of the other colour. An array on
the lattice holds the red vertices first and then the black ones, so that each neighbour lies at a
fixed offset. It also has places for the vertices that are no nodes. Their edges have no weight.
"""

from collections.abc import Iterator
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from ionweave.participants.model.geometry.part import Indices
from ionweave.participants.model.geometry.partition import chunks
from ionweave.participants.numerics.space import Space

Singles = NDArray[np.float32]


class _Scratch:
    arrays: Singles = np.zeros((2, 0), np.float32)


_SCRATCH: WeakValueDictionary[int, _Scratch] = WeakValueDictionary()


class Lattice:
    """Of a space of degree one on a grid. A blend has a box for each material."""

    def __init__(self, space: Space) -> None:
        self.space = space
        indices = self.indices()
        low = indices.min(axis=1, initial=np.iinfo(indices.dtype).max) * bool(space.size)
        sides = (indices.max(axis=1, initial=0) - low + 1) | 1
        strides = np.array([sides[1] * sides[2], sides[2], 1])
        # Both are even, so that a vertex has the same colour on every rank and in every material.
        box, margin = int(sides.prod()) + 1, int(strides[0]) + 3
        flat = space.tags.astype(np.int64) * box + (margin + int(low.sum()) % 2)
        for index, first, stride in zip(indices, low, strides, strict=True):
            flat += (index - first) * stride
        self.half = half = (box * (int(space.tags.max(initial=0)) + 1)) // 2 + margin + 1
        self.size = 2 * half
        self.places = ((flat >> 1) + (flat & 1) * half).astype(np.uint32)
        """Of each local node."""
        self.nodes = np.zeros(self.size, np.uint32)
        """The local node at each place, or 0 where there is none."""
        self.nodes[self.places] = np.arange(space.size)
        red = np.append(strides // 2, -(strides // 2) - 1) + half
        self.offsets = np.array([red, red + 1 - 2 * half])
        """By colour: to the neighbours up each of the three axes, and then down."""
        self.spans = np.array([[margin // 2, half - margin // 2]]) + np.array([[0], [half]])
        """By colour: a range of places that holds all nodes, and whose neighbours all exist."""
        self.layout = self.places, self.nodes, self.offsets
        """What a loop over nodes needs to find their neighbours."""
        self.halo = space.halo.moved(self.places)
        self._shared = _SCRATCH.setdefault(id(space.part), _Scratch())

    def indices(self) -> Indices:
        """Each local node's position in the whole grid, shaped (3, node)."""
        part = self.space.part
        indices = np.zeros((3, self.space.size), np.int32)
        for piece in chunks(self.space.size):
            ids = part.vertex_ids[self.space.node_vertices[piece, 0]]
            indices[: part.dimension, piece] = np.unravel_index(ids, [*map(len, part.planes)])
        return indices

    def zeros(self, *rows: int) -> Singles:
        return np.zeros((*rows, self.size), np.float32)

    @property
    def scratch(self) -> tuple[Singles, Singles]:
        """A right-hand side and a field, which all blocks on this part use in turn. Between uses
        the first is zero."""
        if (shared := self._shared).arrays.shape[1] < self.size:
            shared.arrays = self.zeros(2)
        return shared.arrays[0, : self.size], shared.arrays[1, : self.size]

    def edges(self, weights: Singles) -> Iterator[tuple[Indices, Indices, Any]]:
        """Each edge with a weight once, in pieces: its lower and upper local node, and its index
        into an array that is shaped like `weights`, (3, place). It is held by its lower end."""
        for piece in chunks(self.space.size):
            places = self.places[piece].astype(np.intp)
            for axis in range(self.space.part.dimension):
                lower = np.flatnonzero(weights[axis].take(places))
                here = places.take(lower)
                up = here + np.where(here < self.half, *self.offsets[:, axis])
                yield lower + piece.start, self.nodes.take(up).astype(np.intp), (axis, here)


_LATTICES: WeakValueDictionary[int, Lattice] = WeakValueDictionary()


def lattice_of(space: Space) -> Lattice:
    """The one that all forms on this space share."""
    if (lattice := _LATTICES.get(id(space))) is None:
        lattice = _LATTICES[id(space)] = Lattice(space)
    return lattice
