"""Compressed CF NetCDF output."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from hsisub._types import Floats
from hsisub.output.writers.hdf5 import new_netcdf, put
from hsisub.output.writers.raster import Raster


def file_names(name: str) -> list[str]:
    """Return the files that make up an output of this name."""
    return [name]


def write(raster: Raster, path: Path) -> None:
    """Write one ``(band or component, y, x)`` variable, with NaN for no-data."""
    height, width, count = raster.data.shape
    labels = _labels(raster)
    name = re.sub(r"\W", "_", raster.name, flags=re.ASCII)
    name = "cube" if name in (*labels.variables, "x", "y") else name
    with new_netcdf(path) as (file, check):
        put(file, labels)
        for dim, size in (("y", height), ("x", width)):
            if dim not in file.dimensions:
                file.dimensions[dim] = size
        # Storage chunks that match the computed ones are each compressed once.
        tile = [max(sizes) for sizes in raster.data.chunks[:2]]
        depth = min(max(2**18 // (tile[0] * tile[1]), 1), count)
        variable = file.create_variable(
            name,
            (raster.dim, "y", "x"),
            raster.data.dtype,
            fillvalue=np.nan,
            chunks=(depth, *tile),
            compression="gzip",
            compression_opts=1,
            shuffle=True,
        )
        variable.attrs["coordinates"] = " ".join(map(str, labels.data_vars))
        if "spatial_ref" in labels:
            variable.attrs["grid_mapping"] = "spatial_ref"

        def write_block(lines: slice, samples: slice, block: Floats) -> None:
            variable[:, lines, samples] = block.transpose(2, 0, 1)
            check()

        raster.stream(write_block)


def _labels(raster: Raster) -> xr.Dataset:
    height, width, count = raster.data.shape
    variables: dict[str, Any] = {
        raster.dim: np.arange(count, dtype=np.int32),
        "band_name": (raster.dim, np.array(raster.layer_names, dtype=object)),
    }
    for name, values in (("wavelength", raster.wavelengths), ("fwhm", raster.fwhm)):
        if values is not None:
            variables[name] = (raster.dim, values, {"units": "nm"})
    if raster.good is not None:
        variables["good_band"] = (raster.dim, raster.good)
    grid = raster.grid.coords(height, width)
    variables |= {name: grid[name] for name in ("y", "x", "spatial_ref") if name in grid}
    labels = xr.Dataset(variables, attrs={"Conventions": "CF-1.8"})
    if raster.grid.wkt:
        crs = pyproj.CRS.from_wkt(raster.grid.wkt)
        labels["spatial_ref"].attrs = crs.to_cf() | labels["spatial_ref"].attrs
        # GDAL turns a south-up grid over if it recognises the axes, so leave it GeoTransform.
        is_south_up = raster.grid.transform is not None and raster.grid.transform.e > 0
        for attrs in () if is_south_up else crs.cs_to_cf():
            if (axis := attrs["axis"].lower()) in labels.coords:
                labels[axis].attrs = attrs
    return labels
