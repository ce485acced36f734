"""The components that stand for rare materials or detector faults: their spectra and rank."""

from typing import Any

import numpy as np
from scipy import linalg

from hsisub._types import Floats, Integers
from hsisub.subspace.bnp.components import SPARSE, MeanComponents, usage
from hsisub.subspace.bnp.screening import MIN_FREEDOM, RarePixels
from hsisub.subspace.whitened import WhitenedScene

#: A component is a fault if two bands hold this much of it.
NARROW = 0.6


def sparse_components(
    components: MeanComponents, scene: WhitenedScene, rare: RarePixels, whitened: Floats
) -> tuple[Integers, dict[str, Any]]:
    """Rank and describe the lasting components that few pixels use, rare ones among them.

    Materials come before faults, and within each kind the strongest comes first. `whitened`
    holds the rare pixels.
    """
    users = usage(whitened, components.details(np.arange(len(components.shares)))) > 0.5
    few = components.shares <= max(SPARSE, 5 / scene.spectrum.n_pixels)
    rows = np.flatnonzero(few & (components.presence >= 0.5) & users.any(axis=0))
    directions, users = components.directions[rows], users[:, rows]
    scores = whitened @ directions.T * users
    # A material lies on one side of the subspace; its strongest pixel says which.
    highest, lowest = scores.max(axis=0, initial=0), scores.min(axis=0, initial=0)
    peaks = np.where(highest >= -lowest, highest, lowest)
    weights = np.maximum(scores / peaks, 0) ** 2
    weights /= weights.sum(axis=0)
    departures = np.sum(weights * scores, axis=0)[:, None] * directions

    # A direction from a few weak pixels is largely their noise, so their own verdicts count too.
    votes = np.zeros((len(scene.mean) + 1, len(rows)))
    np.add.at(votes, rare.fault_bands + 1, weights)
    bands = _narrow_bands(directions, components.directions[~few], scene.whitener)
    bands = np.where((bands < 0) & (votes[1:].max(axis=0) > 0.5), votes[1:].argmax(axis=0), bands)
    order = np.lexsort((-np.abs(peaks), bands >= 0))
    return rows[order], {
        "sparse_spectra": (weights.T @ rare.values)[order],
        "sparse_signatures": linalg.solve_triangular(
            scene.whitener, departures[order].T, lower=True
        ).T,
        "sparse_scores": np.abs(peaks)[order],
        "sparse_counts": users.sum(axis=0)[order],
        "sparse_fault_bands": bands[order],
    }


def _narrow_bands(directions: Floats, common: Floats, whitener: Floats) -> Integers:
    """Return the main band of each direction that two bands explain, or -1.

    A fault shows only by its part outside the `common` components. The bands are chosen greedily.
    """
    bands = np.full(len(directions), -1)
    if len(whitener) - len(common) < MIN_FREEDOM:
        return bands
    span = np.linalg.qr(common.T).Q
    spikes = whitener - span @ (span.T @ whitener)
    norms = np.maximum(np.sum(spikes**2, axis=0), 1e-9 * np.sum(whitener**2, axis=0))
    spikes /= np.sqrt(norms)
    for row, fits in enumerate(directions @ spikes):
        first = np.argmax(fits**2)
        overlaps = spikes[:, first] @ spikes
        second = (fits - overlaps * fits[first]) ** 2 / np.maximum(1 - overlaps**2, 1e-6)
        if fits[first] ** 2 + second.max() > NARROW:
            bands[row] = first
    return bands
