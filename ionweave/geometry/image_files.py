"""Open an image of any supported format, without reading its voxels yet."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionweave.errors import InputError, suggestion
from ionweave.geometry.limits import by, check_voxels
from ionweave.geometry.tables import ElectrodeTable
from ionweave.text import missing_file

Window = tuple[slice, ...]

_TIFF = (".tif", ".tiff", ".btf", ".tf8")
_PICTURES = (".png", ".bmp", ".pgm")
_HDF5 = (".h5", ".hdf5", ".hdf", ".he5", ".nxs")
_RAW = (".raw", ".bin", ".dat", ".vol")


@dataclass(frozen=True)
class ImageFile:
    """Everything is in the file's own axis order."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Window], NDArray[Any]]
    voxel_size: tuple[float, ...] | None = None
    note: str = ""


def of_array(array: Any, voxel_size: tuple[float, ...] | None = None) -> ImageFile:
    """From anything sliced like an array. Axes of length 1 beyond the third are dropped."""
    spare = [axis for axis, n in enumerate(array.shape) if n == 1][: max(array.ndim - 3, 0)]

    def read(window: Window) -> NDArray[Any]:
        kept = iter(window)
        return np.asarray(array[tuple(0 if a in spare else next(kept) for a in range(array.ndim))])

    shape = tuple(n for axis, n in enumerate(array.shape) if axis not in spare)
    return ImageFile(shape, array.dtype, read, voxel_size)


def of_slices(count: int, read_slice: Callable[[int], NDArray[Any]]) -> ImageFile:
    """From 2-D slices, of which only those inside the window are decoded."""
    first = read_slice(0)

    def read(window: Window) -> NDArray[Any]:
        indices = range(count)[window[0]]
        voxels = np.empty((len(indices), *first[window[1:]].shape), first.dtype)
        for row, index in enumerate(indices):
            plane = read_slice(index)
            if (plane.shape, plane.dtype) != (first.shape, first.dtype):
                raise InputError(
                    f"slice {index} is {by(plane.shape)} of {plane.dtype}, but slice 0 is "
                    f"{by(first.shape)} of {first.dtype}",
                    remedy="Keep only slices of one size and type together.",
                )
            voxels[row] = plane[window[1:]]
        return voxels

    return ImageFile((count, *first.shape), first.dtype, read)


def without_colour(plane: NDArray[Any]) -> NDArray[Any]:
    """A slice's one value per pixel. Channels come last, and alpha is ignored."""
    if plane.ndim == 2:
        return plane
    if plane.shape[-1] >= 3 and np.any(plane[..., :3] != plane[..., :1]):
        raise InputError(
            "this is a colour (RGB) image, not one of labels",
            remedy="Save the segmentation with one value per voxel, as 8-bit or indexed colour.",
        )
    return plane[..., 0]


def _read_picture(path: Path) -> NDArray[Any]:
    if path.suffix.lower() in _TIFF:
        from ionweave.geometry.tiff import open_tiff

        with ExitStack() as stack:
            image = open_tiff(path, stack)
            if math.prod(image.shape[:-2]) > 1:
                raise InputError(
                    f"{path.name} is a stack of {image.shape[0]} slices itself",
                    remedy="Name that file as the image, or keep only single slices in the folder.",
                )
            return image.read((slice(None),) * len(image.shape)).reshape(image.shape[-2:])
    from PIL import Image

    with Image.open(path) as picture:
        check_voxels(picture.size, "Crop the picture.")
        return without_colour(np.asarray(picture))


def _slice_files(folder: Path) -> list[Path]:
    """In natural order: slice_2 before slice_10."""
    files = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _TIFF + _PICTURES and not path.name.startswith(".")
    ]
    if not files:
        raise InputError(
            "the folder holds no slices",
            remedy=f"Save them as {', '.join(_TIFF[:2] + _PICTURES)}; JPEG blurs labels.",
        )
    series = {re.sub(r"\d+", "#", path.stem.lower()): path.name for path in sorted(files)}
    if len(series) > 1:
        first, second = list(series.values())[:2]
        raise InputError(
            f"'{first}' and '{second}' are not of one numbered series, so their order is unknown",
            remedy="Keep only the slices in the folder, with names that differ only by a number.",
        )
    numbers = {path: [int(n) for n in re.findall(r"\d+", path.stem)] or [0] for path in files}
    files.sort(key=numbers.__getitem__)
    steps = [
        max(abs(m - n) for m, n in zip(numbers[a], numbers[b], strict=True))
        for a, b in pairwise(files)
    ]
    for (before, after), step in zip(pairwise(files), steps, strict=True):
        if step == 0 or step > min(filter(None, steps)):
            fault = "have the same number" if step == 0 else "have missing slices between them"
            raise InputError(
                f"'{before.name}' and '{after.name}' {fault}",
                remedy="Number the slices evenly, each once.",
            )
    return files


def _open_hdf5(path: Path, name: str | None, stack: ExitStack) -> ImageFile:
    import h5py

    file = stack.enter_context(h5py.File(path, "r"))
    images: list[str] = []

    def collect(key: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.ndim >= 2:
            images.append(key)

    file.visititems(collect)
    if not images:
        raise InputError("the file holds no 2-D or 3-D dataset", remedy="Save the labels in it.")
    if name is None and len(images) > 1:
        raise InputError(
            f"the file holds {len(images)} datasets: {', '.join(images[:10])}",
            remedy=f'Name one, as in dataset = "{images[0]}".',
            key="dataset",
        )
    name = (name or images[0]).strip("/")
    if name not in images:
        raise InputError(
            f"the file has no dataset '{name}'", remedy=suggestion(name, images), key="dataset"
        )
    # The attribute that Fiji's and ilastik's HDF5 writers use.
    sides = file[name].attrs.get("element_size_um")
    size = None if sides is None else tuple(1e-6 * float(h) for h in np.ravel(sides))
    return of_array(file[name], size and size[-file[name].ndim :])


def _open_raw(path: Path, table: ElectrodeTable) -> ImageFile:
    if table.raw_shape is None:
        raise InputError(
            "a raw file does not say its shape",
            remedy="Give raw_shape = [slices, rows, columns], and raw_type unless it is uint8.",
            key="raw_shape",
        )
    if not re.fullmatch(
        r"bool|u?int(8|16|32|64)|float(32|64)|[<>]([ui][1248]|f[48])", table.raw_type
    ):
        raise InputError(
            f"'{table.raw_type}' is no type of voxel",
            remedy="Use one such as uint8, int16, float32 or, for big-endian, >u2.",
            key="raw_type",
        )
    dtype = np.dtype(table.raw_type)
    expected, found = math.prod(table.raw_shape) * dtype.itemsize, path.stat().st_size
    if expected != found:
        raise InputError(
            f"{by(table.raw_shape)} voxels of {table.raw_type} take {expected:,} bytes, but the "
            f"file has {found:,}",
            remedy="Correct raw_shape or raw_type, or remove the file's header.",
            key="raw_shape",
        )
    return of_array(np.memmap(path, dtype, "r", shape=table.raw_shape))


def _open(path: Path, table: ElectrodeTable, stack: ExitStack) -> ImageFile:
    if path.is_dir():
        files = _slice_files(path)
        return of_slices(len(files), lambda index: _read_picture(files[index]))
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise InputError("the file is empty", remedy="Copy or export it again.")
    if suffix in _RAW:
        return _open_raw(path, table)
    if start.startswith(b"\x93NUMPY"):
        return of_array(np.load(path, mmap_mode="r", allow_pickle=False))
    if start.startswith(b"\x89HDF") or suffix in _HDF5:
        return _open_hdf5(path, table.dataset, stack)
    if start[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        from ionweave.geometry.tiff import open_tiff

        return open_tiff(path, stack)
    if suffix in _PICTURES:
        return of_array(_read_picture(path))
    if table.raw_shape is not None:
        return _open_raw(path, table)
    if start.startswith(b"\xff\xd8\xff"):
        raise InputError("this is a JPEG, which changes labels", remedy="Save it as TIFF or PNG.")
    if start.startswith(b"version "):
        raise InputError("this is a Git LFS pointer, not the image", remedy="Run git lfs pull.")
    raise InputError(
        "the file is not an image of a known format",
        remedy="Use TIFF, .npy, HDF5, PNG, a folder of slices, or raw data with raw_shape.",
    )


def require_file(path: Path) -> None:
    if not path.exists():
        raise missing_file(path)
    if not (path.is_file() or path.is_dir()):
        raise InputError("this is neither a file nor a folder", remedy="Save it as a file first.")


@contextmanager
def open_image(path: Path, table: ElectrodeTable) -> Iterator[ImageFile]:
    """The opened image. Whatever goes wrong in reading it is reported as the file's fault."""
    try:
        require_file(path)
        with ExitStack() as stack:
            yield _open(path, table, stack)
    except InputError as error:
        raise error.located(file=path, key="image") from None
    except Exception as error:  # Each decoder has its own exceptions for a damaged file.
        raise InputError(
            f"the image cannot be read ({error})",
            remedy="It may be damaged or cut short: copy or export it again.",
            file=path,
            key="image",
        ) from error
