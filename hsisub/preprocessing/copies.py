"""Pixels that resampling has copied, and which are therefore no further evidence."""

from collections import Counter

import numpy as np
from scipy import optimize

from hsisub._types import Floats
from hsisub.preprocessing.faults.fill import MANY_BANDS
from hsisub.preprocessing.moments import Moments

#: Orthorectification repeats a pixel here and there; above this, the image was enlarged.
MANY_COPIES = 1.6
#: Bands on which two spectra are compared: enough that only copies agree.
COMPARED_BANDS = 32
#: A spectrum that occurs more often is a clipped or uniform patch, not resampling.
MOST_COPIES = 64
#: Fewer repeats in the sample give no usable estimate.
LEAST_REPEATS = 10


def discount_copies(moments: Moments, sample: Floats) -> Moments:
    """Return the moments as those of the distinct pixels, if most are copies."""
    copies = _copies(sample, moments.n_pixels)
    if copies <= MANY_COPIES:
        return moments
    distinct = max(round(moments.n_pixels / copies), 2)
    return Moments(distinct, moments.mean, moments.covariance * distinct)


def _copies(sample: Floats, n_pixels: int) -> float:
    """Estimate how often each spectrum occurs, from the repeats in a random sample."""
    few = np.ascontiguousarray(sample[:, :: max(sample.shape[1] // COMPARED_BANDS, 1)])
    counts = np.array(list(Counter(map(bytes, few)).values()))
    counts = counts[counts <= MOST_COPIES]
    if sample.shape[1] < MANY_BANDS or counts.sum() - len(counts) < LEAST_REPEATS:
        return 1.0
    drawn = len(sample) / n_pixels

    def surplus(copies: float) -> float:
        return (1 - (1 - drawn) ** copies) / (drawn * copies) - len(counts) / counts.sum()

    return float(optimize.brentq(surplus, 1, n_pixels))
