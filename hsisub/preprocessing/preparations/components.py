"""Bands that are not bands, but the scores of a PCA or an MNF transform.

A noise model takes as noise whatever the other bands cannot predict. Scores are uncorrelated, so
all of them would pass for noise. Our own rule recognises them in either of two ways:

- They are far less correlated than even independent bands are by chance, ``1 / sqrt(pixels)``. That
  holds for the very pixels that the transform was fitted on.
- Neighbours are weakly correlated, and the variance falls steeply from the first. That holds for a
  part of those pixels too, or for another scene's.

The limits were chosen by judgement.
"""

import numpy as np

from hsisub.preprocessing.moments import Moments

#: The first way needs |correlation| x sqrt(pixels) under this for all neighbours. Two independent
#: bands meet it once in a thousand times.
MAX_EXACT_CORRELATION = 1e-3
#: The second way needs this number of bands.
MIN_BANDS = 5
#: It needs a median |correlation| of neighbours under this. A scene's bands have over 0.9.
MAX_NEIGHBOUR_CORRELATION = 0.5
#: It needs the first band to have this multiple of the variance of every band from `LATE_BAND` on.
#: No sensor's noise falls so fast.
MIN_VARIANCE_RATIO = 100.0
#: The index of that band, or of the last if there are fewer.
LATE_BAND = 10


def are_components(moments: Moments) -> bool:
    """Say whether the bands are principal components.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> pixels = rng.normal(size=(500, 2)) @ rng.normal(size=(2, 9)) + rng.normal(size=(500, 9))
    >>> axes = np.linalg.eigh(np.cov(pixels.T)).eigenvectors
    >>> are_components(Moments.of(pixels)), are_components(Moments.of(pixels @ axes))
    (False, True)
    """
    variances = np.diag(moments.scatter)
    if moments.n_bands < 2 or not variances.all():
        return False
    std = np.sqrt(variances)
    correlations = np.abs(np.diag(moments.scatter, 1)) / (std[1:] * std[:-1])
    if correlations.max() * np.sqrt(moments.n_pixels) < MAX_EXACT_CORRELATION:
        return True
    late_variance = variances[min(LATE_BAND, moments.n_bands - 1) :].max()
    return bool(
        moments.n_bands >= MIN_BANDS
        and np.median(correlations) < MAX_NEIGHBOUR_CORRELATION
        and variances[0] > MIN_VARIANCE_RATIO * late_variance
    )
