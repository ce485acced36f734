"""A batch's account of its inputs: the scenes' rows, what was passed over, and the index page."""

from __future__ import annotations

import time
from pathlib import Path

from hsisub._errors import is_in_use, one_line
from hsisub.batch.columns import Row
from hsisub.batch.job import Job
from hsisub.output.staging.outputs import BATCH, warn_user
from hsisub.output.writers.tables import write_csv

FILES = ("passed_over.csv", "index.html", "summary.csv")
#: Their names for as long as another program keeps one of them open.
SPARE_FILES = ("passed_over.new.csv", "index.new.html", "summary.new.csv")
#: The summary is rewritten at most this often, in seconds, and for at most 1/50 of the run.
REWRITE_SECONDS, RUN_A_REWRITE = 2.0, 50


class BatchSummary:
    """The rows so far, kept on disk often enough that a kill loses little of them."""

    def __init__(
        self, output: Path, jobs: list[Job], columns: list[str], passed_over: dict[Path, str]
    ) -> None:
        self.output, self.jobs, self.columns, self.passed_over = output, jobs, columns, passed_over
        self.rows: dict[Job, Row] = {}
        #: The names under which the files were last written.
        self.files = FILES
        self._due, self._has_warned = 0.0, False

    def add(self, job: Job, outcome: Row | BaseException) -> None:
        """Record a scene's row or failure. Without a status, it adds only notes to the row."""
        row = job.failure(outcome) if isinstance(outcome, BaseException) else dict(outcome)
        notes = row.pop("notes", [])
        row = self.rows[job] = row if "status" in row else self.rows[job]
        for note in notes:
            row["warnings"] = " | ".join(filter(None, [row.get("warnings"), note]))
            warn_user(note)
        if (started := time.monotonic()) > self._due:
            try:
                self._write(FILES)
            except OSError as error:
                if not self._has_warned:
                    warn_user(f"{one_line(error)} The batch goes on, and tries again.")
                self._has_warned = True
            pause = max(REWRITE_SECONDS, RUN_A_REWRITE * (time.monotonic() - started))
            self._due = time.monotonic() + pause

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
            warn_user(f"{one_line(error)} This run's summary is in {SPARE_FILES[-1]}.")

    def _write(self, files: tuple[str, str, str]) -> None:
        from hsisub.output.pages.render import index_html

        if not self.rows:
            return
        passed, index, table = files
        rows, linked = self.ordered(), self.jobs[0].writing["report"]
        page = index_html(
            rows, len(self.jobs), linked=linked, passed_over=self.passed_over, files=(table, passed)
        )
        names = files if self.passed_over else (index, table)
        earlier = FILES if files == SPARE_FILES else ()
        with BATCH.replacing(self.output, names, keep=earlier.__contains__) as stage:
            write_csv(stage / table, self.columns, rows)
            (stage / index).write_text(page, encoding="utf-8", errors="replace")
            if self.passed_over:
                listed = ({"path": str(it), "reason": why} for it, why in self.passed_over.items())
                write_csv(stage / passed, ["path", "reason"], listed)
        self.files = files
