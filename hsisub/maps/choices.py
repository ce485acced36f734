"""The user's choices of what to unmix with, and the endmembers that follow from them.

The order is: the main endmembers, or the user's own in their place; then the minor ones, if asked
for; then the added pixels. An endmember's place in it is its material's number in every output.
A `bound` cube is as in `hsisub.maps.endmembers`, and `Choices.model` is the mixing model.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any

import numpy as np
import xarray as xr

from hsisub.engine.threads import one_blas_thread
from hsisub.libraries import digest_of, open_library
from hsisub.maps.added_pixels import Places, as_places, pixel_endmembers
from hsisub.maps.binding import BoundCube, sample_of
from hsisub.maps.endmembers import (
    EndmemberSet,
    Label,
    Method,
    check_choice,
    inventory_of,
    scene_endmembers,
)
from hsisub.maps.view import CubeView
from hsisub.materials.libraries.placement import as_endmembers, complete_bands
from hsisub.materials.minor.candidate import MIN_SEPARATION
from hsisub.materials.mixtures import BAD_MISFIT, MixingModel
from hsisub.materials.spectra import Endmembers
from hsisub.materials.typical import spectral_angles
from hsisub.model import Model
from hsisub.preprocessing.passes.measure import SAMPLE_PIXELS
from hsisub.preprocessing.placement import label_of
from hsisub_readers.cube.bands import MAX_BANDS
from hsisub_readers.errors import warn

#: With the user's endmembers a pixel fits badly if its misfit is over `BAD_MISFIT`. In a scene that
#: its own endmembers fit closely, less is enough: `MISFIT_RATIO` times their 90th percentile, but
#: at least `MIN_BAD_MISFIT` degrees, which spectra from another instrument may be off by.
MISFIT_RATIO = 5.0
MIN_BAD_MISFIT = 2.0
#: The user is warned if this much more of the scene fits badly than with its own endmembers.
MIN_WORSE_FRACTION = 0.01
#: Sampled pixels on which that is measured; few, since a library may be slow to unmix with.
CHECKED_PIXELS = 1000
#: Coordinates of our own arrays, whose names a library's class cannot keep.
_TAKEN_NAMES = ("x", "y", "row", "column", "share", "spread", "kind", "std", "endmember")


@dataclass(frozen=True, eq=False)
class Choices:
    """The arguments of `hsisub.Analysis.export` that choose materials, with libraries opened."""

    n_endmembers: int | None = None
    endmembers: xr.DataArray | None = None
    model: MixingModel = "scaled"
    minor: bool = False
    add_pixels: tuple[tuple[int, int], ...] = ()
    library: xr.DataArray | None = None
    by_class: str | None = None

    @classmethod
    def of(
        cls,
        *,
        n_endmembers: int | None = None,
        endmembers: Any = None,
        model: MixingModel = "scaled",
        minor: bool = False,
        add_pixels: Places | None = None,
        library: Any = None,
        by_class: str | None = None,
    ) -> Choices:
        """Open the libraries, and refuse choices that are wrong for any scene."""
        check_choices(n_endmembers, endmembers, model, by_class)
        endmembers, library = (
            None if source is None else open_library(source) for source in (endmembers, library)
        )
        if endmembers is not None and len(endmembers) > MAX_BANDS:  # each is a band of the maps
            raise ValueError(
                f"{label_of(endmembers)}: {len(endmembers):,} spectra are past the limit of "
                f"{MAX_BANDS:,} to unmix with. Choose some, or name by them with library=."
            )
        if by_class is not None:
            by_class = _class_called(by_class, endmembers)
        places = tuple(as_places(add_pixels))
        return cls(n_endmembers, endmembers, model, bool(minor), places, library, by_class)

    @property
    def files(self) -> list[str]:
        """The files that the libraries were read from."""
        libraries = (each for each in (self.endmembers, self.library) if each is not None)
        return [file for each in libraries for file in each.encoding["files"]]

    def record(self) -> dict[str, Any]:
        """Return those that are not the default, as JSON holds them; a library by its content."""
        values = vars(self) | {
            "n_endmembers": self.n_endmembers and int(self.n_endmembers),
            "add_pixels": [list(place) for place in self.add_pixels],
            "model": None if self.model == "scaled" else self.model,
            "endmembers": _identity(self.endmembers),
            "library": _identity(self.library),
        }
        return {name: value for name, value in values.items() if value}


def check_choices(n_endmembers: Any, endmembers: Any, model: Any, by_class: Any) -> None:
    """Refuse choices that contradict each other, without opening a file."""
    check_choice("model", model, MixingModel)
    if endmembers is not None and n_endmembers is not None:
        raise ValueError("Give either endmembers= or n_endmembers=, not both.")
    if by_class is not None and endmembers is None:
        raise ValueError("by_class needs endmembers= with a library that has classes.")


def choose(
    model: Model,
    bound: BoundCube | None,
    view: CubeView | None,
    choices: Choices,
    method: Method = "typical",
) -> EndmemberSet:
    """Return the endmembers to unmix with. Added pixels are read from `view`."""
    if choices.endmembers is None:
        chosen = scene_endmembers(model, bound, choices.n_endmembers, method)
    else:
        chosen = _given(model, choices.endmembers)
    is_extended = False
    if choices.minor:
        if is_from_inventory(chosen):
            chosen = EndmemberSet.of_inventory(inventory_of(model, bound))
        else:
            chosen, is_extended = with_minor(model, bound, chosen), True
    if view is not None and (added := pixel_endmembers(view, choices.add_pixels)):
        labels = [Label("added")] * len(added.spectra)
        chosen, is_extended = chosen.followed_by(EndmemberSet(added, labels)), True
    return measured(model, bound, chosen, "scaled") if is_extended else chosen


def is_from_inventory(chosen: EndmemberSet) -> bool:
    """Tell whether all the endmembers are the inventory's own."""
    return all(label.entry is not None for label in chosen.labels)


def with_minor(model: Model, bound: BoundCube | None, chosen: EndmemberSet) -> EndmemberSet:
    """Append the scene's minor materials, but for those that `chosen` stands for already."""
    inventory = EndmemberSet.of_inventory(inventory_of(model, bound))
    is_shared = complete_bands(chosen.found.spectra)
    others = chosen.found.spectra[[label.entry is None for label in chosen.labels]][:, is_shared]
    taken = {label.entry for label in chosen.labels}
    new = [
        row
        for row, spectrum in enumerate(inventory.found.spectra[:, is_shared])
        if inventory.labels[row].kind == "minor" and row not in taken
        if spectral_angles(spectrum, others).min(initial=np.inf) >= MIN_SEPARATION
    ]
    return chosen.followed_by(inventory.select(new))


def measured(
    model: Model, bound: BoundCube | None, chosen: EndmemberSet, mixing: MixingModel
) -> EndmemberSet:
    """Unmix the sample: for the mean abundances, and the purest pixel of the user's spectra."""
    if (sample := sample_of(model, bound, SAMPLE_PIXELS)) is None:
        return chosen
    with one_blas_thread():
        abundances = chosen.unmixer(model, mixing).abundances(sample.values)
    is_given = [label.is_given for label in chosen.labels]
    indices = np.where(is_given, sample.indices[abundances.argmax(axis=0)], chosen.found.indices)
    found = replace(chosen.found, mean_abundance=abundances.mean(axis=0), indices=indices)
    return replace(chosen, found=found)


def warn_of_bad_fit(
    model: Model, bound: BoundCube | None, chosen: EndmemberSet, choices: Choices
) -> None:
    """Say how much of the scene the user's endmembers fit badly, if that is more than its own."""
    if choices.endmembers is None or model.badly_fitted_fraction is None:
        return
    if (sample := sample_of(model, bound, CHECKED_PIXELS)) is None:
        return
    with one_blas_thread():
        misfit, own_misfit = (
            each.unmixer(model, choices.model)(sample.values).misfit
            for each in (chosen, scene_endmembers(model, bound))
        )
    limit = np.clip(MISFIT_RATIO * np.percentile(own_misfit, 90), MIN_BAD_MISFIT, BAD_MISFIT)
    fraction, own_fraction = np.mean(misfit > limit), np.mean(own_misfit > limit)
    if fraction - own_fraction >= MIN_WORSE_FRACTION:
        warn(
            f"{label_of(choices.endmembers)}: {fraction:.0%} of the scene fits badly with them (a "
            f"misfit over {limit:.2g} degrees), and {own_fraction:.0%} with its own endmembers. A "
            "material may be missing: look at the misfit map, and add one with add_pixels=."
        )


def _given(model: Model, library: xr.DataArray) -> EndmemberSet:
    """Return the user's spectra on the model's bands, each with a name of its own if it has any."""
    classes = {
        f"{key}_" if key in _TAKEN_NAMES else key: library[key].values for key in _classes(library)
    }
    taken: set[str] = set()
    labels = []
    for row, name in enumerate(library["name"].values):
        numbered = (f"{name} ({number})" for number in count(2))
        distinct = next(each for each in chain([name], numbered) if each not in taken)
        taken.add(distinct)
        is_stand_in = name == f"spectrum {row + 1}"
        own_classes = {key: column[row] for key, column in classes.items()}
        labels.append(Label("main", "" if is_stand_in else distinct, own_classes, is_given=True))
    spectra = as_endmembers(library, model.bands, model.moments)
    return EndmemberSet(Endmembers.bare(spectra), labels)


def _classes(library: xr.DataArray) -> list[str]:
    """Return the names of a library's further coordinates along its spectra."""
    along = [str(name) for name, each in library.coords.items() if each.dims == ("spectrum",)]
    return [name for name in along if name not in ("spectrum", "name")]


def _class_called(name: str, library: xr.DataArray) -> str:
    """Return the library's own spelling of a class."""
    for known in _classes(library):
        if known.lower() == str(name).lower():
            return f"{known}_" if known in _TAKEN_NAMES else known
    choice = ", ".join(_classes(library))
    remedy = f"Choose from {choice}" if choice else "Give the library a column of classes"
    raise ValueError(f"{label_of(library)}: there is no class {name!r}. {remedy}.")


def _identity(library: xr.DataArray | None) -> dict[str, Any] | None:
    """Return a library's file, size and digest."""
    if library is None:
        return None
    path = library.encoding.get("source")
    return {"path": path, "n_spectra": len(library), "sha256": digest_of(library)}
