"""Abundances and misfit of a cube's pixels, and the unmixing error by count.

In: a model, a cube and the endmembers that `hsisub.maps.choices` chose. Out: labelled arrays.
`hsisub.materials.mixtures` has the two mixing models and the misfit's formula.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hsisub._types import Floats
from hsisub.maps.binding import BoundCube, source_of_materials
from hsisub.maps.choices import Choices, choose, warn_of_bad_fit
from hsisub.maps.endmembers import EndmemberSet, max_endmembers, scene_endmembers
from hsisub.maps.view import CubeView
from hsisub.materials.mixtures import MixingModel, Unmixer
from hsisub.model import Model

#: Sampled pixels on which the unmixing error is measured. Chosen by judgement, for speed.
ERROR_SAMPLE_PIXELS = 1000
#: By default the error is measured up to twice the recommended count or up to this count,
#: whichever is larger, so that the curve has room to level off.
MIN_LAST_COUNT = 10
#: The default never goes further than this beyond the recommended count, since each costs a search.
MAX_EXTRA_COUNTS = 8


def prepare(
    model: Model, bound: BoundCube | None, source: Any, mask: Any, choices: Choices
) -> tuple[CubeView, EndmemberSet]:
    """Turn the arguments of `hsisub.Analysis.abundances` into the cube and the endmembers."""
    view = CubeView.of(model, bound, source, mask)
    is_bound_cube = bound is not None and source is None
    if choices.endmembers is None or choices.minor:  # the user's own spectra alone need no survey
        bound = source_of_materials(model, bound, source, mask, choices.n_endmembers)
    chosen = choose(model, bound, view, choices)
    if bound is not None and is_bound_cube:
        warn_of_bad_fit(model, bound, chosen, choices)
    return view, chosen


def abundances(view: CubeView, chosen: EndmemberSet, unmixer: Unmixer) -> xr.DataArray:
    """Return the lazy ``(y, x, endmember)`` abundances."""
    return view.map(unmixer.abundances, chosen.coords(), takes_float32=True).rename("abundances")


def summed_by_class(abundances: xr.DataArray, key: str) -> xr.DataArray:
    """Return a layer for each class in the coordinate `key`, in the order of its first spectrum."""
    classes = np.array([str(each) or "no class" for each in abundances[key].values], dtype=object)
    names = np.array(list(dict.fromkeys(classes)), dtype=object)
    membership = (classes[:, None] == names).astype(abundances.dtype)
    along = [name for name, each in abundances.coords.items() if "endmember" in each.dims]
    layout = abundances.drop_vars(along).isel(endmember=slice(len(names)))
    summed = layout.copy(data=abundances.data @ membership)
    return summed.assign_coords(endmember=np.arange(len(names)), name=("endmember", names))


def misfit(view: CubeView, unmixer: Unmixer) -> xr.DataArray:
    """Return the lazy ``(y, x)`` misfit in degrees."""
    image = view.map_to_one_layer(partial(_misfit, unmixer)).rename("misfit")
    return image.assign_attrs(long_name="angle to the fitted mixture", units="degree")


def unmixing_error(
    model: Model,
    bound: BoundCube,
    counts: Iterable[int] | None = None,
    mixing: MixingModel = "fully-constrained",
) -> xr.DataArray:
    """Return the root-mean-square residual of a sample of pixels at each count of endmembers."""
    if counts is None:
        count = model.n_endmembers
        last = max(2 * count, MIN_LAST_COUNT)
        last = min(last, count + MAX_EXTRA_COUNTS, max_endmembers(model, bound))
        counts = range(min(2, last), last + 1)
    counts, errors = list(counts), []
    _, pixels = bound.survey.pixels.sample(ERROR_SAMPLE_PIXELS)
    for count in counts:
        unmixer = scene_endmembers(model, bound, count).unmixer(model, mixing)
        errors.append(np.sqrt(np.mean((pixels - unmixer.rebuilt(pixels)) ** 2)))
    noise = float(np.sqrt(np.mean(model.noise.std**2)))
    return xr.DataArray(
        errors, coords={"n_endmembers": counts}, name="unmixing_error", attrs={"noise": noise}
    )


def _misfit(unmixer: Unmixer, pixels: Floats) -> Floats:
    return unmixer(pixels).misfit
