"""Reaching a file whose path is not UTF-8, since GDAL takes no other."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def as_utf8(name: str) -> str:
    """Return a name with a question mark for each byte that is not UTF-8."""
    return name.encode(errors="replace").decode()


@contextmanager
def in_utf8(path: Path) -> Iterator[Path]:
    """Yield the path or, if it is not UTF-8, one through a temporary link that is.

    The file's side files, which begin with its stem, can be reached beside it.
    """
    whole = path.absolute()
    if as_utf8(str(whole)) == str(whole):
        yield path
        return
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary, "folder")
        if as_utf8(whole.name) == whole.name:
            folder.symlink_to(whole.parent, target_is_directory=True)
        else:
            folder.mkdir()
            for name in os.listdir(whole.parent):
                if name.startswith(whole.stem) and not os.path.lexists(folder / as_utf8(name)):
                    (folder / as_utf8(name)).symlink_to(whole.parent / name)
        yield folder / as_utf8(whole.name)
