import numpy as np
import pytest
import rioxarray
import xarray as xr
from affine import Affine
from typer.testing import CliRunner

import hsisub
from envi_files import write_envi
from hsisub.cli import app
from hsisub.preprocessing.masks import as_mask
from hsisub_readers import as_cube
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


def labelled(values, y, x, dims=("y", "x"), **attrs):
    return xr.DataArray(values, dict(zip(dims, (y, x), strict=True)), dims, attrs=attrs)


def laid_on(cube, mask, name="mask"):
    return as_mask(mask, as_cube(cube), name).compute()[..., 0]


@pytest.mark.parametrize("dims", [("latitude", "longitude"), ("lat", "lon"), ("Y", "X")])
@pytest.mark.parametrize(
    "change",
    [
        lambda mask: mask[::-1],
        lambda mask: mask[:, ::-1].T.chunk(20),
        lambda mask: mask[::-1].expand_dims(time=1),
        lambda mask: mask[::-1].to_dataset(name="cloud"),
        lambda mask: mask.where(mask, 255)[::-1].astype("uint8").assign_attrs(nodata=255),
        lambda mask: mask[::-1].astype(int).assign_attrs(scale_factor=2.75e-5, add_offset=-0.2),
    ],
)
def test_a_labelled_mask_is_aligned_whatever_its_dimensions_are_called(dims, change):
    mask = labelled(CLOUD, 36 - 0.01 * np.arange(40), -117 + 0.01 * np.arange(50), dims)
    cube = mask.expand_dims(band=3).astype(float)
    np.testing.assert_array_equal(laid_on(cube, change(mask)), CLOUD)


def test_without_a_grid_the_labels_of_rows_and_columns_are_matched():
    mask = labelled(CLOUD, np.arange(40), np.arange(50))
    cube = mask.expand_dims(band=3)[:, 5:30, 2:]
    np.testing.assert_array_equal(laid_on(cube, mask[::-1]), CLOUD[5:30, 2:])


def test_a_stacked_cube_takes_a_mask_by_its_labels():
    mask = labelled(CLOUD, 4e6 - np.arange(40), 5e5 + np.arange(50))
    cube = mask.expand_dims(band=3).stack(z=("y", "x"))[:, 7:]
    for given in (mask[::-1].T, mask[::-1].stack(z=("y", "x"))):
        np.testing.assert_array_equal(laid_on(cube, given)[:, 0], CLOUD.ravel()[7:])


def test_a_mask_that_kept_stackstacs_corners_and_lost_its_transform():
    mask = labelled(CLOUD, 4e6 - 10.0 * np.arange(40), 5e5 + 10.0 * np.arange(50))
    cube = mask.expand_dims(band=3).assign_attrs(transform=NORTH_UP, crs="epsg:32611")
    np.testing.assert_array_equal(laid_on(cube, mask), CLOUD)


def test_a_mask_of_several_dates_is_refused(path):
    mask = xr.DataArray(CLOUD, dims=("y", "x")).expand_dims(time=2)
    with pytest.raises(ValueError, match=r"The exclude has 2 dates.*isel\(time=0\)"):
        masked(path, exclude=mask)


@pytest.mark.parametrize("option", ["mask", "exclude"])
def test_a_mask_whose_no_data_value_is_its_one(path, tmp_path, option):
    file = write_mask(tmp_path / "cloud.tif", CLOUD, nodata=1)
    with pytest.raises(ValueError, match=r"cloud\.tif' sets no pixel.*no-data value"):
        masked(path, **{option: file})
    for decoded in (False, True):
        with (
            rioxarray.open_rasterio(file, masked=decoded) as array,
            pytest.raises(ValueError, match="no-data value"),
        ):
            masked(path, **{option: array})


def test_a_clear_scenes_mask_with_a_border_is_only_warned_of(path, tmp_path):
    file = write_mask(tmp_path / "cloud.tif", CLOUD * 255, nodata=255)
    with pytest.warns(UserWarning, match=r"cloud\.tif' sets no pixel"):
        assert not masked(path, exclude=file).any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mask": CLOUD & False}, "The mask sets no pixel"),
        ({"exclude": CLOUD | True}, "The exclude leaves out every pixel"),
        ({"mask": CLOUD, "exclude": CLOUD}, "every pixel of the mask"),
        ({"mask": np.tri(40, 50), "region": ((0, 5), (9, 20))}, "no pixel in the region"),
    ],
)
def test_masks_that_leave_no_pixel_are_named(path, options, cause):
    with pytest.raises(ValueError, match=cause):
        masked(path, **options)


@pytest.mark.parametrize("named", [True, False])
def test_layers_for_clear_land_and_water_are_named(tmp_path, named):
    """As in DESIS's QL_QUALITY-2, which flags nothing where the scene has no data."""
    cube, layers = mixture().cube.copy(), np.zeros((40, 50, 4), np.uint8)
    layers[:30, :, 0], layers[30:, :, 2], layers[..., 1], layers[..., 3] = 1, 1, CLOUD, 37
    cube[:, :5], layers[:, :5] = 0, 0
    names = ["Clear land", "Cloud", "Clear water", "Aerosol optical thickness"]
    file = write_envi(
        tmp_path / "QL_QUALITY-2.img", layers, **{"band_names": names} if named else {}
    )
    land = r"layer 1 \(Clear land\) 68%" if named else "layer 1 68%"
    with pytest.raises(ValueError, match=f"QL_QUALITY-2.*every pixel.*{land}, layer 2.*layer 3"):
        masked(cube, exclude=file)
    cloud = hsisub.open_cube(file).isel(band=[1])
    np.testing.assert_array_equal(laid_on(cube, cloud, "exclude")[:, 5:], CLOUD[:, 5:])
