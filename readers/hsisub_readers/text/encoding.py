"""The one place where bytes become text, and text becomes a number."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from hsisub_readers.errors import FormatProblem, reading, require_file

#: The manual's limit, far past any header or table; it keeps a cube from being read as text.
MAX_TEXT_BYTES = 16 * 2**20
#: Bytes examined for UTF-16 without a byte-order mark; a few lines are enough.
_SNIFFED_BYTES = 512

#: Byte-order marks. UTF-32 is first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: What replaces a lone carriage return, DOS's end-of-file mark, invisible characters, no-break
#: spaces and the typographic minus.
_LOOKALIKES = {
    "\r": "\n",
    "\x1a": "",
    "\ufeff": "",
    "\u200b": "",
    "\u00a0": " ",
    "\u202f": " ",
    "\u2212": "-",
}
#: A decimal number, whose exponent may have Fortran's D, or NaN or infinity.
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|nan|inf|infinity)", re.I)


def read_text(path: str | os.PathLike[str]) -> str:
    """Return the text of a small file, however it was saved.

    UTF-8, UTF-16 and UTF-32 are recognised, and anything else is taken as Windows-1252. Lines
    end in a line feed; no-break spaces and the typographic minus become plain ones.

    Parameters
    ----------
    path : path
        A header, table or list.

    Returns
    -------
    str
        Its text.

    Raises
    ------
    CubeFormatError
        If the file is missing, binary or larger than 16 MiB.
    """
    file = Path(path).expanduser()
    with reading(file):
        require_file(file)
        if (size := file.stat().st_size) > MAX_TEXT_BYTES:
            raise FormatProblem(
                f"has {size:,} bytes, past the limit of 16 MiB for a header or table; "
                "check that it is the right file"
            )
        return plain_text(file.read_bytes())


def plain_text(raw: bytes) -> str:
    """Return a whole file as text, and refuse one that is binary."""
    text = decode(raw).rstrip("\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise FormatProblem(
            f"has a NUL character in line {line}, as binary files do; save it as plain text"
        )
    return text


def decode(raw: bytes) -> str:
    """Return ``raw``, a whole file or its beginning, as text."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None:
        # Without a mark, UTF-16 shows in the zero half of each ASCII character.
        even, odd = raw[0:_SNIFFED_BYTES:2], raw[1:_SNIFFED_BYTES:2]
        if odd.count(0) > len(odd) / 2 and 0 not in even:
            encoding = "utf-16-le"
        elif even.count(0) > len(even) / 2 and 0 not in odd:
            encoding = "utf-16-be"
    try:
        text = raw.decode(encoding) if encoding else raw.decode("utf-8")
    except UnicodeDecodeError:
        text = raw.removeprefix(codecs.BOM_UTF8).decode(encoding or "cp1252", errors="replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n")
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain)
    return text


def to_number(token: str) -> float | None:
    """Return the number that ``token`` spells, or None.

    Examples
    --------
    >>> to_number(" 3.0e+001"), to_number("1.5D2"), to_number("1_000")
    (30.0, 150.0, None)
    """
    token = token.strip()
    return float(token.lower().replace("d", "e")) if _NUMBER.fullmatch(token) else None


def could_be_thousands(token: str, mark: str = ",") -> bool:
    """Tell whether ``mark`` in ``token`` might group thousands rather than begin decimals."""
    return bool(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}{re.escape(mark)}\d{{3}}", token.strip()))
