"""From draws to components: their directions and scales, the basis, and who uses them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from hsisub._types import Floats, Integers
from hsisub.subspace.bnp.start import WeightedSample
from hsisub.subspace.bnp.sweeps import Draw

#: Directions of two draws belong to one component if they pair up with at least this cosine.
MATCH = 0.25
#: A sparse component is used by at most this fraction of the scene.
SPARSE = 0.02
#: Rounds of refitting the sparse shares, which only need their order of magnitude.
SHARE_ROUNDS = 20


def usage(pixels: ArrayLike, details: Mapping[str, Any]) -> Floats:
    """Return the probability that each pixel uses each component of a BNP-PCA estimate.

    The odds are ``share / (1 - share) * sqrt(w) * exp((1 - w) t**2 / (2 noise_variance))``, for
    the pixel's score ``t`` and ``w = 1 / (1 + scale)``, at the posterior's central values.
    For sparse components the noise variance rises with brightness, as the screening measured
    it, or the noise of bright pixels would pass for the material.

    Parameters
    ----------
    pixels
        Centred, whitened spectra, bands last.
    details
        The estimate's details.

    Returns
    -------
    ndarray
        MeanComponents last: the scene-wide ones, then the sparse ones in their order.

    Examples
    --------
    >>> details = {"directions": [[1, 0]], "scales": [99], "shares": [0.1], "noise_variance": 1}
    >>> usage([[0.0, 9.0], [9.0, 0.0]], details | {"noise_slopes": [0, 0]}).round(2)
    array([[0.01],
           [1.  ]])
    """
    values = np.asarray(pixels)
    scales, shares = np.ravel(details["scales"]), np.ravel(details["shares"])
    scores = values @ np.reshape(details["directions"], (len(scales), values.shape[-1])).T
    louder = np.maximum(values @ np.asarray(details["noise_slopes"]), 0)[..., None]
    variances = details["noise_variance"] * (1 + louder * (shares <= SPARSE))
    evidence = scales / (1 + scales) * scores**2 / variances - np.log1p(scales)
    return special.expit(special.logit(shares) + evidence / 2)


@dataclass(frozen=True, eq=False)
class MeanComponents:
    """The components of one draw, each averaged over the draws in which it recurs.

    `quantiles` holds the 2.5, 50 and 97.5 % points of ``delta**2``, and `presence` the fraction
    of draws that have the component.
    """

    directions: Floats
    quantiles: Floats
    shares: Floats
    powers: Floats
    presence: Floats
    noise_variance: float
    noise_slopes: Floats

    @classmethod
    def of(
        cls, reference: Draw, kept: Sequence[Draw], variance: float, slopes: Floats
    ) -> MeanComponents:
        """Match every draw to the `reference`, in order and sign, and average."""
        from scipy.optimize import linear_sum_assignment

        anchors = reference.state.directions
        directions = np.zeros_like(anchors)
        values = np.full((3, len(kept) + 1, len(anchors)), np.nan)
        for index, draw in enumerate([reference, *kept]):
            cosines = anchors @ draw.state.directions.T
            ours, theirs = linear_sum_assignment(cosines**2, maximize=True)
            close = np.abs(cosines[ours, theirs]) > MATCH
            ours, theirs = ours[close], theirs[close]
            signs = np.sign(cosines[ours, theirs])
            directions[ours] += signs[:, None] * draw.state.directions[theirs]
            found = np.array([1 / draw.state.precisions - 1, draw.shares, draw.powers])
            values[:, index, ours] = found[:, theirs]
        peaks = directions[np.arange(len(anchors)), np.abs(directions).argmax(axis=1)]
        directions *= (np.sign(peaks) / np.linalg.norm(directions, axis=1))[:, None]
        quantiles = np.nanquantile(values[0], [0.025, 0.5, 0.975], axis=0).reshape(3, -1).T
        shares, powers = np.nanmean(values[1:], axis=1)
        presence = np.isfinite(values[0]).mean(axis=0)
        shares = np.clip(shares, 1e-12, 1 - 1e-12)
        return cls(directions, quantiles, shares, powers, presence, variance, slopes)

    def for_scene(self, sample: WeightedSample) -> MeanComponents:
        """Refit the small shares to the weighted sample, by expectation-maximisation.

        The sample holds every rare pixel, so their components' rates are too high for the scene,
        and a map made with those would pick up noise.
        """
        rows = np.flatnonzero(self.shares <= SPARSE)
        part = self.details(rows)
        for _ in range(SHARE_ROUNDS):
            part["shares"] = np.maximum(sample.weights @ usage(sample.pixels, part), 1e-12)
        shares = self.shares.copy()
        shares[rows] = part["shares"]
        return replace(self, shares=shares)

    def details(self, rows: Integers, unit: float = 1.0) -> dict[str, Any]:
        """Return what `usage` needs, and the credible intervals, for these components.

        `unit` is the variance that the sampler's 1 stands for.
        """
        return {
            "directions": self.directions[rows],
            "scales": self.quantiles[rows, 1],
            "scale_interval": self.quantiles[rows][:, [0, 2]],
            "shares": self.shares[rows],
            "noise_variance": self.noise_variance * unit,
            "noise_slopes": self.noise_slopes / np.sqrt(unit),
        }


def mean_subspace(kept: Sequence[Draw], directions: Floats) -> Floats:
    """Return the leading eigenvectors of the mean projector on the draws' axes.

    Within their span they are turned to lie as close to the rows of `directions` as they can.
    """
    dimension, n_bands = directions.shape
    if not dimension:
        return np.zeros((n_bands, 0))
    rows = np.concatenate([draw.axes for draw in kept])
    span = linalg.eigh(rows.T @ rows, subset_by_index=(n_bands - dimension, n_bands - 1))[1]
    return span @ linalg.polar(span.T @ directions.T)[0]
