"""Inflating a TIFF's tiles ourselves, against GDAL."""

import numpy as np
import pytest
import rasterio

import hsisub
from hsisub_readers import CubeFormatError
from hsisub_readers.containers import tiff_tiles
from hsisub_readers.containers.tiff_tiles import can_inflate, inflate

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

SHAPE = (37, 50, 7)
WHOLE = tuple(slice(0, size) for size in SHAPE)
TILED = {"tiled": True, "blockxsize": 32, "blockysize": 16}


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiff_tiles, "MIN_TILE_BYTES", 0)


def write(path, values, **options):
    profile = dict(zip(("height", "width", "count"), values.shape, strict=True))
    profile |= {"driver": "GTiff", "dtype": values.dtype, "compress": "deflate"} | options
    with rasterio.open(path, "w", **profile) as file:
        file.write(values.transpose(2, 0, 1))
    return path


def random_values(dtype, high=2**15):
    return np.random.default_rng(0).integers(-high, high, SHAPE).astype(dtype)


@pytest.mark.parametrize("endianness", ["little", "big"])
@pytest.mark.parametrize("blocks", [TILED, {"blockysize": 5}, {"blockysize": 37, "bigtiff": "yes"}])
@pytest.mark.parametrize(
    ("dtype", "predictor"),
    [("u1", 1), ("i2", 1), ("f4", 1), ("f8", 1), ("i1", 2), ("i2", 2), ("u2", 2), ("i4", 2)],
)
def test_any_window_holds_what_was_written(tmp_path, dtype, predictor, blocks, endianness):
    values, rng = random_values(dtype), np.random.default_rng(0)
    path = write(tmp_path / "a.tif", values, predictor=predictor, endianness=endianness, **blocks)
    parts = [
        tuple(slice(*sorted(rng.choice(size + 1, 2, replace=False))) for size in SHAPE)
        for _ in range(5)
    ]
    with rasterio.open(path) as dataset:
        assert can_inflate(dataset)
        for window in [WHOLE, *parts]:
            got = inflate(dataset, path, window)
            np.testing.assert_array_equal(got, values[window], strict=True)


def test_a_cloud_optimised_file_is_inflated(tmp_path):
    values = random_values("i2")
    path = write(tmp_path / "a.tif", values, driver="COG", predictor="yes")
    with rasterio.open(path) as dataset:
        assert can_inflate(dataset)
        np.testing.assert_array_equal(inflate(dataset, path, WHOLE), values)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("f4", {"predictor": 2}),
        ("f4", {"predictor": 3}),
        ("f4", {"nbits": 16}),
        ("u2", {"nbits": 12}),
        ("u2", {"interleave": "band"}),
        ("u2", {"compress": "lzw"}),
        ("u2", {"compress": "lerc_deflate"}),
    ],
)
def test_other_encodings_are_left_to_gdal(tmp_path, dtype, options):
    values = abs(random_values("i2", high=1000)).astype(dtype)
    path = write(tmp_path / "a.tif", values, **TILED | options)
    with rasterio.open(path) as dataset:
        assert not can_inflate(dataset)
    np.testing.assert_array_equal(hsisub.open_cube(path), values)


def test_a_tile_that_was_never_written_is_no_data(tmp_path):
    values = random_values("i2", high=1000)
    values[:16, :32] = -5000
    path = write(tmp_path / "a.tif", values, sparse_ok=True, nodata=-5000, **TILED)
    with rasterio.open(path) as dataset:
        assert inflate(dataset, path, WHOLE) is None
    np.testing.assert_array_equal(hsisub.open_cube(path), np.where(values == -5000, np.nan, values))


def test_a_mask_still_hides_its_pixels(tmp_path):
    values = random_values("i2", high=1000)
    path = write(tmp_path / "a.tif", values, **TILED)
    with rasterio.open(path, "r+") as file:
        file.write_mask(values[..., 0] > 0)
    expected = np.where(values[..., :1] > 0, values, np.nan)
    np.testing.assert_array_equal(hsisub.open_cube(path), expected)


def test_a_damaged_tile_is_an_error(tmp_path):
    path = write(tmp_path / "a.tif", random_values("i2", high=100), **TILED)
    with rasterio.open(path) as dataset:
        offset = int(dataset.get_tag_item("BLOCK_OFFSET_1_1", "TIFF", 1))
    with path.open("r+b") as file:
        file.seek(offset + 200)
        file.write(bytes(40))
    with pytest.raises(CubeFormatError, match=r"a\.tif"):
        hsisub.open_cube(path).load()
