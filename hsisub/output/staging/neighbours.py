"""The user's files that stand in an output's way, and where they can go and still open."""

from __future__ import annotations

import os
from collections.abc import Collection
from itertools import count
from pathlib import Path

from hsisub_readers.discovery import binaries_of
from hsisub_readers.storage.side_files import Folder

#: Added to an image's name: GDAL's statistics, overviews and mask, which override the image.
GDAL_SIDE_SUFFIXES = (".aux.xml", ".ovr", ".msk")
#: In place of a TIFF's suffix: its georeferencing.
_WORLD_SUFFIXES = (".tfw", ".wld", ".prj")


def make_way(folder: Path, new: Collection[str], ours: Collection[str]) -> dict[str, str]:
    """Return another name for each file that is not `ours` and would clash with the `new` ones.

    A cube's files move together. If only its header is in the way, that takes the name of its
    binary, as in ``b.bil.hdr``, and the cube stays where it is.
    """
    present = set(os.listdir(folder))
    wanted = {name + suffix for name in new for suffix in ("", ".hdr", *GDAL_SIDE_SUFFIXES)}
    # Readers find a header in any case, and the file system may fold the case of any name.
    folded = {name.casefold() for name in wanted}
    clashing = {
        name
        for name in present.difference(ours)
        if name in wanted
        or (name.casefold() in folded and _is_alias(folder, name, present, wanted))
    }
    if not clashing:
        return {}
    listing, renamed = Folder(folder), {}
    for name in sorted(clashing):
        path = folder / name
        if path.suffix.lower() != ".hdr":
            headers = (it for it in listing.headers_of(path) if path in binaries_of(it, listing))
            clashing |= {header.name for header in headers if header.name not in ours}
            if path.suffix.lower() == ".tif":
                clashing |= present & {path.stem + suffix for suffix in _WORLD_SUFFIXES}
            continue
        staying = [it.name for it in binaries_of(path, listing) if it.name not in {*new, *ours}]
        if len(staying) == 1 and f"{staying[0]}.hdr" not in present | wanted:
            renamed[name] = f"{staying[0]}.hdr"
        else:
            clashing |= present & {it + end for it in staying for end in ("", *GDAL_SIDE_SUFFIXES)}
    return _kept_names(sorted(clashing - renamed.keys()), present) | renamed


def _is_alias(folder: Path, name: str, present: set[str], wanted: set[str]) -> bool:
    twins = (it for it in wanted - present if it.casefold() == name.casefold())
    return name.lower().endswith(".hdr") or any(os.path.lexists(folder / it) for it in twins)


def _kept_names(names: list[str], present: set[str]) -> dict[str, str]:
    """Mark the names before their first dot, by the first mark that no earlier file has."""
    parts = {name: name.partition(".") for name in names}
    taken = {tuple(name.casefold().split(".")[:2]) for name in present}
    marks = ("kept" if number == 1 else f"kept-{number}" for number in count(1))
    stems = [stem.casefold() for stem, _, _ in parts.values()]
    mark = next(mark for mark in marks if not any((stem, mark) in taken for stem in stems))
    return {name: f"{stem}.{mark}{dot}{rest}" for name, (stem, dot, rest) in parts.items()}
