"""The first bytes by which formats are known."""

from __future__ import annotations

from pathlib import Path

GZIP = b"\x1f\x8b\x08"
HDF5 = b"\x89HDF\r\n\x1a\n"
NETCDF3 = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
NPY = b"\x93NUMPY"
MATLAB = b"MATLAB "
ERDAS = (b"HEAD74", b"HEADER")
ZIP = b"PK\x03\x04"

#: Extensions that promise one of the signatures above.
SELF_DESCRIBING_SUFFIXES = (".tif", ".tiff", ".nc", ".nc4", ".h5", ".he5", ".hdf5", ".mat", ".npy")
#: Where HDF5's signature may stand, after a block of the user's own.
_HDF5_STARTS = (0, 512, 1024, 2048)
#: One disk block, which holds the last of those.
_HEAD_BYTES = 4096


def read_head(path: Path) -> bytes:
    """Return enough of a file's beginning to recognise it."""
    with path.open("rb") as stream:
        return stream.read(_HEAD_BYTES)


def is_hdf5(head: bytes) -> bool:
    """Tell an HDF5 file, whose signature may follow a block of the user's own."""
    return any(head.startswith(HDF5, start) for start in _HDF5_STARTS)


def is_matlab(path: Path, head: bytes) -> bool:
    """Tell a MATLAB file; other programs write version 7.3 without its opening text."""
    return head.startswith(MATLAB) or (is_hdf5(head) and path.suffix.lower() == ".mat")


def is_self_describing(head: bytes) -> bool:
    """Tell a file that needs no ENVI header, even if one with its stem lies beside it."""
    return head.startswith((*TIFF, *NETCDF3, NPY, MATLAB)) or is_hdf5(head)
