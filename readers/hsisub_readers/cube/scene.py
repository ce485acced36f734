"""What a reader finds in a file, and how that becomes a cube."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from hsisub_readers.cube.bands import BandMetadata, check_band_count
from hsisub_readers.cube.grid import Grid
from hsisub_readers.errors import FormatProblem
from hsisub_readers.storage.decoding import Decoding
from hsisub_readers.storage.lazy import Axes, Shape, Store, lazy_array

if TYPE_CHECKING:
    import xarray as xr

#: Whether a list of pixels runs through its image along each row, or down each column.
PixelOrder = Literal["row", "column"]

#: Pixels along a side: more than any image has, so that a mistyped size is refused before it
#: makes endless coordinates and chunks.
MAX_SIDE = 2**28


@dataclass(frozen=True)
class ReadOptions:
    """The reader options: what the user states because a file does not."""

    variable: str | None = None
    pixel_order: PixelOrder | None = None
    #: The stored order, as `axes.parse_axes` returns it.
    axes: tuple[str, ...] | None = None


class Redirect(Exception):
    """Raised by a reader that was given a side file, with the file to read instead.

    ``module`` names the reader to use, as in `opening.FORMATS`; None leaves it to the content.
    """

    def __init__(self, path: Path, module: str | None = None) -> None:
        self.path, self.module = path, module


@dataclass(frozen=True, eq=False)
class StoredScene:
    """Everything that a reader finds; no pixel has been read yet."""

    format: str
    #: Reads ``(y, x, band)`` windows of the stored numbers.
    store: Store
    #: Every file that was read, the one with the pixels first.
    files: tuple[Path, ...]
    #: Turns those numbers into physical values, with NaN for no data.
    decoding: Decoding = field(default_factory=Decoding)
    bands: BandMetadata = field(default_factory=BandMetadata)
    grid: Grid = field(default_factory=Grid)
    #: The cube's attributes. ``decoded_with`` names the source of a scale that `decoding` applies.
    attrs: Mapping[str, Any] = field(default_factory=dict)
    #: The array's name, in a format that can hold several.
    variable: str | None = None
    #: Whether it is a list of spectra, ``(pixel, 1, band)``, and no image.
    pixel_list: bool = False
    #: A swath's ``latitude`` and ``longitude``, as stores of one band.
    positions: Mapping[str, Store] = field(default_factory=dict)
    #: The stored order, if the format fixes it or the reader has applied the user's ``axes=``.
    #: An ``axes=`` that differs from it is refused.
    axes: Axes | None = None

    def to_cube(self) -> xr.DataArray:
        """Return the lazy cube."""
        check_shape(self.store.shape)
        self.bands.warn_of_gaps()
        data = lazy_array(self.store, self.decoding, self.files)
        cube = label(data, self.bands, self.grid, {**self.attrs, "format": self.format})
        for name, store in self.positions.items():
            image = lazy_array(store, Decoding(), self.files, chunks=(*data.chunks[:2], (1,)))
            cube.coords[name] = position_coord(name, image[..., 0])
        if self.files:
            cube.encoding["source"] = str(self.files[0])
            cube.encoding["files"] = tuple(str(file) for file in self.files)
        if self.variable:
            cube.encoding["variable"] = self.variable
        if self.pixel_list:
            cube.encoding["pixel_list"] = True
        return cube


def check_shape(shape: Shape) -> None:
    """Refuse an empty cube, or one past the limits."""
    if min(shape) < 1:
        raise FormatProblem(f"is empty, with (y, x, band) sizes {shape}; give at least one pixel")
    check_band_count(shape[2])
    if max(shape) > MAX_SIDE:
        raise FormatProblem(
            f"has a side of {max(shape):,} pixels, past the limit of {MAX_SIDE:,}; check its sizes"
        )


def label(data: Any, bands: BandMetadata, grid: Grid, attrs: Mapping[str, Any]) -> xr.DataArray:
    """Return a ``(y, x, band)`` dask array with its coordinates and NetCDF-safe attributes."""
    import rioxarray  # noqa: F401  (registers the .rio accessor)
    import xarray as xr

    n_lines, n_samples, n_bands = data.shape
    coords = bands.coords(n_bands) | grid.coords(n_lines, n_samples)
    safe = {key: value for key, value in attrs.items() if _is_plain(value)}
    cube = xr.DataArray(data, dims=("y", "x", "band"), coords=coords, attrs=safe)
    cube.name = None  # xarray would take the name of dask's task
    if "spatial_ref" in coords:
        cube.encoding["grid_mapping"] = "spatial_ref"
    return cube


def position_coord(name: str, image: Any) -> tuple[tuple[str, str], Any, dict[str, str]]:
    """Return a swath's latitude or longitude as a coordinate."""
    units = "degrees_north" if name == "latitude" else "degrees_east"
    return ("y", "x"), image, {"standard_name": name, "units": units}


def _is_plain(value: Any) -> bool:
    if isinstance(value, str):
        return bool(value)
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
