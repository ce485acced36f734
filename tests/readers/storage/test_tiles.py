"""Large compressed tiles behind a temporary file."""

import numpy as np

from hsisub_readers.storage import lazy
from hsisub_readers.storage.in_memory import ArrayStore
from hsisub_readers.storage.tiles import UnpackedTiles


def test_unpacked_tiles_serve_a_window_across_their_edges():
    values = np.arange(120).reshape(6, 10, 2)
    store = UnpackedTiles(ArrayStore(values, lazy.Axes(0, 1, 2)))
    np.testing.assert_array_equal(store.read(np.s_[1:5, 2:9, 1:2]), values[1:5, 2:9, 1:2])
