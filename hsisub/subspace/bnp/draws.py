"""Exact draws from the sampler's non-standard laws, stable at any concentration."""

import math

import numpy as np
from numpy.random import Generator

from hsisub._types import Floats


def stream(*key: int) -> Generator:
    """Return the random stream that belongs to a key of non-negative integers."""
    # SeedSequence pads a key with zeros, so the length tells (1,) from (1, 0).
    return Generator(np.random.SFC64([len(key), *key]))


def truncated_gamma(shape: Floats, rate: Floats, rng: Generator) -> Floats:
    """Draw from Gamma(`shape`, `rate`) restricted to (0, 1), for shapes of 1 or more.

    The mass below 1 can underflow, which rules out the inverse distribution function. Where the
    mode lies well above 1, proposals come from Beta(shape - rate, 1), which is an envelope since
    ``-w <= -1 - log(w)``; elsewhere they come from the whole gamma law.

    Examples
    --------
    >>> draws = truncated_gamma(np.full(9999, 1e6), np.ones(9999), stream(0))
    >>> round(1e6 * float(np.mean(1 - draws)), 1)
    1.0
    """
    draws = rng.standard_gamma(shape) / rate
    for index in zip(*np.nonzero(draws >= 1), strict=True):
        draws[index] = _gamma_below_one(float(shape[index]), float(rate[index]), rng)
    return draws


def _gamma_below_one(shape: float, rate: float, rng: Generator) -> float:
    while shape - rate > math.sqrt(rate):
        logarithm = -rng.standard_exponential() / (shape - rate)
        if rng.standard_exponential() > rate * (math.expm1(logarithm) - logarithm):
            return math.exp(min(logarithm, -1e-15))
    while (draw := rng.standard_gamma(shape) / rate) >= 1:
        pass
    return draw


def von_mises_fisher_gap(concentration: float, n_dimensions: int, rng: Generator) -> float:
    """Draw ``1 - cos`` of the angle between a von Mises-Fisher vector and its mean.

    This is Wood's (1994) rejection sampler, written for the gap because the cosine itself rounds
    to 1 at the concentrations of real images.
    """
    freedom = n_dimensions - 1
    if not freedom:
        return 2.0 * (rng.logistic() > 2 * concentration)
    squeeze = freedom / (2 * concentration + math.hypot(2 * concentration, freedom))
    peak = 2 * squeeze / (1 + squeeze)
    while True:
        beta = rng.beta(freedom / 2, freedom / 2)
        gap = 2 * squeeze * beta / (1 - beta + squeeze * beta)
        ratio = (peak + gap - peak * gap) / (peak * (2 - peak))
        if concentration * (peak - gap) + freedom * math.log(ratio) > -rng.standard_exponential():
            return gap


def orthogonal_directions(directions: Floats, pulls: Floats, rng: Generator) -> Floats:
    """Redraw each row ``p`` in turn, with density ``exp(pull @ p)``, orthogonal to the others."""
    count, n_bands = directions.shape
    directions = directions.copy()
    planes = np.stack([pulls, rng.standard_normal(pulls.shape)], axis=1)
    for index, plane in enumerate(planes):
        overlaps = plane @ directions.T
        overlaps[:, index] = 0
        plane -= overlaps @ directions
        mean, tangent = plane
        concentration = math.sqrt(mean @ mean)
        mean = mean / concentration if concentration else directions[index]
        gap = von_mises_fisher_gap(concentration, n_bands - count + 1, rng)
        if count < n_bands:
            tangent -= (tangent @ mean) * mean
            tangent *= math.sqrt(max(gap * (2 - gap), 0) / (tangent @ tangent))
            directions[index] = (1 - gap) * mean + tangent
        elif gap == (0 if mean @ directions[index] < 0 else 2):
            directions[index] *= -1
    # One Newton step towards the nearest orthonormal rows keeps rounding from building up.
    return 1.5 * directions - 0.5 * (directions @ directions.T) @ directions


def rotation_angles(cosine_weight: Floats, sine_weight: Floats, rng: Generator) -> Floats:
    """Draw angles ``a`` with density ``exp(cosine_weight cos 2a + sine_weight sin 2a)``."""
    mode = np.arctan2(sine_weight, cosine_weight)
    return rng.vonmises(mode, np.hypot(cosine_weight, sine_weight)) / 2


def harmonic_integer(largest: int, rng: Generator) -> int:
    """Draw ``m`` from 1 to `largest` with probability proportional to ``1 / m``."""
    while True:
        draw = min(int((largest + 1) ** rng.random()), largest)
        if rng.random() * draw * math.log1p(1 / draw) < math.log(2):
            return draw
