"""Arrays in memory as cubes."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
import rasterio
import rioxarray
import spectral
import xarray as xr
from affine import Affine

from envi_files import write_envi
from hsisub_readers import as_cube, open_cube

VALUES = np.arange(6 * 8 * 3, dtype="int16").reshape(6, 8, 3)
MAP_INFO = "{UTM, 1, 1, 500000, 4000000, 10, 10, 11, North, WGS-84, rotation=%d}"


@pytest.mark.parametrize(
    "wrap",
    [
        np.asarray,
        np.asfortranarray,
        np.ndarray.tolist,
        lambda values: values.astype(">f4"),
        lambda values: da.from_array(values, chunks=2),
        xr.DataArray,
        lambda values: xr.DataArray(values.T, dims=("Wavelength", "lon", "lat")),
        lambda values: xr.DataArray(values[None], dims=("time", "row", "col", "channel")).chunk(2),
        lambda values: xr.DataArray(values.transpose(2, 0, 1), dims=("k", "y", "x")),
        lambda values: xr.Dataset({"cube": (("y", "x", "band"), values)}),
    ],
)
def test_any_array_becomes_a_lazy_float_cube(wrap):
    cube = as_cube(wrap(VALUES))
    assert cube.dims == ("y", "x", "band")
    assert cube.data.numblocks[2] == 1
    assert cube.values.dtype == cube.dtype
    assert cube.dtype.kind == "f"
    assert "pixel_list" not in cube.encoding
    np.testing.assert_array_equal(cube, VALUES)


@pytest.mark.parametrize(
    "wrap", [np.asarray, da.from_array, lambda pixels: xr.DataArray(pixels.T, dims=("band", "n"))]
)
def test_pixel_list(wrap):
    cube = as_cube(as_cube(wrap(VALUES.reshape(-1, 3))))
    assert cube.encoding["pixel_list"] is True
    np.testing.assert_array_equal(cube, VALUES.reshape(-1, 1, 3))


@pytest.mark.parametrize("wrap", [lambda values: values, da.from_array])
def test_masked_values_become_nan(wrap):
    cube = as_cube(wrap(np.ma.masked_equal(VALUES, 7)))
    np.testing.assert_array_equal(cube, np.where(VALUES == 7, np.nan, VALUES))


def test_input_is_neither_copied_nor_changed(tmp_path):
    values = np.memmap(tmp_path / "a", dtype="float32", mode="w+", shape=(200, 200, 100))
    as_cube(VALUES)
    tracemalloc.start()
    cube = as_cube(xr.DataArray(values, attrs={"_FillValue": 0, "add_offset": 1}))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 10
    assert np.isnan(cube.values).all()
    assert not values.any()


@pytest.mark.parametrize("rotation", [0, 30])
@pytest.mark.parametrize("options", [{}, {"masked": True}, {"mask_and_scale": True}, {"chunks": 2}])
def test_rioxarray_fill_scale_and_grid(tmp_path, options, rotation):
    transform = Affine.translation(500, 900) * Affine.rotation(rotation) * Affine.scale(10, -10)
    profile = {"height": 6, "width": 8, "count": 3, "dtype": "int16", "nodata": 7}
    with rasterio.open(tmp_path / "a.tif", "w", crs=32611, transform=transform, **profile) as file:
        file.write(VALUES.transpose(2, 0, 1))
        file.scales = [0.5] * 3
    with rioxarray.open_rasterio(tmp_path / "a.tif", **options) as raster:
        cube = as_cube(as_cube(raster[:, 2:, 1:]))
        np.testing.assert_array_equal(cube, np.where(VALUES == 7, np.nan, VALUES / 2)[2:, 1:])
        assert np.isnan(as_cube(raster)[0, 2, 1])
    assert cube.band.values.tolist() == [0, 1, 2]
    assert cube.rio.crs == "EPSG:32611"
    assert cube.rio.transform().almost_equals(transform * Affine.translation(1, 2))
    assert not {"scale_factor", "_FillValue"} & set(cube.attrs)


@pytest.mark.parametrize("rotation", [0, 30])
def test_own_cube_is_unchanged(tmp_path, rotation):
    keys = {"wavelength": [450, 550, 650], "band_names": list("bgr"), "bbl": [1, 0, 1]}
    cube = open_cube(write_envi(tmp_path / "a", VALUES, map_info=MAP_INFO % rotation, **keys))
    again = as_cube(cube)
    xr.testing.assert_identical(again, cube)
    assert again.data.name == cube.data.name
    assert again.encoding == cube.encoding
    assert as_cube(cube[:, :, 1:]).band.values.tolist() == [1, 2]


@pytest.mark.parametrize("rotation", [0, 30])
@pytest.mark.parametrize(
    ("key", "pixels"),
    [
        (np.s_[2:, 3:], Affine.translation(3, 2)),
        (np.s_[1::2, ::3], Affine(3, 0, -1, 0, 2, 0.5)),
        (np.s_[::-1], Affine(1, 0, 0, 0, -1, 6)),
        (np.s_[4], Affine.translation(0, 4)),
        (np.s_[:, 5], Affine.translation(5, 0)),
    ],
)
def test_slice_keeps_its_place_on_the_map(tmp_path, rotation, key, pixels):
    cube = open_cube(write_envi(tmp_path / "a", VALUES, map_info=MAP_INFO % rotation))
    part = as_cube(as_cube(cube[key]))
    assert part.rio.transform().almost_equals(cube.rio.transform() * pixels)
    np.testing.assert_array_equal(part.values.ravel(), VALUES[key].ravel())


@pytest.mark.filterwarnings("ignore:Transform that is non-rectilinear")
def test_window_cut_by_rioxarray_is_moved_once(tmp_path):
    cube = open_cube(write_envi(tmp_path / "a", VALUES, map_info=MAP_INFO % 30))
    part = as_cube(cube.rio.isel_window(rasterio.windows.Window(3, 2, 2, 2)))
    assert part.rio.transform().almost_equals(cube.rio.transform() * Affine.translation(3, 2))


def test_uneven_selection_of_a_rotated_grid_has_no_transform(tmp_path):
    cube = open_cube(write_envi(tmp_path / "a", VALUES, map_info=MAP_INFO % 30))
    assert "spatial_ref" not in as_cube(cube[[0, 1, 5]]).coords


@pytest.mark.parametrize("load", [False, True])
def test_spectral_image_is_scaled_once(tmp_path, load):
    keys = {"wavelength": [0.45, 0.55, 0.65], "data_ignore_value": 7, "map_info": MAP_INFO % 30}
    path = write_envi(tmp_path / "a", VALUES, reflectance_scale_factor=100, **keys)
    image = spectral.open_image(path)
    cube = as_cube(image.load() if load else image)
    xr.testing.assert_allclose(cube, open_cube(path))
    assert cube.rio.transform() == open_cube(path).rio.transform()


def test_spectral_subimage(tmp_path):
    image = spectral.open_image(write_envi(tmp_path / "a", VALUES))
    part = spectral.io.spyfile.SubImage(image, (1, 4), (2, 7))
    np.testing.assert_array_equal(as_cube(part), VALUES[1:4, 2:7])


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (None, "NoneType"),
        (np.ones(5), r"shape \(5,\)"),
        (np.ones((2, 2, 2, 2)), "shape"),
        (np.ones((0, 3)), "empty"),
        (np.ones((2, 4097)), "4,096"),
        (np.ones((2, 2), dtype=complex), "complex"),
        (np.array([["a"]]), "not numbers"),
        (xr.DataArray(VALUES, dims=("a", "b", "c")), "name them"),
        (xr.DataArray(VALUES[0], dims=("y", "x")), "name them"),
        (xr.Dataset(dict.fromkeys("ab", (("y", "x", "band"), VALUES))), r"\(a, b\); choose"),
    ],
)
def test_unusable_input(source, cause):
    with pytest.raises(ValueError, match=cause):
        as_cube(source)
