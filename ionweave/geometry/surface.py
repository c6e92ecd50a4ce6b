"""The true area of a voxel surface, which its staircase overstates by up to a half.

A surface of area A and normal n has a staircase of A Σ|nₐ|, so each face is weighted by 1 / Σ|nₐ|.
The normal is that of the slightly blurred solid.
"""

import numpy as np
from numpy.typing import NDArray

from participants.geometry.cell import AREA_STEPS

_BLUR = 0.7
"""Standard deviation, in stair heights. More would only round off true corners."""
_MOST_BLUR = 4.0
"""In voxels."""
_VOXELS_AT_ONCE = 2**22


def _weigh_faces(
    solid: NDArray[np.bool_], spacing: tuple[float, ...], blur: list[float]
) -> list[NDArray[np.uint8]]:
    from scipy import ndimage

    # Mirroring at the border makes a surface meet it as it would meet its mirror image.
    blurred = ndimage.gaussian_filter(solid.astype(np.float32), blur, mode="reflect", truncate=3)
    padded = np.pad(blurred, 1, mode="edge")
    values, strides = padded.ravel(), [s // padded.itemsize for s in padded.strides]
    factors = []
    for axis in range(solid.ndim):
        faces = np.nonzero(np.diff(solid, axis=axis))
        below = np.ravel_multi_index(faces, padded.shape) + sum(strides)
        above = below + strides[axis]
        slopes = np.empty((solid.ndim, len(below)), np.float32)
        for other, step in enumerate(strides):
            rise = values[above] - values[below]
            if other != axis:
                rise = values[below + step] - values[below - step]
                rise = (rise + values[above + step] - values[above - step]) / 4
            slopes[other] = abs(rise) * (max(spacing) / spacing[other])
        stairs, true = slopes.sum(axis=0), np.linalg.norm(slopes, axis=0)
        # Stripes one voxel wide blur to nothing; they keep their area.
        share = np.divide(true, stairs, out=np.ones_like(true), where=stairs > 1e-4)
        factor = np.full(solid.shape, AREA_STEPS, np.uint8)
        factor[faces] = np.rint(AREA_STEPS * share)
        factors.append(factor)
    return factors


def area_factors(
    solid: NDArray[np.bool_], spacing: tuple[float, ...], step: float
) -> list[NDArray[np.uint8]]:
    """Per axis, the factor on each voxel's upper face, as `Grid.area_factors` holds them.

    `step` is the height of the stairs, in m: the longest side of the voxels as they were imaged.
    """
    blur = [min(_BLUR * step / h, _MOST_BLUR) for h in spacing]
    halo = int(3 * blur[0] + 0.5) + 2
    rows = max(_VOXELS_AT_ONCE // solid[0].size, 4 * halo)
    factors = [np.empty(solid.shape, np.uint8) for _ in spacing]
    for start in range(0, len(solid), rows):
        first = max(start - halo, 0)
        parts = _weigh_faces(solid[first : start + rows + halo], spacing, blur)
        for factor, part in zip(factors, parts, strict=True):
            factor[start : start + rows] = part[start - first : start - first + rows]
    return factors


def surface_area(
    solid: NDArray[np.bool_],
    other: NDArray[np.bool_],
    spacing: tuple[float, ...],
    factors: list[NDArray[np.uint8]] | None,
) -> float:
    """m², between `solid` and `other`; of the staircase without `factors`."""
    area = 0.0
    for axis, side in enumerate(spacing):
        a, b = np.moveaxis(solid, axis, 0), np.moveaxis(other, axis, 0)
        faces = (a[:-1] & b[1:]) | (b[:-1] & a[1:])
        if factors is None:
            count = float(np.count_nonzero(faces))
        else:
            count = np.moveaxis(factors[axis], axis, 0)[:-1][faces].sum(dtype=float) / AREA_STEPS
        area += count * float(np.prod(spacing)) / side
    return area
