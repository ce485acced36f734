"""A noise model from pixels that hold only noise: a dark frame, a uniform patch or differences.

In: their moments. Out: a whitener ``W``.

Their sample covariance ``S`` will not do unless they are very many: with ``n`` pixels and ``d``
bands its eigenvalues are too low by up to ``(1 - sqrt(d / n))^2`` (Marchenko and Pastur 1967), and
a scene's noise passes for signal there. So simpler models are tried too:

- autoregressions along the bands (`banded`);
- the simplest and the best of those, plus the few components that each leaves above the noise edge,
  such as an offset that moves all bands together.

The one with the lowest Akaike information criterion is kept::

    AIC = 2 x parameters - 2 n sum(log W_jj)

The candidates and the pixels that each needs were chosen by judgement.
"""

from __future__ import annotations

import operator
from functools import partial
from typing import NamedTuple

import numpy as np

from hsisub._types import Floats, Integers
from hsisub.preprocessing.faults.stripes import ColumnSums
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.noise.banded import banded_whitener
from hsisub.preprocessing.noise.eigenvalue_tail import rank_above_noise
from hsisub.preprocessing.passes.pixels import CubePixels
from hsisub.preprocessing.whitening import Noise

#: The orders of autoregression that are tried.
ORDERS = (0, 1, 4, 8, 16)
#: An order is tried only if pixels > this x order.
PIXELS_PER_LAG = 4
#: The full covariance is tried too if pixels > this x bands.
PIXELS_PER_BAND = 10
#: Added components number at most min(pixels, bands) / this. The others give the noise's level.
DIMENSIONS_PER_COMPONENT = 4
#: Akaike's penalty for each parameter.
AIC_PENALTY = 2.0
#: Column offsets are removed only from at least this number of pixels for each column, which leaves
#: half of the degrees of freedom.
MIN_PIXELS_PER_COLUMN = 2
#: And only if each band then keeps this fraction of its variance. Less is rounding error: the rows
#: are copies of one averaged line.
MIN_VARIANCE_LEFT = 1e-6
#: There are offsets if the variance between columns is over this multiple of what the noise
#: explains (the F ratio), in the mean over the bands. Without them, no degrees of freedom are
#: spent.
MIN_F_RATIO = 1.25


class _Candidate(NamedTuple):
    whitener: Floats
    n_parameters: int


def within_columns(moments: Moments, pixels: CubePixels) -> Moments:
    """Return the moments of `pixels` around the means of their own columns, if those differ.

    A pushbroom sensor adds a fixed offset to each column and band. That is no noise: calibration
    takes it out of the scene, or else it shows as stripes, which the count allows for. Each mean
    uses up one pixel's degrees of freedom, so the result counts that many fewer.
    """
    sum_block = partial(_column_sums, pixels.selection.shape[1])
    columns = pixels.reduce(sum_block, operator.add)
    is_used = columns.counts > 0
    counts, n_columns = columns.counts[is_used], int(is_used.sum())
    if n_columns == 1 or moments.n_pixels < MIN_PIXELS_PER_COLUMN * n_columns:
        return moments
    offsets = columns.sums[is_used] / counts[:, None] - moments.mean
    # `moments` may count fewer pixels than there are, if most are copies.
    between = (offsets.T * counts) @ offsets * (moments.n_pixels / counts.sum())
    within = moments.scatter - between
    if (np.diag(within) < MIN_VARIANCE_LEFT * np.diag(moments.scatter)).any():
        return moments
    freedom = moments.n_pixels - n_columns
    f_ratios = (np.diag(between) / (n_columns - 1)) / (np.diag(within) / freedom)
    return Moments(freedom + 1, moments.mean, within) if f_ratios.mean() > MIN_F_RATIO else moments


def _column_sums(width: int, indices: Integers, values: Floats) -> ColumnSums:
    return ColumnSums.of(indices, values.astype(np.float64), width, np.ones(len(values), bool))


def best_whitener(samples: Moments) -> Floats:
    """Return the whitener of these noise samples that has the lowest AIC.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(300, 100))
    >>> int(np.count_nonzero(best_whitener(Moments.of(noise))))  # it is diagonal
    100
    """
    n_pixels, n_bands = samples.n_pixels, samples.n_bands
    covariance = samples.scatter / (n_pixels - 1)

    def aic(candidate: _Candidate) -> float:
        deviance = -2 * n_pixels * np.log(np.diag(candidate.whitener)).sum()
        return float(AIC_PENALTY * candidate.n_parameters + deviance)

    orders = [order for order in ORDERS if order < min(n_bands, n_pixels / PIXELS_PER_LAG)]
    whiteners = [banded_whitener(covariance, order) for order in orders]
    banded = [_Candidate(each, int(np.count_nonzero(each))) for each in whiteners]
    best = min(banded, key=aic)
    bases = [best] if best is banded[0] else [banded[0], best]
    candidates = [best, *(_with_components(base, covariance, n_pixels) for base in bases)]
    if n_pixels > PIXELS_PER_BAND * n_bands:
        full = Noise.from_covariance(covariance).whitener
        candidates.append(_Candidate(full, n_bands * (n_bands + 1) // 2))
    return min(candidates, key=aic).whitener


def _with_components(base: _Candidate, covariance: Floats, n_pixels: int) -> _Candidate:
    """Add to a model the components that it leaves above the noise edge.

    In whitened coordinates the covariance becomes ``level I + sum((l_k - level) v_k v_k')``, as in
    probabilistic PCA (Tipping and Bishop 1999).
    """
    noise = Noise("given", base.whitener)
    ascending, vectors = np.linalg.eigh(noise.whitener @ covariance @ noise.whitener.T)
    values, vectors = np.maximum(ascending[::-1], 0), vectors[:, ::-1]
    max_rank = min(n_pixels, len(values)) // DIMENSIONS_PER_COMPONENT
    rank, level = rank_above_noise(values, n_pixels, max_rank)
    if not rank:
        return base
    spectra = noise.unwhiten(vectors[:, :rank].T)
    fitted = level * noise.covariance + (spectra.T * (values[:rank] - level)) @ spectra
    n_added = rank * len(values) - rank * (rank - 1) // 2
    return _Candidate(Noise.from_covariance(fitted).whitener, base.n_parameters + n_added)
