"""Spectral libraries as users meet them: `open_library` and `match_spectra`."""

from __future__ import annotations

import hashlib
import os
from typing import TYPE_CHECKING, Any

import numpy as np

import hsisub_readers
from hsisub import datasets
from hsisub.materials.libraries import naming
from hsisub.preprocessing.placement import bands_of

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def open_library(source: Any, *, wavelengths: Any = None) -> xr.DataArray:
    """Read a spectral library, to unmix with or to name materials by.

    Parameters
    ----------
    source : path or array_like
        ``"usgs"``, which is downloaded once; an ENVI ``.sli`` or its header, with any classes in a
        ``.csv`` beside it; a table with a spectrum to a column or to a row; ENVI's ASCII plot
        file; a MATLAB or ``.npy`` file; or a folder of two-column text files, such as ECOSTRESS's.
        In memory: a DataArray, a DataFrame, spectral's ``SpectralLibrary``, a dict of spectra by
        name, or ``(spectrum, band)`` numbers.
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
    OSError
        If ``"usgs"`` cannot be downloaded.

    See Also
    --------
    match_spectra : Find spectra in it.
    Analysis.abundances : Unmix with it.

    Examples
    --------
    >>> library = open_library({"grass": [0.05, 0.5], "soil": [0.2, 0.3]}, wavelengths=[650, 850])
    >>> library["name"].values.tolist(), library["wavelength"].values
    (['grass', 'soil'], array([650., 850.]))
    """
    if is_sample_library(source):
        library = hsisub_readers.open_library(
            datasets.fetch(source.lower()), wavelengths=wavelengths
        )
        return library.assign_attrs(credit=datasets.describe(source.lower())["credit"])
    return hsisub_readers.open_library(source, wavelengths=wavelengths)


def is_sample_library(source: Any) -> bool:
    """Tell the name of a library in the manifest. A file of that name goes before it."""
    is_listed = isinstance(source, str) and source.lower() in datasets.library_names()
    return is_listed and not os.path.isfile(source)


def digest_of(library: xr.DataArray) -> str:
    """Return the SHA-256 of all of an open library's values and labels."""
    digest = hashlib.sha256(np.ascontiguousarray(library.values).data)
    for name in sorted(map(str, library.coords)):
        digest.update(repr((name, library[name].values.tolist())).encode(errors="replace"))
    return digest.hexdigest()


def match_spectra(spectra: Any, library: Any, *, n_best: int = 3) -> pd.DataFrame:
    """Find the spectra of a library that are most like each of some others.

    The score weighs absorptions most, since mixing and light change them least, and then the
    continuum. A match is a suggestion: under a score of 0.7, or if other materials score nearly as
    well, `Analysis.inventory` leaves a material unnamed.

    Parameters
    ----------
    spectra : path or array_like
        Such as `Analysis.endmembers`, or anything that `open_library` takes.
    library : path or array_like
        Anything that `open_library` takes. It is resampled to the wavelengths of `spectra`; if
        either has none, their bands go by position. Its units do not matter.
    n_best : int, default 3
        The matches to list for each spectrum.

    Returns
    -------
    pandas.DataFrame
        A row for each match: ``spectrum`` (from 0), ``rank`` (from 1), the library's ``name``, the
        ``score`` from 0 to 1, and the spectral ``angle`` in degrees.

    Raises
    ------
    ValueError
        If the two share too few bands, or just one of them is radiance.

    Examples
    --------
    >>> x = np.arange(2000.0, 2400, 10)
    >>> clay, calcite = 1 - 0.3 * np.exp(-(((x - np.array([[2200], [2330]])) / 20) ** 2))
    >>> library = open_library({"clay": clay, "calcite": calcite}, wavelengths=x)
    >>> match_spectra([0.6 * calcite + 0.4 * x / 2000], library)["name"].tolist()
    ['calcite', 'clay']
    """
    import pandas as pd

    if not isinstance(n_best, int | np.integer) or n_best < 1:
        raise ValueError(f"n_best must be a whole number of at least 1, not {n_best!r}.")
    wanted, library = open_library(spectra), open_library(library)
    scores = naming.match(wanted.values, bands_of(wanted), library)
    best = naming.ranked(scores.score, n_best)
    rows, ranks = np.indices(best.shape)
    columns = {
        "spectrum": rows,
        "rank": ranks + 1,
        "name": library["name"].values[best],
        "score": scores.score[rows, best],
        "angle": scores.angle[rows, best],
    }
    return pd.DataFrame({name: column.ravel() for name, column in columns.items()})
