"""Points at which a surface or volume source is integrated, and how a space meets them.

At degree one the points are the owned vertices, so sources are lumped. At higher degrees they are
Gauss points, and a point near a cut belongs to several ranks, of which one counts it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import factorial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ionweave.coupling import Array, Mesh
from ionweave.coupling.participant import Keys
from ionweave.participants.model.geometry.part import (
    Faces,
    Indices,
    MeshPart,
    box_corners,
    edge_vectors,
    face_corners,
)
from ionweave.participants.model.geometry.partition import chunks
from ionweave.participants.numerics.element import Element, element, quadrature
from ionweave.participants.numerics.parallel import Halo, owned_first
from ionweave.participants.numerics.pattern import Pattern
from ionweave.participants.numerics.space import Space

VANISHING = 1e-9
"""A shape function's value that is zero but for rounding."""


@dataclass(frozen=True)
class Quadrature:
    part: MeshPart
    cells: Indices
    """A cell of the part that holds each point."""
    reference_rows: Indices
    """Each point's row of `reference`."""
    reference: Array
    weights: Array
    """The area that each point stands for, in m²."""
    tags: Indices
    ghost_owners: Indices
    """The ranks that count the last points; this one counts those before them."""

    def __post_init__(self) -> None:
        if self.part.has_stencils:
            self._origins  # noqa: B018 (found before the part sheds its cells)

    @cached_property
    def _origins(self) -> Indices:
        """Of a grid: the number of the first vertex of each point's cell."""
        return self.part.vertex_ids[self.part.cells[self.cells, 0]]

    def _vertex_ids(self, rows: Indices) -> NDArray[np.int64]:
        """Of the corners of these points' cells."""
        part = self.part
        if not part.has_stencils:
            return part.vertex_ids[part.cells[self.cells[rows]]].astype(np.int64)
        corners = tuple(box_corners(part.dimension).T)
        return self._origins[rows, None] + np.ravel_multi_index(corners, [*map(len, part.planes)])

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def own_weights(self) -> Array:
        """`weights`, but zero where another rank counts the point: for sums over all ranks."""
        if self.owned == len(self):
            return self.weights
        return self.weights * (np.arange(len(self)) < self.owned)

    def remeasure(self, moved: "Quadrature") -> None:
        """Take the areas of the same points, found again after the part's points have moved."""
        self.weights[:], self.own_weights[:] = moved.weights, moved.own_weights

    @property
    def owned(self) -> int:
        return len(self) - len(self.ghost_owners)

    @cached_property
    def _halo(self) -> Halo:
        return Halo(
            self.part.comm, self._keys, np.arange(self.owned), self.owned, self.ghost_owners
        )

    def density(self, amounts: Array) -> Array:
        """Per area at each point, from the amounts that a conservative field brings. Collective."""
        return self._halo.shared(amounts) / self.weights

    @property
    def coordinates(self) -> Array:
        return self.locate(np.arange(len(self)))

    def locate(self, rows: Indices) -> Array:
        part, cells, reference_rows = self.part, self.cells[rows], self.reference_rows[rows]
        if part.has_stencils:
            indices = np.unravel_index(self._origins[rows], [*map(len, part.planes)])
            steps = self.reference.astype(np.int8)[reference_rows].T
            every = zip(part.planes, indices, steps, strict=True)
            return np.column_stack([planes[index + step] for planes, index, step in every])
        shapes = element(part.dimension, part.is_box, 1).shapes(self.reference)[0]
        places = np.zeros((len(rows), part.dimension))
        for corner, values in enumerate(shapes.T):
            places += values[reference_rows, None] * part.points[part.cells[cells, corner]]
        return places

    @property
    def keys(self) -> Keys:
        """A row per point that names it on any number of ranks."""
        return Keys(len(self), lambda rows: self._keys(np.arange(len(self), dtype=np.int32)[rows]))

    def _keys(self, rows: Indices) -> NDArray[np.int64]:
        return np.column_stack([self._vertex_ids(rows), self.reference_rows[rows], self.tags[rows]])

    def coupling_mesh(self) -> Mesh:
        return Mesh(self.coordinates, self.own_weights, tags=self.tags)


def _measures(part: MeshPart, vertices: Indices, dimension: int) -> Array:
    """The length, area or volume of each row of vertices."""
    sizes = np.ones(len(vertices))
    for piece in chunks(len(vertices) if dimension else 0):
        edges = edge_vectors(part.points, vertices[piece], dimension)
        if part.is_box:
            sizes[piece] = np.abs(edges).sum(axis=2).prod(axis=1)
        else:
            gram = edges @ edges.transpose(0, 2, 1)
            sizes[piece] = np.sqrt(np.linalg.det(gram)) / factorial(dimension)
    return sizes


def _quadrature(
    space: Space,
    cells: Indices,
    table: Indices,
    numbers: Indices,
    scales: Array,
    tags: Indices,
    dimension: int,
) -> Quadrature:
    """Points on pieces of cells: piece k has the corners `table[numbers[k]]` of cell `cells[k]`."""
    part, kind = space.part, space.element
    corners = table.astype(np.int8)[numbers]
    vertices = part.cells[cells[:, None], corners]
    amounts = scales * _measures(part, vertices, dimension)
    if kind.degree > 1:
        near = np.flatnonzero((part.owners[vertices] == part.comm.rank).any(axis=1))
        near = near[owned_first(part.comm, part.owners[vertices[near].min(axis=1)])]
        owners = part.owners[vertices[near].min(axis=1)]
        points, weights = quadrature(dimension, False, 2 * kind.degree)
        spans = kind.corners[table]
        reference = spans[:, :1] + points @ (spans[:, 1:] - spans[:, :1])
        return Quadrature(
            part,
            np.repeat(cells[near], len(weights)),
            np.add.outer(numbers[near].astype(int) * len(weights), np.arange(len(weights))).ravel(),
            reference.reshape(-1, part.dimension),
            np.outer(amounts[near], weights / weights.sum()).ravel(),
            np.repeat(tags[near], len(weights)),
            np.repeat(owners[owners != part.comm.rank], len(weights)),
        )
    count = int(tags.max(initial=0)) + 1
    lumped = np.zeros(len(part.points) * count)
    # The first cell around a vertex holds its point, whatever the partition.
    holder = np.full(len(lumped), np.iinfo(np.int64).max)
    for column, corner in zip(vertices.T, corners.T, strict=True):
        codes = column.astype(np.int64) * count + tags
        lumped += np.bincount(codes, amounts / vertices.shape[1], len(lumped))
        np.minimum.at(holder, codes, cells.astype(np.int64) * 8 + corner)
    chosen = np.flatnonzero((lumped > 0) & np.repeat(part.owners == part.comm.rank, count))
    return Quadrature(
        part,
        (holder[chosen] // 8).astype(np.int32),
        (holder[chosen] % 8).astype(np.int8),
        kind.corners,
        lumped[chosen],
        (chosen % count).astype(np.int8),
        np.zeros(0, dtype=np.int32),
    )


def face_quadrature(space: Space, faces: Faces, scales: Array, tags: Indices) -> Quadrature:
    """Points on faces, each with a factor on its area. Those of different tags stay apart."""
    table = face_corners(space.part.dimension, space.part.is_box)
    return _quadrature(
        space, faces.cells, table, faces.numbers, scales, tags, space.part.dimension - 1
    )


def cell_quadrature(space: Space, cells: Indices, area_densities: Array) -> Quadrature:
    """Points in cells of the part: a set per area density (1/m), tagged by its index.

    The densities have the shape (sets,) or (cells, sets). A set leaves out cells where it is zero.
    """
    table = np.arange(space.part.cells.shape[1])[None]
    densities = np.broadcast_to(area_densities, (len(cells), area_densities.shape[-1])).T
    tags, rows = np.nonzero(densities)
    numbers, scales = np.zeros(len(rows), dtype=np.int8), densities[tags, rows]
    return _quadrature(
        space, cells[rows], table, numbers, scales, tags.astype(np.int8), space.part.dimension
    )


class Source(NamedTuple):
    """Amounts at some owned nodes. A node may come several times."""

    nodes: Indices
    values: Array

    def dense(self, owned: int) -> Array:
        return np.bincount(self.nodes, self.values, owned).astype(float, copy=False)

    def times(self, factor: Array | float) -> "Source":
        """By a number, or by a local array."""
        is_nodal = isinstance(factor, np.ndarray)
        return Source(
            self.nodes, self.values * (np.take(factor, self.nodes) if is_nodal else factor)
        )


class Trace:
    """A space's shape functions at points."""

    def __init__(self, space: Space, points: Quadrature) -> None:
        self.space, self.points = space, points
        cell_nodes = space.cell_nodes[np.searchsorted(space.cells, points.cells)]
        self.is_nodal = space.element.degree == 1
        self.nodes: Indices = (
            np.take_along_axis(cell_nodes, points.reference_rows[:, None].astype(np.intp), axis=1)
            if self.is_nodal
            else cell_nodes
        )
        self._matrix = None
        if self.is_nodal:
            self.nodes = self.nodes.astype(np.intp)
        else:
            starts = np.arange(len(points) + 1) * self.nodes.shape[1]
            arrays = (self.shapes().ravel(), self.nodes.ravel(), starts)
            self._matrix = sparse.csr_array(arrays, shape=(len(points), space.size))

    def shapes(self) -> Array:
        """The value of each of `nodes` at its point."""
        if self.is_nodal:
            return np.ones(self.nodes.shape)
        kind: Element = self.space.element
        return kind.shapes(self.points.reference)[0][self.points.reference_rows]

    def sample(self, local: Array) -> Array:
        """A local array's values at the points."""
        if self._matrix is None:
            return local.take(self.nodes[:, 0], axis=0)
        return self._matrix @ local

    def spread(self, amounts: Array) -> Array:
        """Amounts at the points, shared out to the owned nodes."""
        if self._matrix is None:
            return np.bincount(self.nodes[:, 0], amounts, self.space.owned).astype(
                float, copy=False
            )
        return (self._matrix.T @ amounts)[: self.space.owned]

    def source(self, amounts: Array) -> Source:
        """As `spread`, but without the zeros where that is cheap."""
        if self.is_nodal:
            return Source(self.nodes[:, 0], amounts)
        return Source(np.arange(self.space.owned), self.spread(amounts))

    def touched(self) -> Indices:
        """The local nodes whose shape functions do not vanish at all of the points."""
        return np.unique(self.nodes[np.abs(self.shapes()) > VANISHING])

    def average(self, values: Array, importance: Any) -> Array:
        """A local array of weighted means of the nearby points' values. Collective."""
        shares = np.abs(self.shapes()) * (self.points.weights * importance)[:, None]
        amounts, weights = (
            np.bincount(self.nodes.ravel(), rows.ravel(), self.space.size)[: self.space.owned]
            for rows in (shares * values[:, None], shares)
        )
        return self.space.local(amounts / np.where(weights > 0, weights, np.nan))

    def pairs(self, columns: "Trace") -> Iterator[tuple[Indices, Indices]]:
        """The entries that a source at these points couples, for a `Pattern`."""
        for nodes in self.nodes.T:
            yield np.repeat(nodes, columns.nodes.shape[1]), columns.nodes.ravel()


class TraceProduct:
    """Adds the derivative of a source at points, rowsᵀ diag(d) columns, to values on a pattern."""

    def __init__(self, pattern: Pattern, rows: Trace, columns: Trace) -> None:
        places = pattern.locator()(rows.nodes[:, :, None], columns.nodes[:, None, :])
        self._pattern, self._matrix = pattern, None
        if rows.is_nodal:
            self._places = places.ravel()
            return
        own = places < pattern.size
        entries = (rows.shapes()[:, :, None] * columns.shapes()[:, None, :])[own]
        self._places, entry = np.unique(places[own], return_inverse=True)
        self._matrix = sparse.csr_array(
            (entries, (entry, np.nonzero(own)[0])), shape=(len(self._places), len(places))
        )

    def add_to(self, values: Array, derivative: Array, column_factors: Array | None) -> None:
        entries = derivative if self._matrix is None else self._matrix @ derivative
        if column_factors is not None:
            entries = entries * column_factors.take(self._pattern.columns.take(self._places))
        np.add.at(values, self._places, entries)
