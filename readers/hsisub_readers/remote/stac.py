"""STAC items: which asset is the cube, which go with it, and what the item says of its bands.

The eo and raster extensions have two spellings, on the asset or among the item's properties.
Version 1 has ``eo:bands`` and ``raster:bands``. Version 2 has ``bands``, whose keys carry the
prefixes, and whose shared values may stand beside the list. Wavelengths are in micrometres, and
value = stored * scale + offset.
"""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

import numpy as np

from hsisub_readers.bands.sources import describe_bands, merge_bands
from hsisub_readers.cube.scene import StoredScene
from hsisub_readers.errors import FormatProblem, warn
from hsisub_readers.formats.non_scenes import has_companion_name
from hsisub_readers.remote import names
from hsisub_readers.remote.archives import has_archive_name
from hsisub_readers.remote.urls import file_name, is_url, origin, split_query
from hsisub_readers.storage.decoding import USUAL_FILL
from hsisub_readers.storage.side_files import is_side_file
from hsisub_readers.text.encoding import decode

SUFFIXES = (".json", ".geojson")
_ORIGIN = "the STAC item"
_FIELDS = ("center_wavelength", "full_width_half_max", "scale", "offset", "nodata")
#: Roles of assets that are not the cube.
_OTHER_ROLES = {"thumbnail", "overview", "visual", "metadata", "data-mask", "cloud", "quality"}
#: A cube's wavelengths in micrometres are all below this; some items give nanometres instead.
_MAX_MICROMETRES = 100

Band = dict[str, Any]


def is_stac(document: Any) -> bool:
    """Tell an item, a collection of items, or a catalogue that links to some."""
    if not isinstance(document, dict):
        return False
    features = document.get("features")
    if isinstance(features, list):
        return all(isinstance(each, dict) and "assets" in each for each in features[:1])
    return "stac_version" in document or isinstance(document.get("assets"), dict)


def parse(content: bytes) -> dict[str, Any] | None:
    """Return the STAC document in a file; None if it holds anything else."""
    try:
        document = json.loads(decode(content))
    except (ValueError, RecursionError):
        return None
    return document if is_stac(document) else None


@dataclass(frozen=True, eq=False)
class Document:
    """A STAC document, and the URL or path that it was read from, if any."""

    content: dict[str, Any] = field(repr=False)
    place: str = field(default="", repr=False)

    @property
    def is_item(self) -> bool:
        """Whether it is one scene."""
        return "assets" in self.content and self.content.get("type", "Feature") == "Feature"

    @property
    def assets(self) -> dict[str, dict[str, Any]]:
        """The assets that have an address, by their keys."""
        assets = self.content.get("assets") or {}
        return {key: it for key, it in assets.items() if isinstance(it, dict) and it.get("href")}

    def items(self) -> list[Document]:
        """Return the items that it holds, or itself."""
        features = [self.content] if self.is_item else self.content.get("features", [])
        return [Document(each, self.place) for each in features if isinstance(each, dict)]

    def links(self, *relations: str) -> list[dict[str, Any]]:
        """Return the links of some kinds."""
        links = self.content.get("links") or ()
        return [link for link in links if link.get("rel") in relations and link.get("href")]

    def address(self, href: str) -> str:
        """Return a link as a whole URL or path. Only a local document may name local files."""
        own = next((link["href"] for link in self.links("self")), "")
        base = self.place or own
        if not is_url(base):
            return href if is_url(href) else os.path.abspath(Path(base).parent / href)
        if not is_url(href):  # urljoin knows only the web's protocols
            scheme, _, rest = base.partition("://")
            href = urljoin(f"https://{rest}", href).replace("https", scheme, 1)
            if origin(href) == origin(base) and "?" not in href:
                href += split_query(base)[1] if base.partition("?")[0].endswith(SUFFIXES) else ""
        if is_url(self.place) and href.lower().startswith(("file:", "local:")):
            raise FormatProblem("is on a server but names a local file, so it is refused")
        return href

    def cube_assets(self, wanted: str | None = None) -> list[str]:
        """Return the key of the cube's asset, or the keys of its bands if each has an asset."""
        if wanted in self.assets:
            return [wanted]
        ranks = {key: rank for key in self.assets if (rank := self._rank(key))}
        best = [key for key, rank in ranks.items() if rank == max(ranks.values())]
        centres = {key: self._own_centre(key) for key in best}
        if len(best) > 1 and all(centres.values()):
            return sorted(best, key=centres.__getitem__)
        if len(best) != 1:
            choices = ", ".join(best or self.assets) or "it has none"
            raise FormatProblem(
                f"is a STAC item with {'several assets' if best else 'no asset'} that could be "
                f"the cube ({choices}); name one with 'variable'"
            )
        return best

    def bands(self, key: str) -> list[Band]:
        """Return the `_FIELDS` of each band of an asset; a single entry holds for all bands."""
        merged: list[Band] = [{}]
        for holder in (self.content.get("properties") or {}, self.assets[key]):  # the later wins
            for bands in ([holder], *_band_lists(holder)):
                stated = [_fields(band) for band in bands]
                if bands[0] is holder:
                    stated *= len(merged)
                if len(stated) != len(merged):
                    if len(stated) == 1 and "center_wavelength" not in stated[0]:
                        stated *= len(merged)
                    else:  # what was said of another number of bands is not about these
                        merged = (merged if len(merged) == 1 else [{}]) * len(stated)
                merged = [old | new for old, new in zip(merged, stated, strict=True)]
        return merged

    def _rank(self, key: str) -> tuple[int, ...] | None:
        """Return how much an asset looks like the cube, or None if it cannot be."""
        asset = self.assets[key]
        name, roles = file_name(asset["href"]), set(asset.get("roles") or ())
        is_archive = has_archive_name(name)
        if (roles & _OTHER_ROLES and "data" not in roles) or (
            is_side_file(Path(name)) and not is_archive
        ):
            return None
        is_companion = has_companion_name(Path(name)) or has_companion_name(Path(f"_{key}"))
        lists = _band_lists(asset)
        has_wavelengths = any("center_wavelength" in _fields(bands[0]) for bands in lists)
        is_cube_format = name.lower().endswith((*names.CUBE_SUFFIXES, ".zarr"))
        return (
            has_wavelengths and not is_companion,
            not is_companion,
            max(map(len, lists), default=0),
            "data" in roles,
            is_cube_format,
        )

    def _own_centre(self, key: str) -> float:
        """Return the wavelength of an asset of one band; else 0."""
        bands = self.bands(key)
        return float(bands[0].get("center_wavelength", 0)) if len(bands) == 1 else 0.0


def with_item(scene: StoredScene, bands: list[Band]) -> StoredScene:
    """Give a scene the item's wavelengths, scale and no-data value, where its file has none."""
    n_bands = scene.store.shape[2]
    if len(bands) == 1 and "center_wavelength" not in bands[0]:
        bands = bands * n_bands
    if not any(bands):
        return scene
    if len(bands) != n_bands:
        warn(
            f"{_ORIGIN} describes {len(bands)} bands, not {n_bands}, so its wavelengths, scale "
            "and no-data value are left out; check that it is this file's item"
        )
        return scene

    def column(name: str, default: float = np.nan) -> Any:
        try:
            return np.array([float(band.get(name, default)) for band in bands])
        except (TypeError, ValueError):
            raise FormatProblem(
                f"has a {name} in {_ORIGIN} that is no number; correct it"
            ) from None

    centres, widths = column("center_wavelength"), column("full_width_half_max")
    if np.isfinite(centres).any():
        units = "um" if np.nanmax(centres) < _MAX_MICROMETRES else "nm"
        found = describe_bands(
            n_bands, wavelength=centres, fwhm=widths, units=units, origin=_ORIGIN
        )
        scene = replace(scene, bands=merge_bands(scene.bands, found))
    decoding, attrs = scene.decoding, dict(scene.attrs)
    scale, offset, nodata = column("scale", 1), column("offset", 0), column("nodata")
    if not decoding.is_scaled and not attrs.get("decoded_with"):
        decoding = replace(decoding, gain=scale, offset=offset)
        attrs["decoded_with"] = _ORIGIN if decoding.is_scaled else None
    # A reader adds -9999 to floats on its own, so that fill does not show that the file has one.
    if set(decoding.fills) <= {USUAL_FILL}:
        fills = dict.fromkeys([*decoding.fills, *nodata[~np.isnan(nodata)].tolist()])
        decoding = replace(decoding, fills=tuple(fills))
    return replace(scene, decoding=decoding, attrs=attrs)


def _band_lists(holder: dict[str, Any]) -> list[list[Band]]:
    return [holder[key] for key in ("eo:bands", "raster:bands", "bands") if holder.get(key)]


def _fields(band: Band) -> Band:
    """Return the `_FIELDS` that a band states, without their prefixes."""
    plain = {key.removeprefix("eo:").removeprefix("raster:"): value for key, value in band.items()}
    return {name: plain[name] for name in _FIELDS if plain.get(name) is not None}
