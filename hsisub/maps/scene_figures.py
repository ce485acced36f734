"""How much of each of a campaign's materials one scene holds, and how well they fit it."""

from __future__ import annotations

from functools import partial
from typing import TypedDict

import dask.array as da
import numpy as np

from hsisub._types import Floats
from hsisub.engine.threads import compute
from hsisub.maps.view import CubeView
from hsisub.materials.mixtures import BAD_MISFIT, Unmixer


class SceneFigures(TypedDict):
    """Figures over all of a scene's usable pixels, as JSON holds them.

    `mean_abundance` and `n_led`, the pixels in which it leads, are for each material of the
    inventory. The misfit is to the endmembers of the images, or else `with_minor` to all of those.
    """

    n_pixels: int
    mean_abundance: list[float]
    n_led: list[int]
    mean_misfit: float
    badly_fitted_fraction: float
    badly_fitted_fraction_with_minor: float


def scene_figures(view: CubeView, chosen: Unmixer, inventory: Unmixer) -> SceneFigures:
    """Unmix a scene with the `chosen` endmembers and with the whole `inventory`, in one pass."""
    count = len(inventory.spectra)
    coords = {"layer": np.arange(2 * count + 3)}
    layers = view.map(partial(_per_pixel, chosen, inventory), coords, takes_float32=True).data
    (sums,) = compute(da.nansum(layers, axis=tuple(range(layers.ndim - 1)), dtype=np.float64))
    abundances, n_led, misfits = np.split(sums, [count, 2 * count])
    n_pixels = int(n_led.sum())
    mean_misfit, bad, bad_with_minor = (misfits / max(n_pixels, 1)).tolist()
    return SceneFigures(
        n_pixels=n_pixels,
        mean_abundance=(abundances / max(n_pixels, 1)).tolist(),
        n_led=n_led.astype(int).tolist(),
        mean_misfit=mean_misfit,
        badly_fitted_fraction=bad,
        badly_fitted_fraction_with_minor=bad_with_minor,
    )


def _per_pixel(chosen: Unmixer, inventory: Unmixer, pixels: Floats) -> Floats:
    """Return the terms of the sums: abundances, a 1 for the leading one, and the misfit's three."""
    abundances, misfit_with_minor = inventory(pixels)
    has_all = len(chosen.spectra) == len(inventory.spectra)
    misfit = misfit_with_minor if has_all else chosen(pixels).misfit
    leads = abundances.argmax(axis=1)[:, None] == np.arange(abundances.shape[1])
    are_bad = (misfit > BAD_MISFIT, misfit_with_minor > BAD_MISFIT)
    return np.column_stack([abundances, leads, misfit, *are_bad])
