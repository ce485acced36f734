"""Noticing that an array in memory was scaled by hand, although its attributes still ask for it.

xarray's arithmetic keeps attributes, so ``counts * counts.scale_factor`` still has the factor. Our
own rule looks at a few rows of a floating-point array. Packed numbers are whole. Fractions mean
that the array was scaled or resampled, and it counts as scaled if

    max |value - offset| <= `_MAX_COUNT` * |gain|,

which is all that unpacking 16 bits can give. Either way a warning says what was done.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hsisub_readers.conventions.attributes import decoding_of
from hsisub_readers.errors import warn
from hsisub_readers.storage.decoding import Array, Decoding
from hsisub_readers.storage.lazy import Store

#: The largest packed number: nearly all products have 16 bits.
_MAX_COUNT = 2**16 - 1
#: Where rows are tried, as fractions of the height, until one holds data.
_PROBED_FRACTIONS = (0.5, 0.25, 0.75, 0.0)
#: Pixels that are read at each of those places: too many to be whole numbers by accident.
_PROBED_PIXELS = 1024


def decoding_in_memory(
    store: Store, attrs: Mapping[Any, Any], encoding: Mapping[Any, Any]
) -> Decoding:
    """Return the decoding that an array still needs; `encoding` is xarray's record of its file."""
    n_bands = store.shape[2]
    stated = decoding_of(attrs, n_bands, store.dtype, encoding)
    # An array that was read from floats has fractions anyway. Arithmetic would drop this record.
    was_float = np.dtype(encoding.get("dtype", int)).kind == "f"
    if store.dtype.kind != "f" or was_float or not stated.is_scaled:
        return stated
    values = _some_data(store, stated.fills)
    if (values == np.round(values)).all():
        return stated
    gain, offset = np.divide(stated.gain, stated.divisor), np.asarray(stated.offset)
    unpacked = _after_unpacking(decoding_of(attrs, n_bands, np.uint16), gain, offset)
    if np.abs(values - offset.mean()).max() > _MAX_COUNT * np.abs(gain).max():
        warn(
            "the values are not whole numbers, but too large to have been scaled, so the scale "
            "factor and offset in the attributes are applied; if they were, remove those attributes"
        )
        return stated
    warn(
        "the values are not whole numbers, so they count as scaled already, and the scale_factor "
        "and offset in the attributes are not applied again; apply them if need be, and remove them"
    )
    return unpacked


def _some_data(store: Store, fills: tuple[float, ...]) -> Array:
    """Return the values, other than 0 and no-data, of the first probed rows that have any."""
    n_rows, n_columns, n_bands = store.shape
    width = min(n_columns, _PROBED_PIXELS)
    columns = slice((n_columns - width) // 2, (n_columns + width) // 2)
    for fraction in _PROBED_FRACTIONS:
        top = int(fraction * n_rows)
        rows = slice(top, min(top + _PROBED_PIXELS // width, n_rows))
        block = Decoding(fills=(0, *fills)).apply(store.read((rows, columns, slice(0, n_bands))))
        if (values := block[np.isfinite(block)]).size:
            break
    return values


def _after_unpacking(packed: Decoding, gain: Array, offset: Array) -> Decoding:
    """Return a decoding that scales nothing, but finds the same no-data in unpacked values."""
    if np.ptp(gain) or np.ptp(offset):  # a `Decoding` has one set of fills for all bands
        return Decoding(fills=packed.fills)
    factor, shift = float(gain.flat[0]), float(offset.flat[0])
    # The fill may have been scaled along with the data, in either precision.
    scaled = [
        float(kind(fill) * kind(factor) + kind(shift))
        for fill in packed.fills
        if abs(fill) <= _MAX_COUNT
        for kind in (np.float32, np.float64)
    ]
    # Half a count keeps a value at the limit valid, however unpacking has rounded it.
    ends = (packed.valid[0] - 0.5, packed.valid[1] + 0.5)
    low, high = sorted(end * factor + shift for end in ends)
    return Decoding(fills=(*packed.fills, *scaled), valid=(low, high))
