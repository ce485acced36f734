"""What descending eigenvalues say of the white noise beneath them."""

import numpy as np

from hsisub._types import Floats
from hsisub.preprocessing.whitening import noise_edge


def tail_sums(values: Floats) -> Floats:
    """Return ``values[k:].sum()`` for every ``k``, adding from the small end."""
    return np.cumsum(values[::-1])[::-1]


def noise_levels(eigenvalues: Floats, n_pixels: int, n_ranks: int) -> Floats:
    """Return the unbiased variance of the white noise that each rank below `n_ranks` leaves."""
    ranks = np.arange(n_ranks)
    means = tail_sums(eigenvalues)[ranks] / (len(eigenvalues) - ranks)
    return means * (n_pixels / np.maximum(n_pixels - 1 - ranks, 1))


def rank_above_noise(eigenvalues: Floats, n_pixels: int, most: int) -> tuple[int, float]:
    """Return the first rank, up to `most`, whose remainder stays under its own edge, and its level.

    Examples
    --------
    >>> rank, level = rank_above_noise(np.array([90.0, 2.02, 2.0, 1.98]), 10**4, most=3)
    >>> rank, round(level, 2)
    (1, 2.0)
    """
    levels = noise_levels(eigenvalues, n_pixels, most + 1)
    quiet = eigenvalues[: most + 1] <= levels * noise_edge(n_pixels, len(eigenvalues))
    rank = int(quiet.argmax()) if quiet.any() else most
    return rank, float(levels[rank])
