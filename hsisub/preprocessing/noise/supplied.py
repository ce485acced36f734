"""The user's own noise: deviations, a covariance, a dark cube, or a file that holds one."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from hsisub._types import Floats
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.noise.banded import banded_whitener
from hsisub.preprocessing.noise.table import deviations
from hsisub.preprocessing.passes.survey import survey
from hsisub.preprocessing.whitening import Noise
from hsisub_readers import CubeFormatError, Table, as_cube, read_table

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".asc")
#: The orders that dark frames choose among, and Akaike's price for each of their parameters.
ORDERS, PARAMETER_COST = (0, 1, 4, 8, 16), 2.0
#: A covariance may be this far from symmetric, as one printed to a few digits is.
ASYMMETRY = 1e-4
#: Dark pixels that it takes to estimate each coefficient of a band's regression, and each band
#: of a full covariance, without the errors passing for signal.
PIXELS_A_TAP, PIXELS_A_BAND = 4, 10


def given_noise(source: Any, bands: Bands, mean: Floats) -> Noise:
    """Return the noise on the bands in use, whose mean spectrum is `mean`.

    `source` covers all of the cube's bands or just those in use. It is one deviation, a deviation
    a band, a covariance, a `Noise`, dark pixels as a cube or ``(pixel, band)``, or a path.
    """
    if isinstance(source, Noise):
        source = source.covariance
    if isinstance(source, str | os.PathLike):
        return _from_file(Path(source).expanduser(), bands, mean)
    shape = source.shape if hasattr(source, "shape") else np.shape(source)
    if len(shape) == 3 or (len(shape) == 2 and shape[0] != shape[1] and 1 not in shape):
        return _from_dark(source, bands)
    values = np.squeeze(np.asarray(source, dtype=np.float64))
    if values.ndim == 2:
        return _from_covariance(values, bands)
    return _from_std(np.full(len(bands.used), values) if values.ndim == 0 else values, bands)


def _in_use(count: int, bands: Bands, what: str) -> Any:
    if count not in (bands.total, len(bands.used)):
        raise ValueError(
            f"The noise {what} has {count} bands, but the cube has {bands.total}, of which "
            f"{len(bands.used)} are used. Give one for every band."
        )
    return bands.used if count == bands.total else np.arange(count)


def _from_std(std: Floats, bands: Bands) -> Noise:
    std = std[_in_use(len(std), bands, "list")]
    if (bad := np.flatnonzero(~(np.isfinite(std) & (std > 0)))).size:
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
        if (np.abs(covariance - covariance.T) <= ASYMMETRY * scale).all():
            return Noise.from_covariance(covariance)
    except np.linalg.LinAlgError:
        pass
    raise ValueError(
        "The noise covariance is not symmetric and positive definite on the bands in use. "
        "Check it, or give the deviations alone."
    )


def _from_dark(source: Any, bands: Bands) -> Noise:
    dark = as_cube(source)
    total = dark.sizes["band"]
    used = _in_use(total, bands, "cube")
    try:
        found = survey(dark, Bands(np.arange(total)).keep(used, "not used"))
    except ValueError as error:
        raise ValueError(f"The dark cube cannot be used. {error}") from error
    if (lost := np.flatnonzero(~np.isin(used, found.bands.used))).size:
        raise ValueError(
            f"Band {bands.used[lost[0]] + 1} of the dark cube is empty, constant or a copy, so "
            "its noise is unknown. Drop the band, or estimate the noise from the scene."
        )
    return Noise("dark", _sparing_whitener(found.moments))


def _sparing_whitener(dark: Moments) -> Floats:
    """Keep only the correlations that the dark pixels establish; the rest would pass for signal."""
    n_pixels, n_bands = dark.n_pixels, dark.n_bands
    covariance = dark.scatter / (n_pixels - 1)
    orders = [order for order in ORDERS if order < min(n_bands, n_pixels / PIXELS_A_TAP)]
    whiteners = [banded_whitener(covariance, order) for order in orders]
    if n_pixels > PIXELS_A_BAND * n_bands:
        whiteners.append(Noise.from_covariance(covariance).whitener)
    return min(
        whiteners,
        key=lambda whitener: (
            PARAMETER_COST * np.count_nonzero(whitener)
            - 2 * n_pixels * np.log(np.diag(whitener)).sum()
        ),
    )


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
    if len(values) == values.shape[1] > 2 and not table.names:
        return _from_covariance(values, bands)
    return _from_std(deviations(table, bands, mean), bands)
