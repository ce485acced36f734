"""Writing images: the table of formats, `write_cube`, and putting a swath on the map."""

from __future__ import annotations

import importlib
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

import xarray as xr

from hsisub._progress import progress_bar
from hsisub._types import ProgressCallback, silent
from hsisub.engine.inputs import check_unchanged
from hsisub.output.staging.outputs import replacing_image
from hsisub.output.writers.raster import Raster
from hsisub.output.writers.streaming import Stream, stream
from hsisub_readers.cube.grid import grid_of
from hsisub_readers.ortho import orthorectify_all

Format = Literal["geotiff", "envi", "netcdf", "zarr"]

#: Each format's suffixes, the usual one first. The key names its module in this package, which
#: has ``file_names(name)`` and ``create(raster, path)``.
FORMATS = {
    "geotiff": (".tif", ".tiff"),
    "envi": (".img", ".hdr", ".dat", ".bip", ".raw", ".bin"),
    "netcdf": (".nc", ".nc4"),
    "zarr": (".zarr",),
}
#: How to orthorectify a swath: not at all (False), by the cube's own geometric lookup table
#: (True), or by the ``glt`` file at a path.
MapThrough = bool | str | os.PathLike[str]


def check_format(format: str) -> str:
    """Return a format's own name; refuse one that is unknown, or whose package is missing."""
    if (name := str(format).lower()) not in FORMATS:
        raise ValueError(f"Unknown format {format!r}: choose from {', '.join(FORMATS)}.")
    importlib.import_module(f"{__package__}.{name}")
    return name


def writer(format: str) -> ModuleType:
    """Return the module that writes a format."""
    return importlib.import_module(f"{__package__}.{check_format(format)}")


def image_files(stem: str, format: str) -> list[str]:
    """Return an image's files under the format's usual suffix, the one with the pixels first."""
    return writer(format).file_names(stem + FORMATS[check_format(format)][0])


def write_rasters(
    rasters: Mapping[Path, Raster],
    format: str,
    on_progress: ProgressCallback = silent,
    also: Sequence[Stream] = (),
) -> None:
    """Write images to their paths in one pass over whatever they derive from.

    That pass `also` hands the chunks of further arrays to their functions.
    A failure leaves the images half written, so callers give paths in a hidden folder (`staging`).
    """
    stage = f"Writing {', '.join(raster.name for raster in rasters.values())}"
    with ExitStack() as stack:
        create = writer(format).create
        files = [stack.enter_context(create(raster, path)) for path, raster in rasters.items()]
        stream([*files, also], stage, on_progress)


def write_cube(
    image: Any,
    path: str | os.PathLike[str],
    *,
    format: Format | None = None,
    progress: bool = False,
) -> Path:
    """Stream an image to a file, chunk by chunk, with its grid, wavelengths and band names.

    The file appears only once it is complete.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        Any image that an `Analysis` makes, or any cube.
    path : path
        The file to write or replace.
    format : {"geotiff", "envi", "netcdf", "zarr"}, optional
        By default the suffix tells: ``.tif``, ``.img``, ``.nc`` or ``.zarr``.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    pathlib.Path
        The file that holds the pixels.

    Raises
    ------
    ValueError
        If the format is unknown, `path` is a file that the image is read from, or such a file has
        changed since it was opened.
    ImportError
        For Zarr without the ``zarr`` extra.
    OSError
        If the file cannot be written; any earlier one is then unchanged.

    See Also
    --------
    hsisub.Analysis.export : Write all of a result's images and tables in one pass.
    hsisub.open_cube : Read the file again.
    """
    target = Path(path).expanduser()
    by_suffix = {suffix: name for name, suffixes in FORMATS.items() for suffix in suffixes}
    chosen = format or by_suffix.get(target.suffix.lower())
    if chosen is None:
        raise ValueError(
            f"{target}: has no known suffix. Use .tif, .img, .nc or .zarr, or give format=."
        )
    names = writer(chosen).file_names(target.name)
    with progress_bar(show=progress) as on_progress:
        raster = Raster.of(image)
        with replacing_image(target, names, raster.inputs) as staged:
            check_unchanged(raster.data)
            write_rasters({staged: raster}, chosen, on_progress)
            check_unchanged(raster.data)
    return target.with_name(names[0])


def check_lookup_table(through: MapThrough) -> None:
    """Refuse a missing lookup table before any pixel is read."""
    if isinstance(through, str | os.PathLike) and not Path(through).expanduser().is_file():
        raise ValueError(f"{through}: no such lookup table. Name the swath's 'glt' file.")


def orthorectified(
    images: Mapping[str, xr.DataArray], cube: xr.DataArray, through: MapThrough
) -> dict[str, xr.DataArray]:
    """Orthorectify images of `cube`. With True, they stay as they are if it has a map grid."""
    if isinstance(through, str | os.PathLike):
        return orthorectify_all(images, through)
    if not through or grid_of(cube).transform is not None:
        return dict(images)
    return orthorectify_all(images, cube)
