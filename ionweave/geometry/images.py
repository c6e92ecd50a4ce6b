"""From an electrode's image keys to its voxels: crop, labels, axis and coarsening."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionweave.errors import InputError
from ionweave.geometry.coarsening import coarsen
from ionweave.geometry.image_files import ImageFile, Window, open_image
from ionweave.geometry.limits import by, check_voxels
from ionweave.geometry.phases import ACTIVE, Codes, Sample, codes_by_label
from ionweave.geometry.tables import ElectrodeTable, LabelValue

_UNNAMED = 255
_MOST_PHASES = 16
"""An image with more unnamed values than this is taken for a scan that is not segmented."""
_LARGEST_VOXEL = 1e-3
_SMALLEST_VOXEL = 1e-11


def _check_layout(image: ImageFile, table: ElectrodeTable) -> None:
    if len(image.shape) not in (2, 3) or 0 in image.shape:
        raise InputError(
            f"the image has the shape {image.shape}",
            remedy="Give a 2-D or 3-D array with one label per voxel.",
        )
    if image.dtype.kind not in "buif":
        raise InputError(f"the voxels are of type {image.dtype}", remedy="Save them as numbers.")
    if table.through_plane_axis >= len(image.shape):
        raise InputError("the image is 2-D", remedy="Use axis 0 or 1.", key="through_plane_axis")


def _window(shape: tuple[int, ...], crop: tuple[tuple[int, int], ...] | None) -> Window:
    whole = [[0, n] for n in shape]
    if crop is not None and (
        len(crop) != len(shape)
        or not all(0 <= start < stop <= n for (start, stop), n in zip(crop, shape, strict=True))
    ):
        raise InputError(
            f"{[list(pair) for pair in crop]} is no box inside the image of {by(shape)} voxels",
            remedy=f"Give [start, stop] per axis, with start < stop, inside {whole}.",
            key="crop",
        )
    return tuple(slice(*pair) for pair in crop or whole)


def per_axis(lengths: tuple[float, ...], count: int, key: str) -> tuple[float, ...]:
    """One length per axis, from a key that holds one for all or one for each."""
    if len(lengths) not in (1, count):
        raise InputError(
            f"{len(lengths)} values are given for {count} axes",
            remedy="Give one value, or one per axis.",
            key=key,
        )
    return lengths * (count // len(lengths))


def _voxel_size(image: ImageFile, table: ElectrodeTable, notes: list[str]) -> tuple[float, ...]:
    stored = image.voxel_size and per_axis(image.voxel_size, len(image.shape), "voxel_size")
    sides = table.voxel_size and per_axis(table.voxel_size, len(image.shape), "voxel_size")
    if stored and not (sides and np.allclose(sides, stored, rtol=1e-3, atol=0)):
        size = f"{by([1e6 * h for h in stored])} µm"
        notes.append(
            f"voxel_size overrides the image's own {size}"
            if sides
            else f"the voxel size is the image's own, {size}"
        )
    sides = sides or stored
    if not sides:
        raise InputError(
            "the image does not say its voxel size",
            remedy='Give it, as in voxel_size = "398 nm".',
            key="voxel_size",
        )
    if not all(_SMALLEST_VOXEL <= h <= _LARGEST_VOXEL for h in sides):
        raise InputError(
            f"voxels of {by(sides)} m are not those of an electrode's microstructure",
            remedy='A bare number is in metres: write the unit, as in "0.4 um".',
            key="voxel_size",
        )
    return sides


def _refuse_unnamed(unnamed: NDArray[Any], total: int, any_named: bool) -> None:
    if missing := np.count_nonzero(np.isnan(unnamed)):
        raise InputError(
            f"{100 * missing / total:.3g}% of the voxels are NaN, which is no label",
            remedy="Crop them away, or give them a phase's value.",
        )
    values, counts = np.unique(unnamed, return_counts=True)
    if len(values) > _MOST_PHASES:
        raise InputError(
            f"the image has {len(values):,} different values that labels does not name, from "
            f"{values[0]:g} to {values[-1]:g}: it looks like a greyscale scan, not a segmented one",
            remedy="Segment it into one value per phase first, and resize without interpolation.",
        )
    listing = ", ".join(
        f"{float(value):.10g} ({100 * count / total:.3g}% of the voxels)"
        for value, count in zip(values, counts, strict=True)
    )
    raise InputError(
        f"the image has values that labels does not name: {listing}",
        remedy="Add each to a phase in labels; a phase takes a list, as in pore = [0, 2]."
        if any_named
        else "Say which is which, as in labels = { pore = 0, active = 1, binder = 2 }.",
        key="labels",
    )


def _classify(voxels: NDArray[Any], named: Mapping[LabelValue, int], notes: list[str]) -> Codes:
    codes = np.full(voxels.shape, _UNNAMED, np.uint8)
    absent = []
    for value, code in named.items():
        if isinstance(value, str):
            raise InputError(
                f"'{value}' is text, and an image holds numbers",
                remedy="Write labels without quotes.",
                key="labels",
            )
        # A label such as 0.1 is another number in single precision.
        matches = voxels == (voxels.dtype.type(value) if voxels.dtype.kind == "f" else value)
        if not matches.any():
            absent.append(str(value))
        np.putmask(codes, matches, code)
    if absent:
        notes.append(f"no voxel has the label {', '.join(absent)}")
    if codes.max() == _UNNAMED:
        _refuse_unnamed(voxels[codes == _UNNAMED], codes.size, bool(named))
    if codes.max() < ACTIVE:
        raise InputError(
            "no voxel is active material",
            remedy="Check the label given as active, and the crop.",
            key="labels",
        )
    return codes


def load_sample(
    table: ElectrodeTable, phases: Mapping[str, int], path: Path, notes: list[str]
) -> tuple[Sample, tuple[float, ...]]:
    """The electrode's voxels, and the voxel size of the file. Adds to `notes`."""
    named = codes_by_label(table.labels or {}, phases)
    with open_image(path, table) as image:
        _check_layout(image, table)
        window = _window(image.shape, table.crop)
        check_voxels(
            [part.stop - part.start for part in window],
            "Use crop to read a part of the image.",
            bytes_each=image.dtype.itemsize + 3,
        )
        if image.note:
            notes.append(f"{path.name}: {image.note}")
        sides = _voxel_size(image, table, notes)
        codes = _classify(image.read(window), named, notes)
    axis = table.through_plane_axis
    codes = np.moveaxis(codes, axis, 0)[:: -1 if table.flip else 1]
    spacing = (sides[axis], *sides[:axis], *sides[axis + 1 :])
    if table.coarsen > 1:
        codes = coarsen(codes, table.coarsen, notes)
    return Sample(np.ascontiguousarray(codes), tuple(table.coarsen * h for h in spacing)), sides
