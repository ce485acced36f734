"""Finding the scenes among the files of an archive."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from hsisub_readers.cube.pick_variable import is_companion
from hsisub_readers.cube.scene import ReadOptions
from hsisub_readers.errors import CubeFormatError, collect_warnings, reading
from hsisub_readers.formats import envi, signatures
from hsisub_readers.formats.envi_header import Header, is_header
from hsisub_readers.sensors import aviris
from hsisub_readers.storage.side_files import Folder, is_side_file

#: Words that mark a file with a few bands as geometry, a mask or a picture.
_SHALLOW_COMPANION = re.compile(
    r"(?<![a-z])(glt|igm|obs|loc|mask|pixelmask|gt|h2o|atm|state|ql|quicklook|rgb|browse|preview"
    r"|thumbnail|labels?)(?![a-z])",
    re.I,
)
#: Words that mark a companion however many bands it has.
_DEEP_COMPANION = re.compile(
    r"rfluncert|[_-](unc|uncert|uncertainty)(_ort)?(\.|$)|_unc_|_L\d\w_(mask|obs)_|-QL_|[_-]gt\.mat$",
    re.I,
)
#: Geometry and masks have no more bands than this, so a deeper file is a scene despite its name.
_FEW_BANDS = 16
_BINARY_SUFFIXES = (".img", ".bil", ".bip", ".bsq", ".rfl", ".lan")
_OTHER_RASTERS = (".jp2", ".vrt", ".pix", ".ntf")
_JPL_NAME = re.compile(r"(f\d{6}t\d\d|ang\d{8}t|av[35]\d{8}t).*(_img|_ort|\.tar|\.tar\.gz)$", re.I)
#: Red, green, blue and alpha: a raster of bytes with no more bands is a picture.
_PICTURE_BANDS = 4


def find_scenes(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]], *, sift: bool = False
) -> list[Path]:
    """Return each scene once, from files and from folders at any depth.

    In a folder, headers, side files, geometry, masks, uncertainties, pictures, spectral
    libraries, classifications, hidden files and unrelated files are passed over. A file that
    looks like a scene but is broken is listed, so that opening it reports the fault, and so is
    every file that is named. For the matches of a glob, ``sift`` passes over the named files that
    are recognisably no scene, and names a header's scene by its binary as for a folder. Only
    headers are read, never pixels.
    """
    found: dict[Path, Path] = {}
    folders: dict[Path, Folder] = {}
    with collect_warnings():  # opening the scene gives them again
        for name in [paths] if isinstance(paths, str | os.PathLike) else paths:
            path = Path(name).expanduser()
            if path.is_dir():
                for scene in _walk(path, set()):
                    found.setdefault(scene.resolve(), scene)
            elif not sift or not _is_companion_file(path, folders):
                data = _data_file(path, folders)
                found.setdefault(data.resolve(), data if sift else path)
    return list(found.values())


def _folder_of(path: Path, folders: dict[Path, Folder]) -> Folder:
    if path.parent not in folders:
        folders[path.parent] = Folder(path.parent)
    return folders[path.parent]


def _data_file(path: Path, folders: dict[Path, Folder]) -> Path:
    if path.suffix.lower() != ".hdr" or not path.is_file():
        return path
    return next(iter(_binaries(path, _folder_of(path, folders))), path)


def _is_companion_file(path: Path, folders: dict[Path, Folder]) -> bool:
    """Tell a known kind of non-scene from an unknown file, which may be a broken scene."""
    if not path.is_file():
        return False
    if _DEEP_COMPANION.search(path.name):
        return True
    folder = _folder_of(path, folders)
    if path.suffix.lower() == ".hdr" or is_side_file(path):
        return not _is_scene(path, folder)
    if headers := folder.headers_of(path):
        return not _is_scene(headers[0], folder)
    return bool(_SHALLOW_COMPANION.search(path.name)) and not _is_scene(path, folder)


def _binaries(header: Path, folder: Folder) -> list[Path]:
    """Return the files that a header describes; none if it is broken or alone."""
    try:
        with reading(header):
            return envi.likely_binaries(header, folder)
    except CubeFormatError:
        return []


def _walk(path: Path, visited: set[Path]) -> Iterator[Path]:
    if path.resolve() in visited:  # a link back up the tree
        return
    visited.add(path.resolve())
    try:
        folder = Folder(path)
    except OSError:
        yield path  # an unreadable folder is a failure to record, not an empty one
        return
    yield from sorted(_scenes_in(folder))
    for child in folder.folders:
        if not child.name.startswith(".") and child.name != "__MACOSX":
            yield from _walk(child, visited)


def _scenes_in(folder: Folder) -> Iterator[Path]:
    files = [
        file
        for file in folder.files
        if not file.name.startswith((".", "~$")) and not _DEEP_COMPANION.search(file.name)
    ]
    described = set()
    for header in (file for file in files if file.suffix.lower() == ".hdr"):
        binaries = _binaries(header, folder)
        described.update(binaries)
        if _is_scene(header, folder):
            yield from binaries or [header]
    for file in files:
        if file.suffix.lower() != ".hdr" and file not in described and _is_scene(file, folder):
            yield file


def _is_scene(path: Path, folder: Folder) -> bool:
    shallow_by_name = bool(_SHALLOW_COMPANION.search(path.name))
    try:
        with reading(path):
            is_envi = path.suffix.lower() == ".hdr"
            n_bands = _header_band_count(path, folder) if is_envi else _band_count(path)
    except CubeFormatError:
        n_bands = None
    if n_bands is None:
        return not shallow_by_name
    return n_bands > (_FEW_BANDS if shallow_by_name else 1)


def _header_band_count(path: Path, folder: Folder) -> int | None:
    head = signatures.read_head(path)
    if head.startswith(b"#?"):  # a Radiance picture
        return 0
    header = Header.read(path)
    if not is_header(head) and not header.entries:
        if esri := re.search(rb"^\s*nbands\s+(\d+)", head, re.I | re.M):
            return int(esri[1])
        return None if folder.binaries_of(path) else 0
    if re.search("library|classification|meta|mosaic", header.word("file type") or "", re.I):
        return 0
    return header.integer("bands")


def _band_count(path: Path) -> int | None:
    """Return the number of bands, 0 for an unrelated file, or None for what may be a scene."""
    suffix = path.suffix.lower()
    if is_side_file(path) and not _JPL_NAME.match(path.name):
        return 0
    head = signatures.read_head(path)
    if signatures.is_matlab(path, head):
        from hsisub_readers.formats import mat_arrays, matlab

        cubes = matlab.find_cubes(mat_arrays.list_arrays(path), ReadOptions())
        return max((cube.shape[2] for cube in cubes.values()), default=0)
    if head.startswith(signatures.NPY):
        from hsisub_readers.formats import npy

        shape = npy.read_header(path)[0]
        return shape[2] if len(shape) == 3 else 0
    if head.startswith(signatures.NETCDF3) or signatures.is_hdf5(head):
        return _container_band_count(path)
    if head.startswith((*signatures.TIFF, *signatures.ERDAS, b"EHFA")) or suffix in _OTHER_RASTERS:
        from hsisub_readers.formats.gdal import open_raster

        with open_raster(path) as dataset:
            is_picture = dataset.count <= _PICTURE_BANDS and set(dataset.dtypes) == {"uint8"}
            return 0 if is_picture else int(dataset.count)
    promising = (*_BINARY_SUFFIXES, *signatures.SELF_DESCRIBING_SUFFIXES)
    if suffix in promising or _JPL_NAME.match(path.name):
        return None
    whole_lines = head and path.stat().st_size % aviris.LINE_BYTES == 0
    return aviris.N_CHANNELS if whole_lines and aviris.recognises(path, head) else 0


def _container_band_count(path: Path) -> int:
    from hsisub_readers.formats import netcdf
    from hsisub_readers.formats.hdf5_catalog import Catalog

    catalog = Catalog.read(path)
    cubes = [v for name, v in catalog.variables.items() if v.is_cube and not is_companion(name)]
    return max((netcdf.band_count(catalog, cube) for cube in cubes), default=0)
