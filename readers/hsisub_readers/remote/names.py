"""Which files make a scene, judged by their names alone, before anything is fetched.

These rules only have to be generous. The readers pair the files that arrive, and `contents` passes
over what turns out to be no scene.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from hsisub_readers.containers.signatures import SELF_DESCRIBING_SUFFIXES, ZARR_METADATA
from hsisub_readers.formats.non_scenes import Reason, by_convention
from hsisub_readers.remote.archives import has_archive_name
from hsisub_readers.sensors import aviris, hyperion
from hsisub_readers.storage.side_files import header_names, is_side_file

#: What follows a header's stem in the name of its binary, where no listing tells.
BINARY_ENDINGS = ("", ".img", ".dat", ".bil", ".bip", ".bsq", ".raw", ".bin", ".rfl", ".tif")
#: Suffixes of files that may be a scene although they have no header.
CUBE_SUFFIXES = (
    *SELF_DESCRIBING_SUFFIXES,
    *(".img", ".bil", ".bip", ".bsq", ".rfl", ".lan", ".jp2", ".pix", ".ntf"),
)
#: What follows the stem in the side files of a GeoTIFF, and in those of a flat binary.
_TIFF_ENDINGS = (".tfw",)
_FLAT_ENDINGS = (".spc", "_spc", ".gain", "_gain", ".lbl", ".xml", ".ers", ".prj")
#: Two numbered files are far more likely two scenes than a cube of two bands.
_MIN_SERIES = 3
_ENMAP_IMAGE = re.compile(r"(.*)SPECTRAL_IMAGE", re.I)
_ENMAP_METADATA = "METADATA.XML"
#: The characters of an AVIRIS name that give its date, tape, flight and run.
_FLIGHT_LENGTH = len("f970620t01p02r03")


class Grouping(NamedTuple):
    """The paths of a listing: those of each scene by its main one, and why each other is none."""

    scenes: dict[str, list[str]]
    passed_over: dict[str, str]


def side_names(name: str) -> list[str]:
    """Return the names under which the readers look for the side files of an image."""
    path = Path(name)
    if has_archive_name(name):
        return []
    names = [*header_names(path), f"{name}.aux.xml"]
    if path.suffix.lower() in (".tif", ".tiff"):
        names += [path.stem + ending for ending in _TIFF_ENDINGS] + [f"{name}.msk"]
    elif path.suffix.lower() not in SELF_DESCRIBING_SUFFIXES:
        names += [path.stem + ending for ending in _FLAT_ENDINGS]
    if aviris.is_flight_line(path):  # its scenes share files, named by any beginning of theirs
        for whole in (name, re.sub(r"_sc\d+", "", name)):
            stems = [whole[: found.start()] for found in re.finditer(r"[._]|$", whole)]
            names += [stem + ending for stem in stems for ending in _FLAT_ENDINGS[:4]]
    if product := _ENMAP_IMAGE.match(name):
        names.append(product[1] + _ENMAP_METADATA)
    return [each for each in dict.fromkeys(names) if each != name]


def image_names(name: str) -> list[str]:
    """Return the names that the image of a header or of EnMAP's metadata may have; else none."""
    if name.upper().endswith(_ENMAP_METADATA):
        image = name[: -len(_ENMAP_METADATA)] + "SPECTRAL_IMAGE"
        return [image + end for end in (".TIF", "_COG.TIF", "_COG.tiff", ".tif", ".BSQ", ".BIL")]
    if not name.lower().endswith(".hdr"):
        return []
    endings = [*BINARY_ENDINGS, ".gz", ".img.gz"]
    endings += [ending.upper() for ending in BINARY_ENDINGS[1:]]
    return [name[: -len(".hdr")] + ending for ending in endings]


def is_hidden(path: str) -> bool:
    """Tell a path through a hidden file or folder, such as macOS adds to archives."""
    return any(part.startswith((".", "~$")) or part == "__MACOSX" for part in path.split("/"))


def is_series(paths: Iterable[str]) -> bool:
    """Tell whether enough paths differ only in their numbers to be the bands of a cube."""
    patterns = Counter(re.sub(r"[\d.]+", "#", path) for path in paths)
    return max(patterns.values(), default=0) >= _MIN_SERIES


def group(paths: Iterable[str]) -> Grouping:
    """Group the paths of a listing into possible scenes. A store's main path is its folder."""
    paths = sorted(paths)
    stores = {folder for folder, name in map(_split, paths) if name in ZARR_METADATA}
    found = Grouping(defaultdict(list), {})
    by_folder: dict[str, list[str]] = defaultdict(list)
    for path in paths:
        parts = path.split("/")
        folders = ("/".join(parts[:depth]) for depth in range(len(parts)))
        store = next((each for each in folders if each in stores or each.endswith(".zarr")), None)
        if is_hidden(path if store is None else store):
            found.passed_over[path] = Reason.HIDDEN
        elif store is not None:
            found.scenes[store].append(path)
        else:
            by_folder[_split(path)[0]].append(parts[-1])
    for folder, names in by_folder.items():
        scenes, passed_over = _group_folder(names)
        prefix = f"{folder}/" if folder else ""
        for main, own in scenes.items():
            found.scenes[(prefix + main).rstrip("/")] = [prefix + name for name in own]
        found.passed_over.update({prefix + name: why for name, why in passed_over.items()})
    return Grouping(dict(sorted(found.scenes.items())), found.passed_over)


def _group_folder(names: list[str]) -> Grouping:
    """Group the files of one folder. Hyperion's band files have the empty main name."""
    found = Grouping({}, {})
    if sum(hyperion.recognises([Path(name)]) for name in names) > 1:
        found.scenes[""] = [name for name in names if name.upper().startswith("EO1H")]
        names = [name for name in names if name not in found.scenes[""]]
    listing = _Names(names)
    tables = [name for name in names if name.lower().endswith(_FLAT_ENDINGS[:4])]
    used = set()
    for name in names:
        path = Path(name)
        is_flight = aviris.is_flight_line(path)
        if has_archive_name(name):
            found.scenes[name] = [name]
        elif is_side_file(path) or name in tables:
            found.passed_over[name] = Reason.DOCUMENT
        elif (
            path.suffix.lower() in CUBE_SUFFIXES or is_flight or listing.any_of(header_names(path))
        ):
            sides = listing.any_of(side_names(name))
            sides += [it for it in tables if is_flight and it.startswith(name[:_FLIGHT_LENGTH])]
            used.update(sides)
            folder: Any = listing
            if reason := by_convention(path, folder):
                found.passed_over[name] = reason
            else:
                found.scenes[name] = [name, *dict.fromkeys(sides)]
        else:
            found.passed_over[name] = Reason.UNKNOWN
    for name in names:
        if name in used:
            found.passed_over.pop(name, None)
        elif name.lower().endswith(".hdr"):  # a scene that has lost its binary must be reported
            found.scenes[name] = [name]
            del found.passed_over[name]
    return found


class _Names:
    """The names in a folder, found in any letter case as in a `Folder`."""

    def __init__(self, names: list[str]) -> None:
        self._by_lower: dict[str, list[str]] = defaultdict(list)
        for name in names:
            self._by_lower[name.lower()].append(name)

    def named(self, name: str) -> str | None:
        return next(iter(self.any_of([name])), None)

    def any_of(self, wanted: list[str]) -> list[str]:
        return [name for each in wanted for name in self._by_lower.get(each.lower(), ())]


def _split(path: str) -> tuple[str, str]:
    folder, _, name = path.rpartition("/")
    return folder, name
