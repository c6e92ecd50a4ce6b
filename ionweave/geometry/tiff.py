"""TIFF stacks, with the voxel size that ImageJ or OME metadata give."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from ionweave.errors import InputError
from ionweave.geometry.image_files import ImageFile, of_array, of_slices, without_colour
from ionweave.geometry.limits import by, check_voxels

_METRES = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_LOSSY = ("JPEG", "OJPEG", "ALT_JPEG", "JPEG_LOSSY", "JPEG_2000_LOSSY")
_DAMAGE = re.compile("invalid (page )?offset|circular|corrupt|missing|failed to read|not match")


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile only logs that a stack is cut short, and goes on with the slices that it has."""
    messages: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        messages.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    for message in filter(_DAMAGE.search, messages):
        raise OSError(re.sub(r"^<.*?> ", "", message))


def _metres(unit: object) -> float | None:
    name = str(unit).lower().replace("\\u00b5", "u")
    name = re.sub("^(µ|μ|micro)", "u", re.sub("microns?", "um", name))
    name = re.sub("met(er|re)s?", "m", name).replace("nano", "n").replace("milli", "m")
    return _METRES.get(name)


def _voxel_size(file: Any, dimension: int) -> tuple[float, ...] | None:
    """A plain TIFF's resolution is a printing size such as 72 dpi, so it is not used."""
    sides: list[tuple[Any, Any]] = []
    if file.is_imagej:
        info, tags = file.imagej_metadata, file.pages[0].tags
        unit = info.get("unit")
        # ImageJ leaves the spacing out where it is one unit.
        sides = [(info.get("spacing", 1.0), info.get("zunit", unit))]
        for tag, its_unit in (("YResolution", info.get("yunit", unit)), ("XResolution", unit)):
            pixels, length = tags[tag].value if tag in tags else (0, 0)
            sides.append((length / pixels if pixels else None, its_unit))
    elif file.is_ome:
        found = dict(re.findall(r'PhysicalSize(\w+)="([^"]*)"', file.ome_metadata))
        sides = [(found.get(axis), found.get(f"{axis}Unit", "um")) for axis in "ZYX"]
    size = tuple(float(h or 0) * (_metres(unit) or 0) for h, unit in sides[-dimension:])
    return size if size and all(0 < h < math.inf for h in size) else None


def _compression(page: Any) -> str:
    return getattr(page.keyframe.compression, "name", "")


def _fax_plane(page: Any) -> NDArray[Any]:
    """Only the newest imagecodecs decodes the compression that is usual for 1-bit slices."""
    from PIL import Image

    with Image.open(page.parent.filehandle.path) as picture:
        picture.seek(page.index)
        white = np.array(picture, np.uint8) > 0
    # Labels are the stored bits, as in any other TIFF, whichever of them is shown as white.
    return ~white if page.keyframe.photometric == tifffile.PHOTOMETRIC.MINISWHITE else white


def _plane(page: Any) -> NDArray[Any]:
    if "CCITT" in _compression(page):
        return _fax_plane(page)
    values = page.asarray()
    axes = page.keyframe.axes
    return without_colour(np.moveaxis(values, axes.index("S"), -1) if "S" in axes else values)


def _whole(series: Any) -> ImageFile:
    if series.dataoffset is not None:
        dtype = np.dtype(series.parent.byteorder + series.dtype.char)
        path = series.parent.filehandle.path
        return of_array(np.memmap(path, dtype, "r", series.dataoffset, series.shape))
    check_voxels(series.shape, "Save it as a stack of slices, and crop it.")
    return of_array(series.asarray())


def _open(file: Any) -> ImageFile:
    everything = file.series
    series = everything[0]
    check_voxels(series.keyframe.shape, "Cut the slices down in an image program.")
    if _compression(series.keyframe) in _LOSSY:
        raise InputError(
            "the image is compressed as JPEG, which changes labels",
            remedy="Save the segmentation again with LZW, Deflate or no compression.",
        )
    if len(everything) > 1:
        # Slices that were appended one at a time each form a series.
        pages = [page for part in everything for page in part.pages if not page.keyframe.is_reduced]
        if len(pages) > len(series.pages):
            if len(series.pages) > 1:
                raise InputError(
                    f"the file holds {len(everything)} separate images",
                    remedy="Save the segmented stack in a file of its own.",
                )
            return of_slices(len(pages), lambda index: _plane(pages[index]))
    sizes = [n for n, axis in zip(series.shape, series.axes, strict=True) if axis != "S"]
    if "S" in series.axes and series.kind == "shaped" and series.ndim == 3:
        # tifffile stores a volume that is 3 or 4 voxels across as one colour picture.
        note = f"its {by(series.shape)} values are marked as colour, and are read as a volume"
        return replace(_whole(series), note=note)
    if sum(n > 1 for n in sizes[:-2]) > 1:
        raise InputError(
            f"the stack has channels or time points as well as slices ({by(series.shape)})",
            remedy="Save the one channel with the segmentation.",
        )
    count = math.prod(sizes[:-2])
    if len(series.pages) != count or _is_folded(series):
        return _whole(series)
    if len(sizes) == 2:
        return of_array(_plane(series.pages[0]))
    return of_slices(count, lambda index: _plane(series.pages[index]))


def _is_folded(series: Any) -> bool:
    """Whether a page is something other than the last two axes, as when the last has length 1."""
    page = series.keyframe
    plane = [n for n, axis in zip(series.shape, series.axes, strict=True) if axis != "S"][-2:]
    return plane != [page.imagelength, page.imagewidth]


def open_tiff(path: Path, stack: ExitStack) -> ImageFile:
    """The file stays open until `stack` closes."""
    with _refusing_damage():
        file = stack.enter_context(tifffile.TiffFile(path))
        image = _open(file)
    stack.enter_context(_refusing_damage())
    return replace(image, voxel_size=_voxel_size(file, len(image.shape)))
