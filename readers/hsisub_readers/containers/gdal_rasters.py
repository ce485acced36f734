"""Opening local rasters through GDAL, and reading windows of them.

Some of GDAL's formats can point to a server. So those drivers are left out, URLs are switched off
while a raster is open, and a virtual raster (VRT) opens only if all its sources are local.
"""

from __future__ import annotations

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal
from xml.etree import ElementTree

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import DatasetReader

from hsisub_readers.containers import signatures
from hsisub_readers.containers.tiff_tiles import inflate
from hsisub_readers.errors import FormatProblem, quoted
from hsisub_readers.storage.decoding import Array
from hsisub_readers.storage.lazy import Shape, Window
from hsisub_readers.storage.per_process import ProcessLock
from hsisub_readers.storage.side_files import Folder
from hsisub_readers.storage.utf8_paths import in_utf8
from hsisub_readers.text.encoding import read_text

#: Drivers that fetch from a network, that take any table for a raster, or that have a reader here.
_REFUSED_DRIVERS = (
    "WMS WMTS WCS HTTP STACIT STACTA GTI GDALG PLMOSAIC DAAS EEDAI OGCAPI NGW KMLSUPEROVERLAY MRF "
    "PostGISRaster DIMAP TIL MAP PRF XYZ ENVI"
)
#: Levels of virtual rasters allowed below the first, which stops one that refers to itself.
_MAX_NESTING = 3
#: How GDAL names a variable of a file, with and without quotes.
_VARIABLE = re.compile(r'(?:HDF5|NETCDF):(?:"([^"]+)"|((?:\w:[/\\])?[^:"]+)):.+', re.I)
#: How GDAL's name for a page of a TIFF file begins.
_PAGE = re.compile(r"GTIFF_DIR:(off:)?\d+:")
#: Guards Python's list of warning filters.
_FILTER_LOCK = ProcessLock()


@dataclass(frozen=True)
class GdalStore:
    """A raster, opened anew for each read: closing it empties GDAL's block cache."""

    #: As GDAL knows it: a path, or a page of a TIFF file.
    name: str
    driver: str
    shape: Shape
    dtype: np.dtype[Any]
    tile: Shape
    #: GDAL's numbers of the bands that hold data.
    indexes: tuple[int, ...]
    #: Whether masks, rather than a value, mark what is no data: one for all bands, or one each.
    masks: Literal["shared", "own"] | None = None
    #: The number of the band that is zero where there is no data.
    alpha: int | None = None
    #: Whether `tiff_tiles` may read it in GDAL's place.
    is_inflated: bool = False

    def read(self, window: Window) -> Array:
        rows, columns, bands = window
        area = ((rows.start, rows.stop), (columns.start, columns.stop))
        n_lines, n_samples, n_bands = (part.stop - part.start for part in window)
        with open_dataset(self.name, [self.driver], georeferenced=False) as dataset:
            if self.is_inflated and (own := inflate(dataset, Path(self.name), window)) is not None:
                return own
            block = np.empty((n_bands, n_lines, n_samples), self.dtype)
            indexes = self.indexes[bands]
            dataset.read(list(indexes), window=area, out=block)
            if self.alpha:
                block[:, dataset.read(self.alpha, window=area) == 0] = np.nan
            if self.masks == "shared":
                block[:, dataset.read_masks(indexes[0], window=area) == 0] = np.nan
            elif self.masks == "own":
                block[dataset.read_masks(list(indexes), window=area) == 0] = np.nan
        return block.transpose(1, 2, 0)


@contextmanager
def open_dataset(name: str, drivers: list[str], *, georeferenced: bool = True) -> Iterator[Any]:
    """Open what `open_raster` has accepted. Unless ``georeferenced``, a TIFF's grid is skipped."""
    ignore_missing_georeference(__name__)
    # Decoding the CRS again for every chunk would be wasted.
    quick = {} if georeferenced or drivers != ["GTiff"] else {"GEOREF_SOURCES": "NONE"}
    page = _PAGE.match(name)
    prefix = page[0] if page else ""
    with (
        _without_urls(),
        in_utf8(Path(name.removeprefix(prefix))) as path,
        DatasetReader(f"{prefix}{path}", driver=drivers, sharing=False, **quick) as dataset,
    ):
        yield dataset


def ignore_missing_georeference(module: str) -> None:
    """Make it the first warning filter that a raster opened in `module` need not be georeferenced.

    Filters are shared by all threads, so this one is added for good rather than in a context.
    Adding it again would remove it for a moment, and make Python repeat warnings already shown.
    """
    entry = ("ignore", None, NotGeoreferencedWarning, re.compile(module), 0)
    with _FILTER_LOCK:
        if entry not in warnings.filters[:1]:
            warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module=module)


@contextmanager
def _without_urls() -> Iterator[None]:
    """Keep GDAL from fetching any URL within the block.

    The main thread's options are those of the process. Another thread's outermost `rasterio.Env`
    would find the main thread's ban and "restore" it as its own for good; an inner one does not.
    """
    is_main = threading.current_thread() is threading.main_thread()
    outer = nullcontext() if is_main else rasterio.Env()
    with outer, rasterio.Env(CPL_VSIL_CURL_ALLOWED_FILENAME="none"):
        yield


@contextmanager
def open_raster(path: Path, *, depth: int = 0) -> Iterator[Any]:
    """Open a raster whose pixels are all local. ``depth`` counts the virtual rasters above it."""
    head = signatures.read_head(path)
    if head.startswith(signatures.TIFF):
        drivers = ["GTiff"]
    else:
        with rasterio.Env() as env:
            drivers = [name for name in env.drivers() if name not in _REFUSED_DRIVERS.split()]
        if b"<VRTDataset" in head:
            virtual_sources(path, depth)
    with open_dataset(str(path), drivers) as dataset:
        yield dataset


def virtual_sources(path: Path, depth: int = 0) -> list[Path]:
    """Return the files behind a virtual raster, and refuse it unless each is a local raster."""
    root = ElementTree.fromstring(read_text(path))
    # Whether each source is plain data (raw bytes, or a variable), which cannot point elsewhere.
    sources: dict[Path, bool] = {}
    for parent in root.iter():
        for element in parent:
            if element.tag.lower() not in ("sourcefilename", "sourcedataset"):
                continue
            name = element.text or ""
            variable = _VARIABLE.fullmatch(name)
            source = path.parent / (variable[1] or variable[2] if variable else name)
            if depth > _MAX_NESTING or not source.is_file():
                raise FormatProblem(
                    f"refers to {quoted(name)}, which is not a local file; convert it to GeoTIFF"
                )
            is_plain = bool(variable) or parent.get("subClass") == "VRTRawRasterBand"
            sources[source] = sources.get(source, True) and is_plain
    # Any other source may point further, unless it is a flat binary with an ENVI header.
    for source, is_plain in sources.items():
        if not is_plain and not Folder.of(source.parent).headers_of(source):
            with open_raster(source, depth=depth + 1):
                pass
    return list(sources)
