"""Small numeric tables, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hsisub_readers.cube.bands import FIRST_WAVELENGTH
from hsisub_readers.errors import FormatProblem, quoted, reading, require_file
from hsisub_readers.text.encoding import could_be_thousands, read_text, to_number

Line = tuple[int, str]

_COMMENT_MARKS = ("#", "%", "//", "!")
_MISSING = {"-", "--", "?", "na", "n/a", "null", "none"}
_STARTS_AS_NUMBER = re.compile(r"[+-]?[.,]?\d")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}([ T][\d:.]+)?")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_COMMA_NUMBER = re.compile(r"[+-]?\d+(?:,\d+)?(?:[eE][+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[,' \u2019]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[.' \u2019]\d{3})+(?:,\d*)?"),
}


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers of a table, ``(row, column)``, and its column names in lower case if any."""

    values: NDArray[np.float64]
    names: tuple[str, ...] | None = None


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read a numeric table from a text file or a ``.npy`` file.

    Columns are separated by tabs, semicolons, bars, commas or spaces, and decimals by a point or
    a comma. Blank lines and comments may stand anywhere; titles and column names only above the
    first row. Columns that hold no number at all are left out. A one-dimensional ``.npy`` array
    becomes one column.

    Raises
    ------
    CubeFormatError
        If a row cannot be read, or can be read in two ways. It names the line and the value.
    """
    file = Path(path).expanduser()
    with reading(file):
        require_file(file)
        with file.open("rb") as stream:
            is_npy = stream.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX
        return _read_npy(file) if is_npy else parse_table(read_text(file))


def parse_table(text: str) -> Table:
    """Return the table in ``text``.

    Examples
    --------
    >>> table = parse_table("Dark frame\\nNm;Std\\n450,5;0,25\\n550,5;0,5")
    >>> table.names, table.values.tolist()
    (('nm', 'std'), [[450.5, 0.25], [550.5, 0.5]])
    """
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t,;|"-=_*+:') and not re.match(r"```|sep=.?\s*$", line)
    ]
    first = _first_row([line for _, line in lines])
    titles = lines[:first]
    body = [
        (number, line.partition(" #")[0]) for number, line in lines[first:] if not _is_comment(line)
    ]
    separator = _separator(body, titles)
    cells = [(number, _split(line, separator)) for number, line in body]
    used = _numeric_columns([row for _, row in cells])
    decimal = _decimal_mark(cells, separator)
    values = [_row_values(number, row, used, decimal) for number, row in cells]
    names = _names(titles, separator, len(cells[0][1]), used)
    return Table(np.array(values, dtype=np.float64), names)


def _read_npy(path: Path) -> Table:
    # Mapping checks the stated shape against the file's size before anything is allocated.
    values = np.load(path, mmap_mode="r", allow_pickle=False)
    if values.dtype.kind not in "iufb" or values.ndim > 2 or not values.size:
        raise FormatProblem(
            f"holds a {values.shape} array of {values.dtype}; give one or two dimensions of numbers"
        )
    return Table(np.array(values, dtype=np.float64).reshape(*values.shape[:1] or (1,), -1))


def _is_comment(line: str) -> bool:
    bare = line.lstrip(' \t"')
    if _SPREADSHEET_ERROR.match(bare):
        return False
    return bare.startswith(_COMMENT_MARKS) or bool(re.match(r";\s*[^\W\d]", bare))


def _first_row(lines: list[str]) -> int:
    for index, line in enumerate(lines):
        if _is_row(line):
            # "2024 calibration" would be a mistyped row, but for the column names below it.
            below = "".join(lines[index + 1 : index + 2])
            has_names_below = _has_words(below) and not _is_row(below) and not _is_comment(below)
            if not (_has_words(line) and has_names_below):
                return index
    raise FormatProblem("holds no rows of numbers; give a table with one row a band")


def _words(line: str) -> list[str]:
    return re.findall(r"[^\s,;|\"']+", line.partition(" #")[0])


def _is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or bool(_SPREADSHEET_ERROR.match(cell))


def _has_words(line: str) -> bool:
    return any(word.isalpha() and to_number(word) is None for word in _words(line))


def _is_row(line: str) -> bool:
    """Tell a row, even a mistyped one, from a title: at least half of it is like numbers."""
    words = _words(line)
    if not words or _is_comment(line) or _DATE.fullmatch(line.strip(' \t,;"')):
        return False
    numbers = [to_number(word) is not None for word in words]
    if _is_missing(words[0]):
        return len(words) == 1 or any(numbers)
    if not numbers[0] and not re.search(r"\d", words[0]):
        # "Flight 12" is a title, but "x 0.25" is a row.
        return len(words) > 1 and all(numbers[1:]) and (len(words) > 2 or "." in words[1])
    alike = [bool(_STARTS_AS_NUMBER.match(word) or re.match(r".?\.\d", word)) for word in words]
    return 2 * sum(map(max, numbers, alike)) >= len(words)


def _separator(body: list[Line], titles: list[Line]) -> str | None:
    """Return the column separator, or None for runs of spaces."""
    bare = [re.sub(r'"[^"]*"', "0.0", line).strip(" ") for _, line in body]
    for separator in ";|":
        if separator in bare[0]:
            return separator
    if not any("," in line for line in bare):
        spaced = any(" " in cell.strip() for line in bare for cell in line.split("\t"))
        if "\t" in bare[0] and not (spaced and _spaces_separate(bare)):
            return "\t"
        return None
    if not all(_COMMA_NUMBER.fullmatch(word) for line in bare for word in line.split()):
        return "\t" if "\t" in bare[0].strip() and not re.search(r",\s|\s,", bare[0]) else ","
    if len(bare[0].split()) > 1:
        return "\t" if "\t" in bare[0] and not _spaces_separate(bare) else None
    return _settle_single_comma(body, titles)


def _spaces_separate(lines: list[str]) -> bool:
    """Tell whether spaces stand between the numbers of tabbed lines, not only inside them."""
    cells = (cell.strip() for line in lines for cell in line.split("\t"))
    return any(
        " " in cell and not any(grouped.fullmatch(cell) for grouped in _GROUPED.values())
        for cell in cells
    )


def _settle_single_comma(body: list[Line], titles: list[Line]) -> str | None:
    """Decide whether rows such as ``12,5`` are one number or two."""
    if any(re.search(r",0\d", line) for _, line in body) or any("," not in row for _, row in body):
        return None
    if titles and len(_split(titles[-1][1], ",")) == 2:
        return ","
    pairs = np.array([[float(cell) for cell in _split(line, ",")] for _, line in body])
    if not pairs[:, 0].any() or (titles and len(titles[-1][1].lstrip("# ").split()) == 1):
        return None
    # A column that counts bands, or rises as wavelengths do, is not a number's whole or fraction.
    counts = (np.diff(pairs, axis=0) == 1).all(axis=0)
    rises = (np.diff(pairs[:, 0]) > 0).all() and pairs[0, 0] >= FIRST_WAVELENGTH
    if len(pairs) > 2 and (counts.any() or rises):
        return ","
    number, line = body[0]
    raise FormatProblem(
        f"line {number}: {quoted(line.strip())} may be one number or two; "
        "name the columns in a first line, or use a decimal point"
    )


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        cells = re.findall(r'"[^"]*"|\S+', line)
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    """Return the columns to read: not a spreadsheet's empty padding, nor one of remarks."""
    filled = [(column, cell) for row in rows for column, cell in enumerate(row) if cell]
    numeric = {
        column
        for column, cell in filled
        if re.match(r"\W*\d", cell) or _is_missing(cell) or to_number(cell) is not None
    }
    # In a single row, a remark cannot be told from a mistyped number.
    return sorted(numeric if numeric and len(rows) > 1 else {column for column, _ in filled})


def _decimal_mark(cells: list[tuple[int, list[str]]], separator: str | None) -> str:
    """Return the decimal mark that some cell proves, and refuse a table where none does."""
    doubtful = None
    proved = set()
    for number, row in cells:
        for cell in row:
            mark = max(".,", key=cell.rfind)
            if cell.count(mark) != 1 or not _STARTS_AS_NUMBER.match(cell):
                continue
            if not could_be_thousands(cell, mark):
                proved.add(mark)
            elif mark == "," and doubtful is None:
                doubtful = (number, cell)
    if proved:
        return "." if "." in proved else ","
    if doubtful and separator != ";":
        raise FormatProblem(
            f"line {doubtful[0]}: the comma in {quoted(doubtful[1])} may mark decimals or "
            "thousands; use a decimal point and no thousands separator"
        )
    return "," if doubtful else "."


def _row_values(number: int, row: list[str], used: list[int], decimal: str) -> list[float]:
    values = []
    for column in used:
        cell = row[column] if column < len(row) else ""
        plain = (
            re.sub(rf"[^\d+\-{decimal}]", "", cell) if _GROUPED[decimal].fullmatch(cell) else cell
        )
        value = to_number(plain.replace(",", ".") if decimal == "," else plain)
        if not cell:
            raise FormatProblem(
                f"line {number} has no value in column {column + 1}, which other rows have; "
                "give every row the same columns"
            )
        if value is None:
            raise FormatProblem(
                f"line {number}: {quoted(cell)} is not a number; correct it, "
                "or begin the line with # if it is a comment"
            )
        values.append(value)
    return values


def _names(
    titles: list[Line], separator: str | None, n_cells: int, used: list[int]
) -> tuple[str, ...] | None:
    """Return the column names from the nearest title line that has one for each column."""
    for _, line in reversed(titles):
        bare = re.sub(r"^\s*(?:[#%!]+|//) *", "", line).lower()
        if not re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", bare).strip(' \t,;|"'):
            continue  # a line of units
        if separator is not None and separator in bare:
            readings = [_split(bare, separator)]
        else:
            words = re.findall(r'"[^"]*"|[^\s,;]+(?: [(\[][^()\[\]]*[)\]])?', bare)
            readings = [words, re.split(r"\t| {2,}", bare.strip())]
        for names in readings:
            if used[-1] < len(names) and not any(names[n_cells:]):
                return tuple(names[column].strip(' "') for column in used)
    return None
