"""A cube as a model sees it: the bands that it uses, and the pixels that are usable.

Every lazy image is made through a `CubeView`. It applies a function to the usable pixels of each
chunk, and gives NaN for those that are fill, masked or faulty.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from hsisub._types import Floats, Integers
from hsisub.engine.threads import compute
from hsisub.maps.binding import BoundCube, open_for
from hsisub.maps.other_cube import checked
from hsisub.model import Model, screens_faults
from hsisub.preprocessing.faults.grading import PartlySurveyedGrader, QualityGrader
from hsisub.preprocessing.passes.jointly import ChunkImage, map_jointly
from hsisub.preprocessing.passes.pixelwise import band_coords, lazy_grader, map_pixels, map_quality

#: The attributes in which a cube may say when it was taken.
TIME_ATTRS = ("acquisition_time", "time_coverage_start")


@dataclass(frozen=True, eq=False)
class CubeView:
    """What a lazy image needs of a cube. Making one reads no pixel of a sound file.

    Attributes
    ----------
    cube, bands
        The cube, and the positions in it of the model's bands.
    grader
        Gives each pixel its quality code: usable, fill, or a kind of fault. It is delayed if it
        has yet to be learnt from the cube.
    mask
        The user's mask, or None.
    attrs
        When the cube was taken and by what model it is mapped, for every image to carry.
    """

    cube: xr.DataArray
    bands: Integers
    grader: QualityGrader | Delayed
    mask: Any
    attrs: dict[str, Any]

    @classmethod
    def of(
        cls, model: Model, bound: BoundCube | None, source: Any = None, mask: Any = None
    ) -> CubeView:
        """View a source, or by default the bound cube under the mask that it was bound with."""
        cube, bands = open_for(model, bound, source)
        if bound is not None and source is None and mask is None:
            mask = bound.survey.pixels.selection.mask
        grader = _grader(model, bound, cube, bands, mask)
        return cls(cube, bands, grader, mask, _history(model, cube))

    def map(
        self,
        function: Callable[[Floats], Floats],
        coords: Mapping[str, Any],
        *,
        takes_float32: bool = False,
    ) -> xr.DataArray:
        """Return the lazy image of a function of spectra; see `map_pixels`."""
        image = map_pixels(
            self.cube,
            function,
            coords,
            bands=self.bands,
            grader=self.grader,
            mask=self.mask,
            takes_float32=takes_float32,
        )
        return image.assign_attrs(self.attrs)

    def map_to_one_layer(self, function: Callable[[Floats], Floats]) -> xr.DataArray:
        """Return the lazy ``(y, x)`` image of a function that gives one number for each pixel."""
        layers = self.map(partial(_as_column, function), {"layer": [0]}, takes_float32=True)
        return layers.isel(layer=0, drop=True)

    def map_jointly(
        self,
        function: Callable[[Floats], Mapping[str, Floats]],
        n_layers: Mapping[str, int],
        others: Mapping[str, ChunkImage] | None = None,
    ) -> dict[str, da.Array]:
        """Return the arrays of `jointly.map_jointly`. A delayed grader is learnt at once."""
        grader = compute(self.grader)[0] if isinstance(self.grader, Delayed) else self.grader
        return map_jointly(
            self.cube,
            function,
            n_layers,
            bands=self.bands,
            grader=grader,
            mask=self.mask,
            others=others,
        )

    def quality(self) -> xr.DataArray:
        """Return the lazy image of `hsisub.Analysis.quality`."""
        image = map_quality(self.cube, bands=self.bands, grader=self.grader, mask=self.mask)
        return image.rename("quality").assign_attrs(self.attrs)


def spectral_coords(
    model: Model, cube: xr.DataArray | None, bands: Integers, *, all_bands: bool
) -> dict[str, Any]:
    """Return the coordinates of the bands used, or of all the input's with the others flagged.

    They are the cube's, in which `bands` are the model's, as far as there is a cube that has them.
    """
    if cube is not None and not all_bands:
        return band_coords(cube, bands)
    known = model.bands
    shown = np.arange(known.total) if all_bands else known.used
    coords: dict[str, Any] = {"band": shown}
    if cube is not None and cube.sizes["band"] == known.total:
        coords = band_coords(cube, shown)
    for name, values in (("wavelength", known.wavelengths), ("fwhm", known.fwhm)):
        if values is not None:
            coords.setdefault(name, ("band", values[shown], {"units": "nm"}))
    if all_bands:
        # "declared" marks the flags as a full bad-band list, so no water window is dropped besides.
        coords["good_band"] = ("band", np.isin(shown, known.used), {"declared": 1})
    return coords


def _grader(
    model: Model, bound: BoundCube | None, cube: xr.DataArray, bands: Integers, mask: Any
) -> QualityGrader | Delayed:
    """Return the grader of a cube's pixels.

    The survey's findings are reused for the pixels that it read, so that images agree with the
    result's counts of faults. For all other pixels, a grader is learnt from a few lines.
    """
    screen = screens_faults(model)
    # dask names an array after its source and all that was done to it, so equal names mean
    # equal pixels.
    if bound is None or cube.data.name != bound.survey.cube.data.name:
        return checked(lazy_grader(cube, bands, screen=screen), model, cube, bands)
    pixels = bound.survey.pixels
    assert pixels.fill is not None
    known = QualityGrader(pixels.fill.select(np.isin(pixels.bands, bands)), pixels.faults)
    # Under another mask than the survey's, any pixel may be one that it did not see.
    is_same_mask = pixels.selection.mask is None or pixels.selection.mask is mask
    if is_same_mask and pixels.coverage.is_whole:
        return known
    elsewhere = lazy_grader(cube, bands, screen=screen)
    if pixels.faults is None:
        return elsewhere
    partly_known = partial(PartlySurveyedGrader, known, pixels.coverage if is_same_mask else None)
    return dask.delayed(partly_known, pure=True)(elsewhere)


def _history(model: Model, cube: xr.DataArray) -> dict[str, Any]:
    """Return the attributes that say when an image was taken and how it was made."""
    name = Path(cube.encoding.get("source") or "an array").name
    history = (
        f"Made by hsisub {model.version} from {name} with {model.noise.kind} noise on "
        f"{model.n_bands} bands and a signal dimension of {model.dimension}"
    )
    taken = {key: cube.attrs[key] for key in TIME_ATTRS if key in cube.attrs}
    return {"history": history, **taken}


def _as_column(function: Callable[[Floats], Floats], pixels: Floats) -> Floats:
    return function(pixels)[:, None]
