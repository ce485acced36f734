"""Libraries in memory: a DataArray, a DataFrame, spectral's `SpectralLibrary`, or plain numbers."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hsisub_readers.bands.names import kind_of
from hsisub_readers.bands.sources import describe_bands, find_bands
from hsisub_readers.errors import FormatProblem
from hsisub_readers.libraries.sheets import Column, Sheet, read_sheet
from hsisub_readers.libraries.stored import Matrix, StoredLibrary

#: Coordinates of our own endmembers, which tell where they were found and are no classes.
_ENDMEMBER_FIGURES = ("row", "column", "share", "spread", "kind")


def from_object(source: Any) -> StoredLibrary:
    """Read any of them. A dict has the spectra by their names."""
    if hasattr(source, "spectra") and hasattr(source, "bands"):
        return _from_spectral(source)
    if hasattr(source, "dims") and hasattr(source, "dtype"):
        return _from_labelled(source)
    if hasattr(source, "iloc"):
        return _from_frame(source if source.ndim == 2 else source.to_frame(source.name or ""))
    if isinstance(source, Mapping):
        return StoredLibrary(_matrix(list(source.values())), [str(name) for name in source])
    return StoredLibrary(_matrix(source))


def _matrix(values: Any) -> Matrix:
    try:
        matrix = np.atleast_2d(np.ma.asarray(values, dtype=np.float64).filled(np.nan))
    except (TypeError, ValueError):
        raise FormatProblem("is not spectra of one length; give (spectrum, band) numbers") from None
    if matrix.ndim != 2:
        raise FormatProblem(f"has the shape {matrix.shape}; give it as (spectrum, band)")
    return matrix


def _from_spectral(library: Any) -> StoredLibrary:
    """spectral applies neither the header's scale factor nor its bad-band list."""
    header, values = library.metadata, _matrix(library.spectra)
    bands = describe_bands(
        values.shape[1],
        wavelength=library.bands.centers,
        fwhm=library.bands.bandwidths,
        units=library.bands.band_unit,
        good=header.get("bbl"),
    )
    values = np.where(values == float(header.get("data ignore value", "nan")), np.nan, values)
    scale = float(header.get("reflectance scale factor", 1)) or 1.0
    return StoredLibrary(values / scale, library.names, bands)


def _from_labelled(array: Any) -> StoredLibrary:
    """Read a DataArray. Its bands lie along "band" or its wavelengths, or else its last axis."""
    spectral = [
        dim for name in array.coords if kind_of(name) == "wavelength" for dim in array[name].dims
    ]
    band_dim = "band" if "band" in array.dims else next(iter(spectral), array.dims[-1])
    others = [dim for dim in array.dims if dim != band_dim]
    # An axis of length 1 goes, unless it may hold the name of the only spectrum.
    array = array.squeeze([dim for dim in others if array.sizes[dim] == 1 and len(others) > 1])
    array = array.transpose(..., band_dim)
    values = _matrix(array.values)

    per_band = {name: each for name, each in array.coords.items() if each.dims == (band_dim,)}
    # Unlike in a file, a flag here says what an analysis left out, and the value may be sound.
    per_band = {name: each for name, each in per_band.items() if kind_of(name) != "good"}
    numbers = array[band_dim].values
    if not spectral and numbers.dtype.kind == "f":  # as in our NetCDF images
        per_band["wavelength"] = array[band_dim]
    bands = find_bands(values.shape[1], per_band, "the coordinates")

    facts = {
        str(name): np.ravel(each.values).tolist()
        for name, each in array.coords.items()
        if band_dim not in each.dims and each.size == len(values) and each.dtype.kind in "OUTiuf"
        if name not in _ENDMEMBER_FIGURES and name != "spatial_ref"
    }
    indexes = [facts.pop(dim) for dim in others if dim in facts]
    names = facts.pop("name", next((each for each in indexes if isinstance(each[0], str)), None))
    band_numbers = per_band["band_number"].values if "band_number" in per_band else None
    files = tuple(map(Path, array.encoding.get("files", ())))
    return StoredLibrary(values, names, bands, facts, band_numbers, files)


def _from_frame(frame: Any) -> StoredLibrary:
    """Read a DataFrame as the table that it would be saved as; its index is the first column."""
    is_plain_index = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    has_labels = not is_plain_index or not len(frame) or frame.index.min() > 1
    headings = [str(heading) for heading in frame.columns]
    series = [frame.iloc[:, column] for column in range(frame.shape[1])]
    if not has_labels and headings == [str(column) for column in range(len(headings))]:
        return StoredLibrary(_matrix(frame))  # only numbers, as an array would be
    if has_labels:
        headings = [str(name or "") for name in frame.index.names] + headings
        series = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)] + series
    columns: list[Column] = [
        each.to_numpy(np.float64, na_value=np.nan)
        if each.dtype.kind in "iufb"
        else [str(cell) for cell in each.to_numpy(object, na_value="")]
        for each in series
    ]
    if not len(frame):
        return StoredLibrary(np.empty((0, 0)))
    return read_sheet(Sheet(headings, columns))
