"""The lazy images that a fitted subspace makes of a cube: scores, denoised spectra and usage.

In: a model and a view of a cube. Out: ``(y, x, ...)`` images, computed chunk by chunk when read.
With the noise whitener ``W`` and orthonormal whitened directions as the rows of ``D``::

    scores   = D W (pixel - mean)                       in noise standard deviations
    denoised = mean + inverse(W) D' (gains * scores)    in the cube's units

The gains are those of `shrinkage`, or 1. The functions of pixels below take ``(pixel, band)``
arrays. They stand at module level so that dask can send them to workers.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hsisub._types import Floats
from hsisub.maps.anomalies import keeping_rare
from hsisub.maps.view import CubeView, spectral_coords
from hsisub.model import Basis, Model, bnp_estimate, leading_directions
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.projection import project
from hsisub.preprocessing.whitening import Noise, Spectrum
from hsisub.subspace import bnp


def transform(
    model: Model, view: CubeView, *, n_components: float | None = None, basis: Basis = "pca"
) -> xr.DataArray:
    """Return the scores ``directions @ whitener @ (pixel - mean)``."""
    filters = score_filters(model, n_components, basis)
    coords = {"component": np.arange(filters.shape[1])}
    scores = partial(project, model.moments.mean, filters)
    return view.map(scores, coords, takes_float32=True).rename("components")


def score_filters(model: Model, n_components: float | None, basis: Basis = "pca") -> Floats:
    """Return the ``(band, component)`` matrix that turns centred pixels into scores."""
    return model.noise.whitener.T @ leading_directions(model, n_components, basis).T


def denoise(
    model: Model,
    view: CubeView,
    *,
    n_components: float | None = None,
    shrink: bool = True,
    keep_rare: bool = True,
    all_bands: bool = False,
) -> xr.DataArray:
    """Return the lazy image of the `denoiser`; see `hsisub.Analysis.denoise`."""
    function = denoiser(model, n_components, shrink=shrink, keep_rare=keep_rare)
    if all_bands:
        function = partial(_on_all_bands, function, model.bands)
    coords = spectral_coords(model, view.cube, view.bands, all_bands=all_bands)
    return view.map(function, coords).rename("denoised")


def denoiser(
    model: Model, n_components: float | None = None, *, shrink: bool = True, keep_rare: bool = True
) -> Callable[[Floats], Floats]:
    """Return what turns ``(pixel, band)`` values into ``mean + (gains * scores) @ components``."""
    directions = leading_directions(model, n_components)
    gains = shrinkage(model.spectrum)[: len(directions)] if shrink else 1
    filters = model.noise.whitener.T @ directions.T * gains
    rebuild = partial(_rebuild, model.moments.mean, filters, model.noise.unwhiten(directions))
    return keeping_rare(model, rebuild, directions) if keep_rare else rebuild


def usage(model: Model, view: CubeView) -> xr.DataArray:
    """Return the probability that each pixel uses each of BNP-PCA's components.

    The scene-wide components come first. The sparse ones, which few pixels use, follow.
    """
    estimate = bnp_estimate(model)
    numbers = np.arange(len(estimate.details["scales"]))
    n_scene_wide = len(numbers) - len(estimate.details["sparse_scores"])
    coords = {"component": numbers, "sparse": ("component", numbers >= n_scene_wide)}
    # The chains' traces are not needed, and would travel to the workers.
    details = {key: value for key, value in estimate.details.items() if key != "traces"}
    function = partial(_usage, model.moments.mean, model.noise, details)
    return view.map(function, coords).rename("usage")


def shrinkage(spectrum: Spectrum) -> Floats:
    """Return the gain of each component, from 0 to 1, that minimises the expected squared error.

    For a whitened eigenvalue ``l`` and ``b = bands / pixels`` it is
    ``sqrt((l - 1 - b)^2 - 4 b) / l``, and 0 up to ``l = (1 + sqrt(b))^2``, which noise alone
    reaches (Gavish and Donoho 2017, doi:10.1109/TIT.2017.2653801).
    """
    aspect = len(spectrum.eigenvalues) / spectrum.n_pixels
    noise_limit = (1 + np.sqrt(aspect)) ** 2
    values = np.maximum(spectrum.eigenvalues, noise_limit)
    return np.sqrt(np.maximum((values - 1 - aspect) ** 2 - 4 * aspect, 0)) / values


def _rebuild(mean: Floats, filters: Floats, components: Floats, pixels: Floats) -> Floats:
    return project(mean, filters, pixels) @ components + mean


def _on_all_bands(function: Callable[[Floats], Floats], bands: Bands, pixels: Floats) -> Floats:
    return bands.spread(function(pixels))


def _usage(mean: Floats, noise: Noise, details: Mapping[str, Any], pixels: Floats) -> Floats:
    return bnp.usage(noise.whiten(pixels - mean), details)
