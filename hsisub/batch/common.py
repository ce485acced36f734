"""``--common``: one subspace and one set of materials for the scenes of a batch.

The finished scenes' saved results are combined, and the campaign's folder is written. A second pass
over the scenes maps each of them (`common_maps`), and gives the figures for the index.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

from hsisub._types import ProgressCallback
from hsisub.batch.cluster import run_each
from hsisub.batch.common_maps import CommonMaps, remove_common_maps
from hsisub.batch.folders import COMMON_FOLDER, read_records
from hsisub.batch.job import Job
from hsisub.batch.options import choices_in
from hsisub.batch.summary import BatchSummary
from hsisub.campaign.membership import common_sensor
from hsisub.campaign.scenes import Scenes
from hsisub.combination import COMBINED_METHODS, combine_scenes
from hsisub.engine.threads import one_blas_thread
from hsisub.fitting import check_options
from hsisub.maps.exported import ExportedMaterials
from hsisub.output.campaign import CampaignFindings, scene_rows, write_campaign
from hsisub.output.staging.outputs import warn_user
from hsisub.preprocessing.noise.models import NOISE_KINDS
from hsisub.result import Analysis, load


def run_common(client: Any, summary: BatchSummary, on_progress: ProgressCallback) -> None:
    """Combine the finished scenes, and map each one with the common model."""
    finished = [job for job, row in summary.rows.items() if row["status"] == "ok"]
    if not finished:
        return
    common, members = _combined(sorted(finished, key=lambda job: job.folder), summary, on_progress)
    options, folder = members[0].export_options, summary.output / COMMON_FOLDER
    # An added pixel is a place in one scene, and means nothing for all of them.
    choices = choices_in(options | {"add_pixels": None})
    with one_blas_thread():
        materials = ExportedMaterials.of(common, choices, all_bands=options["all_bands"])
    for remark in materials.remarks:
        warn_user(remark)

    # Remove images of the earlier model before replacing it, even for scenes outside this run.
    maps = CommonMaps.of(materials, choices.by_class)
    for scene_folder, record in read_records(summary.output).items():
        if "common" in record and record["common"].get("model") != maps.digest:
            remove_common_maps(scene_folder, record)
    write_campaign(materials, choices, folder)  # so that the images never lack their model

    figures = {}
    # `Job.attempt` returns a failure as the scene's row of the summary, and does not raise it.
    outcomes = run_each(client, partial(Job.attempt, work=maps.write), members)
    for done, (job, outcome) in enumerate(outcomes, start=1):
        if isinstance(outcome, dict) and "figures" in outcome:
            figures[job.row()["folder"]] = outcome.pop("figures")
        summary.add(job, outcome)
        on_progress("Common maps", done, len(members))
    summary.campaign = CampaignFindings(materials, dict(sorted(figures.items())))
    write_campaign(materials, choices, folder, scene_rows(summary.campaign, summary.ordered()))


def _combined(
    jobs: list[Job], summary: BatchSummary, on_progress: ProgressCallback
) -> tuple[Analysis, list[Job]]:
    """Return the combined result and the jobs in it. The other scenes are marked as failed."""
    loaded: list[Job] = []

    def results() -> Iterator[Analysis]:
        for done, job in enumerate(jobs, start=1):
            try:
                yield load(job.folder)
                loaded.append(job)
            except ValueError as error:
                summary.add(job, ValueError(f"not in the common subspace. {error}"))
            on_progress("Combining", done, len(jobs))

    noise, unexplained = (jobs[0].analyze_options[name] for name in ("noise", "unexplained"))
    # Only a model that is fitted to moments can serve all scenes; any other becomes "auto".
    if not isinstance(noise, str) or noise not in NOISE_KINDS or noise == "spatial":
        noise = "auto"
    options = check_options(COMBINED_METHODS, noise, 0, unexplained, None)
    with Scenes.of(results()) as scenes:
        common = combine_scenes(scenes, common_sensor(scenes.scenes), options)
    for scene in scenes.scenes:
        if scene.problem:
            summary.add(
                loaded[scene.number], ValueError(f"not in the common subspace. {scene.problem}")
            )
    return common, [loaded[number] for number in sorted(scene.number for scene in scenes.members)]
