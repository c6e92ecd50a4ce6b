"""How many ranks each participant gets when the case does not say."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ionweave.coupling import Plan
from ionweave.participants.model.geometry.cell import Grid, SimplexMesh
from ionweave.participants.model.options import SolverOptions
from ionweave.participants.model.plan import roles_of
from ionweave.participants.model.setup import Setup

LEAST_UNKNOWNS_PER_RANK, LEAST_ON_STENCILS = 10_000, 60_000
"""Below this, a further rank costs more in messages and start-up than it saves."""

_CELLS_PER_CHUNK = 1 << 22


def _sum_over_grid_vertices(labels: NDArray[np.uint8], weights: NDArray[np.uint8]) -> int:
    """Each vertex counts with the largest weight of the boxes around it."""
    total, layers = 0, max(1, _CELLS_PER_CHUNK // labels[0].size)
    for start in range(0, len(labels) + 1, layers):
        vertices = np.pad(weights[labels[max(start - 1, 0) : start + layers]], 1)
        for _ in range(labels.ndim):
            vertices = np.moveaxis(np.maximum(vertices[1:], vertices[:-1]), 0, -1)
        total += int(vertices[bool(start) :][:layers].sum(dtype=np.int64))
    return total


def _sum_over_vertices(mesh: Grid | SimplexMesh, weights: NDArray[np.uint8]) -> int:
    if isinstance(mesh, Grid):
        return _sum_over_grid_vertices(mesh.labels, weights)
    vertices = np.zeros(len(mesh.points), dtype=np.uint8)
    for weight in np.unique(weights[weights > 0]):
        vertices[mesh.cells[weights[mesh.labels] == weight]] = weight
    return int(vertices.sum(dtype=np.int64))


def estimate_unknowns(setup: Setup) -> dict[str, int]:
    """Each participant's rough size, from the vertices that its cells touch."""
    geometry, degree = setup.geometry, SolverOptions.of(setup).degree
    unknowns = {}
    for name, role in roles_of(setup).items():
        weights = [min(role.unknowns_per_node(region), 255) for region in geometry.regions]
        vertices = _sum_over_vertices(geometry.mesh, np.array(weights, dtype=np.uint8))
        unknowns[name] = math.ceil(vertices * (degree / role.coarsening) ** geometry.dimension)
    return unknowns


def share_cores(
    plan: Plan,
    unknowns: Mapping[str, int],
    cores: int,
    fixed: Mapping[str, int],
    least: int = LEAST_UNKNOWNS_PER_RANK,
) -> dict[str, int]:
    """Stages take turns, so each may use every core; its members share them by size, with at
    `least` so many unknowns to a rank."""
    ranks: dict[str, int] = {}
    for stage in plan.stages + plan.trailing:
        share = {name: fixed.get(name, 1) for name in stage}
        free = [name for name in stage if name not in fixed]
        while free and sum(share.values()) < cores:
            slowest = max(free, key=lambda name: unknowns[name] / share[name])
            if unknowns[slowest] < least * (share[slowest] + 1):
                break
            share[slowest] += 1
        ranks |= share
    return ranks
