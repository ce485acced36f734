"""Exact draws from the sampler's non-standard laws, stable at any concentration."""

import math

import numpy as np
from numpy.random import Generator

from hsisub._types import Floats


def stream(*key: int) -> Generator:
    """Return the random stream that belongs to a key of non-negative integers."""
    # SeedSequence pads a key with zeros, so the length tells (1,) from (1, 0).
    return Generator(np.random.SFC64([len(key), *key]))


def uniforms(size: int, rng: Generator) -> Floats:
    """Draw float32 values strictly between 0 and 1, from 32 bits each.

    NumPy's own float32 uniforms have 24 bits and can be 0, which is too coarse for the small
    chance that an ordinary pixel uses a rare component.
    """
    values = rng.bit_generator.random_raw(-(-size // 2)).view(np.uint32)[:size].astype(np.float32)
    values += 0.5
    values *= (1 - 2.0**-23) / 2**32
    return values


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
    pulls = pulls + 1e-30 * directions.astype(np.float64)  # Without a pull any mean will do.
    if count == n_bands:  # Only the signs are free.
        flips = rng.logistic(size=count) > 2 * np.vecdot(pulls, directions)
        directions = np.where(flips[:, None], -directions, directions)
    else:
        directions = directions.copy()
        for index, plane in enumerate(np.stack([pulls, rng.standard_normal(pulls.shape)], axis=1)):
            directions[index] = 0
            # Twice: a pull that lies almost within the others' span leaves mostly rounding error.
            for _ in range(2):
                plane -= plane.dot(directions.T).dot(directions)
            (pull, cross), (_, noise) = plane.dot(plane.T).tolist()
            gap = von_mises_fisher_gap(math.sqrt(pull), n_bands - count + 1, rng)
            # The noise, less its part along the pull, gives the way to turn from the mean.
            turn = math.sqrt(max(gap * (2 - gap), 0) / max(noise - cross**2 / pull, 1e-15 * noise))
            directions[index] = np.dot(
                ((1 - gap) / math.sqrt(pull) - turn * cross / pull, turn), plane
            )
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
