"""Bands that are copied or interpolated from others, and so have no noise of their own."""

import numpy as np
from scipy import linalg

from hsisub._types import Floats, Integers
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.noise.regression import pixels_needed

#: An eigenvalue of the band correlation below this is rounding, even for float32 data.
ROUNDING = 1e-11
#: How much better than usual two bands must predict each other to be one band, rounded twice.
COLLAPSE = 50


def noise_free_rank(moments: Moments) -> int | None:
    """Return the rank of data that are simulated without noise or already denoised, else None."""
    correlation = _correlation(moments)
    if _is_regular(correlation):
        return None
    rank = int((np.linalg.eigvalsh(correlation) > ROUNDING).sum())
    return rank if rank <= min(moments.n_bands, moments.n_pixels - 1) // 3 else None


def dependent_bands(moments: Moments) -> Integers:
    """Return the positions of the bands to drop: one for each linear dependence.

    Examples
    --------
    >>> pixels = np.random.default_rng(0).normal(size=(500, 20))
    >>> pixels[:, 7] = (pixels[:, 6] + pixels[:, 8]) / 2
    >>> dependent_bands(Moments.of(pixels))
    array([7])
    """
    everything = np.arange(moments.n_bands)
    if noise_free_rank(moments) is not None:
        return everything[:0]
    if moments.n_pixels < pixels_needed(moments.n_bands):
        return _exact_nearby(moments)
    rest = np.delete(everything, _exact(moments))
    rest = np.delete(rest, _rounded(moments.select(rest)))
    return np.setdiff1d(everything, rest)


def _correlation(moments: Moments) -> Floats:
    std = np.sqrt(np.diag(moments.scatter))
    return moments.scatter / np.outer(std, std)


def _is_regular(correlation: Floats) -> bool:
    return not linalg.lapack.dpotrf(correlation - ROUNDING * np.eye(len(correlation)))[1]


def _preference(moments: Moments) -> Floats:
    """Weights under which an interpolated band outranks its sources, and a copy its original."""
    return (1 + 1e-4 * np.arange(moments.n_bands)) / np.sqrt(np.diag(moments.scatter))


def _exact(moments: Moments) -> Integers:
    correlation = _correlation(moments)
    if _is_regular(correlation):
        return np.arange(0)
    values, vectors = np.linalg.eigh(correlation)
    null = np.linalg.qr(vectors[:, values <= ROUNDING] * _preference(moments)[:, None])[0]
    return linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]


def _exact_nearby(moments: Moments) -> Integers:
    """With few pixels all bands are dependent, so look only among three neighbours."""
    kept: list[int] = []
    for band in range(moments.n_bands if moments.n_pixels >= 10 else 0):
        kept.append(band)
        window = np.array(kept[-3:])
        for position in _exact(moments.select(window)):
            kept.remove(window[position])
    return np.setdiff1d(np.arange(moments.n_bands), kept) if kept else np.arange(0)


def _rounded(moments: Moments) -> Integers:
    """Find dependences that rounding to integers has blurred, by their partial correlation."""
    left = np.arange(moments.n_bands)
    precision = np.linalg.inv(_correlation(moments))
    weights = _preference(moments)
    while len(left) >= 16:
        diagonal = np.diag(precision)
        partial = precision**2 / np.outer(diagonal, diagonal) - np.eye(len(left))
        unexplained = 1 - partial.max(axis=1)
        suspects = unexplained * COLLAPSE < np.median(unexplained)
        if not suspects.any():
            break
        worst = np.argmax(np.where(suspects, diagonal * weights[left] ** 2, 0))
        precision = precision - np.outer(precision[worst], precision[worst]) / diagonal[worst]
        precision = np.delete(np.delete(precision, worst, axis=0), worst, axis=1)
        left = np.delete(left, worst)
    return np.setdiff1d(np.arange(moments.n_bands), left)
