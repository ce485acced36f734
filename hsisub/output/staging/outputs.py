"""The two ways to write: a folder's set of outputs, and one image under the name that is given.

Both write into a hidden `Stage` and then swap its files in. `OutputSet.replacing` removes only
files that are unchanged and in its *manifest*, the hidden list of what hsisub wrote there.
`replacing_image` replaces the image that the user named, whoever wrote it. Any other file is *in
the way* if it has an output's name or would be read as its side file. It is renamed, with a
warning.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from hsisub.output.staging import released, spare_manifest
from hsisub.output.staging.atomic import (
    Stage,
    among_inputs,
    check_inputs,
    is_unfinished,
    recover,
    tag,
)
from hsisub.output.staging.lock import LOCK, locked
from hsisub.output.staging.neighbours import GDAL_SIDE_SUFFIXES, make_way
from hsisub.output.staging.ownership import (
    Manifest,
    fingerprint,
    is_copy,
    is_unchanged,
    read_manifest,
    without_broken_pairs,
    write_manifest,
)
from hsisub.output.staging.statistics import statistics_files
from hsisub_readers.discovery import binaries_of
from hsisub_readers.storage.side_files import Folder, is_zarr
from hsisub_readers.storage.utf8_paths import as_utf8

#: Receives each warning, so that a batch can record it instead of showing it.
Warn = Callable[[str], None]


def warn_user(message: str) -> None:
    """Give a Python warning."""
    warnings.warn(message, stacklevel=2)


@dataclass(frozen=True)
class OutputSet:
    """Outputs that are replaced together and listed in one manifest."""

    #: The name of the hidden file that lists them.
    manifest: str
    #: Identifies the set's stages. It must not change, or older runs' stages would not be found.
    key: str
    #: Finds the set's files in a folder that has no manifest, as the first release left them.
    recognise: Callable[[Path], set[str]]
    #: The outputs that may carry the manifest's spare copy, the one most often renewed first.
    carriers: tuple[str, ...] = ()

    def _read_manifest(self, folder: Path) -> Manifest | None:
        """Return the hidden manifest or, in a folder that was copied without it, the spare one."""
        manifest = read_manifest(folder / self.manifest)
        return spare_manifest.extract(folder, self.carriers) if manifest is None else manifest

    def listed(self, folder: Path) -> Collection[str]:
        """Return the names that we wrote in a folder, whatever has become of them."""
        manifest = self._read_manifest(folder)
        return self.recognise(folder) if manifest is None else manifest

    def owned(self, folder: Path) -> Manifest:
        """Return the outputs in a folder that are still as we wrote them.

        An ENVI binary and its header count only together: if either has changed, neither is ours.
        """
        manifest = self._read_manifest(folder)
        if manifest is None:
            manifest = {name: fingerprint(folder / name) for name in self.recognise(folder)}
        intact = (name for name, entry in manifest.items() if is_unchanged(folder / name, entry))
        return {name: manifest[name] for name in without_broken_pairs(folder, intact)}

    def is_unfinished(self, folder: Path) -> bool:
        """Tell whether a run is replacing the set, or was killed while it did."""
        return is_unfinished(folder, self.key)

    def recover(self, folder: Path) -> None:
        """Put back the outputs that a killed run was replacing. The caller holds the lock."""
        recover(folder, self.key)

    @contextmanager
    def replacing(
        self,
        folder: Path,
        names: Sequence[str],
        *,
        inputs: Collection[str] = (),
        keep: Callable[[str], bool] = lambda name: False,
        warn: Warn = warn_user,
    ) -> Iterator[Path]:
        """Yield a hidden folder to write `names` in, then put them in place, all or none.

        Our earlier outputs are removed, unless `keep` is true of their name or they are among the
        `inputs`. Any other file in the way is renamed. The caller holds the folder's lock.

        Raises
        ------
        ValueError
            If one of `names` is among the `inputs`.
        OSError
            If writing fails. The message names the output and the cause.
        """
        self.recover(folder)
        check_inputs((folder / name for name in names), inputs)
        stage = Stage(folder, self.key)
        with stage.opened(folder) as place:
            yield place
            ours = self.owned(folder)
            # An earlier output that is now an input stays. Unless `keep` holds it, it leaves the
            # manifest, and so no later run removes it.
            our_inputs = {
                path.name for path in among_inputs((folder / name for name in ours), inputs)
            }
            kept = {name: ours[name] for name in ours if name not in names and keep(name)}
            files = kept | {name: fingerprint(stage.path / name) for name in names}
            if carrier := next((name for name in self.carriers if name in names), None):
                files = spare_manifest.embed(stage.path / carrier, files)
            stage.flush(names)
            write_manifest(stage.path / self.manifest, files)
            old = ours.keys() - kept.keys() - our_inputs
            if not os.path.lexists(folder / self.manifest):
                # Whoever wrote it, nothing is lost with a file that is the same as the new one.
                same = {name for name in names if is_copy(folder / name, stage.path / name)}
                old |= without_broken_pairs(folder, old | same)
            old |= statistics_files(folder, old)
            aside = make_way(folder, names, old)
            check_inputs((folder / name for name in aside), inputs)
            # The files written last mark a complete export, so they come in last and go out first.
            leaving = [name for name in reversed(names) if name in old]
            leaving += sorted(old - set(names))
            if os.path.lexists(folder / self.manifest):
                leaving.append(self.manifest)
            stage.commit([self.manifest, *names], leaving, aside)
        _warn_of_renames(folder, aside, warn)


#: A result with its images, tables and report.
RESULT = OutputSet(
    ".hsisub-result.json",
    key="result.json",
    recognise=released.result_files,
    carriers=("scene.json", "model.nc"),
)
#: A batch's summary with its index.
BATCH = OutputSet(
    ".hsisub-batch.json",
    key="summary.csv",
    recognise=released.batch_files,
    carriers=("index.html",),
)


@contextmanager
def replacing_image(target: Path, names: Sequence[str], inputs: Iterable[str]) -> Iterator[Path]:
    """Yield the path at which to write an image's pixels, then put its files in place.

    `names` are its pixels' file and its header, if it has one, and `target` is the one that the
    user named. That image is replaced, whoever wrote it, but no other cube loses a file.
    """
    folder, inputs = target.parent, tuple(inputs)
    with locked(folder, name=f"{LOCK}-{tag(names[-1])}"):
        recover(folder, names[-1])
        check_inputs((folder / name for name in names), inputs)
        stage = Stage(folder, names[-1])
        # Written under provisional names: GDAL takes only UTF-8, and the header's final name
        # depends on the other files in the folder.
        written = [as_utf8(name) for name in names]
        with stage.opened(target) as place:
            new, old = _files_of_image(target, names)
            check_inputs((folder / name for name in (*new, *old)), inputs)
            if os.path.isdir(target) and not is_zarr(target) and any(target.iterdir()):
                raise ValueError(f"{target}: is a folder, so it cannot be written. Name another.")
            yield place / written[0]
            if os.path.isdir(target) and not (stage.path / written[0]).is_dir():
                raise ValueError(f"{target}: is a folder, so it cannot be written. Name a file.")
            for before, after in zip(written, new, strict=True):
                if before != after:
                    (stage.path / before).replace(stage.path / after)
            stage.flush(new)
            # Only ENVI's second file can clash: the one that the user named is simply replaced.
            aside = make_way(folder, new, old) if len(new) > 1 else {}
            check_inputs((folder / name for name in aside), inputs)
            stage.commit(new, old, aside)
    _warn_of_renames(folder, aside, warn_user)


def _files_of_image(target: Path, names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the names to write, and those of the earlier image that the user means to replace.

    Only ENVI has two `names`, binary and header. There ``b.hdr`` may describe ``b.img``, or another
    cube such as ``b.bil``, which must keep it.
    """
    folder = target.parent
    binary = folder / names[0]
    new, old = list(names), {target.name}
    if len(names) > 1:
        listing = Folder(folder)
        described = {header: binaries_of(header, listing) for header in listing.headers_of(binary)}
        own_headers = [header.name for header, files in described.items() if files == [binary]]
        if target == binary:
            old.update(own_headers)
            if set(own_headers) != {header.name for header in described}:
                new[1] = f"{binary.name}.hdr"  # readers prefer it to the other cube's
            elif own_headers:
                new[1] = own_headers[0]
        elif described.get(target) and target.name not in own_headers:
            old = set()  # the user named another cube's header
        elif own_headers:  # the user named this image's header
            old |= {binary.name, *own_headers}
    if binary.name in old:
        old |= {binary.name + suffix for suffix in GDAL_SIDE_SUFFIXES}
    return new, sorted(name for name in old if os.path.lexists(folder / name))


def _warn_of_renames(folder: Path, aside: Mapping[str, str], warn: Warn) -> None:
    for name, other in aside.items():
        warn(
            f"{folder / name} was in the way. hsisub did not write it, or it has changed since, "
            f"so it is kept and is now {other}. Delete it if you no longer need it."
        )
