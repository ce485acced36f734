"""The map grid of a cube, kept as rioxarray keeps it.

A `Grid` is a CRS and an affine transform from pixel corners to the map:
``x = a * column + b * row + c`` and ``y = d * column + e * row + f``. It is rotated if b or d is
not zero. `Grid.coords` turns it into xarray coordinates, and `grid_of` recovers it from an array
that may since have been sliced. For that, the pixel centres along each axis are fitted as
``centre[i] = edge + step * (i + 0.5)``; if they are not evenly spaced, there is no transform.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hsisub_readers.cube import grid_attributes
from hsisub_readers.errors import Note, quoted, warn
from hsisub_readers.storage.decoding import Array

if TYPE_CHECKING:
    import xarray as xr
    from affine import Affine

#: Ends each warning of a coordinate system that is missing or assumed.
CRS_REMEDY = "set the right one with cube.rio.write_crs"
#: Pixels by which a centre may miss its even position, as coordinates saved with few digits do.
_SPACING_TOLERANCE = 1e-3
#: A further allowance, in units in the last place of the coordinates' own type: one for rounding
#: the centre, and one for the end points that give the step.
_ROUNDING_ULPS = 2
#: Metres in each unit of length.
_LENGTHS = {"m": 1, "meter": 1, "km": 1e3, "kilometer": 1e3, "yard": 0.9144, "mile": 1609.344}
_LENGTHS |= dict.fromkeys(["ft", "feet", "foot", "usfeet"], 0.3048) | {"nauticalmile": 1852}
#: Radians in each unit of angle.
_ANGLES = {
    "radian": 1.0,
    "degree": math.radians(1),
    **dict.fromkeys(["minute", "arcminute"], math.radians(1 / 60)),
    **dict.fromkeys(["second", "arcsecond"], math.radians(1 / 3600)),
}
#: Two units are the same if |ratio - 1| < _UNIT_TOLERANCE. "Feet" stands for the survey foot as
#: well as the international one, and they differ by 2e-6.
_UNIT_TOLERANCE = 1e-5
#: Parts of the names of those attributes of a CF grid mapping that fix its datum.
_NAMES_A_DATUM = re.compile("datum|ellipsoid|semi_major|earth_radius|crs_name")


class Spacing(NamedTuple):
    """Evenly spaced pixels along one axis: the outer edge of the first, and the signed step."""

    edge: float
    step: float


@dataclass(frozen=True)
class Grid:
    """The transform from (column, row) at pixel corners to map coordinates, and the CRS."""

    transform: Affine | None = None
    wkt: str | None = None

    def coords(self, n_lines: int, n_samples: int) -> dict[str, Any]:
        """Return the coordinates that describe the grid.

        A rotated grid has no ``x`` and ``y`` coordinates from which a slice could tell where it
        lies, so it gets ``row`` and ``column``, which `grid_of` reads.
        """
        attrs = {"crs_wkt": self.wkt, "spatial_ref": self.wkt} if self.wkt else {}
        coords: dict[str, Any] = {}
        if (transform := self.transform) is not None:
            attrs["GeoTransform"] = " ".join(repr(float(term)) for term in transform.to_gdal())
            if transform.b or transform.d:
                # Records which transform they count from, in case it is replaced later.
                origin = {"counted_from": attrs["GeoTransform"]}
                coords["row"] = ("y", np.arange(n_lines), origin)
                coords["column"] = ("x", np.arange(n_samples), origin)
            else:
                coords["y"] = transform.f + transform.e * (np.arange(n_lines) + 0.5)
                coords["x"] = transform.c + transform.a * (np.arange(n_samples) + 0.5)
        if attrs:
            coords["spatial_ref"] = ((), 0, attrs)
        return coords


def crs_wkt(description: Any) -> str | None:
    """Return the WKT of an EPSG code, a PROJ string, any dialect of WKT or CF attributes."""
    import pyproj

    try:
        if isinstance(description, Mapping):
            crs = pyproj.CRS.from_cf(dict(description))
        else:
            crs = pyproj.CRS.from_user_input(description)
    except (pyproj.exceptions.CRSError, KeyError):
        warn(
            f"the coordinate system {quoted(description)} is not understood, so it is left out; "
            f"{CRS_REMEDY}"
        )
        return None
    # ESRI's dialect has no codes, and without one equal systems compare unequal.
    code = crs.to_epsg()
    return (pyproj.CRS.from_epsg(code) if code else crs).to_wkt()


def unit_ratio(wkt: str | None, units: str) -> float | None:
    """Return how many of a system's own units one of ``units`` is; None if that is unknown."""
    import pyproj

    if wkt is None:
        return None
    crs = pyproj.CRS.from_wkt(wkt)
    sizes = _ANGLES if crs.is_geographic else _LENGTHS
    size = sizes.get(re.sub(r"[\W_]|s$", "", units.lower().replace("metre", "meter")))
    if size is None or not crs.axis_info:
        return None
    ratio = size / crs.axis_info[0].unit_conversion_factor
    return 1.0 if abs(ratio - 1) < _UNIT_TOLERANCE else ratio


def in_crs_units(grid: Grid, units: str) -> Grid:
    """Return a grid whose coordinates are in ``units``, such as km, in those of its system."""
    from affine import Affine

    ratio = unit_ratio(grid.wkt, units)
    if grid.transform is None or ratio in (None, 1):
        return grid
    return Grid(Affine(*(term * ratio for term in tuple(grid.transform)[:6])), grid.wkt)


def parse_geotransform(terms: Any) -> Affine | None:
    """Return the transform of six numbers in GDAL's order, given as text or as a sequence."""
    from affine import Affine

    if terms is None:
        return None
    if isinstance(terms, str):
        terms = re.findall(r"[^\s,()\[\]]+", terms)
    return Affine.from_gdal(*(float(term) for term in terms))


def grid_of(array: xr.DataArray, *, default_crs: str | None = None) -> Grid:
    """Return the grid of an array with dimensions ``y`` and ``x``, wherever it was sliced."""
    mapping = _grid_mapping(array)
    wkt = _stated_wkt(array, mapping, default_crs)
    # The transform as it was written, which slicing may since have outdated.
    in_mapping = parse_geotransform(mapping.get("GeoTransform"))
    stated = in_mapping or grid_attributes.stated_transform(array.attrs)
    has_coords = "x" in array.coords and "y" in array.coords
    shape = [array.sizes.get(dim) for dim in "yx"]
    if (
        not (in_mapping or has_coords)
        and list(array.attrs.get("spatial:shape", shape))[-2:] != shape
    ):
        warn(
            "the array no longer has its spatial:shape, and no coordinates tell where it was cut, "
            "so it has no map grid; set that with rio.write_transform"
        )
        return Grid()
    if stated is not None and (stated.b or stated.d):
        transform = _rotated(array, stated)
        return Grid(transform, wkt) if transform else Grid()
    if not has_coords:
        return Grid(stated, wkt)
    x, y = (np.atleast_1d(array.coords[axis].values) for axis in "xy")
    if not (wkt or stated) and not x.dtype.kind == y.dtype.kind == "f":
        return Grid()  # pixel numbers
    transform = _unrotated(x, y, stated)
    if transform is None or in_mapping:
        return Grid(transform, wkt)
    # Only stackstac's arrays have these.
    is_from_stackstac = "spec" in array.attrs or "epsg" in array.coords
    return Grid(from_corners(transform, stated, warn_if_unsure=is_from_stackstac), wkt)


def from_corners(found: Affine, stated: Affine | None, *, warn_if_unsure: bool = False) -> Affine:
    """Correct the transform `found` from an array's coordinates, if those were corners.

    By default stackstac labels each pixel by its top left corner. That shows if the array still has
    the `stated` pixel size: `found` is then half a pixel off the stated grid along both axes.
    """
    # Without a transform, count from 0: stackstac snaps its bounds to multiples of the pixel size.
    left, top = (stated.c, stated.f) if stated else (0, 0)
    offsets = np.array([(found.c - left) / found.a, (found.f - top) / found.e])  # in pixels
    off_grid = np.abs(offsets - np.round(offsets))
    is_half_off = (off_grid > 0.5 - _SPACING_TOLERANCE).all()
    has_stated_size = stated and np.allclose([found.a, found.e], [stated.a, stated.e], atol=0)
    if is_half_off and has_stated_size:
        return resampled(found, Spacing(0.5, 1), Spacing(0.5, 1))
    if warn_if_unsure and (off_grid > _SPACING_TOLERANCE).all():
        warn(
            "x and y are taken as the pixels' centres, but stackstac gives their corners by "
            'default, which puts the outputs up to half a pixel off; stack with xy_coords="center"'
        )
    return found


def _grid_mapping(array: xr.DataArray) -> Mapping[str, Any]:
    """Return the attributes of the coordinate that describes the grid, if there is one."""
    name = array.encoding.get("grid_mapping", array.attrs.get("grid_mapping"))
    found = next((key for key in (name, "spatial_ref", "crs") if key in array.coords), None)
    return array.coords[found].attrs if found else {}


def _stated_wkt(array: xr.DataArray, mapping: Mapping[str, Any], default: str | None) -> str | None:
    if wkt := mapping.get("spatial_ref") or mapping.get("crs_wkt"):
        return wkt
    if "grid_mapping_name" in mapping and not any(map(_NAMES_A_DATUM.search, mapping)):
        # A `Note` is kept with the cube, but gives no Python warning.
        warn(Note(f"the grid mapping names no datum, so WGS 84 is assumed; if not, {CRS_REMEDY}"))
    described: Any = mapping if "grid_mapping_name" in mapping else None
    described = described or grid_attributes.stated_crs(array.attrs)
    if not described and "epsg" in array.coords and array.coords["epsg"].size == 1:
        described = array.coords["epsg"].item()  # stackstac's, which outlives the attributes
    described = described or default
    return crs_wkt(described) if described else None


def _unrotated(x: Array, y: Array, stated: Affine | None) -> Affine | None:
    """Return the transform of the pixel centres ``x`` and ``y``; None for uneven selections."""
    from affine import Affine

    across = _spacing(x, Spacing(stated.c, stated.a) if stated else None)
    down = _spacing(y, Spacing(stated.f, stated.e) if stated else None)
    if across is None or down is None:
        return None
    return Affine(across.step, 0, across.edge, 0, down.step, down.edge)


def _spacing(centres: Array, stated: Spacing | None) -> Spacing | None:
    """Return the edge and step of evenly spaced centres, preferring the exact stated ones."""
    if centres.dtype.kind not in "iuf" or centres.ndim != 1:
        return None
    rounding = _ROUNDING_ULPS * float(np.spacing(np.abs(centres).max()))
    centres = centres.astype(np.float64)
    # In turn: the stated spacing, the stated step from another edge, and the end points' own.
    candidates = [stated, Spacing(centres[0] - stated.step / 2, stated.step)] if stated else []
    if len(centres) > 1:
        step = (centres[-1] - centres[0]) / (len(centres) - 1)
        candidates.append(Spacing(centres[0] - step / 2, step))
    for edge, step in candidates:
        expected = edge + step * (np.arange(len(centres)) + 0.5)
        if step and np.abs(expected - centres).max() <= rounding + _SPACING_TOLERANCE * abs(step):
            return Spacing(float(edge), float(step))
    return None


def _rotated(array: xr.DataArray, stated: Affine) -> Affine | None:
    """Move a rotated transform to where the array was cut out; None for uneven selections."""
    coords = array.coords
    if "xc" in coords and "yc" in coords and coords["xc"].ndim == 2:  # as rioxarray makes them
        x, y = (coords[name].transpose("y", "x").values for name in ("xc", "yc"))
        inverse = ~stated
        columns = inverse.a * x[0] + inverse.b * y[0] + inverse.c
        rows = inverse.d * x[:, 0] + inverse.e * y[:, 0] + inverse.f
    elif "row" in coords and "column" in coords:
        if parse_geotransform(coords["row"].attrs.get("counted_from")) != stated:
            return stated  # someone has written a new transform since
        columns, rows = (np.atleast_1d(coords[name].values) + 0.5 for name in ("column", "row"))
    else:
        return stated
    unsliced = Spacing(edge=0.0, step=1.0)
    across, down = _spacing(columns, unsliced), _spacing(rows, unsliced)
    if across is None or down is None:
        return None
    return resampled(stated, across, down)


def north_up(centre_x: float, centre_y: float, width: float, height: float) -> Affine:
    """Return the transform given by the centre of the top left pixel and the pixel's size."""
    from affine import Affine

    return Affine(width, 0, centre_x - width / 2, 0, -height, centre_y + height / 2)


def resampled(transform: Affine, across: Spacing, down: Spacing) -> Affine:
    """Return the transform of a new grid, whose spacings are given in the old one's pixels.

    With steps of 1, that only moves the origin.
    """
    from affine import Affine

    # Written out, since the operator for composing differs between versions of affine.
    a, b, c, d, e, f = tuple(transform)[:6]
    (left, width), (top, height) = across, down
    return Affine(
        a * width, b * height, a * left + b * top + c, d * width, e * height, d * left + e * top + f
    )
