"""The scenes among the files of a copy, judged by their content as those of a local folder are."""

from __future__ import annotations

from pathlib import Path

from hsisub_readers.errors import collect_warnings
from hsisub_readers.formats.non_scenes import Reason, by_content, by_convention
from hsisub_readers.remote.names import group
from hsisub_readers.storage.side_files import Folder


def scenes_in(folder: Path) -> tuple[list[str], dict[str, str]]:
    """Return the path in `folder` of each scene, and why each other file is none."""
    files = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    candidates, passed_over = group(files)
    listings: dict[Path, Folder] = {}
    scenes = []
    # A name that promises nothing may still be that of a cube.
    unknown = [name for name, reason in passed_over.items() if reason == Reason.UNKNOWN]
    for name in sorted([*candidates, *unknown]):
        passed_over.pop(name, None)
        path, reason = folder / name, None
        if path.is_file():
            if path.parent not in listings:
                listings[path.parent] = Folder(path.parent)
            listing = listings[path.parent]
            with collect_warnings():  # opening the scene gives them again
                header = next(iter(listing.headers_of(path)), path)
                reason = by_convention(path, listing) or by_content(header, listing)
        if reason:
            passed_over[name] = reason
        else:
            scenes.append(name)
    return scenes, {name: str(reason) for name, reason in passed_over.items()}
