"""The table of formats, and the two ways in: `open_cube` and `as_cube`.

What is not a plain local file is first copied to one by `remote`. A file's first bytes select a
reader in `FORMATS`. That returns a `StoredScene`, which describes the file without its pixels, and
`StoredScene.to_cube` makes the lazy cube. Arrays go through `from_arrays` instead. Last, the user's
wavelengths are applied, and the readers' warnings are issued with the file's name and kept in the
cube's attributes.
"""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsisub_readers.bands.sources import WAVELENGTH_REMEDY
from hsisub_readers.containers import signatures
from hsisub_readers.containers.signatures import read_head
from hsisub_readers.conventions.axes import parse_axes, spelled
from hsisub_readers.cube.scene import PixelOrder, ReadOptions, Redirect, StoredScene
from hsisub_readers.errors import (
    CubeFormatError,
    FormatProblem,
    Note,
    collect_warnings,
    reading,
    require_file,
    warn,
)
from hsisub_readers.formats import band_files, envi
from hsisub_readers.from_arrays import from_memory, spectral_file
from hsisub_readers.remote.fetching import LocalCopy, complete, local_parts
from hsisub_readers.remote.sources import is_source
from hsisub_readers.remote.urls import is_url
from hsisub_readers.sensors import aviris, enmap
from hsisub_readers.storage.side_files import is_zarr
from hsisub_readers.supplied_wavelengths import with_wavelengths

if TYPE_CHECKING:
    import xarray as xr


def _starts_with(signature: bytes | tuple[bytes, ...]) -> Callable[[Path, bytes], bool]:
    return lambda path, head: head.startswith(signature)


#: Each format's module, whose ``read(path, options)`` returns a `StoredScene`, and its test on the
#: path and the first bytes. The first match reads the file, and GDAL is offered whatever is left.
FORMATS: tuple[tuple[str, Callable[[Path, bytes], bool]], ...] = (
    ("formats.gdal", _starts_with(signatures.RASTERS)),
    ("formats.matlab", signatures.is_matlab),
    ("formats.hdf5", _starts_with(signatures.NETCDF3)),
    ("formats.hdf5", lambda path, head: signatures.is_hdf5(head)),
    ("formats.npy", _starts_with(signatures.NPY)),
    ("sensors.enmap", enmap.recognises),
    ("formats.envi", envi.recognises),
    ("formats.erdas", _starts_with(signatures.ERDAS)),
    ("sensors.aviris", aviris.recognises),
)


def open_cube(
    path: Any,
    *,
    variable: str | None = None,
    pixel_order: PixelOrder | None = None,
    wavelengths: Any = None,
    axes: str | Sequence[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """Open a hyperspectral file as a lazy cube, recognising its format by content.

    Parameters
    ----------
    path : path, URL, open file, STAC item, or a list of them
        A file or Zarr store; for ENVI, either the header or the binary. A list of files, or a
        folder with a numbered file for each band, is stacked into one cube. A ZIP or tar archive
        of one scene opens as that scene, and ``"many.zip/a.hdr"`` names one of several. What is
        not a plain local file is copied to the cache in ``HSISUB_CACHE_DIR`` first.
    variable : str, optional
        The array to read from a MATLAB, NetCDF, HDF5 or Zarr file that holds several cubes, or
        the key of a STAC item's asset.
    pixel_order : {"row", "column"}, optional
        How a MATLAB bands x pixels matrix runs through the image: along each ``"row"`` or down
        each ``"column"``. By default the names of the file's size variables tell.
    wavelengths : array_like or path, optional
        The band centres, in place of any that the file has: numbers in nm or um, a table, or
        another cube or its header.
    axes : str, optional
        The order in which an array is stored, such as ``"band,y,x"`` or ``"band,pixel"``.
    storage_options : dict, optional
        For a URL: fsspec's options for its protocol, such as a login. They are never saved, and
        go to no other host. A key such as ``"https://host"`` holds the options for that host.

    Returns
    -------
    xarray.DataArray
        Dask-backed, ``(y, x, band)``, floating point, in physical values, NaN where there is no
        data. On ``band`` are ``good_band`` and, when known, ``wavelength`` and ``fwhm`` in
        nanometres and ``band_name``. ``cube.rio.crs`` and ``cube.rio.transform()`` give the grid;
        a swath has ``latitude`` and ``longitude`` instead, if the file does.

    Raises
    ------
    CubeFormatError
        If the file cannot be fetched or read, now or when a chunk is computed.

    Warns
    -----
    CubeWarning
        For each assumption made; ``cube.attrs["reader_warnings"]`` keeps them, one a line.

    See Also
    --------
    hsisub_readers.as_cube : The same for arrays in memory.
    hsisub.write_cube : Write a cube.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cube.npy")
    ...     np.save(path, np.ones((4, 5, 3)))
    ...     cube = open_cube(path, wavelengths=[0.45, 0.55, 0.65])
    >>> dict(cube.sizes), cube["wavelength"].values
    ({'y': 4, 'x': 5, 'band': 3}, array([450., 550., 650.]))
    """
    options = read_options(variable, pixel_order, axes)
    if is_url(wavelengths):
        raise ValueError("wavelengths must be numbers or a local file, and not a URL.")
    parts = [path] if isinstance(path, LocalCopy) else local_parts(path, storage_options, variable)
    if not parts:
        raise ValueError("The list of files is empty; give one for each band.")
    files = [file for part in parts for file in ([part] if isinstance(part, Path) else part.paths)]
    copies = [part for part in parts if isinstance(part, LocalCopy)]
    if any(copy.source.asset for copy in copies):
        options = replace(options, variable=None)
    try:
        with reading(files[0]), collect_warnings() as messages:
            scene = _read_files(files, options)
            scene = complete(scene, copies)
            _check_options(scene, options)
            cube = scene.to_cube()
    except CubeFormatError as error:
        if not copies:
            raise
        message = str(error)
        for copy in copies:
            message = copy.relabel(message)
        raise CubeFormatError(message) from None
    first = parts[0]
    if isinstance(first, LocalCopy):
        cube.encoding["source"] = first.source.label
    elif os.path.isdir(first):
        cube.encoding["source"] = str(first.resolve())
    name = first.source.name if isinstance(first, LocalCopy) else first.name or first.resolve().name
    return _finished(cube, messages, options, wavelengths, f"{name}: ")


def _read_files(files: list[Path], options: ReadOptions) -> StoredScene:
    """Read a local file or folder, or stack several files."""
    file = files[0]
    if len(files) > 1:
        return band_files.read(files, lambda part: _read_part(part, options), listed=True)
    if os.path.isdir(file):
        return _read_folder(file.resolve(), options)
    require_file(file)
    # Only the folder is resolved: a linked binary has its header beside the link.
    return read_scene(file.parent.resolve() / file.name, options)


def read_options(variable: str | None, pixel_order: Any, axes: Any) -> ReadOptions:
    """Return the reader options, refusing those that are wrong for any file."""
    if pixel_order not in (None, "row", "column"):
        raise ValueError(f"pixel_order must be 'row' or 'column', not {pixel_order!r}")
    return ReadOptions(variable, pixel_order, None if axes is None else parse_axes(axes))


def read_scene(path: Path, options: ReadOptions, module: str | None = None) -> StoredScene:
    """Hand a file to the reader of its format, or to that in ``module`` if it is given.

    A reader that finds another file or format to be the right one raises `Redirect`.
    """
    if module is None:
        if path.name in signatures.ZARR_METADATA:
            return _read_folder(path.parent, options)
        head = read_head(path)
        if not head and not envi.recognises(path, head):
            raise FormatProblem("is empty; copy the file again")
        module = next((name for name, matches in FORMATS if matches(path, head)), "formats.gdal")
    try:
        scene: StoredScene = importlib.import_module(f"hsisub_readers.{module}").read(path, options)
    except Redirect as redirect:
        return read_scene(redirect.path, options, redirect.module)
    return scene


def _read_folder(path: Path, options: ReadOptions) -> StoredScene:
    if is_zarr(path):
        return read_scene(path, options, "formats.zarr")
    return band_files.read(
        band_files.band_files(path), lambda part: _read_part(part, options), listed=False
    )


def _read_part(path: Path, options: ReadOptions) -> StoredScene:
    """Read one file of a stack, in which a matrix is an image and not a list of pixels."""
    with collect_warnings() as messages:
        scene = read_scene(path, ReadOptions(options.variable))
    if scene.pixel_list:
        return read_scene(path, ReadOptions(options.variable, axes=("y", "x")))
    for message in messages:
        warn(message)
    return scene


def _check_options(scene: StoredScene, options: ReadOptions) -> None:
    """Refuse an option that the format has no use for, rather than ignore it."""
    if options.variable is not None and scene.variable is None:
        raise FormatProblem(f"is {scene.format} and holds one cube, so leave out 'variable'")
    if options.axes and scene.axes and ",".join(options.axes) != spelled(scene.axes):
        raise FormatProblem(
            f"is {scene.format} and states its order as {spelled(scene.axes)}; "
            "leave out 'axes', or correct the file"
        )


def as_cube(
    source: Any,
    *,
    variable: str | None = None,
    pixel_order: PixelOrder | None = None,
    wavelengths: Any = None,
    axes: str | Sequence[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """Return a path or an array as a cube like those of `open_cube`.

    The input is never changed, and is converted only chunk by chunk.

    Parameters
    ----------
    source : path or array_like
        Whatever `open_cube` takes; a DataArray with known dimensions, or a Dataset with one; a
        ``spectral`` image; or a NumPy, masked, memory-mapped or dask array, ``(y, x, band)`` or
        ``(pixel, band)``. The last becomes ``(pixel, 1, band)`` with ``encoding["pixel_list"]``.
    variable : str, optional
        The array to take from a Dataset, or from a file that holds several cubes.
    pixel_order : {"row", "column"}, optional
        How a MATLAB bands x pixels matrix runs through the image.
    wavelengths : array_like or path, optional
        The band centres, as for `open_cube`.
    axes : str, optional
        The order in which the array is stored, such as ``"band,y,x"``.
    storage_options : dict, optional
        For a URL: fsspec's options for its protocol, such as a login. They are never saved.

    Returns
    -------
    xarray.DataArray
        The lazy ``(y, x, band)`` cube.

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
    is_list = isinstance(source, list | tuple) and len(source) > 0
    names = source if is_list else [source]
    file = source if all(map(is_source, names)) else None
    # The file of a spectral image is opened again, since spectral ignores gains, fill and rotation.
    file = spectral_file(source) if file is None else file
    if file is not None:
        return open_cube(
            file,
            variable=variable,
            pixel_order=pixel_order,
            wavelengths=wavelengths,
            axes=axes,
            storage_options=storage_options,
        )
    options = read_options(variable, pixel_order, axes)
    try:
        with collect_warnings() as messages:
            cube = from_memory(source, options)
    except FormatProblem as problem:
        raise ValueError(f"the input {problem}") from None
    return _finished(cube, messages, options, wavelengths)


def _finished(
    cube: xr.DataArray,
    messages: list[str],
    options: ReadOptions,
    wavelengths: Any,
    prefix: str = "",
) -> xr.DataArray:
    """Add the user's wavelengths, record how the cube was read, and give the warnings."""
    change = "replaced" if "wavelength" in cube.coords else "added"
    if wavelengths is not None:
        with collect_warnings() as later:
            cube = with_wavelengths(cube, wavelengths, open_cube)
        # Warnings whose remedy is to give wavelengths no longer apply.
        messages = [message for message in messages if WAVELENGTH_REMEDY not in message] + later
    used = {
        "pixel_order": options.pixel_order,
        "axes": ",".join(options.axes) if options.axes else None,
        "wavelengths": None if wavelengths is None else change,
    }
    if given := {name: value for name, value in used.items() if value}:
        cube.encoding["read_with"] = cube.encoding.get("read_with", {}) | given
    for message in messages:
        if not isinstance(message, Note):  # those are only kept in the attribute below
            warn(prefix + message, stacklevel=4)
    if messages:
        earlier = cube.attrs.get("reader_warnings", "").splitlines()
        lines = [*earlier, *(prefix + message for message in messages)]
        cube.attrs["reader_warnings"] = "\n".join(dict.fromkeys(lines))
    return cube
