"""The kinds of image that a result makes, and writing several in one pass."""

import tracemalloc
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
import rasterio
import spectral
import xarray as xr

import hsisub
from hsisub.output.writers.cubes import image_files, write_rasters
from hsisub.output.writers.raster import Raster

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

NAMES = ["out.tif", "out.img", "out.nc"]
FLAGS = {"flag_masks": np.array([1, 2, 128], np.uint8), "flag_meanings": "no_data spike clipped"}


@pytest.fixture
def quality():
    flags = np.random.default_rng(0).choice([0, 0, 1, 3, 130], (20, 30)).astype(np.uint8)
    flags[:8] = 0
    return xr.DataArray(flags, dims=("y", "x"), name="quality", attrs=FLAGS).chunk(y=8, x=11)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("dim", ["component", "endmember", "band"])
@pytest.mark.parametrize("count", [1, 3, 4])  # GDAL would take three or four layers for colours
def test_layers_are_named_after_their_dimension(tmp_path, name, dim, count):
    values = np.random.default_rng(0).dirichlet([1] * count, (9, 7)).astype(np.float32)
    image = xr.DataArray(values, dims=("y", "x", dim), name="shares").chunk(y=4, x=5)
    back = hsisub.open_cube(hsisub.write_cube(image, tmp_path / name))
    np.testing.assert_array_equal(back, values)
    assert back["band_name"].values[-1] == f"{dim} {count}"
    if name == "out.nc":
        assert xr.load_dataset(tmp_path / name)["shares"].dims == (dim, "y", "x")


@pytest.mark.parametrize("name", NAMES)
def test_flags_stay_bytes_with_their_meanings_and_zero_is_data(tmp_path, quality, name):
    path = hsisub.write_cube(quality, tmp_path / name)
    with rasterio.open(path) as file:
        assert file.dtypes == ("uint8",)
        assert file.read_masks().all()
        np.testing.assert_array_equal(file.read(1), quality)
        tags = file.tags(1)
    np.testing.assert_array_equal(hsisub.open_cube(path)[..., 0], quality)
    if name == "out.tif":
        assert (tags["flag_masks"], tags["flag_meanings"]) == ("1 2 128", FLAGS["flag_meanings"])
    elif name == "out.img":
        header = spectral.envi.read_envi_header(tmp_path / "out.hdr")
        assert header["flag masks"] == ["1", "2", "128"]
        assert header["flag meanings"] == FLAGS["flag_meanings"].split()
    else:
        back = xr.load_dataarray(path)
        assert (back.dtype, back.flag_masks.dtype) == (np.uint8, np.uint8)
        assert (list(back.flag_masks), back.flag_meanings) == ([1, 2, 128], FLAGS["flag_meanings"])


@pytest.mark.parametrize("name", NAMES)
def test_flags_with_holes_mark_them_and_other_numbers_are_refused(tmp_path, quality, name):
    holed = quality.where(quality != 3).assign_attrs(FLAGS)
    with rasterio.open(hsisub.write_cube(holed, tmp_path / name)) as file:
        assert (file.dtypes, file.nodata) == (("uint8",), 255)
        np.testing.assert_array_equal(file.read(1), holed.fillna(255))
    with pytest.raises(ValueError, match="not flags"):
        hsisub.write_cube((quality / 2).assign_attrs(FLAGS), tmp_path / name)


class Counting:
    """A large image of line numbers that notes each read."""

    shape, ndim, dtype = (1280, 64, 64), 3, np.dtype(np.float32)

    def __init__(self, log):
        self.log = log

    def __getitem__(self, window):
        with self.log.open("a") as file:
            print(window[0].start, file=file)
        lines = np.arange(self.shape[0], dtype=self.dtype)[window[0]]
        return lines[:, None, None] + np.zeros(self.shape[1:], self.dtype)


def write_three(folder, format):
    source = Counting(folder / "reads")
    data = da.from_array(source, chunks=(32, -1, -1), meta=np.empty((0, 0, 0), source.dtype))
    cube = xr.DataArray(data, dims=("y", "x", "band"))
    # Like the fill of a masked scene, this factor is learnt from lines far apart.
    factor = dask.delayed(lambda *lines: len(lines))(data[:1], data[-1:])
    twice = cube.copy(data=da.map_blocks(np.multiply, data, factor, meta=data._meta))
    images = {"twice": twice, "top": cube.max("band"), "sums": cube.cumsum("x")[..., :3]}
    paths = {name: folder / image_files(name, format)[0] for name in images}
    write_rasters({paths[name]: Raster.of(image) for name, image in images.items()}, format)
    return paths, Counter(source.log.read_text().split())


@pytest.mark.parametrize("format", ["geotiff", "envi", "netcdf"])
def test_several_images_read_their_input_once_in_flat_memory(tmp_path, format):
    hsisub.write_cube(np.ones((2, 2, 2)), tmp_path / image_files("imports", format)[0])
    tracemalloc.start()
    with dask.config.set(num_workers=2):
        paths, reads = write_three(tmp_path, format)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [reads[str(top)] for top in range(32, 1248, 32)] == [1] * 38
    assert peak < 4 * np.prod(Counting.shape) / 2
    np.testing.assert_array_equal(hsisub.open_cube(paths["twice"])[:, 5, 5], 2 * np.arange(1280))
    np.testing.assert_array_equal(hsisub.open_cube(paths["top"])[:, 5, 0], np.arange(1280))


def test_a_cluster_reads_the_input_once_too(tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None):
        paths, reads = write_three(tmp_path, "geotiff")
    assert [reads[str(top)] for top in range(32, 1248, 32)] == [1] * 38
    np.testing.assert_array_equal(hsisub.open_cube(paths["sums"])[:, 9, 2], 10 * np.arange(1280))
