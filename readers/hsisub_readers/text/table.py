"""Small numeric tables, as people and spreadsheets save them.

In goes a text, and out come its columns of numbers with their names. The rules are our own:

1. Drop blank lines and rules. Lines above the first that looks like a row are *titles*.
2. Drop comments, and split the rows at the separator that `cells.find_separator` finds.
3. Take column names from the nearest title that has enough of them.
4. Keep the columns of which at least half is numbers. The others are *remarks*.
5. Convert with the mark that `cells.decimal_mark` finds.

A mistyped number is refused with its line, never skipped, since later rows would then belong to
the wrong bands. So the tests in steps 1 and 4 also accept what only resembles a number.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hsisub_readers.errors import FormatProblem, quoted, reading, require_file
from hsisub_readers.text.cells import (
    SPREADSHEET_ERROR,
    TRIED_ROWS,
    Line,
    cell_value,
    decimal_mark,
    find_separator,
    is_missing,
    is_number,
    split,
)
from hsisub_readers.text.encoding import read_text, to_number

#: A line that begins with one of these is a comment.
_COMMENT_MARKS = ("#", "%", "//", "!")
#: So is a semicolon before a word, as in ENVI and IDL. Before a number it ends an empty cell.
_SEMICOLON_COMMENT = re.compile(r";\s*[^\W\d]")
#: A line of only these is blank, a spreadsheet's empty row, or a rule.
_RULE_CHARACTERS = ' \t,;|"-=_*+:'
#: A Markdown fence, or Excel's "sep=;".
_MARKUP = re.compile(r"```|sep=.?\s*$")
#: A word that begins as a number does, even with its first digit mistyped, as in "O.5".
_STARTS_AS_NUMBER = re.compile(r"[+-]?[.,]?\d|.?\.\d")
#: A date, perhaps with a time. Alone on a line it is a title.
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}([ T][\d:.]+)?")
#: A number with a typing error or a unit, such as "45o.5" or "450 nm", but not "2nd".
_NEARLY_A_NUMBER = re.compile(r"\W*\d[\d.,]{0,30}(?!st|nd|rd|th) ?[^\s\d]{0,2}\d*")
#: Digits that end a cell or go on as a number would, such as "0.2x5".
_NUMBER_FIRST = re.compile(r"[+-]?\.?\d+(?:[.,;eE]|$)")
#: A whole cell in quotes, which may hold line breaks. The bound on its length keeps a search quick.
_QUOTED_CELL = re.compile(r'(?<![^\n,;\t])"(?:[^"]|""){0,500}"(?![^\n,;\t])')
#: Such as "B7" or "Channel 7".
_BAND_LABEL = re.compile(r"(?:b|band|ch|channel)[ _#-]*(\d+)", re.I)
#: The names of columns that are never read as numbers.
_REMARKS = re.compile(r"(remark|comment|note|description)s?")


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers that `read_table` found.

    Attributes
    ----------
    values : ndarray of shape (n_rows, n_columns)
        The columns that hold numbers.
    names : tuple of str or None
        Their names in lower case, if the table has any.
    titles : str
        All the text above the first row.
    """

    values: NDArray[np.float64]
    names: tuple[str, ...] | None = None
    titles: str = ""


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read a numeric table from a text file or a ``.npy`` file.

    Columns are separated by tabs, semicolons, bars, commas or spaces, and decimals by a point or
    a comma. Blank lines and comments may stand anywhere; titles and column names only above the
    first row. Columns of text are left out. A one-dimensional ``.npy`` array
    becomes one column.

    Parameters
    ----------
    path : path
        The file, in any encoding that `read_text` knows.

    Returns
    -------
    Table
        Its numbers and column names.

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
    titles, body = titles_and_body(text)
    separator = find_separator(body, titles)
    rows = [split(line, separator) for _, line in body]
    if names := _names(titles, separator, rows):
        _number_the_labels(rows)
    used = _numeric_columns(rows, names)
    cells = [
        (number, [row[column] if column < len(row) else "" for column in used])
        for (number, _), row in zip(body, rows, strict=True)
    ]
    decimal = decimal_mark(cells, separator)
    values = [_row_values(number, row, used, decimal) for number, row in cells]
    return Table(
        values=np.array(values, dtype=np.float64),
        names=tuple(names[column] for column in used) if names and used[-1] < len(names) else None,
        titles="\n".join(line for _, line in titles),
    )


def titles_and_body(text: str) -> tuple[list[Line], list[Line]]:
    """Return the lines above a table's first row, and its rows without their comments."""
    lines = [
        (number, line)
        for number, line in _lines(text)
        if line.strip(_RULE_CHARACTERS) and not _MARKUP.match(line)
    ]
    first = _first_row([line for _, line in lines])
    titles = lines[:first]
    body = [(number, _uncommented(line)) for number, line in lines[first:] if not _is_comment(line)]
    return titles, body


def _read_npy(path: Path) -> Table:
    # Mapping checks the stated shape against the file's size before anything is allocated.
    values = np.load(path, mmap_mode="r", allow_pickle=False)
    if values.dtype.kind not in "iufb" or values.ndim > 2 or not values.size:
        raise FormatProblem(
            f"holds a {values.shape} array of {values.dtype}; give one or two dimensions of numbers"
        )
    n_rows = len(values) if values.ndim else 1
    return Table(np.array(values, dtype=np.float64).reshape(n_rows, -1))


def _lines(text: str) -> Iterator[Line]:
    """Yield each line with its number; one that is broken inside a quoted cell stays whole."""
    number = 1
    for line in _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n"):
        yield number, line.replace("\r", " ")
        number += 1 + line.count("\r")


def _is_comment(line: str) -> bool:
    bare = line.lstrip(' \t"')
    if SPREADSHEET_ERROR.match(bare):
        return False
    return bare.startswith(_COMMENT_MARKS) or bool(_SEMICOLON_COMMENT.match(bare))


def _uncommented(line: str) -> str:
    """Cut off a comment; a ``#`` in quotes, or as in "detector #2", belongs to a remark."""
    found = (m.start() for m in re.finditer(r'"[^"]*"|\s#(?!\d|N/A)', line) if m[0][0] != '"')
    return line[: next(found, None)]


def _first_row(lines: list[str]) -> int:
    """Return the index of the first line that is a row of the table, and not a title."""
    last_row = next((line for line in reversed(lines) if not _is_comment(line)), "")
    last = _number_places(last_row)

    def is_row(line: str) -> bool:
        # Among words, a row shows by its numbers, which stand where those of the last row do.
        # Either row may lack some of them, where a cell is empty or mistyped.
        pairs = zip(_number_places(line), last, strict=False)
        has_shape = any(own and other and (own <= other or other <= own) for own, other in pairs)
        return not _is_comment(line) and (has_shape or _is_row(line))

    for index, line in enumerate(lines):
        if is_row(line):
            # "2024 calibration" would be a mistyped row, but for the column names below it.
            below = "".join(lines[index + 1 : index + 2])
            has_names_below = _has_words(below) and not is_row(below) and not _is_comment(below)
            if not (_has_words(line) and has_names_below):
                return index
    raise FormatProblem("holds no rows of numbers; give a table with one row a band")


def _number_places(line: str) -> list[set[int]]:
    """Return which cells are numbers, by each separator that the line might have."""
    places = [
        {n for n, cell in enumerate(split(_uncommented(line), separator)) if is_number(cell)}
        for separator in (*";|\t,", None)
    ]
    return places if len(places[-1]) > 1 else places[:-1]  # "Flight 12" is a title


def _words(line: str) -> list[str]:
    return re.findall(r"[^\s,;|\"']+", _uncommented(line))


def _has_words(line: str) -> bool:
    return any(word.isalpha() and to_number(word) is None for word in _words(line))


def _is_row(line: str) -> bool:
    """Tell a row, even a mistyped one, from a title: at least half of it is like numbers."""
    words = _words(line)
    if not words or _DATE.fullmatch(line.strip(' \t,;"')):
        return False
    numbers = [to_number(word) is not None for word in words]
    if is_missing(words[0]):
        return len(words) == 1 or any(numbers)
    if not numbers[0] and not re.search(r"\d", words[0]):
        # "Flight 12" is a title, but "x 0.25" is a row.
        return len(words) > 1 and all(numbers[1:]) and (len(words) > 2 or "." in words[1])
    like_numbers = [bool(_STARTS_AS_NUMBER.match(word)) for word in words]
    n_alike = int(np.logical_or(numbers, like_numbers).sum())
    return 2 * n_alike >= len(words)


def _number_the_labels(rows: list[list[str]]) -> None:
    """Turn a column of "B1", "B2" into numbers, so that it is kept.

    The file's rows may be sorted as text, B1, B10, B2, and the caller needs it to order them.
    """
    for column in range(min(map(len, rows))):
        if all(labels := [_BAND_LABEL.fullmatch(row[column]) for row in rows]):
            for row, label in zip(rows, filter(None, labels), strict=True):
                row[column] = label[1]


def _numeric_columns(rows: list[list[str]], names: list[str] | None) -> list[int]:
    """Return the columns to read: not a spreadsheet's empty padding, nor those of text."""
    columns = [[cell for cell in cells if cell] for cells in zip_longest(*rows)]
    filled = {column: cells for column, cells in enumerate(columns) if cells}
    remarks = [column for column, name in enumerate(names or ()) if _REMARKS.fullmatch(name)]
    numeric = [n for n, cells in filled.items() if n not in remarks and _mostly_numbers(cells)]
    if names or len(numeric) > 1:
        return numeric or list(filled)
    # A lone column without a name is taken for the values. Were a column of mistyped numbers left
    # out, its neighbour would be taken for it. So any that may be one is kept, to be refused later.
    # A single row cannot tell those from remarks, and keeps all its columns.
    doubtful = [n for n in filled if n in numeric or any(map(_NUMBER_FIRST.match, filled[n]))]
    return doubtful if doubtful and len(rows) > 1 else list(filled)


def _mostly_numbers(cells: list[str]) -> bool:
    stride = 1 + len(cells) // TRIED_ROWS
    stated = [cell for cell in cells[::stride] if not is_missing(cell)]
    alike = sum(bool(is_number(cell) or _NEARLY_A_NUMBER.fullmatch(cell)) for cell in stated)
    return 2 * alike >= len(stated)


def _row_values(number: int, row: list[str], used: list[int], decimal: str) -> list[float]:
    """Convert the cells of line ``number``, which come from the ``used`` columns."""
    values = []
    for column, cell in zip(used, row, strict=True):
        if not cell:
            raise FormatProblem(
                f"line {number} has no value in column {column + 1}, which other rows have; "
                "give every row the same columns"
            )
        if (value := cell_value(cell, decimal)) is None:
            raise FormatProblem(
                f"line {number}: {quoted(cell)} is not a number; correct it, "
                "or begin the line with # if it is a comment"
            )
        values.append(value)
    return values


def _names(titles: list[Line], separator: str | None, rows: list[list[str]]) -> list[str] | None:
    """Return the cells of the nearest title line that has a name for each column of numbers."""
    min_names = _numeric_columns(rows, None)[-1] + 1
    # Between spaces, the words of remarks are no columns.
    n_columns = len(rows[0]) if separator is None else max(map(len, rows))
    for _, line in reversed(titles):
        bare = re.sub(r"^\s*(?:[#%!]+|//) *", "", line).lower()
        if not re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", bare).strip(' \t,;|"'):
            continue  # a line of units
        if separator is not None and separator in bare:
            readings = [split(bare, separator)]
        else:
            # A name is quoted, or one word with any unit in brackets; or wide gaps part them.
            words = re.findall(r'"[^"]*"|[^\s,;]+(?: [(\[][^()\[\]]*[)\]])?', bare)
            readings = [words, re.split(r"\t| {2,}", bare.strip())]
        for names in readings:
            surplus = [name for name in names[n_columns:] if name]
            if len(names) >= min_names and all(map(_REMARKS.fullmatch, surplus)):
                return [name.strip(' "') for name in names]
    return None
