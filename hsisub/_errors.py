"""Turning exceptions into messages for users: one line, safe to print, with a remedy."""

import errno
import os
import re
import shutil
from pathlib import Path

#: Control characters and Unicode's direction overrides, by which a file's name or header could
#: command a terminal or reorder its text. Tabs and line feeds are harmless.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
#: Windows' codes for denied access and for sharing and locking violations.
_WINDOWS_IN_USE = (5, 32, 33)
#: A failed write with no error number is put down to a full disk if less than this is free.
_MIN_FREE_BYTES = 2**20
#: What to do about each of the system's error numbers.
_REMEDIES = {
    errno.ENOSPC: "Free some space or choose another place",
    errno.EDQUOT: "Free some space within your quota or choose another place",
    errno.EFBIG: "Choose a drive that takes larger files, or raise the limit on file size",
    errno.EROFS: "Choose a drive that can be written",
    errno.ENAMETOOLONG: "Choose a shorter name",
    errno.ENOTDIR: "Part of the path is a file, so choose another place",
    errno.EMFILE: "Close some files, or raise the limit on open ones",
}


def one_line(error: BaseException) -> str:
    """Return the cause of a failure on one line, with its type if the message is not ours."""
    from hsisub_readers.remote.urls import redact  # not above, since the readers import NumPy

    message = printable(redact(" ".join(str(error).split())))
    if isinstance(error, MemoryError):
        return "out of memory; close other programs, or use fewer workers or bands"
    if type(error).__name__ == "KilledWorker":
        return (
            "its workers died each time that it ran, as they do when memory runs out or a library "
            "crashes on a damaged file; use fewer workers, or run it alone to see which"
        )
    if isinstance(error, ValueError | OSError | ImportError) and message:
        return message
    return f"{type(error).__name__}: {message}"


def printable(text: str) -> str:
    r"""Return text with its control characters escaped.

    Examples
    --------
    >>> print(printable("a\x1b[2Jb"))
    a\x1b[2Jb
    """
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def is_in_use(error: BaseException | None) -> bool:
    """Tell whether an error may only mean that another program has the file open."""
    is_busy = getattr(error, "errno", None) == errno.EBUSY
    return is_busy or getattr(error, "winerror", None) in _WINDOWS_IN_USE


def cannot_write(target: Path, error: OSError, outcome: str = "nothing was changed") -> OSError:
    """Return an error that names the output, the real cause and its remedy."""
    message = " ".join(str(error).split())
    # GDAL's errors have no number. Some quote the system's message, from which it can be recovered.
    number = error.errno or next((code for code in _REMEDIES if os.strerror(code) in message), None)
    if not number and not isinstance(error, PermissionError) and _is_full(target):
        number = errno.ENOSPC
    cause = os.strerror(number) if number else message
    remedy = _REMEDIES.get(number or 0, "Check the drive, or choose another place")
    if isinstance(error, PermissionError) or is_in_use(error):
        remedy = "Check that you may write there, or choose another place"
        if os.path.isfile(target):
            remedy = "Close it if it is open in another program, or check its permissions"
    kind = PermissionError if isinstance(error, PermissionError) else OSError
    return kind(f"{target}: cannot be written ({cause}). {remedy}; {outcome}.")


def _is_full(target: Path) -> bool:
    try:
        return (
            shutil.disk_usage(target if target.is_dir() else target.parent).free < _MIN_FREE_BYTES
        )
    except OSError:
        return False
