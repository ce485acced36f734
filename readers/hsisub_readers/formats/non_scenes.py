"""Why a file among those of an archive is no scene.

In goes a path, and out comes a `Reason`, or None for what may be a scene. Names and headers decide,
and the rules are our own:

- `by_convention`: a maker's name for calibration frames, uncertainties or a product's other layers
  rules a file out, however many bands it has.
- `by_content`: a file with one band, or a picture, holds no cube. One with at most
  `_MAX_AUXILIARY_BANDS` is ruled out if its bands or its name speak of geometry, masks or previews,
  and so is an ENVI file or raster with at most `_MAX_LAYERS` and no wavelengths.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from hsisub_readers.bands.names import keys_for
from hsisub_readers.containers import signatures
from hsisub_readers.conventions.pick_variable import is_companion
from hsisub_readers.cube.scene import ReadOptions
from hsisub_readers.errors import CubeFormatError, reading
from hsisub_readers.formats.envi_header import Header, is_header
from hsisub_readers.sensors import aviris
from hsisub_readers.storage.side_files import Folder, is_side_file


class Reason(StrEnum):
    """Why something is passed over, as users are told."""

    CALIBRATION = "calibration frames, by its name"
    UNCERTAINTY = "the uncertainty of a scene, by its name"
    PRODUCT_LAYER = "a product's mask, quality or truth, by its name"
    GEOMETRY = "geolocation or viewing geometry"
    FEW_BANDS = "has few bands and is named like a mask, picture or map"
    NO_SPECTRUM = "has too few bands for a spectrum, and no wavelengths"
    NO_CUBE = "holds no cube: one band, a picture, a library or a table"
    DOCUMENT = "a side file or document"
    UNKNOWN = "not a kind of file that holds a cube"
    HIDDEN = "hidden"
    SPECIAL = "a pipe or device"


def _words(pattern: str) -> re.Pattern[str]:
    """Return a pattern that finds any of the alternatives with no letter on either side."""
    return re.compile(rf"(?<![a-z])({pattern})(?![a-z])", re.I)


#: The reasons that say that a file holds no spectra. They hold even if the user has named it among
#: others, whereas the rest may be overruled.
WITHOUT_SPECTRA = (Reason.DOCUMENT, Reason.NO_CUBE, Reason.GEOMETRY)
#: Makers' names for files that may have as many bands as a scene.
_CONVENTIONS = {
    Reason.CALIBRATION: re.compile(
        r"(?<![a-z])(dark|white)[_-]?ref(erence)?(?![a-z])|\.(pre|post|drk[12]|brz)(\.hdr)?$", re.I
    ),
    Reason.UNCERTAINTY: re.compile(
        r"rfluncert|^(ang|av[35]|emit|prm)\d{8}t.*_unc(ert)?(?![a-z])", re.I
    ),
    Reason.PRODUCT_LAYER: re.compile(r"_L\d\w_(mask|obs)_|-QL_|[_-]gt\.mat$", re.I),
}
#: Marks an uncertainty only if a file of the same name without it lies beside it.
_UNCERTAINTY = re.compile(r"[_-]unc(ert|ertainty)?(?![a-z])", re.I)
#: Words in the name of a file of geometry.
_GEOMETRY = _words(
    "glt|igm|obs|loc|geoloc(ation)?|geom(etry)?|lat_?lon|lon_?lat|latitude|longitude"
)
#: Words in the name of a mask, a preview or a map derived from a scene.
_DERIVED = _words(
    "mask|pixelmask|gt|h2o|atm|state|ql|quicklook|rgb|browse|preview|thumbnail|labels?"
)
#: Words in the name of a band of geometry.
_GEOMETRY_BAND = _words(
    r"lat(itude)?|lon(g|gitude)?|easting|northing|elevation|zenith|azimuth|glt|igm|lookup"
)
#: Bands so named that make a file geometry; a single one, such as elevation, may be in a scene.
_MIN_GEOMETRY_BANDS = 2
#: Geometry and masks have no more bands, so a file with more is a scene despite its name.
_MAX_AUXILIARY_BANDS = 16
#: Red, green, blue and alpha: a raster of bytes with no more bands is a picture.
_MAX_PICTURE_BANDS = 4
#: So few bands without wavelengths are a product's further layers, such as M3's ``_SUP``.
_MAX_LAYERS = 3
#: Extensions that promise a cube, so that such a file without a header is a broken scene.
_BINARY_SUFFIXES = (".img", ".bil", ".bip", ".bsq", ".rfl", ".lan")
#: Extensions of further formats whose bands GDAL can count.
_OTHER_RASTERS = (".jp2", ".vrt", ".pix", ".ntf")
#: An AVIRIS image, which has no extension, or the archive that holds it.
_JPL_NAME = re.compile(r"(f\d{6}t\d\d|ang\d{8}t|av[35]\d{8}t).*(_img|_ort|\.tar|\.tar\.gz)$", re.I)


class _Layers(NamedTuple):
    """What a file's header says of its bands."""

    #: None for a file that may be a broken scene.
    number: int | None
    names: Sequence[str | None] = ()
    #: Whether they have wavelengths; None where that is not looked up.
    are_spectral: bool | None = None


def by_convention(path: Path, folder: Folder) -> Reason | None:
    """Say what a maker's name for a file makes it, however many bands it has."""
    for reason, pattern in _CONVENTIONS.items():
        if pattern.search(path.name):
            return reason
    # Without its scene beside it, "campus_unc" is a place.
    scenes = {_UNCERTAINTY.sub(word, path.name) for word in ("", "_rfl", "_rdn", "_refl")}
    return Reason.UNCERTAINTY if any(map(folder.named, scenes - {path.name})) else None


def by_content(path: Path, folder: Folder) -> Reason | None:
    """Say why a header or a self-describing file is no scene; a broken one counts as a scene."""
    try:
        with reading(path):
            is_envi = path.suffix.lower() == ".hdr"
            layers = _header_layers(path, folder) if is_envi else _layers(path)
    except CubeFormatError:
        layers = _Layers(None)
    if isinstance(layers, Reason):
        return layers
    if layers.number is not None and layers.number <= 1:
        return Reason.NO_CUBE
    # An unknown number of bands counts as few enough for geometry, but too many for a picture.
    count = layers.number or _MAX_AUXILIARY_BANDS
    n_geometric = sum(bool(_GEOMETRY_BAND.search(name or "")) for name in layers.names)
    if count <= _MAX_AUXILIARY_BANDS and n_geometric >= _MIN_GEOMETRY_BANDS:
        return Reason.GEOMETRY
    for reason, words in ((Reason.GEOMETRY, _GEOMETRY), (Reason.FEW_BANDS, _DERIVED)):
        for word in words.finditer(path.name):
            # Products put their kind after their name, so "gt_site" is more likely a place.
            is_kind = word.start() > 0 or word.end() == len(path.stem)
            is_convincing = is_kind and not layers.are_spectral
            if count <= (_MAX_AUXILIARY_BANDS if is_convincing else _MAX_PICTURE_BANDS):
                return reason
    return Reason.NO_SPECTRUM if count <= _MAX_LAYERS and layers.are_spectral is False else None


def has_companion_name(path: Path) -> bool:
    """Tell whether anything in a name hints that the file accompanies a scene."""
    patterns = (_GEOMETRY, _DERIVED, _UNCERTAINTY, *_CONVENTIONS.values())
    return any(pattern.search(path.name) for pattern in patterns)


def _header_layers(path: Path, folder: Folder) -> _Layers | Reason:
    head = signatures.read_head(path)
    if head.startswith(b"#?"):  # a Radiance picture
        return Reason.NO_CUBE
    header = Header.read(path)
    if not is_header(head) and not header.entries:
        if esri := re.search(rb"^\s*nbands\s+(\d+)", head, re.I | re.M):
            return _Layers(int(esri[1]))
        return _Layers(None) if folder.binaries_of(path) else Reason.DOCUMENT
    if re.search("library|classification|meta|mosaic", header.word("file type") or "", re.I):
        return Reason.NO_CUBE
    names = (header.text("band names") or "").split(",")
    return _Layers(header.integer("bands"), names, bool(header.text("wavelength")))


def _layers(path: Path) -> _Layers | Reason:
    """Count the bands of a file that has no ENVI header, or say why it has none to count."""
    suffix = path.suffix.lower()
    if is_side_file(path) and not _JPL_NAME.match(path.name):
        return Reason.DOCUMENT
    head = signatures.read_head(path)
    if signatures.is_matlab(path, head):
        from hsisub_readers.containers import mat_arrays
        from hsisub_readers.formats import matlab

        cubes = matlab.find_cubes(mat_arrays.list_arrays(path), ReadOptions())
        return _Layers(max((cube.shape[2] for cube in cubes.values()), default=0))
    if head.startswith(signatures.NPY):
        from hsisub_readers.formats import npy

        shape = npy.read_header(path).shape
        return _Layers(shape[2] if len(shape) == 3 else 0)
    if head.startswith(signatures.NETCDF3) or signatures.is_hdf5(head):
        return _Layers(_container_band_count(path))
    # "EHFA" begins an ERDAS Imagine file.
    if head.startswith((*signatures.TIFF, *signatures.ERDAS, b"EHFA")) or suffix in _OTHER_RASTERS:
        from hsisub_readers.containers.gdal_rasters import open_raster

        with open_raster(path) as dataset:
            count = max(dataset.count, len(dataset.subdatasets))  # a page may be a band
            is_picture = count <= _MAX_PICTURE_BANDS and set(dataset.dtypes) == {"uint8"}
            is_spectral = bool(dataset.count and keys_for("wavelength", dataset.tags(1)))
            return _Layers(0 if is_picture else int(count), dataset.descriptions, is_spectral)
    promising = (*_BINARY_SUFFIXES, *signatures.SELF_DESCRIBING_SUFFIXES)
    if suffix in promising or _JPL_NAME.match(path.name):
        return _Layers(None)
    whole_lines = head and path.stat().st_size % aviris.LINE_BYTES == 0
    is_aviris = whole_lines and aviris.recognises(path, head)
    return _Layers(aviris.N_CHANNELS) if is_aviris else Reason.UNKNOWN


def _container_band_count(path: Path) -> int:
    """Return the most bands of any cube in an HDF5 or NetCDF file, apart from truth and masks."""
    from hsisub_readers.containers.band_variables import with_stacks
    from hsisub_readers.containers.hdf5_catalog import Catalog
    from hsisub_readers.formats import netcdf

    catalog = with_stacks(Catalog.read(path))
    cubes = [v for name, v in catalog.variables.items() if v.is_cube and not is_companion(name)]
    return max((netcdf.band_count(catalog, cube) for cube in cubes), default=0)
