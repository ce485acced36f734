"""Classifying each pixel as good, or by the kind of its sensor fault.

In: a few thousand pixels to learn from, then any block of ``(pixel, band)`` values that hold data.
Out: each pixel's `Quality`, and the faulty bands.

The rule is our own. Each pixel gets an outlier score, in standard deviations from what its other
bands predict (`prediction`), and is an *outlier* if that exceeds the scene's threshold even with
the noise at the pixel's own level. A rare material is an outlier too, so that alone is no fault.
The first of these tests that holds decides:

1. A value lies far outside the scene's range: ``FLAG``.
2. A band is at its *ceiling*, the value at which bright pixels are cut off (`clipping`), and not
   far above its prediction: ``CLIPPED``.
3. A value is *stuck* (`stuck`): it is a usual flag such as 65535, or is repeated in adjacent bands
   of the pixel, and is what spoils its spectrum. `_kind_of_stuck` gives the kind.
4. An outlier (`shapes`) is off only in a few abrupt bands, a ``SPIKE``, or else is an ordinary
   spectrum displaced along the bands, ``SHIFTED``.
5. An outlier has one value in scattered bands, a ``FLAG``, or else is *garbage*: far off at random
   in most bands. That has no kind of its own, and counts as a ``SPIKE`` in every band.
6. A band is at its ceiling: ``CLIPPED``.

Tests 2 to 5 are skipped if the scene has too few bands or pixels for a prediction. The thresholds
were chosen by judgement, on the scenes of ``benchmarks/steadiness.py``.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntFlag

import numpy as np

from hsisub._types import Flags, Floats, Integers
from hsisub.preprocessing.faults import shapes, stuck
from hsisub.preprocessing.faults.clipping import ceilings_of
from hsisub.preprocessing.faults.fill import distinct_pixels, rows_of
from hsisub.preprocessing.faults.prediction import BandPredictor

#: With `low` and `high` the medians of the pixels' minima and maxima, a value is out of range if it
#: lies beyond them by this x max(high - low, |low|, |high|). Fire and glint stay within that.
RANGE_MARGIN = 1000.0
#: The outlier threshold of an ordinary scene, in standard deviations. Noise stays under 6.
MIN_THRESHOLD = 12.0
#: A scene with many high scores, such as Indian Pines, would lose too many pixels. So
#: threshold = this x the `THRESHOLD_QUANTILE` of its scores, kept between the two limits.
THRESHOLD_FACTOR = 1.5
#: That quantile: it takes 3 % of the pixels to raise the threshold.
THRESHOLD_QUANTILE = 0.97
#: The highest threshold, in standard deviations. Indian Pines' band errors are 20 to 40. A pixel
#: that scores higher is an outlier in any scene, and so is not allowed to raise the threshold.
MAX_THRESHOLD = 60.0
#: A stuck value is a clipped plateau if the pixel's largest other value is below it, but above
#: this fraction of it.
MIN_PLATEAU_FRACTION = 0.8


class Quality(IntFlag):
    """Why a pixel is not used. A good pixel has 0, and any other exactly one of these."""

    NO_DATA = 1
    MASKED = 2
    FLAG = 4
    SPIKE = 8
    CLIPPED = 16
    DEAD_ELEMENT = 32
    BROKEN_LINE = 64
    SHIFTED = 128

    @property
    def label(self) -> str:
        """The name in `Analysis.faults` and in ``flag_meanings``."""
        return str(self.name).lower()


@dataclass(frozen=True, eq=False)
class BlockFaults:
    """The faults in one block of pixels.

    Attributes
    ----------
    kinds
        Each pixel's `Quality`.
    faulty_bands
        ``(faulty pixel, band)``: where the fault is. It has no rows for the good pixels.
    is_kept_outlier
        Whether each pixel is an outlier without a fault. It could be a rare material, and stays in.
    """

    kinds: Integers
    faulty_bands: Flags
    is_kept_outlier: Flags

    @classmethod
    def none(cls, n_pixels: int, n_bands: int) -> BlockFaults:
        """Return the verdict on pixels that are all ordinary."""
        kinds = np.zeros(n_pixels, np.uint8)
        return cls(kinds, np.zeros((0, n_bands), bool), np.zeros(n_pixels, bool))


@dataclass(frozen=True, eq=False)
class FaultScreen:
    """The tests for faults, fitted to one scene.

    Attributes
    ----------
    limits
        The lowest and the highest value that is in range, in the data's units.
    ceilings
        Where each band clips, or NaN.
    predictor
        The model of the scene's spectra, if there were enough to learn from.
    threshold
        The outlier score above which a pixel is an outlier.

    Examples
    --------
    >>> pixels = np.random.default_rng(0).normal(np.linspace(100, 200, 30), size=(500, 30))
    >>> pixels[3, 9] += 50
    >>> kinds = FaultScreen.learn(pixels).classify(pixels).kinds
    >>> np.flatnonzero(kinds), Quality(int(kinds[3])).label
    (array([3]), 'spike')
    """

    limits: tuple[float, float]
    ceilings: Floats
    predictor: BandPredictor | None
    threshold: float = MIN_THRESHOLD

    @classmethod
    def learn(cls, pixels: Floats) -> FaultScreen:
        """Learn from some ``(pixel, band)`` values that hold data, faults and all."""
        distinct = distinct_pixels(pixels)
        minima, maxima = distinct.min(axis=1), distinct.max(axis=1)
        limits = _range_limits(minima, maxima)
        in_range = rows_of(distinct, (minima >= limits[0]) & (maxima <= limits[1]))
        ceilings = ceilings_of(in_range)
        unclipped = rows_of(in_range, ~(in_range == ceilings).any(axis=1))
        predictor = BandPredictor.learn(unclipped)
        if predictor is None:
            return cls(limits, ceilings, None)
        return cls(limits, ceilings, predictor, _outlier_threshold(predictor, unclipped))

    def classify(self, pixels: Floats) -> BlockFaults:
        """Find the faults in ``(pixel, band)`` values that hold data."""
        if self.predictor is None:
            scores = np.where(self._is_out_of_range(pixels).any(axis=1), np.inf, 0)
        else:
            scores = np.nan_to_num(self.predictor.outlier_scores(pixels), nan=np.inf)
        is_outlier = scores > self.threshold
        kinds = np.zeros(len(pixels), np.uint8)
        rows = self._rows_to_test(pixels, scores)
        if not len(rows):
            return BlockFaults(kinds, np.zeros((0, pixels.shape[1]), bool), is_outlier)
        if self.predictor is not None:
            high = np.flatnonzero(is_outlier & np.isfinite(scores))
            is_outlier[high] = self.predictor.own_level_scores(pixels[high]) > self.threshold
        found = self._run_tests(pixels[rows].astype(np.float64), is_outlier[rows])
        kinds[rows] = found.kinds
        return BlockFaults(kinds, found.bands[found.kinds > 0], is_outlier & (kinds == 0))

    def _rows_to_test(self, pixels: Floats, scores: Floats) -> Integers:
        """Return the few pixels that are worth the tests, which are too slow for all."""
        is_tested = scores > self.threshold
        clipping = np.flatnonzero(~np.isnan(self.ceilings))
        if len(clipping):
            bands = slice(clipping[0], clipping[-1] + 1)
            is_tested |= (pixels[:, bands] == self.ceilings[bands]).any(axis=1)
        # A raised threshold does not apply to values that are stuck or out of range.
        below_threshold = np.flatnonzero((scores > MIN_THRESHOLD) & ~is_tested)
        if len(below_threshold):
            values = pixels[below_threshold]
            may_be_flag = stuck.stuck_candidates(values) | self._is_out_of_range(values)
            is_tested[below_threshold] = may_be_flag.any(axis=1)
        return np.flatnonzero(is_tested)

    def _is_out_of_range(self, pixels: Floats) -> Flags:
        low, high = np.array(self.limits)
        if low <= pixels.min(initial=np.inf) and pixels.max(initial=-np.inf) <= high:
            return np.zeros(pixels.shape, bool)
        return (pixels < low) | (pixels > high)

    def _run_tests(self, pixels: Floats, is_outlier: Flags) -> _Findings:
        """Run the six tests of this module's docstring, each on the pixels without a fault yet."""
        found = _Findings(np.zeros(len(pixels), np.uint8), np.zeros(pixels.shape, bool))
        found.record(found.undecided(), Quality.FLAG, self._is_out_of_range(pixels))
        at_ceiling = pixels == self.ceilings
        if self.predictor is not None:
            _test_clipped(found, self.predictor, pixels, at_ceiling, self.threshold)
            _test_stuck(found, self.predictor, pixels)
            _test_outliers(found, self.predictor, pixels, is_outlier)
        rows = found.undecided()
        found.record(rows, Quality.CLIPPED, at_ceiling[rows])
        return found


@dataclass(frozen=True, eq=False)
class _Findings:
    """Each tested pixel's `Quality` and its ``(pixel, band)`` faults, as the tests fill them in."""

    kinds: Integers
    bands: Flags

    def undecided(self, among: Flags | np.bool = np.True_) -> Integers:
        """Return the rows in which no test has found a fault."""
        return np.flatnonzero((self.kinds == 0) & among)

    def record(self, rows: Integers, kind: int | Integers, bands: Flags) -> None:
        """Give `kind` to those of `rows` that have a faulty band.

        `bands` is ``(row, band)``, or ``(row, 1)`` for a fault of the whole spectrum.
        """
        is_faulty = bands.any(axis=1)
        if is_faulty.any():
            self.kinds[rows[is_faulty]] = int(kind) if isinstance(kind, int) else kind[is_faulty]
            self.bands[rows[is_faulty]] = bands[is_faulty]


def _range_limits(minima: Floats, maxima: Floats) -> tuple[float, float]:
    low = float(np.median(minima)) if len(minima) else 0.0
    high = float(np.median(maxima)) if len(maxima) else 0.0
    margin = RANGE_MARGIN * max(high - low, abs(low), abs(high)) or np.inf  # all 0: no limits
    return low - margin, high + margin


def _outlier_threshold(predictor: BandPredictor, pixels: Floats) -> float:
    """Return the scene's threshold. Pixels that are stuck or over `MAX_THRESHOLD` count as 0."""
    scores = predictor.outlier_scores(pixels)
    is_high = scores > MIN_THRESHOLD
    is_stuck = np.zeros(len(pixels), bool)
    is_stuck[is_high] = stuck.stuck_values(predictor, pixels[is_high]).any(axis=1)
    scores = np.where(is_stuck | (scores > MAX_THRESHOLD), 0, scores)
    threshold = THRESHOLD_FACTOR * np.quantile(scores, THRESHOLD_QUANTILE)
    return float(np.clip(threshold, MIN_THRESHOLD, MAX_THRESHOLD))


def _test_clipped(
    found: _Findings, predictor: BandPredictor, pixels: Floats, at_ceiling: Flags, max_z: float
) -> None:
    rows = found.undecided(at_ceiling.any(axis=1))
    if len(rows):
        # Clipping cuts a value short; one far above its prediction is a spike to the ceiling.
        is_too_high = at_ceiling[rows] & (predictor.z_scores(pixels[rows]) > max_z)
        is_spike = is_too_high.any(axis=1, keepdims=True)
        found.record(rows, Quality.CLIPPED, at_ceiling[rows] & ~is_spike)


def _test_stuck(found: _Findings, predictor: BandPredictor, pixels: Floats) -> None:
    rows = found.undecided()
    is_stuck = stuck.stuck_values(predictor, pixels[rows])
    has_stuck = is_stuck.any(axis=1)
    if has_stuck.any():
        rows, is_stuck = rows[has_stuck], is_stuck[has_stuck]
        found.record(rows, _kind_of_stuck(pixels[rows], is_stuck), is_stuck)


def _test_outliers(
    found: _Findings, predictor: BandPredictor, pixels: Floats, is_outlier: Flags
) -> None:
    rows = found.undecided(is_outlier)
    if len(rows):
        found.record(rows, Quality.SPIKE, shapes.spikes(predictor, pixels[rows]))
    rows = found.undecided(is_outlier)
    if len(rows):
        found.record(rows, Quality.SHIFTED, shapes.is_shifted(predictor, pixels[rows])[:, None])
    rows = found.undecided(is_outlier)
    if len(rows):
        found.record(rows, Quality.SPIKE, shapes.is_garbage(predictor, pixels[rows])[:, None])
        # On the same rows: scattered flags look like garbage too, and are the better name.
        flags = stuck.scattered_flags(predictor, pixels[rows], min_z=MIN_THRESHOLD)
        found.record(rows, Quality.FLAG, flags)


def _kind_of_stuck(pixels: Floats, is_stuck: Flags) -> Integers:
    """Name each pixel's stuck value: a clipped plateau, a flag or, in a few bands, a spike."""
    value = np.where(is_stuck, pixels, -np.inf).max(axis=1)
    largest_other = np.where(is_stuck, -np.inf, pixels).max(axis=1)
    is_plateau = (largest_other < value) & (largest_other > MIN_PLATEAU_FRACTION * value)
    is_flag = np.isin(value, stuck.USUAL_FLAGS) | (is_stuck.sum(axis=1) >= stuck.MIN_FLAG_BANDS)
    return np.select([is_plateau, is_flag], [Quality.CLIPPED, Quality.FLAG], Quality.SPIKE)
