"""How many ranks each participant gets when the case does not say."""

import math
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from coupling.plan import Plan
from ionweave.runtime.registry import kind_of
from participants.geometry.cell import Grid, Region
from participants.options import SolverOptions
from participants.roles import plan_for
from participants.setup import SIDES, Setup

LEAST_UNKNOWNS_PER_RANK = 10_000
"""Below this, a further rank costs more in messages and start-up than it saves."""

_CELLS_PER_CHUNK = 1 << 22
_PARTICLE_UNKNOWNS = 20


def available_cores() -> int:
    """The cores that this process may use, within a container's quota."""
    cores = len(os.sched_getaffinity(0))
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):
        return cores


def _unknowns_per_node(name: str, region: Region, setup: Setup) -> int:
    kind, dimension = kind_of(name, setup), setup.geometry.dimension
    if name in SIDES:
        if region.layer != name or not region.conductivity:
            return 0
        return _PARTICLE_UNKNOWNS if kind == "porous" else 1 + region.stores_lithium
    wet = region.porosity > 0
    per_node = {"electrolyte": 2 * wet, "thermal": 1, "mechanics": dimension}
    return (per_node | {"flow": (dimension + 1) * wet}).get(kind, 0)


def estimate_unknowns(setup: Setup) -> dict[str, int]:
    """Each participant's rough size, from cell counts alone."""
    geometry = setup.geometry
    labels = geometry.mesh.labels.reshape(-1)
    cells = sum(
        np.bincount(labels[start : start + _CELLS_PER_CHUNK], minlength=len(geometry.regions))
        for start in range(0, labels.size, _CELLS_PER_CHUNK)
    )
    if isinstance(geometry.mesh, Grid):
        vertices = math.prod(map(len, geometry.mesh.planes))
    else:
        vertices = len(geometry.mesh.points)
    nodes = cells * (vertices / labels.size) * SolverOptions.of(setup).degree ** geometry.dimension
    return {
        name: round(np.dot(nodes, [_unknowns_per_node(name, r, setup) for r in geometry.regions]))
        for name in plan_for(setup).participants
    }


def share_cores(
    plan: Plan, unknowns: Mapping[str, int], cores: int, fixed: Mapping[str, int]
) -> dict[str, int]:
    """Stages take turns, so each may use every core; its members share them by size."""
    ranks: dict[str, int] = {}
    for stage in plan.stages + plan.trailing:
        share = {name: fixed.get(name, 1) for name in stage}
        free = [name for name in stage if name not in fixed]
        while free and sum(share.values()) < cores:
            slowest = max(free, key=lambda name: unknowns[name] / share[name])
            if unknowns[slowest] < LEAST_UNKNOWNS_PER_RANK * (share[slowest] + 1):
                break
            share[slowest] += 1
        ranks |= share
    return ranks
