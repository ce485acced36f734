"""The table of output formats, and `write_cube`."""

from __future__ import annotations

import importlib
import os
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from hsisub._progress import progress_bar
from hsisub.output.atomic import staged
from hsisub.output.writers.raster import Raster

Format = Literal["geotiff", "envi", "netcdf"]

#: Each format's module, which has ``file_names(name)`` and ``write(raster, path)``, and its
#: suffixes, the usual one first.
FORMATS = {
    "geotiff": (".tif", ".tiff"),
    "envi": (".img", ".hdr", ".dat", ".bip", ".raw", ".bin"),
    "netcdf": (".nc", ".nc4"),
}


def check_format(format: str) -> None:
    """Refuse an unknown format."""
    if format not in FORMATS:
        raise ValueError(f"Unknown format {format!r}: choose from {', '.join(FORMATS)}.")


def writer(format: str) -> ModuleType:
    """Return the module that writes a format."""
    check_format(format)
    return importlib.import_module(f"hsisub.output.writers.{format}")


def image_files(stem: str, format: str) -> list[str]:
    """Return an image's files under the format's usual suffix, the one with the pixels first."""
    return writer(format).file_names(stem + FORMATS[format][0])


def write_cube(
    image: Any,
    path: str | os.PathLike[str],
    *,
    format: Format | None = None,
    progress: bool = False,
) -> Path:
    """Stream an image to a file, chunk by chunk, with its grid, wavelengths and band names.

    The file appears only once it is complete. Returns the path of the one that holds the pixels.

    Parameters
    ----------
    image
        What `Analysis.transform`, `Analysis.denoise` or `Analysis.usage` returned, or any cube.
    path
        Its suffix gives the format unless `format` does: ``.tif``, ``.img`` or ``.nc``.

    Raises
    ------
    ValueError
        If the format is unknown, or `path` is a file that the image is read from.
    OSError
        If the file cannot be written; any earlier one is then unchanged.
    """
    target = Path(path).expanduser()
    by_suffix = {each: name for name, suffixes in FORMATS.items() for each in suffixes}
    chosen = format or by_suffix.get(target.suffix.lower())
    if chosen is None:
        raise ValueError(f"{target}: has no known suffix. Use .tif, .img or .nc, or give format=.")
    module = writer(chosen)
    names = module.file_names(target.name)
    with progress_bar(show=progress) as report:
        raster = Raster.of(image, report)
        with staged(target.parent, names, inputs=raster.inputs) as stage:
            module.write(raster, stage / target.name)
    forget_side_files(target.with_name(names[0]))
    return target.with_name(names[0])


def forget_side_files(path: Path) -> None:
    """Remove GDAL's statistics and overviews of an earlier file; they would override this one."""
    for suffix in (".aux.xml", ".ovr"):
        path.with_name(path.name + suffix).unlink(missing_ok=True)
