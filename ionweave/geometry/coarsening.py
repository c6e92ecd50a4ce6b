"""Merge blocks of voxels while every phase keeps its volume.

A majority vote would erase a thin phase such as binder, which wins hardly any block.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionweave.errors import InputError
from ionweave.geometry.limits import by
from ionweave.geometry.phases import Codes, count_codes


def _block_counts(mask: NDArray[np.bool_], factor: int) -> NDArray[np.float32]:
    split = [size for n in mask.shape for size in (n // factor, factor)]
    counts: NDArray[Any] = mask.reshape(split)
    for axis in range(1, mask.ndim + 1):
        counts = counts.sum(axis=axis, dtype=np.float32)
    return counts


def highest(scores: NDArray[np.floating], count: int) -> NDArray[np.bool_]:
    """Marks exactly `count` entries with the highest scores. Of equal ones, the first are taken."""
    flat = scores.ravel()
    chosen = np.zeros(flat.size, bool)
    if count > 0:
        threshold = np.partition(flat, -count)[-count]
        chosen = flat > threshold
        chosen[np.flatnonzero(flat == threshold)[: count - chosen.sum()]] = True
    return chosen.reshape(scores.shape)


def coarsen(codes: Codes, factor: int, notes: list[str]) -> Codes:
    """From the rarest phase on, each takes the free blocks that it fills most, up to its volume."""
    from scipy import ndimage

    shape = [n // factor for n in codes.shape]
    if min(shape) == 0:
        raise InputError(
            f"blocks of {factor} voxels do not fit in the image of {by(codes.shape)}",
            remedy=f"Use at most {min(codes.shape)}.",
            key="coarsen",
        )
    kept = codes[tuple(slice(n * factor) for n in shape)]
    if kept.shape != codes.shape:
        notes.append(f"coarsening keeps the {by(kept.shape)} voxels that fill whole blocks")
    totals = count_codes(kept)
    *rarer, commonest = sorted(np.flatnonzero(totals), key=lambda code: totals[code])
    coarse = np.full(shape, commonest, np.uint8)
    undecided = np.full(shape, factor**codes.ndim, np.float32)
    for code in rarer:
        counts = _block_counts(kept == code, factor)
        score = counts / np.maximum(undecided, 1)
        # Between equally filled blocks the neighbourhood decides, which keeps surfaces smooth.
        score += 0.5 / factor**codes.ndim * ndimage.gaussian_filter(score, 0.8, truncate=2.5)
        score[coarse != commonest] = -1
        coarse[highest(score, round(totals[code] / factor**codes.ndim))] = code
        undecided -= counts
    return coarse
