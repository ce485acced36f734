"""The paper's Kolmogorov-Smirnov estimate of the number of components (its Algorithm 3)."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import special

from hsisub._types import Floats

#: The cosine's law is tabulated at this many angles, out to this many of its deviations.
KNOTS, REACH = 1000, 8
#: With more bands one direction is lost in the pool, and the estimate swings with the seed. It is
#: usually right up to the 36 of the paper's simulations.
MOST_BANDS = 50


def is_informative(k_ks: int, dimension: int, n_bands: int) -> bool:
    """Say whether the estimate means anything; below the dimension it has missed plain signal."""
    return k_ks >= dimension and n_bands <= MOST_BANDS


def first_uniform_rank(directions: Sequence[Floats], rng: Generator, level: float = 0.05) -> int:
    """Return the first ``K`` such that the directions after the ``K``-th look uniform.

    Each draw's directions, most used first, are completed to a random orthonormal basis. Fixed
    random probes are projected on its last ``L = D - K`` directions. If those are uniform, the
    squared cosine of probe ``l`` with direction ``l`` is Beta(1/2, (L - 1)/2), which is tested
    on the pool of all draws. A probe's share along a completing direction has a known beta law,
    so it is drawn without building the basis.
    """
    n_bands = directions[0].shape[1]
    probes = rng.standard_normal((n_bands, n_bands))
    counts = np.array([len(rows) for rows in directions])
    squares = np.zeros((len(directions), counts.max(), n_bands))
    for square, rows in zip(squares, directions, strict=True):
        square[: len(rows)] = (rows @ probes) ** 2
    left = np.tile(np.sum(probes**2, axis=0), (len(directions), 1))

    own = (left - squares.sum(axis=1)) * _cosines(n_bands - counts[:, None], left.shape, rng)
    drawn = np.arange(counts.max()) < counts[:, None]
    own[:, : counts.max()][drawn] = np.diagonal(squares, axis1=1, axis2=2)[drawn]
    for rank in range(n_bands - 1):
        pool = own[:, rank:] / np.maximum(left[:, rank:], 1e-300)
        spent = counts < rank
        pool[spent] = _cosines(np.array(n_bands - rank), pool[spent].shape, rng)
        if _p_value(pool, n_bands - rank) > level:
            return rank
        if rank < counts.max():
            left -= squares[:, rank]
    return n_bands - 1


def _cosines(n_dimensions: Floats, shape: tuple[int, ...], rng: Generator) -> Floats:
    """Draw squared cosines between a fixed vector and uniform ones."""
    return rng.beta(0.5, np.maximum(n_dimensions - 1, 1e-9) / 2, shape)


def _p_value(cosines: Floats, n_dimensions: int) -> float:
    """Return the Kolmogorov-Smirnov p-value of squared cosines under uniform directions."""
    # Interpolating in the angle is exact to 1e-5, and far faster than the beta function.
    knots = np.linspace(0, min(np.pi / 2, REACH / np.sqrt(n_dimensions)), KNOTS)
    table = special.betainc(0.5, (n_dimensions - 1) / 2, np.sin(knots) ** 2)
    angles = np.arcsin(np.sqrt(np.clip(np.sort(cosines, axis=None), 0, 1)))
    size = len(angles)
    distance = np.abs(np.interp(angles, knots, table) - (np.arange(size) + 0.5) / size).max()
    return float(special.kolmogorov((distance + 0.5 / size) * np.sqrt(size)))
