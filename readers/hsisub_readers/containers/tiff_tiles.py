"""Inflating the tiles or strips of a TIFF file that holds each pixel's bands together.

GDAL holds such a tile three times over, as it splits it into bands and joins them again: 110 MB for
256 x 256 pixels of 224 bands. Here GDAL only says where each tile lies, and ISA-L inflates it. That
covers deflate without a predictor, or with horizontal differencing (TIFF 6.0, section 14). GDAL
reads whatever else there is, and any tile that is missing or damaged.
"""

from __future__ import annotations

import itertools
import math
from pathlib import Path
from typing import IO, Any

import numpy as np
from isal import isal_zlib

from hsisub_readers.storage.decoding import Array
from hsisub_readers.storage.lazy import Window
from hsisub_readers.storage.tiles import overlaps

#: What GDAL may say of the structure. An entry that is not listed here, such as NBITS, or any entry
#: for a band, could change the values.
_PLAIN = {("COMPRESSION", "DEFLATE"), ("INTERLEAVE", "PIXEL")}
_DIFFERENCED = ("PREDICTOR", "2")
_HARMLESS = ("LAYOUT", "OVERVIEW_RESAMPLING")
#: Bytes of a tile below which Python's cost for each outweighs the gain. Chosen by judgement.
MIN_TILE_BYTES = 2**20
#: What a damaged tile raises. isal's stubs do not type its error as a class.
_DAMAGED: tuple[Any, ...] = (isal_zlib.error,)


def can_inflate(dataset: Any) -> bool:
    """Say whether `inflate` gives the values that GDAL would read from an open raster."""
    if dataset.driver != "GTiff" or dataset.count < 2 or dataset.tags(1, ns="IMAGE_STRUCTURE"):
        return False
    dtype = np.dtype(dataset.dtypes[0])
    structure = dataset.tags(ns="IMAGE_STRUCTURE")
    entries = {entry for entry in structure.items() if entry[0] not in _HARMLESS}
    is_known = entries == _PLAIN or (entries == {*_PLAIN, _DIFFERENCED} and dtype.kind in "iu")
    tile_bytes = math.prod(dataset.block_shapes[0]) * dataset.count * dtype.itemsize
    return is_known and tile_bytes >= MIN_TILE_BYTES


def inflate(dataset: Any, path: Path, window: Window) -> Array | None:
    """Return a ``(y, x, band)`` window, or None if GDAL must deal with one of its tiles."""
    block = np.empty([part.stop - part.start for part in window], dataset.dtypes[0])
    with path.open("rb") as file:
        stored = block.dtype.newbyteorder("<" if file.read(2) == b"II" else ">")
        for spans in itertools.product(*map(overlaps, window[:2], dataset.block_shapes[0])):
            (top, left), in_tile, in_block = zip(*spans, strict=True)
            if (tile := _tile(dataset, file, stored, top, left)) is None:
                return None
            block[in_block] = tile[*in_tile, window[2]]
    return block


def _tile(
    dataset: Any, file: IO[bytes], stored: np.dtype[Any], top: int, left: int
) -> Array | None:
    """Return the ``(y, x, band)`` tile that begins at a row and column, or None."""
    height, width = dataset.block_shapes[0]
    offset, size = (
        int(dataset.get_tag_item(f"BLOCK_{key}_{left // width}_{top // height}", "TIFF", 1) or 0)
        for key in ("OFFSET", "SIZE")
    )
    row_bytes = width * dataset.count * stored.itemsize
    max_bytes = height * row_bytes
    if not offset or size > 2 * max_bytes:  # no deflated tile is so large
        return None
    file.seek(offset)
    inflater = isal_zlib.decompressobj()
    try:
        data = inflater.decompress(file.read(size), max_bytes + 1)  # and no more, if damaged
    except _DAMAGED:
        return None
    # A tile is padded to its full height, but the last strip is not.
    n_rows = min(height, dataset.height - top)
    if not inflater.eof or len(data) not in (max_bytes, n_rows * row_bytes):
        return None
    tile = np.frombuffer(data, stored).reshape(-1, width, dataset.count)[:n_rows]
    if _DIFFERENCED in dataset.tags(ns="IMAGE_STRUCTURE").items():
        return tile.cumsum(axis=1, dtype=stored.newbyteorder("="))  # it wraps, as the writer's did
    return tile
