"""Inflating an HDF5 dataset's chunks in the caller's thread.

h5py lets one thread into the library at a time, and the library inflates there, so a compressed
file would keep to one core. Here it only fetches each chunk's bytes, and ISA-L does the rest:
threads can run it at once, and it is quicker than zlib. That covers NetCDF-4's usual filters:
deflate, with or without shuffle.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib

from hsisub_readers.storage.decoding import Array
from hsisub_readers.storage.tiles import overlaps

#: The filters that are undone here, in the order in which a writer applies them.
_PIPELINES = ([h5py.h5z.FILTER_DEFLATE], [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE])
#: Bytes of a chunk below which Python's cost for each outweighs the gain. Chosen by judgement.
MIN_CHUNK_BYTES = 2**14
#: What a missing or damaged chunk raises. isal's stubs do not type its error as a class.
_UNREADABLE: tuple[Any, ...] = (OSError, RuntimeError, ValueError, MemoryError, isal_zlib.error)


def inflating(dataset: h5py.Dataset) -> Any:
    """Return something that slices as the dataset does, and if it can, inflates by itself."""
    if dataset.chunks is None or dataset.dtype.kind not in "iuf":
        return dataset
    plist = dataset.id.get_create_plist()
    filters = [plist.get_filter(index)[0] for index in range(plist.get_nfilters())]
    # The library converts a type that NumPy lacks, such as an integer of 12 bits.
    is_plain = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    is_large = math.prod(dataset.chunks) * dataset.dtype.itemsize >= MIN_CHUNK_BYTES
    if filters not in _PIPELINES or not is_plain or not is_large:
        return dataset
    return _Inflating(dataset, dataset.chunks, dataset.dtype, is_shuffled=len(filters) == 2)


@dataclass(frozen=True)
class _Inflating:
    """A deflated dataset, which takes an integer or a slice with bounds for every axis."""

    dataset: h5py.Dataset
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]
    is_shuffled: bool

    @property
    def ndim(self) -> int:
        return len(self.chunks)

    def __getitem__(self, key: tuple[int | slice, ...]) -> Array:
        window = [part if isinstance(part, slice) else slice(part, part + 1) for part in key]
        # The axis with the thinnest chunks goes first in memory, so that copies have long runs.
        order = np.argsort(np.array(self.chunks) > 1, kind="stable")
        sizes = np.array([part.stop - part.start for part in window])
        block = np.empty(sizes[order], self.dtype).transpose(np.argsort(order))
        for spans in itertools.product(*map(overlaps, window, self.chunks)):
            corner, in_chunk, in_block = zip(*spans, strict=True)
            if (chunk := self._chunk(corner)) is None:
                return np.asarray(self.dataset[key])
            block[in_block] = chunk[in_chunk]
        return block[tuple(slice(None) if isinstance(part, slice) else 0 for part in key)]

    def _chunk(self, corner: tuple[int, ...]) -> Array | None:
        """Return a chunk, or None if the library must deal with it.

        That is one that was never written, was stored without a filter, or is damaged.
        """
        n_bytes = math.prod(self.chunks) * self.dtype.itemsize
        try:
            skipped_filters, packed = self.dataset.id.read_direct_chunk(corner)
            data = b"" if skipped_filters else isal_zlib.decompress(packed, bufsize=n_bytes)
        except _UNREADABLE:
            return None
        if len(data) != n_bytes:
            return None
        values = np.frombuffer(data, np.uint8)
        if self.is_shuffled:
            values = _unshuffled(values.reshape(self.dtype.itemsize, -1))
        return values.view(self.dtype).reshape(self.chunks)


def _unshuffled(planes: Array) -> Array:
    """Join ``(byte, value)`` planes into values. Shifts are quicker than copying single bytes."""
    values = planes[-1].astype(f"<u{len(planes)}")
    for plane in planes[-2::-1]:
        values <<= 8
        values |= plane
    return values
