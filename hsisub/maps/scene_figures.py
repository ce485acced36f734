"""How much of each of a campaign's materials one scene holds, and how well they fit it."""

from __future__ import annotations

from functools import partial
from typing import TypedDict

import dask.array as da
import numpy as np

from hsisub._types import Floats
from hsisub.materials.mixtures import BAD_MISFIT, Unmixed, Unmixer

#: The last of the `figure_terms`, which are of the misfit and not of one material.
N_MISFIT_TERMS = 3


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


def figure_terms(chosen: Unmixed, whole: Unmixed) -> Floats:
    """Return each pixel's terms of the sums, from its unmixing by the images' endmembers and all.

    They are the abundances, a 1 for the leading one, the misfit, and whether each misfit is bad.
    """
    leads = whole.abundances.argmax(axis=1)[:, None] == np.arange(whole.abundances.shape[1])
    are_bad = (chosen.misfit > BAD_MISFIT, whole.misfit > BAD_MISFIT)
    return np.column_stack([whole.abundances, leads, chosen.misfit, *are_bad])


def n_terms(inventory: Unmixer) -> int:
    """Return the number of `figure_terms`."""
    return 2 * len(inventory.spectra) + N_MISFIT_TERMS


def sum_terms(terms: da.Array) -> da.Array:
    """Return the sum of a ``(y, x, term)`` image over each of its chunks."""
    add_up = partial(np.nansum, axis=(0, 1), dtype=np.float64, keepdims=True)
    return terms.map_blocks(add_up, chunks=(1, 1, terms.shape[2]), meta=np.empty((0, 0, 0)))


def scene_figures(chunk_sums: Floats) -> SceneFigures:
    """Turn the values of `sum_terms` into figures."""
    sums = chunk_sums.sum(axis=(0, 1))
    abundances, n_led = np.split(sums[:-N_MISFIT_TERMS], 2)
    n_pixels = int(n_led.sum())
    mean_misfit, bad, bad_with_minor = (sums[-N_MISFIT_TERMS:] / max(n_pixels, 1)).tolist()
    return SceneFigures(
        n_pixels=n_pixels,
        mean_abundance=(abundances / max(n_pixels, 1)).tolist(),
        n_led=n_led.astype(int).tolist(),
        mean_misfit=mean_misfit,
        badly_fitted_fraction=bad,
        badly_fitted_fraction_with_minor=bad_with_minor,
    )
