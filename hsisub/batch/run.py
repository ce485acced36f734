"""`analyze_batch`: every scene of an archive, and their summary.

The steps are: find the scenes (`discovery`), give each a folder (`folders`), run one `job` for each
(`queue`, `cluster`), collect their rows (`summary`), and if asked combine them
(`common`).
"""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsisub._progress import progress_bar
from hsisub.batch.cluster import connect, run_each
from hsisub.batch.columns import column_types
from hsisub.batch.common import run_common
from hsisub.batch.discovery import discover
from hsisub.batch.job import Job, run_scene
from hsisub.batch.options import check_batch_options, file_options, split_options
from hsisub.batch.queue import JobQueue
from hsisub.batch.summary import BatchSummary
from hsisub.batch.watch import NoWorkersLeft
from hsisub.output.staging.lock import locked
from hsisub.settings import with_config
from hsisub.subspace.methods import plan
from hsisub_readers.remote.urls import redact

if TYPE_CHECKING:
    import pandas as pd

#: Seconds to wait for the output folder's lock. Another batch may hold it for days, so a longer
#: wait is no use.
WAIT_SECONDS = 2.0


def analyze_batch(
    paths: Any,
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
    paths : path, URL, STAC items, or an iterable of them
        Files, folders, globs, archives, a bucket's prefix, or ``"@"`` and a text file that lists
        them. Each worker fetches its own scenes, and frees each copy when it is done with it.
    output : path
        Gets the scenes' folders, ``summary.csv``, ``index.html`` and ``passed_over.csv``.
    config : path, optional
        A YAML file of command-line flags, which `options` override.
    progress : bool, default False
        Show a progress bar.
    **options
        Those of `analyze`; those of `Analysis.export` from `format` to `library`;
        ``workers`` to start a local cluster or ``scheduler`` to join one, instead of using the
        active client or this process; and ``common=True`` to `combine` the scenes and map each
        with their common materials. ``{stem}`` in the path of a mask or another file stands for
        the name of each scene's file, without its suffix.

    Returns
    -------
    pandas.DataFrame
        The summary, a row a scene, whose ``status`` is ``"ok"`` or ``"failed"``. Of its
        ``attrs``, ``"passed_over"`` gives the reason for each file that is no scene, by its path,
        and ``"summary"`` and ``"index"`` are the paths of the table and the page.

    Raises
    ------
    ValueError
        If an option is wrong for every scene, or no scene is found.
    TimeoutError
        If another run is writing to `output`.
    ConnectionError
        If the cluster has no worker left. The finished scenes are kept for the next call.

    See Also
    --------
    hsisub.analyze : One scene, and the options.
    hsisub.load : Read a scene's folder.
    """
    import pandas as pd

    options = with_config(config, options)
    check_batch_options(options)
    groups = split_options(options)
    # Paths are made absolute, since workers have another working folder.
    for chosen in (groups.analyze, groups.export):
        chosen |= {name: str(path) for name, path in file_options(chosen).items()}
    output = Path(output).expanduser().absolute()
    # The login travels inside each source, and not among the options, which are recorded.
    scenes, passed_over = discover(paths, output, groups.analyze["storage_options"])
    groups.analyze["storage_options"] = None
    if not scenes:
        raise _nothing_found(paths, passed_over)
    types = column_types(plan(groups.analyze["methods"]))
    new_job = partial(
        Job.for_scene,
        analyze_options=groups.analyze,
        export_options=groups.export,
        has_later_pass=bool(groups.run["common"]),
    )
    with locked(output, wait=WAIT_SECONDS):
        queue = JobQueue(scenes, output, new_job)
        summary = BatchSummary(output, queue.jobs, list(types), passed_over)
        try:
            _run(queue, summary, groups.run, progress=progress)
        finally:
            summary.finish()
        queue.free_shared_copies()
    if not queue.jobs:
        raise _nothing_found(", ".join(map(str, scenes)), passed_over)
    table = pd.DataFrame(summary.ordered(), columns=summary.columns)
    table = table.astype({name: "Int64" for name, kind in types.items() if kind is int})
    table.attrs = {
        "passed_over": {str(path): reason for path, reason in passed_over.items()},
        "index": str(output / summary.files.page),
        "summary": str(output / summary.files.table),
    }
    return table


def _nothing_found(paths: Any, passed_over: dict[Any, str]) -> ValueError:
    example = next((f", such as {path} ({why})" for path, why in passed_over.items()), "")
    return ValueError(
        f"No scene found in {redact(str(paths))}; {len(passed_over)} passed over{example}. "
        "Name cubes, or folders that hold some."
    )


def _run(
    queue: JobQueue, summary: BatchSummary, run_options: dict[str, Any], *, progress: bool
) -> None:
    jobs, cluster = queue.jobs, connect(run_options["workers"], run_options["scheduler"])
    try:
        with cluster as client, progress_bar(show=progress, log=True) as on_progress:
            on_progress("Scenes", 0, len(jobs))
            while queue:  # a job that is repeated after a worker's death may still add some
                for job, row in run_each(client, run_scene, queue):
                    if isinstance(row, dict) and "found" in row:
                        queue.replace(job, row["found"].scenes)
                        summary.passed_over.update(row["found"].passed_over)
                    else:
                        summary.add(job, row)
                    on_progress("Scenes", len(summary.rows), len(jobs))
            if run_options["common"]:
                run_common(client, summary, on_progress)
    except NoWorkersLeft as error:
        waiting = [job for job in jobs if job not in summary.rows]
        for job in waiting:
            summary.add(job, ValueError("not run, since no worker was left; run the batch again"))
        raise NoWorkersLeft(
            f"{error} {len(waiting)} of {len(jobs)} scenes were not run; the batch will resume."
        ) from None
