"""The names under which band lists are kept, and the wavelengths in the names of bands."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from hsisub_readers.bands.units import is_distance, spacing, spectral_unit
from hsisub_readers.cube.bands import FIRST_WAVELENGTH, Vector

Kind = Literal["wavelength", "fwhm", "good", "units", "names"]

#: In order of preference; in lower case, singular and without separators or a unit at the end.
_KEYS: dict[Kind, str] = {
    "wavelength": "wavelength wl wvl wavelen wlen wvlen lambda radiancewl wave centerwavelength "
    "centralwavelength wavelengthcenter bandcenter bandwavelength bandwave centerwl cwl "
    "bandcenterwavelength radiationwavelength bandbincenter wavelength3d wavenumber",
    "fwhm": "fwhm radiancefwhm bandwidth bandpass bandfwhm fullwidthhalfmax bandbinwidth "
    "fullwidthathalfmaximum",
    "good": "goodband goodwavelength bbl badbandlist badbandmultiplier",
    "units": "wavelengthunit wavelengthsunit wlunit bandbinunit",
    "names": "bandname bandlabel maskband observationband",
}
_KINDS = {key: kind for kind, keys in _KEYS.items() for key in keys.split()}
_RANKS = {key: rank for rank, key in enumerate(_KINDS)}
_UNIT_AT_END = re.compile(r"[(\[].*|[\s_/-]+(in[\s_])?(nm|.m|cm.?-?1|microns?|\w+met[er]+s?)$")
#: A wavelength stands at the end of a band's name, and searching no more keeps long names quick.
_NAME_TAIL = 60
_NUMBER = r"(\d+(?:\.\d*)?(?:[eE][+-]?\d+)?)"
_WITH_UNIT = re.compile(rf"(?<![\d.,]){_NUMBER}[ _]?([^\d\s_.,][^\s_]*|1/cm)$")
#: Words after which a bare number is a wavelength; after the first few it may count channels.
_COUNTING_WORDS = "b|band|ch|channel"
_WITH_WORD = re.compile(
    rf"(?:({_COUNTING_WORDS}|x|w|wl|wvl|wave|wavelength|lambda|nm|r|rfl|refl?|reflectance|rad"
    rf"|radiance|rho[a-z]*|rrs|l[tw]?|toa|sr)[ _:=-]*)?{_NUMBER}",
    re.I,
)
#: Bare numbers that all lie between these are years; no spectrometer covers only that range in nm.
_YEARS = (1900, 2100)


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    bare = _UNIT_AT_END.sub("", name.strip().lower()).replace("centre", "center")
    key = re.sub(r"[\W_]", "", bare)
    return key if key in _KINDS else key.removesuffix("s")


def kind_of(name: object) -> Kind | None:
    """Return which band list a tag, attribute, array or column is by its name, if any.

    Examples
    --------
    >>> kind_of("Band Centres (nm)"), kind_of("FWHM_UM"), kind_of("elevation")
    ('wavelength', 'fwhm', None)
    """
    return _KINDS.get(_key(str(name)[:_NAME_TAIL]))


def keys_for(kind: Kind, names: Iterable[Any]) -> list[Any]:
    """Return those of ``names`` that stand for one kind of list, the most usual first."""
    found = (name for name in names if kind_of(name) == kind)
    return sorted(found, key=lambda name: _RANKS[_key(str(name)[:_NAME_TAIL])])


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
    if not found or len(found) < len(names) or len({unit for *_, unit in found}) > 1:
        return None
    centres, (word, _, unit) = np.array([number for _, number, _ in found]), found[0]
    may_count = bool(re.fullmatch(_COUNTING_WORDS, word, re.I))
    return (centres, unit) if unit or could_be_wavelengths(centres, may_count=may_count) else None


def could_be_wavelengths(numbers: Vector, *, may_count: bool) -> bool:
    """Tell numbers without a unit from years and, if they ``may_count``, from channel numbers."""
    if _YEARS[0] <= numbers.min() and numbers.max() <= _YEARS[1]:
        return False
    if (numbers != np.round(numbers)).any():
        return True
    return numbers.min() >= FIRST_WAVELENGTH and not (may_count and spacing(numbers) <= 1)


def _parse(name: str) -> tuple[str, float, str | None] | None:
    """Return the word before a name's number, the number and its unit."""
    tail = name.strip()[-_NAME_TAIL:]
    if tail.endswith((")", "]")):
        before, inside = re.fullmatch(r"(?:(.*)[(\[])?(.*).", tail, re.S).groups("")  # type: ignore[union-attr]
        is_unit = spectral_unit(inside) and not re.match(r"\s*[\d.]+[^/]", inside)
        tail = (f"{before.strip()} {inside}" if is_unit else inside).strip()
    if match := _WITH_WORD.fullmatch(tail):
        return match[1] or "", float(match[2]), None
    match = _WITH_UNIT.search(tail)
    unit = spectral_unit(match[2]) if match else None
    if match is None or unit is None or is_distance(unit):
        return None
    return "", float(match[1]), unit
