"""The table of classes beside an ENVI library: a row for each spectrum, found by its name."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from hsisub_readers.errors import quoted, reading, warn
from hsisub_readers.text.cells import cell_value, decimal_mark, is_number
from hsisub_readers.text.encoding import read_text

#: The separators that spreadsheets save, the likeliest first.
_SEPARATORS = ",;\t|"


def read_classes(path: Path, names: Sequence[str]) -> dict[str, list[Any]]:
    """Return each of a table's other columns, in the order of the spectra's `names`.

    A table that holds none of the names is about something else, and gives nothing.
    """
    keys = [_key(name) for name in names]
    known = set(keys)
    with reading(path):
        text = read_text(path)
        readings = {separator: _rows(text, separator) for separator in _SEPARATORS}
        found = {separator: _name_column(rows, known) for separator, rows in readings.items()}
        separator = max(found, key=lambda separator: found[separator][1])
        rows, (name_column, n_found) = readings[separator], found[separator]
        if not n_found:
            return {}

        # Spectra may share a name; they then take that name's rows in turn.
        rows_of: dict[str, deque[list[str]]] = defaultdict(deque)
        for row in rows:
            rows_of[_key(_cell(row, name_column))].append(row)
        matched = [rows_of[key].popleft() if rows_of[key] else [] for key in keys]
        if lacking := [name for name, row in zip(names, matched, strict=True) if not row]:
            warn(
                f"{path.name} has no row for {len(lacking)} of the spectra, such as "
                f"{quoted(lacking[0])}, so they have no class; add their rows"
            )
        titles = takewhile(lambda row: _key(_cell(row, name_column)) not in known, rows)
        headings = _headings(list(titles), width=max(map(len, matched)))
        return {
            heading: _typed([_cell(row, column) for row in matched], separator)
            for column, heading in enumerate(headings)
            if column != name_column and any(_cell(row, column) for row in matched)
        }


def _key(name: str) -> str:
    """Return a name as it is compared; an ENVI header cannot hold its commas."""
    return " ".join(re.sub(r"[,;'\"]", " ", name).lower().split())


def _rows(text: str, separator: str) -> list[list[str]]:
    """Split a text into rows of cells, leaving out the empty rows."""
    try:
        rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        return [cells for row in rows if any(cells := [cell.strip() for cell in row])]
    except csv.Error:  # under the wrong separator, a quote may never close
        return []


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _name_column(rows: list[list[str]], keys: set[str]) -> tuple[int, int]:
    """Return the column that holds most of the names, and how many different ones it holds.

    A table of spectra has the names across one row, and holds no classes.
    """
    places = {(n, key) for row in rows for n, cell in enumerate(row) if (key := _key(cell)) in keys}
    counts = Counter(sorted(column for column, _ in places))
    column, count = counts.most_common(1)[0] if counts else (0, 0)
    is_heading = count == 1 and _key(_cell(rows[0], column)) in keys
    return (0, 0) if is_heading else (column, count)


def _headings(titles: list[list[str]], width: int) -> list[str]:
    """Return a distinct name for each column, from the fullest line above the first row."""
    fullest = max(titles, key=lambda row: sum(map(bool, row)), default=[])
    headings: list[str] = []
    for column in range(width):
        heading = _cell(fullest, column)
        headings.append(heading if heading and heading not in headings else f"class_{column}")
    return headings


def _typed(cells: list[str], separator: str) -> list[Any]:
    """Return a column as numbers if all that it has are numbers, and otherwise as text."""
    if not all(is_number(cell) for cell in cells if cell):
        return cells
    decimal = decimal_mark([(number, [cell]) for number, cell in enumerate(cells, 2)], separator)
    numbers = np.array([cell_value(cell, decimal) for cell in cells], dtype=np.float64)
    return list(numbers.astype(int) if (numbers == numbers.round()).all() else numbers)
