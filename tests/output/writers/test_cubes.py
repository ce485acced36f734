import errno
import subprocess
import sys
import warnings

import numpy as np
import pytest
import rasterio
import rioxarray
import spectral
import xarray as xr
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st

import hsisub
from envi_files import write_envi
from hsisub.output.writers import cubes
from hsisub_readers.cube.grid import Grid
from scenes import WAVELENGTHS, mixture, quick


def turned(degrees, height=10):
    cos, sin = tuple(Affine.rotation(degrees))[0:4:3]
    return Affine(10 * cos, -height * sin, 500_000, -10 * sin, -height * cos, 4_000_000)


NAMES = ["out.tif", "out.img", "out.nc"]
NORTH_UP = Affine(10, 0, 500_000, 0, -20, 4_000_000)
GRIDS = {
    "north-up": (NORTH_UP, 32611),
    "south-up": (Affine(10, 0, 500_000, 0, 10, 4_000_000), 32733),
    "rotated": (turned(-30), 32611),
    "half-turn": (turned(180), 32611),
    "degrees": (Affine(0.001, 0, -120, 0, -0.001, 35), 4326),
    "albers": (NORTH_UP, 5070),
}


def georeferenced(values, transform, code):
    grid = Grid(transform, rasterio.CRS.from_epsg(code).to_wkt())
    coords = grid.coords(*values.shape[:2]) | {"wavelength": ("band", WAVELENGTHS)}
    return xr.DataArray(values, dims=("y", "x", "band"), coords=coords).chunk(y=16, x=30)


@pytest.fixture(scope="module")
def values():
    cube = mixture().cube.astype(np.float32)
    cube[2, 3] = np.nan
    return cube


@pytest.fixture(scope="module")
def result(values):
    return quick(values, drop_bands=[1])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("grid", GRIDS)
def test_values_and_grid_read_back_everywhere(values, result, tmp_path, name, grid):
    transform, code = GRIDS[grid]
    scores = result.transform(georeferenced(values, transform, code))
    path = hsisub.write_cube(scores, tmp_path / name)
    expected = scores.values
    assert np.isnan(expected[2, 3]).all()

    ours = hsisub.open_cube(path)
    np.testing.assert_array_equal(ours, expected)
    assert ours.rio.transform().almost_equals(transform)
    assert ours.rio.crs.to_epsg() == code
    with rasterio.open(path) as file:
        theirs, found = file.read().transpose(1, 2, 0), file.transform
        assert (file.crs.to_epsg(), np.isnan(file.nodata)) == (code, True)
    np.testing.assert_array_equal(theirs, expected)
    assert found.almost_equals(transform)

    if name == "out.nc":
        with xr.open_dataarray(path, decode_coords="all") as array:
            np.testing.assert_array_equal(array.transpose("y", "x", ...), expected)
            assert array.rio.transform().almost_equals(transform)
            assert array.rio.crs.to_epsg() == code
    else:
        with rioxarray.open_rasterio(path) as array:
            np.testing.assert_array_equal(array.transpose("y", "x", ...), expected)
    if name == "out.img":
        np.testing.assert_array_equal(spectral.open_image(tmp_path / "out.hdr")[:, :, :], expected)


@pytest.mark.parametrize("name", NAMES)
def test_wavelengths_and_names_survive(values, result, tmp_path, name):
    cube = georeferenced(values, NORTH_UP, 32611)
    back = hsisub.open_cube(hsisub.write_cube(result.denoise(cube), tmp_path / name))
    np.testing.assert_allclose(back["wavelength"], np.delete(WAVELENGTHS, 1))
    assert back["band_name"].values[:2].tolist() == ["band 1", "band 3"]
    assert hsisub.open_cube(hsisub.write_cube(values, tmp_path / name)).rio.crs is None


@given(st.lists(st.text(max_size=12), min_size=3, max_size=3))
def test_no_band_name_can_break_an_envi_header(tmp_path_factory, names):
    names = [f"x{name}}}\nbands = 9" for name in names]
    cube = xr.DataArray(np.ones((2, 2, 3)), dims=("y", "x", "band"))
    folder = tmp_path_factory.mktemp("names")
    hsisub.write_cube(cube.assign_coords(band_name=("band", names)), folder / "a.img")
    header = spectral.envi.read_envi_header(folder / "a.hdr")
    assert (header["bands"], len(header["band names"])) == ("3", 3)


def test_envi_refuses_a_shear_and_warns_of_what_gdal_misplaces(values, tmp_path):
    with pytest.raises(ValueError, match="sheared"):
        hsisub.write_cube(
            georeferenced(values, Affine(10, 2, 0, 0, -10, 0), 32611), tmp_path / "a.img"
        )
    assert not list(tmp_path.iterdir())
    oblong = turned(30, height=20)
    with pytest.warns(hsisub.CubeWarning, match="GDAL misplaces"):
        path = hsisub.write_cube(georeferenced(values, oblong, 32611), tmp_path / "a.img")
    assert hsisub.open_cube(path).rio.transform().almost_equals(oblong)


@pytest.mark.parametrize("target", ["a.bil.hdr", "a.img", "link.img"])
def test_an_input_is_never_overwritten(values, result, tmp_path, target):
    header = write_envi(tmp_path / "a.bil", values)
    (tmp_path / "link.img").symlink_to(tmp_path / "a.bil")
    (tmp_path / "a.bil.hdr").symlink_to(header)
    before = header.read_bytes()
    with pytest.raises(ValueError, match="is an input"):
        hsisub.write_cube(
            result.denoise(header) * 2, tmp_path / target.replace("a.bil.hdr", "a.hdr")
        )
    assert header.read_bytes() == before


def test_the_binary_of_a_mask_is_an_input_too(values, tmp_path):
    write_envi(tmp_path / "endmembers.sli", np.ones((40, 50, 1), "uint8"))
    header = (tmp_path / "endmembers.hdr").rename(tmp_path / "endmembers.sli.hdr")
    with pytest.raises(ValueError, match=r"endmembers\.sli: is an input"):
        quick(values, mask=header).export(tmp_path, report=False)


def test_a_failed_write_leaves_the_earlier_output(values, tmp_path, monkeypatch):
    hsisub.write_cube(values, tmp_path / "a.img")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def fail(*args):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(cubes, "stream", fail)
    with pytest.raises(OSError, match="No space left"):
        hsisub.write_cube(values[:5], tmp_path / "a.img")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


FULL_DISK = """
import resource, signal, sys, numpy as np, hsisub
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
cube = np.random.default_rng(0).random((100, 100, 20), dtype="float32")
for name in sys.argv[1:]:
    size = hsisub.write_cube(cube[::-1], name).stat().st_size
    hsisub.write_cube(cube, name)
    for limit in (500, 20_000, size // 2, size - 10):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
        try:
            hsisub.write_cube(cube[::-1], name)
        except OSError as error:
            print(error)
        resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert (hsisub.open_cube(name).values == cube).all(), (name, limit)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_is_noticed_in_every_format(tmp_path):
    command = [sys.executable, "-c", FULL_DISK, *NAMES]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")  # libtiff prints nothing of its own
    assert done.stdout.count("earlier output is unchanged") == 12
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.hdr", *sorted(NAMES)]


def test_endmembers_read_back_in_spectral_and_as_csv(values, tmp_path):
    result = quick(georeferenced(values, NORTH_UP, 32611))
    result.export(tmp_path, report=False)
    with warnings.catch_warnings(action="ignore"):
        library = spectral.envi.open(tmp_path / "endmembers.hdr")
    table = np.loadtxt(tmp_path / "endmembers.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(library.spectra, result.endmembers())
    np.testing.assert_allclose(library.bands.centers, WAVELENGTHS)
    np.testing.assert_array_equal(table[:, 2:].T, result.endmembers())


@pytest.mark.parametrize(
    "crs", ["+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=198 +datum=WGS84", "+proj=healpix"]
)
def test_a_crs_that_tiffs_keys_cannot_hold(values, tmp_path, crs):
    cube = georeferenced(values, NORTH_UP, 32611).rio.write_crs(crs)
    with pytest.warns(UserWarning, match="cannot hold this coordinate system"):
        hsisub.write_cube(cube, tmp_path / "a.tif")
    assert hsisub.open_cube(tmp_path / "a.tif").rio.crs == cube.rio.crs
