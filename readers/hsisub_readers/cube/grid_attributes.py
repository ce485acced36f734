"""A CRS and a transform that an array states in its own attributes, and not in a CF grid mapping.

=====================  =================================================  =========================
Writer                 CRS                                                Transform
=====================  =================================================  =========================
stackstac, ODC         ``crs``                                            ``transform``
GDAL's Zarr driver     ``_CRS``, with ``wkt``, ``projjson`` or ``url``    none: it has coordinates
GeoZarr                ``proj:wkt2``, ``proj:code``, ``proj:projjson``    ``spatial:transform``
Its drafts, and STAC   the same, ``proj:epsg``, or all in ``geo:proj``    ``proj:transform``
=====================  =================================================  =========================

Every transform here is in rasterio's order, ``a, b, c, d, e, f``. GeoZarr's attributes are those of
github.com/zarr-conventions/spatial and /geo-proj, and a group hands them down to its arrays.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from affine import Affine

#: The attributes that may describe the CRS, the fullest description first.
_CRS_KEYS = (
    "proj:wkt2",
    "proj:projjson",
    "proj:code",
    "proj:epsg",
    "_CRS",
    "crs",
    "crs_wkt",
    "spatial_ref",
    "epsg",
)
#: The same for the members of GDAL's ``_CRS``.
_GDAL_MEMBERS = ("wkt", "projjson", "url")
#: The attributes that may hold the transform.
_TRANSFORM_KEYS = ("spatial:transform", "proj:transform", "transform")


def is_grid_key(key: object) -> bool:
    """Tell whether an attribute describes the grid, so that it is not to be passed on as it is."""
    name = str(key)
    is_geozarr = name.startswith(("proj:", "spatial:", "geo:"))
    return is_geozarr or name in (*_CRS_KEYS, *_TRANSFORM_KEYS)


def stated_crs(attrs: Mapping[Any, Any]) -> Any:
    """Return the description of the CRS in a form that pyproj takes, or None.

    Examples
    --------
    >>> stated_crs({"proj:code": "EPSG:32611"}), stated_crs({"_CRS": {"wkt": "PROJCRS[...]"}})
    ('EPSG:32611', 'PROJCRS[...]')
    """
    value = _first(_flattened(attrs), _CRS_KEYS)
    if isinstance(value, Mapping):
        value = _first(value, _GDAL_MEMBERS) or value
    if isinstance(value, Mapping):
        return json.dumps(value, default=str)  # PROJJSON
    return value.item() if isinstance(value, np.generic) else value


def stated_transform(attrs: Mapping[Any, Any]) -> Affine | None:
    """Return the transform of the pixels' corners, or None."""
    from affine import Affine

    attrs = _flattened(attrs)
    terms = _first(attrs, _TRANSFORM_KEYS)
    if terms is None or np.size(terms) not in (6, 9):  # two or all three rows of the matrix
        return None
    a, b, c, d, e, f = map(float, tuple(terms)[:6])
    if attrs.get("spatial:registration") == "node":  # it leads to the centres of the pixels
        c, f = c - (a + b) / 2, f - (d + e) / 2
    return Affine(a, b, c, d, e, f)


def _flattened(attrs: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Turn the members of a draft's ``geo:proj`` object into ``proj:`` attributes."""
    nested = attrs.get("geo:proj")
    if not isinstance(nested, Mapping):
        return attrs
    return {**{f"proj:{key}": value for key, value in nested.items()}, **attrs}


def _first(attrs: Mapping[Any, Any], keys: tuple[str, ...]) -> Any:
    """Return the first of these attributes that is neither missing, null nor empty text."""
    values = (attrs.get(key) for key in keys)
    return next((each for each in values if each is not None and str(each)), None)
