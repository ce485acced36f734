"""What an ENVI header says of bands and scaling, also for a file of another format beside it.

In goes a parsed `Header`, and out come its band data, grid and `Decoding`. ``data ignore value``
is the fill. ENVI has three scalings, and by our own rule only the first that changes anything is
applied:

1. stored * ``data gain values`` + ``data offset values``
2. stored * ``data reflectance gain values`` + ``data reflectance offset values``
3. stored / ``reflectance scale factor``
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsisub_readers.bands.names import Kind, keys_for
from hsisub_readers.bands.sources import describe_bands, merge_bands
from hsisub_readers.bands.units import is_other_axis, is_reciprocal, spectral_unit
from hsisub_readers.containers.signatures import read_head
from hsisub_readers.conventions.map_info import parse_map_info
from hsisub_readers.cube.bands import BandMetadata, Vector
from hsisub_readers.cube.grid import Grid
from hsisub_readers.cube.scene import StoredScene
from hsisub_readers.errors import FormatProblem, warn
from hsisub_readers.formats.envi_header import Header, is_header
from hsisub_readers.storage.decoding import Decoding
from hsisub_readers.storage.side_files import Folder, is_side_file

#: The keys of the gain and offset of the first two scalings.
_GAIN_AND_OFFSET_KEYS = (
    ("data gain values", "data offset values"),
    ("data reflectance gain values", "data reflectance offset values"),
)
#: The key of the third.
_DIVISOR_KEY = "reflectance scale factor"


def is_foreign(header: Header) -> bool:
    """Tell a header that only adds band data to a file of another format, such as TIFF."""
    return not (header.word("file type") or "envi").lower().startswith("envi")


def header_bands(header: Header, n_bands: int, origin: str = "the header") -> BandMetadata:
    """Return the band data of a header."""

    def key(kind: Kind) -> str:
        return next(iter(keys_for(kind, header.entries)), "")

    units = header.word(key("units"))
    if (units or "unknown").lower() == "unknown":
        # Programs that know no unit of ENVI's still label the axis of its spectral plot.
        title = (header.text("z plot titles") or "").partition(",")[0]
        # A length or "Index" there is often left over, so only another quantity counts.
        is_other_quantity = is_reciprocal(title) or (
            is_other_axis(title) and "index" not in title.lower()
        )
        units = spectral_unit(key("wavelength")) or (title if is_other_quantity else units)
    if not units and header.text("description") == "IR Image":
        units = "wavenumber"
        warn(
            "the header has no wavelength units; as in Agilent's FTIR images, they are read as "
            "wavenumbers; if they are not, add 'wavelength units'"
        )
    return describe_bands(
        n_bands,
        wavelength=optional_list(header, key("wavelength"), n_bands),
        fwhm=optional_list(header, key("fwhm"), n_bands),
        units=units,
        good=optional_list(header, key("good"), n_bands),
        names=header.names(key("names"), n_bands),
        origin=origin,
    )


def library_bands(header: Header, n_bands: int) -> BandMetadata:
    """Return a spectral library's. It is an image of one band, which its "band names" name."""
    names = keys_for("names", header.entries)
    entries = {key: text for key, text in header.entries.items() if key not in names}
    return header_bands(Header(entries), n_bands)


def header_grid(header: Header) -> Grid:
    """Return the map grid of a header."""
    return parse_map_info(
        header.text("map info"),
        crs=header.text("coordinate system string"),
        projection_info=header.text("projection info"),
    )


def add_header(scene: StoredScene, folder: Folder) -> StoredScene:
    """Complete a scene of another format from the ENVI header beside it, if it has one."""
    path = scene.files[0]
    file = next(iter(folder.headers_of(path)), None)
    if file is None or not is_header(read_head(file)):
        return scene
    header, n_bands = Header.read(file), scene.store.shape[2]
    # The header may belong to a binary with the same stem, such as an earlier export.
    others = [other for other in folder.binaries_of(file) if other != path]
    if not is_foreign(header) and not all(map(is_side_file, others)):
        return scene
    if (stated := header.integer("bands", n_bands)) != n_bands:
        warn(
            f"{file.name} describes {stated} bands, not {n_bands}, so it is left out; "
            "correct or remove it"
        )
        return scene
    scene = replace(
        scene,
        files=tuple(dict.fromkeys((*scene.files, file))),
        bands=merge_bands(scene.bands, header_bands(header, n_bands, file.name)),
    )
    # A header of ENVI's own file type is left over from a conversion, which may have scaled data.
    if not is_foreign(header):
        return scene
    decoding, key = header_decoding(header, n_bands)
    fills = (*decoding.fills, *scene.decoding.fills)
    if scene.attrs.get("decoded_with"):  # the file's own scale goes before the header's
        decoding, key = scene.decoding, scene.attrs["decoded_with"]
    return replace(
        scene,
        decoding=replace(decoding, fills=fills, valid=scene.decoding.valid),
        grid=scene.grid if scene.grid.transform else header_grid(header),
        attrs={**scene.attrs, "decoded_with": key},
    )


def optional_list(header: Header, key: str, n_bands: int) -> Vector | None:
    """Return a list of numbers that the cube can do without."""
    try:
        return header.numbers(key, n_bands)
    except FormatProblem as problem:
        # Every such message reads "cause; remedy".
        cause, _, remedy = str(problem).rpartition("; ")
        warn(f"{cause}, so the list is left out; {remedy}")
        return None


def _factors(header: Header, key: str, n_bands: int, neutral: float) -> Vector:
    """Return a header's one factor, or one for each band; ``neutral`` if it has none."""
    values = header.numbers(key, n_bands)
    if values is None:
        return np.array([neutral])
    if len(values) not in (1, n_bands):
        raise FormatProblem(
            f"the header's '{key}' has {len(values)} values for {n_bands} bands; "
            "give one a band, or remove the key"
        )
    return values


def header_decoding(header: Header, n_bands: int) -> tuple[Decoding, str | None]:
    """Return the declared fill and the first scaling that changes anything, and its key."""
    unset = (header.word("data ignore value") or "").lower() in ("none", "null")
    fill = None if unset else header.number("data ignore value")
    fills = () if fill is None else (fill,)
    found = {}
    for gain_key, offset_key in _GAIN_AND_OFFSET_KEYS:
        gain = _factors(header, gain_key, n_bands, neutral=1)
        offset = _factors(header, offset_key, n_bands, neutral=0)
        if (gain != 1).any() or offset.any():
            # Gains that are all 0 stand for none.
            found[gain_key] = Decoding(gain=gain if gain.any() else 1, offset=offset)
    divisor = header.number(_DIVISOR_KEY)
    if divisor and divisor != 1:
        found[_DIVISOR_KEY] = Decoding(divisor=divisor)
    if not found:
        return Decoding(fills=fills), None
    key, *others = found
    if others:
        warn(
            f"the header has several scalings; '{key}' is applied and '{others[0]}' is not; "
            "remove the one that is wrong"
        )
    return replace(found[key], fills=fills), key
