"""From what the user names to the scenes, with a reason for everything that is passed over.

A file that the user *named* is always a scene. One that a folder or a glob *matched* is passed over
if `hsisub_readers.discovery` recognises it as something else, or if hsisub wrote it. A shell
expands a glob before we see it, so our own rules guess whether a list of files was one:

- If it holds a document, or a binary together with its header, all its files count as matched.
- Otherwise files whose names begin alike, as ``site.hdr`` and ``site_glt.hdr`` do, are judged by
  their contents alone.
- If that leaves no scene, the files count as named after all.

An archive, a URL, an open file or a STAC document becomes a `Source`, and is not looked into here:
its job does that, on a worker.
"""

from __future__ import annotations

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from hsisub.batch.job import Scene
from hsisub.output.staging.outputs import BATCH, RESULT
from hsisub_readers.discovery import Search
from hsisub_readers.formats.non_scenes import Reason
from hsisub_readers.remote.archives import has_archive_name, is_archive
from hsisub_readers.remote.files import LocalFile, OpenFile
from hsisub_readers.remote.sources import Source, as_source, as_sources, is_source
from hsisub_readers.remote.stac import SUFFIXES as STAC_SUFFIXES
from hsisub_readers.remote.urls import is_url
from hsisub_readers.storage.side_files import header_names, is_side_file
from hsisub_readers.text.encoding import read_text
from hsisub_readers.text.paths import read_paths

#: Why an image that an earlier run wrote is passed over.
_OUTPUT_REASON = "written by hsisub"
#: The same for an archive whose scenes would otherwise be analysed twice.
_UNPACKED_REASON = "an archive that is unpacked beside it, by its name"


def discover(
    paths: Any, output: Path, storage_options: Mapping[str, Any] | None = None
) -> tuple[list[Scene], dict[Path, str]]:
    """Return each scene once, as an absolute path or a source, and why each other file is none.

    A path is a file, a folder, a glob, ``@`` and a text file that lists paths, or whatever else
    `open_cube` takes. One that does not exist is a scene, so that its failure is recorded.
    """
    entries = list(_entries([paths] if is_source(paths) else paths))
    listed = {value for value, is_listed in entries if is_listed}
    given = as_sources([value for value, _ in entries], storage_options)
    sources = [each for each in given if isinstance(each, Source)]
    if len(given) > 1:  # a shell's glob also matches archives of other things
        sources = [replace(it, is_match=True) if _is_local_archive(it) else it for it in sources]
    if any(isinstance(file, OpenFile) for each in sources for file in each.files.values()):
        raise ValueError(
            "A batch cannot take an open file that has no path or URL, since its workers could "
            "not open it. Give that path or URL, or use analyze."
        )
    local = [(_absolute(each), each in listed) for each in given if isinstance(each, Path)]
    files, passed_over = _local_scenes(local, output)
    # A search passes over archives and STAC items as documents, and takes only JPL's archives.
    documents = [path for path, reason in passed_over.items() if reason != Reason.HIDDEN]
    matches = {match for path, _ in local for match in _matches(path)}
    packed = {path for path in (*files, *documents) if _may_hold_scenes(path, path in matches)}
    unpacked = _possible_archive_stems(path for path in files if path not in packed)
    for path in sorted(packed):
        source = as_source(path, storage_options)
        if _is_local_archive(source) and path.with_name(source.stem) in unpacked:
            passed_over[path] = _UNPACKED_REASON
        elif isinstance(source, Source):
            sources.append(replace(source, is_match=True))
            passed_over.pop(path, None)
    unique: dict[str, Scene] = {}
    for source in sources:
        unique.setdefault(source.label, source)
    return [*(path for path in files if path not in packed), *unique.values()], passed_over


def _is_local_archive(scene: Scene) -> bool:
    is_whole = isinstance(scene, Source) and bool(scene.files) and not scene.member
    return is_whole and isinstance(scene, Source) and isinstance(scene.first, LocalFile)


def _possible_archive_stems(scenes: Iterable[Path]) -> set[Path]:
    """Return the path, without a suffix, of each archive that scenes may have been unpacked from.

    Such an archive is named after a folder that holds a scene, or after the start of its name.
    """
    stems: set[Path] = set()
    for scene in scenes:
        ends = (found.start() for found in re.finditer(r"[._]|$", scene.name))
        stems.update(scene.parents, (scene.parent / scene.name[:end] for end in ends))
    return stems


def _may_hold_scenes(path: Path, is_glob_match: bool) -> bool:
    """Tell an archive, or a STAC document that a glob matched.

    One that merely lies in a folder would repeat the scenes beside it.
    """
    if path.suffix.lower() in STAC_SUFFIXES:
        return is_glob_match
    return has_archive_name(path.name) and is_archive(path)


def _local_scenes(
    entries: list[tuple[Path, bool]], output: Path
) -> tuple[list[Path], dict[Path, str]]:
    """Return the scenes among plain paths, and why each other file was passed over."""
    search, named = _search(entries)
    outputs_in = cache(_our_files)

    def is_named(scene: Path) -> bool:
        headers = (scene.parent / name for name in header_names(scene))
        return not named.isdisjoint([scene, *headers])

    earlier_outputs = [
        scene
        for scene in search.scenes
        if scene.name in outputs_in(scene.parent) and not is_named(scene)
    ]
    reasons = search.passed_over | dict.fromkeys(earlier_outputs, _OUTPUT_REASON)
    real_output = Path(os.path.realpath(output))

    def is_input(path: Path) -> bool:
        """A batch's own outputs are not among its inputs, even if they lie in the archive."""
        if path.name.startswith(".hsisub-"):
            return False
        is_ours = path.name in outputs_in(path.parent)
        return not (is_ours and Path(os.path.realpath(path.parent)).is_relative_to(real_output))

    scenes = [scene for scene in search.scenes if scene not in reasons]
    return scenes, {path: reason for path, reason in reasons.items() if is_input(path)}


def _search(entries: list[tuple[Path, bool]]) -> tuple[Search, set[Path]]:
    """Return the finished search, and the paths that the user named rather than matched."""
    file_arguments = [path for path, is_listed in entries if not is_listed and os.path.isfile(path)]
    is_shell_glob = _is_shell_glob(file_arguments)
    n_with_prefix = Counter(map(_product_prefix, set(file_arguments)))
    search, named = Search(), set()
    for path, is_listed in entries:
        if matches := _matches(path):
            # In "*/scene.hdr" the file's own name is spelt out.
            named |= {match for match in matches if match.name == path.name}
            for match in matches:
                search.add_match(match)
        elif is_shell_glob and not is_listed:
            search.add_match(path)
        else:
            named.add(path)
            # A shell's "*.hdr" looks like any list of names, but has each product's geometry too.
            # So such a file is passed over if it holds no spectra, but never for its name alone.
            if not is_listed and n_with_prefix[_product_prefix(path)] > 1:
                search.add_match(path, by_name_too=False)
            else:
                search.add_named(path)
    if not search.scenes:
        for path in file_arguments:
            search.add_named(path)
    return search, named


def _entries(paths: Iterable[Any]) -> Iterator[tuple[Any, bool]]:
    """Yield each thing that was given, and whether it comes from an ``@`` list."""
    for value in paths:
        text = str(value) if isinstance(value, str | os.PathLike) else ""
        if not text.startswith("@") or os.path.lexists(text):
            yield value, False
            continue
        listing = _absolute(text[1:])
        urls = _urls_in(listing)
        for path in read_paths(listing):
            yield urls.get(path) or _absolute(path), True


def _urls_in(listing: Path) -> dict[Path, str]:
    """Return each URL in a list, by the path that `read_paths` takes it for."""
    lines = (line.strip().strip(",;\t \"'\u201c\u201d") for line in read_text(listing).split("\n"))
    return {listing.parent / line: line for line in lines if is_url(line)}


def _absolute(path: str | Path) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))  # links stay links


def _matches(pattern: Path) -> list[Path]:
    """Return what a glob matches. Leading folders that exist are literal, even with brackets."""
    if os.path.lexists(pattern):
        return []
    root = next((folder for folder in pattern.parents if os.path.isdir(folder)), Path())
    try:
        found = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)
    except (OSError, ValueError):  # a name that no file can have
        return []
    return sorted(root / name for name in found)


def _is_shell_glob(arguments: list[Path]) -> bool:
    """Tell whether the files hold what nobody would name: a document, or a binary and header."""
    given = set(arguments)
    return len(given) > 1 and any(
        path.suffix.lower() != ".hdr"
        and (is_side_file(path) or any(path.parent / name in given for name in header_names(path)))
        for path in given
    )


def _product_prefix(path: Path) -> Path:
    """Return the beginning of a path that the files of one product share."""
    return path.parent / re.split(r"[_.-]", path.name)[0]


def _our_files(folder: Path) -> set[str]:
    """Return the names in a folder that hsisub has recorded there as its own outputs."""
    try:
        return {*RESULT.listed(folder), *BATCH.listed(folder)}
    except (OSError, ValueError):
        return set()
