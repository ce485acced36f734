"""ENVI's ``map info``, which NEON's files use too."""

from __future__ import annotations

import itertools
import math
import re
import uuid

from hsisub_readers.cube.grid import Grid, crs_wkt, resampled
from hsisub_readers.errors import quoted, warn
from hsisub_readers.text.encoding import to_number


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
    from affine import Affine

    if not map_info:
        return Grid()
    # Splitting only at commas beside a space, or at semicolons, leaves decimal commas in place.
    for separator in (r"\s,|,\s|;|,(?!\d)|(?<!\d),", ","):
        items = [item.strip(" \n\t\"'") for item in re.split(separator, map_info)]
        named = dict(_named(item) for item in items if "=" in item)
        projection, *rest = [item for item in items if item and "=" not in item] or [""]
        parsed = (to_number(item.replace(",", ".")) for item in rest)
        numbers = [n for n in itertools.takewhile(lambda n: n is not None, parsed) if n is not None]
        if len(numbers) == 7 or (len(numbers) == 6 and projection.lower() != "utm"):
            break
    else:
        numbers = []
    rotation = to_number(named.get("rotation", "0").replace(",", "."))
    if rotation is None or not numbers or not all(numbers[4:6]) or not math.isfinite(sum(numbers)):
        warn(f"map info {quoted(map_info)} is not understood, so the cube has no map grid")
        return Grid()

    column, row, easting, northing, width, height = numbers[:6]
    if abs(rotation) == 180:  # GDAL's way to write a south-up grid
        rotation, height = 0, -height
    cos, sin = math.cos(math.radians(rotation)), math.sin(math.radians(rotation))
    about_reference = Affine(
        width * cos, height * sin, easting, width * sin, -height * cos, northing
    )
    transform = resampled(about_reference, (1 - column, 1), (1 - row, 1))
    wkt = crs_wkt(crs) if crs else None
    if wkt is None:
        zone = [f"{number:g}" for number in numbers[6:]]
        wkt = _crs(projection, zone, rest[len(numbers) :], named.get("units"), projection_info)
    return Grid(transform, wkt)


def _named(item: str) -> tuple[str, str]:
    name, _, value = item.partition("=")
    return name.strip().lower(), value.strip()


def _crs(
    projection: str, zone: list[str], words: list[str], units: str | None, details: str | None
) -> str | None:
    kind = projection.lower()
    if kind in ("arbitrary", "pixel based"):
        return None
    hemisphere = []
    if kind == "utm":
        if words and words[0].lower() in ("n", "north", "s", "south"):
            hemisphere, words = ["South" if words[0][0] in "sS" else "North"], words[1:]
        else:
            hemisphere = ["North"]
            warn("map info gives the UTM zone no hemisphere, so North is assumed")
    if kind == "utm" or kind.startswith("geographic"):
        if not words:
            warn("map info names no datum, so WGS-84 is assumed")
        datum = re.sub(r"[\W_]", "", words[0].lower()) if words else "wgs84"
        words = [_DATUMS.get(datum) or words[0]]
        if words == ["WGS-84"] and kind != "utm":
            return crs_wkt(4326)
        in_metres = (units or "m").lower() in ("m", "meters", "metres")
        if words == ["WGS-84"] and in_metres and zone[0].isdigit() and 1 <= int(zone[0]) <= 60:
            return crs_wkt((32700 if hemisphere == ["South"] else 32600) + int(zone[0]))
        if datum in ("etrs89", "etrs1989") and kind == "utm" and in_metres:
            return crs_wkt(f"EPSG:258{zone[0]}")
    items = [projection, "1, 1, 0, 0, 1, 1", *zone, *hemisphere, *words]
    wkt = _ask_gdal(", ".join([*items, f"units={units}"] if units else items), details)
    if wkt is None:
        warn(f"the projection {quoted(projection)} is not understood, so the cube has no CRS")
    return wkt


_DATUMS = {
    **dict.fromkeys(["wgs84", "wgs1984", "dwgs1984"], "WGS-84"),
    **dict.fromkeys(["nad83", "northamerica1983"], "North America 1983"),
    **dict.fromkeys(["nad27", "northamerica1927"], "North America 1927"),
}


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
