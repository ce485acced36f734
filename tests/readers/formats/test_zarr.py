"""Zarr stores, as xarray and dask write them."""

import pickle
import sys

import dask.array as da
import numpy as np
import pyproj
import pytest
import rasterio.shutil
import xarray as xr

from envi_files import write_envi
from hsisub_readers import CubeFormatError, CubeWarning, as_cube, find_scenes, open_cube
from raster_files import NORTH_UP, write_raster

zarr = pytest.importorskip("zarr")
pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning:zarr"),
    pytest.mark.filterwarnings("ignore::FutureWarning:zarr"),
    pytest.mark.filterwarnings("error::hsisub_readers.CubeWarning"),
]

VALUES = np.arange(60, dtype="float32").reshape(4, 5, 3)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [{}, {"_FillValue": -5.0}, {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -5}],
)
def test_a_cube_that_xarray_saves_reads_back(tmp_path, version, encoding):
    keys = {"wavelength": [450, 550, 650], "bbl": [1, 0, 1], "band_names": ["blé", "g", "r"]}
    keys["map_info"] = "{UTM, 1, 1, 500, 900, 10, 10, 11, North, WGS-84}"
    cube = open_cube(write_envi(tmp_path / "a", VALUES, data_ignore_value=7, **keys))
    saved = cube.transpose("band", "y", "x").to_dataset(name="cube").compute()
    saved["cube"].encoding.update(encoding, chunks=(1, 3, 5))
    saved.to_zarr(tmp_path / "b.zarr", zarr_format=version)
    again = pickle.loads(pickle.dumps(open_cube(tmp_path / "b.zarr")))
    xr.testing.assert_equal(again, cube)
    assert (again.rio.crs, again.attrs["format"]) == ("EPSG:32611", "Zarr")
    assert again.data.numblocks[2] == 1


def test_a_bare_array_and_its_changes(tmp_path):
    path = tmp_path / "any name"
    da.from_array(VALUES, chunks=2).to_zarr(str(path))
    cube = open_cube(path)
    np.testing.assert_array_equal(cube, VALUES)
    np.testing.assert_array_equal(open_cube(path / "zarr.json", axes="band,x,y"), VALUES.T)
    assert find_scenes(tmp_path) == [path]
    zarr.open_array(path)[2, 2, 2] = -1
    assert open_cube(path).data.name != cube.data.name


def test_without_the_extra_the_message_names_it(tmp_path, monkeypatch):
    zarr.save_array(tmp_path / "a.zarr", VALUES)
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(CubeFormatError, match="install hsisub's 'zarr' extra"):
        open_cube(tmp_path / "a.zarr")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("limits", "low", "high"),
    [({"valid_min": 1}, 1, 59), ({"valid_range": [2, 5000]}, 2, 50), ({"valid_max": 1}, 0, 59)],
)
def test_limits_in_json_are_packed_numbers(tmp_path, version, limits, low, high):
    counts = VALUES.astype("uint16") * 100
    array = xr.DataArray(counts, dims=("y", "x", "band"), attrs={"scale_factor": 1e-4, **limits})
    array.to_dataset(name="a").to_zarr(tmp_path / "a.zarr", zarr_format=version)
    expected = np.where((min(low, 1) <= VALUES) & (high >= VALUES), counts * 1e-4, np.nan)
    for source in (tmp_path / "a.zarr", xr.open_zarr(tmp_path / "a.zarr"), array):
        np.testing.assert_allclose(as_cube(source), expected, rtol=1e-6)


@pytest.mark.parametrize("format", ["ZARR_V2", "ZARR_V3"])
@pytest.mark.parametrize(
    "options", [{}, {"COMPRESS": "GZIP"}, {"SINGLE_ARRAY": "NO"}, {"INTERLEAVE": "PIXEL"}]
)
@pytest.mark.parametrize("is_copy", [False, True])
def test_a_store_that_gdal_wrote(tmp_path, format, options, is_copy):
    values, path = VALUES.astype("uint16"), tmp_path / "a.zarr"
    if is_copy:
        write_raster(tmp_path / "a.tif", values).close()
        rasterio.shutil.copy(tmp_path / "a.tif", path, driver="Zarr", FORMAT=format, **options)
    else:
        write_raster(path, values, driver="Zarr", FORMAT=format, **options).close()
    cube = open_cube(path)
    np.testing.assert_array_equal(cube, VALUES)
    assert (cube.rio.crs, cube.rio.transform()) == ("EPSG:32633", NORTH_UP)


UTM = pyproj.CRS(32633)
TERMS = list(NORTH_UP)[:6]


@pytest.mark.parametrize("on_group", [False, True])
@pytest.mark.parametrize(
    "attrs",
    [
        {"proj:code": "EPSG:32633", "spatial:transform": TERMS},
        {"proj:code": None, "proj:wkt2": UTM.to_wkt(), "proj:transform": [*TERMS, 0, 0, 1]},
        {"proj:projjson": UTM.to_json_dict(), "spatial:transform": TERMS},
        {"geo:proj": {"code": "EPSG:32633", "transform": TERMS}},
        {"_CRS": {"url": "http://www.opengis.net/def/crs/EPSG/0/32633"}, "transform": TERMS},
        {
            "proj:epsg": 32633,
            "spatial:transform": [30, 0, 365_015, 0, -30, 5_806_985],
            "spatial:registration": "node",
        },
    ],
)
def test_each_convention_for_the_grid(tmp_path, attrs, on_group):
    dataset = xr.Dataset({"a": (("y", "x", "band"), VALUES)})
    (dataset if on_group else dataset["a"]).attrs.update(attrs)
    dataset.to_zarr(tmp_path / "a.zarr", zarr_format=3, consolidated=False)
    for cube in (open_cube(tmp_path / "a.zarr"), as_cube(dataset)):
        assert (cube.rio.crs, cube.rio.transform()) == ("EPSG:32633", NORTH_UP)


@pytest.mark.parametrize("attrs", [{"proj:code": "MINE:1"}, {"grid_mapping": "gone"}])
def test_a_crs_that_cannot_be_read_is_warned_of(tmp_path, attrs):
    xr.Dataset({"a": (("y", "x", "band"), VALUES, attrs)}).to_zarr(tmp_path / "a.zarr")
    with pytest.warns(CubeWarning, match="write_crs"):
        assert open_cube(tmp_path / "a.zarr").rio.crs is None
