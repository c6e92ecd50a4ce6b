"""Local means of a field on the vertices of voxels, without a table of the voxels' corners."""

from functools import reduce

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.numerics.space import Space


def _pair_sums(values: Array, strides: list[int], *, upward: bool) -> Array:
    """Each place of a flat box plus its neighbour, along each axis in turn."""
    spare = np.empty_like(values)
    for stride in strides:
        sums, rest = slice(-stride), slice(-stride, None)
        if not upward:
            sums, rest = slice(stride, None), slice(stride)
        np.add(values[:-stride], values[stride:], out=spare[sums])
        spare[rest] = values[rest]
        values, spare = spare, values
    return values


class VoxelMeans:
    """For a space of degree one on a grid, as the grid lies at the start."""

    def __init__(self, space: Space) -> None:
        self._space, planes = space, space.part.planes
        ids = space.part.vertex_ids[space.node_vertices[:, 0]]
        indices = [space.tags, *np.unravel_index(ids, [*map(len, planes)])]
        lows = [int(index.min()) if space.size else 0 for index in indices]
        indices = [index - low for index, low in zip(indices, lows, strict=True)]
        self._shape = tuple(int(index.max(initial=0)) + 1 for index in indices)
        self._places = np.ravel_multi_index(indices, self._shape).astype(np.uint32)
        self._present = np.zeros(self._shape, dtype=bool)
        """Whether a vertex is the lowest corner of one of the space's voxels."""
        self._present.flat[self._places[space.cell_nodes[:, 0]]] = True
        self._strides = list(self._present.strides[1:])
        spans = zip(planes, lows[1:], self._shape[1:], strict=True)
        first, *others = np.ix_(*(np.diff(p, append=0.0)[low : low + n] for p, low, n in spans))
        self._sides = first / 4 ** len(planes), reduce(np.multiply, others, np.ones(1))

    def __call__(self, values: Array) -> Array:
        """A local array's mean in each voxel, and then the mean of those around each vertex, by
        their volumes. Collective."""
        space, box = self._space, np.zeros(self._present.size)
        box[self._places] = values
        box = _pair_sums(box, self._strides, upward=True).reshape(self._shape)
        for factor in (self._present, *self._sides):
            box *= factor
        box = _pair_sums(box.reshape(-1), self._strides, upward=False)
        return space.local(box.take(self._places[: space.owned]) / space.volumes)
