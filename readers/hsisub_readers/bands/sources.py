"""Checking what each source says of the bands, and merging the sources.

In go one source's lists of centres, widths, good-band flags and names. Out comes `BandMetadata` in
nanometres, without the lists that do not fit the cube. `merge_bands` then joins the sources, in
this order: the user's ``wavelengths=``; the file's own lists; the names of its bands; its side
files. A later source fills the gaps of an earlier one. If it disagrees it is left out, with a
warning. Two sources agree if, in every band,

    |difference| <= max(_ROUNDING_NM, _AGREEMENT_FRACTION * median step between bands).

The rules are our own, and their thresholds were chosen by judgement.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsisub_readers.bands.names import Kind, keys_for, wavelengths_in
from hsisub_readers.bands.units import (
    Nanometres,
    is_other_axis,
    spacing,
    spectral_unit,
    to_nanometres,
)
from hsisub_readers.cube.bands import WAVELENGTH_REMEDY, BandMetadata, Vector
from hsisub_readers.errors import quoted, warn
from hsisub_readers.text.encoding import to_number

#: Nanometres by which a wavelength may be off from being rounded, as in a band's name.
_ROUNDING_NM = 1.0
#: Fraction of the step between bands within which two wavelengths are clearly the same band's.
_AGREEMENT_FRACTION = 0.25
#: A list is in no order if min(fraction of rising steps, of falling steps) exceeds this. One from
#: several detectors steps back only where they overlap.
_MAX_REVERSED_FRACTION = 0.3
#: A list with fewer steps is too short to be judged by that fraction.
_MIN_STEPS_FOR_ORDER = 30


def describe_bands(
    n_bands: int,
    *,
    wavelength: ArrayLike | None = None,
    fwhm: ArrayLike | None = None,
    units: str | None = None,
    good: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    origin: str = "the file",
) -> BandMetadata:
    """Check one source's band lists and convert them; a list that does not fit is left out.

    ``good`` is 1 for a usable band and 0 for a bad one. ``origin`` names the source in warnings.

    Examples
    --------
    >>> describe_bands(2, names=["blue (0.45 um)", "green (0.55 um)"]).wavelength
    array([450., 550.])
    """
    centres = _fitting(wavelength, n_bands, "wavelength")
    widths = _fitting(fwhm, n_bands, "fwhm")
    if widths is not None and not (widths > 0).any():
        widths = None
    flags = _flags(_fitting(good, n_bands, "bad-band"))
    if names is not None and len(names) != n_bands:
        warn(
            f"there are {len(names)} band names for {n_bands} bands, so they are left out; "
            "give one for each band"
        )
        names = None
    bands = BandMetadata(good=flags, names=names, declared=flags is not None, origin=origin)
    listed = None if centres is None else _checked_wavelengths(centres, widths, units)
    if listed:
        bands = replace(bands, wavelength=listed.centres, fwhm=listed.widths)
    if names is not None and (found := wavelengths_in(names)):
        numbers, unit = found
        # The source's unit belongs to its list of centres, and to the names only if it has none.
        stated = unit or (units if bands.wavelength is None else None)
        is_not_spectral = is_other_axis(stated)  # such as days or an index
        named = None if is_not_spectral else _converted(numbers, widths, stated)
        if named:
            from_names = BandMetadata(
                wavelength=named.centres, fwhm=named.widths, origin="the band names", rounded=True
            )
            return merge_bands(bands, from_names)
    return bands


def find_bands(n_bands: int, lists: Mapping[Any, Any], origin: str, **known: Any) -> BandMetadata:
    """Describe the band data among tags, attributes or arrays, whichever usual names they have.

    ``known`` holds arguments of `describe_bands` that stand in for what ``lists`` lacks.

    Examples
    --------
    >>> find_bands(2, {"Band_Centres_um": "{0.45, 0.55}", "sensor": "x"}, "the tags").wavelength
    array([450., 550.])
    """

    def numbers(kind: Kind) -> tuple[Any, Vector | None]:
        """Return the key and values of the best list of a kind, preferring the right length."""
        found = [(key, to_numbers(lists[key], n_bands)) for key in keys_for(kind, lists)]
        usable = [(key, values) for key, values in found if values is not None]
        if found and not usable and kind == "wavelength":
            warn(f"{quoted(found[0][0])} in {origin} is not numbers; {WAVELENGTH_REMEDY}")
        fitting = [(key, values) for key, values in usable if len(values) == n_bands]
        # One number, such as a nominal width, is no list that has gone wrong.
        misfitting = [(key, values) for key, values in usable if len(values) > 1]
        return next(iter(fitting or misfitting), (None, None))

    key, centres = numbers("wavelength")
    own_units = getattr(lists.get(key), "attrs", {})
    units = (
        next((own_units[name] for name in ("units", "unit", "Units") if name in own_units), None)
        or spectral_unit(str(key))
        or next((lists[name] for name in keys_for("units", lists)), None)
    )
    labels = next((_to_names(lists[name]) for name in keys_for("names", lists)), None)
    found: dict[str, Any] = {
        "wavelength": centres,
        "fwhm": numbers("fwhm")[1],
        "units": units and str(units),
        "good": numbers("good")[1],
        "names": labels,
    }
    stated = {name: value for name, value in found.items() if value is not None}
    return describe_bands(n_bands, origin=origin, **(known | stated))


def merge_bands(first: BandMetadata, *others: BandMetadata) -> BandMetadata:
    """Return the band data of several sources, given in their order of precedence."""
    for other in others:
        if conflict := disagreement(first, other):
            warn(f"{conflict}, and the first is used; if it is wrong, {WAVELENGTH_REMEDY}")
            continue
        # A full list replaces the rounded wavelengths in band names.
        refines = first.rounded and not other.rounded and other.wavelength is not None
        leading, rest = (other, first) if first.wavelength is None or refines else (first, other)
        flagged = first if first.good is not None else other
        first = replace(
            leading,
            fwhm=rest.fwhm if leading.fwhm is None else leading.fwhm,
            good=flagged.good,
            declared=flagged.declared,
            names=other.names if first.names is None else first.names,
        )
    return first


def disagreement(first: BandMetadata, other: BandMetadata) -> str | None:
    """Say where two sources put a band at different wavelengths, if they do."""
    if first.wavelength is None or other.wavelength is None:
        return None
    gaps = np.nan_to_num(np.abs(first.wavelength - other.wavelength))
    band = int(np.argmax(gaps))
    if gaps[band] <= max(_ROUNDING_NM, _AGREEMENT_FRACTION * spacing(first.wavelength)):
        return None
    return (
        f"the wavelengths disagree: band {band + 1} is at {first.wavelength[band]:g} nm in "
        f"{first.origin} and at {other.wavelength[band]:g} nm in {other.origin}"
    )


def to_numbers(value: Any, count: int | None = None) -> Vector | None:
    """Return an array, or a list in text, as a vector; None if it is not numbers.

    Commas in text separate numbers, unless only reading them as decimal marks gives ``count``.
    """
    if not isinstance(value, str):
        try:
            return np.array(value, dtype=np.float64).ravel()
        except (TypeError, ValueError):
            return None
    if (number := to_number(value)) is not None:
        return np.array([number])
    booleans = {"true": 1.0, "false": 0.0}
    readings = []
    for separators in (",;", ";"):  # in the second, commas are decimal
        words = re.findall(rf"[^\s{separators}{{}}\[\]()\"']+", value)
        # Units among the numbers, as in "450 nm", are passed over.
        words = [word for word in words if word[0].isdigit() or not spectral_unit(word)]
        words = [word.strip(",").replace(",", ".") for word in words]
        numbers = [booleans.get(word.lower(), to_number(word)) for word in words]
        if numbers and None not in numbers:
            readings.append(np.array(numbers, dtype=np.float64))
    return next((each for each in readings if len(each) == count), next(iter(readings), None))


def _to_names(value: Any) -> list[str]:
    items = value.strip("{}[] \n").split(",") if isinstance(value, str) else np.ravel(value)
    return [(item.decode() if isinstance(item, bytes) else str(item)).strip() for item in items]


def _fitting(values: ArrayLike | None, n_bands: int, what: str) -> Vector | None:
    """Return a list as floats if it has a value for each band; else warn of the ``what`` list."""
    if values is None:
        return None
    vector = np.array(values, dtype=np.float64).ravel()
    if len(vector) == n_bands:
        return np.where(np.isfinite(vector), vector, np.nan)
    remedy = WAVELENGTH_REMEDY if what == "wavelength" else "give one for each band"
    warn(
        f"the {what} list has {len(vector)} values for {n_bands} bands, so it is left out; {remedy}"
    )
    return None


def _flags(values: Vector | None) -> NDArray[np.bool_] | None:
    if values is None:
        return None
    values = np.nan_to_num(values)
    if not np.isin(values, (0, 1)).all():
        warn(
            "the bad-band list holds values other than 0 and 1, so it is left out; "
            "write 1 for a good band and 0 for a bad one"
        )
        return None
    return values == 1


def _converted(centres: Vector, widths: Vector | None, units: str | None) -> Nanometres | None:
    """Return centres and widths in nm; None if the centres are all equal or implausible."""
    if not (centres > 0).any() or (len(centres) > 1 and np.nanmin(centres) == np.nanmax(centres)):
        return None
    return to_nanometres(centres, widths, units)


def _checked_wavelengths(
    centres: Vector, widths: Vector | None, units: str | None
) -> Nanometres | None:
    """Convert a list that is called wavelengths, and say why if it is something else."""
    # 0, 1, 2, ... or 1, 2, 3, ... are band numbers, unless a unit such as um makes them plausible
    # wavelengths. `spectral_unit` keeps a unit's spelling, so nm has two.
    counts_up = centres[0] in (0, 1) and (np.diff(centres) == 1).all()
    is_numbering = counts_up and spectral_unit(units) in (None, "nm", "nanometer")
    is_not_spectral = is_other_axis(units)  # such as days, an index or a Raman shift
    if is_not_spectral or is_numbering or not (centres > 0).any():
        return None
    if (converted := _converted(centres, widths, units)) is None:
        low, high = np.nanmin(centres), np.nanmax(centres)
        span = f"are all {low:g}" if low == high else f"run from {low:.8g} to {high:.8g}"
        warn(
            f"the wavelengths {span}, as no sensor's do, so they are left out; {WAVELENGTH_REMEDY}"
        )
        return None
    steps = np.diff(centres)
    if (
        len(steps) >= _MIN_STEPS_FOR_ORDER
        and min((steps > 0).mean(), (steps < 0).mean()) > _MAX_REVERSED_FRACTION
    ):
        warn(f"the wavelengths are in no order; check them, or {WAVELENGTH_REMEDY}")
    return converted
