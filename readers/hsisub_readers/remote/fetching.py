"""Copying a source into the cache and unpacking it, which gives the path that the readers open."""

from __future__ import annotations

import errno
import weakref
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hsisub_readers.cube.scene import StoredScene
from hsisub_readers.errors import FormatProblem, reading
from hsisub_readers.formats.non_scenes import Reason
from hsisub_readers.remote import archives, cache, stac
from hsisub_readers.remote.contents import scenes_in
from hsisub_readers.remote.files import LocalFile, safe_name
from hsisub_readers.remote.progress import ByteBar
from hsisub_readers.remote.resolving import check_one_scene, label_in, resolve, split_archive
from hsisub_readers.remote.sources import NotOneScene, Source, as_sources, is_source
from hsisub_readers.remote.transport import Url

#: In a copy, the folder of the source's own files, and that of what its archive held.
_FETCHED, _UNPACKED = "scene", "unpacked"
#: A file takes a block of the disk however small it is, and counts as that against the limit.
_BLOCK_BYTES = 4096
#: The errors that only writing the copy can cause.
_WRITE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
#: Why a file that is an image all the same is no scene.
_IMAGE_REASONS = set(Reason) - {Reason.DOCUMENT, Reason.UNKNOWN, Reason.HIDDEN}


@dataclass(frozen=True, eq=False)
class LocalCopy:
    """A source in the cache, and the `paths` there that make its scene."""

    source: Source
    paths: list[Path]
    lease: cache.Lease

    def relabel(self, message: str) -> str:
        """Return a reader's message with the source's address in place of the cache's."""
        if len(self.paths) == 1:
            message = message.replace(f"{self.paths[0]}: ", f"{self.source.label}: ")
        fetched = self.lease.folder / _FETCHED
        for name, file in self.source.files.items():
            message = message.replace(f"{fetched / name}: ", f"{file.label}: ")
        return message.replace(str(self.lease.folder / _UNPACKED), self.source.first.label)

    def release(self, *, keep: bool) -> None:
        """End the use of the copy and, unless it is to be kept, remove it."""
        self.lease.release()
        if not keep:
            cache.discard(self.source.key)


def local_parts(
    given: Any, options: Mapping[str, Any] | None, variable: str | None
) -> list[Path | LocalCopy]:
    """Return what `open_cube` was given as plain local paths, and as copies of all else."""
    is_list = not isinstance(given, bytes) and not is_source(given)
    return [
        part if isinstance(part, Path) else fetch(resolve(part, variable=variable))
        for part in as_sources(list(given) if is_list else [given], options)
    ]


def complete(scene: StoredScene, copies: list[LocalCopy]) -> StoredScene:
    """Add what STAC items say, and keep the copies for as long as anything may read the scene."""
    if not copies:
        return scene
    # Every array that is derived from a cube holds its store, and the finalizer holds the leases.
    for store in (scene.store, *scene.positions.values()):
        weakref.finalize(store, lambda leases: None, [copy.lease for copy in copies])
    return stac.with_item(scene, [band for copy in copies for band in copy.source.bands])


def fetch(source: Source, *, progress: bool = True) -> LocalCopy:
    """Return the copy of a resolved source, making it unless the cache has it.

    Raises
    ------
    NotOneScene
        If it holds several scenes, or a search found it and it is none.
    """
    try:
        return _fetch(source, progress)
    except cache.TooLarge as error:
        too_large = error
    # An archive that does not fit as a whole may still be read scene by scene.
    file = source.first
    with reading(source.label):  # type: ignore[arg-type]
        is_local = isinstance(file, LocalFile) and archives.is_archive(file.path)
        is_seekable = isinstance(file, Url) and file.name.lower().endswith(
            archives.SEEKABLE_SUFFIXES
        )
        if is_local or (is_seekable and isinstance(file, Url) and file.has_ranges()):
            part = split_archive(source, always=True)
            if part is not source:
                return _fetch(part, progress)
    raise too_large


def _fetch(source: Source, progress: bool) -> LocalCopy:
    with reading(source.label), ExitStack() as on_failure:  # type: ignore[arg-type]
        with _writing(any_error=True):
            lease = cache.Lease(source.key, source.label, is_reusable=source.is_versioned)
        on_failure.callback(cache.discard, source.key)
        on_failure.callback(lease.release)
        with _writing(any_error=False), closing(ByteBar(source.name, show=progress)) as bar:
            lease.fill(_Writer(source, lease, bar).write_copy)
        try:
            paths = _scene_paths(source, lease.folder)
        except NotOneScene as several:
            if several.scenes and source.is_versioned:  # they will need the copy next
                on_failure.pop_all()
                lease.release()
            raise
        on_failure.pop_all()
    return LocalCopy(source, paths, lease)


def _scene_paths(source: Source, copy: Path) -> list[Path]:
    """Return what to open in a copy. In an archive, that is found by content."""
    folder = copy / _UNPACKED
    is_archive = folder.is_dir()
    if source.member:
        path = folder / safe_name(source.member)
        if not path.exists():
            raise FormatProblem("is not in that archive; open the archive to see its scenes")
        if not archives.has_archive_name(path.name):
            return [path]
        folder = path
    if not is_archive and not source.is_match:
        return [copy / _FETCHED / name for name in source.main]
    scenes, passed_over = scenes_in(folder if is_archive else copy / _FETCHED)
    if not is_archive and scenes:
        return [copy / _FETCHED / name for name in source.main]
    if len(scenes) != 1 and source.is_versioned and not source.member:
        cache.remember(source.key, [scenes, passed_over])
    check_one_scene(source, scenes, passed_over)
    if len(scenes) == 1:
        return [folder / scenes[0]]
    if source.member:
        raise FormatProblem(f"holds {len(scenes)} scenes; add the path of one to its name")
    # What is no cube may still be one image, such as a mask, or a folder of bands.
    images = [name for name, why in passed_over.items() if why in _IMAGE_REASONS]
    if not images:
        labelled = {label_in(source, name): why for name, why in passed_over.items()}
        raise NotOneScene.of(source, [], labelled)
    fullest = Counter((folder / name).parent for name in images).most_common(1)[0][0]
    return [folder / images[0] if len(images) == 1 else fullest]


class _Writer:
    """Writes the files of one copy, asking the cache for room before each."""

    def __init__(self, source: Source, lease: cache.Lease, bar: ByteBar) -> None:
        self._source, self._lease, self._bar = source, lease, bar

    def write_copy(self, copy: Path) -> None:
        """Fetch the source's files into a folder, and unpack an archive."""
        source, named = self._source, self._source.first
        if isinstance(named, LocalFile) and archives.is_archive(named.path):
            self._unpack(named.path, copy)
        else:
            self._fetch_files(copy / _FETCHED)
            path = copy / _FETCHED / source.main[0]
            if archives.is_archive(path):
                self._unpack(path, copy)
                path.unlink()
        max(source.files.values(), key=lambda file: file.status.size or 0).check_unchanged()

    def _fetch_files(self, folder: Path) -> None:
        files, named = self._source.files, self._source.first
        total = sum(file.status.size or 0 for file in files.values())
        self._lease.reserve(total)
        self._bar.start("Fetching", total)
        if isinstance(named, archives.Member):
            members = {k: it.entry for k, it in files.items() if isinstance(it, archives.Member)}
            with archives.member_reader(named.archive) as read:
                # In their stored order, since a compressed tar cannot go back.
                for name in sorted(members, key=lambda name: members[name].offset):
                    self._write(folder / name, members[name].size, read(members[name]))
            return
        for name, file in files.items():
            self._write(folder / name, file.status.size or 0, file.pieces())

    def _unpack(self, archive: Path, copy: Path) -> None:
        def write(path: Path, size: int, pieces: Iterable[bytes]) -> None:
            self._lease.reserve(max(size, _BLOCK_BYTES))
            self._write(path, size, pieces)

        self._bar.start("Unpacking", None)
        archives.unpack(archive, copy / _UNPACKED, write, lambda size: self._lease.reserve(-size))

    def _write(self, path: Path, n_reserved: int, pieces: Iterable[bytes]) -> None:
        """Write a file, asking for more room if it outgrows the bytes that are reserved."""
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as stream:
            for piece in pieces:
                if len(piece) > n_reserved:
                    self._lease.reserve(len(piece) - n_reserved)
                n_reserved = max(n_reserved - len(piece), 0)
                stream.write(piece)
                self._bar.advance(len(piece))


@contextmanager
def _writing(*, any_error: bool) -> Iterator[None]:
    """Put a failure down to the cache's disk: any of the system's, or only the `_WRITE_ERRORS`."""
    try:
        yield
    except OSError as error:
        if not (any_error or error.errno in _WRITE_ERRORS):
            raise
        raise FormatProblem(
            f"cannot be copied to {cache.cache_folder()} ({error.strerror}); "
            "free some space, or set HSISUB_CACHE_DIR to another place"
        ) from None
