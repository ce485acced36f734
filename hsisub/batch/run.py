"""`analyze_batch`: every scene of an archive, and their summary."""

from __future__ import annotations

import os
import statistics
import time
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsisub._progress import progress_bar
from hsisub._types import Report
from hsisub.analysis import combine
from hsisub.batch.cluster import connect, run_each
from hsisub.batch.columns import Row, column_types
from hsisub.batch.discovery import COMMON, assign_folders, discover
from hsisub.batch.job import Job, run_scene, write_common
from hsisub.batch.options import check_batch_options, split_options
from hsisub.cli.settings import with_config
from hsisub.output.atomic import staged
from hsisub.output.writers.tables import write_csv
from hsisub.preprocessing.noise.models import NOISE_KINDS
from hsisub.result import Analysis, load
from hsisub.subspace.methods import plan

if TYPE_CHECKING:
    import pandas as pd

#: The summary is rewritten at most this often, in seconds, and for at most 1/50 of the run.
REWRITE_SECONDS, RUN_A_REWRITE = 2.0, 50


def analyze_batch(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    output: str | os.PathLike[str],
    *,
    config: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Analyse every scene of an archive into a folder of its own, as ``hsisub batch`` does.

    A scene that fails is recorded and the rest go on. A later call skips the scenes that are
    finished, unless their input, the options or hsisub's version changed.

    Parameters
    ----------
    paths
        Files, folders, globs, or ``"@"`` and a text file that lists them.
    output
        Gets the scenes' folders, ``summary.csv`` and ``index.html``.
    config
        A YAML file of command-line flags, which `options` override.
    **options
        Those of `analyze`; those of `Analysis.export` from `format` to `orthorectify`;
        ``workers`` to start a local cluster or ``scheduler`` to join one, instead of using the
        active client or this process; and ``common=True`` to `combine` the scenes as well.

    Returns
    -------
    pandas.DataFrame
        The summary, a row a scene, whose ``status`` is ``"ok"`` or ``"failed"``.
    """
    import pandas as pd

    options = with_config(config, options)
    check_batch_options(options)
    analysing, writing, running = split_options(options)
    for name in ("mask", "noise"):  # workers have another working folder
        if isinstance(path := analysing[name], str | os.PathLike) and path not in NOISE_KINDS:
            analysing[name] = str(Path(path).expanduser().absolute())
    if isinstance(path := writing["orthorectify"], str | os.PathLike):
        writing["orthorectify"] = str(Path(path).expanduser().absolute())
    output = Path(output).expanduser().absolute()
    scenes = discover(paths)
    if not scenes:
        raise ValueError(f"No scene found in {paths}. Name cubes, or folders that hold some.")
    folders = assign_folders(scenes, output)
    jobs = [Job(*pair, analysing, writing) for pair in zip(scenes, folders, strict=True)]
    types = column_types(plan(analysing["methods"]))
    summary = _Summary(output, jobs, list(types))

    cluster = connect(running["workers"], running["scheduler"])
    with cluster as client, progress_bar(show=progress, log=True) as report:
        try:
            report("Scenes", 0, len(jobs))
            for job, row in run_each(client, run_scene, jobs):
                summary.add(job, row)
                report("Scenes", len(summary.rows), len(jobs))
            if running["common"]:
                _common(client, summary, report)
        finally:
            summary.write()
    table = pd.DataFrame(summary.ordered(), columns=summary.columns)
    return table.astype({name: "Int64" for name, kind in types.items() if kind is int})


class _Summary:
    """The rows so far, kept on disk often enough that a kill loses little of them."""

    def __init__(self, output: Path, jobs: list[Job], columns: list[str]) -> None:
        self.output, self.jobs, self.columns = output, jobs, columns
        self.rows: dict[Job, Row] = {}
        self._due = 0.0

    def add(self, job: Job, row: Row | BaseException) -> None:
        self.rows[job] = job.failure(row) if isinstance(row, BaseException) else row
        if (started := time.monotonic()) > self._due:
            self.write()
            pause = max(REWRITE_SECONDS, RUN_A_REWRITE * (time.monotonic() - started))
            self._due = time.monotonic() + pause

    def ordered(self) -> list[Row]:
        return [self.rows[job] for job in self.jobs if job in self.rows]

    def write(self) -> None:
        from hsisub.output.pages.render import index_html

        if not self.rows:
            return
        page = index_html(self.ordered(), len(self.jobs), linked=self.jobs[0].writing["report"])
        with staged(self.output, ["index.html", "summary.csv"]) as stage:
            write_csv(stage / "summary.csv", self.columns, self.ordered())
            (stage / "index.html").write_text(page, encoding="utf-8", errors="replace")


def _common(client: Any, summary: _Summary, report: Report) -> None:
    """Fit the subspace of all finished scenes, and write each one's components in it."""
    jobs = [job for job in summary.jobs if summary.rows[job]["status"] == "ok"]
    if not jobs:
        return
    options, members = jobs[0].analysing, []
    totals = {job: summary.rows[job]["n_file_bands"] for job in jobs}
    usual = statistics.mode(totals.values())

    def matching() -> Iterator[Analysis]:
        # The sensor is that of the first scene with the commonest number of bands.
        first = None
        for job in sorted(jobs, key=lambda job: totals[job] != usual):
            result = load(job.folder)
            first = first or result.bands
            try:
                first.check_same(result.bands)
            except ValueError as error:
                summary.add(job, ValueError(f"not in the common subspace. {error}"))
                continue
            members.append(job)
            yield result

    noise = options["noise"]
    fitted = isinstance(noise, str) and noise in NOISE_KINDS and noise != "spatial"
    common = combine(
        matching(), noise=noise if fitted else "auto", unexplained=options["unexplained"]
    )
    common.save(summary.output / COMMON)
    task = partial(write_common, common=summary.output / COMMON)
    for done, (job, failure) in enumerate(run_each(client, task, members), start=1):
        if failure:
            summary.add(job, failure)
        report("Common components", done, len(members))
