"""Reading headed columns as spectra, whether they come from a text file or a DataFrame.

The layouts are tried in this order. The rules are our own.

1. A heading says "wavelength": a spectrum to each other column of numbers. If the wavelengths
   repeat beside a column of names, it is a *long* table, with a row for each spectrum and band.
2. The headings, or the first row's numbers, are wavelengths: a spectrum to a row. The columns of
   text are its name and its classes.
3. The first column looks like wavelengths: a spectrum to each other column.
4. There are no wavelengths: a spectrum to a row if a column is headed as names, and else to a
   column. Without any headings, the longer side of the table is taken for the bands.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from hsisub_readers.bands.names import kind_of, wavelengths_in
from hsisub_readers.bands.sources import describe_bands
from hsisub_readers.bands.units import spectral_unit
from hsisub_readers.cube.bands import MIN_WAVELENGTH, BandMetadata, Vector
from hsisub_readers.errors import FormatProblem, collect_warnings, quoted
from hsisub_readers.libraries.joining import join
from hsisub_readers.libraries.stored import StoredLibrary
from hsisub_readers.text.cells import cell_value, is_missing

#: Headings of a column that numbers the bands, or none, as above a saved DataFrame's index.
_NUMBERING = re.compile(r"(band|channel|ch)([ _.]*(number|no|nr|index|#)\.?)?|index|no\.?|#|", re.I)
#: Headings of the spectra's names, the best first.
_NAME_HEADINGS = r"(spectr\w+[ _])?names?", r"spectrum|material|endmember|mineral|sample|label|id"
#: Headings that say what the values are, and so name no spectrum.
_QUANTITY = re.compile(r"(refl\w*|radiance|values?|y|r)\s*([(\[].*|%)?", re.I)
#: Unlabelled numbers are wavelengths if this fraction of their steps is within `_STEP_TOLERANCE`
#: of the step before. A sensor's bands are that regular, but for overlaps and gaps; a measured
#: spectrum is not. Chosen by judgement.
_MIN_REGULAR_FRACTION = 0.75
_STEP_TOLERANCE = 0.25
#: Overlapping detectors repeat a few wavelengths. More than this fraction are several spectra.
_MAX_REPEATED_FRACTION = 0.1

Column = Vector | list[str]


@dataclass(frozen=True, eq=False)
class Sheet:
    """Columns of numbers or of text, their `headings` if any, and the `decimal` mark in those."""

    headings: list[str] | None
    columns: list[Column]
    decimal: str = "."

    def heading(self, column: int) -> str:
        """Return a column's heading, which may be empty."""
        return self.headings[column] if self.headings else ""

    @property
    def numbers(self) -> dict[int, Vector]:
        """The columns of numbers by position, without those that only pad a spreadsheet."""
        return {
            n: column
            for n, column in enumerate(self.columns)
            if not isinstance(column, list) and (self.heading(n) or not np.isnan(column).all())
        }

    @property
    def texts(self) -> dict[int, list[str]]:
        """The columns of text by position."""
        return {n: column for n, column in enumerate(self.columns) if isinstance(column, list)}


def read_sheet(sheet: Sheet) -> StoredLibrary:
    """Return the spectra in a sheet of any of the layouts above."""
    if not sheet.numbers:
        raise FormatProblem("has no columns of numbers; give a table of spectra")
    for column in sheet.numbers:
        if kind_of(sheet.heading(column)) == "wavelength":
            return _by_columns(sheet, column)
    rest = [n for n in sheet.numbers if not _is_numbering(sheet, n)]
    has_names = _headed_as_names(sheet) is not None
    begins_with_wavelengths = (
        len(rest) > 1 and not has_names and _could_be_wavelengths(sheet, rest[0])
    )
    # Numbers down the first column are surer than those of a first row, which may be few.
    may_be_headings = sheet.headings is None and (sheet.texts or not begins_with_wavelengths)
    if library := _by_rows(_with_first_row_as_headings(sheet) if may_be_headings else sheet):
        return library
    if begins_with_wavelengths:
        return _by_columns(sheet, rest[0])
    is_wide = len(rest) > len(sheet.columns[0]) and (sheet.texts or sheet.headings is None)
    if has_names or is_wide:
        return _rows_as_spectra(sheet, rest, BandMetadata())
    return _by_columns(sheet, None)


def _by_columns(sheet: Sheet, wavelength_column: int | None) -> StoredLibrary:
    """Read a spectrum from each column that does not describe the bands."""
    columns = sheet.numbers
    wavelengths = None if wavelength_column is None else columns.pop(wavelength_column)
    band_lists = {}
    for column in list(columns):
        kind = "number" if _is_numbering(sheet, column) else kind_of(sheet.heading(column))
        if kind == "wavelength":
            _check_same_wavelengths(sheet, column, wavelengths)
        if kind in ("number", "wavelength", "fwhm", "good"):
            band_lists[kind] = columns.pop(column)
    if not columns:
        raise FormatProblem("has wavelengths but no spectrum; add a column of values")
    bands = describe_bands(
        len(sheet.columns[0]),
        wavelength=wavelengths,
        fwhm=band_lists.get("fwhm"),
        units=None
        if wavelength_column is None
        else spectral_unit(sheet.heading(wavelength_column)),
        good=band_lists.get("good"),
        origin="the table",
    )
    names = ["" if _QUANTITY.fullmatch(name) else name for name in map(sheet.heading, columns)]
    library = StoredLibrary(np.array(list(columns.values())), names, bands)
    if "band_number" in (sheet.headings or ()) and "number" in band_lists:  # as we write it
        library = replace(library, band_numbers=band_lists["number"].astype(np.int64))
    name_column = _headed_as_names(sheet)
    has_several_names = name_column is not None and len(set(sheet.texts[name_column])) > 1
    if bands.wavelength is not None and (
        _are_repeated(bands.wavelength) or (has_several_names and len(columns) == 1)
    ):
        return _from_long_table(sheet, library)
    return library


def _are_repeated(wavelengths: Vector) -> bool:
    return len(np.unique(wavelengths)) < (1 - _MAX_REPEATED_FRACTION) * len(wavelengths)


def _check_same_wavelengths(sheet: Sheet, column: int, wavelengths: Vector | None) -> None:
    """Refuse a further column of wavelengths, unless it is the first one again, in any unit."""
    assert wavelengths is not None
    ratios = sheet.numbers[column] / wavelengths
    if not np.allclose(ratios, ratios[0], rtol=1e-3):
        raise FormatProblem(
            f"has other wavelengths in column {column + 1} than in an earlier one; put spectra "
            "with different bands in a file each, and give their folder"
        )


def _from_long_table(sheet: Sheet, stacked: StoredLibrary) -> StoredLibrary:
    """Cut one column of values into a spectrum for each name."""
    name_column, wavelengths = _name_column(sheet), stacked.bands.wavelength
    if name_column is None or len(stacked.values) > 1 or wavelengths is None:
        raise FormatProblem(
            "lists the same wavelengths several times; give a column for each spectrum, or just "
            "one column of values beside one of names"
        )
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(sheet.texts[name_column]):
        rows_of.setdefault(name, []).append(row)
    classes = _classes(sheet, [n for n in sheet.texts if n != name_column])
    parts = []
    for name, rows in rows_of.items():
        if _are_repeated(wavelengths[rows]):
            raise FormatProblem(f"has several spectra called {quoted(name)}; name each differently")
        own_classes = {key: [column[rows[0]]] for key, column in classes.items()}
        bands = BandMetadata(wavelengths[rows])
        parts.append(StoredLibrary(stacked.values[:, rows], [name], bands, own_classes))
    return join(parts)


def _by_rows(sheet: Sheet) -> StoredLibrary | None:
    """Read a spectrum from each row, if the last headings are wavelengths."""
    labels = {n: _with_decimal_point(sheet.heading(n), sheet.decimal) for n in sheet.numbers}
    band_columns = [
        n for n, label in labels.items() if wavelengths_in([label]) or label.isdecimal()
    ]
    if len(band_columns) <= len(labels) / 2 or len(band_columns) < 3:
        return None
    if (found := wavelengths_in([labels[n] for n in band_columns])) is None:
        return None
    centres, unit = found
    # Beside a heading of names, even a multispectral sensor's uneven numbers are wavelengths.
    is_headed = _headed_as_names(sheet) is not None and (np.diff(centres) > 0).all()
    if not (unit or is_headed or _are_regular(centres)):
        return None
    bands = describe_bands(len(band_columns), wavelength=centres, units=unit)
    if bands.wavelength is None:
        return None
    for column, label in labels.items():
        # A band under a mistyped heading would pass for a class.
        is_doubtful = not label or is_missing(label) or re.search(r"\d{3}|\d\.\d|^inf$", label)
        if is_doubtful and column not in band_columns and not _is_numbering(sheet, column):
            raise FormatProblem(
                f"the heading {quoted(label)} of column {column + 1} is no wavelength, as the "
                "others are; correct it, or name the column in words"
            )
    return _rows_as_spectra(sheet, band_columns, bands)


def _rows_as_spectra(sheet: Sheet, band_columns: list[int], bands: BandMetadata) -> StoredLibrary:
    """Take the values from `band_columns`, and the names and classes from the other columns."""
    numbers, name_column = sheet.numbers, _name_column(sheet)
    values = np.column_stack([numbers.pop(column) for column in band_columns])
    others = sorted({*sheet.texts, *filter(sheet.heading, numbers)} - {name_column})
    names = None if name_column is None else sheet.texts[name_column]
    if names and names[-1].lower() in ("total", "sum", "grand total"):
        raise FormatProblem(f"ends in a row {quoted(names[-1])}, which is no spectrum; remove it")
    return StoredLibrary(values, names, bands, _classes(sheet, others))


def _with_first_row_as_headings(sheet: Sheet) -> Sheet:
    """Move up a first row such as "name,400,410", which is mostly numbers."""
    firsts = [column[0] for column in sheet.columns]
    headings = [cell if isinstance(cell, str) else f"{cell:.12g}" for cell in firsts]
    headings = ["" if heading == "nan" else heading for heading in headings]
    if len(sheet.columns[0]) < 2:
        return sheet
    return Sheet(headings, [column[1:] for column in sheet.columns])


def _with_decimal_point(heading: str, decimal: str) -> str:
    number = cell_value(heading, decimal)
    return re.sub(r"(?<=\d),(?=\d)", ".", heading) if number is None else f"{number:.12g}"


def _name_column(sheet: Sheet) -> int | None:
    """Return the column of text that is headed as names, or else the first one."""
    headed = _headed_as_names(sheet)
    return next(iter(sheet.texts), None) if headed is None else headed


def _headed_as_names(sheet: Sheet) -> int | None:
    headed = (
        column
        for pattern in _NAME_HEADINGS
        for column in sheet.texts
        if re.fullmatch(pattern, sheet.heading(column), re.I)
    )
    return next(headed, None)


def _classes(sheet: Sheet, columns: list[int]) -> dict[str, list]:
    return {sheet.heading(n) or f"class_{n}": list(sheet.columns[n]) for n in columns}


def _is_numbering(sheet: Sheet, column: int) -> bool:
    """Tell a first or second column that only counts the rows, as its heading allows."""
    values = sheet.columns[column]
    if column > 1 or isinstance(values, list) or not _NUMBERING.fullmatch(sheet.heading(column)):
        return False
    if sheet.heading(column) == "band_number":
        return True
    are_whole = (values == np.round(values)).all() and len(np.unique(values)) == len(values)
    starts_low = values.min() < MIN_WAVELENGTH if sheet.heading(column) else values.min() <= 1
    return bool(are_whole and starts_low and (sheet.heading(column) or _are_regular(values)))


def _could_be_wavelengths(sheet: Sheet, column: int) -> bool:
    """Tell whether a column is the wavelengths, by a unit in its heading or by regular steps."""
    values, unit = sheet.numbers[column], spectral_unit(sheet.heading(column))
    with collect_warnings():
        bands = describe_bands(len(values), wavelength=values, units=unit)
    return bands.wavelength is not None and _are_regular(np.sort(values), has_unit=bool(unit))


def _are_regular(values: Vector, *, has_unit: bool = False) -> bool:
    steps = np.diff(values)
    if has_unit or len(steps) < 2:
        return True
    is_like_previous = np.abs(np.diff(steps)) < _STEP_TOLERANCE * np.abs(steps[:-1])
    return bool(is_like_previous.mean() >= _MIN_REGULAR_FRACTION)
