"""Small ENVI files for tests, written without any of the project's code."""

from pathlib import Path

import numpy as np

DATA_TYPES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}
AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}


def write_envi(path, array_yxb, *, interleave="bil", dtype=None, byte_order=0, **header_keys):
    """Write a ``(y, x, band)`` array and its header, and return the header's path.

    ``path`` names the binary, or the header, whose binary then ends in ``.img``. In
    ``header_keys`` an underscore stands for a space, a sequence becomes a list in braces, and
    None leaves the key out. ``byte_order=None`` writes little-endian without saying so.
    """
    path = Path(path)
    binary = path.with_suffix(".img") if path.suffix == ".hdr" else path
    array = np.asarray(array_yxb, dtype=dtype)
    code = array.dtype.str[1:]
    n_lines, n_samples, n_bands = array.shape
    entries = {
        "samples": n_samples,
        "lines": n_lines,
        "bands": n_bands,
        "header_offset": 0,
        "file_type": "ENVI Standard",
        "data_type": DATA_TYPES[code],
        "interleave": interleave,
        "byte_order": byte_order,
        **header_keys,
    }
    stored = array.transpose(AXES[interleave]).astype("<>"[byte_order or 0] + code, order="C")
    with binary.open("wb") as stream:
        stream.write(b"\x07" * (entries["header_offset"] or 0))
        stream.write(stored.data)

    lines = ["ENVI"]
    for key, value in entries.items():
        if np.ndim(value):
            value = "{" + ", ".join(map(str, value)) + "}"
        if value is not None:
            lines.append(f"{key.replace('_', ' ')} = {value}")
    header = binary.with_suffix(".hdr")
    header.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return header
