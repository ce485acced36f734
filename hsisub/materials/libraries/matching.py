"""The score of a spectrum against each spectrum of a library, from 0 to 1. It is our own.

The plain angle is ruled by the continuum, which the ground and the light change. Absorptions
survive those, but roofs, fabrics and soils have few. So the score weighs both:

1. The *features* ``h`` of a spectrum are its logarithm less a local straight line fitted to that.
2. In each of three `WINDOWS` they are correlated with a reference's features ``r``. With ``<.>``
   the mean over its bands (weighted, see `ATMOSPHERE`), ``e`` the `FEATURE_FLOOR`, ``a`` the
   spectral angle, and ``near(x) = 1 / (1 + x)``::

       c = (<h r> + e^2 near((a / CONTINUUM_ANGLE)^2)) / sqrt((<h h> + e^2) (<r r> + e^2))

   So two spectra without features agree only as far as their continua do.
3. ``C`` is the mean of the three, each weighted by ``sqrt(<h h> + e^2)`` and by its window.
4. The continuum is added::

       fit   = (1 - CONTINUUM_WEIGHT) max(C, 0) + CONTINUUM_WEIGHT near(a / CONTINUUM_ANGLE)
       score = fit + (1 - fit) near((a / SAME_ANGLE)^2)

   The second line lets a very small angle suffice, even if noise has spoilt the features.

A band that the reference lacks adds nothing to ``<h r>``, and the ``near`` terms are multiplied by
the fraction of the bands that it has. The constants were chosen on the naming benchmark.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hsisub._types import Flags, Floats

#: From, to (nm) and weight. They hold electronic absorptions, overtones of water, and the
#: vibrations that tell minerals apart, which get twice the weight.
WINDOWS = ((0.0, 1000.0, 1.0), (1000.0, 1900.0, 1.0), (1900.0, np.inf, 2.0))
#: The standard deviation in nm of the Gaussian under which the local line is fitted, and the least
#: that it may be in steps between bands. With 25 or 70 nm a few more minerals were missed.
SMOOTHING_NM = 40.0
MIN_SMOOTHING_STEPS = 2.0
#: Ranges in nm where atmospheric correction leaves false features, and the weight of their bands.
ATMOSPHERE = (
    (0, 430),
    (755, 770),
    (920, 970),
    (1110, 1160),
    (1340, 1480),
    (1790, 2000),
    (2450, 2600),
)
ATMOSPHERE_WEIGHT = 0.3
#: Features under 0.2 % of the value are mostly noise.
FEATURE_FLOOR = 0.002
#: The logarithm is taken of at least this fraction of the spectrum's mean, to bound it near 0.
MIN_RELATIVE_VALUE = 0.02
#: The continuum's part of the fit, which is half reached at `CONTINUUM_ANGLE` degrees.
CONTINUUM_WEIGHT = 0.1
CONTINUUM_ANGLE = 5.0
#: At this angle in degrees, the continuum alone gives half the score.
SAME_ANGLE = 1.0
#: Bands without wavelengths are taken to be this many nm apart, in one window.
NOMINAL_STEP = 10.0
#: Library spectra that are scored at once, which bounds the memory.
BLOCK_SPECTRA = 4096
_TINY = 1e-300


class Scores(NamedTuple):
    """``(spectrum, reference)`` scores, and the angles in degrees over the bands that both have."""

    score: Floats
    angle: Floats


def score_spectra(spectra: Floats, references: Floats, wavelengths: Floats | None) -> Scores:
    """Score ``(spectrum, band)`` values against references on the same bands; NaN is missing.

    Examples
    --------
    >>> x = np.arange(2000.0, 2400, 10)
    >>> dips = 1 - 0.3 * np.exp(-(((x - np.array([[2200], [2330]])) / 20) ** 2))
    >>> on_soil = 0.6 * dips[:1] + 0.4 * x / 2000
    >>> score_spectra(on_soil, dips, x).score.round(1)
    array([[1. , 0.1]])
    """
    bands = _BandWeights.of(wavelengths, spectra.shape[1])
    starts = range(0, len(references), BLOCK_SPECTRA)
    blocks = [_score(spectra, references[n : n + BLOCK_SPECTRA], bands) for n in starts]
    return Scores(*(np.hstack(parts) for parts in zip(*blocks, strict=True)))


class _BandWeights(NamedTuple):
    """Each band's place in nm and its weight, and each window's bands and weight."""

    places: Floats
    weights: Floats
    windows: list[tuple[Flags, float]]

    @classmethod
    def of(cls, wavelengths: Floats | None, n_bands: int) -> _BandWeights:
        if wavelengths is None:
            everything = np.ones(n_bands, bool)
            return cls(NOMINAL_STEP * np.arange(n_bands), np.ones(n_bands), [(everything, 1.0)])
        weights = np.ones(n_bands)
        for low, high in ATMOSPHERE:
            weights[(wavelengths > low) & (wavelengths < high)] = ATMOSPHERE_WEIGHT
        windows = [((wavelengths >= low) & (wavelengths < high), w) for low, high, w in WINDOWS]
        return cls(np.nan_to_num(wavelengths), weights, [each for each in windows if each[0].any()])


def _score(spectra: Floats, references: Floats, bands: _BandWeights) -> Scores:
    features, reference_features = _features(spectra, bands), _features(references, bands)
    has_own, has_other = (np.isfinite(each).astype(np.float64) for each in (spectra, references))
    angle = _angles(np.nan_to_num(spectra), has_own, np.nan_to_num(references), has_other)
    floor = FEATURE_FLOOR**2
    shared_floor = floor / (1 + (angle / CONTINUUM_ANGLE) ** 2)
    weighted_sum, total_weight = (
        np.zeros((len(spectra), len(references))),
        np.zeros((len(spectra), 1)),
    )
    for window, window_weight in bands.windows:
        # (spectrum, band) weights whose sum over the bands that a spectrum has is 1, or else 0.
        weights = has_own[:, window] * bands.weights[window]
        is_covered = weights.any(axis=1, keepdims=True)
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), _TINY)
        h, r = features[:, window], reference_features[:, window]
        hh = (weights * h**2).sum(axis=1, keepdims=True) + floor
        rr = weights @ (r**2).T + floor
        hr = (weights * h) @ r.T + shared_floor * (weights @ has_other[:, window].T)
        weight = window_weight * np.sqrt(hh) * is_covered
        weighted_sum += weight * hr / np.sqrt(hh * rr)
        total_weight += weight
    correlation = weighted_sum / np.maximum(total_weight, _TINY)

    coverage = has_own @ has_other.T / np.maximum(has_own.sum(axis=1, keepdims=True), 1)
    fit = (1 - CONTINUUM_WEIGHT) * np.maximum(correlation, 0)
    fit += CONTINUUM_WEIGHT * coverage / (1 + angle / CONTINUUM_ANGLE)
    score = fit + (1 - fit) * coverage / (1 + (angle / SAME_ANGLE) ** 2)
    return Scores(np.minimum(score, 1), angle)


def _features(spectra: Floats, bands: _BandWeights) -> Floats:
    """Return the logarithm less its local linear regression, and 0 in the missing bands.

    With kernel weights ``k`` at offsets ``d`` from a band, ``S_n = sum(k d^n)`` and
    ``T_n = sum(k d^n y)``, the line's value there is ``(S_2 T_0 - S_1 T_1) / (S_2 S_0 - S_1^2)``.
    Unlike a local mean, it makes no false feature of a slope at an end or a gap.
    """
    is_there = np.isfinite(spectra)
    values = np.where(is_there, spectra, 0)
    means = np.abs(values).sum(axis=1, keepdims=True) / np.maximum(is_there.sum(axis=1)[:, None], 1)
    logs = np.log(np.maximum(values / (means + _TINY), MIN_RELATIVE_VALUE)) * is_there

    step = np.median(np.diff(np.sort(bands.places))) if len(bands.places) > 1 else 0
    offsets = (bands.places[:, None] - bands.places) / max(SMOOTHING_NM, MIN_SMOOTHING_STEPS * step)
    kernel = np.exp(-(offsets**2) / 2) * bands.weights[:, None]
    kernel[kernel < 1e-12] = 0  # subnormal numbers would make the products slow
    # The sums S depend only on the pattern of bands that are there. Row 0 of `patterns` serves all
    # the complete spectra, and each other spectrum has a row of its own.
    is_partial = ~is_there.all(axis=1)
    patterns = np.vstack([np.ones(len(kernel)), is_there[is_partial]])
    pattern_of = np.cumsum(is_partial) * is_partial
    s0, s1, s2 = (patterns @ (kernel * offsets**power) for power in (0, 1, 2))
    s2 += 1e-9  # a band without neighbours then gets its own value
    determinant = np.maximum(s2 * s0 - s1**2, _TINY)
    line = (s2 / determinant)[pattern_of] * (logs @ kernel)
    line -= (s1 / determinant)[pattern_of] * (logs @ (kernel * offsets))
    return np.where(is_there, logs - line, 0)


def _angles(spectra: Floats, has_own: Floats, references: Floats, has_other: Floats) -> Floats:
    """Return the angles in degrees over the shared bands; both sets are 0 in those they lack."""
    squared_lengths = (spectra**2 @ has_other.T) * (has_own @ (references**2).T)
    cosines = spectra @ references.T / np.sqrt(np.maximum(squared_lengths, _TINY))
    return np.degrees(np.arccos(cosines.clip(-1, 1)))
