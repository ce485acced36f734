"""From stored numbers to physical values, with NaN where there is no data.

In goes a ``(y, x, band)`` block of any real type, and out comes a float block of
``stored * gain / divisor + offset``. No-data is recognised before scaling, in three ways: a single
value equals a *fill*, a single value lies outside the *valid* range, or a whole pixel equals a
*background*. The rules for backgrounds and for huge fills are our own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from hsisub_readers.errors import FormatProblem

Array = NDArray[Any]

#: What most producers write for no data, whether or not they declare it.
USUAL_FILL = -9999
#: A fill is huge if |fill| > _HUGE_FILL, as float32's limit of 3.4e38 is and no measurement is.
_HUGE_FILL = 1e30
#: Headers round a huge fill to as few as two digits, so it matches every value of its sign with
#: |value| > _HUGE_FILL_FRACTION * |fill|.
_HUGE_FILL_FRACTION = 0.9
#: A float matches a background b within _BACKGROUND_TOLERANCE * |b|, since b may be computed from
#: factors that the header gives to few digits.
_BACKGROUND_TOLERANCE = 1e-4
#: Background is first sought in the bands 1/5 and 3/5 along the spectrum, which is quick. They are
#: two, and far apart, in case one is dead.
_PROBED_FIFTHS = (1, 3)


def float_type(stored: DTypeLike) -> np.dtype[Any]:
    """Return float32 if it holds every value of ``stored``, else float64."""
    dtype = np.dtype(stored)
    if dtype.kind == "c":
        raise FormatProblem("holds complex numbers; save their magnitude or real part instead")
    if dtype.kind not in "iufb":
        raise FormatProblem(f"holds values of type {dtype}, not numbers; convert them to float")
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


@dataclass(frozen=True, eq=False)
class Decoding:
    """The rule ``value = stored * gain / divisor + offset``, and the stored no-data values.

    Every member is one number or one a band.

    Attributes
    ----------
    fills
        Values that mean no data wherever they stand.
    backgrounds
        Values that mean no data only in a pixel that holds nothing else, apart from the zeros of
        dead bands. A real pixel may hold them in a single band.
    valid
        The least and the greatest stored value that is data.

    Examples
    --------
    >>> stored = np.array([[[-50, -50], [-50, 30]]], dtype="int16")
    >>> Decoding(divisor=[10, 20], backgrounds=(-50,)).apply(stored)
    array([[[ nan,  nan],
            [-5. ,  1.5]]], dtype=float32)
    """

    gain: ArrayLike = 1.0
    divisor: ArrayLike = 1.0
    offset: ArrayLike = 0.0
    fills: tuple[float, ...] = ()
    backgrounds: tuple[ArrayLike, ...] = ()
    valid: tuple[float, float] = (-np.inf, np.inf)

    def __post_init__(self) -> None:
        terms = (self.gain, self.divisor, self.offset)
        if not all(np.isfinite(term).all() for term in terms) or not np.all(self.divisor):
            raise FormatProblem("has a scale factor that is zero or not finite; correct it")

    @property
    def is_identity(self) -> bool:
        """Whether floating-point values stay as they are."""
        bounded = np.isfinite(self.valid).any()
        return not (self.fills or self.backgrounds or bounded or self.is_scaled)

    @property
    def is_scaled(self) -> bool:
        """Whether the values that are data change."""
        return bool(self._scaling_steps)

    def apply(
        self, stored: Array, bands: slice = slice(None), *, owned: bool = False, widen: bool = True
    ) -> Array:
        """Decode a ``(y, x, band)`` block of the given bands, keeping its memory order.

        The block is changed in place only if it is ``owned``. With ``widen=False``, a block
        that needs no change keeps its stored type.
        """
        dtype = float_type(stored.dtype)
        if not stored.dtype.isnative:
            # One swap is cheaper than swapping again in every comparison below.
            stored, owned = stored.astype(stored.dtype.newbyteorder("=")), True
        steps = self._scaling_steps
        masks = self._no_data_masks(stored, bands)
        if not (widen or steps or masks):
            return stored
        values = stored.astype(dtype, copy=bool(steps or masks) and not owned)
        for mask in masks:
            values[mask] = np.nan
        self.scale(values, bands)
        return values

    @cached_property
    def without_scaling(self) -> Decoding:
        """The rule that only finds the no-data values."""
        return replace(self, gain=1.0, divisor=1.0, offset=0.0)

    def terms(self, bands: Array) -> list[Array]:
        """Return the gain, the divisor and the offset: each one number, or one for each band."""
        return [_for_bands(term, bands) for term in (self.gain, self.divisor, self.offset)]

    def scale(self, values: Array, bands: slice | Array = slice(None)) -> None:
        """Scale a floating-point ``(y, x, band)`` block of the given bands, in place."""
        for operation, term in self._scaling_steps:
            factors = _for_bands(term, bands).astype(values.dtype)
            if factors.ndim and values.strides[2] < values.strides[1] < values.strides[0]:
                # In a BIP block, NumPy then runs one long loop a line, not a short one a pixel.
                factors = np.tile(factors, (values.shape[1], 1))
            operation(values, factors, out=values)

    def may_hide_background(self, stored: Array, bands: slice) -> bool:
        """Tell whether a pixel looks like background in these bands, so that all must be read."""
        return any(
            (_matches(stored, _for_bands(value, bands)) | _is_dead(stored)).all(axis=-1).any()
            for value in self.backgrounds
        )

    @cached_property
    def _scaling_steps(self) -> list[tuple[np.ufunc, ArrayLike]]:
        """Return each operation that changes anything, with its operand, in order."""
        steps: list[tuple[np.ufunc, ArrayLike, int]] = [
            (np.multiply, self.gain, 1),
            (np.divide, self.divisor, 1),
            (np.add, self.offset, 0),
        ]
        return [(step, term) for step, term, neutral in steps if np.not_equal(term, neutral).any()]

    def _no_data_masks(self, stored: Array, bands: slice) -> list[Array]:
        """Return the non-empty masks: ``(y, x, band)`` for values, ``(y, x)`` for whole pixels."""
        masks = []
        low, high = self.valid
        for fill in self.fills:
            if _HUGE_FILL < abs(fill) < np.inf and stored.dtype.kind == "f":
                edge = _HUGE_FILL_FRACTION * min(abs(fill), float(np.finfo(stored.dtype).max))
                low, high = (max(low, -edge), high) if fill < 0 else (low, min(high, edge))
                continue
            value = _as_stored(fill, stored.dtype)
            if value is not None and _may_contain(stored, value):
                masks.append(stored == value)
        # A minimum or maximum allocates nothing, and mostly spares the mask. It may be NaN.
        if low > -np.inf:
            low = _bound(low, stored.dtype)
            if not stored.min() >= low:
                masks.append(stored < low)
        if high < np.inf:
            high = _bound(high, stored.dtype)
            if not stored.max() <= high:
                masks.append(stored > high)
        # A background fills a whole pixel, so it can be told only in a block with all the bands.
        if self.backgrounds and bands == slice(None):
            probed = [fifths * stored.shape[2] // 5 for fifths in _PROBED_FIFTHS]
            probes = {band: stored[..., band].copy() for band in probed}
            # Only its sign is used. Any positive `initial` serves, and lets a block be empty.
            lowest = np.min([image.min(initial=1) for image in probes.values()])
            for value in map(np.asarray, self.backgrounds):
                if not lowest > 0 > value.max():  # positive data hold no negative background
                    masks.append(_background_pixels(stored, value, probes))
        return [mask for mask in masks if mask.any()]


def _for_bands(term: ArrayLike, bands: slice | Array) -> Array:
    """Return a per-band term for the chosen bands, or a scalar if it is the same for all."""
    values = np.asarray(term, dtype=np.float64).ravel()
    return values[0, ...] if (values == values[0]).all() else values[bands]


def _as_stored(fill: float, dtype: np.dtype[Any]) -> Any:
    """Return ``fill`` in the stored type, or None if no stored value can equal it."""
    if np.isnan(fill) or dtype.kind == "b":
        return None
    if dtype.kind == "f":
        fits = abs(fill) <= float(np.finfo(dtype).max) or np.isinf(fill)
        return dtype.type(fill) if fits else None
    limits = np.iinfo(dtype)
    if not float(limits.min) <= fill <= float(limits.max) or fill != int(fill):
        return None
    return dtype.type(min(int(fill), limits.max))


def _bound(limit: float, dtype: np.dtype[Any]) -> float:
    """Return a limit that compares with stored values without overflow."""
    largest = float(np.finfo(dtype).max) if dtype.kind == "f" else np.inf
    return float(np.clip(limit, -largest, largest))


def _is_dead(stored: Array) -> Array:
    """Flag 0 and NaN, which a dead band holds even in a background pixel."""
    return (stored == 0) | np.isnan(stored) if stored.dtype.kind == "f" else stored == 0


def _may_contain(stored: Array, value: Any) -> bool:
    """Tell by one reduction, which allocates nothing, whether a fill could be in the block."""
    return not (stored.min() > value if value <= 0 else stored.max() < value)


def _matches(stored: Array, value: Array) -> Array:
    value = value.astype(stored.dtype)
    if stored.dtype.kind == "f":
        margin = _BACKGROUND_TOLERANCE * np.abs(value)
        return (stored >= value - margin) & (stored <= value + margin)
    return stored == value


def _background_pixels(stored: Array, value: Array, probes: dict[int, Array]) -> Array:
    """Return the ``(y, x)`` mask of pixels that hold ``value`` in most bands, and else 0 or NaN.

    ``probes`` maps a band to its ``(y, x)`` image. Only pixels that match in one are tested.
    """
    n_bands = stored.shape[-1]
    spectrum = np.broadcast_to(value, n_bands)
    found = np.zeros(stored.shape[:-1], dtype=bool)
    for band, image in probes.items():
        found |= _matches(image, spectrum[band])
    if found.any():
        candidates = stored[found]
        equal = _matches(candidates, value)
        if not equal.all():
            is_majority = 2 * np.count_nonzero(equal, axis=1) > n_bands
            found[found] = is_majority & (equal | _is_dead(candidates)).all(axis=1)
    return found
