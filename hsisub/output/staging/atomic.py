"""Replacing several files as one step, which a failure or the next run undoes.

New files are written in a hidden folder, the *stage*. A journal there lists the renames; then all
the old files go out, and only then the new ones come in, so the two never stand side by side.
Removing the journal completes the step.

Only hsisub's own *old* outputs are deleted. A file of the user's that has a new output's name, or
would be read as its header or side file, is set *aside* under another name.
"""

from __future__ import annotations

import hashlib
import json
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from hsisub._errors import cannot_write, is_in_use
from hsisub_readers.storage.utf8_paths import in_utf8

#: A stage's folder is named by this prefix, the `tag` of its set of outputs and a random part.
PREFIX = ".hsisub-partial-"
#: In a stage: JSON with each new file's `_stamp`, and the new names of the user's files.
_JOURNAL = ".hsisub-journal"
#: In a stage: the folder that holds the old outputs until the step is complete.
_OLD = ".hsisub-old"
#: Pauses in seconds before trying again; virus scanners hold a new file for a moment on Windows.
_RETRY_PAUSES = (0.05, 0.15, 0.3)


class Stage:
    """The hidden folder in which one set of outputs is written.

    `key` names the set, and the caller holds a lock on it.
    """

    def __init__(self, folder: Path, key: str) -> None:
        self.folder, self.key = folder, key
        self.path = folder / f"{PREFIX}{tag(key)}-{secrets.token_hex(4)}"

    @contextmanager
    def opened(self, target: Path) -> Iterator[Path]:
        """Yield the place to write in; an `OSError` is explained as a failure to write `target`."""
        try:
            self.path.mkdir()  # unlike mkdtemp's, its files get the folder's usual permissions
            with in_utf8(self.path) as place:
                yield place
        except OSError as error:
            is_intact = not os.path.lexists(self.path / _JOURNAL)
            outcome = "earlier output is unchanged" if is_intact else "the next run restores it"
            raise cannot_write(self._failed_output(error) or target, error, outcome) from error
        finally:
            if not os.path.lexists(self.path / _JOURNAL):
                _remove(self.path)

    def flush(self, names: Iterable[str]) -> None:
        """Put the new files on the disk; some file systems report a full one only now."""
        flush(self.path / name for name in names)

    def commit(self, new: Sequence[str], old: Sequence[str], aside: Mapping[str, str]) -> None:
        """Remove the `old` outputs and bring in the `new`, each in the order given, or do nothing.

        `aside` maps the names of the user's files that must make way to their new names.
        """
        folder = self.folder
        is_one_file = len(new) == 1 and (self.path / new[0]).is_file()
        if is_one_file and not aside and set(old) <= set(new):  # one rename needs no journal
            _rename(self.path / new[0], folder / new[0])
            return
        for file in filter(os.path.isfile, (folder / name for name in (*old, *aside))):
            _rename(file, file)  # a trial: Windows refuses even this if the file is open
        stamps = {name: _stamp(self.path / name) for name in new}
        try:
            (self.path / _OLD).mkdir()
            (self.path / _JOURNAL).write_text(json.dumps({"new": stamps, "aside": dict(aside)}))
            for name in old:
                _rename(folder / name, self.path / _OLD / name)
            for name, other in aside.items():
                _rename(folder / name, folder / other)
            for name in new:
                _rename(self.path / name, folder / name)
            (self.path / _JOURNAL).unlink()
        except BaseException:
            with suppress(OSError):  # the journal stays, for readers and the next run
                _undo(self.path)
            raise

    def _failed_output(self, error: OSError) -> Path | None:
        """Return the output that an error is about, by the name that the user knows."""
        if not isinstance(error.filename, str | os.PathLike):
            return None
        path = Path(error.filename)
        is_output = path.parent in (self.folder, self.path) and not path.name.startswith(".hsisub")
        return self.folder / path.name if is_output else None


def flush(paths: Iterable[Path]) -> None:
    """Wait until some files, or all that some directories hold, are on the disk."""
    for path in paths:
        for file in files_in(path):
            with file.open("r+b") as written:
                os.fsync(written.fileno())


def recover(folder: Path, key: str) -> None:
    """Undo what killed runs left of a set of outputs. The caller holds its lock."""
    try:
        for stage in _stages(folder, key):
            _undo(stage)
            _remove(stage)
    except OSError as error:
        raise cannot_write(folder, error, "an interrupted run is still to be undone") from error


def is_unfinished(folder: Path, key: str) -> bool:
    """Tell whether a set of outputs is in the middle of being replaced."""
    try:
        return any(os.path.lexists(stage / _JOURNAL) for stage in _stages(folder, key))
    except OSError:
        return False


def check_inputs(targets: Iterable[Path], inputs: Iterable[str]) -> None:
    """Refuse to replace or move an input, by whatever path or link it is reached."""
    for target in among_inputs(targets, inputs):
        raise ValueError(f"{target}: is an input and is never overwritten. Write elsewhere.")


def among_inputs(targets: Iterable[Path], inputs: Iterable[str]) -> Iterator[Path]:
    """Yield the targets that are inputs, or folders that hold one."""
    sources = [Path(source).resolve() for source in {*inputs} if os.path.exists(source)]
    for target in targets:
        holds_input = os.path.isdir(target) and any(
            target.resolve() in source.parents for source in sources
        )
        if holds_input or (os.path.exists(target) and any(map(target.samefile, sources))):
            yield target


def files_in(path: Path) -> list[Path]:
    """Return a file, or all that a directory holds."""
    return (
        sorted(file for file in path.rglob("*") if not file.is_dir()) if path.is_dir() else [path]
    )


def is_plain_name(name: object) -> bool:
    """Tell whether a name that was read from a file stays inside its folder."""
    return isinstance(name, str) and name not in ("", "..") and Path(name).name == name


def tag(key: str) -> str:
    """Return a short hash of a set's key, for the names of its hidden files."""
    return hashlib.sha256(os.fsencode(key)).hexdigest()[:8]


def _stages(folder: Path, key: str) -> list[Path]:
    prefix = f"{PREFIX}{tag(key)}-"
    return [folder / name for name in os.listdir(folder) if name.startswith(prefix)]


def _undo(stage: Path) -> None:
    """Reverse the journal's renames. It may be repeated, and never replaces a file."""
    folder = stage.parent
    try:
        journal = json.loads((stage / _JOURNAL).read_bytes())
        stamps, aside = dict(journal["new"]), dict(journal["aside"])
    except (FileNotFoundError, NotADirectoryError):
        return
    except (ValueError, KeyError, TypeError):  # cut short, so nothing had moved
        stamps, aside = {}, {}
    # In order: the new files go back to the stage, then the user's files and old outputs return.
    moves = [
        (folder / name, stage / name)
        for name, stamp in reversed(stamps.items())
        if is_plain_name(name) and _stamp(folder / name) == stamp  # else it is not the new file
    ]
    moves += [
        (folder / new_name, folder / name)
        for name, new_name in aside.items()
        if is_plain_name(name) and is_plain_name(new_name)
    ]
    moves += [(old, folder / old.name) for old in (stage / _OLD).glob("*")]
    for source, target in moves:
        if os.path.lexists(source) and not os.path.lexists(target):
            _rename(source, target)
    (stage / _JOURNAL).unlink()


def _stamp(path: Path) -> list[int] | None:
    """Return the total bytes and latest modification time (ns), which a rename leaves alone."""
    try:
        statuses = [file.lstat() for file in files_in(path)]
    except FileNotFoundError:
        return None
    return [sum(s.st_size for s in statuses), max((s.st_mtime_ns for s in statuses), default=0)]


def _rename(source: Path, target: Path) -> None:
    """Rename, trying again after each of the `_RETRY_PAUSES` while the file is in use."""
    for pause in (*_RETRY_PAUSES, None):
        try:
            source.replace(target)
        except OSError as error:
            if pause is None or not is_in_use(error):
                error.filename = error.filename or str(source)
                raise
            time.sleep(pause)
        else:
            return


def _remove(stage: Path) -> None:
    shutil.rmtree(stage, ignore_errors=True)  # what stays goes with the next run
