"""Compressed tiles behind a temporary file."""

import errno
import gc
import pickle
import tempfile
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

import hsisub
from hsisub_readers.storage import lazy, tiles
from hsisub_readers.storage.decoding import Decoding
from hsisub_readers.storage.in_memory import ArrayStore
from hsisub_readers.storage.tiles import UnpackedTiles


def test_unpacked_tiles_serve_a_window_across_their_edges():
    values = np.arange(120).reshape(6, 10, 2)
    store = UnpackedTiles(ArrayStore(values, lazy.Axes(0, 1, 2)))
    np.testing.assert_array_equal(store.read(np.s_[1:5, 2:9, 1:2]), values[1:5, 2:9, 1:2])


class Counting:
    """A tiled store that counts how often each value is read."""

    def __init__(self, values, tile):
        self.values, self.tile, self.shape, self.dtype = values, tile, values.shape, values.dtype
        self.reads = np.zeros(values.shape, int)

    def read(self, window):
        self.reads[window] += 1
        return self.values[window].copy()


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(tiles, "MIN_KEPT_BYTES", 0)
    monkeypatch.setattr(tiles, "SPARE_BYTES", 0)
    monkeypatch.setattr(tiles, "_KEPT", weakref.WeakSet())
    monkeypatch.setattr(lazy, "CHUNK_BYTES", 600)
    monkeypatch.setattr(lazy, "MAX_CHUNK_BYTES", 2000)


def counting(tile):
    return Counting(np.arange(13 * 11 * 7, dtype="i2").reshape(13, 11, 7), tile)


WHOLE = np.s_[0:13, 0:11, 0:7]


@pytest.mark.parametrize("tile", [(4, 4, 7), (1, 11, 1), (5, 3, 2), (13, 11, 1), (9, 9, 3)])
def test_threads_unpack_each_value_once_for_any_windows(small_limits, tile):
    source = counting(tile)
    store = tiles.unpacked_once(source)
    with ThreadPoolExecutor(4) as pool:
        for block in pool.map(store.read, [WHOLE] * 4):
            np.testing.assert_array_equal(block, source.values)
    rng = np.random.default_rng(0)
    for _ in range(30):
        window = tuple(slice(*sorted(rng.choice(n + 1, 2, replace=False))) for n in store.shape)
        np.testing.assert_array_equal(store.read(window), source.values[window])
    assert (source.reads == 1).all()


def test_one_band_does_not_unpack_the_others(small_limits):
    source = counting((1, 11, 1))
    tiles.unpacked_once(source).read(np.s_[0:13, 0:11, 2:3])
    assert source.reads.sum() == 13 * 11


@pytest.mark.parametrize("obstacle", ["no room", "full disk", "many cubes", "pickled"])
def test_without_its_copy_a_store_is_read_again(small_limits, monkeypatch, obstacle):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    store = tiles.unpacked_once(counting((4, 4, 7)))
    if obstacle == "no room":
        monkeypatch.setattr(tiles, "SPARE_BYTES", 2**70)
    elif obstacle == "full disk":
        monkeypatch.setattr(tempfile, "TemporaryFile", full)
    elif obstacle == "many cubes":
        monkeypatch.setattr(tiles, "MAX_KEPT_CUBES", 0)
    else:
        store = pickle.loads(pickle.dumps(store))
    source = tiles.packed(store)
    for _ in range(2):
        np.testing.assert_array_equal(store.read(WHOLE), source.values)
    assert source.reads.min() >= 2


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_no_temporary_file_outlives_a_failed_export(tmp_path, monkeypatch, error):
    monkeypatch.setattr(tiles, "MIN_KEPT_BYTES", 0)
    monkeypatch.setattr(tiles, "SPARE_BYTES", 0)
    monkeypatch.setattr(tiles, "_KEPT", weakref.WeakSet())
    cube = hsisub.simulate_scene(3, shape=(20, 20), n_bands=20).cube
    hsisub.write_cube(cube, tmp_path / "packed.nc")
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    opened, make = [], tempfile.TemporaryFile

    def recorded(**options):
        opened.append(make(**options))
        return opened[-1]

    def fail(*arguments):
        raise error

    monkeypatch.setattr(tempfile, "TemporaryFile", recorded)
    monkeypatch.setattr("hsisub.maps.together.SceneLayers.__call__", fail)
    with suppress(error):
        hsisub.analyze(tmp_path / "packed.nc", methods=[]).export(tmp_path / "out", report=False)
        pytest.fail("The export did not fail.")
    gc.collect()
    assert [file.closed for file in opened] == [True]
    assert not [*(tmp_path / "temporary").iterdir(), *(tmp_path / "out").glob("*")]


def test_chunks_that_are_decoded_part_by_part_give_the_same_export(tmp_path, monkeypatch):
    values = np.array(hsisub.simulate_scene(3, shape=(20, 20), n_bands=20).cube * 5000, "i2")
    values[:3, :5] = -7
    decoding = Decoding(gain=np.linspace(1, 2, 20), fills=(-7,))
    cube = lazy.lazy_array(ArrayStore(values, lazy.Axes(0, 1, 2)), decoding)
    for name, limit in (("whole", 2**30), ("parts", 0)):
        monkeypatch.setattr(lazy, "_MAX_DECODED_BYTES", limit)
        hsisub.analyze(cube, methods=[]).export(tmp_path / name)
    for file in ("components.tif", "quality.tif", "report.html"):
        assert (tmp_path / "whole" / file).read_bytes() == (tmp_path / "parts" / file).read_bytes()


@pytest.mark.parametrize(
    ("key", "n_rows"),
    [(np.s_[1:3], 2), (np.s_[1::2, 2::3], 3), (np.s_[9::2, :], 1), (np.s_[:, 9:], 4)],
)
def test_an_unpacked_tile_is_read_only_part_by_part(small_limits, monkeypatch, key, n_rows):
    monkeypatch.setattr(lazy, "_MAX_DECODED_BYTES", 0)
    source = counting((4, 4, 7))
    cube = lazy.DecodedArray(tiles.unpacked_once(source), Decoding(gain=2))
    window = np.s_[4:8, 4:8]
    expected = 2 * source.values[window][key]
    np.testing.assert_array_equal(cube.narrow(*window)[key], expected)

    read, heights = tiles.KeptChunks.read, []

    def recorded(store, part):
        heights.append(part[0].stop - part[0].start)
        return read(store, part)

    monkeypatch.setattr(tiles.KeptChunks, "read", recorded)
    again = cube.narrow(*window)
    assert not heights
    np.testing.assert_array_equal(again[key], expected)
    assert heights == [n_rows]
    assert source.reads.max() == 1
