"""Inflating HDF5's chunks ourselves, against the library."""

import h5py
import numpy as np
import pytest

from hsisub_readers.containers import hdf5_chunks
from hsisub_readers.containers.hdf5_chunks import inflating


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5_chunks, "MIN_CHUNK_BYTES", 0)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        yield file


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("dtype", ["u1", "<i2", ">i2", "<f4", ">f8"])
def test_any_window_equals_the_librarys(file, dtype, shuffle):
    rng = np.random.default_rng(0)
    values = (rng.random((1, 9, 8, 7)) * 250).astype(dtype)
    for chunks in [(1, 4, 3, 7), (1, 9, 8, 1), (1, 1, 5, 2)]:
        dataset = file.create_dataset(
            str(chunks), data=values, chunks=chunks, compression="gzip", shuffle=shuffle
        )
        ours = inflating(dataset)
        assert ours is not dataset and ours._chunk((0, 0, 0, 0)) is not None
        for _ in range(5):
            key = (0, *(slice(*sorted(rng.choice(n + 1, 2, replace=False))) for n in (9, 8, 7)))
            np.testing.assert_array_equal(ours[key], values[key], strict=True)


def test_unwritten_and_unfiltered_chunks_are_the_librarys(file):
    dataset = file.create_dataset("a", (6,), "i2", chunks=(2,), compression="gzip", fillvalue=-9)
    dataset[:2] = 1
    dataset.id.write_direct_chunk((2,), np.array([2, 3], "i2").tobytes(), filter_mask=1)
    assert inflating(dataset)[(slice(0, 4),)].tolist() == [1, 1, 2, 3]
    assert inflating(dataset)[(slice(4, 6),)].tolist() == [-9, -9]


def test_a_damaged_chunk_is_an_error(file):
    dataset = file.create_dataset("a", (2,), "i2", chunks=(2,), compression="gzip")
    dataset.id.write_direct_chunk((0,), b"not deflated")
    with pytest.raises(OSError, match="filter"):
        inflating(dataset)[(slice(0, 2),)]


@pytest.mark.parametrize("other", [{"fletcher32": True}, {"scaleoffset": 0}])
def test_other_filters_are_left_to_the_library(file, other):
    dataset = file.create_dataset("a", data=np.arange(8), compression="gzip", **other)
    assert inflating(dataset) is dataset
