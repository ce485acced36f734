"""The model's state, and each conditional law as a function of sums over pixels.

A whitened pixel is ``y = sum_k z_k x_k p_k + noise``. In the code ``p`` is a *direction*,
``t = p @ y`` a *score*, ``z`` says whether it is *used*, which it is at the component's *rate*,
and ``w = 1 / (1 + delta**2)`` is its *precision* relative to that of the noise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import special

from hsisub._types import Flags, Floats, Integers
from hsisub.subspace.bnp import draws

#: Shape and rate of the gamma prior on a precision, truncated to (0, 1) (eq. 12).
PRIOR_SHAPE, PRIOR_RATE = 1.0, 0.1
#: Shape and rate of alpha's prior: nearly the paper's 1 / alpha, but proper without components.
ALPHA_PRIOR = 0.01
#: Above these log odds ``log(1 + exp(odds))`` equals the odds in float32.
CERTAIN_ODDS = 30
#: Samples are rounded to this many noise deviations, so no free variance can go much lower.
GRID = 2.0**-5


@dataclass(frozen=True)
class ChainModel:
    """What stays fixed in a chain.

    `energy` is the pixels' sum of squares. `exponent` is the power of the precision in the
    likelihood: 1/2 in the model, 1 as the paper prints it.
    """

    n_pixels: int
    n_bands: int
    energy: float
    max_components: int
    exponent: float = 0.5
    free_alpha: bool = False
    free_noise: bool = False

    @cached_property
    def harmonic(self) -> float:
        """``1 + 1/2 + ... + 1/n_pixels``; the prior expects alpha times as many components."""
        return float(special.digamma(self.n_pixels + 1) + np.euler_gamma)


@dataclass(frozen=True, eq=False)
class State:
    """The components, one a row, with the noise variance and the buffet's parameter."""

    directions: Floats
    rates: Floats
    precisions: Floats
    noise_variance: float
    alpha: float

    def __len__(self) -> int:
        return len(self.rates)

    def select(self, rows: Integers) -> State:
        """Return the state with only these components, in this order."""
        parts = self.directions[rows], self.rates[rows], self.precisions[rows]
        return State(*parts, self.noise_variance, self.alpha)

    def join(self, other: State) -> State:
        """Return the state with the components of `other` appended."""
        return replace(
            self,
            directions=np.concatenate([self.directions, other.directions]),
            rates=np.concatenate([self.rates, other.rates]),
            precisions=np.concatenate([self.precisions, other.precisions]),
        )


def log_odds(squares: Floats, state: State, exponent: float) -> Floats:
    """Return the log odds that each pixel uses each component, from the squared scores.

    The likelihood ratio is ``w**exponent * exp((1 - w) t**2 / (2 noise_variance))``.
    """
    slope = (1 - state.precisions) / (2 * state.noise_variance)
    offset = special.logit(state.rates) + exponent * np.log(state.precisions)
    odds = squares.astype(np.float32)
    odds *= slope.astype(np.float32)[:, None]
    odds += offset.astype(np.float32)[:, None]
    return odds


def hazards(odds: Floats) -> Floats:
    """Turn log odds into ``-log P(unused)``, which adds up over pixels."""
    values = np.minimum(odds, CERTAIN_ODDS)
    values = _log1p(np.exp(values, out=values))
    return np.maximum(values, odds, out=values)


def _log1p(values: Floats) -> Floats:
    """NumPy's own is several times slower without AVX-512. The last term is what rounding lost."""
    rounded = 1 + values
    return np.log(rounded) + (values - (rounded - 1)) / rounded


def first_use(total_hazard: Floats, rng: Generator) -> Floats:
    """Draw when, in a unit of time, a component that is surely used is first used.

    Pixels take up a component like Poisson arrivals at their hazards. The first goes to a pixel
    chosen in proportion to its hazard, and the rest of the time is free of the condition.
    """
    return -np.log1p(rng.random(len(total_hazard)) * np.expm1(-total_hazard)) / total_hazard


def draw_usage(hazard: Floats, rng: Generator, time_left: Floats | None = None) -> Flags:
    """Draw ``z``, freely or in the time that `first_use` leaves."""
    if time_left is not None:
        hazard = hazard * time_left[:, None]
    waits = -_log1p(-draws.uniforms(hazard.size, rng))
    return waits.reshape(hazard.shape) < hazard


def first_user(hazard: Floats, rng: Generator) -> int:
    """Choose a pixel in proportion to its hazard for one component."""
    return int(np.argmax(hazard / rng.standard_exponential(len(hazard))))


def draw_nonempty_usage(hazard: Floats, rng: Generator) -> Flags:
    """Draw ``z`` given that some pixel uses each component."""
    used = draw_usage(hazard, rng)
    for row in np.flatnonzero(~used.any(axis=1)):
        time_left = 1 - first_use(hazard[[row]].sum(axis=1, dtype=np.float64), rng)
        used[row] = draw_usage(hazard[[row]], rng, time_left)
        used[row, first_user(hazard[row], rng)] = True
    return used


def propose(state: State, model: ChainModel, rng: Generator) -> State:
    """Draw one more component from the prior."""
    direction = rng.standard_normal((1, model.n_bands))
    for _ in range(2):
        direction -= (direction @ state.directions.T) @ state.directions
    count = np.array([draws.harmonic_integer(model.n_pixels, rng)])
    return replace(
        state,
        directions=direction / np.linalg.norm(direction),
        rates=draw_rates(count, model, rng),
        precisions=draw_precisions(np.zeros(1), np.zeros(1), rng),
    )


def log_birth_ratio(total_hazard: float, rate: float, n_others: int, mass: float, n: int) -> float:
    """Return the log acceptance ratio of a birth; that of the matching death is its negative.

    The ratio is ``mass L / (n_others + 1)``. `mass` is the prior's expected number of components,
    and ``L`` the likelihood ratio averaged over every non-empty choice among the `n` pixels.
    """
    log_unused = n * math.log1p(-rate)
    log_used = total_hazard + math.log(-math.expm1(-total_hazard))
    evidence = log_unused + log_used - math.log(-math.expm1(log_unused))
    return evidence + math.log(mass / (n_others + 1))


def accepts_jump(
    birth: bool, total_hazard: float, rate: float, state: State, model: ChainModel, rng: Generator
) -> bool:
    """Decide on the birth, or the death, of a component with this rate and total hazard."""
    mass = max(state.alpha * model.harmonic, 1e-300)
    ratio = log_birth_ratio(total_hazard, rate, len(state) - (not birth), mass, model.n_pixels)
    return bool((ratio if birth else -ratio) > -rng.standard_exponential())


def draw_rates(counts: Floats, model: ChainModel, rng: Generator) -> Floats:
    """Draw each component's rate given how many pixels use it."""
    return np.clip(rng.beta(counts, model.n_pixels - counts + 1), 1e-15, 1 - 1e-15)


def draw_precisions(shapes: Floats, half_energies: Floats, rng: Generator) -> Floats:
    """Draw precisions given what the pixels add to the prior's shape and rate (eq. 24)."""
    return draws.truncated_gamma(PRIOR_SHAPE + shapes, PRIOR_RATE + half_energies, rng)


def draw_noise_variance(unexplained: float, model: ChainModel, rng: Generator) -> float:
    """Draw the noise variance given the sum of squares that it must account for (eq. 25)."""
    shape = model.n_pixels * model.n_bands / 2
    return max(unexplained / 2 / rng.standard_gamma(shape), GRID**2 / 12)


def draw_scales(
    state: State, counts: Floats, energies: Floats, model: ChainModel, rng: Generator
) -> State:
    """Redraw all but the directions, given each component's users and their squared scores."""
    variance, alpha = state.noise_variance, state.alpha
    precisions = draw_precisions(model.exponent * counts, energies / (2 * variance), rng)
    if model.free_noise:
        explained = float((1 - precisions) @ energies)
        variance = draw_noise_variance(model.energy - explained, model, rng)
    if model.free_alpha:  # Eq. 26
        alpha = rng.standard_gamma(len(state) + ALPHA_PRIOR) / (model.harmonic + ALPHA_PRIOR)
    return State(state.directions, draw_rates(counts, model, rng), precisions, variance, alpha)


def pair_sums(scores: Floats, squares: Floats, used: Floats) -> Floats:
    """Sum ``1``, ``t**2``, ``t'**2`` and ``t t'`` over each component's users.

    ``t'`` is the partner's score. Rows 0 and 1 are partners, then 2 and 3, and so on.
    """
    sums = np.zeros((4, len(used)))
    sums[0], sums[1] = used @ np.ones(used.shape[1]), np.vecdot(used, squares)
    even, odd = slice(0, len(used) // 2 * 2, 2), slice(1, None, 2)
    products = np.multiply(scores[even], scores[odd], dtype=np.float64)
    for own, partner in (even, odd), (odd, even):
        sums[2, own] = np.vecdot(used[own], squares[partner])
        sums[3, own] = np.vecdot(used[own], products)
    return sums


def draw_rotation(sums: Floats, state: State, rng: Generator) -> Floats:
    """Draw the matrix that turns each pair of partners within its plane, given `pair_sums`."""
    _, own, partner, cross = sums * ((1 - state.precisions) / (2 * state.noise_variance))
    odd = np.arange(1, len(state), 2)
    contrast = (own - partner) / 2
    cosine_weight, sine_weight = contrast[odd - 1] + contrast[odd], cross[odd - 1] - cross[odd]
    return pair_rotation(draws.rotation_angles(cosine_weight, sine_weight, rng), len(state))


def pair_rotation(angles: Floats, size: int) -> Floats:
    """Return the matrix that turns rows 0 and 1 by the first angle, 2 and 3 by the next..."""
    odd = np.arange(1, size, 2)
    rotation = np.eye(size)
    rotation[odd, odd] = rotation[odd - 1, odd - 1] = np.cos(angles)
    rotation[odd - 1, odd], rotation[odd, odd - 1] = np.sin(angles), -np.sin(angles)
    return rotation


def draw_coefficients(scores: Floats, used: Flags, state: State, rng: Generator) -> Floats:
    """Draw ``z x / noise_variance``, whose product with the pixels pulls on the directions."""
    gain = ((1 - state.precisions) / state.noise_variance).astype(scores.dtype)[:, None]
    coefficients = scores * gain
    coefficients += rng.standard_normal(scores.shape, dtype=np.float32) * np.sqrt(gain)
    coefficients *= used
    return coefficients
