"""The preprocessing steps one at a time, each from a cube to a cube or an estimate."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.faults.sieve import Sieve
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.noise.models import moments_noise, scene_noise
from hsisub.preprocessing.passes.engine import one_blas_thread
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

    ``attrs["dropped_bands"]`` says which and why.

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
    lines, samples = (da.arange(sum(c), chunks=(c,)) for c in cube.data.chunks[:2])
    keys = (lines[:, None] * len(samples) + samples).map_blocks(random_keys, seed, dtype=float)
    keep = keys < pixels.below
    if selection.mask is not None:
        keep &= selection.mask[..., 0]
    sieve = Sieve(pixels.fill, pixels.faults)
    quality = map_quality(cube, bands=pixels.bands, sieve=sieve, mask=keep).data
    chosen = da.where(quality.reshape(*cube.shape[:2], 1) == 0, cube.data, np.nan)
    return as_cube(selection.crop(cube.copy(data=chosen)))


def compute_moments(source: Any, *, screen_faults: bool = True) -> Moments:
    """Return the moments of the pixels that hold data, on all bands, in one pass.

    Raises
    ------
    ValueError
        If a band is empty, constant or dependent; call `drop_bad_bands` first.
    """
    return _survey_all_bands(source, screen_faults).moments


def estimate_noise(source: Any, noise: Any = "auto", *, screen_faults: bool = True) -> Noise:
    """Return the noise of a cube's bands, or of `Moments`; `noise` is as in `hsisub.analyze`.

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

    Examples
    --------
    >>> noise = Noise.from_std([2.0, 0.5])
    >>> white = whiten(np.array([[[4.0, 1.0]]]), noise)
    >>> white.values, unwhiten(white, noise).values
    (array([[[2., 2.]]]), array([[[4., 1.]]]))
    """
    return _map_all_bands(source, noise, inverse=False)


def unwhiten(source: Any, noise: Noise) -> xr.DataArray:
    """Undo `whiten`."""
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
