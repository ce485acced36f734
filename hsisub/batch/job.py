"""One scene of a batch, and the record that lets a later run skip it."""

from __future__ import annotations

import json
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hsisub._errors import one_line
from hsisub._version import __version__
from hsisub.analysis import analyze
from hsisub.batch.columns import Row, row_of
from hsisub.output.atomic import staged
from hsisub.output.store import MODEL
from hsisub.output.writers.cubes import image_files, write_cube
from hsisub.output.writers.mapping import mapped
from hsisub.provenance import describe_files, describe_source, plain
from hsisub.result import load
from hsisub.subspace.methods import plan
from hsisub_readers import CubeWarning, open_cube

RECORD = "scene.json"


@dataclass(frozen=True, eq=False)
class Job:
    """A scene, its folder, and the options of `analyze` and `Analysis.export`."""

    path: Path
    folder: Path
    analysing: dict[str, Any]
    writing: dict[str, Any]

    def row(self, **columns: Any) -> Row:
        """Return the scene's line of the summary."""
        # The "./" keeps a spreadsheet from reading a name as a number or a date.
        return {"path": str(self.path), "folder": f"./{self.folder.name}", **columns}

    def failure(self, error: BaseException) -> Row:
        """Return the line of a scene that failed."""
        message = one_line(error)
        message = message if self.path.stem in message else f"{self.path}: {message}"
        return self.row(status="failed", error=message, resumed=False)


def run_scene(job: Job) -> Row:
    """Analyse a scene unless its folder is up to date. A failure is returned, not raised."""
    try:
        return _run(job)
    except Exception as error:  # noqa: BLE001  (one bad scene must not stop an archive)
        return job.failure(error)


def write_common(job: Job, common: Path) -> Row | None:
    """Write a scene's components in the subspace saved in `common`; return only a failure."""
    try:
        record = read_record(job.folder)
        names = image_files("common_components", job.writing["format"])
        wanted = {"model": describe_files([common / MODEL])[0]["sha256_of_ends"]}
        if record.get("common") == wanted | {"outputs": _sizes(job.folder, names)}:
            return None
        model, cube = load(common), _open(job)
        count = max(model.dimension, 1)
        scores = model.transform(cube, n_components=count, mask=job.analysing["mask"])
        write_cube(mapped(scores, cube, job.writing["orthorectify"]), job.folder / names[0])
        _write_record(job, record | {"common": wanted | {"outputs": _sizes(job.folder, names)}})
    except Exception as error:  # noqa: BLE001
        return job.failure(error)
    return None


def read_record(folder: Path) -> dict[str, Any]:
    """Return what a folder says of its scene; nothing if it is missing or damaged."""
    try:
        return dict(json.loads((folder / RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _run(job: Job) -> Row:
    started = time.perf_counter()
    earlier = read_record(job.folder)
    cube = _open(job)
    options = job.analysing | job.writing
    options["methods"] = list(plan(options["methods"]))
    inputs = describe_source(cube, options["mask"], options["noise"])["files"]
    wanted = {"inputs": inputs, "options": plain(options), "version": __version__}
    outputs = earlier.get("outputs")
    if outputs and earlier.get("from") == wanted and outputs == _sizes(job.folder, list(outputs)):
        return earlier["row"] | job.row(resumed=True)

    # The record goes first and returns last, so nothing half-written passes for finished.
    _write_record(job, {})
    arguments: dict[str, Any] = job.analysing | {"variable": None}  # the cube is chosen already
    result = analyze(cube, **arguments)
    if any(found.details.get("interrupted") for found in result.estimates.values()):
        raise KeyboardInterrupt
    names = [path.name for path in result.export(job.folder, **job.writing)]
    stale = {*(outputs or ()), *earlier.get("common", {}).get("outputs", ())} - set(names)
    for name in stale:
        (job.folder / Path(name).name).unlink(missing_ok=True)
    row = job.row(**row_of(result), seconds=round(time.perf_counter() - started, 2))
    _write_record(job, {"from": wanted, "outputs": _sizes(job.folder, names), "row": row})
    return row | {"resumed": False}


def _open(job: Job) -> Any:
    with warnings.catch_warnings(action="ignore", category=CubeWarning):  # the summary has them
        return open_cube(job.path, variable=job.analysing["variable"])


def _sizes(folder: Path, names: list[str]) -> dict[str, int]:
    return {name: (folder / name).stat().st_size for name in names if (folder / name).is_file()}


def _write_record(job: Job, record: dict[str, Any]) -> None:
    with staged(job.folder, [RECORD]) as stage:
        (stage / RECORD).write_text(json.dumps(record | {"path": str(job.path)}, indent=2) + "\n")
