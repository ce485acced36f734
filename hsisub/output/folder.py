"""The folder of outputs for one scene."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsisub._types import Report, silent
from hsisub.evaluation.binding import cube_for
from hsisub.output import store
from hsisub.output.atomic import staged
from hsisub.output.contents import IMAGES, TABLES
from hsisub.output.writers import envi
from hsisub.output.writers.cubes import forget_side_files, image_files, write_rasters
from hsisub.output.writers.mapping import MapThrough, mapped
from hsisub.output.writers.raster import Raster

if TYPE_CHECKING:
    from hsisub.result import Analysis

REPORT = "report.html"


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
    orthorectify: MapThrough = False,
    report: Report = silent,
) -> list[Path]:
    """Write every output, and replace the earlier ones only then."""
    result = result.bind(cube)
    report("Endmembers", 0, 1)
    endmembers = result.endmembers()
    wanted = (stem for stem in IMAGES if denoised or stem != "denoised")
    made = ((stem, IMAGES[stem](result, endmembers)) for stem in wanted)
    cube = cube_for(result)[0]
    images = {stem: mapped(image, cube, orthorectify) for stem, image in made if image is not None}
    names = [name for stem in images for name in image_files(stem, format)]
    for name in TABLES:
        names += envi.file_names(name) if name.endswith(".sli") else [name]
    names += [*[REPORT] * page, store.MODEL, store.SUMMARY]
    inputs = [*_inputs(result), *cube.encoding.get("files", ())]
    with staged(folder, names, inputs=inputs) as stage:
        rasters = {stage / image_files(stem, format)[0]: Raster.of(images[stem]) for stem in images}
        write_rasters(rasters, format, report)
        for name, write in TABLES.items():
            write(result, endmembers, stage / name)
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
