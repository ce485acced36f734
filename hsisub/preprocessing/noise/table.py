"""A user's table of noise: what each column holds, and its standard deviations on a cube's bands.

In: a table of numbers, with or without names for its columns. Out: the noise standard deviation of
each band in use. The rules are our own, and ``docs/noise.md`` lists the names.

1. The words of each name give its column a role (`Heading`). Without names, one column is the
   standard deviation, and two are the band or wavelength and the standard deviation.
2. The most explicitly named column of noise is taken. Several that tie must agree. Columns named
   ``a``, ``b`` and ``c`` are isofit's model instead: ``|a sqrt(b + mean radiance) + c|``.
3. Rows are matched to bands by wavelength if both have any, else by band number, else by order.
   `hsisub_readers.bands.columns` knows the names and the units of wavelengths.

A table that could be misread is refused.
"""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from hsisub._types import Floats
from hsisub.preprocessing.bands import Bands
from hsisub_readers import Table
from hsisub_readers.bands.columns import are_band_numbers, centres_in, column_kind
from hsisub_readers.bands.names import kind_of

Role = Literal["std", "variance", "wavelength", "band", "other"]

#: Characters of a name that are read or quoted. A long line that is no heading is then quick to
#: refuse.
_MAX_NAME_LENGTH = 200
#: Spells out the Greek sigma, lambda, mu and delta.
_GREEK = str.maketrans({"\u03c3": "sigma", "\u03bb": "lambda", "\u03bc": "u", "\u03b4": "d"})
#: A unit: anything in brackets, or a word with two slashes such as uW/cm2/sr.
_UNIT = re.compile(r"[(\[].*[)\]]|\S*\w/\w+/\S*")

# The words that give a column its role.
_DEVIATION = {"std", "sd", "stdev", "stddev", "sigma", "deviation", "dev"}
_NOISE = {"noise", "nesr", "nedl"}
_VARIANCE = {"variance", "var"}
#: With one of these, a deviation is that of the wavelengths.
_WAVELENGTH = {"wavelength", "wavelengths", "wvl", "wl", "cwl", "lambda", "centre", "center"}
_WIDTH = {"fwhm", "width", "bandwidth", "resolution"}
#: With one of these a column is about the noise, but is not its deviation in the cube's units.
_NOT_A_DEVIATION = {"snr", "ratio", "relative", "db", "percent", "power", "min", "max", "log"}

#: A band needs a row nearer than this, in median steps between the table's wavelengths.
MAX_ROW_DISTANCE = 0.8
#: A row within this distance, in the same steps, is the band's own and is not interpolated.
OWN_ROW_DISTANCE = 0.02
#: Two columns agree if they differ by at most this fraction, as figures of two digits may.
AGREEMENT_TOLERANCE = 0.05

_DESCENDING = (
    "The noise table's wavelengths descend, and the cube has none to match them with, so its first "
    "row is taken as band 1. If the bands ascend, give their wavelengths or reverse the table."
)


@dataclass(frozen=True)
class Heading:
    """A column's role, and its priority within that role: "noise std" goes before "std"."""

    role: Role
    priority: int = 0

    @classmethod
    def of(cls, name: str, others: tuple[str, ...] = ()) -> Heading:
        """Read a name among the `others` of its table. A unit says nothing of the role.

        Examples
        --------
        >>> [Heading.of(name).role for name in ("std (uW/cm2/sr/nm)", "fwhm (nm)", "sigma^2")]
        ['std', 'other', 'variance']
        """
        name = unicodedata.normalize("NFKC", name[:_MAX_NAME_LENGTH]).lower().translate(_GREEK)
        without_unit = _UNIT.sub(" ", name).strip()
        words, all_words = (set(re.findall(r"[a-z]+", text)) for text in (without_unit, name))
        is_other_quantity = all_words & _NOT_A_DEVIATION or re.search(
            r"%|signal\W*to|signal/", name
        )
        if is_other_quantity or words & _WIDTH:
            return cls("other")
        if words & (_DEVIATION | _VARIANCE | _NOISE):
            return (
                cls("other")
                if words & _WAVELENGTH
                else _noise_heading(name, without_unit, words, others)
            )
        if column_kind(name) == "wavelength":  # "wavelength" goes before a bare "nm"
            return cls("wavelength", kind_of(name) == "wavelength")
        return cls("band" if words & {"band", "bands", "channel", "ch"} else "other")


def _noise_heading(
    name: str, without_unit: str, words: set[str], others: tuple[str, ...]
) -> Heading:
    """Tell whether a name that speaks of noise is a standard deviation, a variance or neither."""
    priority = bool(words & _NOISE) + bool(words & (_DEVIATION | _VARIANCE))
    # "2 sigma" is a multiple, and "noise mean" the level of the dark signal.
    if re.search(r"(?<![\d.])[2-9]\W*sigma", name) or re.search(
        r"noise[\W_]*(mean|av|off)", without_unit
    ):
        return Heading("other")
    # Such as "sigma^2", "std**2" or "sigma2".
    squared = re.search(r"(sigma|std|sd|stdev|stddev|noise)[ _]?(\^|\*\*)?2\b", without_unit)
    # Beside "sigma1", "sigma2" is just the second of its kind.
    if squared:
        word, power_sign = squared.groups()
        if not power_sign and any(re.search(rf"{word}[ _]?1", other) for other in others):
            squared = None
    # Such as "noise (DN^2)".
    has_squared_unit = re.search(r"[(\[](\w+|\(.*\))\^?2[)\]]", name) and not words & _DEVIATION
    is_variance = squared or has_squared_unit or words & (_VARIANCE | {"squared", "sq"})
    return Heading("variance" if is_variance else "std", priority)


def deviations(table: Table, bands: Bands, mean: Floats) -> tuple[Floats, list[str]]:
    """Return the noise deviation of each band in use, whose mean is `mean`, and any warnings."""
    values, names = table.values, table.names
    if not names:
        if found := re.search(r"variance|snr|sigma\^?2", table.titles, re.I):
            raise ValueError(
                f"The heading speaks of {found[0]!r}, but has not one name for each column. Name "
                "them in a first line, with the same separator as the rows."
            )
        if 1 in values.shape:  # a single row is read as a column
            values = values.reshape(-1, 1)
        names = {1: ("std",), 2: ("band", "std")}.get(values.shape[1], ())
    headings = [Heading.of(name, names) for name in names]
    if is_isofit := {"a", "b", "c"} <= set(names):
        columns: list[Floats] = [values[:, names.index(letter)] for letter in "abc"]
    else:
        columns = [_noise_column(values, headings, names)]
    if values.size == 1:
        return np.full(len(bands.used), columns[0][0]), []
    centres, numbers = _positions(values, names, headings, columns[0], bands)
    aligned = [_by_band(column, centres, numbers, bands) for column in columns]
    if is_isofit:
        a, b, c = aligned
        aligned = [np.abs(a * np.sqrt(np.maximum(b + mean, 0)) + c)]
    is_by_order = bands.wavelengths is None and numbers is None
    descends = centres is not None and centres[0] > centres[-1]
    return aligned[0], [_DESCENDING] if is_by_order and descends else []


def _noise_column(values: Floats, headings: list[Heading], names: tuple[str, ...]) -> Floats:
    """Return the standard deviations in the noise column of the highest priority."""
    candidates = [n for n, heading in enumerate(headings) if heading.role in ("std", "variance")]
    top_priority = max((headings[n].priority for n in candidates), default=0)
    best = [n for n in candidates if headings[n].priority == top_priority]
    best.sort(key=lambda n: headings[n].role == "variance")  # a deviation has more digits
    found = [_as_std(values[:, n], headings[n].role) for n in best]
    agree = partial(np.allclose, rtol=AGREEMENT_TOLERANCE, atol=0, equal_nan=True)
    if found and all(agree(found[0], other) for other in found[1:]):
        return found[0]
    quoted = ", ".join(map(repr, names))[:_MAX_NAME_LENGTH]
    headed = f" They are headed {quoted}." if names else ""
    if len(names) == 1:
        raise ValueError(
            f"The only column of numbers is headed {names[0][:_MAX_NAME_LENGTH]!r}. If it holds "
            "the noise, head it 'std' or 'variance' instead."
        )
    raise ValueError(
        f"Cannot tell which of the {values.shape[1]} columns holds the noise.{headed} Name exactly "
        "one of them 'std' or 'variance' in the line above the numbers."
    )


def _as_std(column: Floats, role: Role) -> Floats:
    """Take the root of a variance. A negative one keeps its sign, and is refused later."""
    return np.copysign(np.sqrt(np.abs(column)), column) if role == "variance" else column


def _positions(
    values: Floats, names: tuple[str, ...], headings: list[Heading], noise: Floats, bands: Bands
) -> tuple[Floats | None, Floats | None]:
    """Return each row's wavelength in nm and its band number, as far as the table has them."""

    def columns_of(role: Role) -> list[int]:
        found = [n for n, heading in enumerate(headings) if heading.role == role]
        return sorted(found, key=lambda n: -headings[n].priority)[:1]

    centres = numbers = None
    # People head wavelengths "band", and a cube without any has band numbers in their place.
    for n in columns_of("wavelength") + columns_of("band"):
        column = values[:, n]
        if (bad := ~np.isfinite(column) & ~np.isnan(noise)).any():
            raise ValueError(
                f"The wavelength or band of row {bad.argmax() + 1} is {column[bad][0]}, which "
                "is not a finite number. Correct it."
            )
        if are_band_numbers(column, names[n]):
            numbers = column
        elif centres is None and np.isfinite(column).sum() > 1:
            centres = centres_in(column, names[n], near=bands.wavelengths)
            if centres is None and bands.wavelengths is not None:
                raise ValueError(
                    f"The column {names[n][:_MAX_NAME_LENGTH]!r} holds neither band numbers nor "
                    "wavelengths in a known unit. Give them in nm."
                )
    if centres is None and numbers is None and headings[0].role == "other":
        centres = _if_the_cubes_wavelengths(values[:, 0], bands)
    return centres, numbers


def _if_the_cubes_wavelengths(column: Floats, bands: Bands) -> Floats | None:
    """Return a column of unknown name in nm, if it holds the cube's wavelengths in any order."""
    if bands.wavelengths is None or len(column) != bands.total:
        return None
    centres = centres_in(column, near=bands.wavelengths)
    if centres is None:
        return None
    own = np.sort(bands.wavelengths)
    tolerance = MAX_ROW_DISTANCE * np.median(np.diff(own))
    return centres if (np.abs(np.sort(centres) - own) < tolerance).all() else None


def _by_band(
    column: Floats, centres: Floats | None, numbers: Floats | None, bands: Bands
) -> Floats:
    """Line a table's column up with the bands in use, by wavelength or by band number."""
    if centres is not None and bands.wavelengths is not None:
        known = np.isfinite(centres)
        return _by_wavelength(centres[known], column[known], bands)
    if numbers is not None:
        return _by_number(numbers.astype(int), column, bands)
    _check_rows(len(column), bands)
    return column[bands.used]


def _check_rows(count: int, bands: Bands) -> None:
    if count != bands.total:
        raise ValueError(
            f"The noise table has {count} bands, but the cube has {bands.total}. "
            "Give a row for every band."
        )


def _by_number(numbers: np.ndarray, column: Floats, bands: Bands) -> Floats:
    distinct, counts = np.unique(numbers, return_counts=True)
    if (counts > 1).any():
        raise ValueError(f"Band {distinct[counts > 1][0]} has several rows. Keep one.")
    column = column[np.argsort(numbers)]
    indices = distinct if distinct[0] == 0 else distinct - 1  # bands count from 1 unless one is 0
    # A table may lack the rows of dropped bands, if its numbers can only be the cube's own.
    has_gaps = (np.diff(distinct) > 1).any() or distinct[0] > 1
    if has_gaps and len(column) != bands.total and 0 <= indices[0] <= indices[-1] < bands.total:
        lacking = np.setdiff1d(bands.used, indices)
        if lacking.size:
            raise ValueError(
                f"The noise table has no row for band {lacking[0] + 1}. Add one, or drop the band."
            )
        return column[np.searchsorted(indices, bands.used)]
    _check_rows(len(column), bands)
    return column[bands.used]


def _by_wavelength(positions: Floats, column: Floats, bands: Bands) -> Floats:
    assert bands.wavelengths is not None
    order, wanted = np.argsort(positions, kind="stable"), bands.wavelengths[bands.used]
    spacing = np.median(np.diff(positions[order]))
    distances = np.abs(wanted[:, None] - positions)
    far = np.flatnonzero(~(distances.min(axis=1) < MAX_ROW_DISTANCE * spacing))
    if far.size:
        raise ValueError(
            f"The noise table has no wavelength near {wanted[far[0]]:.1f} nm, that of band "
            f"{bands.used[far[0]] + 1}. Use this sensor's table, or drop the band."
        )
    # Detectors overlap, so a row at the band's own wavelength beats interpolation.
    own = distances.min(axis=1) <= OWN_ROW_DISTANCE * spacing
    between = np.interp(wanted, positions[order], column[order])
    return np.where(own, column[distances.argmin(axis=1)], between)
