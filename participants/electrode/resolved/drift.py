"""The drift of lithium down the gradient of the nonlocal pressure, along the edges between nodes.

An edge carries its conductance times its fall in pressure, times the mean mobility of its ends.
What leaves one node reaches the other, so lithium is conserved whatever the pressure.
"""

from typing import Any

import numpy as np

from ionweave.coupling import Array
from ionweave.participants.numerics.compiled import inlined, kernel, pointwise, where
from ionweave.participants.numerics.diffusion import Diffusion
from ionweave.participants.numerics.operators import Block
from ionweave.participants.numerics.stencil.neighbours import around_node, on_edges
from ionweave.participants.numerics.stencil.operators import StencilBlock, StencilDiffusion

_MARGIN = 0.01
"""The law is a dilute solution's, and would overfill a host in tension. So drift fades over this
much stoichiometry as the node that takes fills up, or as the one that gives runs empty."""


@pointwise
def _shut(x: Array) -> tuple[Array, Array]:
    """The shares of the drift out of a node, and into it, that its stoichiometry stops."""
    return np.exp(-np.maximum(x, 0) / _MARGIN), np.exp(-np.maximum(1 - x, 0) / _MARGIN)


@pointwise
def _flux(
    conductance: Array, first: tuple[Array, ...], second: tuple[Array, ...]
) -> tuple[Array, ...]:
    """From the first end to the second; its derivatives by each end's x; and their fading parts.

    An end is its pressure, its mobility and that one's slope, and the two shares of `_shut`."""
    push = conductance * (first[0] - second[0])
    forward, mobility = push > 0, (first[1] + second[1]) / 2
    shut = where(forward, first[3], first[4]), where(forward, second[4], second[3])
    opens, free = (1 - shut[0], 1 - shut[1]), np.abs(push) * mobility / _MARGIN
    opened = push * opens[0] * opens[1]
    fades = free * opens[1] * shut[0] * (opens[0] > 0), -free * opens[0] * shut[1] * (opens[1] > 0)
    slopes = opened * first[2] / 2 + fades[0], opened * second[2] / 2 + fades[1]
    return opened * mobility, slopes[0], slopes[1], fades[0], fades[1]


@inlined
def _end(nodal: Any, node: Any) -> Any:
    return nodal[0][node], nodal[1][node], nodal[2][node], nodal[3][node], nodal[4][node]


@kernel
def _gather(layout: Any, weights: Any, nodal: Any, outflow: Any, fading: Any) -> None:
    """Over each node's six edges. `layout` is the lattice's."""
    for node in range(len(outflow)):
        (place, near), own, flow, fade = around_node(layout, node), _end(nodal, node), 0.0, 0.0
        conductances = on_edges(weights, place, near)
        for side in range(6):
            parts: Any = _flux(conductances[side], own, _end(nodal, layout[1][near[side]]))
            flow, fade = flow + parts[0], fade + abs(parts[3])
        outflow[node], fading[node] = flow, fade


@kernel
def _add_edges(layout: Any, geometry: Any, nodal: Any, columns: Any, edges: Any) -> None:
    """The derivatives, to the weights and skews of a block with these `columns`."""
    (weights, skews), varies = edges, len(columns) > 1
    for node in range(len(layout[0])):
        (place, near), own = around_node(layout, node), _end(nodal, node)
        by_own = 0.5 / columns[node if varies else 0]
        for axis in range(3):
            other = layout[1][near[axis]]
            parts = _flux(geometry[axis, place], own, _end(nodal, other))
            first, second = parts[1] * by_own, parts[2] * 0.5 / columns[other if varies else 0]
            weights[axis, place] += first - second
            skews[axis, place] += first + second


class Drift:
    """At one state. Arguments are local arrays: `pressure` in Pa, and `mobility` in m²/(s Pa) with
    its `slope` by the stoichiometry `x`. Results are owned rows, in the units of `diffusion`."""

    def __init__(
        self, diffusion: Diffusion, pressure: Array, x: Array, mobility: Array, slope: Array
    ) -> None:
        self._diffusion, self._nodal = diffusion, (pressure, mobility, slope, *_shut(x))
        self._derivatives = []
        outflow, fading = np.zeros((2, diffusion.space.size))
        self.outflow, self.bend = outflow[: diffusion.space.owned], fading[: diffusion.space.owned]
        """The second is the size of the outflow's second derivative by x, where the drift fades."""
        if isinstance(diffusion, StencilDiffusion):
            layout = diffusion.lattice.layout
            _gather(layout, diffusion.weights, self._nodal, self.outflow, self.bend)
        else:
            for edges in diffusion.edges():
                first, second = (tuple(u.take(end) for u in self._nodal) for end in edges[:2])
                flux, by_first, by_second, *fades = _flux(edges.conductances, first, second)
                edges.add_to(outflow, flux, -flux)
                edges.add_to(fading, *map(np.abs, fades))
                self._derivatives.append((edges, by_first, by_second))
        fading /= _MARGIN

    def add_to(self, block: Block) -> None:
        """Add the outflow's derivative by x."""
        if isinstance(block, StencilBlock) and isinstance(self._diffusion, StencilDiffusion):
            edges, geometry = block.own_edges(skewed=True), self._diffusion.weights
            _add_edges(block.lattice.layout, geometry, self._nodal, block.columns, edges)
        for derivatives in self._derivatives:
            block.add_edges(*derivatives)
