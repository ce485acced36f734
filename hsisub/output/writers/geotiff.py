"""GeoTIFF output."""

import warnings
from pathlib import Path

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from hsisub._types import Floats
from hsisub.output.writers.raster import Raster


def file_names(name: str) -> list[str]:
    """Return the files that make up an output of this name."""
    return [name]


def write(raster: Raster, path: Path) -> None:
    """Write an uncompressed GeoTIFF with NaN for no-data and wavelengths in band tags."""
    height, width, count = raster.data.shape
    profile = {"height": height, "width": width, "count": count, "dtype": raster.data.dtype}
    profile |= {"crs": raster.grid.wkt, "transform": raster.grid.transform, "nodata": np.nan}
    if raster.data.numblocks[1] > 1:  # strips would be rewritten once for every column of chunks
        profile |= {"tiled": True, "blockxsize": 64, "blockysize": 64}
    try:
        with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=2**26, GDAL_PAM_ENABLED=False):
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.open(path, "w", driver="GTiff", bigtiff="if_safer", **profile) as file:
                file.descriptions = raster.layer_names
                for layer in range(count):
                    file.update_tags(layer + 1, **_tags(raster, layer))

                def write_block(lines: slice, samples: slice, block: Floats) -> None:
                    file.write(block.transpose(2, 0, 1), window=Window.from_slices(lines, samples))

                raster.stream(write_block)
            _check_complete(path)
    except RasterioError as error:
        raise OSError(str(error.__cause__ or error)) from error


def _tags(raster: Raster, layer: int) -> dict[str, str]:
    tags = {}
    if raster.wavelengths is not None:
        tags["wavelength"] = str(float(raster.wavelengths[layer]))
        tags["wavelength_units"] = "Nanometers"
    if raster.fwhm is not None:
        tags["fwhm"] = str(float(raster.fwhm[layer]))
    if raster.good is not None:
        tags["bbl"] = str(int(raster.good[layer]))
    return tags


def _check_complete(path: Path) -> None:
    """GDAL only logs a failure to flush its cache, so look for every block in the file."""
    size = path.stat().st_size
    with rasterio.open(path) as file:
        for (row, column), _ in file.block_windows(1):
            offset, length = (
                int(file.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", bidx=1) or 0)
                for item in ("OFFSET", "SIZE")
            )
            if not length or offset + length > size:
                raise OSError("the file came out incomplete")
