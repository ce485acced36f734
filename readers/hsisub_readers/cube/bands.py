"""What is known of each band, with wavelengths brought to nanometres."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsisub_readers.errors import FormatProblem, quoted, warn
from hsisub_readers.text.encoding import to_number

#: The stated limit. The scatter matrix grows with its square, and more suggests swapped axes.
MAX_BANDS = 4096
#: Nanometres. Air passes no shorter sunlight, so whole numbers that start lower count channels.
FIRST_WAVELENGTH = 300
#: Nanometres between which any spectrometer's median band lies. They are a factor of 1,000 apart,
#: so that nanometres and micrometres never both fit.
_SHORTEST_MEDIAN, _LONGEST_MEDIAN = 100, 1e5
#: The longest median in metres: as micrometres or nanometres, less would be absurd.
_METRES_BELOW = _LONGEST_MEDIAN / 1e9
#: Rounding to these makes 0.4505 um exactly 450.5 nm.
_DECIMALS = 9
#: A wavelength stands at the end of a band's name, and searching no more keeps long names quick.
_NAME_TAIL = 60

Vector = NDArray[np.float64]

# Nanometres in one unit, and for the reciprocal units the wavelength of a value of one.
_LENGTHS = {
    **dict.fromkeys(["nm", "nanometer"], 1.0),
    **dict.fromkeys(["um", "micrometer", "micron", "umeter"], 1e3),
    **dict.fromkeys(["mm", "millimeter"], 1e6),
    **dict.fromkeys(["cm", "centimeter"], 1e7),
    **dict.fromkeys(["m", "meter"], 1e9),
    **dict.fromkeys(["angstrom", "å", "ångström"], 0.1),
}
_RECIPROCALS = {
    **dict.fromkeys(["wavenumber", "cm-1", "cm^-1", "1/cm"], 1e7),
    "ghz": 299_792_458.0,
    "mhz": 299_792_458e3,
}
_NUMBER_AND_UNIT = re.compile(r"(\d+(?:\.\d*)?(?:[eE][+-]?\d+)?) ?(\D\S*)?")


@dataclass(frozen=True, eq=False)
class BandMetadata:
    """Per-band metadata; each member is None where the file says nothing."""

    wavelength: Vector | None = None
    fwhm: Vector | None = None
    good: NDArray[np.bool_] | None = None
    names: Sequence[str] | None = None
    #: Whether ``good`` is the producer's judgement, which makes default water windows needless.
    declared: bool = False

    def coords(self, n_bands: int) -> dict[str, Any]:
        """Return the coordinates along ``band``."""
        good = np.ones(n_bands, dtype=bool) if self.good is None else self.good
        coords: dict[str, Any] = {
            "band": np.arange(n_bands),
            "good_band": ("band", good, {"declared": int(self.declared)}),
        }
        for name, values in (("wavelength", self.wavelength), ("fwhm", self.fwhm)):
            if values is not None:
                coords[name] = ("band", values, {"units": "nm"})
        if self.names is not None:
            coords["band_name"] = ("band", np.array(self.names, dtype=object))
        return coords


def check_band_count(n_bands: int) -> None:
    """Refuse more bands than the stated limit."""
    if n_bands > MAX_BANDS:
        raise FormatProblem(
            f"has {n_bands:,} bands, past the limit of {MAX_BANDS:,}; "
            "check the order of the axes, or bin the bands"
        )


def describe_bands(
    n_bands: int,
    *,
    wavelength: ArrayLike | None = None,
    fwhm: ArrayLike | None = None,
    units: str | None = None,
    good: ArrayLike | None = None,
    names: Sequence[str] | None = None,
) -> BandMetadata:
    """Check a file's band lists and convert them; a list that does not fit is left out.

    Examples
    --------
    >>> describe_bands(2, names=["blue (0.45 um)", "green (0.55 um)"]).wavelength
    array([450., 550.])
    """
    centres = _fitting(wavelength, n_bands, "wavelength")
    widths = _fitting(fwhm, n_bands, "fwhm")
    flags = _fitting(good, n_bands, "bad-band")
    if names is not None and len(names) != n_bands:
        warn(f"there are {len(names)} band names for {n_bands} bands, so they are left out")
        names = None
    if centres is None and names is not None:
        centres, units = _wavelengths_in_names(names, units)
    if centres is None:
        widths = None
    else:
        centres, widths = _to_nanometres(centres, widths, _unit_key(units or ""))
    usable = None if flags is None else np.nan_to_num(flags) != 0
    return BandMetadata(centres, widths, usable, names, declared=flags is not None)


def _fitting(values: ArrayLike | None, n_bands: int, what: str) -> Vector | None:
    if values is None:
        return None
    vector = np.array(values, dtype=np.float64).ravel()
    if len(vector) == n_bands:
        return vector
    warn(f"the {what} list has {len(vector)} values for {n_bands} bands, so it is left out")
    return None


def _unit_key(units: str) -> str:
    # A micro sign in a legacy code page decodes to whatever Windows-1252 has in its place.
    key = units.strip(" ()[]{}.").lower().replace("metre", "meter").removesuffix("s")
    return re.sub(r"^[^\x00-\x7få]+(?=m)", "u", key)


def _to_nanometres(
    centres: Vector, widths: Vector | None, unit: str
) -> tuple[Vector | None, Vector | None]:
    centres = np.where(np.isfinite(centres), centres, np.nan)
    known = centres[centres > 0]
    is_length = unit in _LENGTHS
    if unit == "index" or not known.size or (_LENGTHS.get(unit, 1) == 1 and _counts_up(centres)):
        return None, None
    if unit in _RECIPROCALS:
        centres = np.where(centres > 0, centres, np.nan)
        converted = _RECIPROCALS[unit] / centres
        return converted, None if widths is None else widths * converted / centres
    typical = float(np.median(known))
    if is_length and _SHORTEST_MEDIAN <= typical * _LENGTHS[unit] < _LONGEST_MEDIAN:
        factor = _LENGTHS[unit]
    else:
        guess = "m" if typical < _METRES_BELOW else "um" if typical < _SHORTEST_MEDIAN else "nm"
        factor = _LENGTHS[guess]
        if unit not in ("", "unknown", "none", "<unspecified>", "unspecified"):
            warn(
                f"the wavelength units {quoted(unit)} do not fit values near {typical:g}, "
                f"so they are read as {guess}"
            )
    if widths is not None and not widths.max() > known.max():  # else they are in nm already
        widths = _rescaled(widths, factor)
    return _rescaled(centres, factor), widths


def _rescaled(values: Vector, factor: float) -> Vector:
    return values if factor == 1 else np.round(values * factor, _DECIMALS)


def _counts_up(values: Vector) -> bool:
    """Tell band numbers from wavelengths."""
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _wavelengths_in_names(
    names: Sequence[str], units: str | None
) -> tuple[Vector | None, str | None]:
    """Read names such as ``450.5 Nanometers``, ``Resize (Band 1) (450.5)`` or ``450.5``."""
    values, stated = [], set()
    for name in names:
        tail = name.strip()[-_NAME_TAIL:]
        if tail.endswith((")", "]")):
            tail = re.split(r"[(\[]", tail[:-1])[-1].strip()
        match = _NUMBER_AND_UNIT.fullmatch(tail) or re.search(
            r"(?<![\d.,])(\d+(?:\.\d*)?) ?(nm|um|[µμ]m|nanometers|micrometers)$", tail, re.I
        )
        if match is None:
            return None, None
        values.append(to_number(match[1]))
        stated.add(_unit_key(match[2] or ""))
    centres, unit = np.array(values, dtype=np.float64), stated.pop()
    if stated or (unit and unit not in _LENGTHS | _RECIPROCALS):
        return None, None
    if not unit and (centres == np.round(centres)).all() and centres.min() < FIRST_WAVELENGTH:
        return None, None  # channel numbers
    return centres, unit or units
