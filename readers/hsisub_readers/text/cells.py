"""Splitting a table's lines into cells, and reading the numbers in them.

In go numbered lines, and out come the column separator and the decimal mark. The rules are our own.
The difficulty is the comma, which may separate columns, begin decimals or group thousands. A
reading is taken only if something in the table proves it; otherwise the table is refused.

*Titles* are the lines above the first row, and the *body* is the rest. A *remark* is a text cell.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable

import numpy as np

from hsisub_readers.cube.bands import MIN_WAVELENGTH
from hsisub_readers.errors import FormatProblem, quoted
from hsisub_readers.text.encoding import could_be_thousands, to_number

#: A line's number and its text.
Line = tuple[int, str]

#: Such as "#N/A" and "#DIV/0!".
SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
#: Rows that are sampled to find the separator, and the columns that hold numbers.
TRIED_ROWS = 50
#: What people write, in any case, where a number is lacking.
_MISSING = {"-", "--", "?", "na", "n/a", "null", "none"}
#: A cell between tabs that begins with a letter, or has two in a row.
_TABBED_REMARK = re.compile(r"(?<![^\t])(?:[^\W\d]|[^\t]*[^\W\d]{2})[^\t]*")
#: A whole number, or one with a decimal comma.
_COMMA_NUMBER = re.compile(r"[+-]?\d+(?:,\d+)?(?:[eE][+-]?\d+)?")
#: For each decimal mark, a number with grouped thousands: "1,234.5" and "1.234,5".
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[,' \u2019]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[.' \u2019]\d{3})+(?:,\d*)?"),
}


def is_missing(cell: str) -> bool:
    """Tell the marks that people and spreadsheets leave where a number is lacking."""
    return cell.lower() in _MISSING or bool(SPREADSHEET_ERROR.match(cell))


def cell_value(cell: str, decimal: str) -> float | None:
    """Return the number in a cell, whose digits may be grouped, or None."""
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-{decimal}]", "", cell)
    return to_number(cell.replace(",", ".") if decimal == "," else cell)


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return to_number(cell) is not None or any(cell_value(cell, mark) is not None for mark in ".,")


def find_separator(body: list[Line], titles: list[Line]) -> str | None:
    """Return the column separator, or None for runs of spaces.

    A remark may hold any separator. So each candidate, the likeliest first, is scored by the
    characters that it puts into numeric cells, and the first with half the best score is taken.
    """

    def characters_in_numbers(separator: str | None) -> int:
        cells = (cell for _, line in body[:TRIED_ROWS] for cell in split(line, separator))
        return sum(len(cell) for cell in cells if is_number(cell))

    candidates = (_likely_separator(body, titles), "\t", ";", ",", None)
    found = {separator: characters_in_numbers(separator) for separator in candidates}
    return next(each for each in found if 2 * found[each] >= max(found.values()))


def _likely_separator(body: list[Line], titles: list[Line]) -> str | None:
    """Return the separator that the punctuation suggests: ``;`` or ``|``, a tab, a comma, None."""
    # A quoted cell may hold any punctuation, so it counts as a plain number.
    plain = [re.sub(r'"[^"]*"', "0.0", line).strip(" ") for _, line in body]
    for separator in ";|":
        if separator in plain[0]:
            return separator
    # Where tabs set the columns apart, the commas and spaces among words belong to remarks.
    if "\t" in plain[0].strip() and not re.search(r",\s*\t|\t\s*,", plain[0]):
        plain = [_TABBED_REMARK.sub("0", line) for line in plain]
    if not any("," in line for line in plain):
        spaced = any(" " in cell.strip() for line in plain for cell in line.split("\t"))
        if "\t" in plain[0] and not (spaced and _spaces_separate(plain)):
            return "\t"
        return None
    # If any word is no number with a decimal comma, commas separate. Tabs do instead if the first
    # row has one, and no comma beside white space.
    if not all(_COMMA_NUMBER.fullmatch(word) for line in plain for word in line.split()):
        return "\t" if "\t" in plain[0].strip() and not re.search(r",\s|\s,", plain[0]) else ","
    if len(plain[0].split()) > 1:  # such as "450,5 0,25": the commas are decimal
        return "\t" if "\t" in plain[0] and not _spaces_separate(plain) else None
    return _settle_single_comma(body, titles)


def _spaces_separate(lines: list[str]) -> bool:
    """Tell whether spaces stand between the numbers of tabbed lines, not only inside them."""
    cells = (cell.strip() for line in lines for cell in line.split("\t"))
    return any(
        " " in cell and not any(grouped.fullmatch(cell) for grouped in _GROUPED.values())
        for cell in cells
    )


def _settle_single_comma(body: list[Line], titles: list[Line]) -> str | None:
    """Return "," if rows such as ``12,5`` are two numbers, and None if they are one."""
    # A second column would have no leading zero, as in "12,05", and would be in every row.
    if any(re.search(r",0\d", line) or "," not in line for _, line in body):
        return None
    if titles and len(split(titles[-1][1], ",")) == 2:
        return ","
    pairs = np.array([[float(cell) for cell in split(line, ",")] for _, line in body])
    has_one_name = bool(titles) and len(titles[-1][1].lstrip("# ").split()) == 1
    # One name means one column, and so do rows that all begin "0,".
    if has_one_name or not pairs[:, 0].any():
        return None
    # A column that counts bands, or rises as wavelengths do, is not a number's whole or fraction.
    counts = (np.diff(pairs, axis=0) == 1).all(axis=0)
    rises = (np.diff(pairs[:, 0]) > 0).all() and pairs[0, 0] >= MIN_WAVELENGTH
    if len(pairs) > 2 and (counts.any() or rises):
        return ","
    number, line = body[0]
    raise FormatProblem(
        f"line {number}: {quoted(line.strip())} may be one number or two; "
        "name the columns in a first line, or use a decimal point"
    )


def split(line: str, separator: str | None) -> list[str]:
    """Return a line's cells without their quotes."""
    if separator is None:
        cells = re.findall(r'"[^"]*"|\S+', line)
    elif '"' not in line:
        cells = line.split(separator)
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip("\"'").strip() for cell in cells]


def decimal_mark(cells: Iterable[tuple[int, list[str]]], separator: str | None) -> str:
    """Return the decimal mark that some cell proves; a point wins if both are proved.

    "0,25" proves a comma, but "1,234" does not. If there are only such cells the table is refused,
    unless semicolons separate its columns, as they do where the comma is decimal.
    """
    doubtful = None
    proved = set()
    for number, row in cells:
        for cell in row:
            mark = max(".,", key=cell.rfind)  # whichever comes last
            if mark in proved or cell.count(mark) != 1 or not is_number(cell):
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
