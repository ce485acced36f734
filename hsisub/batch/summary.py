"""The three files that list a batch's scenes, its index page, and what was passed over.

They are rewritten while the batch runs, so that a run that is killed leaves nearly all its rows.
"""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any, NamedTuple

from hsisub._errors import is_in_use, one_line
from hsisub.batch.columns import Row
from hsisub.batch.job import Job
from hsisub.output.campaign import CampaignFindings
from hsisub.output.staging.outputs import BATCH, warn_user
from hsisub.output.writers.tables import write_csv


class SummaryFiles(NamedTuple):
    """The names of the three files in the output folder."""

    passed_over: str
    page: str
    table: str


#: Their usual names.
FILES = SummaryFiles("passed_over.csv", "index.html", "summary.csv")
#: The names used instead if another program still has one of the `FILES` open at the end.
SPARE_FILES = SummaryFiles("passed_over.new.csv", "index.new.html", "summary.new.csv")
#: The shortest pause between two rewrites of the files, in seconds.
MIN_PAUSE_SECONDS = 2.0
#: A pause also lasts ``PAUSE_PER_REWRITE`` times as long as the rewrite before it, so that
#: rewriting a large table takes at most 2 % of the run.
PAUSE_PER_REWRITE = 50


class BatchSummary:
    """The rows so far, kept on disk often enough that a kill loses little of them."""

    def __init__(
        self, output: Path, jobs: list[Job], columns: list[str], passed_over: dict[Any, str]
    ) -> None:
        self.output, self.jobs, self.columns, self.passed_over = output, jobs, columns, passed_over
        self.rows: dict[Job, Row] = {}
        #: What ``--common`` has found, once it is done.
        self.campaign: CampaignFindings | None = None
        #: The names under which the files were last written.
        self.files = FILES
        self._next_write, self._has_warned = 0.0, False

    def add(self, job: Job, outcome: Row | BaseException) -> None:
        """Record a scene's row or failure, and rewrite the files if the pause is over.

        The outcome's ``notes`` are warnings from writing its files. An outcome without a status
        comes from a later step, and only adds those to the scene's row.
        """
        row = job.failure(outcome) if isinstance(outcome, BaseException) else dict(outcome)
        notes = row.pop("notes", [])
        if "status" in row:
            self.rows[job] = row
        row = self.rows[job]
        for note in notes:
            row["warnings"] = " | ".join(filter(None, [row.get("warnings"), note]))
            warn_user(note)
        started = time.monotonic()
        if started > self._next_write:
            try:
                self._write(FILES)
            except OSError as error:
                if not self._has_warned:
                    warn_user(f"{one_line(error)} The batch goes on, and tries again.")
                self._has_warned = True
            pause = max(MIN_PAUSE_SECONDS, PAUSE_PER_REWRITE * (time.monotonic() - started))
            self._next_write = time.monotonic() + pause

    def ordered(self) -> list[Row]:
        """Return the rows so far, in the order of the scenes."""
        return [self.rows[job] for job in self.jobs if job in self.rows]

    def finish(self) -> None:
        """Write the files for the last time, beside the earlier ones if those are in use."""
        try:
            self._write(FILES)
        except OSError as error:
            cause = error.__cause__
            if not isinstance(cause, PermissionError) and not is_in_use(cause):
                raise
            self._write(SPARE_FILES)
            warn_user(f"{one_line(error)} This run's summary is in {SPARE_FILES.table}.")

    def _write(self, files: SummaryFiles) -> None:
        from hsisub.output.pages.render import index_html

        if not self.rows:
            return
        rows = self.ordered()
        page = index_html(
            rows,
            len(self.jobs),
            linked=self.jobs[0].export_options["report"],
            passed_over=self.passed_over,
            files=(files.table, files.passed_over),
            campaign=self.campaign,
        )
        names = files if self.passed_over else (files.page, files.table)
        # The files that another program holds open cannot be removed, so they are kept.
        in_use = FILES if files == SPARE_FILES else ()
        with BATCH.replacing(self.output, names, keep=lambda name: name in in_use) as stage:
            write_csv(stage / files.table, self.columns, rows)
            (stage / files.page).write_text(page, encoding="utf-8", errors="replace")
            if self.passed_over:
                listed = (
                    {"path": str(path), "reason": reason}
                    for path, reason in self.passed_over.items()
                )
                write_csv(stage / files.passed_over, ["path", "reason"], listed)
        self.files = files
