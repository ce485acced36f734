"""Bringing a model and a cube together: the one analysed, or another from the same sensor.

A `BoundCube` has been *surveyed*: read once, so that its usable pixels and a sample of them are
known. Endmembers need that. Lazy images do not, and take a `hsisub.maps.view.CubeView`.
"""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import xarray as xr

from hsisub._types import Integers
from hsisub.materials.scene import SceneMaterials
from hsisub.model import Model, is_campaign, screens_faults
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.passes.survey import Survey, survey
from hsisub.preprocessing.placement import cube_on_bands
from hsisub.preprocessing.selection import PixelSelection
from hsisub.subspace.base import Problem, SampledPixels
from hsisub_readers import as_cube


@dataclass(frozen=True, eq=False)
class BoundCube:
    """A cube that was surveyed on a model's bands.

    Attributes
    ----------
    survey
        The cube, its usable pixels and their sample.
    is_analysed
        Whether these are the very pixels that the model was fitted on. Only `hsisub.analyze` knows
        that: any cube that is bound later counts as another, however alike it looks.
    materials
        Finds the endmembers and the inventory of these pixels in the model's subspace.
    """

    survey: Survey
    is_analysed: bool
    materials: SceneMaterials

    @classmethod
    def of(cls, model: Model, surveyed: Survey) -> BoundCube:
        """Pair the survey of a further cube with the model whose bands it was made on."""
        if is_campaign(model):
            return cls(surveyed, is_analysed=False, materials=campaign_materials(model, surveyed))
        problem = Problem(model.moments, model.noise, surveyed.pixels).with_spectrum(model.spectrum)
        materials = SceneMaterials.of(
            problem, surveyed, is_fitted=False, as_in_format_2=model.materials is None
        )
        return cls(surveyed, is_analysed=False, materials=materials)


def campaign_materials(model: Model, surveyed: Survey | None = None) -> SceneMaterials:
    """Return what gives a combined result's endmembers at any count, from its own sample."""
    assert model.materials is not None
    pooled = Problem(model.moments, model.noise, model.sample).with_spectrum(model.spectrum)
    return SceneMaterials.of_campaign(pooled, model.materials, model.n_pixels, surveyed)


def sample_of(model: Model, bound: BoundCube | None, size: int) -> SampledPixels | None:
    """Return up to `size` random pixels of the bound cube, or else of those that a model keeps."""
    pixels = bound.survey.pixels if bound else model.sample
    if pixels is None:
        return None
    indices, values = pixels.sample(size)
    return SampledPixels(values, indices=indices)


def bind(
    model: Model,
    bound: BoundCube | None,
    source: Any = None,
    mask: Any = None,
    exclude: Any = None,
) -> BoundCube:
    """Return `bound` if nothing else is asked for, or else survey a cube under this mask."""
    if bound is not None and source is None and mask is None and exclude is None:
        return bound
    cube, used = open_for(model, bound, source)
    bands = Bands.of(cube, keep_flagged=True).keep(used, "not used")
    selection = PixelSelection.of(cube, mask=mask, exclude=exclude)
    seed = model.options["seed"]
    surveyed = survey(
        cube, bands, selection, screen=screens_faults(model), seed=seed, with_patches=True
    )
    if len(surveyed.bands.used) != len(used):
        causes = " ".join(surveyed.bands.describe("Unusable"))
        raise ValueError(f"This cube lacks bands that the model uses. {causes} Analyse it anew.")
    return BoundCube.of(model, surveyed)


def source_of_materials(
    model: Model, bound: BoundCube | None, source: Any, mask: Any, n_endmembers: int | None = None
) -> BoundCube | None:
    """Return the cube whose materials are mapped in `source`, or None for those in the model.

    That is the `bound` cube if there is one. `source` is surveyed only if the model lacks them.
    """
    is_saved = model.materials is not None and n_endmembers in (None, model.n_endmembers)
    return bound or (None if is_saved or is_campaign(model) else bind(model, None, source, mask))


def open_for(model: Model, bound: BoundCube | None, source: Any) -> tuple[xr.DataArray, Integers]:
    """Return a cube, by default the bound one, and the positions in it of the model's bands."""
    if source is None:
        if bound is None:
            raise ValueError("This result has no open cube, so pass the one to use.")
        return bound.survey.cube, bound.survey.bands.used
    cube = _open_as_analysed(model, source)
    try:
        return cube_on_bands(cube, model.bands)
    except ValueError as error:
        raise ValueError(with_file_name(cube, error)) from None


def with_file_name(cube: xr.DataArray, error: Exception) -> str:
    """Return an error's message, led by the cube's file if it has one and is not named yet."""
    path, message = cube.encoding.get("source"), str(error)
    return f"{path}: {message}" if path and not message.startswith(f"{path}:") else message


def _open_as_analysed(model: Model, source: Any) -> xr.DataArray:
    """Open a source with the original reader options, where they fit it.

    The attempts are: those options with the original variable, those options alone, and none. The
    first that gives the model's number of bands is kept.
    """
    options = dict(model.source.get("read_with", {}))
    # "added" or "replaced" if the user gave the wavelengths, as the file had none or its own.
    wavelengths_given = options.pop("wavelengths", None)
    is_labelled = getattr(source, "dims", ()) == ("y", "x", "band")
    attempts = [options] if options and not is_labelled else []
    if isinstance(source, str | os.PathLike) and model.source.get("variable"):
        attempts.insert(0, options | {"variable": model.source["variable"]})
    for attempt in attempts:
        with suppress(ValueError):  # another file may have other names, or another format
            cube = as_cube(source, **attempt)
            if cube.sizes["band"] in (model.bands.total, model.n_bands):
                break
    else:
        cube = as_cube(source)
    is_missing_wavelengths = wavelengths_given and "wavelength" not in cube.coords
    needs_model_wavelengths = wavelengths_given == "replaced" or is_missing_wavelengths
    if needs_model_wavelengths and cube.sizes["band"] == model.bands.total:
        return as_cube(cube, wavelengths=model.bands.wavelengths)
    return cube
