"""Corrections with which coarse voxels behave as a finer picture of the same volume does.

Areas are compared over the whole volume. Conduction and uptake are solved on both, in a box that is
the whole volume unless that is large.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionweave.coupling import Array
from ionweave.inputs.geometry import surface
from ionweave.inputs.geometry.connectivity import by_code
from ionweave.inputs.geometry.lattice import Lattice, window
from ionweave.inputs.geometry.multigrid import solve_conduction
from ionweave.inputs.geometry.phases import Sample
from ionweave.inputs.geometry.topology import look_up
from ionweave.inputs.geometry.uptake import Uptake
from ionweave.participants.model.geometry.cell import AREA_STEPS, Region

SURFACE_VOXELS, CONDUCTION_VOXELS = 2**18, 2**20
"""The most fine voxels in a box. Each takes a second or two."""
_AREA_LAYERS = 2.0
"""Areas are compared after a blur through the depth by this many coarse layers, since a face moves
by up to one."""
_CONDUCTION_DEPTH = 0.08
"""The same for resistances, as a share of the depth: current takes a detour over several layers."""
_LENGTHS = (0.15, 0.5, 1.5)
"""The diffusion lengths at which the uptake is matched, in coarse voxels."""
_RESTRAINT = 0.01
"""Keeps a correction near none where the uptake hardly depends on it."""


def rounded(values: Any) -> Any:
    """To digits that another machine's solver reproduces, so that a run resumes there."""
    return np.vectorize(lambda value: float(f"{value:.3g}"), otypes=[float])(values)


def _smoothed(values: Array, layers: float) -> Array:
    from scipy import ndimage

    return ndimage.gaussian_filter1d(values, layers, mode="reflect")


def _windows(
    coarse: Sample, fine: Sample, most: int, *, whole_depth: bool = False
) -> list[tuple[slice, ...]]:
    ratios = np.divide(coarse.spacing, fine.spacing)
    shape = np.minimum(coarse.codes.shape, np.rint(fine.codes.shape / ratios).astype(int))
    own = window(shape.tolist(), int(most / ratios.prod()), whole_depth=whole_depth)
    finer = tuple(
        slice(round(s.start * r), round(s.stop * r)) for s, r in zip(own, ratios, strict=True)
    )
    return [own, finer]


def middle(sample: Sample) -> Sample:
    """A box that is large enough to stand for the sample's surface."""
    return Sample(sample.codes[window(sample.codes.shape, SURFACE_VOXELS)], sample.spacing)


def boxes(coarse: Sample, fine: Sample, most: int, *, whole_depth: bool = False) -> list[Sample]:
    """The same box of both, with at most about `most` fine voxels. `coarse` may be wider."""
    windows = _windows(coarse, fine, most, whole_depth=whole_depth)
    return [Sample(s.codes[own], s.spacing) for s, own in zip((coarse, fine), windows, strict=True)]


def area_scales(
    coarse: surface.Areas, fine: surface.Areas, porosities: Array
) -> dict[tuple[int, int], Array]:
    """For each pair of codes and each coarse layer, the factor that gives it the fine area."""
    scales = {}
    for pair, own in coarse.by_layer.items():
        scales[pair] = np.ones(len(own))
        if pair in fine.by_layer:
            wanted = fine.by_layer[pair].reshape(len(own), -1).sum(axis=1)
            floor = 0.01 * wanted.mean()
            ratios = (_smoothed(wanted, _AREA_LAYERS) + floor) / (
                _smoothed(own, _AREA_LAYERS) + floor
            )
            scales[pair] = ratios * (wanted.sum() / (ratios @ own))
    # An interface that only one of the two has is made up for by the material's others.
    scaled = surface.Areas({pair: scales[pair] * own for pair, own in coarse.by_layer.items()})
    for pair in scales:
        material = np.arange(256) == pair[0]
        wanted_area, area = (areas.total(material, porosities) for areas in (fine, scaled))
        scales[pair] *= wanted_area / area if wanted_area and area else 1.0
    return scales


def _resistances(conductivities: Array, spacing: tuple[float, ...]) -> Array | None:
    """Each layer's power per square of the current that crosses them all; None without a path."""
    from scipy import sparse

    lattice = Lattice.of(conductivities, [h / spacing[0] for h in spacing])
    planes, matrix = np.nonzero(lattice.used)[0], lattice.matrix()
    bodies = sparse.csgraph.connected_components(matrix, directed=False)[1]
    ends = [bodies[planes == plane] for plane in (0, len(conductivities))]
    spans = np.isin(bodies, np.intersect1d(*ends))
    if not spans.any():
        return None
    potential = spans * planes / len(conductivities)
    free = spans & (planes > 0) & (planes < len(conductivities))
    if free.any():
        inner, solution = matrix[free][:, free], potential[free]
        inner.sort_indices()
        right = -(matrix @ (potential * ~free))[free]
        solve_conduction((inner.indptr, inner.indices, inner.data), right, solution)
        potential[free] = solution
    powers = lattice.conductances * (potential[lattice.first] - potential[lattice.second]) ** 2
    # An edge within a plane serves the layers on both sides of it.
    sides = planes[lattice.first], planes[lattice.second] - 1
    layers = sum(
        np.bincount(s.clip(0, len(conductivities) - 1), powers, len(conductivities)) for s in sides
    )
    return layers / 2 / powers.sum() ** 2 * spacing[0] ** (2 - len(spacing))


def conduction_scales(coarse: Sample, fine: Sample, conductivities: Array) -> Array:
    """Per coarse layer, the factor on `conductivities` (by code) that gives the fine resistance."""
    scales = np.ones(len(coarse.codes))
    own, finer = boxes(coarse, fine, CONDUCTION_VOXELS, whole_depth=True)
    values = [look_up(conductivities, box.codes) for box in (own, finer)]
    held = np.flatnonzero(values[0].reshape(len(scales), -1).any(axis=1))
    if not len(held):
        return scales
    # A solid may stop short of the separator, and pores of a collector.
    factor, rows = len(finer.codes) // len(scales), slice(held[0], held[-1] + 1)
    for _ in range(2):
        found = _resistances(values[0][rows], own.spacing)
        wanted = _resistances(values[1][rows.start * factor : rows.stop * factor], finer.spacing)
        if found is not None and wanted is not None:
            break
        rows = slice(rows.start + (rows.start > 0), rows.stop - (rows.stop < len(scales)))
        if rows.stop <= rows.start:
            break
    if found is None or wanted is None:
        return scales
    wanted, blur = wanted.reshape(-1, factor).sum(axis=1), _CONDUCTION_DEPTH * len(scales)
    ratios = _smoothed(found, blur) / _smoothed(wanted, blur)
    reached = _resistances((values[0][rows].T * ratios).T, own.spacing)
    assert reached is not None
    scales[rows] = ratios * (reached.sum() / wanted.sum())
    return rounded(scales)


def uptake_of(
    box: Sample,
    code: int,
    regions: Mapping[int, Region],
    step: float,
    factors: surface.Factors | None = None,
    *,
    has_front: bool = False,
) -> tuple[Uptake, float]:
    """A material's uptake on its own voxels, and their curvature. `step` is the stairs' height.

    `factors` are those of the faces, by default the box's own.
    With `has_front`, the faces before the first layer react too, as they do against the separator.
    """
    solid = box.codes == code
    porosity = look_up(by_code(regions, lambda region: region.porosity), box.codes)
    if factors is None:
        correction = surface.smooth_correction(box.codes, box.spacing, step)
        factors = [correction * own for own in surface.area_factors(box.codes, box.spacing, step)]
    curvature = surface.curvature(solid, box.spacing, step)
    if has_front:
        solid, porosity = np.insert(solid, 0, False, 0), np.insert(porosity, 0, 1.0, 0)
        factors = [np.insert(own, 0, AREA_STEPS, 0) for own in factors]
    return Uptake(solid, porosity, box.spacing, factors), curvature


def layer_corrections(
    coarse: Sample,
    fine: Sample,
    code: int,
    regions: Mapping[int, Region],
    step: float,
    factors: surface.Factors,
) -> tuple[float, float]:
    """The `curvature` and `diffusion_scale` of a material's region that give it the fine uptake.

    `factors` are the run's own: an area that is spread unevenly takes up less.
    """
    from scipy.optimize import least_squares

    own, finer = boxes(coarse, fine, SURFACE_VOXELS)
    factors = [f[_windows(coarse, fine, SURFACE_VOXELS)[0]].astype(float) for f in factors]
    uptake, curvature = uptake_of(own, code, regions, step, factors)
    reference, fine_curvature = uptake_of(finer, code, regions, max(fine.spacing))
    if not (uptake.specific_area and reference.specific_area):
        return curvature, 1.0
    uptake.rescale(reference.specific_area)
    lengths = [share * step for share in _LENGTHS]
    wanted = reference(lengths, fine_curvature)

    def corrected(changes: NDArray[Any]) -> tuple[float, float]:
        return curvature + changes[0] / step, math.exp(changes[1])

    def misfit(changes: NDArray[Any], *, solve: bool = True) -> Array:
        found = uptake(lengths, *corrected(changes), solve=solve)
        return np.append(np.log(found / wanted), _RESTRAINT * changes)

    def slopes(changes: NDArray[Any]) -> Array:
        here, *moved = (misfit(changes + d, solve=False) for d in 1e-3 * np.eye(3, 2, -1))
        return np.transpose(moved - here) / 1e-3

    fit = least_squares(misfit, [0, 0], slopes, bounds=(-3, 3), xtol=0.02, ftol=0.02, max_nfev=5)
    return corrected(fit.x)
