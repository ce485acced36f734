"""Spectra from scores: ``pixel = mean + scores @ components``, lazily and on the scores' grid."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr

from hsisub._types import Integers
from hsisub.maps.binding import with_file_name
from hsisub.maps.view import spectral_coords
from hsisub.model import Basis, Model, all_directions
from hsisub_readers import as_cube

#: The size of a chunk of spectra, near that of a cube's own chunks.
CHUNK_BYTES = 32 * 2**20
#: How our files name a layer of scores, with its number from 1.
_LAYER_NAME = re.compile(r"component (\d+)", re.I)


def inverse_transform(model: Model, scores: Any, *, basis: Basis, all_bands: bool) -> xr.DataArray:
    """Return the lazy spectra; see `hsisub.Analysis.inverse_transform`."""
    directions, _ = all_directions(model, basis)
    image, numbers = _labelled_scores(scores)
    if numbers.min() < 0 or numbers.max() >= len(directions):
        problem = ValueError(
            f"The scores have {image.sizes['component']} layers, up to component "
            f"{numbers.max() + 1}, and the result has {len(directions)} components. Give scores "
            "that its transform made, as (y, x, component)."
        )
        raise ValueError(with_file_name(image, problem))
    dtype = np.result_type(image.dtype, np.float32)
    components, mean = model.noise.unwhiten(directions[numbers]), model.moments.mean[None]
    if all_bands:
        components, mean = model.bands.spread(components), model.bands.spread(mean)
    values = image.chunk({"component": -1}).data
    # The spectra are many times the size of the scores, so the scores get smaller chunks.
    values = values.rechunk(
        dict.fromkeys(range(values.ndim - 1), "auto"),
        block_size_limit=CHUNK_BYTES * len(numbers) // components.shape[1],
    )
    spectra = values @ components.astype(dtype) + mean[0].astype(dtype)
    coords: dict[Any, Any] = {
        name: each for name, each in image.coords.items() if "component" not in each.dims
    }
    coords |= spectral_coords(model, None, model.bands.used, all_bands=all_bands)
    return xr.DataArray(spectra, coords, (*image.dims[:-1], "band"), name="spectra")


def _labelled_scores(scores: Any) -> tuple[xr.DataArray, Integers]:
    """Return the scores with ``component`` last, and which component each layer is, from 0.

    Their labels tell that, so that some may be left out. Without any they are the leading ones.
    """
    if isinstance(scores, xr.DataArray) and "component" in {*scores.dims, *scores.coords}:
        image = scores if "component" in scores.dims else scores.expand_dims("component")
        image = image.transpose(..., "component")
        if image["component"].dtype.kind in "iu":
            return image, image["component"].values
        return image, np.arange(image.sizes["component"])
    is_bare = hasattr(scores, "ndim") and not hasattr(scores, "dims")
    axes = {2: "pixel,band", 3: "y,x,band"}.get(scores.ndim) if is_bare else None
    cube = as_cube(scores, axes=axes)
    names = cube["band_name"].values if "band_name" in cube.coords else [""]
    stated = [int(found[1]) - 1 for name in names if (found := _LAYER_NAME.fullmatch(str(name)))]
    numbers = stated if len(stated) == cube.sizes["band"] else range(cube.sizes["band"])
    image = cube.drop_vars([name for name in cube.coords if "band" in cube[name].dims])
    if cube.encoding.get("pixel_list"):
        image = image.isel(x=0, drop=True).rename(y="pixel")
    return image.rename(band="component"), np.array(numbers)
