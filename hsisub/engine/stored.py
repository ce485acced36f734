"""Some rows of a chunk, still as the numbers that the file stores.

Its values are ``stored * gain / divisor + offset``. Decoding a whole block costs a pass over memory
and doubles the size of 16-bit data, so it is put off. A kernel reads the stored numbers itself.
Anything else takes only the bands and pixels that it needs, and scales them in that one copy.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsisub._types import Floats, Integers
from hsisub.engine.blocks import take_bands
from hsisub_readers.storage.decoding import Decoding, float_type
from hsisub_readers.storage.lazy import Undecoded

_UNSCALED = Decoding()


@dataclass(frozen=True, eq=False)
class StoredBlock:
    """The `bands` of a ``(y, x, band)`` block of `numbers`, which `scaling` turns into values.

    If the block holds no-data that the file declares, the numbers are floats with NaN there.

    Examples
    --------
    >>> numbers = np.arange(12, dtype="int16").reshape(2, 2, 3)
    >>> block = StoredBlock(numbers, np.array([0, 2]), Decoding(gain=[1, 1, 10]))
    >>> block.at(np.array([0, 3]))
    array([[  0.,  20.],
           [  9., 110.]], dtype=float32)
    """

    numbers: np.ndarray
    bands: Integers
    scaling: Decoding = _UNSCALED

    @classmethod
    def of(cls, chunk: Floats | Undecoded, rows: slice, bands: Integers) -> StoredBlock:
        """Take some `rows` of a chunk as `reduce_chunks` hands it over."""
        if not isinstance(chunk, Undecoded):
            return cls(chunk[rows], bands)
        unscaled = replace(chunk, decoding=chunk.decoding.without_scaling)
        return cls(unscaled[rows], bands, chunk.decoding)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the values."""
        return float_type(self.numbers.dtype)

    def values(self) -> Floats:
        """Return all ``(pixel, band)`` values, as a view of the numbers if those will do."""
        is_scaled = self.scaling.is_scaled
        values = take_bands(self.numbers, self.bands, self.dtype, copy=is_scaled)
        if is_scaled:
            image = values.reshape(*self.numbers.shape[:2], len(self.bands))  # a view
            self.scaling.scale(image, self.bands)
        return values

    def at(self, pixels: Integers) -> Floats:
        """Return the ``(pixel, band)`` values at some row-major positions within the block."""
        rows, columns = np.divmod(pixels, max(self.numbers.shape[1], 1))
        return replace(self, numbers=self.numbers[rows, columns][:, None]).values()
