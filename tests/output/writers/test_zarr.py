"""Zarr output, read back by xarray and GDAL."""

import sys

import numpy as np
import pytest
import rasterio
import xarray as xr

import hsisub
from envi_files import write_envi
from scenes import WAVELENGTHS, mixture, quick

pytest.importorskip("zarr")

MAP_INFO = "{UTM, 1, 1, 500000, 4000000, 10, 10, 11, North, WGS-84}"


@pytest.fixture
def path(tmp_path):
    cube = mixture().cube.astype(np.float32)
    cube[2, 3] = np.nan
    return write_envi(tmp_path / "a.img", cube, wavelength=WAVELENGTHS, map_info=MAP_INFO)


def test_values_bands_and_grid_read_back(path, tmp_path):
    cube = hsisub.open_cube(path).chunk(y=(7, 20, 13), x=30).rename("reflectance")
    hsisub.write_cube(cube[:9] * 2, tmp_path / "b.zarr")  # to be replaced
    store = hsisub.write_cube(cube, tmp_path / "b.zarr")
    back = xr.open_zarr(store, decode_coords="all")["reflectance"]
    np.testing.assert_array_equal(back.transpose("y", "x", "band"), cube)
    np.testing.assert_array_equal(back["wavelength"], cube["wavelength"])
    assert (back.rio.crs.to_epsg(), back.rio.transform()) == (32611, cube.rio.transform())
    ours = hsisub.open_cube(store)
    xr.testing.assert_equal(ours.drop_vars("band_name"), cube)
    with rasterio.open(f'ZARR:"{store}":/reflectance') as file:
        np.testing.assert_array_equal(file.read().transpose(1, 2, 0), cube)
        assert (file.crs.to_epsg(), file.transform) == (32611, cube.rio.transform())


def test_flags_stay_bytes_and_zero_is_data(tmp_path):
    attrs = {"flag_masks": [1, 2], "flag_meanings": "no_data spike"}
    flags = xr.DataArray(np.eye(8, 4, dtype="u1") * 3, dims=("y", "x"), name="quality", attrs=attrs)
    store = hsisub.write_cube(flags.chunk(y=4), tmp_path / "flags", format="zarr")
    back = xr.open_zarr(store)["quality"]
    np.testing.assert_array_equal(back[0], flags)
    assert (back.dtype, back.flag_masks, back.flag_meanings) == (np.uint8, *attrs.values())
    assert len(list((store / "quality").glob("0.*"))) == 2  # the chunk of zeros too


def test_an_export_and_a_batch_that_resumes(path, tmp_path):
    options = {"format": "zarr", "methods": ["hysime"], "report": False, "common": True}
    runs = [hsisub.analyze_batch(tmp_path, tmp_path / "out", **options) for _ in range(2)]
    assert [(*run["status"], *run["resumed"]) for run in runs] == [("ok", False), ("ok", True)]
    written = xr.open_zarr(tmp_path / "out/a/components.zarr")["components"]
    np.testing.assert_allclose(written.transpose("y", "x", ...), quick(path).transform(), atol=1e-3)
    assert (tmp_path / "out/a/common_components.zarr").is_dir()


def test_without_the_package_the_extra_is_named_at_once(path, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    monkeypatch.delitem(sys.modules, "hsisub.output.writers.zarr", raising=False)
    with pytest.raises(ImportError, match=r"hsisub\[zarr\]"):
        hsisub.analyze_batch(path, tmp_path / "out", format="zarr")
