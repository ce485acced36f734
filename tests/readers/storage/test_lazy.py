"""What is read when, and how tasks travel."""

import gzip
import os
import pickle

import dask.array as da
import h5py
import numpy as np
import pytest
import rasterio
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from envi_files import write_envi
from hsisub_readers import CubeFormatError, open_cube
from hsisub_readers.containers.hdf5_catalog import Hdf5Store
from hsisub_readers.storage import lazy
from hsisub_readers.storage.decoding import Decoding
from hsisub_readers.storage.raw import INTERLEAVES, Layout, RawStore

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

VALUES = np.random.default_rng(0).integers(1, 9000, (40, 36, 6), dtype="int16")
KINDS = ["bsq", "bil", "bip", "gzip", "npy", "fortran", "tiff", "tiles", "hdf5", "bands", "mat"]


def write(folder, kind):
    path = folder / kind
    if kind in ("bsq", "bil", "bip", "gzip"):
        write_envi(path, VALUES, interleave=kind.replace("gzip", "bsq"), byte_order=1)
        if kind == "gzip":
            path.write_bytes(gzip.compress(path.read_bytes()))
    elif kind in ("npy", "fortran"):
        with path.open("wb") as stream:
            np.save(stream, np.asfortranarray(VALUES) if kind == "fortran" else VALUES)
    elif kind in ("tiff", "tiles"):
        tiles = {"tiled": True, "blockxsize": 32, "blockysize": 32, "compress": "deflate"}
        layout = tiles if kind == "tiles" else {"interleave": "band", "blockysize": 2}
        with rasterio.open(path, "w", "GTiff", 36, 40, 6, dtype="int16", **layout) as file:
            file.write(VALUES.transpose(2, 0, 1))
    elif kind in ("hdf5", "bands"):
        with h5py.File(path, "w") as file:
            chunks = (40, 36, 1) if kind == "bands" else (8, 8, 2)
            file.create_dataset("cube", data=VALUES, chunks=chunks, compression="gzip")
    else:
        matrix = VALUES.reshape(-1, 6, order="F").T
        scipy.io.savemat(path, {"Y": matrix, "nRow": 40, "nCol": 36}, appendmat=False)
    return path


@pytest.fixture(scope="module", autouse=True)
def small_chunks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lazy, "CHUNK_BYTES", 4000)
        patch.setattr(lazy, "MAX_CHUNK_BYTES", 16_000)
        yield


@pytest.fixture(scope="module", params=KINDS)
def cube(request, tmp_path_factory, small_chunks):
    return open_cube(write(tmp_path_factory.mktemp("cubes"), request.param))


def index(size):
    return st.one_of(st.integers(-size, size - 1), st.slices(size))


@given(key=st.tuples(*map(index, VALUES.shape)))
def test_any_slice_equals_numpy(cube, key):
    np.testing.assert_array_equal(cube.data[key].compute(), VALUES[key])


def test_tasks_serialise_without_pixels(cube):
    assert cube.data.npartitions > 4
    assert cube.data.numblocks[2] == 1
    np.testing.assert_array_equal(cube, VALUES)
    packed = pickle.dumps(cube.data)
    graph_alone = pickle.dumps(da.zeros(cube.shape, chunks=cube.data.chunks))
    assert len(packed) - len(graph_alone) < VALUES.nbytes / 4
    np.testing.assert_array_equal(pickle.loads(packed)[[30, 2, 7]], VALUES[[30, 2, 7]])
    assert open_cube(cube.encoding["source"]).data.name == cube.data.name


def test_name_changes_with_the_header(tmp_path):
    before = open_cube(write_envi(tmp_path / "a", VALUES)).data.name
    with (tmp_path / "a.hdr").open("a") as header:
        header.write("reflectance scale factor = 2\n")
    assert open_cube(tmp_path / "a").data.name != before


def spy_on(monkeypatch, store):
    windows, read = [], store.read
    monkeypatch.setattr(store, "read", lambda self, at: windows.append(at) or read(self, at))
    return windows


def test_small_slices_read_only_what_they_need(tmp_path, monkeypatch):
    windows = spy_on(monkeypatch, RawStore)
    cube = open_cube(write(tmp_path, "bsq"))
    assert not windows
    cube[10].compute()
    assert windows == [(slice(10, 11), slice(0, 36), slice(0, 6))]
    cube[:, :, 5].compute()
    assert {(window[2].start, window[2].stop) for window in windows[1:]} == {(5, 6)}


@pytest.mark.parametrize("kind", ["hdf5", "bands"])
def test_each_compressed_piece_is_read_once(tmp_path, monkeypatch, kind):
    windows = spy_on(monkeypatch, Hdf5Store)
    cube = open_cube(write(tmp_path, kind)).compute()
    with h5py.File(cube.encoding["source"]) as file:
        touched = sum(len(list(file["cube"].iter_chunks(window))) for window in windows)
        assert touched == file["cube"].id.get_num_chunks()


@pytest.mark.filterwarnings("ignore::hsisub_readers.CubeWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_file_cut_short_fails_in_one_line_early_or_late(tmp_path, kind):
    path = write(tmp_path, kind)
    cube = open_cube(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    for attempt in (cube.compute, lambda: open_cube(path).compute()):
        with pytest.raises(CubeFormatError, match=rf"^\S+{kind}: [^\n]+$"):
            attempt()


@pytest.mark.parametrize("interleave", ["bip", "bil", "bsq"])
@pytest.mark.parametrize("columns", [np.s_[::2], np.s_[1:5:3], np.s_[1:], 4])
def test_a_stride_skips_the_lines_that_lie_in_one_piece(tmp_path, monkeypatch, interleave, columns):
    values = np.arange(20 * 6 * 5, dtype="i2").reshape(20, 6, 5)
    axes = INTERLEAVES[interleave]
    values.transpose(np.argsort([axes.y, axes.x, axes.band])).tofile(tmp_path / "cube")
    store = RawStore(tmp_path / "cube", Layout.interleaved(values.shape, values.dtype, interleave))
    lines, read = [], RawStore.read
    monkeypatch.setattr(lazy, "SKIPPED_LINE_BYTES", 1)
    monkeypatch.setattr(RawStore, "read", lambda *a: lines.append(len(got := read(*a))) or got)
    key = np.s_[2:19:4, columns, 1:]
    np.testing.assert_array_equal(lazy.lazy_array(store, Decoding(gain=2))[key], 2 * values[key])
    assert sum(lines) == (17 if interleave == "bsq" else 5)
    backwards = np.s_[2:19:4, ::-2, 1:]  # dask would read these whole
    decoded = lazy.DecodedArray(store, Decoding(gain=2))
    np.testing.assert_array_equal(decoded[backwards], 2 * values[backwards])


@pytest.mark.parametrize("kind", ["bsq", "bip", "gzip"])
@pytest.mark.parametrize("most", [None, 7])
def test_positioned_reads_may_be_missing_or_come_short(tmp_path, monkeypatch, kind, most):
    write(tmp_path, kind)
    if most and hasattr(os, "preadv"):
        real = os.preadv
        monkeypatch.setattr(os, "preadv", lambda file, parts, at: real(file, [parts[0][:most]], at))
    else:
        monkeypatch.delattr(os, "preadv", raising=False)
    np.testing.assert_array_equal(open_cube(tmp_path / kind)[3:30], VALUES[3:30])


@pytest.mark.parametrize(("n_lines", "height"), [(100, 10), (320, 10), (480, 15), (5000, 20)])
def test_only_a_large_cubes_chunks_grow(tmp_path, monkeypatch, n_lines, height):
    monkeypatch.setattr(lazy, "CHUNK_BYTES", 10 * 36 * 6 * 4)
    layout = Layout.interleaved((n_lines, 36, 6), np.dtype("i2"), "bil")
    assert lazy.plan_chunks(RawStore(tmp_path / "cube", layout))[0][0] == height
