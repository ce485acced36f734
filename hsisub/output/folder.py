"""The folder of outputs for one scene."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsisub._types import Report, silent
from hsisub.evaluation.binding import cube_for
from hsisub.output import store
from hsisub.output.atomic import staged
from hsisub.output.writers import envi, tables
from hsisub.output.writers.cubes import forget_side_files, image_files, writer
from hsisub.output.writers.raster import Raster

if TYPE_CHECKING:
    from hsisub.result import Analysis

REPORT = "report.html"
_TABLES = ("endmembers.sli", "endmembers.hdr", "endmembers.csv", "bands.csv")


def save(result: Analysis, folder: Path) -> None:
    """Write the fitted result alone."""
    with staged(folder, [store.MODEL, store.SUMMARY], inputs=_inputs(result)) as stage:
        store.write(result, stage)


def export(
    result: Analysis,
    folder: Path,
    cube: Any = None,
    *,
    format: str,
    denoised: bool,
    page: bool,
    report: Report = silent,
) -> list[Path]:
    """Write every output, and replace the earlier ones only then."""
    result = result.bind(cube)
    # No format holds an image without layers, so a scene of pure noise keeps one.
    images = [result.transform(n_components=max(result.dimension, 1))]
    images += [result.denoise()] if denoised else []
    names = [name for image in images for name in image_files(str(image.name), format)]
    names += [*_TABLES, *[REPORT] * page, store.MODEL, store.SUMMARY]
    inputs = [*_inputs(result), *cube_for(result)[0].encoding.get("files", ())]
    with staged(folder, names, inputs=inputs) as stage:
        for image in images:
            target = stage / image_files(str(image.name), format)[0]
            writer(format).write(Raster.of(image, report), target)
        report("Endmembers", 0, 1)
        endmembers = result.endmembers()
        fwhm = None if result.bands.fwhm is None else result.bands.fwhm[result.bands.used]
        labels = tables.endmember_names(endmembers)
        envi.write_library(stage / _TABLES[0], endmembers.values, labels, result.wavelengths, fwhm)
        tables.write_endmembers(result, endmembers, stage / "endmembers.csv")
        tables.write_bands(result, stage / "bands.csv")
        if page:
            from hsisub.output.pages.render import report_html

            report("Report", 0, 1)
            html = report_html(result, endmembers)
            (stage / REPORT).write_text(html, encoding="utf-8", errors="replace")
        store.write(result, stage)
    paths = [folder.expanduser() / name for name in names]
    for path in paths:
        forget_side_files(path)
    return paths


def _inputs(result: Analysis) -> list[str]:
    return [file["path"] for file in result.source["files"]]
