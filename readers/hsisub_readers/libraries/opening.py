"""`open_library`, and the choice of a reader by a file's first bytes."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hsisub_readers.containers import signatures
from hsisub_readers.errors import FormatProblem, Note, collect_warnings, reading, require_file, warn
from hsisub_readers.formats.envi_header import is_header
from hsisub_readers.libraries import envi, matlab, tables
from hsisub_readers.libraries.joining import join
from hsisub_readers.libraries.objects import from_object
from hsisub_readers.libraries.stored import StoredLibrary, check_size
from hsisub_readers.opening import open_cube
from hsisub_readers.supplied_wavelengths import with_wavelengths

if TYPE_CHECKING:
    import xarray as xr

#: The files of a folder that are read as spectra.
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".asc", ".ascii", ".dat", ".prn")
#: Those among them that only describe the others, as ECOSTRESS's ancillary files do.
_NO_SPECTRUM = re.compile(r"^[._]|ancillary|read_?me|licen[cs]e|manifest", re.I)


def open_library(source: Any, *, wavelengths: Any = None) -> xr.DataArray:
    """Read a spectral library.

    Parameters
    ----------
    source : path or array_like
        An ENVI ``.sli`` or its header, with any classes in a ``.csv`` beside it; a table with a
        spectrum to a column or to a row; ENVI's ASCII plot file; a MATLAB or ``.npy`` file; or a
        folder of two-column text files, such as ECOSTRESS's. In memory: a DataArray, a DataFrame,
        spectral's ``SpectralLibrary``, a dict of spectra by name, or ``(spectrum, band)`` numbers.
    wavelengths : array_like or path, optional
        The band centres, in place of any that the library has, as for `open_cube`.

    Returns
    -------
    xarray.DataArray
        ``(spectrum, band)`` values, NaN where they are missing. On ``spectrum`` are ``name`` and
        any classes; on ``band``, when known, ``wavelength`` and ``fwhm`` in nanometres.

    Raises
    ------
    CubeFormatError
        If a file cannot be read, is empty, or has over 100,000 spectra, 10,000 bands or 100 million
        values. An object in memory gives a plain ValueError.

    Examples
    --------
    >>> library = open_library({"grass": [0.05, 0.5], "soil": [0.2, 0.3]}, wavelengths=[650, 850])
    >>> library["name"].values.tolist(), library["wavelength"].values
    (['grass', 'soil'], array([650., 850.]))
    """
    with collect_warnings() as messages:
        if isinstance(source, str | bytes | os.PathLike):
            path = Path(os.fsdecode(source)).expanduser().absolute()
            with reading(path):
                library = (_read_folder(path) if path.is_dir() else _read_file(path)).to_array()
            library.encoding["source"] = str(path)
        else:
            try:
                library = from_object(source).to_array()
            except FormatProblem as problem:
                raise ValueError(f"The library {problem}.") from None
            if origin := getattr(source, "encoding", {}).get("source"):
                library.encoding["source"] = origin
        if wavelengths is not None:
            library = _with_wavelengths(library, wavelengths)
    origin = library.encoding.get("source")
    for message in (each for each in messages if not isinstance(each, Note)):
        warn(f"{Path(origin).name}: {message}" if origin else message)
    return library


def _read_file(path: Path) -> StoredLibrary:
    require_file(path)
    head = signatures.read_head(path)
    if not head and path.suffix.lower() != ".sli":
        raise FormatProblem("is empty; give a library with at least one spectrum")
    if signatures.is_matlab(path, head):
        return matlab.read(path)
    if head.startswith(signatures.NPY):
        mapped = from_object(np.load(path, mmap_mode="r")).cleaned()
        return replace(mapped, values=np.array(mapped.values), files=(path,))
    if head.startswith(signatures.ZIP):
        raise FormatProblem("is a workbook or an archive; save the sheet as CSV, or unpack it")
    if signatures.is_self_describing(head):
        raise FormatProblem("is an image, not a spectral library; open it with open_cube")
    is_plot_file = head[:40].replace(b"\0", b"").lower().find(b"ascii plot") >= 0
    is_envi = path.suffix.lower() in (".sli", ".hdr") or (is_header(head) and not is_plot_file)
    is_text = signatures.is_text(head) or path.suffix.lower() in (".csv", ".tsv", ".txt")
    return tables.read(path) if is_text and not is_envi else envi.read(path)


def _read_folder(folder: Path) -> StoredLibrary:
    """Join the text files in a folder and its subfolders, whose names become the class "group"."""
    files = sorted(
        file
        for file in folder.rglob("*")
        if file.suffix.lower() in _TEXT_SUFFIXES and file.is_file()
        if not any(map(_NO_SPECTRUM.search, file.relative_to(folder).parts))
    )
    if not files:
        raise FormatProblem("has no text files of spectra; name the library's own file in it")
    check_size(len(files), 1)
    parts, n_values = [], 0
    for file in files:
        with reading(file):
            part = tables.read(file, is_one_of_many=True)
        count = len(part.values)
        names = [name or f"{file.stem} {n}" for n, name in enumerate(part.names or [""] * count, 1)]
        group = {} if file.parent == folder else {"group": [file.parent.name] * count}
        parts.append(replace(part, names=names, classes={**part.classes, **group}))
        n_values += part.values.size
        check_size(len(parts), n_values // len(parts))
    return join(parts)


def _with_wavelengths(library: xr.DataArray, wavelengths: Any) -> xr.DataArray:
    """Give a library the user's wavelengths, by the rules for a cube."""
    as_cube = library.expand_dims("x", axis=1)
    as_cube.encoding = dict(library.encoding)
    as_cube = with_wavelengths(as_cube, wavelengths, open_cube)
    labelled = as_cube.squeeze("x").drop_vars("good_band", errors="ignore")
    labelled.encoding = as_cube.encoding
    return labelled
