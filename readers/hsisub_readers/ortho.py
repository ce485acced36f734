"""Mapping a swath onto a map grid through a geometry lookup table.

The table (GLT) of EMIT and AVIRIS has a swath row and column, counted from 1, for each cell of the
map: ``map[i, j] = swath[|row[i, j]| - 1, |column[i, j]| - 1]``. A cell whose entry is 0 or fill is
NaN. The map is built lazily, in square tiles of at most `CHUNK_BYTES`.
"""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hsisub_readers.containers import signatures
from hsisub_readers.cube.grid import Grid, grid_of
from hsisub_readers.cube.scene import ReadOptions
from hsisub_readers.errors import FormatProblem, reading, require_file
from hsisub_readers.opening import open_cube, read_scene
from hsisub_readers.storage.decoding import USUAL_FILL, Array, float_type
from hsisub_readers.storage.lazy import CHUNK_BYTES

if TYPE_CHECKING:
    import xarray as xr

#: The most cells along a side of a map tile. Images of up to 48 float32 layers so get the same
#: tiles, and can be computed together from a short stretch of the swath.
_MAX_SIDE = 256


class _LookupTable(NamedTuple):
    path: Path
    #: Each map cell's row in the swath, from 0, or -1 if it has none: ``(map y, map x)``.
    rows: Array
    #: The same for its column.
    columns: Array
    grid: Grid
    #: The swath's rows and columns, if the file tells.
    swath_shape: tuple[int, int] | None


def orthorectify(array: Any, source: str | os.PathLike[str] | xr.DataArray) -> xr.DataArray:
    """Map an array from a sensor's swath onto the grid of the file's lookup table.

    Each map cell takes its nearest swath pixel, so compute statistics before this step.

    Parameters
    ----------
    array : array_like
        ``(y, x)`` or ``(y, x, k)`` values for the whole swath: the cube or a result.
    source : path or xarray.DataArray
        An EMIT or AVIRIS L1B NetCDF file, or the cube opened from it, or an ENVI ``glt`` file.

    Returns
    -------
    xarray.DataArray
        Lazy, georeferenced and floating point, with NaN outside the swath.

    Raises
    ------
    CubeFormatError
        If the file has no lookup table.
    ValueError
        If ``array`` does not have the swath's size.
    """
    return _on_map(array, _open_table(source))


def orthorectify_all(
    arrays: Mapping[str, Any], source: str | os.PathLike[str] | xr.DataArray
) -> dict[str, xr.DataArray]:
    """Return `orthorectify` of each array. They share one copy of the table, which is large."""
    table = _open_table(source)
    return {name: _on_map(array, table) for name, array in arrays.items()}


def _open_table(source: str | os.PathLike[str] | xr.DataArray) -> _LookupTable:
    if not isinstance(source, str | os.PathLike):
        if "source" not in getattr(source, "encoding", ()):
            raise ValueError("the source does not come from a file; give the file's path")
        # "source" may be a URL or an archive; the first of the files is its local copy.
        source = source.encoding.get("files", [source.encoding["source"]])[0]
    path = Path(source).expanduser()
    with reading(path):
        require_file(path)
        return _read_table(path)


def _on_map(array: Any, table: _LookupTable) -> xr.DataArray:
    import dask.array
    import rioxarray  # noqa: F401  (registers the .rio accessor)
    import xarray as xr

    path, rows, columns, grid, swath_shape = table
    if np.ndim(array) not in (2, 3):
        raise ValueError(f"the array has shape {np.shape(array)}; give (y, x) or (y, x, k)")
    if not isinstance(array, xr.DataArray):
        array = xr.DataArray(array, dims=("y", "x", "band")[: np.ndim(array)])
    if "y" in array.dims and "x" in array.dims:
        array = array.transpose("y", "x", ...)
    min_shape = (int(rows.max()) + 1, int(columns.max()) + 1)
    is_other_size = swath_shape is not None and array.shape[:2] != swath_shape
    if is_other_size or np.less(array.shape[:2], min_shape).any():
        raise ValueError(
            f"the array has {array.shape[:2]} pixels but the swath of {path.name} has "
            f"{swath_shape or min_shape}; map the whole swath, and crop afterwards"
        )

    data = array.data if array.chunks else dask.array.from_array(array.values, name=False)
    spatial = set(array.dims[:2])
    coords = {name: coord for name, coord in array.coords.items() if not spatial & set(coord.dims)}
    mapped = xr.DataArray(
        _remap(data, rows, columns),
        dims=("y", "x", *array.dims[2:]),
        coords=coords | grid.coords(*rows.shape),
        attrs=array.attrs,
    )
    mapped.name = array.name
    mapped.encoding["grid_mapping"] = "spatial_ref"
    return mapped


def _read_table(path: Path) -> _LookupTable:
    head = signatures.read_head(path)
    if signatures.is_hdf5(head):
        from hsisub_readers.containers.hdf5_catalog import Catalog
        from hsisub_readers.formats import netcdf

        catalog = Catalog.read(path)
        if table := netcdf.lookup_table(catalog):
            columns, rows = (_positions(v.load(), v.attrs.get("_FillValue")) for v in table)
            shape = read_scene(path, ReadOptions()).store.shape[:2]
            return _LookupTable(path, rows, columns, netcdf.file_grid(catalog), swath_shape=shape)
    elif (cube := open_cube(path)).sizes["band"] == 2:  # a 'glt' file: columns, then rows
        columns, rows = (_positions(band, None) for band in cube.values.transpose(2, 0, 1))
        return _LookupTable(path, rows, columns, grid_of(cube), swath_shape=None)
    raise FormatProblem(
        "has no geometry lookup table; give a whole EMIT or AVIRIS L1B file, or a 'glt' file"
    )


def _positions(numbers: Array, fill: Any) -> Array:
    """Return a table's entries as indices from 0, or -1 where they are 0 or ``fill``.

    A minus sign only marks a cell that repeats its nearest neighbour's pixel.
    """
    empty = ~np.isfinite(numbers) | (numbers == fill)
    if fill is None:
        empty |= numbers == USUAL_FILL
    return np.abs(np.where(empty, 0, numbers).astype(np.int32)) - 1


def _remap(swath: Any, rows: Array, columns: Array) -> Any:
    """Build the map from square tiles, each taken from the part of the swath that it covers."""
    import dask.array

    dtype, depth = float_type(swath.dtype), swath.shape[2:]
    cell_bytes = math.prod(depth) * dtype.itemsize
    side = min(_MAX_SIDE, max(1, math.isqrt(CHUNK_BYTES // cell_bytes)))
    starts = [range(0, size, side) for size in rows.shape]
    strips: dict[int, list[Any]] = {top: [] for top in starts[0]}
    for top, left in itertools.product(*starts):
        cell = np.s_[top : top + side, left : left + side]
        filled = (rows[cell] >= 0) & (columns[cell] >= 0)
        shape = (*filled.shape, *depth)
        if not filled.any():
            strips[top].append(dask.array.full(shape, np.nan, dtype=dtype, chunks=-1))
            continue
        lines, samples = rows[cell][filled], columns[cell][filled]
        part = swath[lines.min() : lines.max() + 1, samples.min() : samples.max() + 1]
        whole_part = part.rechunk(-1).to_delayed(optimize_graph=False).item()
        tile = dask.delayed(_gather)(whole_part, rows[cell], columns[cell])  # views, not copies
        strips[top].append(dask.array.from_delayed(tile, shape, dtype=dtype))
    return dask.array.concatenate([dask.array.concatenate(row, axis=1) for row in strips.values()])


def _gather(part: Array, rows: Array, columns: Array) -> Array:
    """Return a map tile, from its piece of the table and the bounding `part` of the swath."""
    filled = (rows >= 0) & (columns >= 0)
    lines, samples = rows[filled], columns[filled]
    tile = np.full((*filled.shape, *part.shape[2:]), np.nan, dtype=float_type(part.dtype))
    tile[filled] = part[lines - lines.min(), samples - samples.min()]
    return tile
