"""Looking at output folders, and making file operations fail as they do on Windows."""

import errno
import os
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from envi_files import write_envi
from scenes import mixture

#: The options of a batch that takes little time.
QUICK = {"methods": ["hysime"], "report": False}


def scene_at(path, count=4, seed=0, **options):
    """Write a small scene, and return its header."""
    path.parent.mkdir(parents=True, exist_ok=True)
    cube = mixture(count, seed=seed, **{"shape": (24, 25)} | options).cube
    return write_envi(path, cube, dtype="float32")


def contents(folder):
    """Return the bytes of each file that is not hidden, by its path in the folder."""
    names = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {
        name.as_posix(): (folder / name).read_bytes()
        for name in names
        if not any(part.startswith(".") for part in name.parts)
    }


@contextmanager
def open_in_excel(path):
    """Refuse to rename, replace or remove a file, as Windows does while a program has it open."""

    def guarded(operation):
        def guard(*paths, **options):
            if Path(path) in map(Path, paths):
                error = PermissionError(errno.EACCES, "The file is being used", str(paths[0]))
                error.winerror = 32
                raise error
            return operation(*paths, **options)

        return guard

    operations = {name: guarded(getattr(os, name)) for name in ("replace", "rename", "unlink")}
    with mock.patch.multiple(os, **operations):
        yield
