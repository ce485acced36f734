"""What every kind of library is read into, its limits, and the array that users get."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hsisub_readers.cube.bands import BandMetadata
from hsisub_readers.errors import FormatProblem
from hsisub_readers.storage.decoding import USUAL_FILL

if TYPE_CHECKING:
    import xarray as xr

#: The manual's limits. USGS's and ECOSTRESS's libraries each have a few thousand spectra, of up to
#: about 5,000 bands. `MAX_VALUES` is spectra x bands: 800 MB of float64.
MAX_SPECTRA = 100_000
MAX_LIBRARY_BANDS = 10_000
MAX_VALUES = 100_000_000
#: USGS marks a deleted channel by -1.23e34, and others use float32's limit. No measurement's
#: magnitude exceeds this.
MAX_MEASUREMENT = 1e30
#: The library's own coordinates, whose names no class may take.
_RESERVED = ("spectrum", "band", "name", "wavelength", "fwhm", "band_number")

Matrix = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class StoredLibrary:
    """A library as its source has it.

    Attributes
    ----------
    values
        ``(spectrum, band)``.
    names
        Each spectrum's name, or None if the source has none.
    bands
        The wavelengths, widths and bad-band flags.
    classes
        Further facts, each with a value for every spectrum.
    band_numbers
        Each band's number in its cube, from 1, if the source lists them.
    files
        Every file that was read.
    """

    values: Matrix
    names: Sequence[str] | None = None
    bands: BandMetadata = field(default_factory=BandMetadata)
    classes: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    band_numbers: NDArray[np.int64] | None = None
    files: tuple[Path, ...] = ()

    def cleaned(self) -> StoredLibrary:
        """Return it with NaN for fill values and in the bands that are flagged as bad."""
        check_size(*self.values.shape)
        values = np.asarray(self.values, dtype=np.float64)
        # Most libraries have neither, and a large one is then spared its copies.
        if (
            np.fmin.reduce(values, None) <= USUAL_FILL
            or np.fmax.reduce(values, None) > MAX_MEASUREMENT
        ):
            is_fill = (np.abs(values) > MAX_MEASUREMENT) | (values == USUAL_FILL)
            values = np.where(is_fill, np.nan, values)
        if self.bands.good is not None:
            values = np.where(self.bands.good, values, np.nan)
        return replace(self, values=values)

    def to_array(self) -> xr.DataArray:
        """Return the array that `open_library` describes."""
        import xarray as xr

        values = self.cleaned().values
        if np.isnan(np.fmax.reduce(values, None)):
            raise FormatProblem("has only spectra that lack values; give a library with some")
        n_spectra, n_bands = values.shape
        stated = [" ".join(str(name).split()) for name in self.names or [""] * n_spectra]
        names = [name or f"spectrum {number}" for number, name in enumerate(stated, start=1)]
        coords: dict[str, Any] = {
            "spectrum": np.arange(n_spectra),
            "band": np.arange(n_bands),
            "name": ("spectrum", np.array(names, dtype=object)),
        }
        for name, per_band in (("wavelength", self.bands.wavelength), ("fwhm", self.bands.fwhm)):
            if per_band is not None:
                coords[name] = ("band", per_band, {"units": "nm"})
        if self.band_numbers is not None:
            coords["band_number"] = ("band", self.band_numbers)
        for name, column in self.classes.items():
            is_text = isinstance(column[0], str)
            key = f"{name}_" if name in _RESERVED else name
            coords[key] = ("spectrum", np.array(column, dtype=object if is_text else None))
        library = xr.DataArray(values, coords, ("spectrum", "band"), name="library")
        library.encoding["files"] = tuple(map(str, self.files))
        return library


def check_size(n_spectra: int, n_bands: int) -> None:
    """Refuse an empty library, and one past the stated limits."""
    if not n_spectra or not n_bands:
        raise FormatProblem("is an empty library; give one with at least one spectrum")
    if n_spectra > MAX_SPECTRA or n_bands > MAX_LIBRARY_BANDS or n_spectra * n_bands > MAX_VALUES:
        raise FormatProblem(
            f"has {n_spectra:,} spectra of {n_bands:,} bands, past the limit of {MAX_SPECTRA:,} "
            f"spectra, {MAX_LIBRARY_BANDS:,} bands and {MAX_VALUES:,} values in a library; "
            "take a part of it, or bin its bands"
        )
