"""The folder of outputs for one scene."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import Any

from hsisub._types import Report, silent
from hsisub.evaluation.checks import CheckedModel
from hsisub.evaluation.model import Model
from hsisub.output import store
from hsisub.output.atomic import staged
from hsisub.output.writers import envi, tables
from hsisub.output.writers.cubes import forget_side_files, image_files, writer
from hsisub.output.writers.raster import Raster

REPORT = "report.html"
_TABLES = ("endmembers.sli", "endmembers.hdr", "endmembers.csv", "bands.csv")


def save(model: Model, folder: Path) -> None:
    """Write the fitted result alone."""
    with staged(folder, [store.MODEL, store.SUMMARY], inputs=_inputs(model)) as stage:
        store.write(model, stage)


def export(
    model: CheckedModel,
    folder: Path,
    cube: Any = None,
    *,
    format: str,
    denoised: bool,
    page: bool,
    report: Report = silent,
) -> list[Path]:
    """Write every output, and replace the earlier ones only then."""
    scene = model._survey(cube, None)
    model = copy.copy(model)
    model._scene = scene
    # No format holds an image without layers, so a scene of pure noise keeps one.
    images = [model.transform(n_components=max(model.dimension, 1))]
    images += [model.denoise()] if denoised else []
    names = [name for image in images for name in image_files(str(image.name), format)]
    names += [*_TABLES, *[REPORT] * page, store.MODEL, store.SUMMARY]
    inputs = [*_inputs(model), *scene.cube.encoding.get("files", ())]
    with staged(folder, names, inputs=inputs) as stage:
        for image in images:
            target = stage / image_files(str(image.name), format)[0]
            writer(format).write(Raster.of(image, report), target)
        report("Endmembers", 0, 1)
        endmembers = model.endmembers()
        fwhm = None if model.bands.fwhm is None else model.bands.fwhm[model.bands.used]
        labels = tables.endmember_names(endmembers)
        envi.write_library(stage / _TABLES[0], endmembers.values, labels, model.wavelengths, fwhm)
        tables.write_endmembers(model, endmembers, stage / "endmembers.csv")
        tables.write_bands(model, stage / "bands.csv")
        if page:
            from hsisub.output.pages.render import report_html

            report("Report", 0, 1)
            html = report_html(model, endmembers)
            (stage / REPORT).write_text(html, encoding="utf-8", errors="replace")
        store.write(model, stage)
    paths = [folder.expanduser() / name for name in names]
    for path in paths:
        forget_side_files(path)
    return paths


def _inputs(model: Model) -> list[str]:
    return [file["path"] for file in model.source["files"]]
