"""Small rasters for tests, written by GDAL."""

import rasterio
from affine import Affine

NORTH_UP = Affine(30, 0, 365_000, 0, -30, 5_807_000)


def write_raster(path, values, **profile):
    """Write a ``(y, x, band)`` array, and return the file still open for its tags."""
    profile = {"driver": "GTiff", "crs": 32633, "transform": NORTH_UP, **profile}
    n_lines, n_samples, n_bands = values.shape
    file = rasterio.open(
        path, "w", width=n_samples, height=n_lines, count=n_bands, dtype=values.dtype, **profile
    )
    file.write(values.transpose(2, 0, 1))
    return file
