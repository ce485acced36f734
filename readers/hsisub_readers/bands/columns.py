"""The column of wavelengths in a user's table: which it is, and its values in nanometres.

Every table by wavelength is read through these functions, whether it lists the bands themselves or
something about them, such as their noise. The rules are our own.
"""

from __future__ import annotations

import re
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hsisub_readers.bands.names import Kind, kind_of
from hsisub_readers.bands.units import spectral_unit, to_nanometres
from hsisub_readers.cube.bands import MIN_WAVELENGTH

#: A column of a table, or a list of centres.
Numbers: TypeAlias = NDArray[np.floating[Any]]

#: Words that suggest centres, in a column's name that `kind_of` does not know.
_CENTRE_WORDS = re.compile(
    r"wave|cent(er|re)|lambda|λ|longueur|wellenl|onda|(?<![a-z])(wl|wvl|cwl)(?![a-z])", re.I
)
#: Words that suggest widths.
_WIDTH_WORDS = re.compile(r"fwhm|width|resolution", re.I)
#: Words that rule out both, as in "wavelength error". "Nominal" does not begin with "min".
_OTHER_WORDS = re.compile(r"uncert|error|std|sigma|start|lower|upper|(?<!no)min|max|end", re.I)
#: What may stand before a unit in the name of the centres: nothing, or as in "band (nm)".
_BEFORE_UNIT = re.compile(r"(bands?|channels?)?", re.I)
#: Ten angstroms make a nanometre.
_ANGSTROMS_PER_NM = 10


def column_kind(name: str) -> Kind | None:
    """Return "wavelength", "fwhm" or "good" if a column's name says so.

    Examples
    --------
    >>> [column_kind(name) for name in ("Wave", "band (nm)", "width (nm)", "depth (mm)")]
    ['wavelength', 'wavelength', 'fwhm', None]
    """
    if (kind := kind_of(name)) in ("wavelength", "fwhm", "good"):
        return kind
    if _OTHER_WORDS.search(name):
        return None
    if _WIDTH_WORDS.search(name):
        return "fwhm"
    *before, last = re.findall(r"[^\s_()\[\]]+", name) or [""]
    # A bare "nm" heads the centres, but "(nm)" could be the rest of any name.
    is_unit = spectral_unit(last) and _BEFORE_UNIT.fullmatch(" ".join(before))
    is_whole_name = not name.lstrip().startswith(("(", "["))
    return "wavelength" if (is_unit and is_whole_name) or _CENTRE_WORDS.search(name) else None


def are_band_numbers(column: Numbers, name: str = "") -> bool:
    """Tell band numbers, which may have gaps, from wavelengths.

    They are whole and start low. Programs write them under "wavelength (nm)" for a cube that has
    none, but whole numbers under any other unit are wavelengths.
    """
    if spectral_unit(name) not in (None, "nm", "nanometer"):
        return False
    return bool((column == np.round(column)).all() and column.min() < MIN_WAVELENGTH)


def centres_in(column: Numbers, name: str = "", *, near: Numbers | None = None) -> Numbers | None:
    """Return a column of centres in nm, or None if no unit makes them plausible.

    The unit is that in its `name`, or else nm, um or m by the size of the numbers. Angstroms look
    like nm of the thermal infrared, so unnamed ones are known only by the centres that they should
    lie `near`.

    Examples
    --------
    >>> centres_in(np.array([4.5e-7, 5.5e-7]), "wave")
    array([450., 550.])
    >>> centres_in(np.array([4500.0, 5500.0]), near=np.array([460.0, 540.0]))
    array([450., 550.])
    """
    unit = spectral_unit(name)
    converted = to_nanometres(column.astype(float), None, unit) if (column > 0).any() else None
    if converted is None:
        return None
    if unit is not None or near is None:
        return converted.centres
    from_angstroms = column / _ANGSTROMS_PER_NM
    return max(converted.centres, from_angstroms, key=lambda centres: _n_within(near, centres))


def _n_within(wanted: Numbers, centres: Numbers) -> int:
    """Count the `wanted` wavelengths that lie within the range of `centres`."""
    return int(((wanted >= np.nanmin(centres)) & (wanted <= np.nanmax(centres))).sum())
