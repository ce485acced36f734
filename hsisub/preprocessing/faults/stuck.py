"""Values that a producer or a detector has put in place of a measurement: flags and stuck values.

In: ``(pixel, band)`` values and the scene's `BandPredictor`, whose z-scores say how many standard
deviations a band lies from what the other bands predict. Out: a boolean for each value.

The rules are our own. A *candidate* is one of the `USUAL_FLAGS`, or part of a run of equal values
along the bands. Real spectra hold those too, so it is *stuck* only if it is also far from its
prediction, is entered by an abrupt step, and either breaks the spectrum or is what makes the pixel
unusual. A rare material is far from its prediction in every band, and may hold a 255 by chance. An
unusual flag in scattered bands makes no run, and is found by being repeated. The thresholds were
chosen by judgement, on the scenes of ``benchmarks/steadiness.py``.
"""

from __future__ import annotations

import numpy as np

from hsisub._types import Flags, Floats
from hsisub.preprocessing.faults.prediction import BandPredictor

#: Values that producers use as flags.
USUAL_FLAGS = (0, -1, 255, -99, -999, 999, -9999, 9999, -32767, -32768, 32767, 32768, 65535)
#: Neighbouring bands that must be equal to make a run. ``kernels/prescreen.h`` assumes it too.
MIN_RUN_BANDS = 3
#: A stuck value's ``|z|``, and the step into it in noise standard deviations, both exceed this.
#: It is less than a spike needs, since being a candidate is evidence too.
MIN_STUCK_Z = 8.0
#: The fraction of the pixel's excess squared distance that a stuck value's bands explain. It is
#: less than a spike's for the same reason.
MIN_EXPLAINED_FRACTION = 0.7
#: A value breaks its spectrum if the step into it is over this multiple of every other step.
MIN_BREAK_RATIO = 2.0
#: Bands of a pixel that a value must fill to count as a flag, unless it is one of `USUAL_FLAGS`.
MIN_FLAG_BANDS = 5
#: The fraction of those bands in which a scattered flag is far from its prediction. Values that
#: are equal by coincidence are not.
MIN_OUTLYING_FRACTION = 0.8


def equal_runs(pixels: Floats) -> Flags:
    """Flag the values that belong to a run of at least `MIN_RUN_BANDS` equal ones along the bands.

    Examples
    --------
    >>> equal_runs(np.array([[1, 1, 2, 0, 0, 0, 3]])).astype(int)
    array([[0, 0, 0, 1, 1, 1, 0]])
    """
    # Along the flat array, whose one long loop is several times quicker than one for each pixel.
    values, n_bands = pixels.ravel(), pixels.shape[1]
    n_starts = max(values.size - MIN_RUN_BANDS + 1, 0)
    starts_run = np.ones(n_starts, bool)
    for lag in range(1, MIN_RUN_BANDS):
        starts_run &= values[:n_starts] == values[lag : lag + n_starts]
    starts = np.flatnonzero(starts_run)
    starts = starts[starts % n_bands <= n_bands - MIN_RUN_BANDS]  # not on into the next pixel
    in_run = np.zeros(values.size, bool)
    for lag in range(MIN_RUN_BANDS):
        in_run[starts + lag] = True
    return in_run.reshape(pixels.shape)


def stuck_candidates(pixels: Floats) -> Flags:
    """Flag the values that are a usual flag or part of a run."""
    is_candidate = equal_runs(pixels)
    low, high = pixels.min(initial=np.inf), pixels.max(initial=-np.inf)
    for flag in USUAL_FLAGS:
        if low <= flag <= high:
            is_candidate |= pixels == flag
    return is_candidate


def stuck_values(predictor: BandPredictor, pixels: Floats) -> Flags:
    """Test each pixel's candidate of the largest ``|z|``; if stuck, flag all bands that hold it."""
    is_candidate = stuck_candidates(pixels)
    rows = np.flatnonzero(is_candidate.any(axis=1))
    tested = pixels[rows]
    candidate_z = np.abs(predictor.z_scores(tested)) * is_candidate[rows]
    worst_value = np.take_along_axis(tested, candidate_z.argmax(axis=1)[:, None], axis=1)
    holds_value = tested == worst_value
    # Coarse integers make runs in any smooth spectrum, but those begin and end gently.
    is_edge = np.diff(holds_value, axis=1)
    edge_steps = np.abs(np.diff(tested, axis=1)) * is_edge / predictor.scale[1:]
    is_stuck = np.minimum(candidate_z.max(axis=1), edge_steps.max(axis=1, initial=0)) > MIN_STUCK_Z
    stuck = np.zeros(pixels.shape, bool)
    stuck[rows] = holds_value & is_stuck[:, None]
    return _confirmed(predictor, pixels, stuck)


def scattered_flags(predictor: BandPredictor, pixels: Floats, min_z: float) -> Flags:
    """Flag the lowest value that fills `MIN_FLAG_BANDS` bands of a pixel, if it is an outlier.

    It is one if ``|z| > min_z`` in `MIN_OUTLYING_FRACTION` of those bands.
    """
    ordered = np.sort(pixels, axis=1)
    starts_repeat = ordered[:, MIN_FLAG_BANDS - 1 :] == ordered[:, : 1 - MIN_FLAG_BANDS]
    value = np.take_along_axis(ordered, starts_repeat.argmax(axis=1)[:, None], axis=1)
    holds_value = (pixels == value) & starts_repeat.any(axis=1, keepdims=True)
    is_outlying = np.abs(predictor.residuals(pixels)) > min_z * predictor.residual_std
    n_outlying = (holds_value & is_outlying).sum(axis=1)
    is_flag = n_outlying >= MIN_OUTLYING_FRACTION * holds_value.sum(axis=1)
    return _confirmed(predictor, pixels, holds_value & is_flag[:, None])


def _confirmed(predictor: BandPredictor, pixels: Floats, is_suspect: Flags) -> Flags:
    """Keep the suspect values that break their spectrum, or that make their pixel unusual."""
    rows = np.flatnonzero(is_suspect.any(axis=1))
    steps, is_edge = np.abs(np.diff(pixels[rows], axis=1)), np.diff(is_suspect[rows], axis=1)
    edge_step, other_step = ((steps * among).max(axis=1) for among in (is_edge, ~is_edge))
    rows = rows[edge_step <= MIN_BREAK_RATIO * other_step]
    confirmed = is_suspect.copy()
    if len(rows):
        fractions = predictor.explained_fractions(pixels[rows], is_suspect[rows])
        confirmed[rows[fractions < MIN_EXPLAINED_FRACTION]] = False
    return confirmed
