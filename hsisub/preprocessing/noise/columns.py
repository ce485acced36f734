"""What a column of a noise table holds, going by its name."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

Role = Literal["std", "variance", "wavelength", "wavenumber", "band", "other"]

#: Characters of a name that are read, which keeps a line that is no heading quick to refuse.
_LONGEST = 200
_SPELLED = str.maketrans({"\u03c3": "sigma", "\u03bb": "lambda", "\u03bc": "u", "\u03b4": "d"})
_UNIT = re.compile(r"[(\[].*[)\]]|\S*\w/\w+/\S*")
_DEVIATION = {"std", "sd", "stdev", "stddev", "sigma", "deviation", "dev"}
_NOISE = {"noise", "nesr", "nedl"}
_VARIANCE = {"variance", "var"}
_WAVELENGTH = {"wavelength", "wavelengths", "wvl", "wl", "cwl", "lambda", "centre", "center"}
_LENGTHS = {"nm", "um", "nanometers", "nanometres", "micrometers", "micrometres", "microns"}
_WIDTH = {"fwhm", "width", "bandwidth", "resolution"}
#: With one of these a column is about the noise, but is not its deviation in the cube's units.
_NOT_A_DEVIATION = {"snr", "ratio", "relative", "db", "percent", "power", "min", "max", "log"}


@dataclass(frozen=True)
class Heading:
    """A column's role, and how many of its words claim it: "noise std" goes before "std"."""

    role: Role
    claim: int = 0

    @classmethod
    def of(cls, name: str, others: tuple[str, ...] = ()) -> Heading:
        """Read a name among the `others` of its table. A unit says nothing of the role.

        Examples
        --------
        >>> [Heading.of(name).role for name in ("std (uW/cm2/sr/nm)", "fwhm (nm)", "sigma^2")]
        ['std', 'other', 'variance']
        """
        name = unicodedata.normalize("NFKC", name[:_LONGEST]).lower().translate(_SPELLED)
        bare = _UNIT.sub(" ", name).strip()
        words, all_words = (set(re.findall(r"[a-z]+", text)) for text in (bare, name))
        is_unlike = all_words & _NOT_A_DEVIATION or re.search(r"%|signal\W*to|signal/", name)
        if is_unlike or words & _WIDTH:
            return cls("other")
        if words & (_DEVIATION | _VARIANCE | _NOISE):
            return cls("other") if words & _WAVELENGTH else _noise(name, bare, words, others)
        if words & {"wavenumber", "wavenumbers"}:
            return cls("wavenumber")
        if words & _WAVELENGTH:
            return cls("wavelength", 1)
        if all_words & _LENGTHS and all_words <= _LENGTHS | {"band", "channel"}:
            return cls("wavelength")
        return cls("band" if words & {"band", "bands", "channel", "ch"} else "other")


def _noise(name: str, bare: str, words: set[str], others: tuple[str, ...]) -> Heading:
    claim = bool(words & _NOISE) + bool(words & (_DEVIATION | _VARIANCE))
    # "2 sigma" is a multiple, and "noise mean" the level of the dark signal.
    if re.search(r"(?<![\d.])[2-9]\W*sigma", name) or re.search(r"noise[\W_]*(mean|av|off)", bare):
        return Heading("other")
    squared = re.search(r"(sigma|std|sd|stdev|stddev|noise)[ _]?(\^|\*\*)?2\b", bare)
    # Beside "sigma1", "sigma2" is just the second of its kind.
    if squared and not squared[2] and any(re.search(rf"{squared[1]}[ _]?1", o) for o in others):
        squared = None
    has_squared_unit = re.search(r"[(\[](\w+|\(.*\))\^?2[)\]]", name) and not words & _DEVIATION
    is_variance = squared or has_squared_unit or words & (_VARIANCE | {"squared", "sq"})
    return Heading("variance" if is_variance else "std", claim)
