"""Bringing a result and a cube together: the one analysed, or another from the same sensor."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hsisub._types import Floats, Integers
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.passes.pixelwise import band_coords, map_pixels
from hsisub.preprocessing.passes.survey import Survey, survey
from hsisub.preprocessing.selection import PixelSelection
from hsisub_readers import as_cube

if TYPE_CHECKING:
    from hsisub.result import Analysis

#: The attributes in which a cube may say when it was taken.
TIME_ATTRS = ("acquisition_time", "time_coverage_start")


def bind(result: Analysis, cube: Any, *, mask: Any = None) -> Analysis:
    """Return the same result with a cube for its methods and plots to work on.

    Parameters
    ----------
    cube : path or array_like
        Any source from the same sensor. It is read once, to find its usable pixels.
    mask : path or array_like, optional
        True at the pixels to use.

    Returns
    -------
    Analysis
        A copy with the same numbers.
    """
    return replace(result, scene=survey_for(result, cube, mask))


def cube_for(result: Analysis, source: Any = None) -> tuple[xr.DataArray, Integers]:
    """Return a cube, by default the bound one, and the positions in it of the bands used."""
    if source is None:
        if result.scene is None:
            raise ValueError("This result has no open cube, so pass the one to use.")
        return result.scene.cube, result.scene.bands.used
    cube = _as_analysed(result, source)
    theirs = Bands.of(cube, keep_flagged=True)
    ours = result.bands
    if theirs.total == result.n_bands != ours.total:  # the bad bands are gone already
        ours = Bands(np.arange(result.n_bands), wavelengths=result.wavelengths)
    try:
        ours.check_same(theirs)
    except ValueError as error:
        raise ValueError(named(cube, error)) from None
    return cube, ours.used


def _as_analysed(result: Analysis, source: Any) -> xr.DataArray:
    """Open a source with the answers that the analysed one needed, where they fit it."""
    answers = dict(result.source.get("read_with", {}))
    given = answers.pop("wavelengths", None)
    attempts = [answers] if answers and getattr(source, "dims", ()) != ("y", "x", "band") else []
    if isinstance(source, str | os.PathLike) and result.source.get("variable"):
        attempts.insert(0, answers | {"variable": result.source["variable"]})
    for attempt in attempts:
        with suppress(ValueError):  # another file may have other names, or another format
            cube = as_cube(source, **attempt)
            if cube.sizes["band"] in (result.bands.total, result.n_bands):
                break
    else:
        cube = as_cube(source)
    needs_them = given == "replaced" or (given and "wavelength" not in cube.coords)
    if needs_them and cube.sizes["band"] == result.bands.total:
        return as_cube(cube, wavelengths=result.bands.wavelengths)
    return cube


def survey_for(result: Analysis, source: Any = None, mask: Any = None) -> Survey:
    """Return the usable pixels of a cube, by default the bound one, on the bands used."""
    if source is None and mask is None and result.scene:
        return result.scene
    cube, used = cube_for(result, source)
    bands = Bands.of(cube, keep_flagged=True).keep(used, "not used")
    scene = survey(cube, bands, PixelSelection.of(cube, mask=mask), seed=result.options["seed"])
    if len(scene.bands.used) != len(used):
        causes = " ".join(scene.bands.describe("Unusable"))
        raise ValueError(f"This cube lacks bands that the model uses. {causes} Analyse it anew.")
    return scene


def map_cube(
    result: Analysis,
    source: Any,
    function: Callable[[Floats], Floats],
    coords: Mapping[str, Any] | None,
    mask: Any,
) -> xr.DataArray:
    """Return the lazy image of `function`, whose layers are `coords` or else the bands used."""
    cube, bands = cube_for(result, source)
    fill = None
    if result.scene and cube.data.name == result.scene.cube.data.name:
        pixels, selection = result.scene.pixels, result.scene.pixels.selection
        # The fill is known already, unless the analysis saw only a part of the image.
        if pixels.fill and selection.mask is None and selection.size == cube[..., 0].size:
            fill = pixels.fill.select(np.isin(pixels.bands, bands))
        mask = selection.mask if source is None and mask is None else mask
    coords = coords or band_coords(cube, bands)
    image = map_pixels(cube, function, coords, bands=bands, fill=fill, mask=mask)
    return image.assign_attrs(origin(result, cube))


def origin(result: Analysis, cube: xr.DataArray) -> dict[str, Any]:
    """Return the attributes that say when a result's image was taken and how it was made."""
    name = Path(cube.encoding.get("source") or "an array").name
    history = (
        f"Made by hsisub {result.version} from {name} with {result.noise.kind} noise on "
        f"{result.n_bands} bands and a signal dimension of {result.dimension}"
    )
    taken = {key: cube.attrs[key] for key in TIME_ATTRS if key in cube.attrs}
    return {"history": history, **taken}


def named(cube: xr.DataArray, error: Exception) -> str:
    """Return an error's message, led by the cube's file if it has one."""
    path = cube.encoding.get("source")
    return f"{path}: {error}" if path else str(error)
