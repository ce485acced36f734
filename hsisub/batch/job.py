"""One scene of a batch, and the record that lets a later run skip it.

A finished scene's folder holds ``scene.json``, with these keys:

- ``from``: all that the outputs depend on: the input files, the options and the versions. For a
  scene that is fetched, ``source`` is a hash of its files' addresses, sizes and ETags instead;
- ``outputs``: the size in bytes of each output;
- ``row``: the scene's row of the summary;
- ``path`` and ``job``: where the scene was, and the `Job.token` of the job that wrote this;
- ``common``, if `hsisub.batch.common_maps` has mapped the scene with a campaign's model.

A scene is skipped if its ``from`` is unchanged and its outputs still have their sizes. That is told
without fetching it. A job for an archive, a prefix or a STAC collection may find several scenes, or
none; it then returns those as `Found`, and each becomes a job of its own.
"""

from __future__ import annotations

import json
import os
import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from hsisub._errors import one_line, printable
from hsisub._version import __version__
from hsisub.analysis import analyze
from hsisub.batch.columns import Row, row_of
from hsisub.batch.options import (
    LIBRARY_OPTIONS,
    READER_OPTIONS,
    file_options,
    for_open_cube,
    with_stem,
)
from hsisub.batch.preflight import check_export
from hsisub.engine.inputs import describe_files, is_same_file
from hsisub.libraries import digest_of
from hsisub.output.folder import export
from hsisub.output.records import FORMAT_VERSION
from hsisub.output.staging.atomic import files_in
from hsisub.output.staging.lock import locked
from hsisub.output.staging.outputs import RESULT, Warn
from hsisub.provenance import describe_source, plain
from hsisub.result import Analysis
from hsisub.subspace.methods import plan
from hsisub_readers import open_cube
from hsisub_readers.errors import collect_warnings
from hsisub_readers.remote.fetching import fetch
from hsisub_readers.remote.resolving import resolve
from hsisub_readers.remote.sources import NotOneScene, Source

RECORD_FILE = "scene.json"

Record = dict[str, Any]
#: A plain local file or folder, or something that has to be fetched or unpacked.
Scene = Path | Source


class Found(NamedTuple):
    """The scenes that a job found in place of one, and why each other file there is none."""

    scenes: Sequence[Source]
    passed_over: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Job:
    """A scene, its folder, and the options of `analyze` and `Analysis.export`."""

    path: Scene
    folder: Path
    analyze_options: dict[str, Any]
    export_options: dict[str, Any]
    #: Whether a later pass will open the scene again, so that its copy should stay if it can.
    has_later_pass: bool = False
    #: Identifies this job in its record. A job that is repeated after a worker's death may find its
    #: own finished outputs, and must not report them as resumed from an earlier run.
    token: str = field(default_factory=lambda: secrets.token_hex(8))

    @classmethod
    def for_scene(
        cls,
        path: Scene,
        folder: Path,
        analyze_options: dict[str, Any],
        export_options: dict[str, Any],
        **members: Any,
    ) -> Job:
        """Make a job whose options name the scene's own files, where they have ``{stem}``."""
        analyze_options = with_stem(analyze_options, path.stem)
        return cls(path, folder, analyze_options, with_stem(export_options, path.stem), **members)

    def row(self, **columns: Any) -> Row:
        """Return the scene's row of the summary."""
        # The "./" keeps a spreadsheet from reading a name as a number or a date.
        return {"path": str(self.path), "folder": f"./{self.folder.name}", **columns}

    def failure(self, error: BaseException) -> Row:
        """Return the row of a scene that failed."""
        message, path = one_line(error), printable(" ".join(str(self.path).split()))
        message = message if Path(path).name in message else f"{path}: {message}"
        return self.row(status="failed", error=message, resumed=False)

    def attempt(self, work: Callable[[Job, Warn], Row]) -> Row:
        """Return the columns that `work` gives, or its failure, with its warnings as ``notes``."""
        notes: list[str] = []  # a worker's own warnings would reach nobody
        try:
            return work(self, notes.append) | {"notes": notes}
        except Exception as error:  # noqa: BLE001  (one bad scene must not stop an archive)
            return self.failure(error) | {"notes": notes}

    @contextmanager
    def open(self) -> Iterator[xr.DataArray]:
        """Open a finished scene again, and afterwards free its copy if it had to be fetched."""
        scene = _resolved(self)
        recorded = read_record(self.folder).get("from", {}).get("source")
        if isinstance(scene, Source) and scene.is_versioned and scene.fingerprint != recorded:
            raise ValueError(f"{scene}: has changed since it was analysed. Run the batch again.")
        with _opened(self, scene, keep=False) as cube:
            yield cube


def run_scene(job: Job) -> Row:
    """Analyse a scene unless its folder is up to date. A failure is returned, not raised.

    If it turns out to be several scenes or none, the row has only those, as ``found``.
    """
    return job.attempt(_run)


def was_interrupted(result: Analysis) -> bool:
    """Tell whether Ctrl-C stopped a method early, so that its answer is incomplete."""
    return any(found.details.get("interrupted") for found in result.estimates.values())


def read_record(folder: Path) -> Record:
    """Return what a folder says of its scene; nothing if it is missing or damaged."""
    try:
        return dict(json.loads((folder / RECORD_FILE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def write_record(path: Path, record: Record) -> None:
    """Write a scene's record."""
    path.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def sizes(folder: Path, names: Iterable[str]) -> dict[str, int]:
    """Return the size of each output that is there."""
    return {
        name: sum(file.stat().st_size for file in files_in(folder / name))
        for name in names
        if (folder / name).exists()
    }


def _resolved(job: Job) -> Scene:
    """Return the scene with its files and their versions, for which nothing is fetched."""
    if isinstance(job.path, Path):
        return job.path
    return resolve(job.path, variable=job.analyze_options["variable"], search=True)


@contextmanager
def _opened(job: Job, scene: Scene, *, keep: bool) -> Iterator[xr.DataArray]:
    """Yield the cube of a resolved scene. The summary has the reader's warnings, so give none."""
    with ExitStack() as stack:
        local: Any = scene
        if isinstance(scene, Source):
            local = fetch(scene, progress=False)  # the batch has a bar of its own
            stack.callback(local.release, keep=keep or scene.shares_copy)
        with collect_warnings():
            cube = open_cube(local, **{name: job.analyze_options[name] for name in READER_OPTIONS})
        yield cube


def _run(job: Job, warn: Warn) -> Row:
    """Return a scene's row, from its record if that is up to date, or else by analysing it."""
    started = time.perf_counter()
    try:
        scene = _resolved(job)
        if isinstance(scene, Source):  # its fingerprint stands for its files, so it needs no cube
            dependencies = _dependencies(job, xr.DataArray()) | {"source": scene.fingerprint}
            if row := _earlier_row(job, dependencies, warn):
                return row
        with _opened(job, scene, keep=job.has_later_pass) as cube:
            if isinstance(scene, Path):
                dependencies = _dependencies(job, cube)
                if row := _earlier_row(job, dependencies, warn):
                    return row
            return _analyze(job, cube, dependencies, started, warn)
    except NotOneScene as error:
        is_failure = not error.scenes and isinstance(job.path, Source) and not job.path.is_match
        if is_failure:
            raise
        return {"found": Found(error.scenes, error.passed_over)}


def _earlier_row(job: Job, dependencies: Record, warn: Warn) -> Row | None:
    """Return the row in the scene's record, if its folder is up to date."""
    earlier = read_record(job.folder)
    if not _is_finished(job.folder, earlier, dependencies):
        return None
    record = earlier | {"from": dependencies, "row": earlier["row"] | job.row()}
    if earlier["path"] != str(job.path):  # the archive has moved
        with (
            locked(job.folder),
            RESULT.replacing(job.folder, [RECORD_FILE], keep=lambda name: True, warn=warn) as stage,
        ):
            write_record(stage / RECORD_FILE, record | {"path": str(job.path)})
    return record["row"] | {"resumed": earlier.get("job") != job.token}


def _analyze(job: Job, cube: xr.DataArray, dependencies: Record, started: float, warn: Warn) -> Row:
    """Analyse an open scene, write its outputs and its record, and return its row."""
    check_export(cube, job.export_options)
    result = analyze(cube, **for_open_cube(job.analyze_options))
    if was_interrupted(result):
        raise KeyboardInterrupt
    row = job.row(**row_of(result))

    # The record is one of the outputs, so a failed run leaves the earlier outputs and record.
    def write_final_record(path: Path) -> None:
        row["seconds"] = round(time.perf_counter() - started, 2)
        outputs = sizes(path.parent, sorted(os.listdir(path.parent)))
        record = {"from": dependencies, "outputs": outputs, "row": row}
        write_record(path, record | {"path": str(job.path), "job": job.token})

    export_options = dict(job.export_options)
    wants_report = export_options.pop("report")
    export_options |= {"write_report": wants_report, "write_thumbnail": wants_report}
    assert result.scene is not None
    export(
        result,
        result.scene,
        job.folder,
        **export_options,
        extras={RECORD_FILE: write_final_record},
        warn=warn,
    )
    return row | {"resumed": False}


def _dependencies(job: Job, cube: xr.DataArray) -> Record:
    """Return all that a scene's outputs depend on."""
    options = job.analyze_options | job.export_options
    del options["storage_options"]
    for name in LIBRARY_OPTIONS:  # by its content, wherever it lies
        options[name] = None if options[name] is None else digest_of(options[name])
    options["methods"] = list(plan(options["methods"]))
    masks = (options[name] for name in ("mask", "exclude", "noise_region"))
    inputs = describe_source(cube, options["noise"], *masks)["files"]
    # A file counts by its content, since it may move with the archive.
    named = file_options(options)
    inputs += describe_files(named.values())
    options |= {name: path.name for name, path in named.items()}
    versions = {"version": __version__, "format_version": FORMAT_VERSION}
    return {"inputs": inputs, "options": plain(options), **versions}


def _is_finished(folder: Path, record: Record, dependencies: Record) -> bool:
    try:
        recorded, outputs = record["from"], record["outputs"]
        input_pairs = zip(recorded["inputs"], dependencies["inputs"], strict=True)
        return (
            all(recorded[key] == dependencies[key] for key in dependencies if key != "inputs")
            and all(is_same_file(then, now) for then, now in input_pairs)
            and {"path", "row"} <= record.keys()
            and outputs == sizes(folder, outputs)
            and not RESULT.is_unfinished(folder)
        )
    except (LookupError, TypeError, ValueError):  # a damaged record, or another number of inputs
        return False
