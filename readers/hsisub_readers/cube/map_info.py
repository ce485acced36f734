"""ENVI's ``map info``, which NEON's files use too."""

from __future__ import annotations

import math
import re
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hsisub_readers.cube.grid import Grid, crs_wkt, resampled
from hsisub_readers.errors import quoted, warn
from hsisub_readers.text.encoding import to_number

if TYPE_CHECKING:
    from affine import Affine

#: A comma beside a space or without a digit on each side, or a semicolon: never a decimal comma.
_SURE_SEPARATOR = r"\s,|,\s|;|,(?!\d)|(?<!\d),"
#: The reference pixel, its map coordinates and the pixel size, two numbers each. A zone may follow.
_N_PLACEMENT = 6
_HEMISPHERES = {"n": "North", "north": "North", "s": "South", "south": "South"}
_DATUMS = {
    **dict.fromkeys(["wgs84", "wgs1984", "dwgs1984"], "WGS-84"),
    **dict.fromkeys(["nad83", "northamerica1983"], "North America 1983"),
    **dict.fromkeys(["nad27", "northamerica1927"], "North America 1927"),
}
_EPSG_WGS84 = 4326
#: A zone's code is its number added to these.
_EPSG_WGS84_UTM = {"North": 32600, "South": 32700}
_N_UTM_ZONES = 60


@dataclass(frozen=True)
class _MapInfo:
    """The items of ``map info``, in the order in which they are written."""

    projection: str
    placement: list[float]
    zone: str | None
    #: The hemisphere, the datum and whatever else stands after the numbers.
    words: list[str]
    units: str | None
    rotation: float


def parse_map_info(
    map_info: str | None, *, crs: str | int | None = None, projection_info: str | None = None
) -> Grid:
    """Return the grid that ``map_info`` describes; ``crs``, if understood, overrides its own.

    The reference pixel counts from 1 at the image's outer corner, and the rotation is
    counter-clockwise about it.

    Examples
    --------
    >>> grid = parse_map_info("UTM, 1, 1, 500, 900, 10, 10, 11, North, WGS-84, rotation=30")
    >>> [round(term, 2) for term in tuple(grid.transform)[:6]]
    [8.66, 5.0, 500.0, 5.0, -8.66, 900.0]
    """
    if not map_info:
        return Grid()
    info = _parse(map_info)
    if info is None:
        warn(f"map info {quoted(map_info)} is not understood, so the cube has no map grid")
        return Grid()
    overriding = crs_wkt(crs) if crs else None
    return Grid(_transform(info), overriding or _crs(info, projection_info))


def _parse(map_info: str) -> _MapInfo | None:
    """Split at the sure separators or, if that gives too few or many numbers, at every comma."""
    for separator in (_SURE_SEPARATOR, ","):
        items = [item.strip(" \n\t\"'") for item in re.split(separator, map_info)]
        projection, *rest = [item for item in items if item and "=" not in item] or [""]
        numbers = list(_leading_numbers(rest))
        placement, zones = numbers[:_N_PLACEMENT], numbers[_N_PLACEMENT:]
        zone_counts = (1,) if projection.lower() == "utm" else (0, 1)
        if len(placement) < _N_PLACEMENT or len(zones) not in zone_counts:
            continue
        named = dict(_named(item) for item in items if "=" in item)
        rotation = _number(named.get("rotation", "0"))
        pixel_size = placement[-2:]
        if rotation is None or not all(pixel_size) or not math.isfinite(sum(numbers)):
            return None
        zone = f"{zones[0]:g}" if zones else None
        words = rest[len(numbers) :]
        return _MapInfo(projection, placement, zone, words, named.get("units"), rotation)
    return None


def _number(item: str) -> float | None:
    return to_number(item.replace(",", "."))


def _leading_numbers(items: list[str]) -> Iterator[float]:
    for item in items:
        if (number := _number(item)) is None:
            return
        yield number


def _named(item: str) -> tuple[str, str]:
    name, _, value = item.partition("=")
    return name.strip().lower(), value.strip()


def _transform(info: _MapInfo) -> Affine:
    from affine import Affine

    column, row, easting, northing, width, height = info.placement
    south_up = abs(info.rotation) == 180  # GDAL's way to write it
    angle, down = (0.0, -height) if south_up else (math.radians(info.rotation), height)
    cos, sin = math.cos(angle), math.sin(angle)
    about_reference = Affine(width * cos, down * sin, easting, width * sin, -down * cos, northing)
    return resampled(about_reference, (1 - column, 1), (1 - row, 1))


def _crs(info: _MapInfo, details: str | None) -> str | None:
    """Return the WKT: from the EPSG code for the common systems, and from GDAL for the rest."""
    kind = info.projection.lower()
    if kind in ("arbitrary", "pixel based"):
        return None
    if kind == "utm":
        return _utm_crs(info, details)
    if kind.startswith("geographic"):
        datum = _datum(info.words)
        return crs_wkt(_EPSG_WGS84) if datum == "WGS-84" else _other_crs(info, [datum], details)
    return _other_crs(info, info.words, details)


def _utm_crs(info: _MapInfo, details: str | None) -> str | None:
    hemisphere, later_words = _hemisphere(info.words)
    datum, zone = _datum(later_words), str(info.zone)
    if (info.units or "m").lower() in ("m", "meters", "metres"):
        if datum == "WGS-84" and zone.isdigit() and 1 <= int(zone) <= _N_UTM_ZONES:
            return crs_wkt(_EPSG_WGS84_UTM[hemisphere] + int(zone))
        if _datum_key(datum) in ("etrs89", "etrs1989"):
            return crs_wkt(f"EPSG:258{zone}")
    return _other_crs(info, [hemisphere, datum], details)


def _hemisphere(words: list[str]) -> tuple[str, list[str]]:
    """Return the hemisphere that ``words`` begin with, and the words after it."""
    if words and words[0].lower() in _HEMISPHERES:
        return _HEMISPHERES[words[0].lower()], words[1:]
    warn("map info gives the UTM zone no hemisphere, so North is assumed")
    return "North", words


def _datum(words: list[str]) -> str:
    """Return the datum that ``words`` begin with, in ENVI's spelling if it is a common one."""
    if not words:
        warn("map info names no datum, so WGS-84 is assumed")
        return "WGS-84"
    return _DATUMS.get(_datum_key(words[0]), words[0])


def _datum_key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _other_crs(info: _MapInfo, words: list[str], details: str | None) -> str | None:
    units = info.units and f"units={info.units}"
    items = [info.projection, "1, 1, 0, 0, 1, 1", info.zone, *words, units]
    wkt = _ask_gdal(", ".join(item for item in items if item), details)
    if wkt is None:
        warn(f"the projection {quoted(info.projection)} is not understood, so the cube has no CRS")
    return wkt


def _ask_gdal(map_info: str, details: str | None) -> str | None:
    """Use GDAL's tables of ENVI's projections and datums, on a clean one-pixel header."""
    from rasterio.io import MemoryFile

    header = "ENVI\nsamples = 2\nlines = 1\nbands = 1\ndata type = 1\ninterleave = bsq\n"
    header += f"map info = {{{map_info}}}\n"
    if details:
        header += f"projection info = {{{' '.join(details.split())}}}\n"
    folder = uuid.uuid4().hex
    with (
        MemoryFile(header.encode(), dirname=folder, filename="grid.hdr"),
        MemoryFile(b"\0\0", dirname=folder, filename="grid.img") as binary,
        binary.open(driver="ENVI") as dataset,
    ):
        crs = dataset.crs
    return crs_wkt(crs.to_wkt()) if crs and (crs.is_projected or crs.is_geographic) else None
