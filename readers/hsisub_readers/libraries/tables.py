"""Libraries in text files: tables, ENVI's ASCII plot files and ECOSTRESS's spectra.

`hsisub_readers.text` finds the *titles* (all lines above the first row), the separator and the
decimal mark. Here the cells become a `Sheet` of headings, numbers and text, which
`hsisub_readers.libraries.sheets` reads as spectra.
Unlike other tables, a library may have empty cells: they are missing values.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from hsisub_readers.errors import FormatProblem, quoted
from hsisub_readers.libraries.sheets import Sheet, read_sheet
from hsisub_readers.libraries.stored import StoredLibrary
from hsisub_readers.text.cells import (
    TRIED_ROWS,
    Line,
    cell_value,
    decimal_mark,
    find_separator,
    is_missing,
    is_number,
    split,
)
from hsisub_readers.text.encoding import plain_text
from hsisub_readers.text.table import titles_and_body

#: The manual's limit. It holds 6,000 spectra of 2,151 bands, and takes about a minute to read.
MAX_TABLE_BYTES = 128 * 2**20
#: A heading in ENVI's ASCII plot file, such as "Column 2: Grass~~1". The ending is a colour.
_PLOT_COLUMN = re.compile(r"\W*column\s+(\d+)\s*:\s*(.*?)(?:~~.*)?[\s,;\"]*", re.I)
#: A line of ECOSTRESS's and ASTER's files, such as "Y Units: Reflectance (percent)".
_FIELD = re.compile(r"\s*([a-z][a-z .]{0,30}?)\s*:\s*(.*?)[\s,;]*", re.I)
#: The fields there that classify a spectrum.
_CLASS_FIELDS = ("type", "class", "subclass", "genus", "species")
#: A column holds text if less than this fraction of its filled cells are numbers. So a mistyped
#: number is refused with its line, and does not turn its spectrum into a remark.
_MIN_NUMERIC_FRACTION = 0.5


def read(path: Path, *, is_one_of_many: bool = False) -> StoredLibrary:
    """Read a text file. A single spectrum without a name takes the file's.

    If the file `is_one_of_many` in a folder, its name also goes before the column's heading, which
    all the files may share.
    """
    if (size := path.stat().st_size) > MAX_TABLE_BYTES:
        raise FormatProblem(
            f"has {size:,} bytes, past the limit of {MAX_TABLE_BYTES // 2**20} MiB for a library "
            "as text; save it as an ENVI spectral library"
        )
    titles, body = titles_and_body(plain_text(path.read_bytes()))
    sheet = _sheet(titles, body)
    fields = {found[1].lower(): found[2] for _, line in titles if (found := _FIELD.fullmatch(line))}
    has_fields = "y units" in fields or "name" in fields
    library = (
        _with_fields(sheet, fields) if has_fields and len(sheet.numbers) == 2 else read_sheet(sheet)
    )
    has_name = any(library.names or ()) and (has_fields or not is_one_of_many)
    if len(library.values) == 1 and not has_name:
        library = replace(library, names=[path.stem])
    return replace(library, files=(path,))


def _with_fields(sheet: Sheet, fields: dict[str, str]) -> StoredLibrary:
    """Read one of ECOSTRESS's spectra, whose titles name it and state its units."""
    headings = [f"wavelength ({fields.get('x units', '')})", *[""] * (len(sheet.columns) - 1)]
    library = read_sheet(replace(sheet, headings=headings))
    is_percent = re.search(r"percent|%", fields.get("y units", ""), re.I)
    return replace(
        library,
        values=library.values / 100 if is_percent else library.values,
        names=[fields.get("name", "")],
        classes={key: [fields[key]] for key in _CLASS_FIELDS if fields.get(key)},
    )


def _sheet(titles: list[Line], body: list[Line]) -> Sheet:
    """Split the lines into cells, and convert the columns of numbers."""
    separator = find_separator(body[:TRIED_ROWS], titles)
    tried = [split(line, separator) for _, line in body[:: 1 + len(body) // TRIED_ROWS]]
    if _begins_with_headings(tried) and not _headings(titles, separator, len(tried[0])):
        titles, body, tried = [*titles, body[0]], body[1:], tried[1:]
    is_text = _columns_of_text(body, separator, tried)
    width = len(is_text)
    numeric = [column for column in range(width) if not is_text[column]]

    def rows() -> Iterator[tuple[int, list[str]]]:
        """Yield each row anew, since all the cells at once would take ten times the file."""
        for number, line in body:
            cells = split(line, separator)
            if separator is None and len(cells) != width:
                raise FormatProblem(
                    f"line {number} has {len(cells)} cells where others have {width}; write NaN "
                    "for a missing value and quote a name with spaces, or separate by commas"
                )
            yield number, cells + [""] * (width - len(cells))

    numeric_cells = ((n, [row[c].rstrip("% ") for c in numeric]) for n, row in rows())
    decimal = decimal_mark(numeric_cells, separator)
    numbers = np.full((len(body), width), np.nan)
    texts: dict[int, list[str]] = {column: [] for column in range(width) if is_text[column]}
    for index, (number, row) in enumerate(rows()):
        numbers[index, numeric] = [_value(row[column], decimal, number) for column in numeric]
        for column, cells in texts.items():
            cells.append(row[column])
    columns = [texts.get(column, numbers[:, column]) for column in range(width)]
    headings = _headings(titles, separator, width)
    if headings is None and width > 2 and (fewer := _headings(titles, separator, width - 1)):
        # Each row ends in a separator, or else begins with a name of its own, as R writes them.
        is_padded = not is_text[-1] and np.isnan(numbers[:, -1]).all()
        is_title = separator is None and '"' not in titles[-1][1]  # any sentence splits at spaces
        headings = None if is_title else [*fewer, ""] if is_padded else ["", *fewer]
    return Sheet(headings, columns, decimal)


def _columns_of_text(body: list[Line], separator: str | None, tried: list[list[str]]) -> list[bool]:
    """Flag the columns of text, by the `tried` rows or, if those are empty there, by any others."""
    examples = {
        n: [cell for cell in _column(tried, n) if cell] for n in range(max(map(len, tried)))
    }
    for _, line in body:
        for column, cell in enumerate(split(line, separator)):
            if not examples.setdefault(column, []) and cell:
                examples[column].append(cell)
    return [_is_text(cells) for cells in examples.values()]


def _begins_with_headings(rows: list[list[str]]) -> bool:
    """Tell a first row such as "wavelength,1,2" by a leading word above a column of numbers."""
    leading = takewhile(lambda cell: not is_number(cell), rows[0] if len(rows) > 1 else ())
    return any(
        cell[:2].isalpha() and _is_text([cell]) and not _is_text(_column(rows[1:], column))
        for column, cell in enumerate(leading)
    )


def _column(rows: list[list[str]], column: int) -> list[str]:
    return [row[column] for row in rows if column < len(row)]


def _is_text(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell and not is_missing(cell)]
    n_numbers = sum(is_number(cell.rstrip("% ")) for cell in filled)
    return n_numbers < _MIN_NUMERIC_FRACTION * len(filled)


def _value(cell: str, decimal: str, line: int) -> float:
    """Return a cell's number, which may be a percentage, or NaN if it is empty or missing."""
    if (value := cell_value(cell, decimal)) is not None:
        return value
    if not cell or is_missing(cell):
        return np.nan
    if cell.endswith("%") and (value := cell_value(cell[:-1].strip(), decimal)) is not None:
        return value / 100
    raise FormatProblem(
        f"line {line}: {quoted(cell)} is not a number; correct it, or leave it empty"
    )


def _headings(titles: list[Line], separator: str | None, width: int) -> list[str] | None:
    """Return a heading for each column: ENVI's, or the fullest title line's, the nearest first."""
    listed = [found for _, line in titles if (found := _PLOT_COLUMN.fullmatch(line))]
    if [int(found[1]) for found in listed] == list(range(1, width + 1)):
        return [found[2] for found in listed]
    candidates = []
    for _, line in reversed(titles):
        bare = re.sub(r"^\s*(?:[#%!]+|//) *", "", line)
        readings = [split(bare, separator)]
        if separator is None:  # names with spaces are parted by tabs or wide gaps
            readings += [re.split(r"\s*\t\s*| {2,}", bare.strip()), split(bare, ",")]
        candidates += [cells[:width] for cells in readings if _could_be_headings(cells, width)]
    return max(candidates, key=lambda cells: len(set(cells) - {""}), default=None)


def _could_be_headings(cells: list[str], width: int) -> bool:
    """Tell headings from a title, which a spreadsheet pads with empty cells."""
    return len(cells) >= width and not any(cells[width:]) and (width == 1 or any(cells[1:]))
