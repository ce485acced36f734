"""What other programs find in an output besides its values."""

import numpy as np
import pytest
import rasterio
import spectral
import xarray as xr

import hsisub
from envi_files import write_envi
from scenes import WAVELENGTHS, mixture, quick

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

CUBE = mixture().cube.astype(np.float32)
LATITUDE, LONGITUDE = np.meshgrid(np.linspace(40, 41, 40), np.linspace(7, 8, 50), indexing="ij")


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("scene") / "flight.img"
    keys = {"wavelength": WAVELENGTHS, "fwhm": [12.5] * len(WAVELENGTHS)}
    return quick(write_envi(path, CUBE, acquisition_time="2020-06-01T14:30:05+02:00", **keys))


def test_netcdf_without_a_crs_is_upright_in_gdal_and_has_wavelengths(result, tmp_path):
    path = hsisub.write_cube(result.denoise(), tmp_path / "a.nc")
    with rasterio.open(path) as file:
        np.testing.assert_array_equal(file.read().transpose(1, 2, 0), result.denoise())
        centres = [float(file.tags(band)["NETCDF_DIM_band"]) for band in file.indexes]
    np.testing.assert_allclose(centres, WAVELENGTHS)
    assert "spatial_ref" not in hsisub.open_cube(path).coords  # pixel numbers are no map


def test_netcdf_keeps_to_cf_even_where_detectors_overlap(result, tmp_path):
    overlapping = np.r_[WAVELENGTHS[:20], WAVELENGTHS[20:] - 30]
    image = result.denoise().assign_coords(wavelength=("band", overlapping))
    path = hsisub.write_cube(image.rename("2 cubes"), tmp_path / "a.nc")
    dataset = xr.load_dataset(path)
    assert {"Conventions", "title", "history"} <= set(dataset.attrs)
    assert all(name[0].isalpha() and dataset[name].long_name for name in dataset.variables)
    assert all(abs(np.sign(np.diff(index)).mean()) == 1 for index in dataset.indexes.values())
    with rasterio.open(path) as file:
        listed = file.tags(1)["wavelengths"].strip("{}").split(",")
    np.testing.assert_allclose(np.array(listed, float), overlapping)
    np.testing.assert_allclose(hsisub.open_cube(path)["wavelength"], overlapping)


def test_geotiff_has_gdals_imagery_tags(result, tmp_path):
    with rasterio.open(hsisub.write_cube(result.denoise(), tmp_path / "a.tif")) as file:
        assert file.tags(2, ns="IMAGERY") == {"CENTRAL_WAVELENGTH_UM": "0.47", "FWHM_UM": "0.0125"}
        assert file.tags(ns="IMAGERY")["ACQUISITIONDATETIME"] == "2020-06-01 12:30:05"
        assert file.tags()["TIFFTAG_SOFTWARE"] == f"hsisub {hsisub.__version__}"
    assert [path.name for path in tmp_path.glob("[!.]*")] == ["a.tif"]


def test_every_format_says_when_the_scene_was_taken_and_how_the_image_was_made(result, tmp_path):
    tif, _, nc = (
        hsisub.write_cube(result.transform(), tmp_path / name)
        for name in ("a.tif", "b.img", "c.nc")
    )
    with rasterio.open(tif) as file:
        tags = file.tags()
    header, attrs = spectral.envi.read_envi_header(tmp_path / "b.hdr"), xr.load_dataset(nc).attrs
    assert tags["acquisition_time"] == attrs["time_coverage_start"] == "2020-06-01T14:30:05+02:00"
    assert header["acquisition time"] == "2020-06-01T12:30:05Z"
    for path in (tif, nc):
        assert hsisub.open_cube(path).acquisition_time == "2020-06-01T14:30:05+02:00"
    for history in (tags["history"], header["description"], attrs["history"]):
        assert "from flight.img with diagonal noise on 40 bands" in history


def test_the_time_of_a_product_reaches_its_outputs(tmp_path):
    cube = xr.DataArray(CUBE, dims=("y", "x", "band"))
    product = xr.Dataset(
        {"reflectance": cube}, attrs={"time_coverage_start": "2024-10-06T16:51:48+0000"}
    )
    product.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with rasterio.open(hsisub.write_cube(tmp_path / "a.nc", tmp_path / "b.tif")) as file:
        assert file.tags(ns="IMAGERY")["ACQUISITIONDATETIME"] == "2024-10-06 16:51:48"


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_a_swath_keeps_its_latitude_and_longitude(tmp_path, name):
    if name == "a.zarr":
        pytest.importorskip("zarr")
    places = {"latitude": (("y", "x"), LATITUDE), "longitude": (("y", "x"), LONGITUDE)}
    swath = xr.DataArray(CUBE, dims=("y", "x", "band"), coords=places).chunk(y=16, x=30)
    scores = quick(swath).transform()
    path = hsisub.write_cube(scores, tmp_path / name)
    back = xr.load_dataset(path, engine="zarr" if name == "a.zarr" else None)["components"]
    np.testing.assert_array_equal(back["latitude"], LATITUDE)
    np.testing.assert_array_equal(back["longitude"], LONGITUDE)
    assert (back["latitude"].units, back["longitude"].units) == ("degrees_north", "degrees_east")
    np.testing.assert_array_equal(hsisub.open_cube(path)["latitude"], LATITUDE)
    if name == "a.nc":
        with rasterio.open(path) as file:
            np.testing.assert_array_equal(file.read().transpose(1, 2, 0), scores)
            latitude = file.tags(ns="GEOLOCATION")["Y_DATASET"]
        with rasterio.open(latitude) as file:
            np.testing.assert_array_equal(file.read(1), LATITUDE)
