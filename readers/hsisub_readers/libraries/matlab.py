"""Libraries in MATLAB files, as the unmixing literature keeps them.

The spectra are the matrix that has a side as long as the list of names or of wavelengths. Names
are a matrix of characters or of their codes, or a cell of texts. In USGS's file the first columns
of the matrix are the wavelengths, widths and channel numbers, and their names say so.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from hsisub_readers.bands.names import keys_for
from hsisub_readers.bands.sources import describe_bands, find_bands
from hsisub_readers.containers.signatures import is_hdf5, read_head
from hsisub_readers.errors import FormatProblem
from hsisub_readers.libraries.stored import Matrix, StoredLibrary

#: How the names of USGS's first three columns begin.
_USGS_COLUMNS = re.compile(r"wavelength.*\n(resolution|bandpass).*\n.*channel", re.I)
#: The literature's names of a matrix of abundances, which is as long as the names too.
_ABUNDANCES = re.compile(r"a(_\w+)?|abund\w*", re.I)


def read(path: Path) -> StoredLibrary:
    """Read a file of any version before 7.3."""
    from scipy.io import loadmat

    if is_hdf5(read_head(path)):
        raise FormatProblem("is of MATLAB version 7.3; save the library with the option -v7")
    with path.open("rb") as stream:
        arrays = {key: array for key, array in loadmat(stream).items() if key[0] != "_"}
    texts = {key: names for key, array in arrays.items() if (names := _as_names(array))}
    names = next(iter(texts.values()), None)
    wavelengths = next((arrays[key] for key in keys_for("wavelength", arrays)), None)
    matrices = {
        key: array
        for key, array in arrays.items()
        if key not in texts and array.dtype.kind in "iuf" and array.ndim == 2
        if min(array.shape) > 1 and not _ABUNDANCES.fullmatch(key)
        if names is None or len(names) in array.shape
    }
    if len(matrices) != 1:
        found = f"the matrices {', '.join(matrices)}" if matrices else "no matrix"
        raise FormatProblem(f"has {found} that could be the spectra; save just one, with its names")
    values = _by_spectrum(matrices.popitem()[1], names, wavelengths)
    if names and _USGS_COLUMNS.match("\n".join(names[:3])):
        bands = describe_bands(values.shape[1], wavelength=values[0], fwhm=values[1])
        return StoredLibrary(values[3:], names[3:], bands, files=(path,))
    bands = find_bands(values.shape[1], arrays, "the file")
    return StoredLibrary(values, names, bands, files=(path,))


def _as_names(array: Any) -> list[str] | None:
    """Return the texts in an array of characters, of their codes, or of cells; otherwise None."""
    if array.dtype == np.uint8 and array.ndim == 2 and min(array.shape) > 1:
        lines = [bytes(row).decode("latin-1").strip() for row in array]
        return lines if all(line.isprintable() for line in lines) else None
    items = [np.ravel(item) for item in array.ravel()] if array.dtype.kind in "OU" else []
    if len(items) < 2 or any(item.dtype.kind != "U" for item in items):
        return None
    return ["".join(item).strip() for item in items]


def _by_spectrum(matrix: Matrix, names: list[str] | None, wavelengths: Any) -> Matrix:
    """Turn a matrix to ``(spectrum, band)``. With nothing to go by, the bands are its long side."""
    if names:
        has_spectra_in_columns = matrix.shape[1] == len(names)
    elif wavelengths is not None:
        has_spectra_in_columns = len(matrix) == wavelengths.size
    else:
        has_spectra_in_columns = len(matrix) >= matrix.shape[1]
    return np.array(matrix.T if has_spectra_in_columns else matrix, dtype=np.float64)
