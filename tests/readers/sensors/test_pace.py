"""PACE OCI, on files built to its producer's layout."""

import h5netcdf
import numpy as np
import pytest

from hsisub_readers import CubeWarning, open_cube
from pace_files import write_red

pytestmark = [
    pytest.mark.filterwarnings("error::hsisub_readers.CubeWarning"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
]

VALUES = np.arange(1, 81, dtype="int16").reshape(4, 5, 4)


def test_pace_joins_its_three_detectors(tmp_path):
    parts = {"blue": np.s_[:2], "red": np.s_[2:3], "SWIR": np.s_[3:]}
    centres, stored = np.array([315.0, 600, 601, 1250]), (VALUES / 100).astype("float32")
    saturated = np.zeros(VALUES.shape, "uint8")
    stored[0, 0, 0], stored[1, 1, 2], saturated[2, 2, 3] = -32767, 1.4, 1
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions.update(scans=4, pixels=5, blue_bands=2, red_bands=1, SWIR_bands=1)
        for name, bands in parts.items():
            dims = (f"{name}_bands", "scans", "pixels")
            values, marks = (each.transpose(2, 0, 1)[bands] for each in (stored, saturated))
            cube = file.create_variable(
                f"observation_data/rhot_{name}", dims, data=values, fillvalue=-32767
            )
            cube.attrs.update(valid_min=np.float32(0), valid_max=np.float32(1.3))
            file.create_variable(f"observation_data/qual_{name}", dims, data=marks)
            file.create_variable(
                f"sensor_band_parameters/{name}_wavelength", dims[:1], data=centres[bands]
            )
        for name in ("latitude", "longitude"):
            file.create_variable(f"geolocation_data/{name}", dims[1:], data=stored[..., 1])
    expected = np.where((stored < 0) | (stored > 1.3) | saturated, np.nan, stored)
    cube = open_cube(tmp_path / "a.nc")
    np.testing.assert_array_equal(cube, expected)
    np.testing.assert_array_equal(cube.wavelength, centres)
    np.testing.assert_array_equal(cube.longitude, stored[..., 1])
    np.testing.assert_array_equal(
        open_cube(tmp_path / "a.nc", variable="rhot_blue"), expected[..., :2]
    )


CODES = np.arange(80).reshape(VALUES.shape) % 4


@pytest.mark.parametrize(
    ("attrs", "invalid"),
    [
        ({"flag_masks": np.uint8([1, 2]), "flag_meanings": "saturation HAM_B_striping"}, [1, 3]),
        ({"flag_masks": np.uint8([1, 2]), "flag_meanings": "striping, SATURATED"}, [2, 3]),
        ({"flag_masks": "1UB, 2UB", "flag_meanings": "saturation missing"}, [1, 2, 3]),
        ({"flag_masks": np.uint8(1), "flag_meanings": "saturation"}, [1, 3]),
        ({"flag_values": np.uint8([0, 1, 2]), "flag_meanings": "good striped saturated"}, [2]),
        ({}, [1, 3]),
    ],
)
def test_flags_are_read_by_their_masks_and_meanings(tmp_path, attrs, invalid):
    cube = open_cube(write_red(tmp_path / "a.nc", VALUES / 100, CODES, **attrs))
    np.testing.assert_array_equal(cube, np.where(np.isin(CODES, invalid), np.nan, VALUES / 100))


@pytest.mark.parametrize(
    ("meanings", "message"),
    [("saturation glint", "flags as glint are kept"), ("saturation", "differ in number")],
)
def test_flags_that_are_not_understood_are_named(tmp_path, meanings, message):
    attrs = {"flag_masks": np.uint8([1, 2]), "flag_meanings": meanings}
    with pytest.warns(CubeWarning, match=message):
        cube = open_cube(write_red(tmp_path / "a.nc", VALUES / 100, CODES, **attrs))
    np.testing.assert_array_equal(cube.isnull(), CODES % 2 == 1)


def test_the_time_is_kept(tmp_path):
    cube = open_cube(write_red(tmp_path / "a.nc", VALUES / 100, CODES))
    assert cube.attrs["acquisition_time"].startswith("2024-07-01T17:51:12")
