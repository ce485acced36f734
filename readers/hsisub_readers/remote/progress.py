"""The bar of a download: one line on standard error, in a terminal or a notebook."""

from __future__ import annotations

import sys
import time

#: Seconds before the bar appears, and between its updates. A short download shows none.
UPDATE_SECONDS = 0.3
#: Characters of the bar and of the name, which keep the line within 80 columns.
_BAR_WIDTH, _NAME_WIDTH = 20, 24


class ByteBar:
    """Counts the bytes that have been written, and shows them unless nobody is watching."""

    def __init__(self, name: str, *, show: bool) -> None:
        is_watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
        self._show = show and is_watched
        self._name = "".join(filter(str.isprintable, name))[:_NAME_WIDTH]
        self._line = ""
        self.start("Fetching", None)

    def start(self, stage: str, total: int | None) -> None:
        """Begin a stage of `total` bytes, if that is known."""
        self._stage, self._total, self._done = stage, total, 0
        self._next_update = time.monotonic() + UPDATE_SECONDS

    def advance(self, n_bytes: int) -> None:
        """Count more bytes."""
        self._done += n_bytes
        if not self._show or time.monotonic() < self._next_update:
            return
        self._next_update = time.monotonic() + UPDATE_SECONDS
        amount = f"{self._done / 1e6:,.0f} MB"
        if self._total:
            bar = "#" * (_BAR_WIDTH * min(self._done, self._total) // self._total)
            amount = f"[{bar:<{_BAR_WIDTH}}] {amount} of {self._total / 1e6:,.0f}"
        self._draw(f"{self._stage} {self._name} {amount}")

    def close(self) -> None:
        """Erase the line."""
        if self._line:
            self._draw("")

    def _draw(self, line: str) -> None:
        print(f"\r{line:<{len(self._line)}}", end="" if line else "\r", file=sys.stderr, flush=True)
        self._line = line
