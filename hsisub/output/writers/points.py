"""The rare pixels as a table of points that a GIS opens."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hsisub._types import Integers
from hsisub.model import RareList
from hsisub.output.writers.raster import Raster
from hsisub.output.writers.tables import rows_from_columns, write_csv

#: GDAL, and so QGIS, reads a column of this name as points in WGS 84, with no side file.
GEOMETRY = "_WKT_POINT_EPSG_4326"
#: ``x`` and ``y`` are in the cube's own CRS. ``score`` is the pixel's anomaly score.
#: ``material`` counts only the rare materials; ``inventory`` is the number in all other files.
COLUMNS = (
    "row",
    "column",
    "x",
    "y",
    "longitude",
    "latitude",
    "material",
    "score",
    GEOMETRY,
    "inventory",
)
#: Decimals of a degree, which place a point to a millimetre.
DECIMALS = 8


def write_rare_pixels(
    cube: xr.DataArray, rare: RareList, numbers: Sequence[int], path: Path
) -> None:
    """Write a row for each pixel of a rare material in a cube, strongest first.

    `numbers` are those that the rare materials have in the inventory, if it lists them.
    """
    details = rare.details
    # Materials count from 0 here and from 1 in the file; -1 is a sensor fault in a few bands.
    is_material = details["rare_materials"] >= 0
    rows, columns = np.divmod(details["rare_indices"][is_material], cube.sizes["x"])
    table = {"row": rows, "column": columns, **_coordinates(cube, rows, columns)}
    table |= {"material": details["rare_materials"][is_material] + 1}
    table |= {"score": details["rare_scores"][is_material]}
    points = rows_from_columns(table)
    for point in points:
        point["inventory"] = numbers[point["material"] - 1] if numbers else None
        if np.isfinite([point.get("longitude", np.nan), point.get("latitude", np.nan)]).all():
            point[GEOMETRY] = "POINT ({longitude:.8f} {latitude:.8f})".format(**point)
    write_csv(path, COLUMNS, points)


def _coordinates(cube: xr.DataArray, rows: Integers, columns: Integers) -> dict[str, Any]:
    """Return what is known of the pixels' centres: on the cube's own map, and on the globe."""
    if not len(rows):
        return {}
    raster = Raster.of(cube)
    if raster.grid.transform is None:
        if not raster.geolocation:
            return {}
        longitude, latitude = (
            np.asarray(raster.geolocation[name].vindex[rows, columns], dtype=float).round(DECIMALS)
            for name in ("longitude", "latitude")
        )
        return {"x": longitude, "y": latitude, "longitude": longitude, "latitude": latitude}
    matrix = np.reshape(raster.grid.transform[:6], (2, 3))
    x, y = matrix @ [columns + 0.5, rows + 0.5, np.ones(len(rows))]  # the affine transform
    if not raster.grid.wkt:
        return {"x": x, "y": y}
    import pyproj

    try:
        to_wgs84 = pyproj.Transformer.from_crs(raster.grid.wkt, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:  # a local grid, or another planet
        return {"x": x, "y": y}
    longitude, latitude = np.round(to_wgs84.transform(x, y), DECIMALS)
    return {"x": x, "y": y, "longitude": longitude, "latitude": latitude}
