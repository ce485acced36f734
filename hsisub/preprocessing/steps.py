"""The preprocessing steps one at a time, each from a cube to a cube or an estimate."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hsisub.engine.threads import one_blas_thread
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.faults.grading import QualityGrader
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.noise.models import moments_noise, scene_noise
from hsisub.preprocessing.passes.pixelwise import band_coords, map_pixels, map_quality
from hsisub.preprocessing.passes.survey import Survey, survey
from hsisub.preprocessing.selection import PixelSelection, Region, random_keys
from hsisub.preprocessing.whitening import Noise
from hsisub_readers import as_cube


def drop_bad_bands(
    source: Any,
    *,
    drop_bands: Iterable[int] | None = None,
    drop_wavelengths: Sequence[tuple[float, float]] | None = None,
    keep_flagged: bool = False,
    screen_faults: bool = True,
) -> xr.DataArray:
    """Return the cube without the bands that `hsisub.analyze` would drop with these options.

    Besides those asked for, they are the flagged, empty, constant, clipped and copied bands, and
    the water windows if the file has wavelengths but no flags.

    Parameters
    ----------
    source : path or array_like
        A cube, as for `hsisub.analyze`.
    drop_bands : iterable of int, optional
        Further bands to leave out, as indices from 0.
    drop_wavelengths : sequence of (float, float), optional
        Further ``(from, to)`` ranges to leave out, in nm.
    keep_flagged : bool, default False
        Keep flagged bands, the water windows, and bands that would cost many pixels.
    screen_faults : bool, default True
        Drop the bands that are clipped in most pixels, and test the rest on pixels without faults.

    Returns
    -------
    xarray.DataArray
        The lazy cube. ``attrs["dropped_bands"]`` says which bands went and why.

    Raises
    ------
    ValueError
        If an option is wrong, or too few bands or pixels are usable.

    Examples
    --------
    >>> cube = np.random.default_rng(0).normal(size=(20, 20, 5)) * [1, 1, 0, 1, 1]
    >>> print(drop_bad_bands(cube, drop_bands=[0]).attrs["dropped_bands"])
    Dropped band 1 of 5: as asked.
    Dropped band 3 of 5: constant.
    """
    cube = as_cube(source)
    asked = Bands.of(
        cube, drop_bands=drop_bands, drop_wavelengths=drop_wavelengths, keep_flagged=keep_flagged
    )
    bands = survey(cube, asked, screen=screen_faults).bands
    kept = cube.isel(band=bands.used).assign_attrs(dropped_bands="\n".join(bands.describe()))
    # Declaring these good keeps a later step from dropping the water windows.
    return kept.assign_coords(good_band=("band", np.ones(len(bands.used), bool), {"declared": 1}))


def select_pixels(
    source: Any,
    *,
    mask: Any = None,
    exclude: Any = None,
    region: Region | None = None,
    stride: int = 1,
    max_pixels: int | None = None,
    screen_faults: bool = True,
    seed: int = 0,
) -> xr.DataArray:
    """Cut out a region at a stride, with NaN for the pixels that `hsisub.analyze` would leave out.

    Parameters
    ----------
    source : path or array_like
        A cube, as for `hsisub.analyze`.
    mask, exclude : path or array_like, optional
        ``(y, x)`` images that are true or non-zero where to look, and where not to.
    region : tuple, optional
        ``((first row, end row), (first column, end column))``, or two slices.
    stride : int, default 1
        Keep every `stride`-th row and column.
    max_pixels : int, optional
        The largest number of usable pixels to keep, drawn at random.
    screen_faults : bool, default True
        Leave out the pixels with sensor faults.
    seed : int, default 0
        Seeds the draw.

    Returns
    -------
    xarray.DataArray
        The lazy ``(y, x, band)`` part, in its place on the map.

    Raises
    ------
    ValueError
        If an option does not fit the cube, or too few pixels are left.

    Examples
    --------
    >>> cube = np.random.default_rng(0).normal(size=(20, 20, 5))
    >>> part = select_pixels(cube, stride=2, max_pixels=30)
    >>> part.shape, int(part.notnull().all("band").sum())
    ((10, 10, 5), 30)
    """
    cube = as_cube(source)
    selection = PixelSelection.of(
        cube, mask=mask, exclude=exclude, region=region, stride=stride, max_pixels=max_pixels
    )
    pixels = survey(cube, selection=selection, screen=screen_faults, seed=seed).pixels
    assert pixels.fill is not None
    rows, columns = (da.arange(sum(sizes), chunks=(sizes,)) for sizes in cube.data.chunks[:2])
    indices = rows[:, None] * len(columns) + columns
    keys = indices.map_blocks(random_keys, seed, dtype=float)
    keep = keys < pixels.keep_fraction
    if selection.mask is not None:
        keep &= selection.mask[..., 0]
    grader = QualityGrader(pixels.fill, pixels.faults)
    quality = map_quality(cube, bands=pixels.bands, grader=grader, mask=keep).data
    chosen = da.where(quality.reshape(*cube.shape[:2], 1) == 0, cube.data, np.nan)
    return as_cube(selection.crop(cube.copy(data=chosen)))


def compute_moments(source: Any, *, screen_faults: bool = True) -> Moments:
    """Return the moments of the pixels that hold data, on all bands, in one pass.

    Parameters
    ----------
    source : path or array_like
        A cube, as for `hsisub.analyze`.
    screen_faults : bool, default True
        Leave out the pixels with sensor faults.

    Returns
    -------
    Moments
        The pixel count, mean and scatter matrix.

    Raises
    ------
    ValueError
        If a band is empty, constant or dependent; call `drop_bad_bands` first.

    See Also
    --------
    Moments.of : The same for a finite array in memory, with nothing left out.
    """
    return _survey_all_bands(source, screen_faults).moments


def estimate_noise(source: Any, noise: Any = "auto", *, screen_faults: bool = True) -> Noise:
    """Estimate the noise of a cube's bands.

    Parameters
    ----------
    source : path, array_like or Moments
        A cube without bad bands, or its moments, which serve every model but ``"spatial"``.
    noise : str, path or array_like, default "auto"
        ``"auto"`` chooses between ``"diagonal"`` and ``"correlated"``. Also ``"regression"`` [1]_,
        ``"spatial"`` [2]_, ``"none"`` (already white), or your own standard deviations, covariance
        or dark cube.
    screen_faults : bool, default True
        Leave out the pixels with sensor faults.

    Returns
    -------
    Noise
        The model, in the cube's units.

    Raises
    ------
    ValueError
        If a band is empty, constant or dependent, or `noise` does not fit the cube.

    See Also
    --------
    whiten : Apply the model to a cube.

    References
    ----------
    .. [1] J. M. Bioucas-Dias and J. M. P. Nascimento, "Hyperspectral subspace identification",
       IEEE Transactions on Geoscience and Remote Sensing, 2008.
       https://doi.org/10.1109/TGRS.2008.918089
    .. [2] A. A. Green, M. Berman, P. Switzer and M. D. Craig, "A transformation for ordering
       multispectral data in terms of image quality with implications for noise removal", IEEE
       Transactions on Geoscience and Remote Sensing 26(1), 1988. https://doi.org/10.1109/36.3001

    Examples
    --------
    >>> cube = np.random.default_rng(0).normal(scale=3, size=(100, 100, 4))
    >>> estimate_noise(cube, "regression").std.round()
    array([3., 3., 3., 3.])
    """
    with one_blas_thread():
        if isinstance(source, Moments):
            return moments_noise(source, noise)
        return scene_noise(_survey_all_bands(source, screen_faults), noise)


def whiten(source: Any, noise: Noise) -> xr.DataArray:
    """Return the lazy cube in coordinates where `noise` is white with variance 1.

    Parameters
    ----------
    source : path or array_like
        A cube, as for `hsisub.analyze`.
    noise : Noise
        The noise of the same bands, as from `estimate_noise`.

    Returns
    -------
    xarray.DataArray
        The lazy ``(y, x, band)`` cube in noise standard deviations. It is not centred.

    Raises
    ------
    ValueError
        If the cube and the noise differ in their number of bands.

    See Also
    --------
    unwhiten : The inverse.

    Examples
    --------
    >>> noise = Noise.from_std([2.0, 0.5])
    >>> white = whiten(np.array([[[4.0, 1.0]]]), noise)
    >>> white.values, unwhiten(white, noise).values
    (array([[[2., 2.]]]), array([[[4., 1.]]]))
    """
    return _map_all_bands(source, noise, inverse=False)


def unwhiten(source: Any, noise: Noise) -> xr.DataArray:
    """Return a whitened cube to its own units.

    Parameters
    ----------
    source : path or array_like
        A whitened cube.
    noise : Noise
        The noise of the same bands, as from `estimate_noise`.

    Returns
    -------
    xarray.DataArray
        The lazy ``(y, x, band)`` cube in the data's units.

    Raises
    ------
    ValueError
        If the cube and the noise differ in their number of bands.

    See Also
    --------
    whiten : The inverse.
    """
    return _map_all_bands(source, noise, inverse=True)


def _survey_all_bands(source: Any, screen: bool) -> Survey:
    cube = as_cube(source)
    found = survey(cube, Bands.of(cube, keep_flagged=True), screen=screen)
    if found.bands.dropped:
        causes = " ".join(found.bands.describe("Unusable"))
        raise ValueError(f"{causes} Call drop_bad_bands first.")
    return found


def _map_all_bands(source: Any, noise: Noise, *, inverse: bool) -> xr.DataArray:
    cube = as_cube(source)
    bands = np.arange(cube.sizes["band"])
    if len(bands) != len(noise.whitener):
        raise ValueError(
            f"The cube has {len(bands)} bands and the noise {len(noise.whitener)}. "
            "Select the bands that the noise was estimated on."
        )
    function = partial(Noise.unwhiten if inverse else Noise.whiten, noise)
    return map_pixels(cube, function, band_coords(cube, bands), bands=bands)
