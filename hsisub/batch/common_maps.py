"""Each scene's images under a campaign's common model, and its figures.

The scene's *record*, its ``scene.json``, holds a digest of that model and the figures. So images
that are up to date are not written again, and those made with another model are removed.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from hsisub._errors import one_line
from hsisub.batch.columns import Row
from hsisub.batch.job import RECORD_FILE, Job, read_record, sizes, write_record
from hsisub.engine.inputs import check_unchanged
from hsisub.maps import images, unmixing
from hsisub.maps.endmembers import EndmemberSet
from hsisub.maps.exported import ExportedMaterials
from hsisub.maps.scene_figures import n_terms, scene_figures, sum_terms
from hsisub.maps.together import CommonLayers, together
from hsisub.maps.view import CubeView
from hsisub.materials.mixtures import Unmixer
from hsisub.model import Model
from hsisub.output.staging.lock import locked
from hsisub.output.staging.outputs import RESULT, Warn, warn_user
from hsisub.output.writers.cubes import image_files, orthorectified, write_rasters
from hsisub.output.writers.raster import Raster
from hsisub.output.writers.streaming import Gathered
from hsisub.preprocessing.selection import PixelSelection
from hsisub_readers.errors import collect_warnings

#: How the names of these images begin.
PREFIX = "common_"


@dataclass(frozen=True, eq=False)
class CommonMaps:
    """All that a worker needs to map a scene.

    Attributes
    ----------
    model
        The campaign's, without its sample and its list of scenes, which would travel to each task.
    chosen, unmixer, inventory
        The endmembers of the images, their unmixer, and that of all the materials.
    by_class
        The class to sum the abundances by as well, if any.
    """

    model: Model
    chosen: EndmemberSet
    unmixer: Unmixer
    inventory: Unmixer
    by_class: str | None

    @classmethod
    def of(cls, materials: ExportedMaterials, by_class: str | None) -> CommonMaps:
        """Take those parts of a campaign's materials."""
        source = {**materials.model.source, "scenes": []}
        model = replace(materials.model, sample=None, source=source)
        return cls(
            model, materials.chosen, materials.unmixer, materials.inventory.unmixer, by_class
        )

    @cached_property
    def digest(self) -> str:
        """A hash of all that the images and the figures depend on."""
        model = self.model
        arrays = (
            model.moments.mean,
            model.noise.whitener,
            model.spectrum.eigenvectors,
            model.bands.used,
            self.unmixer.spectra,
            self.inventory.spectra,
        )
        facts = (model.dimension, self.unmixer.mixing, self.chosen.labels, self.by_class)
        parts = (*(array.tobytes() for array in arrays), repr(facts).encode(errors="replace"))
        return hashlib.sha256(b"".join(parts)).hexdigest()

    def write(self, job: Job, warn: Warn) -> Row:
        """Write a scene's images unless they are up to date, and return its ``figures``."""
        stems = ["components", "abundances", "misfit", *["class_abundances"] * bool(self.by_class)]
        format = job.export_options["format"]
        files = {stem: image_files(PREFIX + stem, format) for stem in stems}
        names = [name for each in files.values() for name in each]
        earlier = read_record(job.folder).get("common", {})
        is_same = (earlier.get("model"), earlier.get("outputs")) == (
            self.digest,
            sizes(job.folder, names),
        )
        if is_same and not RESULT.is_unfinished(job.folder):
            return {"figures": earlier["figures"]}
        options = job.analyze_options
        with job.open() as cube, locked(job.folder):
            mask = PixelSelection.of(cube, mask=options["mask"], exclude=options["exclude"]).mask
            with collect_warnings():  # the scene's own analysis has judged its bands already
                view = CubeView.of(self.model, None, cube, mask)
            lazy, sums = self._images(view)
            with RESULT.replacing(
                job.folder, [*names, RECORD_FILE], keep=_is_scenes_own, warn=warn
            ) as stage:
                record = read_record(job.folder)  # `replacing` may have restored an earlier one
                glt = job.export_options["orthorectify"]
                images = orthorectified({stem: lazy[stem] for stem in stems}, cube, glt)
                rasters = {stage / files[stem][0]: Raster.of(images[stem]) for stem in stems}
                write_rasters(rasters, format, also=[sums.stream])
                figures = scene_figures(sums.values)
                check_unchanged(cube.data, record["from"]["inputs"])
                outputs = sizes(stage, names)
                record["common"] = {"model": self.digest, "outputs": outputs, "figures": figures}
                write_record(stage / RECORD_FILE, record)
        return {"figures": figures}

    def _images(self, view: CubeView) -> tuple[dict[str, xr.DataArray], Gathered]:
        """Return the lazy images, and the sums for the figures that come with them."""
        alone = {
            "components": images.transform(
                self.model, view, n_components=max(self.model.dimension, 1)
            ),
            "abundances": unmixing.abundances(view, self.chosen, self.unmixer),
            "misfit": unmixing.misfit(view, self.unmixer),
        }
        layers = CommonLayers.of(self.model, self.unmixer, self.inventory)
        lazy, arrays = together(view, layers, alone, n_layers={"terms": n_terms(self.inventory)})
        if self.by_class:
            lazy["class_abundances"] = unmixing.summed_by_class(lazy["abundances"], self.by_class)
        return lazy, Gathered(sum_terms(arrays["terms"]))


def remove_common_maps(folder: Path, record: dict[str, Any]) -> None:
    """Replace the record alone; `replacing` then removes the outputs that it does not keep."""
    try:
        with locked(folder), RESULT.replacing(folder, [RECORD_FILE], keep=_is_scenes_own) as stage:
            write_record(
                stage / RECORD_FILE, {key: record[key] for key in record if key != "common"}
            )
    except OSError as error:
        warn_user(
            f"{folder}: its {PREFIX}components and other common images are still in the earlier "
            f"basis. {one_line(error)} Run the batch again to replace them."
        )


def _is_scenes_own(name: str) -> bool:
    return not name.startswith(PREFIX)
