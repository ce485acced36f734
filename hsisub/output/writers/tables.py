"""Tables of bands and endmembers, and CSV output whose text no spreadsheet runs as a formula."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hsisub._types import Floats, Integers
from hsisub.maps.inventory import MaterialList
from hsisub.model import Model
from hsisub.output.writers import envi


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write rows as UTF-8, with an empty cell for what a row lacks."""
    _write_rows(path, columns, ([row.get(column) for column in columns] for row in rows))


def rows_from_columns(columns: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """Turn named columns of equal length into the rows that `write_csv` takes.

    Examples
    --------
    >>> rows_from_columns({"a": [1, 2], "b": [3, 4]})
    [{'a': 1, 'b': 3}, {'a': 2, 'b': 4}]
    """
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def write_bands(model: Model, path: Path) -> None:
    """Write a row for each of the cube's bands: its noise, or why it was dropped."""
    rows: list[dict[str, Any]] = [{"band_number": n + 1} for n in range(model.bands.total)]
    for band, std, snr in zip(model.bands.used, model.noise.std, model.snr, strict=True):
        rows[band] |= {"used": 1, "noise_std": std, "snr": snr}
    for reason, bands in model.bands.dropped.items():
        for band in bands:
            rows[band] |= {"used": 0, "noise_std": np.nan, "snr": np.nan, "dropped": reason}
    columns = ["band_number", "used", "noise_std", "snr", "dropped"]
    if model.bands.wavelengths is not None:
        columns.insert(1, "wavelength_nm")
        for row, wavelength in zip(rows, model.bands.wavelengths, strict=False):
            row["wavelength_nm"] = wavelength
    write_csv(path, columns, rows)


def bands_of(model: Model, spectra: Floats) -> Integers:
    """Return the input's indices of the bands of ``(spectrum, band)`` values: all, or the used."""
    return np.arange(model.bands.total) if spectra.shape[1] > model.n_bands else model.bands.used


def write_materials(endmembers: xr.DataArray, path: Path) -> None:
    """Write a row for each endmember: its mean abundance (``share``), its spread and its pixel."""
    columns: dict[str, Any] = {
        "endmember": range(1, len(endmembers) + 1),
        "share": endmembers["share"].values,
        "spread_degrees": endmembers["spread"].values,
        "row": endmembers["row"].values,
        "column": endmembers["column"].values,
    }
    if "name" in endmembers.coords:
        columns["name"] = endmembers["name"].values
    write_csv(path, list(columns), rows_from_columns(columns))


def write_endmembers(model: Model, spectra: Floats, names: Sequence[str], path: Path) -> None:
    """Write a row for each band and a column for each spectrum, under the first of the `names`."""
    bands = bands_of(model, spectra)
    headings = ["band_number"]
    columns: list[Any] = [bands + 1]
    if model.bands.wavelengths is not None:
        headings, columns = [*headings, "wavelength_nm"], [*columns, model.bands.wavelengths[bands]]
    _write_rows(path, [*headings, *names[: len(spectra)]], zip(*columns, *spectra, strict=True))


def write_library(model: Model, spectra: Floats, names: Sequence[str], path: Path) -> None:
    """Write ``(spectrum, band)`` values as an ENVI spectral library, under the first `names`."""
    bands = bands_of(model, spectra)
    centres = None if model.bands.wavelengths is None else model.bands.wavelengths[bands]
    fwhm = None if model.bands.fwhm is None else model.bands.fwhm[bands]
    envi.write_library(path, spectra, list(names[: len(spectra)]), centres, fwhm)


def write_inventory(materials: MaterialList, path: Path) -> None:
    """Write the table of `hsisub.Analysis.inventory`, with its numbers first."""
    rows = [{"material": n, **each.columns()} for n, each in enumerate(materials.rows, start=1)]
    write_csv(path, list(rows[0]), rows)


def _write_rows(path: Path, headings: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        table = csv.writer(file)
        table.writerow(map(_cell, headings))
        table.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula, by the customary leading apostrophe."""
    if isinstance(value, str):
        value = " ".join(value.splitlines())
        if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith("\t"):
            return f"'{value}"
    return value
