"""The xarray backend."""

import numpy as np
import pytest
import xarray as xr

from envi_files import write_envi
from hsisub_readers import as_cube, open_cube

pytestmark = pytest.mark.filterwarnings("error::hsisub_readers.CubeWarning")

BASE = np.arange(60, dtype="int16").reshape(4, 5, 3) * 3 + 20
WAVELENGTHS = [450.5, 550.5, 650.5]


def open_mapped(tmp_path, map_info, **keys):
    return open_cube(write_envi(tmp_path / "a.img", BASE, map_info=f"{{{map_info}}}", **keys))


@pytest.mark.parametrize("chunks", [None, {}, -1])
def test_xarray_backend(tmp_path, chunks):
    cube = open_mapped(tmp_path, "UTM, 1, 1, 5, 4, 1, 1, 11, North, WGS-84", wavelength=WAVELENGTHS)
    opened = xr.open_dataarray(tmp_path / "a.hdr", engine="hsisub", chunks=chunks)
    xr.testing.assert_equal(opened[1:3, [0, 3]], cube[1:3, [0, 3]])
    assert opened.rio.crs == "EPSG:32611"
    assert (opened.chunks is None) == (chunks is None)


@pytest.mark.parametrize("decode_coords", [True, False, "all", "coordinates"])
def test_xarrays_other_keywords_are_taken(tmp_path, decode_coords):
    cube = open_mapped(tmp_path, "UTM, 1, 1, 5, 4, 1, 1, 11, North, WGS-84")
    options = {"decode_coords": decode_coords, "decode_times": False, "mask_and_scale": True}
    opened = xr.open_dataarray(tmp_path / "a.hdr", engine="hsisub", **options)
    xr.testing.assert_equal(opened, cube)
    assert opened.rio.crs == "EPSG:32611"


@pytest.mark.parametrize(
    "options",
    [{"mask_and_scale": False}, {"decode_cf": False}, {"mask_and_scale": {"cube": False}}],
)
@pytest.mark.parametrize(
    "keys", [{"reflectance_scale_factor": 100}, {"data_gain_values": [1, 2, 3]}]
)
def test_the_stored_numbers_come_with_what_decodes_them(tmp_path, options, keys):
    path = write_envi(tmp_path / "a.img", BASE, data_ignore_value=23, **keys)
    stored = xr.open_dataset(path, engine="hsisub", chunks={}, **options)
    assert stored["cube"].values.dtype == "int16"
    np.testing.assert_array_equal(stored["cube"], BASE)
    xr.testing.assert_allclose(as_cube(stored), open_cube(path))
    if "reflectance_scale_factor" in keys:  # CF has no scale for each band
        np.testing.assert_allclose(xr.decode_cf(stored)["cube"], open_cube(path), rtol=1e-6)
