import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image

from ionweave.errors import InputError
from tests.geometry.cells import UM, build, image, marker, voxels_of
from tests.shared import shared

VOXELS = marker((12, 5, 7))


def read(path, **keys):
    return voxels_of(build(image(path, **keys)))


@pytest.mark.parametrize("dtype", ["u1", "i1", "<u2", ">u2", "i2", "i4", "f4", "f8"])
@pytest.mark.parametrize("compression", [None, "zlib", "lzw", "packbits"])
def test_tiff_of_any_type_and_compression(tmp_path, dtype, compression):
    tifffile.imwrite(tmp_path / "a.tif", VOXELS.astype(dtype), compression=compression)
    assert np.array_equal(read(tmp_path / "a.tif"), VOXELS)


@pytest.mark.parametrize(
    "options",
    [
        {"bigtiff": True},
        {"metadata": None},
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"ome": True},
        {"tile": (16, 16)},
        {"photometric": "miniswhite"},
        {"photometric": "palette", "colormap": np.zeros((3, 256), "u2")},
    ],
    ids=str,
)
def test_tiff_layouts_with_a_crop(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.TIFF", VOXELS, **options)
    cropped = read(tmp_path / "a.TIFF", crop=[[0, 9], [0, 4], [1, 6]])
    assert np.array_equal(cropped, VOXELS[:9, :4, 1:6])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    "shape", [(3, 6, 7), (6, 7, 4), (6, 3, 3), (6, 7, 1), (6, 1, 7), (1, 6, 7)]
)
def test_thin_volumes_that_tifffile_stores_as_one_picture(tmp_path, shape, compression):
    voxels = (np.random.default_rng(0).random(shape) < 0.9).astype("u1")
    tifffile.imwrite(tmp_path / "a.tif", voxels, compression=compression)
    assert np.array_equal(read(tmp_path / "a.tif"), voxels)


def test_slices_appended_one_by_one(tmp_path):
    for plane in VOXELS:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True)
    assert np.array_equal(read(tmp_path / "a.tif"), VOXELS)


def test_one_bit_negative_and_fractional_labels(tmp_path):
    solid = VOXELS == 1
    for stored, labels in [
        (solid, {"pore": False, "active": 1}),
        (solid.astype("i1") - 1, {"pore": -1, "active": 0}),
        (solid * np.float32(0.1), {"pore": 0, "active": 0.1}),
    ]:
        tifffile.imwrite(tmp_path / "a.tif", stored)
        assert np.array_equal(read(tmp_path / "a.tif", labels=labels), solid)


@pytest.mark.parametrize("unit", ["um", "micron", "\\u00B5m", "nm"])
def test_imagej_voxel_size_follows_the_axes(tmp_path, unit):
    scale = 1000 if unit == "nm" else 1
    tifffile.imwrite(
        tmp_path / "a.tif",
        VOXELS,
        imagej=True,
        resolution=(1 / (0.25 * scale), 1 / (0.5 * scale)),
        metadata={"spacing": 2.0 * scale, "unit": unit, "axes": "ZYX"},
    )
    built = build(image(tmp_path / "a.tif", voxel_size=None, through_plane_axis=2))
    sides = [np.diff(planes)[-1] / UM for planes in built.geometry.mesh.planes]
    assert sides == pytest.approx([0.25, 2.0, 0.5])
    assert any("overrides" in note for note in build(image(tmp_path / "a.tif")).notes)


def test_ome_and_hdf5_voxel_sizes(tmp_path):
    sizes = {"PhysicalSizeZ": 3, "PhysicalSizeY": 2, "PhysicalSizeX": 1}
    tifffile.imwrite(tmp_path / "a.ome.tif", VOXELS, metadata={"axes": "ZYX", **sizes})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("scan/labels", data=VOXELS[None]).attrs["element_size_um"] = [3, 2, 1]
    for name in ("a.ome.tif", "a.h5"):
        built = build(image(tmp_path / name, voxel_size=None))
        assert np.divide(built.tables["cathode"].voxel_size, UM) == pytest.approx([3, 2, 1])
        assert np.array_equal(voxels_of(built), VOXELS)


def test_a_printing_resolution_is_no_voxel_size(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VOXELS, resolution=(72, 72), resolutionunit="inch")
    with pytest.raises(InputError, match=r"cathode.voxel_size: the image does not say"):
        read(tmp_path / "a.tif", voxel_size=None)


@pytest.mark.parametrize("suffix", [".tif", ".png", ".BMP"])
def test_folder_in_natural_order(tmp_path, suffix):
    for number, plane in enumerate(VOXELS, 1):
        Image.fromarray(plane).save(tmp_path / f"scan 2 slice_{number}{suffix}")
    (tmp_path / "Thumbs.db").write_bytes(b"x")
    (tmp_path / f"._scan 2 slice_1{suffix}").write_bytes(b"x")
    assert np.array_equal(read(tmp_path), VOXELS)
    Image.fromarray(VOXELS[0, 1:]).save(tmp_path / f"scan 2 slice_5{suffix}")
    with pytest.raises(InputError, match="slice 4 is 4 × 7"):
        read(tmp_path)
    (tmp_path / f"scan 2 slice_5{suffix}").unlink()
    with pytest.raises(InputError, match=r"slice_4.*slice_6.*missing slices"):
        read(tmp_path)
    Image.fromarray(VOXELS[0]).save(tmp_path / "preview.png")
    with pytest.raises(InputError, match="not of one numbered series"):
        read(tmp_path)


def stack_by_pillow(path, voxels, **options):
    first, *others = map(Image.fromarray, voxels)
    first.save(path, save_all=True, append_images=others, **options)
    return path


@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_ccitt"])
@pytest.mark.parametrize("photometric", [0, 1])
def test_fax_compression_gives_the_bits_of_an_uncompressed_file(tmp_path, compression, photometric):
    bits = VOXELS > 0 if photometric else VOXELS == 0
    for name in ("raw", compression):
        path = stack_by_pillow(
            tmp_path / "a.tif", bits, compression=name, tiffinfo={262: photometric}
        )
        assert np.array_equal(read(path), VOXELS > 0)


def test_lossy_compression_is_refused_though_its_values_pass_for_labels(tmp_path):
    with pytest.raises(InputError, match="JPEG, which changes labels"):
        read(stack_by_pillow(tmp_path / "a.tif", VOXELS, compression="jpeg"))


def test_one_bit_slices(tmp_path):
    for number, plane in enumerate(VOXELS == 1):
        Image.fromarray(plane).save(tmp_path / f"{number}.png")
    for labels in ({"pore": 0, "active": 1}, {"pore": False, "active": True}):
        assert np.array_equal(read(tmp_path, labels=labels), VOXELS == 1)


def test_raw_and_fortran_ordered_files(tmp_path):
    VOXELS.astype(">u2").tofile(tmp_path / "a.raw")
    assert np.array_equal(read(tmp_path / "a.raw", raw_shape=VOXELS.shape, raw_type=">u2"), VOXELS)
    with pytest.raises(InputError, match="take 420 bytes, but the file has 840"):
        read(tmp_path / "a.raw", raw_shape=VOXELS.shape)
    with pytest.raises(InputError, match="raw_shape"):
        read(tmp_path / "a.raw")
    assert np.array_equal(read(tmp_path / "a.npy", voxels=np.asfortranarray(VOXELS)), VOXELS)


def test_one_of_several_datasets(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["grey"], file["out/labels"] = 7 * VOXELS, VOXELS
    with pytest.raises(InputError, match="2 datasets: grey, out/labels"):
        read(tmp_path / "a.h5")
    assert np.array_equal(read(tmp_path / "a.h5", dataset="/out/labels"), VOXELS)


def test_grey_saved_as_colour_is_read_and_colour_is_refused(tmp_path):
    colour = np.repeat(VOXELS[..., None], 3, axis=-1)
    tifffile.imwrite(tmp_path / "a.tif", colour, photometric="rgb")
    assert np.array_equal(read(tmp_path / "a.tif"), VOXELS)
    colour[4, 2, 2, 1] = 9
    tifffile.imwrite(tmp_path / "a.tif", colour, photometric="rgb")
    with pytest.raises(InputError, match="colour"):
        read(tmp_path / "a.tif")


@pytest.mark.parametrize(
    "options", [{}, {"imagej": True}, {"metadata": None, "compression": "zlib"}, None], ids=str
)
def test_a_file_cut_short_is_never_read_as_a_smaller_one(tmp_path, options):
    path = tmp_path / ("a.npy" if options is None else "a.tif")
    np.save(path, VOXELS) if options is None else tifffile.imwrite(path, VOXELS, **options)
    whole = path.read_bytes()
    for length in range(0, len(whole), len(whole) // 40):
        path.write_bytes(whole[:length])
        try:
            voxels = read(path)
        except InputError as error:
            assert error.file == path
        else:
            assert np.array_equal(voxels, VOXELS), length


@pytest.mark.parametrize(
    ("voxels", "keys", "message"),
    [
        (VOXELS, {"labels": {"pore": 0, "active": 1}}, r"labels: .* not name: 2 \(0.476%"),
        (VOXELS, {"labels": None}, "Say which is which"),
        (VOXELS, {"labels": {"pore": [0, 1, 2], "active": 7}}, "no voxel is active"),
        (VOXELS, {"labels": {"pore": [0, 1], "active": 1}}, "given to both"),
        (VOXELS, {"labels": {"pores": 0}}, "Did you mean 'pore'"),
        (VOXELS, {"crop": [[0, 13], [0, 5], [0, 7]]}, r"crop: .*12 × 5 × 7"),
        (VOXELS, {"crop": [[0, 4]]}, "crop"),
        (VOXELS, {"voxel_size": 0.4}, "write the unit"),
        (VOXELS, {"voxel_size": [UM, UM]}, "2 values are given for 3 axes"),
        (VOXELS, {"coarsen": 6}, "at most 5"),
        (VOXELS[0], {"through_plane_axis": 2}, "2-D"),
        (np.random.default_rng(0).integers(256, size=(8, 8, 8)), {}, "greyscale"),
        (np.where(VOXELS == 2, np.nan, VOXELS), {}, "are NaN"),
        (np.ones((2, 2, 2, 2)), {}, "2-D or 3-D"),
        (np.array([["a"]]), {}, "as numbers"),
        (np.array([[None]]), {}, "cannot be read"),
    ],
)
def test_bad_images_say_why(tmp_path, voxels, keys, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.npy", voxels=voxels, **keys)


def test_an_image_over_the_limit_is_refused_unread_but_can_be_cropped(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10**5,) * 3, "u1", chunks=(8, 8, 8), fillvalue=1)
    with pytest.raises(InputError, match=r"more than the limit.*crop"):
        read(tmp_path / "a.h5")
    assert read(tmp_path / "a.h5", crop=[[500, 504]] * 3).shape == (4, 4, 4)


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("nrel_nmc.tif", [0, 1, 2]),
        ("nrel_flakes.tif", [0, 1]),
        ("taufactor_electrode.tiff", [0, 85, 170]),
        ("coarse_nmc_int8.tif", [0, 1]),
        ("one_bit.tif", [0, 1]),
    ],
)
def test_public_images(name, labels):
    path = shared(f"data/images/{name}")
    named = dict(zip(("pore", "active", "binder"), labels, strict=False))
    voxels = read(path, labels=named, crop=[[10, 50], [20, 70], [5, 65]], surface="voxel")
    assert np.array_equal(np.take(labels, voxels), tifffile.imread(path)[10:50, 20:70, 5:65])
