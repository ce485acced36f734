"""Writing and reading the folder of outputs for one scene.

An export takes the folder's lock, writes everything into a hidden folder there, and only then
swaps it for the earlier outputs (see `staging`). All its images are computed in one pass.
`RESULT` is the `OutputSet` that does the swap, and keeps the manifest of the files that are ours.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hsisub._types import ProgressCallback, silent
from hsisub.engine.inputs import check_unchanged
from hsisub.engine.threads import Meanwhile, one_blas_thread
from hsisub.maps.binding import BoundCube
from hsisub.maps.choices import Choices
from hsisub.model import Model
from hsisub.output import store
from hsisub.output.contents import (
    MATERIAL_TABLES,
    REPORT,
    TABLES,
    THUMBNAIL,
    Subject,
    lazy_images,
    table_files,
)
from hsisub.output.records import export_record
from hsisub.output.staging.atomic import flush
from hsisub.output.staging.lock import locked
from hsisub.output.staging.outputs import RESULT, Warn, warn_user
from hsisub.output.staging.ownership import is_unchanged, read_manifest
from hsisub.output.writers.cubes import MapThrough, image_files, orthorectified, write_rasters
from hsisub.output.writers.raster import Raster
from hsisub.output.writers.streaming import Gathered
from hsisub_readers import CubeFormatError

if TYPE_CHECKING:
    from hsisub.output.pages.report import ReportPlan


def save(model: Model, folder: Path) -> None:
    """Write the fitted result alone. An earlier export's other files stay if it is of this fit."""
    folder, names = folder.expanduser(), [store.MODEL, store.SUMMARY]
    with locked(folder):
        RESULT.recover(folder)
        earlier = _same_fit(folder, model)
        if earlier is not None:  # its files stay, and so must the record of how they were made
            model = replace(model, exported=earlier.exported)
        with RESULT.replacing(
            folder, names, inputs=_inputs(model), keep=lambda name: earlier is not None
        ) as stage:
            store.write(model, stage)


def export(
    model: Model,
    bound: BoundCube,
    folder: Path,
    /,
    *,
    format: str,
    denoised: bool,
    write_report: bool,
    write_thumbnail: bool = False,
    all_bands: bool = False,
    orthorectify: MapThrough = False,
    on_progress: ProgressCallback = silent,
    extras: Mapping[str, Callable[[Path], None]] | None = None,
    warn: Warn = warn_user,
    **chosen: Any,
) -> list[Path]:
    """Write every output, and replace the earlier ones only then.

    Returns the paths written. The thumbnail comes only with the report. `extras` maps the names of
    further files to the functions that write them, which are called last.

    `all_bands` gives spectra the unused bands too, as NaN. `orthorectify` maps a swath by its own
    lookup table if True, or by the one at a path. The other arguments are those of `Choices.of`.
    """
    folder, extras = folder.expanduser(), extras or {}
    choices = Choices.of(**chosen)
    subject = Subject(model, bound, all_bands=all_bands, choices=choices)
    cube = bound.survey.cube  # the survey is what the statistics pass over this cube found
    # The files must be as they were when opened and, if the model was fitted on them, as then.
    check_unchanged(cube.data, model.source["files"])
    on_progress("Endmembers", 0, 1)
    # Idle BLAS threads would keep spinning, and slow the pass below.
    with one_blas_thread():
        report = _plan_report(subject) if write_report else None
        others = {REPORT: report.read.along_a_pass(bound.survey)} if report else {}
        images, arrays = lazy_images(subject, denoised=denoised, others=others)
        images = orthorectified(images, cube, orthorectify)
    gathered = {name: Gathered(array) for name, array in arrays.items()}
    for remark in subject.materials.remarks:
        warn(remark)
    model = replace(model, exported=export_record(choices, subject.materials))
    names = [name for stem in images for name in image_files(stem, format)]
    names += table_files([*MATERIAL_TABLES, *TABLES], taken=names)
    if write_report:
        names += [REPORT, THUMBNAIL] if write_thumbnail else [REPORT]
    names += [store.MODEL, store.SUMMARY, *extras]
    inputs = [*_inputs(model), *cube.encoding.get("files", ()), *choices.files]
    with locked(folder), RESULT.replacing(folder, names, inputs=inputs, warn=warn) as stage:
        rasters = {stage / image_files(stem, format)[0]: Raster.of(images[stem]) for stem in images}
        write_rasters(rasters, format, on_progress, [each.stream for each in gathered.values()])
        with Meanwhile(partial(_write_report, report, bound, gathered, stage)) as reporting:
            reporting.start()
            flush(rasters)  # the wait for the disk so passes beside the report
            for name, write_table in MATERIAL_TABLES.items():
                write_table(subject.materials, stage / name)
            for name, write in TABLES.items():
                write(subject, stage / name)
            store.write(model, stage)
            if report:
                on_progress("Report", 0, 1)
            thumbnail = reporting.result()
        if report and write_thumbnail:
            (stage / THUMBNAIL).write_bytes(thumbnail)
        check_unchanged(cube.data)  # against their opening: they may have changed while read
        for name, write_extra in extras.items():
            write_extra(stage / name)
    return [folder / name for name in names]


def read(path: Path) -> Model:
    """Return a saved model, having checked that no run left its folder half replaced."""
    folder = path if os.path.isdir(path) else path.parent
    is_output = path == folder or path.name in (store.MODEL, store.SUMMARY)
    if is_output and RESULT.is_unfinished(folder):
        raise CubeFormatError(
            f"{folder}: is incomplete, since a run was interrupted while it replaced the results "
            "there, or is still at it; run that command again"
        )
    saved = store.read(path)
    if is_output and _model_was_replaced(folder):
        warn_user(
            f"{folder / store.MODEL} has changed since it was written, so the other files there "
            "may belong to another result; export it again."
        )
    return saved


def _model_was_replaced(folder: Path) -> bool:
    """Tell whether an export's ``model.nc`` no longer has the checksum in its manifest."""
    try:
        files = read_manifest(folder / RESULT.manifest) or {}
        entry = files.get(store.MODEL, {})
        has_other_outputs = bool(files.keys() - {store.MODEL, store.SUMMARY})
        if not has_other_outputs or not entry.get("crc32"):
            return False
        return not is_unchanged(folder / store.MODEL, entry)
    except OSError:
        return False


def _plan_report(subject: Subject) -> ReportPlan:
    from hsisub.output.pages.report import plan_report  # slow to import

    return plan_report(subject)


def _write_report(
    report: ReportPlan | None, bound: BoundCube, gathered: Mapping[str, Gathered], folder: Path
) -> bytes:
    """Write the page, if there is to be one, from what the pass gathered. Return its thumbnail."""
    if report is None:
        return b""
    page = report.make(report.read.from_layers(bound.survey, gathered[REPORT].values))
    (folder / REPORT).write_text(page.html, encoding="utf-8", errors="replace")
    return page.thumbnail


def _same_fit(folder: Path, model: Model) -> Model | None:
    """Return the result that is saved in a folder, if it is this one."""
    try:
        saved = store.read(folder)
    except CubeFormatError:
        return None
    is_same = (
        all(getattr(saved, name) == getattr(model, name) for name in ("dimension", "n_endmembers"))
        and saved.options == model.options
        and np.array_equal(saved.moments.scatter, model.moments.scatter)
    )
    return saved if is_same else None


def _inputs(model: Model) -> list[str]:
    return [file["path"] for file in model.source["files"]]
