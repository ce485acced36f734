"""From what the user names to the scenes, and to a folder for each."""

from __future__ import annotations

import glob
import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from hsisub.batch.job import RECORD, read_record
from hsisub.output.contents import IMAGES
from hsisub.output.store import MODEL, SUMMARY
from hsisub_readers import find_scenes, read_text

COMMON = "common"
#: Characters of a folder's name and of its digest: short enough for Windows, and unique enough.
NAME_LENGTH, DIGEST_LENGTH = 80, 8
_OUR_STEMS = (*IMAGES, "common_components", "endmembers", "model")
_TAKEN = (COMMON, "summary.csv", "index.html")


def discover(paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]]) -> list[Path]:
    """Return each scene once, as an absolute path, leaving out our own outputs.

    A path is a file, a folder, a glob, or ``@`` and a text file that lists paths. One that does
    not exist is kept, so that its failure is recorded.
    """
    named: list[Path] = []
    for text in _with_lists([paths] if isinstance(paths, str | os.PathLike) else paths):
        path = Path(os.path.abspath(Path(text).expanduser()))  # noqa: PTH100  (links stay links)
        matches = [] if path.exists() else glob.glob(str(path), recursive=True)  # noqa: PTH207
        named += sorted(map(Path, matches)) or [path]
    if len(named) == 1 and not named[0].is_dir():
        return find_scenes(named, sift=True) or named
    # A shell expands globs before we see them, so even a named file may be a side file.
    holds_outputs = cache(_holds_outputs)
    return [
        scene
        for scene in find_scenes(named, sift=True)
        if not (scene.stem in _OUR_STEMS and holds_outputs(scene.parent))
    ]


def assign_folders(scenes: list[Path], output: Path) -> list[Path]:
    """Name each folder after its scene, adding a digest of the path where names collide.

    A scene keeps its folder when others join the archive or leave it.
    """
    stems = [
        re.sub(r"[^\w.+-]+", "_", scene.stem).strip(".-+")[:NAME_LENGTH] or "scene"
        for scene in scenes
    ]
    counts = Counter(stem.casefold() for stem in (*stems, *_TAKEN))
    folders = []
    for scene, stem in zip(scenes, stems, strict=True):
        plain = output / stem
        digest = hashlib.sha256(os.fsencode(scene)).hexdigest()[:DIGEST_LENGTH]
        marked = output / f"{stem}-{digest}"
        is_own = read_record(plain).get("path") == str(scene)
        is_empty = not plain.exists() or (plain.is_dir() and not any(plain.glob("[!.]*")))
        is_free = counts[stem.casefold()] == 1 and is_empty and not marked.exists()
        folders.append(plain if is_own or is_free else marked)
    return folders


def _with_lists(paths: Iterable[str | os.PathLike[str]]) -> Iterator[str]:
    for text in map(str, paths):
        if not text.startswith("@") or Path(text).exists():
            yield text
            continue
        listing = Path(text[1:]).expanduser()
        for line in read_text(listing).splitlines():
            if (entry := line.strip().strip('"')) and not entry.startswith("#"):
                yield str(listing.parent / Path(entry).expanduser())


def _holds_outputs(folder: Path) -> bool:
    return (folder / RECORD).exists() or all((folder / name).exists() for name in (MODEL, SUMMARY))
