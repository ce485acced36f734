"""GeoTIFF, and any other local raster that GDAL reads."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio
from rasterio.enums import Interleaving, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError
from rasterio.io import DatasetReader

from hsisub_readers.cube.bands import BandMetadata, check_band_count, describe_bands
from hsisub_readers.cube.cf_conventions import FLAG_NAMES, FWHM_NAMES, WAVELENGTH_NAMES, first_of
from hsisub_readers.cube.decoding import Array, Decoding, float_type
from hsisub_readers.cube.grid import Grid
from hsisub_readers.cube.scene import ReadOptions, StoredScene
from hsisub_readers.errors import FormatProblem, quoted, warn
from hsisub_readers.formats import signatures
from hsisub_readers.formats.envi import header_bands, header_decoding
from hsisub_readers.formats.envi_header import Header, is_header
from hsisub_readers.sensors import aviris, enmap
from hsisub_readers.storage.lazy import Shape, Store, Window
from hsisub_readers.storage.side_files import Folder, header_names, is_side_file
from hsisub_readers.storage.tiles import unpacked_if_large
from hsisub_readers.text.encoding import read_text, to_number

#: Drivers that fetch from a network, that take any table for a raster, or that have a reader here.
_REFUSED_DRIVERS = (
    "WMS WMTS WCS HTTP STACIT STACTA GTI GDALG PLMOSAIC DAAS EEDAI OGCAPI NGW KMLSUPEROVERLAY MRF "
    "PostGISRaster DIMAP TIL MAP PRF XYZ ENVI"
)
#: Virtual rasters may refer to one another this deep, which stops one that refers to itself.
_MAX_NESTING = 3


@dataclass(frozen=True)
class GdalStore:
    """A raster, opened anew for each read: closing it empties GDAL's block cache."""

    path: Path
    driver: str
    shape: Shape
    dtype: np.dtype[Any]
    tile: Shape
    #: Whether a mask band, rather than a value, marks the pixels without data.
    masked: bool = False

    def read(self, window: Window) -> Array:
        rows, columns, bands = window
        area = ((rows.start, rows.stop), (columns.start, columns.stop))
        n_lines, n_samples, n_bands = (part.stop - part.start for part in window)
        block = np.empty((n_bands, n_lines, n_samples), self.dtype)
        with _open(self.path, [self.driver], georeferenced=False) as dataset:
            dataset.read(list(range(bands.start + 1, bands.stop + 1)), window=area, out=block)
            if self.masked:
                block[:, dataset.read_masks(1, window=area) == 0] = np.nan
        return block.transpose(1, 2, 0)


@contextmanager
def _open(path: Path, drivers: list[str], *, georeferenced: bool = True) -> Iterator[Any]:
    # Filters are shared by all threads, so this one is added for good rather than in a context.
    warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module=__name__)
    # Decoding the CRS again for every chunk would be wasted.
    quick = {} if georeferenced or drivers != ["GTiff"] else {"GEOREF_SOURCES": "NONE"}
    with (
        rasterio.Env(CPL_VSIL_CURL_ALLOWED_FILENAME="none"),
        DatasetReader(str(path), driver=drivers, sharing=False, **quick) as dataset,
    ):
        yield dataset


@contextmanager
def open_raster(path: Path, *, depth: int = 0) -> Iterator[Any]:
    """Open a raster whose pixels are all on this machine."""
    head = signatures.read_head(path)
    if head.startswith(signatures.TIFF):
        drivers = ["GTiff"]
    else:
        with rasterio.Env() as env:
            drivers = [name for name in env.drivers() if name not in _REFUSED_DRIVERS.split()]
        if b"<VRTDataset" in head:
            _check_sources(path, depth)
    with _open(path, drivers) as dataset:
        yield dataset


def _check_sources(path: Path, depth: int) -> None:
    """Refuse a virtual raster unless each of its sources is a local raster."""
    elements = ElementTree.fromstring(read_text(path)).iter()
    tags = ("sourcefilename", "sourcedataset")
    for name in {element.text or "" for element in elements if element.tag.lower() in tags}:
        source = path.parent / name
        if depth > _MAX_NESTING or not source.is_file():
            raise FormatProblem(
                f"refers to {quoted(name)}, which is not a local file; convert it to GeoTIFF"
            )
        if not Folder.of(source.parent).headers_of(source):
            with open_raster(source, depth=depth + 1):
                pass


def read(path: Path, options: ReadOptions) -> StoredScene:
    """Read a raster, with band data from its tags, an ENVI header or EnMAP's XML."""
    try:
        with open_raster(path) as dataset:
            scene = _scene(path, dataset)
    except RasterioIOError:
        if signatures.read_head(path).startswith(signatures.TIFF):
            raise
        raise FormatProblem(_why_unknown(path)) from None
    folder = Folder.of(path.parent)
    for file in folder.headers_of(path)[:1]:
        # The header may belong to a binary with the same stem, such as an earlier export.
        others = [other for other in folder.binaries_of(file) if other != path]
        if is_header(signatures.read_head(file)) and all(map(is_side_file, others)):
            scene = _with_header(scene, file)
    return enmap.add_metadata(scene, folder)


def _scene(path: Path, dataset: Any) -> StoredScene:
    if not dataset.count:
        raise FormatProblem("holds no raster bands of its own; export the cube as GeoTIFF")
    check_band_count(dataset.count)
    if any(name.startswith("complex") for name in dataset.dtypes):
        float_type(np.complex64)
    dtype = np.result_type(*set(dataset.dtypes))
    flags = dataset.mask_flag_enums[0]
    masked = MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags
    tile_height, tile_width = dataset.block_shapes[0]
    depth = dataset.count if dataset.interleaving == Interleaving.pixel else 1
    store: Store = GdalStore(
        path,
        dataset.driver,
        (dataset.height, dataset.width, dataset.count),
        float_type(dtype) if masked else dtype,
        (tile_height, tile_width, depth),
        masked,
    )
    fills = tuple({fill for fill in dataset.nodatavals if fill is not None and not np.isnan(fill)})
    decoding = Decoding(gain=dataset.scales, offset=dataset.offsets, fills=fills)
    scaled = not replace(decoding, fills=()).is_identity
    mapped = not dataset.transform.is_identity
    side_files = [Path(name) for name in dataset.files if Path(name) != path]
    return StoredScene(
        "GeoTIFF" if dataset.driver == "GTiff" else dataset.driver,
        unpacked_if_large(store),
        (path, *(file for file in side_files if file.is_file())),
        decoding,
        _tagged_bands(dataset),
        Grid(dataset.transform, dataset.crs.to_wkt() if dataset.crs else None)
        if mapped
        else Grid(),
        {"units": dataset.units[0], "decoded_with": "band scales" if scaled else None},
    )


def _tagged_bands(dataset: Any) -> BandMetadata:
    tags = [dataset.tags(band) for band in dataset.indexes]

    def column(names: tuple[str, ...], tags: list[dict[str, str]]) -> list[float] | None:
        texts = [first_of(band, names) for band in tags]
        if all(text is None for text in texts):
            return None
        words = [(text or "").replace(",", ".").split() or [""] for text in texts]
        spelled = {"true": 1.0, "false": 0.0}
        values = [spelled.get(first.lower(), to_number(first)) for first, *_ in words]
        if None in values:
            warn(
                f"band {values.index(None) + 1} has no usable '{names[0]}' tag, so all are left out"
            )
            return None
        return [value for value in values if value is not None]

    wavelength, fwhm = column(WAVELENGTH_NAMES, tags), column(FWHM_NAMES, tags)
    units = first_of({**dataset.tags(), **tags[0]}, ("wavelength_units", "wavelength_unit"))
    if wavelength is None:  # GDAL's own convention since 3.10
        imagery = [dataset.tags(band, ns="IMAGERY") for band in dataset.indexes]
        if wavelength := column(("central_wavelength_um",), imagery):
            fwhm, units = column(("fwhm_um",), imagery), "um"
    names = [name or "" for name in dataset.descriptions]
    return describe_bands(
        dataset.count,
        wavelength=wavelength,
        fwhm=fwhm,
        units=units,
        good=column(FLAG_NAMES[::-1], tags),
        names=names if any(names) else None,
    )


def _with_header(scene: StoredScene, file: Path) -> StoredScene:
    """Add what only the ENVI header beside a raster knows."""
    header, n_bands = Header.read(file), scene.store.shape[2]
    if header.integer("bands", n_bands) != n_bands:
        return scene
    scene = replace(scene, files=tuple(dict.fromkeys((*scene.files, file))))
    if scene.bands.wavelength is None:
        scene = replace(scene, bands=header_bands(header, n_bands))
    # A header of another file type is left over from a conversion, which may have scaled the data.
    if "tif" in (header.word("file type") or "").lower() and not scene.attrs["decoded_with"]:
        decoding, key = header_decoding(header, n_bands)
        decoding = replace(decoding, fills=(*decoding.fills, *scene.decoding.fills))
        scene = replace(scene, decoding=decoding, attrs={**scene.attrs, "decoded_with": key})
    return scene


def _why_unknown(path: Path) -> str:
    import tarfile

    head = signatures.read_head(path)
    if head.startswith(signatures.ZIP):
        if path.suffix.lower() == ".npz":
            return "is a NumPy .npz archive; save the cube by itself with numpy.save"
        return "is a zip archive; extract it and open the cube inside"
    if head.strip(b"\0") and tarfile.is_tarfile(path):
        return "is a tar archive; extract it (tar -xf) and open the cube inside"
    if head.startswith(b"version https://git-lfs"):
        return "is a Git LFS pointer, not the data; fetch the data with 'git lfs pull'"
    if path.suffix.lower() in signatures.SELF_DESCRIBING_SUFFIXES:
        return f"does not begin as a {path.suffix} file does, so it is damaged; copy it again"
    if path.suffix.lower() in (".spc", ".gain", ".xml"):
        return "is a side file, not an image; open the image that it belongs to"
    advice = "put its ENVI header in the same folder"
    if aviris.is_flight_line(path):
        advice += f", since it is not whole AVIRIS lines of {aviris.LINE_BYTES:,} bytes either"
    tried = ", ".join(header_names(path))
    return f"is in no known format and has no header (tried {tried}); {advice}"
