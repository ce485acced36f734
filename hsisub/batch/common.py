"""One subspace for the scenes of a batch, and each scene's components in it.

In: the saved results of the finished scenes. `hsisub.combine` merges their moments and fits one
model, which is saved in ``common/``. Out: in each scene's folder, an image of its scores under that
model. The scene's *record*, its ``scene.json``, holds a digest of the model, so that an up-to-date
image is not written again, and one made with another model is removed.
"""

from __future__ import annotations

import hashlib
import statistics
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from hsisub._errors import one_line
from hsisub._types import ProgressCallback
from hsisub.analysis import combine
from hsisub.batch.cluster import run_each
from hsisub.batch.columns import Row
from hsisub.batch.folders import COMMON_FOLDER, read_records
from hsisub.batch.job import RECORD_FILE, Job, read_record, sizes, write_record
from hsisub.batch.summary import BatchSummary
from hsisub.engine.inputs import check_unchanged
from hsisub.output.staging.lock import locked
from hsisub.output.staging.outputs import RESULT, Warn, warn_user
from hsisub.output.writers.cubes import image_files, orthorectified, write_rasters
from hsisub.output.writers.raster import Raster
from hsisub.preprocessing.noise.models import NOISE_KINDS
from hsisub.preprocessing.selection import PixelSelection
from hsisub.result import Analysis, load

#: The name of each scene's image, without the format's suffix.
IMAGE_STEM = "common_components"


def run_common(client: Any, summary: BatchSummary, on_progress: ProgressCallback) -> None:
    """Fit the subspace of all finished scenes, and write each one's components in it."""
    members: list[Job] = []
    results = _same_sensor_results(summary, members)
    first = next(results, None)
    if first is None:
        return
    options = members[0].analyze_options
    noise = options["noise"]
    # Only a model that is fitted to moments can serve all scenes; any other becomes "auto".
    needs_no_pixels = isinstance(noise, str) and noise in NOISE_KINDS and noise != "spatial"
    common = combine(
        chain([first], results),
        noise=noise if needs_no_pixels else "auto",
        unexplained=options["unexplained"],
    )
    # Remove images of the earlier model before replacing it, even for scenes outside this run.
    digest = _model_digest(common)
    for folder, record in read_records(summary.output).items():
        if "common" in record and record["common"].get("model") != digest:
            _remove_components(folder, record)
    common.save(summary.output / COMMON_FOLDER)
    # `Job.attempt` returns a failure as the scene's row of the summary, and does not raise it.
    task = partial(
        Job.attempt, work=partial(_write_components, summary.output / COMMON_FOLDER, digest)
    )
    for done, (job, outcome) in enumerate(run_each(client, task, members), start=1):
        summary.add(job, outcome)
        on_progress("Common components", done, len(members))


def _same_sensor_results(summary: BatchSummary, members: list[Job]) -> Iterator[Analysis]:
    """Yield the results whose bands agree, and append their jobs to `members`.

    The other scenes are marked as failed. Results are loaded one at a time, to save memory.
    """
    n_file_bands = {
        job: row["n_file_bands"] for job, row in summary.rows.items() if row["status"] == "ok"
    }
    jobs = [job for job in summary.jobs if job in n_file_bands]
    commonest = statistics.mode(n_file_bands[job] for job in jobs) if jobs else None
    # The sensor is that of the first scene with the commonest number of bands.
    bands = None
    for job in sorted(jobs, key=lambda job: n_file_bands[job] != commonest):
        try:
            result = load(job.folder)
            bands = bands or result.bands
            bands.check_same(result.bands)
        except ValueError as error:
            summary.add(job, ValueError(f"not in the common subspace. {error}"))
            continue
        members.append(job)
        yield result


def _model_digest(model: Analysis) -> str:
    """Return a digest of what the components depend on."""
    parts = (model.moments.mean, model.noise.whitener, model.spectrum.eigenvectors)
    arrays = (*parts, model.bands.used, np.array(model.dimension))
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def _is_other_output(name: str) -> bool:
    return not name.startswith(IMAGE_STEM)


def _remove_components(folder: Path, record: dict[str, Any]) -> None:
    """Replace the record alone; `replacing` then removes the outputs that it does not keep."""
    try:
        with (
            locked(folder),
            RESULT.replacing(folder, [RECORD_FILE], keep=_is_other_output) as stage,
        ):
            write_record(
                stage / RECORD_FILE, {key: record[key] for key in record if key != "common"}
            )
    except OSError as error:
        warn_user(
            f"{folder}: its {IMAGE_STEM} are still in the earlier basis. "
            f"{one_line(error)} Run the batch again to replace them."
        )


def _write_components(common: Path, digest: str, job: Job, warn: Warn) -> Row:
    """Write a scene's scores under the model saved in `common`. It adds nothing to the row."""
    record, format = read_record(job.folder), job.export_options["format"]
    names = image_files(IMAGE_STEM, format)
    is_up_to_date = record.get("common") == {"model": digest, "outputs": sizes(job.folder, names)}
    if is_up_to_date and not RESULT.is_unfinished(job.folder):
        return {}
    model, options = load(common), job.analyze_options
    with job.open() as cube:
        mask = PixelSelection.of(cube, mask=options["mask"], exclude=options["exclude"]).mask
        scores = model.transform(cube, n_components=max(model.dimension, 1), mask=mask)
        scores = orthorectified(scores, cube, job.export_options["orthorectify"])
        with (
            locked(job.folder),
            RESULT.replacing(
                job.folder, [*names, RECORD_FILE], keep=_is_other_output, warn=warn
            ) as stage,
        ):
            record = read_record(job.folder)  # `replacing` may have restored an earlier one
            write_rasters({stage / names[0]: Raster.of(scores)}, format)
            check_unchanged(cube.data, record["from"]["inputs"])
            record["common"] = {"model": digest, "outputs": sizes(stage, names)}
            write_record(stage / RECORD_FILE, record)
    return {}
