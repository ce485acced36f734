"""ENVI spectral libraries: an image of one band, in which each line is a spectrum.

The header is read by the same code as a cube's. EnMAP-Box and Viper Tools keep the spectra's
classes in a ``.csv`` with the library's stem.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from hsisub_readers.containers.signatures import read_head
from hsisub_readers.errors import FormatProblem, warn
from hsisub_readers.formats import envi
from hsisub_readers.formats.envi_fields import header_decoding, library_bands
from hsisub_readers.formats.envi_header import Header, is_header
from hsisub_readers.libraries.classes import read_classes
from hsisub_readers.libraries.stored import StoredLibrary, check_size
from hsisub_readers.storage.raw import RawStore
from hsisub_readers.storage.side_files import Folder


def read(path: Path) -> StoredLibrary:
    """Read a library, given its header or its binary."""
    folder = Folder.of(path.parent)
    header_path, binary = _header_and_binary(path, folder)
    header = Header.read(header_path)
    if header.integer("bands", 1) != 1:
        raise FormatProblem("is an image, not a spectral library; open it with open_cube")
    n_spectra, n_bands = header.integer("lines"), header.integer("samples")
    check_size(n_spectra, n_bands)

    layout, n_bytes = envi.binary_layout(Header({"bands": "1"} | header.entries))
    store = RawStore(binary, layout)
    store.check_size(n_bytes)
    stored = store.read((slice(0, n_spectra), slice(0, n_bands), slice(0, 1)))
    decoding, _ = header_decoding(header, n_bands)
    values = decoding.apply(stored.reshape(n_spectra, 1, n_bands))[:, 0].astype(np.float64)

    names = header.names("spectra names", n_spectra)
    if names is not None and len(names) != n_spectra:
        warn(
            f"the header has {len(names)} spectra names for {n_spectra} spectra, so they are left "
            "out; give one for each, without a comma inside it"
        )
        names = None
    table = folder.named(f"{binary.stem}.csv")
    classes = read_classes(table, names) if table and names else {}
    files = (binary, header_path, table) if table and classes else (binary, header_path)
    return StoredLibrary(values, names, library_bands(header, n_bands), classes, files=files)


def _header_and_binary(path: Path, folder: Folder) -> tuple[Path, Path]:
    """Pair the two files. A ``.sli`` goes first, since our ``.csv`` has the same stem."""
    if path.suffix.lower() == ".hdr" or is_header(read_head(path)):
        binary = folder.named(f"{path.stem}.sli") or envi.find_binary(path, folder)
        return path, binary
    # "inventory.hdr" may be an image's, beside the library's own "inventory.sli.hdr".
    headers = [folder.named(f"{path.name}.hdr"), *folder.headers_of(path)]
    if (header := next(filter(None, headers), None)) is None:
        raise FormatProblem(f"has no header beside it; put {path.stem}.hdr in the same folder")
    return header, path
