"""GeoTIFF output.

GDAL writes the tags and reserves the strips, and we write the pixels straight into them. An
uncompressed, pixel-interleaved TIFF holds them in our own ``(y, x, layer)`` order, so that saves
two transpositions. It also makes a full disk raise an error, which GDAL would only log.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rasterio
from rasterio._err import CPLE_BaseError  # what opening for update raises
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader, DatasetWriter

from hsisub.output.writers.raster import SOFTWARE, Raster
from hsisub.output.writers.streaming import Stream, interleaved
from hsisub_readers.containers.gdal_rasters import ignore_missing_georeference

#: Strips of about 64 KiB keep their table short, yet a window of the image quick to read.
STRIP_BYTES = 2**16
#: Bytes that are enough for a layer's tags, apart from its name.
_LAYER_TAG_BYTES = 2**10
#: Bytes for a strip's offset and size in a BigTIFF.
_STRIP_ENTRY_BYTES = 16


def file_names(name: str) -> list[str]:
    """Return the files that make up an output of this name."""
    return [name]


@contextmanager
def create(raster: Raster, path: Path) -> Iterator[list[Stream]]:
    """Open an uncompressed, pixel-interleaved GeoTIFF, with wavelengths in band tags.

    Yields the lazy image with the function that writes its chunks.
    """
    ignore_missing_georeference(__name__)
    _try_room(raster, path)
    try:
        with rasterio.Env(GDAL_PAM_ENABLED=False):  # no .aux.xml beside it
            _lay_out(raster, path)
            start = _pixel_offset(raster, path)
    except (RasterioError, CPLE_BaseError) as error:
        _try_room(raster, path)
        raise OSError(str(error.__cause__ or error)) from error
    with path.open("r+b") as file:
        dtype = raster.data.dtype.newbyteorder("<")
        yield [(raster.data, interleaved(file, start, raster.data.shape[1], dtype))]


def _lay_out(raster: Raster, path: Path) -> None:
    """Create the file with all its tags, and with room for the pixels."""
    height, width, count = raster.data.shape
    profile = {"height": height, "width": width, "count": count, "dtype": raster.data.dtype}
    profile |= {"crs": raster.grid.wkt, "transform": raster.grid.transform}
    profile |= {"interleave": "pixel", "endianness": "little", "photometric": "minisblack"}
    rows_per_strip = STRIP_BYTES * height // raster.data.nbytes
    profile["blockysize"] = min(max(rows_per_strip, 1), height)
    with DatasetWriter(str(path), "w", driver="GTiff", bigtiff="if_safer", **profile) as file:
        _write_tags(raster, file)
    with DatasetWriter(str(path), "r+", driver="GTiff") as file:
        # Told of it earlier, GDAL would fill the strips with it instead of just reserving them.
        if raster.nodata is not None:
            file.nodata = raster.nodata
        if raster.grid.wkt and not file.crs:
            file.update_tags(crs_wkt=raster.grid.wkt)
            warnings.warn(
                "GeoTIFF's keys cannot hold this coordinate system (CRS), so it is in the tag "
                "crs_wkt, which hsisub reads but a GIS does not. For a GIS, write NetCDF.",
                stacklevel=1,
            )


def _write_tags(raster: Raster, file: Any) -> None:
    file.descriptions = raster.layer_names
    file.update_tags(TIFFTAG_SOFTWARE=SOFTWARE, history=raster.history, **raster.flag_texts)
    if raster.time:
        file.update_tags(acquisition_time=raster.time)
    if time := raster.utc_time:
        file.update_tags(ns="IMAGERY", ACQUISITIONDATETIME=f"{time:%Y-%m-%d %H:%M:%S}")
    for layer in range(raster.data.shape[2]):
        tags, imagery = raster.flag_texts, {}
        if raster.wavelengths is not None:
            tags["wavelength"] = str(float(raster.wavelengths[layer]))
            tags["wavelength_units"] = "Nanometers"
            imagery["CENTRAL_WAVELENGTH_UM"] = f"{raster.wavelengths[layer] / 1000:.12g}"
        if raster.fwhm is not None:
            tags["fwhm"] = str(float(raster.fwhm[layer]))
            imagery["FWHM_UM"] = f"{raster.fwhm[layer] / 1000:.12g}"
        if raster.good_bands is not None:
            tags["bbl"] = str(int(raster.good_bands[layer]))
        file.update_tags(layer + 1, **tags)
        if imagery:
            file.update_tags(layer + 1, ns="IMAGERY", **imagery)


def _pixel_offset(raster: Raster, path: Path) -> int:
    """Return the pixels' byte offset, having checked that the strips follow one another."""
    height = raster.data.shape[0]
    with DatasetReader(str(path)) as file:
        lines = range(0, height, file.block_shapes[0][0])
        offsets = [
            int(file.get_tag_item(f"BLOCK_OFFSET_0_{strip}", "TIFF", bidx=1) or 0)
            for strip in range(len(lines))
        ]
        has_nodata = file.nodata is not None
    start, line_bytes = offsets[0], raster.data.nbytes // height
    in_order = start > 0 and offsets == [start + line * line_bytes for line in lines]
    fits = start + raster.data.nbytes <= path.stat().st_size
    if not (in_order and fits and has_nodata == (raster.nodata is not None)):
        raise RasterioError(
            "GDAL left the file incomplete; check the free space, or try another format"
        )
    return start


def _try_room(raster: Raster, path: Path) -> None:
    """Make a trial file with room for the tags and the pixels, to raise the system's `OSError`.

    Where GDAL cannot write, libtiff prints to the terminal, and the error has no errno by which to
    tell a full disk from any other failure.
    """
    height, _, count = raster.data.shape
    texts = "".join([*raster.layer_names, raster.history, raster.grid.wkt or ""])
    tags = (
        count * _LAYER_TAG_BYTES + height * _STRIP_ENTRY_BYTES + len(texts.encode(errors="replace"))
    )
    room = STRIP_BYTES + 2 * tags  # GDAL writes them again when it learns the no-data value
    with path.open("wb") as file:
        file.write(bytes(room))
        file.truncate(room + int(raster.data.nbytes))
    path.unlink()
