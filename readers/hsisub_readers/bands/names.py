"""Recognising band lists by their names, and wavelengths in the names of bands.

`kind_of` takes the name of a tag, attribute, array or column. It drops case, separators, a unit
and a plural "s", and looks the rest up in `_KEYS`.

`wavelengths_in` takes one name for each band, and returns wavelengths if all end in a number with
the same unit. Numbers without a unit must also pass `could_be_wavelengths`. Both are our own rule.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from hsisub_readers.bands.units import is_distance, spacing, spectral_unit
from hsisub_readers.cube.bands import MIN_WAVELENGTH, Vector

#: What a list gives: centres, widths, good-band flags, the centres' unit, or the bands' names.
Kind = Literal["wavelength", "fwhm", "good", "units", "names"]

#: The names of each kind of list, in order of preference and in the form that `_key` gives.
_KEYS: dict[Kind, str] = {
    "wavelength": "wavelength wl wvl wavelen wlen wvlen lambda radiancewl wave centerwavelength "
    "centralwavelength wavelengthcenter bandcenter bandwavelength bandwave centerwl cwl "
    "bandcenterwavelength radiationwavelength bandbincenter wavelength3d wavenumber",
    "fwhm": "fwhm radiancefwhm bandwidth bandpass bandfwhm fullwidthhalfmax bandbinwidth "
    "fullwidthathalfmaximum fullwidthhalfmaximum fullwidthathalfmax",
    "good": "goodband goodwavelength bbl badbandlist badbandmultiplier",
    "units": "wavelengthunit wavelengthsunit wlunit bandbinunit",
    "names": "bandname bandlabel maskband observationband",
}
#: The kind of each of those names.
_KINDS = {key: kind for kind, keys in _KEYS.items() for key in keys.split()}
#: Its place in the order of preference.
_RANKS = {key: rank for rank, key in enumerate(_KINDS)}
#: A unit after a list's name: anything in brackets, or such as "_nm" and " in microns".
_UNIT_AT_END = re.compile(r"[(\[].*|[\s_/-]+(in[\s_])?(nm|.m|cm.?-?1|microns?|[^\W_]+met[er]+s?)$")
#: A unit that nothing separates from the name, as in "CentralWavelengthNanometer".
_JOINED_UNIT = re.compile(r"(in)?([nuµμ]m|microns?|(nano|micro)met[er]+s?)$")
#: Characters searched, at the start of a list's name and the end of a band's, to bound the time.
_MAX_SEARCHED_LENGTH = 60
#: An unsigned decimal number, as a group.
_NUMBER = r"(\d+(?:\.\d*)?(?:[eE][+-]?\d+)?)"
#: A number and then a word that may be its unit, at the end of a name: "blue 450.5 nm".
_WITH_UNIT = re.compile(rf"(?<![\d.,]){_NUMBER}[ _]?([^\d\s_.,][^\s_]*|1/cm)$")
#: Words after which a number may be a channel number as well as a wavelength.
_COUNTING_WORDS = "b|band|ch|channel"
#: A whole name that is a number, perhaps after a known word: "503", "Band_503", "rhos_443".
_WITH_WORD = re.compile(
    rf"(?:({_COUNTING_WORDS}|x|w|wl|wvl|wave|wavelength|lambda|nm|r|rfl|refl?|reflectance|rad"
    rf"|radiance|rho[a-z]*|rrs|l[tw]?|toa|sr)[ _:=-]*)?{_NUMBER}",
    re.I,
)
#: Numbers without a unit that all lie in this closed range are years: no spectrometer covers only
#: that range in nm.
_YEAR_RANGE = (1900, 2100)


class _NameParts(NamedTuple):
    word: str
    number: float
    unit: str | None


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    bare = _UNIT_AT_END.sub("", name.strip().lower()).replace("centre", "center")
    key = re.sub(r"[\W_]", "", bare)
    without_unit = _JOINED_UNIT.sub("", key)
    forms = (key, key.removesuffix("s"), without_unit, without_unit.removesuffix("s"))
    return next((form for form in forms if form in _KINDS), key)


def kind_of(name: object) -> Kind | None:
    """Return which band list a tag, attribute, array or column is by its name, if any.

    Examples
    --------
    >>> kind_of("Band Centres (nm)"), kind_of("FWHM_UM"), kind_of("elevation")
    ('wavelength', 'fwhm', None)
    """
    return _KINDS.get(_key(str(name)[:_MAX_SEARCHED_LENGTH]))


def keys_for(kind: Kind, names: Iterable[Any]) -> list[Any]:
    """Return those of ``names`` that stand for one kind of list, the most usual first."""
    found = (name for name in names if kind_of(name) == kind)
    return sorted(found, key=lambda name: _RANKS[_key(str(name)[:_MAX_SEARCHED_LENGTH])])


def wavelengths_in(names: Sequence[str]) -> tuple[Vector, str | None] | None:
    """Return the numbers and the unit in names that are wavelengths, and None for any others.

    Examples
    --------
    >>> wavelengths_in(["Resize (Band 1) (450.5 nm)", "Resize (Band 2) (460 nm)"])
    (array([450.5, 460. ]), 'nm')
    >>> wavelengths_in(["Band_503", "Band_510"])
    (array([503., 510.]), None)
    >>> wavelengths_in(["Band_503", "Band_504"]), wavelengths_in(["2019", "2021"])
    (None, None)
    """
    parsed = [_parse(name) for name in names]
    found = [each for each in parsed if each]
    if not found or len(found) < len(names) or len({parts.unit for parts in found}) > 1:
        return None
    centres = np.array([parts.number for parts in found])
    word, unit = found[0].word, found[0].unit
    may_count = bool(re.fullmatch(_COUNTING_WORDS, word, re.I))
    return (centres, unit) if unit or could_be_wavelengths(centres, may_count=may_count) else None


def could_be_wavelengths(numbers: Vector, *, may_count: bool) -> bool:
    """Tell whether numbers without a unit may be wavelengths, rather than years or channels.

    Any fractional part says yes. Whole numbers must be at least `MIN_WAVELENGTH` and, if they
    ``may_count`` channels (as after "Band"), more than 1 apart.
    """
    if _YEAR_RANGE[0] <= numbers.min() and numbers.max() <= _YEAR_RANGE[1]:
        return False
    if (numbers != np.round(numbers)).any():
        return True
    return numbers.min() >= MIN_WAVELENGTH and not (may_count and spacing(numbers) <= 1)


def _parse(name: str) -> _NameParts | None:
    """Return the word before a name's number, the number and its unit."""
    tail = name.strip()[-_MAX_SEARCHED_LENGTH:]
    if tail.endswith((")", "]")):  # either "450 (nm)" or "blue (450 nm)"
        before, inside = re.fullmatch(r"(?:(.*)[(\[])?(.*).", tail, re.S).groups("")  # type: ignore[union-attr]
        # The brackets hold a unit alone unless they begin with a number; "1/cm" is no number.
        is_unit = spectral_unit(inside) and not re.match(r"\s*[\d.]+[^/]", inside)
        tail = (f"{before.strip()} {inside}" if is_unit else inside).strip()
    if match := _WITH_WORD.fullmatch(tail):
        return _NameParts(match[1] or "", float(match[2]), None)
    match = _WITH_UNIT.search(tail)
    unit = spectral_unit(match[2]) if match else None
    if match is None or unit is None or is_distance(unit):  # "10 m" is a pixel's size
        return None
    return _NameParts("", float(match[1]), unit)
