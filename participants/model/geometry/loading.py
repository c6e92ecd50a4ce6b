"""Cut one rank's part out of the stored cell."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionweave.participants.model.geometry.cell import (
    AREA_STEPS,
    CellGeometry,
    Grid,
    Region,
    SimplexMesh,
)
from ionweave.participants.model.geometry.part import (
    OTHER_BOUNDARY,
    Faces,
    Indices,
    MeshPart,
    Window,
    boundary_label,
    box_corners,
    face_corners,
)
from ionweave.participants.model.geometry.partition import Box, chunks, grid_boxes, vertex_ranges


def load_part(geometry: CellGeometry, includes: Callable[[Region], bool], comm: Any) -> MeshPart:
    """This rank's share of the regions that `includes` accepts. Collective."""
    wanted = np.array([bool(includes(region)) for region in geometry.regions])
    if isinstance(geometry.mesh, Grid):
        return _grid_part(geometry.mesh, wanted, grid_boxes(geometry.mesh, wanted, comm), comm)
    return _simplex_part(geometry.mesh, geometry.bounds, wanted, comm)


def _grid_part(grid: Grid, wanted: NDArray[np.bool_], boxes: list[Box], comm: Any) -> MeshPart:
    window = tuple(
        slice(max(low - 1, 0), min(high, size) if high > low else max(low - 1, 0))
        for (low, high), size in zip(boxes[comm.rank], grid.labels.shape, strict=True)
    )
    labels = np.asarray(grid.labels[window])
    present = wanted[labels]
    views = [
        tuple(slice(shift, shift + size) for shift, size in zip(corner, labels.shape, strict=True))
        for corner in box_corners(labels.ndim)
    ]
    used = np.zeros(np.add(labels.shape, 1), dtype=bool)
    for view in views:
        used[view] |= present
    numbers = np.cumsum(used, dtype=np.int32).reshape(used.shape) - 1
    cells = np.stack([numbers[view][present] for view in views], axis=1)
    indices = [index + span.start for index, span in zip(np.nonzero(used), window, strict=True)]
    owners = np.full(used.shape, comm.rank, dtype=np.int32)
    for rank, box in enumerate(boxes):
        overlap = (
            slice(max(low - span.start, 0), max(high - span.start, 0))
            for (low, high), span in zip(box, window, strict=True)
        )
        owners[tuple(overlap)] = rank
    ids_kind = np.int32 if math.prod(map(len, grid.planes)) < 2**31 else np.int64
    counted = tuple(slice(int(low > 0), None) for low, _ in boxes[comm.rank])
    return MeshPart(
        window=Window(tuple(span.start for span in window), labels, wanted, counted),
        points=np.stack([grid.planes[axis][index] for axis, index in enumerate(indices)], axis=1),
        cells=cells,
        labels=labels[present],
        vertex_ids=np.ravel_multi_index(indices, [len(p) for p in grid.planes]).astype(ids_kind),
        owners=owners[used],
        faces=_grid_faces(grid, window, present),
        comm=comm,
        planes=grid.planes,
        reload=partial(_grid_part, grid, wanted, boxes, comm),
    )


def _grid_faces(grid: Grid, window: tuple[slice, ...], present: NDArray[np.bool_]) -> Faces:
    inside = grid.labels[window][present]
    found = []
    for axis, span in enumerate(window):
        for upper in (False, True):
            own = np.arange(span.start, span.stop)
            beside = own + (1 if upper else -1)
            beyond = (beside < 0) | (beside >= grid.labels.shape[axis])
            beside[beyond] = own[beyond]
            before, after = window[:axis], window[axis + 1 :]
            outside = grid.labels[(*before, beside, *after)].astype(np.int16)
            np.moveaxis(outside, axis, 0)[beyond] = boundary_label(axis, upper)
            outside = outside[present]
            cells = np.flatnonzero(outside != inside).astype(np.int32)
            factors = np.ones(len(cells), dtype=np.float32)
            if grid.area_factors is not None:
                stored = grid.area_factors[axis][(*before, own if upper else beside, *after)]
                interior = outside[cells] >= 0
                factors[interior] = stored[present][cells[interior]] / AREA_STEPS
            numbers = np.full(len(cells), 2 * axis + upper, dtype=np.int8)
            found.append((cells, numbers, outside[cells], factors))
    return Faces(*map(np.concatenate, zip(*found, strict=True)))


def _simplex_part(
    mesh: SimplexMesh, bounds: tuple[tuple[float, float], ...], wanted: NDArray[np.bool_], comm: Any
) -> MeshPart:
    ranges = vertex_ranges(mesh, wanted, comm)
    low, high = ranges[comm.rank : comm.rank + 2]

    def touches(rows: Indices) -> NDArray[np.bool_]:
        return ((rows >= low) & (rows < high)).any(axis=-1)

    near = np.concatenate(
        [np.flatnonzero(touches(mesh.cells[s])) + s.start for s in chunks(len(mesh.cells))]
    )
    cells, labels = np.asarray(mesh.cells[near]), np.asarray(mesh.labels[near])
    corners = face_corners(len(bounds), False)
    faces = np.sort(cells[:, corners], axis=2).reshape(-1, len(bounds))
    inside = np.repeat(labels, len(corners)).astype(np.int16)
    outside = np.full(len(faces), OTHER_BOUNDARY, dtype=np.int16)
    order = np.lexsort(faces.T)
    twins = np.flatnonzero((faces[order[1:]] == faces[order[:-1]]).all(axis=1))
    outside[order[twins]] = inside[order[twins + 1]]
    outside[order[twins + 1]] = inside[order[twins]]
    outer = np.flatnonzero(outside == OTHER_BOUNDARY)
    corner_points = mesh.points[faces[outer]]
    for axis, (least, greatest) in enumerate(bounds):
        for upper, plane in enumerate((least, greatest)):
            on_plane = np.abs(corner_points[:, :, axis] - plane) < 1e-7 * (greatest - least)
            outside[outer[on_plane.all(axis=1)]] = boundary_label(axis, bool(upper))
    kept = wanted[labels]
    chosen = np.flatnonzero(wanted[inside] & (inside != outside) & touches(faces))
    vertex_ids, local = np.unique(cells[kept], return_inverse=True)
    return MeshPart(
        points=np.array(mesh.points[vertex_ids], dtype=float),
        cells=local.reshape(-1, len(bounds) + 1).astype(np.int32),
        labels=labels[kept],
        vertex_ids=vertex_ids.astype(np.int64),
        owners=np.asarray(np.searchsorted(ranges, vertex_ids, side="right") - 1, dtype=np.int32),
        faces=Faces(
            (np.cumsum(kept) - 1)[chosen // len(corners)].astype(np.int32),
            (chosen % len(corners)).astype(np.int8),
            outside[chosen],
            np.ones(len(chosen), dtype=np.float32),
        ),
        comm=comm,
    )
