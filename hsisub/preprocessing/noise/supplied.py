"""The user's own noise: standard deviations, a covariance, a dark cube, or a file that holds one.

In: those figures, in the cube's units, for all of its bands or for those in use. Out: a `Noise` on
the bands in use. An array's shape tells what it is; `table` reads the columns of a table.

Standard deviations and covariances are taken as they are. `samples` fits a model to a dark cube.
"""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsisub._types import Floats
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.noise.samples import best_whitener, within_columns
from hsisub.preprocessing.noise.table import deviations
from hsisub.preprocessing.passes.survey import survey
from hsisub.preprocessing.placement import cube_on_bands
from hsisub.preprocessing.whitening import Noise
from hsisub_readers import CubeFormatError, Table, as_cube, read_table

#: Files that are read as a table of text.
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".asc")
#: A given covariance needs |C_ij - C_ji| <= this x sqrt(C_ii C_jj), which allows for one that was
#: printed to a few digits.
MAX_ASYMMETRY = 1e-4


def given_noise(source: Any, bands: Bands, mean: Floats) -> Noise:
    """Return the noise on the bands in use. Only isofit's tables need their `mean` spectrum.

    `source` covers all of the cube's bands or just those in use. It is one deviation, a deviation
    a band, a covariance, a `Noise`, dark pixels as a cube or ``(pixel, band)``, or a path.
    """
    if isinstance(source, Noise):
        source = source.covariance
    if isinstance(source, str | os.PathLike):
        return _from_file(Path(source).expanduser(), bands, mean)
    shape = source.shape if hasattr(source, "shape") else np.shape(source)
    # A square matrix is a covariance, and a single row or column holds standard deviations.
    is_pixel_list = len(shape) == 2 and shape[0] != shape[1] and 1 not in shape
    if len(shape) == 3 or is_pixel_list:
        return _from_dark(source, bands)
    values = np.squeeze(np.asarray(source, dtype=np.float64))
    if values.ndim == 2:
        return _from_covariance(values, bands)
    return _from_std(np.full(len(bands.used), values) if values.ndim == 0 else values, bands)


def _in_use(count: int, bands: Bands, what: str) -> Any:
    """Return the positions of the bands in use among the `count` that the user's figures have."""
    if count not in (bands.total, len(bands.used)):
        raise ValueError(
            f"The noise {what} has {count} bands, but the cube has {bands.total}, of which "
            f"{len(bands.used)} are used. Give one for every band."
        )
    return bands.used if count == bands.total else np.arange(count)


def _from_std(std: Floats, bands: Bands) -> Noise:
    std = std[_in_use(len(std), bands, "list")]
    bad = np.flatnonzero(~(np.isfinite(std) & (std > 0)))
    if bad.size:
        raise ValueError(
            f"The noise deviation of band {bands.used[bad[0]] + 1} is {std[bad[0]]:g}. "
            "Give a positive one, or drop the band."
        )
    return Noise.from_std(std)


def _from_covariance(covariance: Floats, bands: Bands) -> Noise:
    used = _in_use(len(covariance), bands, "covariance")
    covariance = covariance[np.ix_(used, used)]
    scale = np.sqrt(np.abs(np.outer(np.diag(covariance), np.diag(covariance))))
    try:
        if (np.abs(covariance - covariance.T) <= MAX_ASYMMETRY * scale).all():
            return Noise.from_covariance(covariance)
    except np.linalg.LinAlgError:
        pass
    raise ValueError(
        "The noise covariance is not symmetric and positive definite on the bands in use. "
        "Check it, or give the deviations alone."
    )


def _from_dark(source: Any, bands: Bands) -> Noise:
    dark = as_cube(source)
    if bands.wavelengths is None or "wavelength" not in dark.coords:
        _in_use(dark.sizes["band"], bands, "cube")
    try:
        dark, used = cube_on_bands(dark, bands)
        found = survey(dark, Bands(np.arange(dark.sizes["band"])).keep(used, "not used"))
    except ValueError as error:
        raise ValueError(f"The dark cube cannot be used. {error}") from error
    lost = np.flatnonzero(~np.isin(used, found.bands.used))
    if lost.size:
        raise ValueError(
            f"Band {bands.used[lost[0]] + 1} of the dark cube is empty, constant or a copy, so "
            "its noise is unknown. Drop the band, or estimate the noise from the scene."
        )
    return Noise("dark", best_whitener(within_columns(found.moments, found.pixels)))


def is_dark_cube(path: Path) -> bool:
    """Say whether a noise file is an image, rather than an array or a table."""
    return path.suffix.lower() not in (".npy", *TABLE_SUFFIXES)


def _from_file(path: Path, bands: Bands, mean: Floats) -> Noise:
    try:
        if path.suffix.lower() == ".npy":
            return given_noise(np.load(path, mmap_mode="r"), bands, mean)
        if is_dark_cube(path):
            return _from_dark(path, bands)
        return _from_table(read_table(path), bands, mean)
    except CubeFormatError:
        raise
    except (ValueError, EOFError) as error:
        raise CubeFormatError(f"{path}: {error}") from error


def _from_table(table: Table, bands: Bands, mean: Floats) -> Noise:
    values = table.values
    # Two rows of two numbers are more likely two bands with their deviations than a covariance.
    if len(values) == values.shape[1] > 2 and not table.names:
        return _from_covariance(values, bands)
    std, warnings = deviations(table, bands, mean)
    return replace(_from_std(std, bands), warnings=tuple(warnings))
