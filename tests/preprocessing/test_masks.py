import numpy as np
import pytest
import xarray as xr
from affine import Affine
from typer.testing import CliRunner

import hsisub
from envi_files import write_envi
from hsisub.cli import app
from scenes import mixture

NORTH_UP = Affine(10, 0, 500_000, 0, -10, 4_000_000)
EMIT_LAYERS = [
    "Cloud flag",
    "Cirrus flag",
    "Water flag",
    "Spacecraft Flag",
    "Dilated Cloud Flag",
    "AOD550",
    "H2O (g cm-2)",
    "Aggregate Flag",
]
CLOUD = np.random.default_rng(0).random((40, 50)) < 0.3


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    grid = "{UTM, 1, 1, 500000, 4000000, 10, 10, 11, North, WGS-84}"
    return write_envi(tmp_path_factory.mktemp("a") / "a.img", mixture().cube, map_info=grid)


def write_mask(path, values, transform=NORTH_UP, crs="EPSG:32611", nodata=None):
    import rasterio

    shape = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": "uint8"}
    with rasterio.open(path, "w", crs=crs, transform=transform, nodata=nodata, **shape) as file:
        file.write(values.astype("uint8"), 1)
    return path


def masked(path, **options):
    result = hsisub.analyze(path, methods=[], **options)
    found = result.quality().values == 2
    assert result.n_pixels == found.size - found.sum()
    return found


@pytest.mark.parametrize(
    ("values", "transform"),
    [
        (CLOUD, NORTH_UP),
        (CLOUD[::-1], Affine(10, 0, 500_000, 0, 10, 3_999_600)),
        (np.pad(CLOUD, 7), Affine(10, 0, 499_930, 0, -10, 4_000_070)),
        (CLOUD.repeat(3, 0).repeat(3, 1), Affine(10 / 3, 0, 500_000, 0, -10 / 3, 4_000_000)),
    ],
    ids=["same", "south-up", "larger", "finer"],
)
def test_a_mask_is_aligned_by_its_grid(path, tmp_path, values, transform):
    file = write_mask(tmp_path / "mask.tif", values, transform)
    np.testing.assert_array_equal(masked(path, exclude=file), CLOUD)
    np.testing.assert_array_equal(masked(path, mask=file), ~CLOUD)


def test_a_mask_in_another_coordinate_system(path, tmp_path):
    # The same zone, counted from the south's false northing.
    transform = Affine(10, 0, 500_000, 0, -10, 14_000_000)
    file = write_mask(tmp_path / "mask.tif", CLOUD, transform, "EPSG:32711")
    np.testing.assert_array_equal(masked(path, exclude=file), CLOUD)


@pytest.mark.parametrize("option", ["mask", "exclude"])
def test_a_mask_of_another_place_is_refused(path, tmp_path, option):
    file = write_mask(tmp_path / "far.tif", CLOUD, Affine(10, 0, 530_000, 0, -10, 4_000_000))
    with pytest.raises(ValueError, match=r"far\.tif.*does not overlap"):
        masked(path, **{option: file})


def test_exclude_takes_classes_and_no_data_and_joins_a_mask(path, tmp_path):
    file = write_mask(tmp_path / "cloud.tif", CLOUD * np.arange(1, 51), nodata=0)
    top = np.arange(40)[:, None].repeat(50, axis=1) < 30
    np.testing.assert_array_equal(masked(path, exclude=file, mask=top), CLOUD | ~top)


@pytest.mark.parametrize("named", [True, False])
def test_exclude_takes_the_flags_of_an_emit_mask(path, tmp_path, named):
    layers = np.zeros((40, 50, 8), np.float32)
    layers[..., 5:7] = (0.12, 1.0 if named else 1.7)
    layers[:20, :, 0], layers[20:, :, 1] = CLOUD[:20], CLOUD[20:]
    file = tmp_path / "EMIT_L2A_MASK_001.nc"
    dims = ("downtrack", "crosstrack", "bands")
    packed = ((*dims[:2], "packed_wavelength_bands"), np.full((40, 50, 36), 3, np.uint8))
    xr.Dataset({"mask": (dims, layers), "band_mask": packed}).to_netcdf(file, engine="h5netcdf")
    names = xr.Dataset({"mask_bands": ("bands", EMIT_LAYERS)})
    names.to_netcdf(file, mode="a", group="sensor_band_parameters", engine="h5netcdf")
    np.testing.assert_array_equal(masked(path, exclude=file if named else layers), CLOUD)


def test_the_flags_on_the_command_line(path, tmp_path):
    file = write_mask(tmp_path / "cloud.tif", CLOUD)
    line = ["analyze", path, "--exclude", file, "--keep-faults", "--method", "hysime"]
    assert CliRunner().invoke(app, [*map(str, line), "-o", str(tmp_path / "out")]).exit_code == 0
    saved = hsisub.load(tmp_path / "out")
    assert (saved.n_pixels, saved.options["screen_faults"]) == ((~CLOUD).sum(), False)
    assert str(file) in [each["path"] for each in saved.source["files"]]


def test_a_result_is_bound_to_a_cube_under_its_cloud_mask(path):
    bound = hsisub.analyze(path, methods=[]).bind(path, exclude=CLOUD)
    np.testing.assert_array_equal(bound.abundances()[..., 0].isnull(), CLOUD)
