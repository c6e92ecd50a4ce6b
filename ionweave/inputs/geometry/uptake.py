"""How fast a material's voxels take up lithium, in a linear problem on the scheme of a run.

The *uptake* at a diffusion length δ is the volume mean of u, where u = δ² Δu and u = 1 on the
reacting surface. It is A δ / V while δ is small, and tends to 1. A sphere's has a closed form.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionweave.coupling import Array
from ionweave.inputs.geometry.lattice import Lattice, around
from ionweave.inputs.geometry.surface import Factors
from ionweave.inputs.geometry.topology import Mask
from ionweave.participants.electrode.resolved.columns import columns, edge_gains, shift, wetness
from ionweave.participants.model.geometry.cell import AREA_STEPS

_TOLERANCE = 1e-3
"""Of conjugate gradients. The uptake's error is about its square."""


def _vertex_areas(
    solid: Mask, other: NDArray[Any], spacing: Sequence[float], factors: Factors
) -> Array:
    areas = np.zeros(np.add(solid.shape, 1))
    for axis, side in enumerate(spacing):
        a, b, shares = (np.moveaxis(part, axis, 0) for part in (solid, other, factors[axis]))
        faces = shares[:-1] * (a[:-1] * b[1:] + b[:-1] * a[1:]) / AREA_STEPS
        scale = np.prod(spacing) / side
        np.moveaxis(areas, axis, 0)[1:-1] += scale * around(faces, range(1, solid.ndim))
    return areas


def sphere_radius(uptake: float, length: float) -> float:
    """Of the sphere that has this uptake at this diffusion length."""
    from scipy.optimize import brentq

    def excess(ratio: float) -> float:
        return 3 * (ratio / np.tanh(ratio) - 1) / ratio**2 - uptake

    return float(length * brentq(excess, 1e-3, 3 / uptake))


class Uptake:
    """`solid` marks the material's voxels, and `porosity` is that of each voxel."""

    def __init__(
        self, solid: Mask, porosity: Array, spacing: Sequence[float], factors: Factors
    ) -> None:
        lattice = Lattice.of(solid, spacing)
        used, axes = lattice.used, range(solid.ndim)
        shares = around(solid.astype(float), axes)[used]
        whole, areas = (
            _vertex_areas(solid, b, spacing, factors)[used] for b in (~solid, wetness(porosity))
        )
        fill = shares / around(np.ones(solid.shape), axes)[used]

        def blurred(values: Array) -> Array:
            means = np.zeros(used.shape)
            means[used] = values
            in_voxels = around(means, axes)[(slice(1, -1),) * solid.ndim]
            return around(in_voxels * solid, axes)[used] / shares

        gains, depths, _ = shift(fill, areas / np.maximum(whole, 1e-300), blurred)
        self._volumes, self._wet = shares * np.prod(spacing) * gains, np.flatnonzero(areas)
        self._fill, self._areas, self._whole = (v[self._wet] for v in (fill, areas, whole))
        self._lattice, self._apart = lattice, depths[lattice.first] - depths[lattice.second]
        self._side = float(np.prod(spacing) ** (1 / solid.ndim))
        self._fields: dict[float, Array] = {}
        self.specific_area = float(self._areas.sum() / self._volumes.sum()) if len(shares) else 0.0
        """Reacting area over volume, in 1/m."""

    def rescale(self, specific_area: float) -> None:
        factor, self.specific_area = specific_area / self.specific_area, specific_area
        self._areas, self._whole = factor * self._areas, factor * self._whole

    def __call__(
        self,
        lengths: Sequence[float],
        curvature: float,
        diffusion_scale: float = 1.0,
        *,
        solve: bool = True,
    ) -> Array:
        """At each diffusion length (m). The next two arguments are those of a `Region`.

        The uptake is stationary in the field, so for a derivative the last fields need no `solve`.
        """
        lattice, uptakes = self._lattice, []
        gains = diffusion_scale * edge_gains(self._apart, curvature * self._side)
        flows = lattice.matrix(gains).astype(np.float32) if solve else None
        depths = self._volumes[self._wet] / self._whole
        held, links = (self._areas * part for part in columns(self._fill, depths, curvature))
        for length in lengths:
            uptake, diagonal, right = self._condensed(held, length**2 * links)
            if solve:
                self._solve(length, flows, diagonal, right)
            u = self._fields[length].astype(float)
            falls = u.take(lattice.first) - u.take(lattice.second)
            conducted = length**2 * (gains * lattice.conductances) @ falls**2
            uptakes.append(uptake - u @ (2 * right - diagonal * u) + conducted)
        return np.array(uptakes) / self._volumes.sum()

    def _condensed(self, held: Array, links: Array) -> tuple[float, Array, Array]:
        """With the columns eliminated from their top, which is at 1: their uptake over nodes at 0,
        and the nodes' diagonal and right-hand side."""
        uptake, source, admittance = held[0] + links[0], links[0], links[0]
        for own, link in zip(held[1:], links[1:], strict=True):
            pivot = admittance + own + link
            uptake = uptake - source**2 / pivot
            source, admittance = source * link / pivot, (admittance + own) * link / pivot
        diagonal, right = self._volumes.copy(), np.zeros(len(self._volumes))
        diagonal[self._wet] += admittance - held.sum(axis=0)
        right[self._wet] = source
        return uptake.sum(), diagonal, right

    def _solve(self, length: float, flows: Any, diagonal: Array, right: Array) -> None:
        """In single precision, for which volumes are counted in voxels."""
        from scipy.sparse.linalg import LinearOperator, cg

        unit = float(self._volumes.mean())
        gain = length**2 / unit
        own, load = ((v / unit).astype(np.float32) for v in (diagonal, right))
        inverse = 1 / (own + gain * flows.diagonal())
        matrix, jacobi = (
            LinearOperator(flows.shape, apply, dtype=np.float32)
            for apply in (lambda u: gain * (flows @ u) + own * u, inverse.__mul__)
        )
        guess = self._fields.get(length, load / own)
        tolerance = _TOLERANCE * np.linalg.norm(self._volumes[self._wet]) / unit
        self._fields[length] = cg(matrix, load, guess, rtol=0, atol=tolerance, M=jacobi)[0]
