"""A folder for each scene, which it keeps when the archive grows, shrinks or moves.

In: the scenes' paths, and the records that earlier runs left in the output folder. Out: for each
scene, the first of these that applies:

1. the folder whose record names its path;
2. the folder of a scene with the same name and content that was at another path;
3. a new folder named after it, if that name is unique and free, and 4 holds no files yet;
4. that name with a digest of its path, as in ``flight-3fa9c2d1``.

Contents are compared by ``sha256_of_ends``, a hash of a file's first and last bytes.
"""

from __future__ import annotations

import hashlib
import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from hsisub.batch.job import Scene, read_record
from hsisub.batch.summary import FILES
from hsisub.engine.inputs import describe_files, is_same_file
from hsisub.output.staging.lock import locked
from hsisub.output.staging.outputs import RESULT

#: Where ``--common`` saves the one subspace that is fitted to all the scenes.
COMMON_FOLDER = "common"
#: Characters kept of a scene's name, which leaves room within Windows' limit on a path's length.
MAX_NAME_LENGTH = 80
#: Hexadecimal digits of the digest. `SceneFolders` tries another if one is taken.
DIGEST_LENGTH = 8
#: Bytes kept of a scene's name: the usual limit of 255, less the hyphen and the digest.
MAX_NAME_BYTES = 255 - 1 - DIGEST_LENGTH
#: Windows takes these names for its serial and printer ports ...
_PORTS = [f"{port}{number}" for port in ("com", "lpt") for number in range(10)]
#: ... and these for all its devices.
_WINDOWS_DEVICES = ("con", "prn", "aux", "nul", *_PORTS)
#: Names that no scene's folder may have.
_RESERVED = (COMMON_FOLDER, *FILES, *(_WINDOWS_DEVICES if os.name == "nt" else ()))

#: The contents of ``scene.json`` (see `hsisub.batch.job`), by folder.
Records = dict[Path, dict[str, Any]]


class _EarlierScene(NamedTuple):
    """A scene of an earlier run: its folder, and the `describe_files` entry that identifies it."""

    folder: Path
    file: dict[str, Any]


def read_records(output: Path) -> Records:
    """Return the record of each scene's folder, having undone what a killed run left half done."""
    records = {}
    for folder in sorted(filter(os.path.isdir, output.iterdir())):
        if RESULT.is_unfinished(folder):
            with suppress(OSError), locked(folder):  # a scene that needs the folder will say why
                RESULT.recover(folder)
        record = read_record(folder)
        if isinstance(record.get("path"), str):
            records[folder] = record
    return records


class SceneFolders:
    """Gives out the folders of one run, also to scenes that are found while it goes on."""

    def __init__(self, output: Path) -> None:
        self._output, self._records = output, read_records(output)
        self._by_path: dict[str, list[Path]] = defaultdict(list)
        for folder, record in self._records.items():
            self._by_path[record["path"]].append(folder)
        self._n_with_name = Counter(map(_folded, _RESERVED))

    def assign(self, scenes: Sequence[Scene]) -> list[Path]:
        """Name each folder after its scene, adding a digest of the path where names collide."""
        folders: dict[Scene, Path] = {}
        for scene in scenes:
            # A folder that the user renamed or copied is theirs.
            earlier = (it for it in self._by_path.get(str(scene), ()) if _is_named_after(it, scene))
            if folder := next(earlier, None):
                folders[scene] = folder
        if new := [scene for scene in scenes if isinstance(scene, Path) and scene not in folders]:
            folders.update(_folders_of_moved(new, self._unclaimed(scenes)).items())
        self._n_with_name.update(_folded(_stem(scene)) for scene in scenes)
        return [folders.get(scene) or self._new_folder(scene) for scene in scenes]

    def withdraw(self, scene: Scene) -> None:
        """Free the name of what has turned out to be no scene."""
        self._n_with_name[_folded(_stem(scene))] -= 1

    def _unclaimed(self, scenes: Sequence[Scene]) -> Records:
        """Return the records of earlier local scenes that are not among these."""
        paths = set(map(str, scenes))
        return {
            folder: record
            for folder, record in self._records.items()
            if record["path"] not in paths and _is_named_after(folder, Path(record["path"]))
        }

    def _new_folder(self, scene: Scene) -> Path:
        plain = self._output / _stem(scene)
        candidates = (f"{plain.name}-{_digest(scene, attempt)}" for attempt in count())
        folders = (self._output / name for name in candidates)
        with_digest = next(folder for folder in folders if folder not in self._records)
        is_unique = self._n_with_name[_folded(plain.name)] == 1
        # Files under its own digest are an earlier run's whose record is lost, so it stays there.
        is_free = is_unique and _is_empty(plain) and _is_empty(with_digest)
        return plain if is_free else with_digest


def _is_named_after(folder: Path, scene: Scene) -> bool:
    optional_digest = rf"(-[0-9a-f]{{{DIGEST_LENGTH}}})?"
    return bool(re.fullmatch(re.escape(_stem(scene)) + optional_digest, folder.name))


def _folders_of_moved(scenes: list[Path], unclaimed: Records) -> dict[Path, Path]:
    """Return the folder of each scene that was analysed at another path."""
    # By the scene's name, then its `_identifying_file`, then that file's digest.
    known: dict[str, dict[Path, dict[str, list[_EarlierScene]]]] = defaultdict(dict)
    for folder, record in unclaimed.items():
        with suppress(LookupError, TypeError):  # a damaged record
            inner_path, file = _identifying_file(record)
            by_digest = known[Path(record["path"]).name].setdefault(inner_path, defaultdict(list))
            by_digest[file["sha256_of_ends"]].append(_EarlierScene(folder, file))
    folders = {}
    for scene in scenes:
        for inner_path, by_digest in known.get(scene.name, {}).items():
            with suppress(OSError, LookupError):  # no such file, or no earlier scene fits
                now = describe_files([scene / inner_path])[0]
                alike = by_digest[now["sha256_of_ends"]]
                same = [earlier for earlier in alike if is_same_file(earlier.file, now)]
                # A copy with a new time of change gets the folder only if the original is gone.
                fitting = same or [each for each in alike if not os.path.lexists(each.file["path"])]
                folders[scene] = fitting[0].folder
                alike.remove(fitting[0])
                break
    return folders


def _identifying_file(record: dict[str, Any]) -> tuple[Path, dict[str, Any]]:
    """Return the file by which a scene is recognised: its path within the scene, and its entry.

    That is the scene itself, with an empty path, or the last input of a scene that is a folder. A
    Zarr store's first inputs are its metadata, which other scenes may share.
    """
    name = Path(record["path"]).name
    inside = []
    for file in record["from"]["inputs"]:
        path = Path(file["path"])
        if path.name == name:
            return Path(), file
        scene_folder = next((parent for parent in path.parents if parent.name == name), None)
        if scene_folder is not None:
            inside.append((path.relative_to(scene_folder), file))
    return inside[-1]


def _stem(scene: Scene) -> str:
    """Return a scene's name as a folder name that is safe on any system."""
    stem = re.sub(r"[^\w.+-]+", "_", scene.stem).strip(".-+")[:MAX_NAME_LENGTH]
    return stem.encode()[:MAX_NAME_BYTES].decode(errors="ignore") or "scene"


def _folded(name: str) -> str:
    """Return a name as the file systems of Windows and macOS compare it."""
    return unicodedata.normalize("NFD", name).casefold()


def _digest(scene: Scene, attempt: int) -> str:
    """Return a digest of a scene's path, another for each `attempt`."""
    return hashlib.sha256(os.fsencode(str(scene)) + b"/" * attempt).hexdigest()[:DIGEST_LENGTH]


def _is_empty(folder: Path) -> bool:
    """Tell whether nothing has this name, or it is a folder with only hidden files."""
    return not any(folder.glob("[!.]*")) if os.path.isdir(folder) else not os.path.lexists(folder)
