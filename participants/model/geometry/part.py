"""One rank's part of a domain: every cell of it that touches a vertex which the rank owns.

With that overlap a rank assembles its own matrix rows without talking to any other.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, permutations, product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ionweave.coupling import Array

Indices = NDArray[np.integer[Any]]


def boundary_label(axis: int, upper: bool) -> int:
    """What `Faces.outside` holds for a face on the cell's bounding box."""
    return -1 - 2 * axis - int(upper)


OTHER_BOUNDARY = -7
"""`Faces.outside` of a mesh's outer face that is not on its bounding box."""

TERMINAL = {"anode": boundary_label(0, False), "cathode": boundary_label(0, True)}


@cache
def box_corners(dimension: int) -> Indices:
    """Offsets of a box's corners in binary order, the first axis slowest."""
    return np.array(list(product((0, 1), repeat=dimension)))


@cache
def face_corners(dimension: int, is_box: bool) -> Indices:
    """The corners of each face of a cell. A box's face 2 a + u is the upper if u, on axis a."""
    if not is_box:
        return np.array(list(combinations(range(dimension + 1), dimension)))
    corners = box_corners(dimension)
    return np.array([np.flatnonzero(corners[:, a] == u) for a in range(dimension) for u in (0, 1)])


@cache
def box_simplices(dimension: int) -> Indices:
    """Kuhn's split of a box around its diagonal, which conforms between neighbours."""
    strides = [2 ** (dimension - 1 - axis) for axis in range(dimension)]
    return np.array([np.cumsum((0, *order)) for order in permutations(strides)])


@dataclass(frozen=True)
class Window:
    """The box of a grid that holds a part's cells."""

    start: tuple[int, ...]
    labels: NDArray[np.uint8]
    """A view of the grid's."""
    wanted: NDArray[np.bool_]
    """By region, whether it is in the part."""
    counted: tuple[slice, ...]
    """Within the box, the cells that this rank counts."""


@dataclass(frozen=True)
class Faces:
    """Faces at which the region changes or the cell ends, once from each side in the part."""

    cells: Indices
    numbers: Indices
    """Rows of `face_corners`."""
    outside: Indices
    """The neighbour's region, or a negative boundary label."""
    area_factors: NDArray[np.float32]

    def where(self, chosen: NDArray[np.bool_]) -> "Faces":
        return Faces(*(values[chosen] for values in vars(self).values()))


_SHED = ("points", "cells", "owners", "faces")


@dataclass
class MeshPart:
    points: Array
    """Coordinates in m. A moving mesh changes them in place."""
    cells: Indices
    labels: NDArray[np.uint8]
    vertex_ids: Indices
    """Increasing, and the same on any number of ranks."""
    owners: Indices
    """The rank that owns each vertex."""
    faces: Faces
    """Complete for the faces that touch an owned vertex."""
    comm: Any
    window: Window | None = None
    planes: tuple[Array, ...] = ()
    """Of a grid, as in `Grid`."""
    has_stencils: bool = False
    """Whether its operators are compiled stencils, and not sparse matrices."""
    reload: "Callable[[], MeshPart] | None" = None
    """Cuts the part out of its grid again, without the other ranks."""
    boxes: "MeshPart | None" = None
    """The part that was split into these simplices. It has the same points."""

    def shed(self) -> None:
        """Free the large tables, which stencils do not need. They come back when asked for."""
        for name in _SHED if self.has_stencils and self.reload else ():
            vars(self).pop(name, None)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in _SHED or not self.reload:
                raise AttributeError(name)
            whole = self.reload()
            vars(self).update({each: getattr(whole, each) for each in _SHED})
            return vars(self)[name]

    @property
    def dimension(self) -> int:
        return len(self.planes) or self.points.shape[1]

    @property
    def is_box(self) -> bool:
        return self.dimension > 1 and bool(self.planes) and self.boxes is None

    def owns(self, vertices: Indices) -> NDArray[np.bool_]:
        """Of rows of vertices, those that this rank counts: it owns their first-numbered one."""
        return self.owners[vertices.min(axis=1)] == self.comm.rank

    def layers(self, cells: Indices) -> Indices:
        """Of a grid: each cell's index along axis 0."""
        return self.vertex_ids[self.cells[cells, 0]] // math.prod(map(len, self.planes[1:]))

    def face_vertices(self, faces: Faces) -> Indices:
        corners = face_corners(self.dimension, self.is_box)
        return self.cells[faces.cells[:, None], corners[faces.numbers]]

    def sides(self, cells: Indices) -> Array:
        """Of boxes, shaped (axis, cell)."""
        first, last = (self.points.take(self.cells[cells, corner], axis=0) for corner in (0, -1))
        return (last - first).T

    def jacobians(self, cells: Indices | slice) -> Array:
        """dx_a/dξ_b of the affine map from the reference cell, shaped (cell, a, b)."""
        return edge_vectors(self.points, self.cells[cells], self.dimension).transpose(0, 2, 1)

    def as_simplices(self) -> "MeshPart":
        """The same part with every box split."""
        if not self.is_box:
            return self
        split = box_simplices(self.dimension)
        pieces = [
            [
                (index, number)
                for index, simplex in enumerate(split)
                for number, corners in enumerate(face_corners(self.dimension, False))
                if set(simplex[corners]) <= set(face)
            ]
            for face in face_corners(self.dimension, True)
        ]
        simplex, number = np.array(pieces, dtype=np.int32)[self.faces.numbers].transpose(2, 0, 1)
        faces = Faces(
            (self.faces.cells[:, None] * len(split) + simplex).ravel(),
            number.ravel(),
            np.repeat(self.faces.outside, number.shape[1]),
            np.repeat(self.faces.area_factors, number.shape[1]),
        )
        cells = self.cells[:, split].reshape(-1, self.dimension + 1)
        labels = np.repeat(self.labels, len(split))
        return replace(self, cells=cells, labels=labels, faces=faces, boxes=self)


def edge_vectors(points: Array, vertices: Indices, dimension: int) -> Array:
    """The edges that span each simplex or box of this dimension, shaped (row, edge, axis)."""
    is_box = vertices.shape[1] > dimension + 1
    ends = [2 ** (dimension - 1 - k) if is_box else k + 1 for k in range(dimension)]
    return points[vertices[:, ends]] - points[vertices[:, :1]]
