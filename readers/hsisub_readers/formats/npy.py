"""NumPy's ``.npy``: ``(y, x, band)`` or ``(pixel, band)``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from hsisub_readers.cube.decoding import float_type
from hsisub_readers.cube.scene import ReadOptions, StoredScene, check_shape
from hsisub_readers.errors import FormatProblem
from hsisub_readers.storage.lazy import Axes
from hsisub_readers.storage.raw import Layout, RawStore


def read_header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """Return the shape, whether it is in Fortran order, the type and where the values begin."""
    with path.open("rb") as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            header = np.lib.format.read_array_header_1_0(stream)
        else:
            header = np.lib.format.read_array_header_2_0(stream)
        return *header, stream.tell()


def read(path: Path, options: ReadOptions) -> StoredScene:
    """Read the values as a flat binary, so that nothing is ever unpickled."""
    shape, fortran_order, dtype, offset = read_header(path)
    float_type(dtype)
    if len(shape) not in (2, 3):
        raise FormatProblem(f"has shape {shape}; save (y, x, band) or (pixel, band)")
    sizes = shape if len(shape) == 3 else (shape[0], 1, shape[1])
    if not fortran_order:
        layout = Layout(sizes, dtype, Axes(0, 1, 2), offset)
    elif len(shape) == 3:
        layout = Layout(sizes[::-1], dtype, Axes(2, 1, 0), offset)
    else:  # with the pixels in the middle, a run of them is read without the rest
        layout = Layout((shape[1], shape[0], 1), dtype, Axes(1, 2, 0), offset)
    store = RawStore(path, layout)
    check_shape(store.shape)
    store.check_size(layout.end)
    return StoredScene("NumPy", store, (path,), pixel_list=len(shape) == 2)
