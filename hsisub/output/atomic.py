"""Writing beside the target and renaming, so that a failure leaves the earlier output intact."""

from __future__ import annotations

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

PREFIX = ".hsisub-partial-"


@contextmanager
def staged(folder: Path, names: Sequence[str], *, inputs: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a hidden folder in which to write `names`, then move them into `folder` in order.

    Raises
    ------
    ValueError
        If one of the targets is among `inputs`.
    OSError
        If writing fails. The message names the target, not the hidden folder.
    """
    folder = folder.expanduser()
    check_targets(folder, names, inputs)
    prefix = f"{PREFIX}{hashlib.sha256(os.fsencode(names[-1])).hexdigest()[:8]}-"
    stage = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for leftover in folder.glob(f"{prefix}*"):  # from a run that was killed
            shutil.rmtree(leftover, ignore_errors=True)
        stage = Path(tempfile.mkdtemp(prefix=prefix, dir=folder))
        yield stage
        for name in names:
            with (stage / name).open("r+b") as written:
                os.fsync(written.fileno())  # some file systems report a full disk only now
        for name in names:
            (stage / name).replace(folder / name)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else " ".join(str(error).split())
        target = folder / names[0] if len(names) == 1 else folder
        raise OSError(
            f"{target}: cannot be written ({cause}). Free some space or choose another place; "
            "earlier output is unchanged."
        ) from error
    finally:
        if stage:
            shutil.rmtree(stage, ignore_errors=True)


def check_targets(folder: Path, names: Iterable[str], inputs: Iterable[str]) -> None:
    """Refuse to replace an input, by whatever path or link it is reached, or a folder."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder}: is a file, but the output needs a folder. Name another.")
    sources = [source for source in map(Path, inputs) if source.exists()]
    for target in (folder / name for name in names):
        if target.is_dir():
            raise ValueError(f"{target}: is a folder, so it cannot be written. Name another file.")
        if target.exists() and any(target.samefile(source) for source in sources):
            raise ValueError(f"{target}: is an input and is never overwritten. Write elsewhere.")
