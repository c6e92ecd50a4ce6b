"""The stoichiometry of the smooth surface that a boundary layer's columns stand for.

The columns are sized to take up what that surface does when their tops are all alike. Under an even
current the tops scatter, and their mean by area runs ahead by the fall over 0.06 voxels. Their mean
by their shares of that uptake does not, by the reciprocal theorem.
"""

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.electrode.resolved.layer import BoundaryLayer
from ionweave.participants.numerics.diffusion import Diffusion
from ionweave.participants.numerics.quadrature import Trace
from ionweave.participants.numerics.voxel_means import VoxelMeans

_SWEEPS, _DAMPING = 20, 0.8
"""Of Jacobi's iteration. They drain about two voxels, below which the steps are no longer felt."""
_REACH = 2
"""Of the local means, in voxels."""


class TrueSurface:
    """At degree one, on the mesh as it lies at the start. Collective."""

    def __init__(self, layer: BoundaryLayer, diffusion: Diffusion, trace: Trace) -> None:
        space = diffusion.space
        through = 1 / (1 / np.maximum(layer.conductances.astype(float), 1e-300)).sum(axis=0)
        drains, left = trace.spread(through), np.ones(space.size)
        diagonal = diffusion.diagonal() + drains
        for _ in range(_SWEEPS):
            outflow = diffusion.apply(1.0, left) + drains * left[: space.owned]
            left -= _DAMPING * space.local(outflow / diagonal)
        self._trace, self._means = trace, VoxelMeans(space) if space.element.is_box else None
        self._fill = space.local(space.share_out(np.ones(len(space.cells)))).astype(np.float32)
        """The share of the voxels around each vertex that are solid."""
        self._weights = through * trace.sample(left), trace.points.weights.copy()
        self._totals = [np.maximum(self._nearby(weights), 1e-300) for weights in self._weights]

    def _nearby(self, amounts: Array) -> Array:
        space = self._trace.space
        spread = space.local(self._trace.spread(amounts))
        for _ in range(_REACH):
            if self._means:
                spread = self._means(spread)
                spread *= self._fill
            else:
                spread = space.local(space.share_out(spread[space.cell_nodes].mean(axis=1)))
        return self._trace.sample(spread)

    def __call__(self, tops: Array) -> Array:
        """Values at the reacting points, whose local mean by area is that of `tops` by uptake."""
        by_uptake, by_area = (
            self._nearby(weights * tops) / total
            for weights, total in zip(self._weights, self._totals, strict=True)
        )
        return tops + by_uptake - by_area
