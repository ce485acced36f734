"""EnMAP: band data and scaling from the ``METADATA.XML`` beside a spectral image."""

from __future__ import annotations

import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np

from hsisub_readers.cube.bands import Vector, describe_bands
from hsisub_readers.cube.scene import StoredScene
from hsisub_readers.errors import FormatProblem, reading, warn
from hsisub_readers.storage.side_files import Folder
from hsisub_readers.text.encoding import read_text

_IMAGE = re.compile(r"(.*)SPECTRAL_IMAGE(_VNIR|_SWIR)?", re.I)
_FIELDS = ("wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand")
#: EnMAP's background in signed and in unsigned images.
_FILLS = {"i": -32768, "u": 0}


def add_metadata(scene: StoredScene, folder: Folder) -> StoredScene:
    """Complete a scene from its XML, if it is an EnMAP image; else return it as it is."""
    if (match := _IMAGE.match(scene.files[0].name)) is None:
        return scene
    name = f"{match[1]}METADATA.XML"
    if (file := folder.named(name)) is None:
        if scene.bands.wavelength is None:
            warn(f"{name} is not beside it, so wavelengths and gains are unknown")
        return scene
    with reading(file):
        table = _band_table(read_text(file))
    n_bands = scene.store.shape[2]
    if match[2]:  # L1B has one image a detector, and one list with the VNIR bands first
        table = table[:n_bands] if match[2].upper() == "_VNIR" else table[-n_bands:]
    if len(table) != n_bands:
        warn(f"{file.name} describes {len(table)} bands, not {n_bands}, so it is left out")
        return scene

    wavelength, fwhm, gain, offset = table.T
    found = describe_bands(n_bands, wavelength=wavelength, fwhm=fwhm, units="nm")
    decoding, attrs = scene.decoding, dict(scene.attrs)
    if scene.store.dtype.kind in "iu":  # floats have been scaled by some other program
        fill = _FILLS[scene.store.dtype.kind]
        decoding = replace(decoding, gain=gain, divisor=1, offset=offset)
        decoding = replace(decoding, fills=tuple({*decoding.fills, fill}))
        attrs["decoded_with"] = file.name
    return replace(
        scene,
        format="EnMAP",
        files=tuple(dict.fromkeys((*scene.files, file))),
        bands=replace(scene.bands, wavelength=found.wavelength, fwhm=found.fwhm),
        decoding=decoding,
        attrs=attrs,
    )


def _band_table(text: str) -> Vector:
    # The full path matters: bandID also occurs under the band statistics.
    bands = ElementTree.fromstring(text.lstrip()).findall(
        "{*}specific/{*}bandCharacterisation/{*}bandID"
    )
    try:
        rows = [[float(band.findtext(f"{{*}}{name}", "")) for name in _FIELDS] for band in bands]
    except ValueError:
        raise FormatProblem(
            f"lacks one of {', '.join(_FIELDS)} for a band; copy it again"
        ) from None
    return np.array(rows).reshape(-1, len(_FIELDS))
