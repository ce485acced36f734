"""Copies of an int16 ENVI line in three compressed layouts, each with the line's own gains."""

import zlib

import h5netcdf
import h5py
import numpy as np
import rasterio
import spectral

#: Deflate's quickest level. A higher one takes far longer to write, and about as long to read.
LEVEL = 1


def _stored(header):
    """Return the ``(y, x, band)`` integers, and each band's gain."""
    image = spectral.open_image(header)
    gains = image.metadata.get("data gain values", [1] * image.nbands)
    return np.ascontiguousarray(image.open_memmap(), "i2"), np.array(gains, float)


def write_geotiff(header, folder):
    """Write tiles of 256 x 256 pixels with all their bands, as GDAL does by default."""
    values, gains = _stored(header)
    profile = dict(zip(("height", "width", "count"), values.shape, strict=True))
    profile |= {"tiled": True, "compress": "deflate", "zlevel": LEVEL, "num_threads": "all_cpus"}
    with rasterio.open(folder / "line.tif", "w", driver="GTiff", dtype="int16", **profile) as file:
        file.write(values.transpose(2, 0, 1))
        file.scales = gains
    return folder / "line.tif"


def write_netcdf(header, folder):
    """Write shuffled chunks of 64 x 64 pixels with all their bands."""
    values, gains = _stored(header)
    packing = {"compression": "gzip", "compression_opts": LEVEL, "shuffle": True}
    with h5netcdf.File(folder / "line.nc", "w") as file:
        file.dimensions = dict(zip(("y", "x", "band"), values.shape, strict=True))
        cube = file.create_variable(
            "radiance", ("y", "x", "band"), data=values, chunks=(64, 64, len(gains)), **packing
        )
        cube.attrs["scale_factor"] = gains
    return folder / "line.nc"


def write_neon(header, folder):
    """Write NEON's layout, with one chunk for each whole band."""
    values, gains = _stored(header)
    with h5py.File(folder / "line.h5", "w") as file:
        cube = file.create_dataset(
            "SITE/Reflectance/Reflectance_Data",
            values.shape,
            values.dtype,
            chunks=(*values.shape[:2], 1),
            compression="gzip",
        )
        cube.attrs["Scale_Factor"] = 1 / gains
        for band, image in enumerate(values.transpose(2, 0, 1)):
            cube.id.write_direct_chunk((0, 0, band), zlib.compress(image.tobytes(), LEVEL))
    return folder / "line.h5"


LAYOUTS = {
    "deflated GeoTIFF": write_geotiff,
    "chunked NetCDF": write_netcdf,
    "NEON's one-band chunks": write_neon,
}
