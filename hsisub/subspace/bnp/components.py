"""From draws to components: their directions and scales, the basis, and who uses them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import linalg, special

from hsisub._types import Floats
from hsisub.subspace.bnp import model as laws
from hsisub.subspace.bnp.model import ChainModel, State
from hsisub.subspace.bnp.start import WeightedSample, on_grid
from hsisub.subspace.bnp.sweeps import Draw

#: Directions of two draws belong to one component if they pair up with at least this cosine.
MATCH = 0.25
#: A sparse component is used by at most this fraction of the scene.
SPARSE = 0.02
#: The points of a scale's posterior that are reported.
QUANTILES = (0.025, 0.5, 0.975)
#: The scales and shares along the final directions get as many draws as the chain kept, within
#: these limits, after a few that are discarded. Each costs a third of a sweep.
FEWEST_REFITS, MOST_REFITS, DISCARDED_REFITS = 50, 300, 10


def usage(pixels: ArrayLike, details: Mapping[str, Any]) -> Floats:
    """Return the probability that each pixel uses each component of a BNP-PCA estimate.

    The odds are ``share / (1 - share) * sqrt(w) * exp((1 - w) t**2 / (2 noise_variance))``, for
    the pixel's score ``t`` and ``w = 1 / (1 + scale)``, at the posterior's central values.
    For sparse components the noise variance rises with brightness, as the screening measured
    it, or the noise of bright pixels would pass for the material.

    Parameters
    ----------
    pixels : array_like
        Centred, whitened spectra, bands last.
    details : mapping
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
class ComponentTable:
    """Components, a row each: whitened direction, `QUANTILES` of ``delta**2``, and share."""

    directions: Floats
    quantiles: Floats
    shares: Floats

    def details(self, sparse: ComponentTable) -> dict[str, Any]:
        """Return the details of these components followed by the `sparse` ones."""
        quantiles = np.concatenate([self.quantiles, sparse.quantiles])
        return {
            "basis": self.directions.T.copy(),
            "directions": np.concatenate([self.directions, sparse.directions]),
            "scales": quantiles[:, 1],
            "scale_interval": quantiles[:, [0, 2]],
            "shares": np.concatenate([self.shares, sparse.shares]),
        }


def subspace_frame(axes: Floats, reference: Draw, kept: Sequence[Draw]) -> State:
    """Return the orthonormal frame of a subspace that lies nearest to the chain's components.

    `axes` span the subspace, as columns. In real scenes components are correlated, so there are
    more of them than axes; those that best cover the subspace are taken.
    """
    directions = _mean_directions(reference, kept) @ axes
    if not axes.shape[1]:
        return reference.state.select(np.arange(0))
    rows = linalg.qr(directions.T, mode="r", pivoting=True)[1][: axes.shape[1]]
    frame = linalg.polar(directions[rows])[0] @ axes.T
    peaks = frame[np.arange(len(frame)), np.abs(frame).argmax(axis=1)]
    return replace(reference.state.select(rows), directions=frame * np.sign(peaks)[:, None])


def _mean_directions(reference: Draw, kept: Sequence[Draw]) -> Floats:
    """Match every draw's directions to the `reference`, in order and sign, and average."""
    from scipy.optimize import linear_sum_assignment

    anchors = reference.state.directions
    total = anchors.copy()
    for draw in kept:
        cosines = anchors @ draw.state.directions.T
        ours, theirs = linear_sum_assignment(cosines**2, maximize=True)
        matched = cosines[ours, theirs]
        signs = np.sign(matched) * (np.abs(matched) > MATCH)
        total[ours] += signs[:, None] * draw.state.directions[theirs]
    return total / np.linalg.norm(total, axis=1, keepdims=True)


def refit(
    state: State, sample: WeightedSample, model: ChainModel, n_draws: int, rng: Generator
) -> ComponentTable:
    """Sample the scales and shares given the directions, and rank the components by power."""
    model = replace(model, n_pixels=len(sample.pixels), free_noise=False, free_alpha=False)
    # Rounded for the same reason as the sample.
    squares = on_grid(state.directions @ sample.pixels.T) ** 2
    n_steps = DISCARDED_REFITS + min(max(n_draws, FEWEST_REFITS), MOST_REFITS)
    scales, shares = np.empty((2, n_steps, len(state)))
    for step in range(n_steps):
        hazard = laws.hazards(laws.log_odds(squares, state, model.exponent))
        used = laws.draw_nonempty_usage(hazard, rng).astype(np.float64)
        state = laws.draw_scales(state, used.sum(axis=1), np.vecdot(used, squares), model, rng)
        scales[step], shares[step] = 1 / state.precisions - 1, used @ sample.weights
    # Weibull's positions keep an interval from few draws as wide as it claims to be.
    quantiles = np.quantile(scales[DISCARDED_REFITS:], QUANTILES, axis=0, method="weibull")
    quantiles = quantiles.reshape(len(QUANTILES), -1).T
    share = np.clip(shares[DISCARDED_REFITS:].mean(axis=0), 1e-12, 1 - 1e-12)
    order = np.argsort(-share * quantiles[:, 1])
    return ComponentTable(state.directions[order], quantiles[order], share[order])
