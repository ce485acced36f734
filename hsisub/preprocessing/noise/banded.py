"""Whiteners under which each band's noise depends on a few predecessors.

Such a whitener ``W`` is lower triangular and banded, and is held as *taps*:
``taps[j, lag] = W[j, j - lag]``. Its order is the largest lag; order 0 is independent noise.
"""

import numpy as np
from scipy import linalg

from hsisub._types import Floats


def banded_whitener(covariance: Floats, order: int) -> Floats:
    """Return the whitener that regresses each band of pure noise on `order` predecessors."""
    return apply_taps(regress(diagonals_of(covariance, order)), np.eye(len(covariance)))


def apply_taps(taps: Floats, columns: Floats, *, transposed: bool = False) -> Floats:
    """Return ``W @ columns``, or ``W' @ columns``."""
    result = taps[:, :1] * columns
    for lag in range(1, taps.shape[1]):
        if transposed:
            result[:-lag] += taps[lag:, lag, None] * columns[lag:]
        else:
            result[lag:] += taps[lag:, lag, None] * columns[:-lag]
    return result


def undo_taps(taps: Floats, columns: Floats) -> Floats:
    """Return ``inverse(W) @ columns``."""
    if not columns.size:
        return columns
    # Reversed and transposed, the taps are LAPACK's storage of the upper triangular W'.
    return linalg.lapack.dtbtrs(taps.T[::-1], columns, uplo="U", trans="T")[0]


def diagonals_of(matrix: Floats, order: int) -> Floats:
    """Return ``matrix[j, j - lag]`` laid out like taps."""
    diagonals = np.zeros((len(matrix), order + 1))
    for lag in range(order + 1):
        diagonals[lag:, lag] = np.diagonal(matrix, -lag)
    return diagonals


def _windows(diagonals: Floats) -> Floats:
    """Return the covariance of each band and its predecessors, padded with unit variances."""
    n_bands, width = diagonals.shape
    padded = np.vstack([np.tile(np.eye(1, width), (width, 1)), diagonals])
    first, second = np.indices((width, width))
    rows = np.arange(width, n_bands + width)[:, None, None] - np.minimum(first, second)
    return padded[rows, np.abs(first - second)]


def regress(diagonals: Floats) -> Floats:
    """Return the taps that regress each band on its predecessors."""
    windows = _windows(diagonals)
    precision = np.linalg.solve(windows, np.eye(windows.shape[1], 1))[..., 0]
    return precision / np.sqrt(precision[:, :1])
