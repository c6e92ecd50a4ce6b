"""The boundary layer of one rank's part of a voxel electrode, from the faces of its voxels."""

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.electrode.resolved.columns import columns, edge_gains, shift, wetness
from ionweave.participants.model.geometry.cell import CellGeometry
from ionweave.participants.model.geometry.part import Indices
from ionweave.participants.numerics.diffusion import Diffusion
from ionweave.participants.numerics.mass import Mass
from ionweave.participants.numerics.parallel import largest, total
from ionweave.participants.numerics.quadrature import Trace, face_quadrature
from ionweave.participants.numerics.space import Space
from ionweave.participants.numerics.voxel_means import VoxelMeans

_HIGHER_DEGREE_DEPTH = 0.5
"""On the columns' length at higher degrees, where only the cells at the surface make room. Shorter
columns leave a staircase too much uptake, and longer ones a flat face too little."""


class Staircase:
    """Local arrays on `vertices`, the boxes' space of degree one. Every method is collective."""

    def __init__(self, geometry: CellGeometry, space: Space, groups: Indices) -> None:
        part, regions = space.part.boxes or space.part, geometry.regions
        self._space = space
        self.vertices = vertices = space if part is space.part else Space(part, 1, groups)
        is_own = groups[part.labels[part.faces.cells]] >= 0
        faces = part.faces.where(is_own & (part.faces.outside >= 0))
        wet_faces = wetness(np.array([region.porosity for region in regions]))[faces.outside]

        def areas(factors: Array) -> Array:
            points = face_quadrature(vertices, faces, factors, groups[part.labels[faces.cells]])
            return vertices.local(Trace(vertices, points).spread(points.weights))

        whole, self._areas = (
            areas(faces.area_factors.astype(float)),
            areas(faces.area_factors * wet_faces),
        )
        # A wall is a mirror, so the voxels beside it count twice.
        walls = sum(map(np.isin, vertices.points.T, geometry.bounds))
        fill = vertices.local(vertices.share_out(np.ones(len(vertices.cells)))) * 2.0**walls
        self._volumes, self._wet = vertices.local(vertices.volumes), np.flatnonzero(self._areas)
        depth, self._blurred = _HIGHER_DEGREE_DEPTH, VoxelMeans(vertices)
        if space.element.degree == 1:
            moved = shift(fill, self._areas / np.maximum(whole, 1e-300), self._blurred)
            self._volumes, self._depths, depth = self._volumes * moved[0], moved.depths, 1.0
            self._pulls = moved.pulls
        curvatures = np.zeros(groups.max() + 1)
        for region, group in zip(regions, groups, strict=True):
            if group >= 0:
                curvatures[group] = region.curvature or 0.0
        side = largest(space.comm, vertices.cell_volumes()) ** (1 / part.dimension)
        wet, self._bends = self._wet, side * curvatures[vertices.tags]
        depths = depth * self._volumes[wet] / whole[wet]
        self._columns = columns(fill[wet], depths, curvatures[vertices.tags[wet]])

    def finish(self) -> None:
        """Free all but what `unshifted` needs, on a mesh that will not move."""
        del self._areas, self._volumes, self._wet, self._depths, self._bends, self._columns
        self._pulls = self._pulls.astype(np.float32)  # type: ignore[assignment]

    def unshifted(self, values: Array) -> Array:
        """At degree one, a field with the same integral on the vertices' own volumes."""
        return values + self._blurred(self._pulls * values) - values * self._blurred(self._pulls)

    def _on_vertices(self, values: Array) -> Array:
        spread = np.zeros((self.vertices.size, *values.shape[:-1]))
        spread[self._wet] = values.T
        return spread

    def take_volume(self, mass: Mass, trace: Trace, charges: Array) -> tuple[Array, Array]:
        """Move the columns' share out of `mass`. Returns their charges and conductances per point.

        `charges` are C/m³ by material.
        """
        space, vertices, points = self._space, self.vertices, trace.points
        amounts = charges[vertices.tags] * self._areas
        held, links = (amounts[:, None] * self._on_vertices(part) for part in self._columns)
        taken, whole = held.sum(axis=1), charges[vertices.tags] * self._volumes
        if space.element.degree == 1:
            mass.relump((whole - taken)[: space.owned])
            return trace.sample(held).T.copy(), trace.sample(links).T.copy()
        corners, before = self._corners(), total(space.comm, mass.weights.sum())
        self._kept = np.ones(len(space.part.cells))
        self._kept[space.cells] -= (taken / whole)[corners].mean(axis=1)
        mass.reweigh(self._kept)
        # Each point takes a share of the columns at its face's corners, by its reacting area.
        shapes = np.column_stack([1 - points.reference.sum(axis=1), points.reference])[
            points.reference_rows
        ]
        near = corners[np.searchsorted(space.cells, points.cells)]
        shares = shapes * points.weights[:, None] * (shapes > 1e-9)
        around = np.bincount(near.ravel(), shares.ravel(), vertices.size).astype(float)
        shares /= np.maximum(vertices.local(around[: vertices.owned]), 1e-300)[near]
        held, links = (np.einsum("sc,scn->ns", shares, part[near]) for part in (held, links))
        freed = before - total(space.comm, mass.weights.sum())
        return held * (freed / total(space.comm, held[:, : points.owned].sum())), links

    def _corners(self) -> Indices:
        """The nodes of `vertices` at the corners of each simplex."""
        space, vertices = self._space, self.vertices
        count = int(vertices.tags.max(initial=0)) + 1
        numbers = np.zeros(len(space.part.points) * count, dtype=np.int32)
        numbers[vertices.node_vertices[:, 0] * count + vertices.tags] = np.arange(vertices.size)
        return numbers[space.corners * count + space.tags[space.cell_nodes[:, :1]]]

    def shorten_edges(self, diffusion: Diffusion, factors: Array | None = None) -> None:
        """After `take_volume`, and with `factors` per cell whenever the mesh has moved."""
        if self._space.element.degree > 1:
            diffusion.reweigh((1.0 if factors is None else factors) / self._kept)
            return
        if factors is not None:
            diffusion.reweigh(factors)
        diffusion.scale_edges(
            lambda depths, bends: edge_gains(depths[1] - depths[0], bends[0]),
            self._depths,
            self._bends,
        )
