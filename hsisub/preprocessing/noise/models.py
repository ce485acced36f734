"""Estimating the noise: the table of models, and the choice among them.

In: a scene's moments, and the ``noise=`` option. Out: a `Noise`.

- ``"diagonal"`` and ``"correlated"`` are factor analyses (`factor`). ``"auto"`` takes the simplest
  of their models that leaves nearby bands uncorrelated, or ``"none"`` if the bands are components.
- ``"regression"`` is HySime's estimate (`regression`).
- ``"spatial"`` is MNF's (`spatial`), and the only one that reads the pixels again.
- ``"none"`` takes the noise as white, and estimates only its level (`eigenvalue_tail`).
- Anything else is the user's own figures (`supplied`).

In a fit to the moments, three kinds of data get special treatment and a warning. Data without noise
get a tiny nominal one (kind ``"noise-free"``), and too few pixels a low-rank fit (``"low-rank"``).
Filtered data do not vary at all in some combinations of bands, their *null space*. Noise of the
usual size, the *filler*, is added there before the fit (`span`).
"""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from hsisub._types import Floats
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.noise.eigenvalue_tail import rank_above_noise
from hsisub.preprocessing.noise.factor import (
    FIRST_ORDER,
    INDEPENDENT,
    correlated_models,
    simplest_fit,
)
from hsisub.preprocessing.noise.regression import pixels_needed, regression_variances
from hsisub.preprocessing.noise.span import ZERO_EIGENVALUE, noise_free_rank, null_space
from hsisub.preprocessing.noise.spatial import spatial_noise
from hsisub.preprocessing.noise.supplied import given_noise
from hsisub.preprocessing.passes.survey import Survey
from hsisub.preprocessing.preparations.components import are_components
from hsisub.preprocessing.whitening import Noise
from hsisub_readers.text.encoding import could_be_thousands, to_number

NoiseKind = Literal["auto", "diagonal", "correlated", "regression", "spatial", "none"]
NOISE_KINDS: tuple[str, ...] = get_args(NoiseKind)


def check_noise(noise: Any) -> Any:
    """Return `noise` as it is meant; refuse a misspelt model or a missing file at once.

    Examples
    --------
    >>> check_noise("Regression"), check_noise("2e-3")
    ('regression', 0.002)
    """
    if isinstance(noise, str) and noise not in NOISE_KINDS and not Path(noise).is_file():
        noise = _as_typed(noise)
    if isinstance(noise, int | float) and not 0 < noise < np.inf:
        raise ValueError(f"noise must be a positive deviation, not {noise:g}.")
    is_path = isinstance(noise, str | os.PathLike) and noise not in NOISE_KINDS
    if noise is None or (is_path and not Path(noise).expanduser().exists()):
        raise ValueError(
            f"Unknown noise {str(noise)!r}: choose from {', '.join(NOISE_KINDS)}, or give "
            "deviations, a covariance, a dark cube or the path of a file that holds one."
        )
    return noise


def _as_typed(text: str) -> str | float:
    """Return the model's name or the number that `text` spells, or else `text` itself."""
    word = text.strip().lower()
    if word in NOISE_KINDS:
        return word
    number = None if could_be_thousands(word) else to_number(word.replace(",", "."))
    return text if number is None else number


def scene_noise(scene: Survey, noise: Any = "auto") -> Noise:
    """Return the noise of a surveyed scene, by the model's name or from the user's own figures."""
    noise = check_noise(noise)
    if isinstance(noise, str) and noise == "spatial":
        return spatial_noise(scene.pixels)
    return moments_noise(scene.moments, noise, scene.bands)


def moments_noise(moments: Moments, noise: Any, bands: Bands | None = None) -> Noise:
    """Return the noise without the pixels; `bands` says which of a cube's the moments cover."""
    noise = check_noise(noise)
    if isinstance(noise, str) and noise in NOISE_KINDS:
        return fit_noise(moments, noise)
    return given_noise(noise, bands or Bands(np.arange(moments.n_bands)), moments.mean)


def fit_noise(moments: Moments, kind: str = "auto") -> Noise:
    """Fit a noise model that needs only the moments: any of `NoiseKind` but ``"spatial"``.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> signal = rng.normal(size=(5000, 2)) @ rng.normal(scale=9, size=(2, 64))
    >>> errors = rng.normal(size=(5000, 65))
    >>> fit_noise(Moments.of(signal + errors[:, 1:])).kind
    'diagonal'
    >>> fit_noise(Moments.of(signal + errors[:, 1:] + 0.4 * errors[:, :-1])).kind
    'correlated'
    """
    if kind not in NOISE_KINDS or kind == "spatial":
        choices = ", ".join(name for name in NOISE_KINDS if name != "spatial")
        raise ValueError(f"Noise {kind!r} cannot be fitted to moments; choose from {choices}.")
    if (rank := noise_free_rank(moments)) is not None:
        variances = ZERO_EIGENVALUE * np.diag(moments.covariance)
        message = (
            f"The data have rank {rank} and no noise: they are simulated or denoised. To measure "
            "the noise, analyse the cube as it was before denoising."
        )
        return _independent("noise-free", variances, message)
    if kind == "auto" and are_components(moments):
        kind = "none"  # no component predicts another, so a fit would take them all for noise
    needed = pixels_needed(moments.n_bands)
    if moments.n_pixels >= needed:
        return _fit_in_span(moments, kind)
    if kind == "none":
        return _white(moments)
    message = (
        f"Only {moments.n_pixels} pixels for {moments.n_bands} bands: the noise comes from a "
        f"low-rank fit and the counts are rough. At least {needed} pixels are needed: analyse "
        "a larger area, or drop bands."
    )
    return _independent("low-rank", regression_variances(moments), message)


def _fit_in_span(moments: Moments, kind: str) -> Noise:
    """Fit the noise, after filling any null space that filtering has left."""
    if (null := null_space(moments)) is None:
        return _fit_regular(moments, kind)
    noise = _fit_regular(moments.plus(null.filler), kind)
    n_bands, nullity = null.normals.shape
    message = (
        f"The {n_bands} bands span only {n_bands - nullity} dimensions, as filtering or resampling "
        "leaves them. All bands are kept, and the noise is fitted within that span. For the "
        "sensor's own noise, analyse the cube as it was before that step."
    )
    return replace(
        noise, filler=null.filler_for(noise.covariance), warnings=(*noise.warnings, message)
    )


def _fit_regular(moments: Moments, kind: str) -> Noise:
    """Fit the noise to a covariance of full rank."""
    if kind == "none":
        return _white(moments)
    if kind == "regression":
        return _independent(kind, regression_variances(moments))
    correlated = correlated_models(moments.n_bands)
    models = {
        "diagonal": [INDEPENDENT],
        "correlated": correlated or [FIRST_ORDER],
        "auto": [INDEPENDENT, *correlated],
    }
    try:
        with np.errstate(invalid="raise", divide="raise"):
            fit = simplest_fit(moments, models[kind])
    except (FloatingPointError, np.linalg.LinAlgError):
        message = (
            "The noise is too close to rounding to refine, so it is the regression estimate. If "
            "the cube was smoothed or denoised, analyse the original."
        )
        return _independent("regression", regression_variances(moments), message)
    name = "correlated" if fit.whitener.diagonal(-1).any() else "diagonal"
    filler = np.diag(fit.added_variances) if fit.added_variances.any() else None
    return Noise(name, fit.whitener, filler=filler)


def _independent(kind: str, variances: Floats, *warnings: str) -> Noise:
    return replace(Noise.from_std(np.sqrt(variances), kind=kind), warnings=warnings)


def _white(moments: Moments) -> Noise:
    """Return white noise whose variance is the mean of the eigenvalues that noise can explain."""
    values = np.maximum(np.linalg.eigvalsh(moments.covariance)[::-1], 0)
    max_rank = min(moments.n_bands, moments.n_pixels - 1) - 1
    level = rank_above_noise(values, moments.n_pixels, max_rank)[1]
    return _independent("none", np.full(len(values), max(level, np.finfo(float).eps * values[0])))
