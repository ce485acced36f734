"""ENVI: a flat binary described by a text header, as in ENVI's help, "Header Files".

In goes the path of either file. The binary holds ``header offset`` bytes, and then ``lines`` x
``samples`` x ``bands`` values of ``data type`` in the order of ``interleave``; it may be gzipped.
``major frame offsets`` are bytes of padding before and after each line.

This module pairs the two files and lays out the binary. `envi_header` parses the text, and
`envi_fields` reads its bands, scale and grid. A header that only accompanies another format, or is
ESRI's, sends the file on to that reader. AVIRIS's and EnMAP's side files are added last.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from hsisub_readers.containers.signatures import GZIP, TIFF, is_self_describing, read_head
from hsisub_readers.cube.scene import ReadOptions, Redirect, StoredScene, check_shape
from hsisub_readers.errors import FormatProblem, collect_warnings, quoted, warn
from hsisub_readers.formats.envi_fields import (
    header_bands,
    header_decoding,
    header_grid,
    is_foreign,
    optional_list,
)
from hsisub_readers.formats.envi_header import Header, is_header
from hsisub_readers.formats.labels import is_esri_header
from hsisub_readers.sensors import aviris, enmap
from hsisub_readers.storage.byte_order import looks_swapped
from hsisub_readers.storage.decoding import Decoding
from hsisub_readers.storage.raw import INTERLEAVES, GzipStore, Layout, RawStore
from hsisub_readers.storage.side_files import Folder, is_side_file

#: NumPy's type for each ``data type``.
_DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
#: The codes of complex64 and complex128, which are refused.
_COMPLEX_TYPES = (6, 9)
#: Entries that become attributes of the cube.
_KEPT_KEYS = ("description", "sensor type", "acquisition time", "data units")


def recognises(path: Path, head: bytes) -> bool:
    """Tell whether ``path`` is an ENVI header or has one."""
    if path.suffix.lower() == ".hdr" or is_header(head):
        return True
    return any(_describes(header, path) for header in Folder.of(path.parent).headers_of(path))


def read(path: Path, options: ReadOptions) -> StoredScene:
    """Read an ENVI cube, given its header or its binary."""
    folder = Folder.of(path.parent)
    if path.suffix.lower() == ".hdr" or is_header(read_head(path)):
        header_path, binary = path, None
    else:
        header_path, binary = _choose_header(folder.headers_of(path)), path
    header = Header.read(header_path)
    if is_esri_header(read_head(header_path)) and "samples" not in header.entries:
        raise Redirect(binary or find_binary(header_path, folder), "formats.gdal")
    if not header.entries:
        raise FormatProblem(
            "has no 'key = value' lines, so it is not an ENVI header; open an image or its header"
        )
    _check_file_type(header)
    if is_foreign(header):  # its ``file type`` is not ENVI's
        binary = binary or find_binary(header_path, folder)
        if is_self_describing(read_head(binary)):
            raise Redirect(binary)
        # Some programs convert to a flat binary but keep the old ``file type``. So only a file of
        # another size than the header describes is really of another format.
        if not _fits(header, binary):
            raise Redirect(binary, "formats.gdal")
    layout, expected = binary_layout(header)
    binary = binary or find_binary(header_path, folder)
    head = read_head(binary)
    if is_self_describing(head) and not layout.offset:
        raise Redirect(binary)  # the header only adds band data to a TIFF

    # Pixels may happen to begin as gzip does, and a file said to be compressed may be unpacked.
    is_declared = bool(header.integer("file compression", 0))
    zipped = head.startswith(GZIP) and (is_declared or binary.stat().st_size != expected)
    store = (GzipStore if zipped else RawStore)(binary, layout)
    store.check_size(expected)
    n_bands = store.shape[2]
    decoding, scaling = header_decoding(header, n_bands)
    attrs = {key.replace(" ", "_"): header.text(key) for key in _KEPT_KEYS}
    scene = StoredScene(
        "ENVI",
        store,
        (binary, header_path),
        decoding=_with_undeclared_fill(decoding, header, store),
        bands=header_bands(header, n_bands),
        grid=header_grid(header),
        attrs={"units": attrs.pop("data_units"), **attrs, "decoded_with": scaling},
        axes=layout.axes,
    )
    if not zipped and looks_swapped(store, decoding.fills):
        order = header.integer("byte order", 0)
        warn(
            f"the values look like noise under byte order {order}, and smooth under the other; "
            f"set 'byte order = {1 - order}' in {header_path.name}"
        )
    return enmap.add_metadata(aviris.add_side_files(scene, folder), folder)


def likely_binaries(header: Path, folder: Folder) -> list[Path]:
    """Return the files that ``header`` describes best; the size settles a choice."""
    candidates = folder.binaries_of(header)
    plausible = [file for file in candidates if not is_side_file(file)]
    flat = [file for file in plausible if not is_self_describing(read_head(file))]
    if len(flat) == 1 and len(plausible) == 1:
        return flat
    parsed = Header.read(header)
    if is_foreign(parsed) and (described := [file for file in plausible if file not in flat]):
        return described
    if len(flat) == 1 or is_esri_header(read_head(header)):
        return flat
    expected = binary_layout(parsed)[1]
    # Even a file with a side file's extension is taken if it has just that size.
    fitting = [file for file in flat or candidates if file.stat().st_size == expected]
    return fitting or flat or [file for file in plausible if read_head(file).startswith(TIFF)]


def _fits(header: Header, binary: Path) -> bool:
    """Tell whether a file has just the size of the flat binary that the header describes."""
    try:
        with collect_warnings():
            return binary.stat().st_size == binary_layout(header)[1]
    except FormatProblem:
        return False


def find_binary(header: Path, folder: Folder) -> Path:
    """Return the one file that a header describes."""
    found = likely_binaries(header, folder)
    if not found:
        stem = header.stem
        raise FormatProblem(
            f"has no binary beside it (tried {stem}, {stem}.img, {stem}.dat and {stem} with any "
            "other extension); put the binary in the same folder"
        )
    if len(found) > 1:
        names = ", ".join(file.name for file in found)
        raise FormatProblem(f"may describe any of {names}; open the binary that you mean")
    return found[0]


def _describes(header: Path, binary: Path) -> bool:
    """Tell whether a header is the file's own; for a side file, its name or size must prove it."""
    head = read_head(header)
    if not is_header(head) and is_esri_header(head):
        return False  # GDAL reads it
    if not is_side_file(binary) or header.stem.lower() == binary.name.lower():
        return True
    return _fits(Header.read(header), binary)


def _choose_header(headers: list[Path]) -> Path:
    if len(headers) > 1 and headers[0].read_bytes() != headers[1].read_bytes():
        warn(
            f"both {headers[0].name} and {headers[1].name} could be its header; the first is "
            "used, so open the header that you mean"
        )
    return headers[0]


def _check_file_type(header: Header) -> None:
    kind = (header.word("file type") or "").lower()
    if "spectral library" in kind:
        raise FormatProblem("is an ENVI spectral library, not an image; open it with open_library")
    if "meta" in kind or "mosaic" in kind:
        raise FormatProblem(
            f"has file type {quoted(kind)}, which only points to other files; "
            "save it as ENVI Standard"
        )


def binary_layout(header: Header) -> tuple[Layout, int]:
    """Return the binary's layout and the size that it should have."""
    shape = (header.integer("lines"), header.integer("samples"), header.integer("bands"))
    check_shape(shape)
    interleave = (header.word("interleave") or ("bsq" if shape[2] == 1 else "")).lower()
    if interleave not in INTERLEAVES:
        stated = f"the unknown interleave {quoted(interleave)}" if interleave else "no 'interleave'"
        raise FormatProblem(f"the header has {stated}; set it to bsq, bil or bip")
    if _frame_offsets(header, "minor") != (0, 0):
        raise FormatProblem(
            "has non-zero minor frame offsets, which are not supported; save it again without them"
        )
    before, after = _frame_offsets(header, "major")
    if (before or after) and interleave == "bsq":
        raise FormatProblem(
            "has major frame offsets, whose meaning for BSQ is unknown; save it again without them"
        )
    offset = header.integer("header offset", 0) + before
    layout = Layout.interleaved(
        shape, _data_type(header), interleave, offset, padding=before + after
    )
    return layout, layout.end + after


def _frame_offsets(header: Header, kind: str) -> tuple[int, int]:
    """Return the bytes before and after each "major" or "minor" frame."""
    values = header.numbers(f"{kind} frame offsets", 2)
    if values is None or not values.any():
        return 0, 0
    if len(values) != 2 or not all(value >= 0 and value.is_integer() for value in values):
        raise FormatProblem(
            f"the header's '{kind} frame offsets' must be two counts of bytes; "
            "write them as {before, after}"
        )
    return int(values[0]), int(values[1])


def _data_type(header: Header) -> np.dtype[np.generic]:
    code = header.integer("data type")
    if code in _COMPLEX_TYPES:
        raise FormatProblem(
            f"holds complex numbers (data type {code}); save their magnitude or real part instead"
        )
    if code not in _DATA_TYPES:
        known = ", ".join(map(str, _DATA_TYPES))
        raise FormatProblem(
            f"the header has the unknown data type {code}; set it to one of {known}"
        )
    if header.word("byte order") is None and code != 1:
        warn(
            "the header has no 'byte order', so little-endian is assumed; "
            "add 'byte order = 0', or 1 for big-endian"
        )
    order = header.integer("byte order", 0)
    if order > 1:
        raise FormatProblem(
            f"the header's 'byte order' is {order}; set it to 0 (little-endian) or 1 (big-endian)"
        )
    return np.dtype("<>"[order] + _DATA_TYPES[code])


def _with_undeclared_fill(decoding: Decoding, header: Header, store: RawStore) -> Decoding:
    """Add the no-data values that AVIRIS's headers omit; a declared fill replaces the usual one.

    A *fill* means no data in any single band. A *background* is a value or a spectrum that does so
    only in a whole pixel. Some products have multiplied theirs by the ``smoothing factors``.
    """
    smoothing = optional_list(header, "smoothing factors", store.shape[2])
    fills, backgrounds = aviris.undeclared_fill(store, smoothing)
    # A single value that is declared as a fill is masked already.
    backgrounds = tuple(
        value for value in backgrounds if np.ndim(value) or value not in decoding.fills
    )
    return replace(decoding, fills=decoding.fills or fills, backgrounds=backgrounds)
