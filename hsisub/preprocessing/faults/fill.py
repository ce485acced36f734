"""Telling pixels that hold data from those that hold fill, declared or not.

In: some whole rows of an image to learn from, then any ``(pixel, band)`` values. Out: whether each
pixel is usable. By our own rule, a pixel is fill if

- a value is NaN or infinite;
- a value is a sentinel such as -9999, unless the scene's real data come near the sentinels;
- all its bands are equal or, with under `MIN_BANDS_TO_COMPARE` bands, all are zero; or
- it is a *padding*: a spectrum that repeats from one pixel to the next far more often than
  resampling explains, as the border of an orthorectified image does.

The thresholds were chosen by judgement.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from hsisub._types import Flags, Floats, Integers
from hsisub.engine.blocks import is_band_major
from hsisub.kernels import calls

#: Values that stand for no data even in a single band, unless the data come near them.
SENTINELS = (-9999.0, -32768.0)
#: No finite value above this is missing, which gives a quick test of a whole block.
MAX_SENTINEL = max(SENTINELS)
#: Formats mark no-data with values near the lowest float32, so any value below this is a sentinel.
HUGE_NEGATIVE = -1e30
#: If any other value of the scene is below this, the sentinels are values like any other.
NEAR_SENTINELS = -3000
#: With fewer bands than this, real pixels are flat, or equal to each other, by coincidence.
MIN_BANDS_TO_COMPARE = 8
#: A padding repeats at least this multiple as often as the median repeated spectrum.
MIN_PADDING_RATIO = 8
#: Its repeats are also at least this fraction of the usable pixels.
MIN_PADDING_FRACTION = 1 / 500
#: Paddings that an image may have. More repeated spectra than this show resampling; with fewer,
#: the median above is taken as 1.
MAX_PADDINGS = 8
#: A spectrum lies in the span of others if it is off by under this fraction of their norm, which
#: is float32's rounding.
SPAN_TOLERANCE = 1e-6
#: Bands of a band-major block that `rows_of` copies at a time, so that they stay in the cache.
COPIED_BANDS = 8


@dataclass(frozen=True, eq=False)
class Fill:
    """The fill of one scene.

    Attributes
    ----------
    spectra
        The paddings, as ``(spectrum, band)``.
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
        """Find the fill in some whole rows of an image, given as ``(pixel, band)``."""
        low = pixels[pixels < NEAR_SENTINELS]
        unpadded = cls(pixels[:0], sentinels=bool(_is_sentinel(low).all()))
        return cls(_paddings(pixels, unpadded.usable(pixels)), unpadded.sentinels)

    def select(self, bands: Flags | Integers) -> Fill:
        """Return the same fill on some of the bands."""
        return Fill(self.spectra[:, bands], self.sentinels)

    def missing(self, values: Floats) -> Flags:
        """Flag the single values that hold no data."""
        missing = ~np.isfinite(values)
        return missing | _is_sentinel(values) if self.sentinels else missing

    def usable(self, pixels: Floats) -> Flags:
        """Flag the rows of a ``(pixel, band)`` array that hold data."""
        # Each test runs in full only on the few pixels that a cheap one cannot clear.
        n_bands = pixels.shape[1]
        usable = np.ones(len(pixels), dtype=bool)
        if not _all_above(pixels, MAX_SENTINEL):
            pixels = pixels.astype(np.result_type(pixels, np.float32), copy=False)  # if integers
            with np.errstate(all="ignore"):  # a pixel's sum is finite only if all its values are
                usable = np.isfinite(pixels @ np.ones(n_bands, pixels.dtype))
            if self.sentinels and np.fmin.reduce(pixels, axis=None) <= MAX_SENTINEL:
                rows = np.flatnonzero(usable & (pixels.min(axis=1) <= MAX_SENTINEL))
                usable[rows] = ~_is_sentinel(pixels[rows]).any(axis=1)

        first, middle = pixels[:, 0], pixels[:, n_bands // 2]
        may_be_flat = usable & (first == pixels[:, -1])
        if n_bands < MIN_BANDS_TO_COMPARE:
            may_be_flat &= first == 0
        rows = np.flatnonzero(may_be_flat)
        rows = rows[first[rows] == middle[rows]]
        usable[rows] = (pixels[rows] != first[rows, None]).any(axis=1)

        for padding in self.spectra.astype(pixels.dtype):
            rows = np.flatnonzero(usable & (middle == padding[n_bands // 2]))
            usable[rows] = (pixels[rows] != padding).any(axis=1)
        return usable


def rows_of(pixels: Floats, keep: Flags) -> Floats:
    """Return the rows to `keep`, without a copy if that is all of them."""
    if keep.all():
        return pixels
    if not is_band_major(pixels):
        return pixels[keep]
    # Keeping the memory order saves a transposition. `take` would first copy all of a padded block.
    rows = np.flatnonzero(keep)
    planes = np.empty((pixels.shape[1], len(rows)), pixels.dtype)
    for first in range(0, len(planes), COPIED_BANDS):
        bands = slice(first, first + COPIED_BANDS)
        pixels.T[bands].take(rows, axis=1, out=planes[bands], mode="clip")  # "raise" buffers
    return planes.T


def distinct_pixels(pixels: Floats) -> Floats:
    """Keep the first of each set of equal pixels, since a copy is no further evidence."""
    firsts = first_copies(pixels)
    return pixels if len(firsts) == len(pixels) else pixels[firsts]


def first_copies(pixels: Floats) -> Integers:
    """Return the ascending rows of the first of each set of equal, finite pixels."""
    # Equal pixels have equal random projections, which are far quicker to sort than rows.
    weights = np.random.default_rng(0).random(pixels.shape[1])
    keys = np.einsum("pb,b->p", np.ascontiguousarray(pixels), weights)
    return np.sort(np.unique(keys, return_index=True)[1])


def _all_above(pixels: Floats, floor: float) -> bool:
    if calls.takes(pixels):
        return calls.all_above(pixels, floor)
    return bool(floor < pixels.min(initial=0) <= pixels.max(initial=0) < np.inf)


def _is_sentinel(values: Floats) -> Flags:
    return (values == SENTINELS[0]) | (values == SENTINELS[1]) | (values < HUGE_NEGATIVE)


def _paddings(pixels: Floats, usable: Flags) -> Floats:
    """Return the ``(spectrum, band)`` paddings among pixels in row-major order."""
    n_bands = pixels.shape[1]
    middle = pixels[:, n_bands // 2]
    rows = np.flatnonzero(usable[1:] & (middle[1:] == middle[:-1]))
    equal_to_next = rows[(pixels[rows] == pixels[rows + 1]).all(axis=1)]
    repeats = Counter(pixels[row].tobytes() for row in equal_to_next)
    usual = np.median(list(repeats.values())) if len(repeats) > MAX_PADDINGS else 1
    needed = max(MIN_PADDING_RATIO * usual, MIN_PADDING_FRACTION * usable.sum())
    found = [spectrum for spectrum, count in repeats.most_common(MAX_PADDINGS) if count >= needed]
    if n_bands < MIN_BANDS_TO_COMPARE:  # then only what fills a corner can be told from data
        corners = {pixel.tobytes() for pixel in pixels[[0, -1]]} if found else set()
        found = [spectrum for spectrum in found if spectrum in corners]
    spectra = np.frombuffer(b"".join(found), pixels.dtype).reshape(-1, n_bands)
    return spectra[~_is_mixture(spectra, pixels, usable)] if found else spectra


def _is_mixture(spectra: Floats, pixels: Floats, usable: Flags) -> Flags:
    """Flag the repeated `spectra` that are a uniform background in a scene without noise.

    Such a scene spans at most half as many dimensions as it has bands. Its background lies in the
    span of the other pixels, and within their range in every band.
    """
    n_bands = pixels.shape[1]
    others = distinct_pixels(pixels[usable]).astype(np.float64)
    others = others[~(others[:, None] == spectra).all(axis=2).any(axis=1)]
    if len(others) < 2:
        return np.zeros(len(spectra), bool)
    sample = others[:: max(len(others) // n_bands, 1)]
    _, singular_values, vectors = np.linalg.svd(sample, full_matrices=False)
    tolerance = SPAN_TOLERANCE * np.linalg.norm(sample)
    span = vectors[singular_values > tolerance]
    is_noise_free = len(span) <= min(len(sample) - 1, n_bands // 2)
    is_in_span = np.linalg.norm(spectra - spectra @ span.T @ span, axis=1) <= tolerance
    is_in_range = (spectra >= others.min(axis=0)) & (spectra <= others.max(axis=0))
    return is_noise_free & is_in_span & is_in_range.all(axis=1)
