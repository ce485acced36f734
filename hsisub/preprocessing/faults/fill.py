"""Telling pixels that hold data from those that hold fill, declared or not."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from hsisub._types import Flags, Floats, Integers
from hsisub.kernels import calls

#: Values that stand for no data even in a single band, unless the data come near them.
SENTINELS = (-9999.0, -32768.0)
#: No finite value above this is missing.
FLOOR = max(SENTINELS)
#: With fewer bands than this, real pixels are flat or equal by chance.
MANY_BANDS = 8
#: Real data that go below this come near the sentinels, which are then values like any other.
NEAR_SENTINELS = -3000
#: Formats mark no-data with values near the least float32; no measurement lies below this.
HUGE_NEGATIVE = -1e30
#: A spectrum pads the image if it repeats this many times as often as resampled ones do, and in
#: this share of the pixels.
PADDING_REPEATS, PADDING_SHARE = 8, 1 / 500
#: An image has a few paddings at most; more repeated spectra than this are resampling.
MOST_PADDINGS = 8
#: A spectrum lies in the span of others if it is off by no more than float32 rounding.
SAME_SPAN = 1e-6


@dataclass(frozen=True, eq=False)
class Fill:
    """The fill of one scene.

    A pixel is fill when a value is NaN, infinite or a sentinel, when all its bands are equal, or
    when it is one of `spectra`.

    Attributes
    ----------
    spectra
        ``(spectrum, band)`` values that pad the image.
    sentinels
        Whether -9999, -32768 and values below -1e30 mean no data.

    Examples
    --------
    >>> pixels = np.array([[1.0, 2.0], [0.0, 0.0], [3.0, np.nan], [4.0, -9999.0]])
    >>> Fill.learn(pixels).usable(pixels)
    array([ True, False, False, False])
    """

    spectra: Floats
    sentinels: bool

    @classmethod
    def learn(cls, pixels: Floats) -> Fill:
        """Find the fill in some whole lines of an image, given as ``(pixel, band)``."""
        low = pixels[pixels < NEAR_SENTINELS]
        plain = cls(pixels[:0], sentinels=bool(_is_sentinel(low).all()))
        return cls(_repeated(pixels, plain.usable(pixels)), plain.sentinels)

    def select(self, bands: Flags | Integers) -> Fill:
        """Return the same fill on some of the bands."""
        return Fill(self.spectra[:, bands], self.sentinels)

    def missing(self, values: Floats) -> Flags:
        """Flag the single values that hold no data."""
        missing = ~np.isfinite(values)
        return missing | _is_sentinel(values) if self.sentinels else missing

    def usable(self, pixels: Floats, *, is_complete: bool = False) -> Flags:
        """Flag the rows of a ``(pixel, band)`` array that hold data.

        `is_complete` vouches that all values are finite and above `FLOOR`.
        """
        # Each test runs in full only on the few pixels that a cheap one cannot clear.
        n_bands = pixels.shape[1]
        usable = np.ones(len(pixels), dtype=bool)
        if not is_complete and not _all_above(pixels, FLOOR):
            with np.errstate(all="ignore"):
                usable = np.isfinite(pixels @ np.ones(n_bands, pixels.dtype))
            if self.sentinels and np.fmin.reduce(pixels, axis=None) <= FLOOR:
                rows = np.flatnonzero(usable & (pixels.min(axis=1) <= FLOOR))
                usable[rows] = ~_is_sentinel(pixels[rows]).any(axis=1)
        first, middle = pixels[:, 0], pixels[:, n_bands // 2]
        flat = usable & (first == pixels[:, -1])
        rows = np.flatnonzero(flat if n_bands >= MANY_BANDS else flat & (first == 0))
        rows = rows[first[rows] == middle[rows]]
        usable[rows] = (pixels[rows] != first[rows, None]).any(axis=1)
        for spectrum in self.spectra.astype(pixels.dtype):
            rows = np.flatnonzero(usable & (middle == spectrum[n_bands // 2]))
            usable[rows] = (pixels[rows] != spectrum).any(axis=1)
        return usable


def rows_of(pixels: Floats, keep: Flags) -> Floats:
    """Return the rows to `keep`, without a copy if that is all of them."""
    return pixels if keep.all() else pixels[keep]


def distinct_pixels(pixels: Floats) -> Floats:
    """Keep the first of each set of equal pixels, since a copy is no further evidence."""
    weights = np.random.default_rng(0).random(pixels.shape[1])
    keys = np.einsum("pb,b->p", np.ascontiguousarray(pixels), weights)
    firsts = np.unique(keys, return_index=True)[1]
    return pixels if len(firsts) == len(pixels) else pixels[np.sort(firsts)]


def _all_above(pixels: Floats, floor: float) -> bool:
    if calls.takes(pixels):
        return calls.all_above(pixels, floor)
    return bool(floor < pixels.min(initial=0) <= pixels.max(initial=0) < np.inf)


def _is_sentinel(values: Floats) -> Flags:
    return (values == SENTINELS[0]) | (values == SENTINELS[1]) | (values < HUGE_NEGATIVE)


def _repeated(pixels: Floats, usable: Flags) -> Floats:
    """Return the spectra that repeat from pixel to pixel far more than resampling explains."""
    middle = pixels[:, pixels.shape[1] // 2]
    rows = np.flatnonzero(usable[1:] & (middle[1:] == middle[:-1]))
    rows = rows[(pixels[rows] == pixels[rows + 1]).all(axis=1)]
    counts = Counter(pixels[row].tobytes() for row in rows)
    usual = np.median(list(counts.values())) if len(counts) > MOST_PADDINGS else 1
    least = max(PADDING_REPEATS * usual, PADDING_SHARE * usable.sum())
    found = [spectrum for spectrum, count in counts.most_common(MOST_PADDINGS) if count >= least]
    if pixels.shape[1] < MANY_BANDS:
        found = [spectrum for spectrum in found if spectrum in map(bytes, pixels[[0, -1]])]
    spectra = np.frombuffer(b"".join(found), pixels.dtype).reshape(-1, pixels.shape[1])
    return spectra[~_is_mixture(spectra, pixels, usable)] if found else spectra


def _is_mixture(spectra: Floats, pixels: Floats, usable: Flags) -> Flags:
    """Flag the spectra that lie among the others of a noise-free scene, where equals are real."""
    others = distinct_pixels(pixels[usable]).astype(np.float64)
    others = others[~(others[:, None] == spectra).all(axis=2).any(axis=1)]
    if len(others) < 2:
        return np.zeros(len(spectra), bool)
    some = others[:: max(len(others) // pixels.shape[1], 1)]
    _, sizes, directions = np.linalg.svd(some, full_matrices=False)
    tolerance = SAME_SPAN * np.linalg.norm(some)
    span = directions[sizes > tolerance]
    is_noise_free = len(span) <= min(len(some) - 1, pixels.shape[1] // 2)
    is_in_span = np.linalg.norm(spectra - spectra @ span.T @ span, axis=1) <= tolerance
    is_in_range = (spectra >= others.min(axis=0)) & (spectra <= others.max(axis=0))
    return is_noise_free & is_in_span & is_in_range.all(axis=1)
