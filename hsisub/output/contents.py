"""What an export holds besides the saved model and the report: an entry for each output."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import dask.array as da
import xarray as xr

from hsisub.maps import anomalies, images, unmixing
from hsisub.maps.binding import BoundCube
from hsisub.maps.choices import Choices
from hsisub.maps.exported import ExportedMaterials
from hsisub.maps.together import SceneLayers, together
from hsisub.maps.view import CubeView
from hsisub.model import Model, RareList, bnp_details
from hsisub.output.writers import envi, points, tables
from hsisub.preprocessing.passes.jointly import ChunkImage
from hsisub.subspace.rare.detector import Detector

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
    def materials(self) -> ExportedMaterials:
        """The endmembers and the inventory under the `choices`."""
        rare = self.rare if bnp_details(self.model) else None
        return ExportedMaterials.of(
            self.model,
            self.choices,
            all_bands=self.all_bands,
            bound=self.bound,
            view=self.view,
            rare=rare,
        )

    @cached_property
    def abundances(self) -> xr.DataArray:
        """The lazy abundances of those endmembers."""
        return unmixing.abundances(self.view, self.materials.chosen, self.materials.unmixer)

    @cached_property
    def detector(self) -> Detector:
        """What gives the anomaly score."""
        return anomalies.detector_of(self.model, lambda: self.bound)

    @cached_property
    def rare(self) -> RareList:
        """The rare pixels of the bound cube."""
        return anomalies.rare_in(self.model, self.bound)


def lazy_images(
    subject: Subject, *, denoised: bool, others: Mapping[str, ChunkImage]
) -> tuple[dict[str, xr.DataArray], dict[str, da.Array]]:
    """Return the images by their files' stems, and the `others` that the same tasks make."""
    model, view, materials = subject.model, subject.view, subject.materials
    # No format holds an image without layers, so a scene of pure noise keeps one.
    alone = {
        "components": images.transform(model, view, n_components=max(model.dimension, 1)),
        "abundances": subject.abundances,
        "misfit": unmixing.misfit(view, materials.unmixer),
        "inventory": materials.inventory.image(view),
        "anomaly": anomalies.anomaly_image(view, subject.detector),
        "rx": anomalies.rx_score(model, view),
        "quality": view.quality(),
    }
    layers = SceneLayers.of(model, materials.unmixer, materials.inventory, subject.detector)
    found, other_arrays = together(view, layers, alone, others=others)
    if by_class := subject.choices.by_class:
        found["class_abundances"] = unmixing.summed_by_class(found["abundances"], by_class)
    if denoised:  # it needs float64, and shares no step with the rest
        found["denoised"] = images.denoise(model, view, all_bands=subject.all_bands)
    return {stem: found[stem] for stem in IMAGES if stem in found}, other_arrays


#: The stem of each image's file, in order. "class_abundances" and "denoised" are on request.
IMAGES = (
    "components",
    "abundances",
    "class_abundances",
    "misfit",
    "inventory",
    "anomaly",
    "rx",
    "quality",
    "denoised",
)

#: What writes each table of the materials to a path, by the name of its file.
MATERIAL_TABLES: dict[str, Callable[[ExportedMaterials, Path], None]] = {
    "endmembers.sli": lambda found, path: tables.write_library(
        found.model, found.endmembers.values, found.titles, path
    ),
    "endmembers.csv": lambda found, path: tables.write_endmembers(
        found.model, found.endmembers.values, found.titles, path
    ),
    "materials.csv": lambda found, path: tables.write_materials(found.endmembers, path),
    "inventory.csv": lambda found, path: tables.write_inventory(found.inventory, path),
    "inventory.sli": lambda found, path: tables.write_library(
        found.model, found.inventory_spectra, found.titles, path
    ),
}
#: The same for a scene's other tables.
TABLES: dict[str, Callable[[Subject, Path], None]] = {
    "rare_pixels.csv": lambda subject, path: points.write_rare_pixels(
        subject.view.cube, subject.rare, subject.materials.inventory.group_numbers, path
    ),
    "bands.csv": lambda subject, path: tables.write_bands(subject.model, path),
}


def table_files(table_names: Iterable[str], taken: Collection[str] = ()) -> list[str]:
    """Return the files of some tables. A library has a header too, under a name not `taken`."""
    return [
        file
        for name in table_names
        for file in (envi.library_file_names(name, taken) if name.endswith(".sli") else [name])
    ]
