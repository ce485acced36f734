"""The prescreen: quick tests for fill and faults, in the same C call as the sums of the moments.

In: a `StoredBlock`. Out: which of its pixels pass, and their sums. A pixel passes if

- every value is finite and above the no-data sentinels, and it cannot be a flat or padding pixel;
- when screening, every value is also in the scene's range, and below its band's clipping ceiling;
- and then its outlier score is at most the scene's threshold. If it has `stuck_candidates`, the
  limit is `MIN_THRESHOLD` instead.

`Fill.usable` and `FaultScreen.classify` would pass every such pixel, so this changes no verdict.
Those pixels are never decoded into memory, which saves time. The caller gives the others the full
tests.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hsisub._types import Flags, Floats
from hsisub.engine.stored import StoredBlock
from hsisub.kernels import calls
from hsisub.preprocessing.faults.fill import MAX_SENTINEL, Fill
from hsisub.preprocessing.faults.prediction import RMS_WEIGHT
from hsisub.preprocessing.faults.screen import MIN_THRESHOLD, FaultScreen
from hsisub.preprocessing.faults.stuck import USUAL_FLAGS
from hsisub.preprocessing.passes.accumulate import Accumulator

#: The kernel takes a line at a time. In a narrower block, most of each vector would be padding.
MIN_COLUMNS = 16


class Prescreened(NamedTuple):
    """The pixels that passed, their `Accumulator.sums` and, when screening, each column's sum."""

    has_passed: Flags
    sums: Floats
    #: ``(column, band)``, of the pixels less the accumulator's centre.
    centred_columns: Floats


@dataclass(frozen=True, eq=False)
class Prescreen:
    """Tests the pixels of a scene's blocks, and sums those that pass."""

    accumulator: Accumulator
    fill: Fill
    screen: FaultScreen | None

    def __call__(self, block: StoredBlock, is_selected: Flags) -> Prescreened | None:
        """Sum those of the selected pixels that pass; None if the kernel cannot."""
        pivots, slopes = self.accumulator.pivots, self.accumulator.slopes
        if pivots is None or slopes is None or not self._takes(block):
            return None
        gain, divisor, offset = block.scaling.terms(block.bands)
        terms: dict[str, Any] = {"gain": gain, "divisor": divisor, "offset": offset}
        terms["lower_bound"] = MAX_SENTINEL
        # `Fill.usable` takes a pixel whose float32 sum overflows for one that is not finite.
        terms["upper_bound"] = np.finfo(np.float32).max / len(block.bands)
        score_test = None
        if self.screen and self.screen.predictor:
            low, high = self.screen.limits
            terms["lower_bound"] = max(low, MAX_SENTINEL)
            terms["upper_bound"] = np.fmin(self.screen.ceilings, high)  # NaN means no ceiling
            projection = self.screen.predictor.z_projection
            assert projection.loadings is not None
            terms["screen_mean"] = projection.whitening.mean
            terms["screen_gain"] = projection.whitening.whitener
            score_test = calls.Screen(
                projection.axes,
                projection.loadings,
                stuck_values=np.array(USUAL_FLAGS),
                rms_weight=RMS_WEIGHT,
                min_threshold=MIN_THRESHOLD,
                threshold=self.screen.threshold,
            )
        found = calls.sum_products(
            block.numbers,
            calls.band_table(block.bands, centre=self.accumulator.centre, **terms),
            pivots,
            slopes,
            wanted=is_selected,
            paddings=self.fill.spectra,
            screen=score_test,
        )
        return Prescreened(*found)

    def _takes(self, block: StoredBlock) -> bool:
        has_score = self.screen is None or self.screen.predictor is not None
        is_wide = block.numbers.shape[1] >= MIN_COLUMNS
        return has_score and is_wide and calls.sums_from(block.numbers.dtype, len(block.bands))
