"""The table of formats, and the two ways in: `open_cube` and `as_cube`."""

from __future__ import annotations

import importlib
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsisub_readers.cube.from_arrays import from_memory, spectral_file
from hsisub_readers.cube.scene import PixelOrder, ReadOptions, Redirect, StoredScene
from hsisub_readers.errors import (
    CubeWarning,
    FormatProblem,
    collect_warnings,
    reading,
    require_file,
)
from hsisub_readers.formats import envi, signatures
from hsisub_readers.formats.signatures import read_head
from hsisub_readers.sensors import aviris

if TYPE_CHECKING:
    import xarray as xr


def _starts_with(signature: bytes | tuple[bytes, ...]) -> Callable[[Path, bytes], bool]:
    return lambda path, head: head.startswith(signature)


#: Each format's module, whose ``read(path, options)`` returns a `StoredScene`, and its test on the
#: path and the first bytes. The first match reads the file, and GDAL is offered whatever is left.
FORMATS: tuple[tuple[str, Callable[[Path, bytes], bool]], ...] = (
    ("formats.gdal", _starts_with(signatures.TIFF)),
    ("formats.matlab", signatures.is_matlab),
    ("formats.hdf5", _starts_with(signatures.NETCDF3)),
    ("formats.hdf5", lambda path, head: signatures.is_hdf5(head)),
    ("formats.npy", _starts_with(signatures.NPY)),
    ("formats.envi", envi.recognises),
    ("formats.erdas", _starts_with(signatures.ERDAS)),
    ("sensors.aviris", aviris.recognises),
)


def open_cube(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    pixel_order: PixelOrder | None = None,
) -> xr.DataArray:
    """Open a hyperspectral file as a lazy cube, recognising its format by content.

    Parameters
    ----------
    path
        A local file. For ENVI, either the header or the binary.
    variable
        The array to read from a MATLAB, NetCDF or HDF5 file that holds several cubes.
    pixel_order
        How a MATLAB bands x pixels matrix runs through the image: along each ``"row"`` or down
        each ``"column"``. By default the names of the file's size variables tell.

    Returns
    -------
    xarray.DataArray
        Dask-backed, ``(y, x, band)``, floating point, in physical values, NaN where there is no
        data. On ``band`` are ``good_band`` and, when known, ``wavelength`` and ``fwhm`` in
        nanometres and ``band_name``. ``cube.rio.crs`` and ``cube.rio.transform()`` give the grid.

    Raises
    ------
    CubeFormatError
        If the file cannot be read, now or when a chunk is computed.

    Warns
    -----
    CubeWarning
        For each assumption made; ``cube.attrs["reader_warnings"]`` keeps them, one a line.
    """
    if pixel_order not in (None, "row", "column"):
        raise ValueError(f"pixel_order must be 'row' or 'column', not {pixel_order!r}")
    file = Path(os.fsdecode(path)).expanduser()
    with reading(file), collect_warnings() as messages:
        require_file(file)
        # The folder is resolved, but not the name: a linked binary has its header beside the link.
        scene = read_scene(file.parent.resolve() / file.name, ReadOptions(variable, pixel_order))
        if variable is not None and scene.variable is None:
            raise FormatProblem(f"is {scene.format} and holds one cube, so leave out 'variable'")
        cube = scene.to_cube()
    return _with_warnings(cube, [f"{file.name}: {message}" for message in messages])


def read_scene(path: Path, options: ReadOptions) -> StoredScene:
    """Hand a file to the reader of its format."""
    head = read_head(path)
    if not head and not envi.recognises(path, head):
        raise FormatProblem("is empty; copy the file again")
    module = next((name for name, matches in FORMATS if matches(path, head)), "formats.gdal")
    try:
        scene: StoredScene = importlib.import_module(f"hsisub_readers.{module}").read(path, options)
    except Redirect as redirect:
        return read_scene(redirect.path, options)
    return scene


def as_cube(source: Any, *, variable: str | None = None) -> xr.DataArray:
    """Return a path or an array as a cube like those of `open_cube`.

    The input is never changed, and is converted only chunk by chunk.

    Parameters
    ----------
    source
        A path; a DataArray with recognisable dimensions, or a Dataset with one; a ``spectral``
        image; or a NumPy, masked, memory-mapped or dask array, ``(y, x, band)`` or
        ``(pixel, band)``. The last becomes ``(pixel, 1, band)`` with ``encoding["pixel_list"]``.
    variable
        The array to take from a file or Dataset that holds several cubes.

    Raises
    ------
    ValueError
        If ``source`` is none of these; `CubeFormatError` if it is a file that cannot be read.

    Examples
    --------
    >>> import numpy as np
    >>> cube = as_cube(np.ones((6, 4), dtype="int16"))
    >>> dict(cube.sizes), cube.dtype
    ({'y': 6, 'x': 1, 'band': 4}, dtype('float32'))
    """
    if isinstance(source, str | os.PathLike):
        return open_cube(source, variable=variable)
    if file := spectral_file(source):
        return open_cube(file, variable=variable)  # spectral ignores gains, fill and rotation
    try:
        with collect_warnings() as messages:
            cube = from_memory(source, variable)
    except FormatProblem as problem:
        raise ValueError(f"the input {problem}") from None
    return _with_warnings(cube, messages)


def _with_warnings(cube: xr.DataArray, messages: list[str]) -> xr.DataArray:
    for message in messages:
        warnings.warn(message, CubeWarning, stacklevel=3)
    if messages:
        earlier = cube.attrs.get("reader_warnings", "").splitlines()
        cube.attrs["reader_warnings"] = "\n".join(dict.fromkeys([*earlier, *messages]))
    return cube
