"""Noise from the differences between neighbours, as MNF takes it (Green et al. 1988).

In: a scene's pixels. Out: a `Noise` with half the covariance of the differences between horizontal
neighbours. With few pairs that covariance is too uneven to whiten by, and `samples` fits a simpler
model to it.
"""

from __future__ import annotations

import operator
from dataclasses import replace
from functools import partial

import numpy as np

from hsisub._types import Floats, Integers
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.noise.regression import pixels_needed
from hsisub.preprocessing.noise.samples import best_whitener
from hsisub.preprocessing.noise.span import noise_free_rank, null_space
from hsisub.preprocessing.passes.pixels import CubePixels
from hsisub.preprocessing.whitening import Noise

#: Successive differences share a pixel, and so have a correlation of -1/2. Their covariance is then
#: as uncertain as that of 1 / (1 + 2 (1/2)^2) as many independent ones.
INDEPENDENT_FRACTION = 2 / 3
#: From this number of pairs for each band, the covariance is used as it is. Its sampling errors
#: then raise no eigenvalue of white noise above 1.7, where signal starts at 2.
PLAIN_PAIRS_PER_BAND = 30


def spatial_noise(pixels: CubePixels, *, min_pairs: int | None = None) -> Noise:
    """Return the noise of these pixels, which must give `min_pairs`; by default `pixels_needed`.

    Pairs that touch no-data or are identical are skipped: orthorectification copies pixels.
    """
    differences = _differences(pixels)
    n_pairs, n_bands = differences.n_pixels, differences.n_bands
    min_pairs = min_pairs or pixels_needed(n_bands)
    if n_pairs >= min_pairs and noise_free_rank(differences) is None:
        # The differences of filtered data have a null space too, which is filled as in a fit.
        null = null_space(differences) if n_pairs >= pixels_needed(n_bands) else None
        covariance = differences.plus(null.filler if null else None).covariance / 2
        try:
            if n_pairs >= PLAIN_PAIRS_PER_BAND * n_bands:
                return Noise.from_covariance(covariance, kind="spatial")
            n_independent = round(INDEPENDENT_FRACTION * n_pairs)
            samples = Moments(n_independent, differences.mean, covariance * (n_independent - 1))
            return Noise("spatial", best_whitener(samples))
        except np.linalg.LinAlgError:
            pass
    raise ValueError(
        f"Spatial noise needs {min_pairs} pairs of noisy neighbours, and this image of "
        f"{len(pixels.selection.rows)} by {len(pixels.selection.columns)} pixels has {n_pairs} "
        'usable pairs. Use noise="auto" instead.'
    )


def _differences(pixels: CubePixels) -> Moments:
    """Return the moments of the differences between horizontal neighbours."""
    # Neighbours must be neighbours, whatever the subsampling and the chunks.
    columns, mask = pixels.selection.columns, pixels.selection.mask
    selection = replace(
        pixels.selection,
        columns=range(columns.start, columns.stop),
        mask=None if mask is None else mask.rechunk({1: -1}),
    )
    whole_rows = replace(
        pixels, array=pixels.array.rechunk({1: -1}), selection=selection, keep_fraction=1
    )
    return whole_rows.reduce(
        partial(_block_differences, selection.shape[1]), operator.add, "Spatial noise"
    )


def _block_differences(width: int, indices: Integers, values: Floats) -> Moments:
    """Return the moments of the non-zero differences between a block's neighbours in a row."""
    differences = np.diff(values.astype(np.float64), axis=0)
    adjacent = (np.diff(indices) == 1) & (indices[1:] % width != 0)
    return Moments.of(differences[adjacent & differences.any(axis=1)])
