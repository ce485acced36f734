"""The user's own wavelengths: an array, a table, or another cube or its header.

In go a cube and the value of ``wavelengths=``, and out comes the cube with those centres in nm. Its
own widths stay unless new ones are given or the centres disagree. A list of the wrong length is an
error here, where a file's own would only give a warning.

A table's columns are chosen by their names. Failing those, by our own rule, band numbers are passed
over, the centres are the only column of large values, and the column after them has the widths.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hsisub_readers.bands.columns import are_band_numbers, column_kind
from hsisub_readers.bands.names import keys_for, kind_of
from hsisub_readers.bands.sources import (
    WAVELENGTH_REMEDY,
    disagreement,
    find_bands,
    merge_bands,
    to_numbers,
)
from hsisub_readers.bands.units import spectral_unit
from hsisub_readers.containers import signatures
from hsisub_readers.conventions.cf_conventions import bands_of
from hsisub_readers.cube.bands import BandMetadata, Vector
from hsisub_readers.errors import FormatProblem, Note, collect_warnings, reading, require_file, warn
from hsisub_readers.formats import envi_fields, envi_header, labels
from hsisub_readers.storage.lazy import Axes
from hsisub_readers.text.encoding import read_text
from hsisub_readers.text.table import Table, read_table

if TYPE_CHECKING:
    import xarray as xr

#: How warnings name this source of band data.
_ORIGIN = "the given wavelengths"
#: A column could be the centres if its median > _MAX_WIDTH_FRACTION * the largest column's. A
#: band's width is a smaller fraction of its wavelength. Chosen by judgement.
_MAX_WIDTH_FRACTION = 0.2


def with_wavelengths(
    cube: xr.DataArray, source: Any, open_cube: Callable[[Path], xr.DataArray]
) -> xr.DataArray:
    """Return a cube with the user's wavelengths in place of its own."""
    n_bands, own = cube.sizes["band"], bands_of(cube, Axes(0, 1, 2))
    files: tuple[Path, ...] = ()
    if isinstance(source, str | os.PathLike):
        path = Path(os.fsdecode(source)).expanduser().absolute()
        with reading(path):
            given, files = _from_file(path, n_bands, open_cube)
    else:
        try:
            given = _checked(_from_memory(source), n_bands)
        except FormatProblem as problem:
            raise ValueError(f"The argument wavelengths= {problem}") from None
    if conflict := disagreement(given, replace(own, origin="the cube itself")):
        # A `Note` is kept with the cube, but gives no Python warning.
        warn(Note(f"{conflict}, and the first is used; leave out 'wavelengths' to keep the cube's"))
        own = replace(own, wavelength=None, fwhm=None)
    coords = merge_bands(given, own).coords(n_bands)
    del coords["band"]  # a slice keeps its own band numbers
    cube = cube.assign_coords(coords)
    if conflict and given.fwhm is None:
        cube = cube.drop_vars("fwhm", errors="ignore")
    if files:
        cube.encoding["files"] = (*cube.encoding.get("files", ()), *map(str, files))
    return cube


def _from_memory(source: Any) -> dict[Any, Any]:
    """Return the band lists, by name, of an array of centres or of another cube."""
    coords = getattr(source, "coords", {})
    if np.ndim(source) > 1 and keys_for("wavelength", coords):  # another cube
        return {name: coords[name] for name in coords if kind_of(name) in ("wavelength", "fwhm")}
    values = to_numbers(source)
    if values is None or np.squeeze(source).ndim > 1:
        raise FormatProblem("must be one number a band, a file or another cube")
    return {"wavelength": source if hasattr(source, "attrs") else values}


def _from_file(
    path: Path, n_bands: int, open_cube: Callable[[Path], xr.DataArray]
) -> tuple[BandMetadata, tuple[Path, ...]]:
    """Return the band data in a file, and every file that was read for them."""
    if not path.is_dir():
        require_file(path)
        if (lists := _lists_in(path, n_bands)) is not None:
            return _checked(lists, n_bands), (path,)
    with collect_warnings():  # they are about the other cube
        other = open_cube(path)
    lists = _from_memory(other) if "wavelength" in other.coords else {}
    return _checked(lists, n_bands), tuple(map(Path, other.encoding["files"]))


def _lists_in(path: Path, n_bands: int) -> dict[Any, Any] | None:
    """Return the band lists of a header, label, table or MATLAB file; None for another cube."""
    head = signatures.read_head(path)
    if signatures.is_matlab(path, head):
        from hsisub_readers.containers import mat_arrays
        from hsisub_readers.formats import matlab

        return matlab.band_lists(mat_arrays.list_arrays(path), n_bands, flags=False)
    if head.startswith(signatures.NPY):
        return _columns(read_table(path), n_bands)
    if not signatures.is_text(head) or head.lstrip().startswith(b"<"):  # XML, as in a VRT
        return None
    if lists := labels.band_lists(read_text(path)):  # a PDS label or an ESRI header
        return lists
    if envi_header.is_header(head) or path.suffix.lower() == ".hdr":
        header = envi_header.Header.read(path)
        is_library = "library" in (header.word("file type") or "").lower()  # a spectrum is a line
        if is_library:
            bands = envi_fields.library_bands(header, header.integer("samples", n_bands))
        else:
            bands = envi_fields.header_bands(header, header.integer("bands", n_bands))
        lists = {"wavelength": bands.wavelength, "fwhm": bands.fwhm}
        return {name: values for name, values in lists.items() if values is not None}
    return _columns(read_table(path), n_bands)


def _columns(table: Table, n_bands: int) -> dict[Any, Any]:
    """Return the columns of a table that are band lists, by their names or else their values."""
    values, names = table.values, table.names
    if len(values) != n_bands and values.shape[1] == n_bands:  # a row, not a column
        values, names = values.T, None
    columns = list(values.T)
    numberings = [column for column in columns if _counts_bands(column)]
    if len(columns) > 1 and numberings:  # rows in another order are put right
        columns = [column[np.argsort(numberings[0], kind="stable")] for column in columns]
    lists: dict[Any, Any] = {}
    for name, column in zip(names or (), columns, strict=False):
        if kind := column_kind(name):
            # A name such as "wavelength (um)", from which `find_bands` reads kind and unit. It
            # knows good-band flags by ENVI's name.
            known_name = "bbl" if kind == "good" else kind
            lists.setdefault(f"{known_name} ({spectral_unit(name) or ''})", column)
    if keys_for("wavelength", lists):
        return lists
    rest = [column for column in columns if len(columns) == 1 or not _is_numbering(column)]
    # Widths, and whatever else describes a band, are small beside its wavelength.
    medians = [float(np.nanmedian(np.abs(column))) for column in rest]
    centres = [
        column
        for column, median in zip(rest, medians, strict=True)
        if median > _MAX_WIDTH_FRACTION * max(medians)
    ]
    if len(centres) != 1:
        raise FormatProblem(
            f"has {len(centres)} columns that could be the wavelengths; "
            "head the right one 'wavelength' in a first line"
        )
    after = rest[medians.index(max(medians)) + 1 :]
    widths = {"fwhm": after[0]} if after and names is None and not _is_flags(after[0]) else {}
    return lists | {"wavelength": centres[0]} | widths


def _counts_bands(column: Vector) -> bool:
    """Tell whether a column, once sorted, counts up from 0 or 1 without a gap."""
    return column.min() in (0, 1) and bool((np.diff(np.sort(column)) == 1).all())


def _is_numbering(column: Vector) -> bool:
    """Tell channel numbers from whole wavelengths, and from whole widths, which repeat."""
    return are_band_numbers(column) and len(np.unique(column)) == len(column)


def _is_flags(column: Vector) -> bool:
    return bool(np.isin(column, (0, 1)).all())


def _checked(lists: dict[Any, Any], n_bands: int) -> BandMetadata:
    """Return the band data; raise if the centres are missing, miscounted or no wavelengths.

    Any lesser problem gives a warning.
    """
    keys = keys_for("wavelength", lists)
    if not keys:
        raise FormatProblem("has no wavelengths; give a table, a header or a cube that has some")
    centres = to_numbers(lists[keys[0]], n_bands)
    if centres is not None and len(centres) != n_bands:
        raise FormatProblem(
            f"has {len(centres)} wavelengths for a cube of {n_bands} bands; give one for each "
            "band, leaving out those of any bands that were removed"
        )
    with collect_warnings() as messages:
        bands = find_bands(n_bands, lists, _ORIGIN)
    if bands.wavelength is None:
        raise FormatProblem("has numbers that are no wavelengths; give band centres in nm or um")
    if np.isnan(bands.wavelength).any():
        messages.append(f"band {np.argmax(np.isnan(bands.wavelength)) + 1} has none; give it one")
    for message in messages:
        # The user has given them already, so that remedy is cut off.
        shortened = message.partition(f", or {WAVELENGTH_REMEDY}")[0]
        warn(f"in {_ORIGIN}, {shortened}")
    return bands
