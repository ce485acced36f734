"""What is known of each band."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hsisub_readers.errors import FormatProblem, warn

#: The manual's limit. A covariance matrix grows with its square, and more suggests swapped axes.
MAX_BANDS = 4096
#: Nanometres. No shorter sunlight passes the atmosphere, so a list of whole numbers that starts
#: lower is taken for channel numbers.
MIN_WAVELENGTH = 300

#: Ends each warning that the user's own wavelengths make needless.
WAVELENGTH_REMEDY = "give the right ones with 'wavelengths'"

Vector = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class BandMetadata:
    """Per-band metadata; each member is None where the file says nothing."""

    #: Centres and, below, widths in nm.
    wavelength: Vector | None = None
    fwhm: Vector | None = None
    good: NDArray[np.bool_] | None = None
    names: Sequence[str] | None = None
    #: Whether the flags in ``good`` are the producer's. If not, an analysis drops the bands of
    #: water absorption by their wavelengths.
    declared: bool = False
    #: Where the wavelengths come from, as a warning names it.
    origin: str = "the file"
    #: Whether they were read from names, which often round them.
    rounded: bool = False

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

    def warn_of_gaps(self) -> None:
        """Warn if some bands have no wavelength, although the others do and they are in use."""
        if self.wavelength is None:
            return
        gaps = np.flatnonzero(np.isnan(self.wavelength) & (self.good is None or self.good))
        if not gaps.size:
            return
        others = f" and of {len(gaps) - 1} more" if len(gaps) > 1 else ""
        warn(
            f"the wavelength of band {gaps[0] + 1}{others} is not a number (NaN) in {self.origin}; "
            f"{WAVELENGTH_REMEDY}"
        )


def check_band_count(n_bands: int) -> None:
    """Refuse more bands than the stated limit."""
    if n_bands > MAX_BANDS:
        raise FormatProblem(
            f"has {n_bands:,} bands, past the limit of {MAX_BANDS:,}; "
            "check the order of the axes, or bin the bands"
        )
