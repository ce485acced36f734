"""Arrays as stackstac, Open Data Cube, rioxarray and xarray make them."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from affine import Affine

import hsisub
from hsisub_readers import CubeWarning, as_cube, open_cube
from scenes import mixture, quick

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore::PendingDeprecationWarning"),
]

GRID = Affine(10, 0, 500_000, 0, -10, 4_000_000)
COUNTS = np.random.default_rng(0).integers(1, 9000, (6, 8, 4), dtype="uint16")
DIMS = ("y", "x", "band")
DATES = pd.date_range("2024-05-01", periods=3)


def stackstac(n_dates=1, within=0.0):
    """An array with stackstac's labels; `within` is 0 for its corners and 0.5 for centres."""
    coords = {
        "time": DATES[:n_dates],
        "id": ("time", list("abc")[:n_dates]),
        "band": ["blue", "green", "red", "nir"],
        "center_wavelength": ("band", [0.49, 0.56, 0.665, 0.842]),
        "full_width_half_max": ("band", [0.098, 0.045, 0.038, 0.145]),
        "y": GRID.f - 10 * (np.arange(6) + within),
        "x": GRID.c + 10 * (np.arange(8) + within),
        "proj:shape": np.array({10980}),
        "epsg": 32611,
    }
    attrs = {"spec": object(), "crs": "epsg:32611", "transform": GRID, "resolution": 10}
    values = np.stack([COUNTS.transpose(2, 0, 1) * 1.0] * n_dates)
    return xr.DataArray(values, coords, ("time", "band", "y", "x"), attrs=attrs).chunk(band=1)


def open_data_cube(names, n_dates=1):
    """A Dataset with a variable for each band, each with its own scale, and a cloud mask."""
    mapping = {"spatial_ref": pyproj.CRS(32611).to_wkt(), "GeoTransform": "500000 10 0 4e6 0 -10"}
    coords = {name: stackstac(n_dates, 0.5)[name].values for name in ("time", "y", "x")}
    dataset = xr.Dataset(coords=coords | {"spatial_ref": ((), 32611, mapping)})
    for band, name in enumerate([*names, "fmask"]):
        attrs = {"nodata": int(COUNTS[0, 0, 0]), "scale_factor": 1.0 + band}
        images = np.stack([COUNTS[..., band % 4]] * n_dates)
        dataset[name] = ("time", "y", "x"), images, attrs | {"grid_mapping": "spatial_ref"}
    return dataset


@pytest.mark.parametrize("within", [0, 0.5])
@pytest.mark.parametrize(("top", "left"), [(0, 0), (2, 3)])
def test_stackstacs_grid_bands_and_date(within, top, left):
    cube = as_cube(as_cube(stackstac(within=within)[..., top:, left:]))
    assert cube.rio.transform() == GRID * Affine.translation(left, top)
    assert cube.rio.crs == "EPSG:32611"
    assert cube.wavelength.values.tolist() == [490, 560, 665, 842]
    assert cube.fwhm.values.tolist() == [98, 45, 38, 145]
    assert (cube.attrs["acquisition_time"], cube["id"]) == ("2024-05-01T00:00:00", "a")
    np.testing.assert_array_equal(cube, COUNTS[top:, left:])


@pytest.mark.parametrize("change", [xr.DataArray.drop_attrs, lambda a: a.coarsen(x=2, y=2).mean()])
def test_corners_that_cannot_be_told_from_centres(change):
    with pytest.warns(CubeWarning, match='xy_coords="center"'):
        as_cube(change(stackstac()))
    cube = as_cube(change(stackstac(within=0.5)))
    assert (cube.rio.bounds(), cube.rio.crs) == ((500_000, 3_999_940, 500_080, 4e6), "EPSG:32611")


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize("names", [None, ["B2", "B3", "B4"], ["blue", "green", "red"]])
def test_several_dates_are_refused_with_the_call(tmp_path, names, as_file):
    source = open_data_cube(names, 3) if names else stackstac(3)
    if as_file:
        plain = source if names else source.reset_coords(drop=True).drop_attrs().rename("a")
        plain.to_netcdf(source := tmp_path / "a.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match=r"3 dates.*select one date.*\.isel\(time=0\)"):
        as_cube(source)


@pytest.mark.parametrize("form", ["memory", "dask", "one date", "decoded", "file"])
@pytest.mark.parametrize("names", [["B02", "B08", "B8A", "B11"], ["blue", "edge1", "nir", "swir"]])
def test_a_variable_for_each_band(tmp_path, names, form):
    dataset = open_data_cube(names)
    dataset.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    source = {
        "memory": dataset,
        "dask": dataset.chunk(y=4),
        "one date": dataset.isel(time=0),
        "decoded": xr.decode_cf(dataset.drop_attrs(deep=False)),
        "file": tmp_path / "a.nc",
    }[form]
    if names[0] == "blue":
        with pytest.warns(CubeWarning, match="blue, edge1, nir, swir are read as the bands"):
            as_cube(source)
    cube = as_cube(source, variable="bands" if names[0] == "blue" else None)
    expected = np.where(COUNTS[0, 0, 0] == COUNTS, np.nan, COUNTS * np.arange(1, 5))
    np.testing.assert_array_equal(cube, expected)
    assert cube.band_name.values.tolist() == names
    assert (cube.rio.crs, cube.rio.transform()) == ("EPSG:32611", GRID)


def test_bands_beside_a_numbered_series_are_not_dropped_in_silence():
    dataset = open_data_cube(["red", "edge1", "edge2", "edge3"])
    with pytest.warns(CubeWarning, match="without red"):
        assert as_cube(dataset).sizes["band"] == 3
    assert [as_cube(dataset, variable=name).sizes["band"] for name in ("edge", "bands")] == [3, 4]


def test_a_stacked_cube_keeps_its_crs_but_no_transform():
    cube = as_cube(as_cube(stackstac()).stack(z=("y", "x")))
    assert cube.rio.crs == "EPSG:32611"
    assert "GeoTransform" not in cube["spatial_ref"].attrs


def test_one_image_in_latitude_and_longitude_is_written(tmp_path):
    coords = {"lat": 50.5 - np.arange(6), "lon": 7.5 + np.arange(8)}
    image = xr.DataArray(COUNTS[..., 0], coords, ("lat", "lon"))
    written = open_cube(hsisub.write_cube(image.T, tmp_path / "a.tif"))
    np.testing.assert_array_equal(written[..., 0], image)
    assert written.rio.bounds() == (7, 45, 15, 51)


def test_a_dataset_gives_the_cube_of_its_file(tmp_path):
    dataset = xr.Dataset(dict.fromkeys(["rrs", "rrs_uncertainty"], (DIMS, COUNTS)))
    dataset.attrs = {"wavelengths": [450, 550, 650, 750], "time_coverage_start": "2024-05-01"}
    dataset.attrs |= {"spatial_ref": pyproj.CRS(32611).to_wkt(), "geotransform": GRID.to_gdal()}
    dataset.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    cube, read = as_cube(dataset), open_cube(tmp_path / "a.nc")
    xr.testing.assert_equal(cube, read)
    assert (cube.rio.crs, cube.attrs["acquisition_time"]) == ("EPSG:32611", "2024-05-01")
    assert not dataset["rrs"].attrs


@pytest.mark.parametrize("chunk", [False, True])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_an_array_that_was_scaled_by_hand(chunk, dtype):
    attrs = {"scale_factor": 1e-4, "_FillValue": -9999, "valid_range": np.int16([1, 8000])}
    counts = xr.DataArray(COUNTS.astype(dtype), dims=DIMS, attrs=attrs)
    counts[0, 0] = -9999
    counts = counts.chunk(y=2) if chunk else counts
    expected = (counts * 1e-4).where((counts > 0) & (counts <= 8000)).values
    np.testing.assert_allclose(as_cube(counts), expected, rtol=1e-6)
    with pytest.warns(CubeWarning, match="scaled already"):
        cube = as_cube((counts * 1e-4).assign_attrs(attrs))
    np.testing.assert_allclose(cube, expected, rtol=1e-6)
    with pytest.warns(CubeWarning, match="too large to have been scaled"):  # as after resampling
        assert np.nanmax(as_cube((counts + 0.25).assign_attrs(attrs))) < 1


@pytest.mark.parametrize("dims", [("downtrack", "crosstrack", "bands"), DIMS])
def test_a_root_group_without_the_wavelengths(tmp_path, dims):
    path, centres = tmp_path / "a.nc", [450, 550, 650, 750]
    xr.Dataset({"reflectance": (dims, COUNTS)}).to_netcdf(path, engine="h5netcdf")
    group = xr.Dataset({"wavelengths": (dims[2], centres)})
    group.to_netcdf(path, mode="a", group="sensor_band_parameters", engine="h5netcdf")
    with xr.open_dataset(path) as dataset:
        for source in (dataset, dataset["reflectance"]):
            with pytest.warns(CubeWarning, match="no wavelengths.*another group"):
                as_cube(source)
        assert as_cube(dataset, wavelengths=path).wavelength.values.tolist() == centres


@pytest.fixture(scope="module")
def image():
    coords = {"y": 100.0 - np.arange(20), "x": 7.0 + np.arange(21)}
    return xr.DataArray(mixture(3, shape=(20, 21)).cube, coords, DIMS)


def test_the_scores_of_a_stacked_cube_unstack(image, tmp_path):
    stacked = image.stack(z=("y", "x"))[:, 5:]
    result = quick(stacked)
    for make in (result.transform, result.denoise):
        unstacked = make().unstack("z").reindex_like(image.y).transpose("y", "x", ...)
        np.testing.assert_allclose(unstacked.sortby("x")[1:], make(image)[1:])
    for output in (result.abundances(), result.quality(), result.misfit(), result.inventory_map()):
        assert output.unstack("z").sizes["x"] == 21
    result.export(tmp_path)
    assert hsisub.open_cube(tmp_path / "components.tif").shape == (415, 1, 2)


def test_images_keep_the_labels_of_the_pixels(image):
    names = [f"sample {number}" for number in range(420)]
    coords = {"sample": names, "plot": ("sample", np.arange(420) // 7), "time": DATES[0]}
    result = quick(xr.DataArray(image.values.reshape(420, -1), coords, ("sample", "band")))
    for output in (result.transform(), result.abundances()):
        assert output["pixel"].values.tolist() == names
        assert (output["plot"][-1], output["time"]) == (59, DATES[0])


def test_a_slice_of_geozarr_without_coordinates_is_not_misplaced():
    attrs = {"spatial:transform": list(GRID)[:6], "spatial:shape": [6, 8]}
    array = xr.DataArray(COUNTS, dims=DIMS, attrs=attrs)
    assert as_cube(array).rio.transform() == GRID
    with pytest.warns(CubeWarning, match="where it was cut"):
        assert "spatial_ref" not in as_cube(array[2:]).coords
