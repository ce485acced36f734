"""Noise fitted jointly with a low-rank signal: factor analysis with autoregressive noise.

Each round whitens the covariance, gives its strong directions the variance 1 that noise alone
would have, and refits the noise to the result. The likelihood cannot tell smooth signal from
far-reaching noise, so maximising it over ranks and orders jumps between answers that differ
twentyfold. Here nothing is chosen by it: a direction fades into the signal as its eigenvalue
grows, the rounds are a fixed number, and correlations are tapered, since a sensor or a resampler
mixes only nearby bands.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hsisub._types import Floats
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.noise.banded import apply_taps, diagonals_of, regress, undo_taps
from hsisub.preprocessing.noise.regression import regression_variances
from hsisub.preprocessing.whitening import noise_edge

#: A direction starts to count as signal at this eigenvalue, or at the noise edge if that is
#: higher, and counts wholly at this multiple of it. Weaker ones do not bend the noise.
FADE_START, FADE_WIDTH = 1.3, 1.4
#: Directions tracked at first, and at most; more are added while all of them are signal.
FIRST_TRACKED, MOST_TRACKED = 48, 192
#: Rounds that only sharpen the tracked directions, which start at random.
WARM_UP = 3
#: Correlated noise looks like signal until it is modelled, so for this many rounds the signal
#: gets at most a quarter of the bands, and no more than this many.
OPENING_ROUNDS, OPENING_SHARE, OPENING_RANK = 8, 0.25, 40
#: Smooth noise makes large eigenvalues too. The bar for signal is therefore raised by the
#: noise's variance over its innovation's, to this power.
CAUTION_POWER = 2.5
#: The shares of the rounds between which that caution is withdrawn.
RELAXING = (0.4, 0.8)
#: A filter can leave a band almost no noise of its own. White noise is added up to this share of
#: its variance, because no short regression follows a deeper notch.
LEAST_OWN_SHARE = 0.06
#: A model is tested against this order. It fits if the deviance, a pixel and band, would fall by
#: less than this plus so many deviations of chance. Real scenes leave 5e-4 or more.
TEST_ORDER, NEGLIGIBLE_GAIN, CHANCE_DEVIATIONS = 4, 1e-4, 3.0
#: Bands that it takes to tell correlated noise from signal: in all, and for each lag.
LEAST_BANDS, BANDS_A_LAG = 24, 8


@dataclass(frozen=True)
class NoiseModel:
    """Each band's noise depends on `order` predecessors; correlations fade over `reach` bands.

    The bar for signal rises by at most `caution`. A model that is adequate after its `rounds`
    gets `polish` more, because the eigenvalues are then read as exactly white.
    """

    order: int
    rounds: int
    reach: float = np.inf
    caution: float = 1.0
    polish: int = 0


INDEPENDENT = NoiseModel(order=0, rounds=16)
FIRST_ORDER = NoiseModel(order=1, rounds=25, caution=7.0, polish=25)
#: Order and reach cover a Gaussian filter with a deviation of two bands.
LOCAL = NoiseModel(order=8, rounds=36, reach=10.0, caution=20.0)


@dataclass(frozen=True, eq=False)
class FactorFit:
    """A whitener, the variance added to each band, and whether no correlation is left."""

    whitener: Floats
    added: Floats
    is_adequate: bool


def correlated_models(n_bands: int) -> list[NoiseModel]:
    """Return the correlated models that so many bands can support, the simplest first."""
    if n_bands < LEAST_BANDS:
        return []
    order = min(LOCAL.order, n_bands // BANDS_A_LAG)
    return [FIRST_ORDER, replace(LOCAL, order=order, reach=min(LOCAL.reach, n_bands / BANDS_A_LAG))]


def simplest_fit(moments: Moments, models: list[NoiseModel]) -> FactorFit:
    """Fit the first model that leaves no correlation between nearby bands, or else the last.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> signal = rng.normal(size=(20_000, 3)) @ rng.normal(scale=10, size=(3, 40))
    >>> moments = Moments.of(signal + rng.normal(scale=2, size=signal.shape))
    >>> fit = simplest_fit(moments, [INDEPENDENT, FIRST_ORDER])
    >>> print((1 / np.diag(fit.whitener)).mean().round(1), np.count_nonzero(fit.whitener))
    2.0 40
    """
    scale = np.sqrt(regression_variances(moments))
    covariance = moments.covariance / np.outer(scale, scale)
    for model in models:
        taps, added, is_adequate = _fit(covariance, moments.n_pixels, model)
        if is_adequate:
            break
    return FactorFit(apply_taps(taps, np.diag(1 / scale)), added * scale**2, is_adequate)


def _fit(covariance: Floats, n_pixels: int, model: NoiseModel) -> tuple[Floats, Floats, bool]:
    """Fit a covariance whose bands have a regression variance of 1; return as `FactorFit`."""
    n_bands, order = len(covariance), model.order
    most, rng = _most_tracked(n_bands, order), np.random.default_rng(0)
    observed = diagonals_of(covariance, min(max(order, TEST_ORDER), n_bands - 1))
    taper = np.exp(-0.5 * (np.arange(order + 1) / model.reach) ** 2)
    least = max(FADE_START, noise_edge(n_pixels, n_bands))

    taps: Floats = np.tile(np.eye(1, order + 1), (n_bands, 1))
    added = np.zeros(n_bands)
    loadings, smoothness = rng.normal(size=(n_bands, min(FIRST_TRACKED, most))), 1.0
    for number in range(-WARM_UP, model.rounds + model.polish):
        values, basis, response = _leading(covariance, added, taps, loadings)
        loadings = response / values
        is_opening = order > 0 and number < OPENING_ROUNDS
        bar = least * _caution(smoothness, number, model)
        if is_opening:
            bar = max(bar, values[min(int(OPENING_SHARE * n_bands), OPENING_RANK, most - 1)])
        elif values[-1] > bar * FADE_WIDTH and len(values) < most:
            further = rng.normal(size=(n_bands, min(len(values), most - len(values))))
            loadings = np.column_stack([loadings, further])
            continue
        if number < 0:
            continue
        weights = _fade(values / bar)
        noise = observed - _signal(taps, values, weights, basis, response, observed.shape[1])
        if np.isfinite(model.reach):
            added = np.maximum(LEAST_OWN_SHARE * noise[:, 0] - 1, 0)
        noise[:, 0] += added
        taps = regress(noise[:, : order + 1] * taper)
        smoothness = float(np.exp(np.log(noise[:, 0] * taps[:, 0] ** 2).mean()))
        if number == model.rounds - 1 and not _is_adequate(noise, order, n_pixels):
            break
    # Maximum likelihood spends degrees of freedom on the mean, the signal and the taps.
    freedom = 1 - (1 + weights.sum() + order) / n_pixels
    return taps * np.sqrt(freedom), added, _is_adequate(noise, order, n_pixels)


def _most_tracked(n_bands: int, order: int) -> int:
    """Ledermann's bound: beyond it the model has more parameters than the covariance."""
    spare = np.sqrt(2 * n_bands * (order + 1) + 0.25) - 0.5
    return min(max(int(n_bands - spare), 1), max(n_bands // 2, OPENING_RANK), MOST_TRACKED)


def _leading(
    covariance: Floats, added: Floats, taps: Floats, loadings: Floats
) -> tuple[Floats, Floats, Floats]:
    """Take one step of subspace iteration, which costs ``O(bands^2 rank)``.

    Returns the whitened eigenvalues, their vectors, and each band's covariance with the scores.
    """
    basis = np.linalg.qr(apply_taps(taps, loadings))[0]
    filters = apply_taps(taps, basis, transposed=True)
    response = covariance @ filters + added[:, None] * filters
    values, rotation = np.linalg.eigh(filters.T @ response)
    rotation = rotation[:, ::-1]
    return np.maximum(values[::-1], np.finfo(float).eps), basis @ rotation, response @ rotation


def _caution(smoothness: float, number: int, model: NoiseModel) -> float:
    share = np.interp(number / model.rounds, RELAXING, (1, 0))
    return float(np.clip(smoothness**CAUTION_POWER, 1, model.caution) ** share)


def _fade(ratios: Floats) -> Floats:
    """Rise smoothly from 0 at a ratio of 1 to 1 at `FADE_WIDTH`."""
    way = np.clip(np.log(ratios) / np.log(FADE_WIDTH), 0, 1)
    return way**2 * (3 - 2 * way)


def _signal(
    taps: Floats, values: Floats, weights: Floats, basis: Floats, response: Floats, width: int
) -> Floats:
    """Return the diagonals that the covariance loses when each score is scaled towards variance 1.

    Scaling the scores, unlike subtracting eigenvalues, leaves the rest positive definite before
    `basis` has converged.
    """
    strong = weights > 0
    loss = (1 - np.sqrt(1 - weights + weights / values))[strong]
    directions = undo_taps(taps, basis[:, strong])
    half = response[:, strong] * loss - directions * (loss**2 * values[strong] / 2)
    diagonals = np.zeros((len(taps), width))
    for lag in range(width):
        later, earlier = slice(lag, None), slice(None, len(taps) - lag)
        diagonals[later, lag] = np.einsum("jk,jk->j", half[later], directions[earlier])
        diagonals[later, lag] += np.einsum("jk,jk->j", directions[later], half[earlier])
    return diagonals


def _is_adequate(noise: Floats, order: int, n_pixels: int) -> bool:
    """The score test of a model against a longer regression on the same noise."""
    further = noise.shape[1] - 1 - order
    gain = 2 * np.log(regress(noise)[:, 0] / regress(noise[:, : order + 1])[:, 0]).mean()
    chance = (further + CHANCE_DEVIATIONS * np.sqrt(2 * further / len(noise))) / n_pixels
    return bool(gain < chance + NEGLIGIBLE_GAIN)
