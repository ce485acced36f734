"""A progress bar on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from hsisub._types import Report, silent

#: Seconds between the lines of a log: often enough to show life, seldom enough to read.
LOG_SECONDS = 10
#: Seconds over which the time left is estimated; one scene of a batch can take minutes.
SPEED_SECONDS = 600


@contextmanager
def progress_bar(*, show: bool, log: bool = False) -> Iterator[Report]:
    """Yield a `Report` that draws the current stage, with an estimate of the time left.

    Where there is no terminal to draw on, `log` prints a line now and then instead.
    """
    if not show:
        yield silent
        return
    from rich import progress
    from rich.console import Console

    # A notebook shows the terminal's bar well enough, and rich's own needs ipywidgets.
    in_notebook = Console().is_jupyter
    console = Console(stderr=True, force_jupyter=False, force_terminal=in_notebook or None)
    if not console.is_terminal:
        yield _Log() if log else silent
        return
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        speed_estimate_period=SPEED_SECONDS,
    ) as bar:
        task = bar.add_task("Opening", total=None)
        current = ""

        def report(stage: str, done: int, total: int) -> None:
            nonlocal current
            if stage != current:
                current = stage
                bar.reset(task, description=stage)
            bar.update(task, completed=done, total=total)

        yield report


class _Log:
    def __init__(self) -> None:
        self._stage, self._started, self._due = "", 0.0, 0.0

    def __call__(self, stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if stage != self._stage:
            self._stage, self._started, self._due = stage, now, now
        if done and (now >= self._due or done == total):
            left = timedelta(seconds=round((now - self._started) * (total - done) / done))
            print(f"{stage}: {done} of {total}, about {left} left", file=sys.stderr, flush=True)
            self._due = now + LOG_SECONDS
