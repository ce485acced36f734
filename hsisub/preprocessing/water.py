"""Whether the bands of a water window hold signal, as they do on a laboratory bench.

In: some pixels, on the bands of one window and on the bands in use. Out: a verdict.

Air absorbs nearly all light in these windows over a long path, which leaves radiance dark there,
and reflectance noisy or filled in. Over a short path the bands are as good as any, and hold the
absorptions of water and hydroxyl that tell minerals apart. The rule is our own:

1. The window is *sound* if each of its bands is about as bright as the bands beside it, and its
   noise is about that of the other bands.
2. It is *needed* if it is sound and holds a component that the other bands do not predict.

The window is regressed on the leading principal components of the other bands. Of the residual's
eigenvalues, the median is its noise and the largest is that component. The thresholds were chosen
by judgement.
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from hsisub._types import Floats

Verdict = Literal["absorbed", "sound", "needed"]

#: Bands without which a window's noise cannot be told from its signal.
MIN_BANDS = 4
#: Bands in use, the nearest to the window, whose brightness it is compared with.
N_NEAREST_BANDS = 10
#: The window's darkest band has at least this fraction of their median. Gypsum has about a third.
MIN_BRIGHTNESS = 0.2
#: The window's noise standard deviation is within this factor of the other bands', either way.
MAX_NOISE_RATIO = 4.0
#: The variance of a component that is needed, over that of the noise. Noise alone stays under 3.
MIN_COMPONENT_VARIANCE = 10.0
#: Principal components that predict the window: at most this many, and half of the other bands.
MAX_PREDICTORS = 30
#: Pixels that the regression aims for, which bounds its time.
N_PIXELS = 1024
#: It needs pixels >= this x bands, or the median eigenvalue is not the noise.
MIN_PIXELS_PER_BAND = 2


def judge_window(window: Floats, others: Floats, distances: Floats) -> Verdict:
    """Judge a window from the ``(pixel, band)`` values in it and on the `others`.

    `distances` says how far each of the other bands lies from the window. With too few pixels for
    the regression, second differences along the bands give the noise, and no window is needed.
    """
    n_bands = window.shape[1] + others.shape[1]
    step = max(len(window) // max(N_PIXELS, MIN_PIXELS_PER_BAND * n_bands), 1)
    window, others = window[::step].astype(np.float64), others[::step].astype(np.float64)
    is_complete = np.isfinite(window).all(axis=1)
    if min(window.shape[1], others.shape[1]) < MIN_BANDS or 2 * is_complete.sum() <= len(window):
        return "absorbed"
    window, others = window[is_complete], others[is_complete]
    beside = np.median(others[:, np.argsort(distances)[:N_NEAREST_BANDS]])
    is_bright = np.median(window, axis=0).min() >= MIN_BRIGHTNESS * beside
    if not is_bright or not np.ptp(window, axis=0).all():
        return "absorbed"
    if len(window) < MIN_PIXELS_PER_BAND * n_bands:
        noise, other_noise = (np.median(np.diff(part, 2).var(axis=0)) for part in (window, others))
        return "sound" if _are_alike(noise, other_noise) else "absorbed"

    largest = max(np.abs(window).max(), np.abs(others).max())  # so that no square overflows
    window, others = ((part - part.mean(axis=0)) / largest for part in (window, others))
    other_variances, axes = np.linalg.eigh(others.T @ others)
    scores = others @ axes[:, -min(MAX_PREDICTORS, others.shape[1] // 2) :]
    residuals = window - scores @ np.linalg.lstsq(scores, window)[0]
    variances = np.linalg.eigvalsh(residuals.T @ residuals)
    noise, other_noise = np.median(variances), np.median(other_variances)
    if not _are_alike(noise, other_noise):
        return "absorbed"
    return "needed" if variances[-1] > MIN_COMPONENT_VARIANCE * noise else "sound"


def _are_alike(variance: float, other: float) -> bool:
    """Tell whether two noise variances are within `MAX_NOISE_RATIO`, as standard deviations."""
    return other / MAX_NOISE_RATIO**2 < variance < other * MAX_NOISE_RATIO**2
