"""Polygons laid on a cube's grid.

In: `Polygons` and a cube. Out: a lazy boolean for each pixel, true where its centre lies inside any
polygon and outside that polygon's holes. The steps are:

1. Clip each ring to a box around the scene, since a projection fails far from its own zone.
2. Divide the long edges, which are straight in the polygons' system but curved in the cube's.
3. Reproject the vertices, and turn them into (column, row).
4. Rasterise chunk by chunk, and keep one bit a pixel.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from affine import Affine
from dask.base import tokenize
from rasterio import features, warp
from rasterio._err import CPLE_BaseError  # what a failed reprojection raises
from rasterio.crs import CRS

from hsisub._types import Flags, Floats
from hsisub.preprocessing.polygon_sources import Polygons
from hsisub_readers.cube.grid import grid_of

#: The clipping box is larger than the scene by this fraction on each side, so that the edges that
#: clipping makes lie well outside it.
_MARGIN = 0.05
#: No edge is left longer than the box's diagonal over this. In a scene of 100 km, a parallel of
#: latitude then departs from its chords by about a centimetre.
_PIECES_PER_DIAGONAL = 256
#: GeoJSON's coordinate system (RFC 7946, section 4). rasterio puts the longitude first.
_LONGITUDE_LATITUDE = "EPSG:4326"
#: The largest |x| and |y| that can be degrees.
_DEGREE_LIMITS = (360, 90)


def rasterised(polygons: Polygons, cube: xr.DataArray, label: str) -> da.Array:
    """Return a ``(y, x)`` array, chunked like the cube, that is true inside the polygons.

    `label` names them in messages.

    Raises
    ------
    ValueError
        If the cube has no map grid, or no pixel lies inside.
    """
    grid = grid_of(cube)
    if grid.transform is None:
        raise ValueError(
            f"{label} is polygons, but the cube has no map grid to lay them on. Orthorectify or "
            "georeference it, or give an array with one value a pixel."
        )
    if polygons.crs and not grid.wkt:
        raise ValueError(
            f"{label} has a coordinate system, but the cube's grid has none. "
            "Set it with cube.rio.write_crs."
        )
    vertices = np.concatenate([polygon[0] for polygon in polygons.rings])
    target = CRS.from_wkt(grid.wkt) if grid.wkt else None
    n_rows, n_columns = cube.shape[:2]
    corners = _apply(grid.transform, np.array(list(product((0, n_columns), (0, n_rows)))))
    try:
        source = _system_of(polygons, vertices, target)
        box = _box_around(corners, target, source)
        placed = [
            [_apply(~grid.transform, _reprojected(ring, source, target, corners)) for ring in rings]
            for rings in _clipped_polygons(polygons, box, source)
        ]
    except (ValueError, CPLE_BaseError) as error:
        raise ValueError(
            f"{label} cannot be reprojected to the cube's coordinate system ({error}). "
            "Check both systems."
        ) from None
    inside = _burn(placed, cube.data.chunks[:2])
    if inside is None:
        raise ValueError(_why_empty(label, vertices, box, is_stated=bool(polygons.crs)))
    return inside


def _system_of(polygons: Polygons, vertices: Floats, target: CRS | None) -> CRS | None:
    """Return the polygons' system: as stated, or degrees if they can be, or else the cube's."""
    if polygons.crs:
        return CRS.from_user_input(polygons.crs)
    may_be_degrees = (np.abs(vertices) <= _DEGREE_LIMITS).all()
    if target is None or target.is_geographic or not may_be_degrees:
        return target
    return CRS.from_user_input(_LONGITUDE_LATITUDE)


def _box_around(corners: Floats, target: CRS | None, source: CRS | None) -> Floats:
    """Return ``[[left, bottom], [right, top]]`` around the scene, in the polygons' system."""
    bounds = (*corners.min(axis=0), *corners.max(axis=0))
    if source != target:
        bounds = warp.transform_bounds(target, source, *bounds)
    box = np.reshape(bounds, (2, 2)).astype(float)
    if not np.isfinite(box).all():
        raise ValueError("the scene lies outside the polygons' projection")
    if box[0, 0] > box[1, 0]:  # the scene lies across the antimeridian
        box[1, 0] += 360
    return box + _MARGIN * np.outer([-1, 1], box[1] - box[0])


def _clipped_polygons(polygons: Polygons, box: Floats, crs: CRS | None) -> Iterator[list[Floats]]:
    """Yield the rings of each polygon's part within the box, with short edges."""
    # Longitudes may run from -180 or from 0.
    turns = (0, -360, 360) if crs and crs.is_geographic else (0,)
    longest = float(np.linalg.norm(box[1] - box[0])) / _PIECES_PER_DIAGONAL
    for polygon in polygons.rings:
        low, high = polygon[0].min(axis=0), polygon[0].max(axis=0)
        for shift in (np.array([turn, 0]) for turn in turns):
            if (low + shift > box[1]).any() or (high + shift < box[0]).any():
                continue
            rings = [_clip(ring + shift, box) for ring in polygon]
            if len(rings[0]) >= 3:
                yield [_divide(ring, longest) for ring in rings if len(ring) >= 3]


def _clip(ring: Floats, box: Floats) -> Floats:
    """Clip a ring to a box, one side at a time (Sutherland and Hodgman 1974)."""
    for axis, (side, sign) in product((0, 1), ((0, 1), (1, -1))):
        depth = sign * (ring[:, axis] - box[side, axis])  # how far each vertex is inside
        if (depth >= 0).all():
            continue
        next_depth, edges = np.roll(depth, -1), np.roll(ring, -1, axis=0) - ring
        crosses = (depth >= 0) != (next_depth >= 0)
        along = depth / np.where(crosses, depth - next_depth, 1)
        crossings = ring + along[:, None] * edges
        # Each vertex that is inside, and after it the point at which its edge crosses the side.
        ring = np.stack([ring, crossings], axis=1)[np.stack([depth >= 0, crosses], axis=1)]
    return ring


def _divide(ring: Floats, longest: float) -> Floats:
    """Return a closed ring with each edge cut into equal pieces of at most `longest`."""
    edges = np.roll(ring, -1, axis=0) - ring
    counts = np.maximum(np.ceil(np.linalg.norm(edges, axis=1) / longest), 1).astype(int)
    edge = np.repeat(np.arange(len(ring)), counts)
    piece = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.vstack([ring[edge] + edges[edge] * (piece / counts[edge])[:, None], ring[:1]])


def _reprojected(ring: Floats, source: CRS | None, target: CRS | None, corners: Floats) -> Floats:
    """Return a ring in the cube's system; longitudes are counted as at the scene's `corners`."""
    if source == target or target is None:
        return ring
    x, y = map(np.array, warp.transform(source, target, ring[:, 0], ring[:, 1]))
    if not np.isfinite([x, y]).all():
        raise ValueError("a vertex lies outside the projection")
    if target.is_geographic:
        x += 360 * np.round((corners[:, 0].mean() - x) / 360)
    return np.column_stack([x, y])


def _apply(transform: Affine, points: Floats) -> Floats:
    """Apply an affine transform to ``(point, 2)`` coordinates."""
    matrix = np.reshape(tuple(transform)[:6], (2, 3))
    return points @ matrix[:, :2].T + matrix[:, 2]


def _burn(polygons: list[list[Floats]], chunks: tuple[tuple[int, ...], ...]) -> da.Array | None:
    """Rasterise polygons in (column, row), or return None if they hold no pixel's centre."""
    if not polygons:
        return None
    lows = np.array([rings[0].min(axis=0) for rings in polygons])
    highs = np.array([rings[0].max(axis=0) for rings in polygons])
    shapes = [
        {"type": "Polygon", "coordinates": [ring.tolist() for ring in rings]} for rings in polygons
    ]
    name = f"hsisub-polygons-{tokenize(polygons, chunks)}"
    tops, lefts = (np.cumsum((0, *sizes)).tolist() for sizes in chunks)
    graph: dict[Any, Any] = {}
    is_any_inside = False
    for (i, height), (j, width) in product(*map(enumerate, chunks)):
        start, end = (lefts[j], tops[i]), (lefts[j + 1], tops[i + 1])
        near = np.flatnonzero((lows < end).all(axis=1) & (highs > start).all(axis=1))
        bits = np.zeros(0, np.uint8)
        if near.size:
            chosen, origin = [shapes[k] for k in near], Affine.translation(*start)
            bits = np.packbits(
                features.rasterize(chosen, (height, width), transform=origin, dtype="uint8")
            )
            is_any_inside |= bool(bits.any())
        graph[name, i, j] = (partial(_unpacked, bits, height, width),)
    return da.Array(graph, name, chunks, meta=np.empty((0, 0), bool)) if is_any_inside else None


def _unpacked(bits: Any, height: int, width: int) -> Flags:
    """Return a chunk from its packed bits. Without any, nothing is inside."""
    if not bits.size:
        return np.zeros((height, width), bool)
    return np.unpackbits(bits, count=height * width).view(bool).reshape(height, width)


def _why_empty(label: str, vertices: Floats, box: Floats, *, is_stated: bool) -> str:
    """Return the message for polygons that hold no pixel; `box` is the scene's, with its margin."""
    margin = (box[1] - box[0]) * _MARGIN / (1 + 2 * _MARGIN)
    scene = box + np.outer([1, -1], margin)
    extent = np.array([vertices.min(axis=0), vertices.max(axis=0)])

    def overlaps(other: Floats) -> bool:
        return bool((other[0] < scene[1]).all() and (other[1] > scene[0]).all())

    def spelled(bounds: Floats) -> str:
        (left, bottom), (right, top) = bounds
        return f"x {left:.8g} to {right:.8g}, y {bottom:.8g} to {top:.8g}"

    if overlaps(extent):
        remedy = "They are smaller than a pixel or lie around the image, so enlarge or move them."
    elif overlaps(extent[:, ::-1]):
        remedy = "Their x and y seem swapped; give the longitude or easting first."
    elif is_stated:
        remedy = "Use this scene's polygons."
    else:
        remedy = "Use this scene's polygons, or state their coordinate system."
    return (
        f"{label} does not overlap the image at any pixel's centre: the polygons span "
        f"{spelled(extent)}, and the image {spelled(scene)}. {remedy}"
    )
