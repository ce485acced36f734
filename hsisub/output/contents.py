"""What an export holds besides the saved model and the report: an entry for each output."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

import xarray as xr

from hsisub._types import Floats
from hsisub.maps import anomalies, images, unmixing
from hsisub.maps.binding import BoundCube
from hsisub.maps.choices import Choices, choose, measured, warn_of_bad_fit
from hsisub.maps.endmembers import EndmemberSet, labelled
from hsisub.maps.inventory import MaterialList, material_list
from hsisub.maps.view import CubeView
from hsisub.materials.mixtures import Unmixer
from hsisub.model import Model, RareList, bnp_details
from hsisub.output.writers import points, tables

#: The scene's page.
REPORT = "report.html"
#: The picture in each scene's folder that a batch's index shows.
THUMBNAIL = "thumbnail.png"


@dataclass(frozen=True, eq=False)
class Subject:
    """The model and cube of one export, and a cache of what several of its files need."""

    model: Model
    bound: BoundCube
    #: Whether spectra get every band of the input, and not only those used.
    all_bands: bool = False
    choices: Choices = field(default_factory=Choices)

    @cached_property
    def view(self) -> CubeView:
        """The bound cube under its mask."""
        return CubeView.of(self.model, self.bound)

    @cached_property
    def chosen(self) -> EndmemberSet:
        """The endmembers to unmix with, under their names in the `inventory`."""
        names = (
            row.name if row.suggestion and row.suggestion.name else ""
            for row in self.inventory.rows
        )
        labels = [
            replace(label, name=label.name or name)
            for label, name in zip(self._unnamed.labels, names, strict=False)
        ]
        return replace(self._unnamed, labels=labels)

    @cached_property
    def unmixer(self) -> Unmixer:
        """What unmixes with them."""
        return self.chosen.unmixer(self.model, self.choices.model)

    @cached_property
    def abundances(self) -> xr.DataArray:
        """Their lazy abundances."""
        return unmixing.abundances(self.view, self.chosen, self.unmixer)

    @cached_property
    def endmembers(self) -> xr.DataArray:
        """Their labelled spectra."""
        return labelled(self.model, self.bound, self.chosen, all_bands=self.all_bands)

    @cached_property
    def inventory(self) -> MaterialList:
        """The chosen endmembers, and then the bound cube's other minor and rare materials."""
        rare = self.rare if bnp_details(self.model) else None
        listed = material_list(self.model, self.bound, rare, self._unnamed, self.choices.model)
        if self.choices.library is None:
            return listed
        named = [row for row, label in enumerate(self._unnamed.labels) if label.name]
        return listed.named_by(self.model, self.choices.library, keep=named)

    @property
    def inventory_spectra(self) -> Floats:
        """Their ``(material, band)`` spectra, on the bands of `endmembers`."""
        spectra = self.inventory.spectra
        return self.model.bands.spread(spectra) if self.all_bands else spectra

    @cached_property
    def titles(self) -> list[str]:
        """What the tables of spectra call each material: one from the scene has its pixel too."""
        is_given = [label.is_given for label in self.chosen.labels]
        return [
            each.name if own else f"{each.name} (row {each.row} column {each.column})"
            for each, own in zip_longest(self.inventory.rows, is_given)
        ]

    @cached_property
    def _unnamed(self) -> EndmemberSet:
        """The `chosen` endmembers before a library names them."""
        chosen = choose(self.model, self.bound, self.view, self.choices)
        warn_of_bad_fit(self.model, self.bound, chosen, self.choices)
        if self.choices.endmembers is None and self.choices.model == "scaled":
            return chosen
        return measured(self.model, self.bound, chosen, self.choices.model)

    @cached_property
    def rare(self) -> RareList:
        """The rare pixels of the bound cube."""
        return anomalies.rare_in(self.model, self.bound)


#: Each lazy image, by its file's stem. "class_abundances" and "denoised" are written on request.
IMAGES: dict[str, Callable[[Subject], xr.DataArray]] = {
    # No format holds an image without layers, so a scene of pure noise keeps one.
    "components": lambda subject: images.transform(
        subject.model, subject.view, n_components=max(subject.model.dimension, 1)
    ),
    "abundances": lambda subject: subject.abundances,
    "class_abundances": lambda subject: unmixing.summed_by_class(
        subject.abundances, str(subject.choices.by_class)
    ),
    "misfit": lambda subject: unmixing.misfit(subject.view, subject.unmixer),
    "inventory": lambda subject: subject.inventory.image(subject.view),
    "anomaly": lambda subject: anomalies.anomaly_score(
        subject.model, subject.view, lambda: subject.bound
    ),
    "rx": lambda subject: anomalies.rx_score(subject.model, subject.view),
    "quality": lambda subject: subject.view.quality(),
    "denoised": lambda subject: images.denoise(
        subject.model,
        subject.view,
        all_bands=subject.endmembers.sizes["band"] > subject.model.n_bands,
    ),
}

#: What writes each table to a path, by the name of its file.
TABLES: dict[str, Callable[[Subject, Path], None]] = {
    "endmembers.sli": lambda subject, path: tables.write_library(
        subject.model, subject.endmembers.values, subject.titles, path
    ),
    "endmembers.csv": lambda subject, path: tables.write_endmembers(
        subject.model, subject.endmembers.values, subject.titles, path
    ),
    "materials.csv": lambda subject, path: tables.write_materials(subject.endmembers, path),
    "inventory.csv": lambda subject, path: tables.write_inventory(subject.inventory, path),
    "inventory.sli": lambda subject, path: tables.write_library(
        subject.model, subject.inventory_spectra, subject.titles, path
    ),
    "rare_pixels.csv": lambda subject, path: points.write_rare_pixels(
        subject.view.cube, subject.rare, path
    ),
    "bands.csv": lambda subject, path: tables.write_bands(subject.model, path),
}
