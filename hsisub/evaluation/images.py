"""The lazy images that a fitted subspace makes of a cube."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hsisub._types import Floats, Integers
from hsisub.evaluation.anomalies import keeping_rare
from hsisub.evaluation.bases import Basis, bnp_estimate, leading_directions
from hsisub.evaluation.binding import cube_for, layer_coords, map_cube, spread_bands
from hsisub.preprocessing.whitening import Noise, Spectrum
from hsisub.subspace import bnp

if TYPE_CHECKING:
    from hsisub.result import Analysis


def transform(
    result: Analysis,
    cube: Any = None,
    *,
    n_components: int | None = None,
    basis: Basis = "pca",
    mask: Any = None,
) -> xr.DataArray:
    """Project a cube on the signal subspace.

    Parameters
    ----------
    cube : path or array_like, optional
        Any source from the same sensor. By default the one analysed, under its mask.
    n_components : int, optional
        By default `dimension`, or BNP-PCA's own for its basis.
    basis : {"pca", "bnp-pca"}
        The whitened principal components, or BNP-PCA's directions.
    mask : path or array_like, optional
        False where the result should be NaN, as it is for no-data.

    Returns
    -------
    xarray.DataArray
        The lazy, georeferenced ``(y, x, component)`` scores, in noise standard deviations.
    """
    filters = result.noise.whitener.T @ leading_directions(result, n_components, basis).T
    coords = {"component": np.arange(filters.shape[1])}
    project = partial(_project, result.moments.mean, filters)
    return map_cube(result, cube, project, coords, mask, takes_float32=True).rename("components")


def denoise(
    result: Analysis,
    cube: Any = None,
    *,
    n_components: int | None = None,
    shrink: bool = True,
    keep_rare: bool = True,
    all_bands: bool = False,
    mask: Any = None,
) -> xr.DataArray:
    """Rebuild a cube from its signal subspace.

    Parameters
    ----------
    cube, n_components, mask
        As for `transform`.
    shrink : bool
        Scale each component to minimise the expected error (Gavish and Donoho 2017), which
        trims the weakest ones.
    keep_rare : bool
        If BNP-PCA was run, give the pixels of rare materials back what the subspace lacks.
    all_bands : bool
        Return every band of the input, with NaN and a false ``good_band`` for those not used.

    Returns
    -------
    xarray.DataArray
        The lazy ``(y, x, band)`` reconstruction of the bands used.
    """
    directions = leading_directions(result, n_components)
    gains = shrinkage(result.spectrum)[: len(directions)] if shrink else 1
    filters = result.noise.whitener.T @ directions.T * gains
    rebuild = partial(_rebuild, result.moments.mean, filters, result.noise.unwhiten(directions))
    function = keeping_rare(result, rebuild, directions) if keep_rare else rebuild
    if all_bands:
        function = partial(_spread, function, result.bands.used, result.bands.total)
    coords = layer_coords(result, *cube_for(result, cube), all_bands=True) if all_bands else None
    return map_cube(result, cube, function, coords, mask).rename("denoised")


def usage(result: Analysis, cube: Any = None, *, mask: Any = None) -> xr.DataArray:
    """Map the probability that each pixel uses each of BNP-PCA's components.

    Parameters
    ----------
    cube, mask
        As for `transform`.

    Returns
    -------
    xarray.DataArray
        Lazy, ``(y, x, component)``. The scene-wide components come first, then the ranked ones
        for which the coordinate ``sparse`` is true.
    """
    found = bnp_estimate(result)
    numbers = np.arange(len(found.details["scales"]))
    n_wide = len(numbers) - len(found.details["sparse_scores"])
    coords = {"component": numbers, "sparse": ("component", numbers >= n_wide)}
    details = {key: value for key, value in found.details.items() if key != "traces"}
    function = partial(_usage, result.moments.mean, result.noise, details)
    return map_cube(result, cube, function, coords, mask).rename("usage")


def shrinkage(spectrum: Spectrum) -> Floats:
    """Return the gain of each component that minimises the expected squared error."""
    aspect = len(spectrum.eigenvalues) / spectrum.n_pixels
    values = np.maximum(spectrum.eigenvalues, (1 + np.sqrt(aspect)) ** 2)
    return np.sqrt(np.maximum((values - 1 - aspect) ** 2 - 4 * aspect, 0)) / values


def _project(mean: Floats, filters: Floats, pixels: Floats) -> Floats:
    pixels -= (rounded := mean.astype(pixels.dtype))
    scores = pixels @ filters.astype(pixels.dtype)
    scores += ((rounded - mean) @ filters).astype(pixels.dtype)
    return scores


def _rebuild(mean: Floats, filters: Floats, components: Floats, pixels: Floats) -> Floats:
    return _project(mean, filters, pixels) @ components + mean


def _spread(
    function: Callable[[Floats], Floats], used: Integers, total: int, pixels: Floats
) -> Floats:
    return spread_bands(used, total, function(pixels))


def _usage(mean: Floats, noise: Noise, details: Mapping[str, Any], pixels: Floats) -> Floats:
    return bnp.usage(noise.whiten(pixels - mean), details)
