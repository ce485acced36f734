"""From what the user names to the scenes, with a reason for everything that is passed over."""

from __future__ import annotations

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from hsisub.output.staging.outputs import BATCH, RESULT
from hsisub_readers.discovery import Search
from hsisub_readers.storage.side_files import header_names, is_side_file
from hsisub_readers.text.paths import read_paths

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
_OUTPUT = "written by hsisub"


def discover(paths: Paths, output: Path) -> tuple[list[Path], dict[Path, str]]:
    """Return each scene once, as an absolute path, and why each other file was passed over.

    A path is a file, a folder, a glob, or ``@`` and a text file that lists paths. One that does
    not exist is a scene, so that its failure is recorded.
    """
    entries = list(_entries([paths] if isinstance(paths, str | os.PathLike) else paths))
    arguments = [path for path, is_listed in entries if not is_listed and os.path.isfile(path)]
    is_expanded, products = _is_expanded(arguments), Counter(map(_product, set(arguments)))
    search, named = Search(), set()
    for path, is_listed in entries:
        if matches := _matches(path):
            named |= {match for match in matches if match.name == path.name}
            for match in matches:
                search.add_match(match)
        elif is_expanded and not is_listed:
            search.add_match(path)
        else:
            named.add(path)
            # A shell's "*.hdr" looks like any list of names, but has each product's geometry too.
            if not is_listed and products[_product(path)] > 1:
                search.add_match(path, by_name_too=False)
            else:
                search.add_named(path)
    if not search.scenes:
        for path in arguments:
            search.add_named(path)

    ours = cache(_our_files)
    written = [
        scene
        for scene in search.scenes
        if scene.name in ours(scene.parent)
        and not named & {scene, *(scene.parent / name for name in header_names(scene))}
    ]
    reasons = search.passed_over | dict.fromkeys(written, _OUTPUT)
    place = Path(os.path.realpath(output))

    def is_input(path: Path) -> bool:
        """A batch's own outputs are not among its inputs, even if they lie in the archive."""
        if path.name.startswith(".hsisub-"):
            return False
        is_ours = path.name in ours(path.parent)
        return not (is_ours and Path(os.path.realpath(path.parent)).is_relative_to(place))

    scenes = [scene for scene in search.scenes if scene not in reasons]
    return scenes, {path: reason for path, reason in reasons.items() if is_input(path)}


def _entries(paths: Iterable[str | os.PathLike[str]]) -> Iterator[tuple[Path, bool]]:
    """Yield each absolute path, and whether it comes from a list."""
    for text in map(str, paths):
        if not text.startswith("@") or os.path.lexists(text):
            yield _absolute(text), False
            continue
        for path in read_paths(_absolute(text[1:])):
            yield _absolute(path), True


def _absolute(path: str | Path) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))  # links stay links


def _matches(pattern: Path) -> list[Path]:
    """Return what a glob matches. The folders in it that exist are names, brackets and all."""
    if os.path.lexists(pattern):
        return []
    root = next((folder for folder in pattern.parents if os.path.isdir(folder)), Path())
    try:
        found = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)
    except (OSError, ValueError):  # a name that no file can have
        return []
    return sorted(root / name for name in found)


def _is_expanded(arguments: list[Path]) -> bool:
    """Tell a shell's ``*`` by what nobody would name: a document, or a binary and its header."""
    given = set(arguments)
    return len(given) > 1 and any(
        path.suffix.lower() != ".hdr"
        and (is_side_file(path) or any(path.parent / name in given for name in header_names(path)))
        for path in given
    )


def _product(path: Path) -> Path:
    """Return the beginning of a path that the files of one product share."""
    return path.parent / re.split(r"[_.-]", path.name)[0]


def _our_files(folder: Path) -> set[str]:
    try:
        return {*RESULT.listed(folder), *BATCH.listed(folder)}
    except (OSError, ValueError):
        return set()
