"""Polygons as users have them, read into plain rings of vertices.

In: GeoJSON as a file or a dict, anything with ``__geo_interface__`` or a list of such, or a vector
file that pyogrio reads. Out: `Polygons`. `hsisub.preprocessing.polygons` lays them on a cube.
"""

from __future__ import annotations

import hashlib
import json
import os
import sqlite3
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hsisub._types import Floats
from hsisub_readers.containers.signatures import read_head
from hsisub_readers.errors import FormatProblem, reading, require_file
from hsisub_readers.storage.utf8_paths import in_utf8
from hsisub_readers.text.encoding import decode

#: The vector formats that need the extra ``vector``, besides GeoPackages and zipped shapefiles.
_VECTOR_SUFFIXES = (".shp", ".fgb", ".kml")
#: The files beside a ``.shp`` that belong to it.
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
#: GeoJSON's geometries that have no area.
_WITHOUT_AREA = ("Point", "MultiPoint", "LineString", "MultiLineString")


@dataclass(frozen=True, eq=False)
class Polygons:
    """Polygons, and the coordinate system that their source states, if it does."""

    #: For each polygon its outline and then its holes, each as ``(vertex, 2)`` x and y.
    rings: list[list[Floats]]
    #: In any form that pyproj takes.
    crs: Any = None

    def describe(self) -> dict[str, Any]:
        """Return what a result records of polygons that are in no file."""
        digest = hashlib.sha256(str(self.crs).encode())
        for polygon in self.rings:
            digest.update(str([len(ring) for ring in polygon]).encode())
            digest.update(np.concatenate(polygon).tobytes())
        return {"polygons": len(self.rings), "sha256": digest.hexdigest()}


def is_polygons(source: Any) -> bool:
    """Tell whether a mask is given as shapes, and not as an array or an image."""
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        return _is_geojson(path) or _is_vector_file(path)
    first = source[0] if isinstance(source, list | tuple) and source else source
    is_geojson = isinstance(first, Mapping) and isinstance(first.get("type"), str)
    return is_geojson or hasattr(first, "__geo_interface__")


def polygon_files(source: Any) -> list[Path]:
    """Return the files that polygons are read from: for a shapefile, all its parts."""
    if not isinstance(source, str | os.PathLike):
        return []
    path = Path(source).expanduser()
    suffixes = _SHAPEFILE_PARTS if path.suffix.lower() == ".shp" else ()
    parts = (path.with_suffix(form) for suffix in suffixes for form in (suffix, suffix.upper()))
    return [path, *filter(os.path.isfile, parts)]


def read_polygons(source: Any, label: str = "The mask") -> Polygons:
    """Return the polygons of a source for which `is_polygons` holds; `label` names it in messages.

    Raises
    ------
    ValueError
        If it holds no polygon, or is malformed.
    ImportError
        For a vector file other than GeoJSON without the extra ``vector``.
    """
    if isinstance(source, str | os.PathLike):
        shapes, crs = _read_file(Path(source).expanduser())
    else:
        shapes, crs = source, _stated_crs(source, label)
    try:
        geometries = list(_geometries(shapes))
        rings = [polygon for geometry in geometries for polygon in _rings(geometry)]
    except (LookupError, TypeError, ValueError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{label} is not valid GeoJSON ({cause}). Export it again.") from None
    others = " and ".join(sorted({each["type"] for each in geometries} & set(_WITHOUT_AREA)))
    if not rings:
        found = f", only {others}" if others else ""
        raise ValueError(
            f"{label} holds no polygon{found}. Give outlines, or buffer points and lines first."
        )
    if others:
        message = f"{label} also holds {others}, without area and so ignored. Buffer or remove it."
        warnings.warn(message, stacklevel=2)
    return Polygons(rings, crs)


def _is_geojson(path: Path) -> bool:
    """Tell GeoJSON by its suffix or, under any other name, by its beginning."""
    if path.suffix.lower() in (".geojson", ".json"):
        return path.name != "zarr.json"
    with suppress(OSError):
        head = decode(read_head(path)) if path.is_file() else ""
        return head.lstrip().startswith("{") and '"type"' in head
    return False


def _is_vector_file(path: Path) -> bool:
    """Tell a file for pyogrio. A GeoPackage or an archive may hold an image instead."""
    suffix = path.suffix.lower()
    with suppress(OSError, sqlite3.Error, zipfile.BadZipFile):
        if suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                return any(name.lower().endswith(".shp") for name in archive.namelist())
        if suffix == ".gpkg":
            address = f"{path.absolute().as_uri()}?mode=ro&immutable=1"
            with closing(sqlite3.connect(address, uri=True)) as database:
                kinds = database.execute("SELECT data_type FROM gpkg_contents").fetchall()
            return ("features",) in kinds
    return suffix in _VECTOR_SUFFIXES


def _read_file(path: Path) -> tuple[Any, Any]:
    """Return a file's shapes and its coordinate system."""
    with reading(path):
        require_file(path)
        if _is_geojson(path):
            try:
                shapes = json.loads(decode(path.read_bytes()))
            except (ValueError, RecursionError) as error:
                raise FormatProblem(f"is not valid JSON ({error}); export it again") from None
            return shapes, _stated_crs(shapes, "it")
    return _read_vector_file(path)


def _read_vector_file(path: Path) -> tuple[Any, Any]:
    """Return the shapes and the coordinate system of a file's one layer of polygons."""
    try:
        import pyogrio
        import shapely
    except ImportError:
        raise ImportError(
            f"{path}: needs hsisub's 'vector' extra; run: pip install pyogrio shapely, "
            "or save the polygons as GeoJSON"
        ) from None
    with reading(path), in_utf8(path) as name:
        try:
            layers = [(layer, kind) for layer, kind in pyogrio.list_layers(name) if kind]
            # A layer of mixed shapes has the kind "Unknown".
            areas = [each for each in layers if "Point" not in each[1] and "Line" not in each[1]]
            if len(areas) > 1:
                raise FormatProblem(
                    f"has several layers ({', '.join(layer for layer, _ in areas)}); save one by "
                    "itself, or pass geopandas.read_file(path, layer=...)"
                )
            layer = next(iter(areas or layers), (None,))[0]
            meta, _, shapes, _ = pyogrio.raw.read(name, layer=layer, columns=[], force_2d=True)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise FormatProblem(
                f"cannot be read ({error}); copy it again, with any files of the same name"
            ) from None
        return [] if shapes is None else list(shapely.from_wkb(shapes)), meta["crs"]


def _stated_crs(source: Any, label: str) -> Any:
    """Return the ``crs`` of an object such as a GeoDataFrame, or that of GeoJSON from 2008."""
    if isinstance(source, list | tuple):
        stated = {str(crs): crs for each in source if (crs := _stated_crs(each, label))}
        if len(stated) > 1:
            raise FormatProblem(f"{label} has shapes in several coordinate systems; use one")
        return next(iter(stated.values()), None)
    crs = source.get("crs") if isinstance(source, Mapping) else getattr(source, "crs", None)
    if isinstance(crs, Mapping) and isinstance(properties := crs.get("properties"), Mapping):
        code = properties.get("code")
        return properties.get("name") or (f"EPSG:{code}" if code else crs)
    return crs or None


def _geometries(shapes: Any) -> Iterator[Mapping[str, Any]]:
    """Yield each geometry within lists, features and collections. A feature may have none."""
    shapes = getattr(shapes, "__geo_interface__", shapes)
    if isinstance(shapes, list | tuple):
        for each in shapes:
            yield from _geometries(each)
    elif shapes is not None:
        members = {
            "FeatureCollection": "features",
            "Feature": "geometry",
            "GeometryCollection": "geometries",
        }
        if shapes["type"] in members:
            yield from _geometries(shapes[members[shapes["type"]]])
        else:
            yield shapes


def _rings(geometry: Mapping[str, Any]) -> Iterator[list[Floats]]:
    """Yield the rings of each of a geometry's polygons, without any heights."""
    kind = geometry["type"]
    if kind in _WITHOUT_AREA:
        return
    if kind not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"{kind!r} is no type of geometry")
    coordinates = geometry["coordinates"]
    for polygon in [coordinates] if kind == "Polygon" else coordinates:
        rings = [np.array([point[:2] for point in ring], float) for ring in polygon if len(ring)]
        if any(ring.shape[1:] != (2,) or len(ring) < 3 for ring in rings):
            raise ValueError("a ring needs at least three pairs of x and y")
        if not all(np.isfinite(ring).all() for ring in rings):
            raise ValueError("a coordinate is not a number")
        if rings:
            yield rings
