"""Main, minor and rare materials in one list: its table, its spectra and its map.

In: an `Inventory` of the main materials, which cover most of a scene, and the minor ones, which
cover small areas; and a `RareList`, of single pixels that hold something else again, grouped by
material. Only the method BNP-PCA searches for those. Out: a `MaterialList`.

The rare search also lists odd pixels of a minor material, such as an aircraft's wing tips. So that
each material is listed once, a rare one is *part of* a small material if at least half of its
pixels hold that material and are explained by it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hsisub._types import Flags, Floats, Integers
from hsisub.engine.threads import one_blas_thread
from hsisub.maps.anomalies import rare_in
from hsisub.maps.binding import BoundCube, sample_of
from hsisub.maps.choices import is_from_inventory, with_minor
from hsisub.maps.endmembers import EndmemberSet, Label, image_width, inventory_of
from hsisub.maps.view import CubeView
from hsisub.materials.inventory import Inventory
from hsisub.materials.libraries import naming
from hsisub.materials.libraries.naming import Suggestion
from hsisub.materials.minor.blends import SMALL_FRACTION
from hsisub.materials.mixtures import BAD_MISFIT, MixingModel, Unmixer, angles_from_cone
from hsisub.model import Model, RareList, bnp_details, rare_list
from hsisub.preprocessing.passes.measure import SAMPLE_PIXELS
from hsisub_readers.errors import warn

if TYPE_CHECKING:
    import pandas as pd

#: A pixel *holds* a material if its abundance is at least this. Chosen by judgement.
MIN_HELD_ABUNDANCE = 0.5
#: Among more main endmembers than this, each is a mixture of the others, and its angle is left out.
MAX_ENDMEMBERS_FOR_ANGLE = 200
#: Bands that are compared first when rare pixels are looked up, which leaves few to compare whole.
N_PREFILTER_BANDS = 4
#: They are compared by a hash with this many values: a prime, whose table fits the cache.
N_HASHES = 65_521


@dataclass(frozen=True)
class Material:
    """One row of `hsisub.Analysis.inventory`, which describes the fields."""

    name: str
    kind: str
    n_pixels: int
    angle: float
    row: int
    column: int
    note: str
    #: What a library suggests, if one was given and could be matched.
    suggestion: Suggestion | None = None

    def columns(self) -> dict[str, Any]:
        """Return the table's row, which has two more columns with a `suggestion`."""
        row = {key: value for key, value in vars(self).items() if key != "suggestion"}
        if self.suggestion is not None:
            candidates = self.suggestion.candidates
            row["score"] = candidates[0][1]
            row["candidates"] = "; ".join(f"{name} ({score:.2f})" for name, score in candidates)
        return row


@dataclass(frozen=True, eq=False)
class MaterialList:
    """A scene's materials: the main ones, then the minor, then the rare.

    Attributes
    ----------
    rows, spectra
        Each material's description, and its spectrum on the bands used.
    unmixer
        That of the main and minor materials.
    rare_spectra, rare_numbers
        The float32 spectrum of each rare pixel, and the number of its material, from 1.
    group_numbers
        For each of the rare search's groups, its number here, or that of what it is part of.
    """

    rows: list[Material]
    spectra: Floats
    unmixer: Unmixer
    rare_spectra: Floats
    rare_numbers: Integers
    group_numbers: list[int]

    @classmethod
    def of(
        cls,
        model: Model,
        listed: EndmemberSet,
        areas: Integers,
        notes: list[str],
        rare: RareList,
        mixing: MixingModel = "scaled",
    ) -> MaterialList:
        """List the materials of one cube, whose width `rare` knows.

        `areas` and `notes` are the `n_pixels` and `note` of the `listed` endmembers.
        """
        unmixer = listed.unmixer(model, mixing)
        rare_spectra = rare.details.get("rare_spectra", np.zeros((0, model.n_bands), np.float32))
        groups = rare.details["rare_materials"] if len(rare_spectra) else np.zeros(0, int)
        groups = groups[groups >= 0]  # each pixel's material; band faults have -1 and no spectrum
        unmixed = unmixer(rare_spectra.astype(np.float64))
        is_small = areas < SMALL_FRACTION * areas.sum()
        is_part = (unmixed.abundances >= MIN_HELD_ABUNDANCE) & (is_small | unmixer.is_minor)
        is_part &= (unmixed.misfit <= BAD_MISFIT)[:, None]

        n_pixels, spectra = areas.copy(), list(listed.found.spectra)
        is_main = np.array(listed.kinds) == "main"
        rare_rows: list[Material] = []
        rare_numbers, group_numbers = np.zeros(len(groups), np.int64), []
        for group, places in enumerate(rare.materials if len(groups) else ()):
            members = groups == group  # `places` are their (row, column), the strongest first
            if (part_of := is_part[members].mean(axis=0)).max() >= 0.5:
                group_numbers.append(int(part_of.argmax()) + 1)
                continue
            spectra.append(rare_spectra[members].mean(axis=0, dtype=np.float64))
            rare_numbers[members] = len(spectra)
            group_numbers.append(len(spectra))
            np.subtract.at(n_pixels, unmixed.abundances[members].argmax(axis=1), 1)
            rare_rows.append(
                Material(
                    name=f"rare material {len(spectra)}",
                    kind="rare",
                    n_pixels=len(places),
                    angle=_angle_from(unmixer, is_main, spectra[-1]),
                    row=places[0][0],
                    column=places[0][1],
                    note="as measured, mixed with its ground",
                )
            )
        rows = _endmember_rows(listed, unmixer, n_pixels.clip(0), notes, rare.width) + rare_rows
        is_listed = rare_numbers > 0
        listed_pixels = rare_spectra[is_listed], rare_numbers[is_listed]
        return cls(rows, np.array(spectra), unmixer, *listed_pixels, group_numbers)

    def named_by(
        self, model: Model, library: xr.DataArray, keep: Sequence[int] = ()
    ) -> MaterialList:
        """Give the materials the names that a library suggests, but for the rows to `keep`."""
        try:
            with one_blas_thread():
                scores = naming.match(self.spectra, model.bands, library).score
        except naming.RadianceMismatch as mismatch:
            warn(f"{mismatch} No material was named.")
            return self
        rows = [
            replace(row, name=row.name if n in keep else each.name or row.name, suggestion=each)
            for n, (row, each) in enumerate(
                zip(self.rows, naming.suggest(scores, library), strict=True)
            )
        ]
        return replace(self, rows=rows)

    def table(self) -> pd.DataFrame:
        """Return a row for each material, numbered from 1."""
        import pandas as pd

        numbers = pd.RangeIndex(1, len(self.rows) + 1, name="material")
        return pd.DataFrame([each.columns() for each in self.rows], index=numbers)

    def image(self, view: CubeView) -> xr.DataArray:
        """Return the lazy ``(y, x)`` image of `leading`."""
        image = view.map_to_one_layer(self.leading).rename("inventory")
        return image.assign_attrs(long_name="number of the leading material")

    def leading(self, pixels: Floats, abundances: Floats | None = None) -> Floats:
        """Return the number, from 1, of the leading material of ``(pixel, band)`` values.

        A rare material seldom fills its pixel, so its pixels are known by their exact spectra
        instead. That holds in any crop of the cube, and marks nothing in another one.
        Passing the `unmixer`'s `abundances` saves finding them again.
        """
        if abundances is None:
            abundances = self.unmixer.abundances(pixels)
        numbers = abundances.argmax(axis=1) + 1.0
        rows = np.arange(len(pixels) if len(self.rare_numbers) else 0)
        for band in np.linspace(0, pixels.shape[1] - 1, N_PREFILTER_BANDS).astype(int):
            values, known = pixels[rows, band].astype(np.float32), self.rare_spectra[:, band]
            rows = rows[_may_be_among(values, known)]
        number_of = dict(zip(map(bytes, self.rare_spectra), self.rare_numbers, strict=True))
        for row in rows:
            numbers[row] = number_of.get(bytes(pixels[row].astype(np.float32)), numbers[row])
        return numbers


def _may_be_among(values: Floats, known: Floats) -> Flags:
    """Flag the float32 values that are `known`, and a few others whose bits have the same hash."""
    is_known = np.zeros(N_HASHES, bool)
    is_known[known.astype(np.float32).view(np.uint32) % N_HASHES] = True
    return is_known[values.view(np.uint32) % N_HASHES]


def _endmember_rows(
    listed: EndmemberSet, unmixer: Unmixer, n_pixels: Integers, notes: list[str], width: int
) -> list[Material]:
    """Describe the materials that have an endmember; each angle is to the (other) main ones."""
    is_main, rows = np.array(listed.kinds) == "main", []
    for index, (name, kind) in enumerate(zip(listed.names, listed.kinds, strict=True)):
        is_other_main = is_main & (np.arange(len(is_main)) != index)
        row, column = divmod(int(listed.found.indices[index]), width)
        angle = _angle_from(unmixer, is_other_main, unmixer.spectra[index])
        kind = "minor" if kind == "added" else kind  # its note says that it was added
        rows.append(Material(name, kind, int(n_pixels[index]), angle, row, column, notes[index]))
    return rows


def _angle_from(unmixer: Unmixer, endmembers: Flags, spectrum: Floats) -> float:
    """Return a spectrum's angle from any mixture of some of the endmembers, on their bands."""
    if not 0 < endmembers.sum() <= MAX_ENDMEMBERS_FOR_ANGLE:
        return np.nan
    on_bands = spectrum if unmixer.bands is None else spectrum * unmixer.bands
    return float(angles_from_cone(on_bands[None], unmixer.spectra[endmembers])[0])


def material_list(
    model: Model,
    bound: BoundCube | None,
    rare: RareList | None = None,
    chosen: EndmemberSet | None = None,
    mixing: MixingModel = "scaled",
) -> MaterialList:
    """List the materials of a surveyed cube, or with None those saved in the model.

    Passing that cube's `rare` list saves searching for it again. The `chosen` endmembers come
    first, so that they have the same numbers here as in the abundances.
    """
    inventory = inventory_of(model, bound)
    if not bnp_details(model):  # BNP-PCA was not run
        rare = RareList({}, image_width(model, bound))
    elif rare is None:
        rare = rare_list(model) if bound is None else rare_in(model, bound)
    listed, areas = EndmemberSet.of_inventory(inventory), inventory.n_pixels
    with one_blas_thread():
        if chosen is not None and not (is_from_inventory(chosen) and mixing == "scaled"):
            listed = with_minor(model, bound, chosen)
            areas = _areas(model, bound, listed, inventory, mixing)
        notes = [_note(label, inventory) for label in listed.labels]
        return MaterialList.of(model, listed, areas, notes, rare, mixing)


def _areas(
    model: Model,
    bound: BoundCube | None,
    listed: EndmemberSet,
    inventory: Inventory,
    mixing: MixingModel,
) -> Integers:
    """Estimate the pixels in which each endmember leads, from the random sample.

    That is too small for the minor materials of a large scene, which keep the inventory's figure.
    """
    sample = sample_of(model, bound, SAMPLE_PIXELS)
    assert sample is not None
    n_sampled, n_pixels = len(sample.values), bound.survey.n_pixels if bound else model.n_pixels
    leading = listed.unmixer(model, mixing).abundances(sample.values).argmax(axis=1)
    counts = np.bincount(leading, minlength=len(listed.labels))
    areas = np.round(counts * n_pixels / n_sampled).astype(np.int64)
    for row, label in enumerate(listed.labels):
        if label.kind == "minor" and n_sampled < n_pixels:
            areas[row] = inventory.n_pixels[label.entry]
    return areas


def _note(label: Label, inventory: Inventory) -> str:
    if label.entry is not None:
        return inventory.notes[label.entry]
    if label.is_given:
        return "your own spectrum"
    return "the pixel that you added, as measured" if label.kind == "added" else ""
