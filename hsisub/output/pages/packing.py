"""Numbers packed small for a page's script, which ``templates/pixels.js`` unpacks.

A *layer* has a value for each pixel, rounded to a step. It is stored as codes from 1, with 0 for
NaN, and ``value = (code - 1 + first) * step``. All the codes' low bytes stand together, and then
any high bytes, since those are nearly all alike and deflate well. A *table* is plain float32.
"""

from __future__ import annotations

import base64
import math
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hsisub._types import Floats, Integers

#: The most steps between a layer's lowest and highest values, so that a code fits two bytes.
MAX_STEPS = 65_000


class Layer(NamedTuple):
    """Where a layer starts among the unpacked bytes, and how its codes turn into values."""

    offset: int
    is_two_bytes: bool
    first: int
    step: float


@dataclass
class Pack:
    """Collects layers and tables."""

    _bytes: bytearray = field(default_factory=bytearray)

    def layer(self, values: Floats | Integers, step: float) -> Layer:
        """Add values, rounded to `step` or, if their range needs it, to a larger one."""
        values = values.astype(np.float64)
        low, high = (np.nan_to_num(each.reduce(values)) for each in (np.fmin, np.fmax))
        step = float(max(step, (high - low) / MAX_STEPS)) or float(abs(high)) or 1.0
        first = math.floor(low / step)
        # `fmax` turns NaN into 0.
        codes = np.fmax(np.rint(values / step) - (first - 1.0), 0).astype("<u2")
        layer = Layer(len(self._bytes), bool(codes.max(initial=0) > 255), first, step)
        self._bytes += codes.view(np.uint8)[::2].tobytes()
        if layer.is_two_bytes:
            self._bytes += codes.view(np.uint8)[1::2].tobytes()
        return layer

    def table(self, values: Floats) -> int:
        """Add an array row by row, and return where it starts."""
        offset = len(self._bytes)
        self._bytes += values.astype("<f4").tobytes()
        return offset

    def text(self) -> str:
        """Return all that was added, deflated and in Base64."""
        # Noisy values have no repeated strings to find, and the search would take most of the time.
        deflater = zlib.compressobj(strategy=zlib.Z_RLE)
        return base64.b64encode(deflater.compress(self._bytes) + deflater.flush()).decode()
