"""Zarr stores, as xarray and dask write them."""

import pickle
import sys

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from envi_files import write_envi
from hsisub_readers import CubeFormatError, find_scenes, open_cube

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
