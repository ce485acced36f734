"""Polygons as masks, against shapely's test of each pixel's centre."""

import json
import shutil
import sys
import tracemalloc
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pyproj
import pytest
import rioxarray  # noqa: F401  (registers the .rio accessor)
import xarray as xr
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import hsisub
from hsisub.cli import app
from hsisub.preprocessing.masks import as_mask
from hsisub_readers import as_cube
from scenes import mixture, quick

shapely = pytest.importorskip("shapely")
pyogrio = pytest.importorskip("pyogrio")

NORTH_UP = Affine(10, 0, 500_000, 0, -10, 4_000_000)
#: A triangle with a hole, and a box that reaches beyond the scene.
FIELD = shapely.MultiPolygon(
    [
        shapely.Polygon([(500_021.3, 3_999_987), (500_333, 3_999_951), (500_094, 3_999_652)])
        - shapely.box(500_102, 3_999_852, 500_161, 3_999_911),
        shapely.box(500_402, 3_999_001, 501_000, 3_999_708),
    ]
)


def gridded(transform=NORTH_UP, crs=32611, shape=(40, 50), chunks=(17, 23, -1), values=None):
    data = da.zeros((*shape, 2), chunks=chunks) if values is None else values
    array = xr.DataArray(data, dims=("y", "x", "band")).rio.write_transform(transform)
    return as_cube(array.rio.write_crs(crs) if crs else array)


def centres_inside(shape, crs, transform=NORTH_UP, cube_crs=32611):
    x, y = transform * np.meshgrid(np.arange(50) + 0.5, np.arange(40) + 0.5)
    to_shape = pyproj.Transformer.from_crs(cube_crs, crs, always_xy=True)
    return shapely.contains_xy(shape, *to_shape.transform(x, y))


def reprojected(shape, crs):
    to_crs = pyproj.Transformer.from_crs(32611, crs, always_xy=True)
    return shapely.transform(shape, lambda points: np.column_stack(to_crs.transform(*points.T)))


def collection(*shapes, **members):
    features = [{"type": "Feature", "geometry": each and each.__geo_interface__} for each in shapes]
    return {"type": "FeatureCollection", "features": features, **members}


def write_vector(path, shape=FIELD, crs="EPSG:32611", **options):
    wkb = np.array([shape.wkb], dtype=object)
    pyogrio.raw.write(path, wkb, [], [], geometry_type=shape.geom_type, crs=crs, **options)
    return path


def mask_of(source, cube=None):
    return as_mask(source, gridded() if cube is None else cube).compute()[..., 0]


INSIDE = centres_inside(FIELD, 32611)
DEGREES = reprojected(FIELD, 4326)
MERCATOR = reprojected(FIELD, 3857)


@pytest.mark.parametrize(
    "source",
    [
        FIELD,
        DEGREES,
        DEGREES.__geo_interface__,
        list(FIELD.geoms),
        shapely.force_3d(DEGREES, 80),
        shapely.GeometryCollection([FIELD, shapely.Polygon()]),
        collection(None, *DEGREES.geoms, DEGREES),
        collection(MERCATOR, crs={"properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}),
        collection(DEGREES, crs={"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}),
        SimpleNamespace(__geo_interface__=collection(MERCATOR), crs=pyproj.CRS(3857)),
        SimpleNamespace(__geo_interface__=collection(DEGREES), crs=pyproj.CRS(4326)),
    ],
)
def test_objects(source):
    assert 0.2 < INSIDE.mean() < 0.5
    np.testing.assert_array_equal(mask_of(source), INSIDE)


@pytest.mark.parametrize(
    ("name", "encoding"), [("a.geojson", "utf-8"), ("A.JSON", "utf-8-sig"), ("a.txt", "utf-16")]
)
def test_geojson_files_need_no_extra(tmp_path, monkeypatch, name, encoding):
    (tmp_path / name).write_text("\n" + json.dumps(collection(DEGREES)), encoding)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    np.testing.assert_array_equal(mask_of(tmp_path / name), INSIDE)


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "fgb", "zip"])
def test_vector_files_need_the_extra(tmp_path, monkeypatch, suffix):
    path = write_vector(tmp_path / f"a.{suffix.replace('zip', 'shp')}", MERCATOR, "EPSG:3857")
    if suffix == "zip":
        path = shutil.make_archive(f"{tmp_path}-packed", "zip", tmp_path)
    np.testing.assert_array_equal(mask_of(path), INSIDE)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(ImportError, match="'vector' extra"):
        mask_of(path)


@given(st.integers(0, 10**6), st.sampled_from([0, 30, 200]), st.sampled_from([10, 10_000]))
def test_any_polygon_on_any_grid(seed, rotation, pixel):
    """At 10 km a pixel, edges that are straight in degrees are curved on the map."""
    transform = (
        Affine.translation(4e5, 6e6) * Affine.rotation(rotation) * Affine.scale(pixel, -pixel)
    )
    rng = np.random.default_rng(seed)
    turns, radii = (np.arange(7) + rng.random(7)) * 2 * np.pi / 7, rng.uniform(8, 60, 7)
    star = np.column_stack(transform * (25 + radii * np.cos(turns), 20 + radii * np.sin(turns)))
    shape = reprojected(shapely.Polygon(star), 4326)
    np.testing.assert_array_equal(
        mask_of(shape, gridded(transform)), centres_inside(shape, 4326, transform)
    )


@pytest.mark.parametrize(
    ("transform", "crs", "boxes"),
    [
        (NORTH_UP, 32611, [(-180, 36.143, 180, 90)]),
        (Affine(4000, 0, 7e5, 0, -4000, 8.2e6), 32760, [(179.5, -17, 180, 0), (-180, -17, 0, 0)]),
        (Affine(0.1, 0, 200, 0, -0.1, 20), 4326, [(-159, 17, -157, 19)]),
    ],
    ids=["half the world", "antimeridian", "longitudes from 0"],
)
def test_far_reaches_of_longitude(transform, crs, boxes):
    shape = shapely.MultiPolygon([shapely.box(*box) for box in boxes])
    turned = shapely.transform(shape, lambda points: points + np.array([360, 0]))
    expected = centres_inside(shape | turned, 4326, transform, crs)
    assert 0 < expected.mean() < 1
    np.testing.assert_array_equal(mask_of(shape, gridded(transform, crs)), expected)


def test_memory_stays_under_a_byte_a_pixel():
    cube = gridded(Affine(0.1, 0, 500_000, 0, -0.1, 4e6), shape=(4000, 5000), chunks=(250, -1, -1))
    mask_of(FIELD)
    tracemalloc.start()
    mask = as_mask(FIELD, cube)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < mask.size / 2
    assert mask.mean().compute() == pytest.approx(INSIDE.mean(), abs=0.01)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (shapely.box(10, 50, 11, 51), "does not overlap.*x 10 to 11.*x -117 to"),
        (shapely.transform(DEGREES, lambda points: points[:, ::-1]), "does not overlap"),
        (shapely.box(500_001, 3_999_991, 500_002, 3_999_992), "smaller than a pixel"),
        (shapely.Point(500_100, 3_999_900), "no polygon, only Point"),
        (collection(), "no polygon"),
        ({"type": "Polygon"}, "not valid GeoJSON.*lacks 'coordinates'"),
        ({"type": "Polygon", "coordinates": [[0, 1], [1, 1], [1, 0]]}, "not valid GeoJSON"),
        ({"type": "Topology"}, "not valid GeoJSON.*Topology"),
        (collection(FIELD, crs={"properties": {"name": "mine"}}), "cannot be reprojected"),
    ],
)
def test_unusable_polygons(source, cause):
    with pytest.raises(ValueError, match=f"The mask .*{cause}"):
        mask_of(source)


def test_unusable_files(tmp_path):
    (tmp_path / "cut.geojson").write_text(json.dumps(collection(FIELD))[:-9])
    write_vector(tmp_path / "alone.shp").with_suffix(".shx").unlink()
    for layer in ("fields", "lakes"):
        write_vector(tmp_path / "two.gpkg", layer=layer)
    causes = {
        "cut.geojson": "not valid JSON",
        "alone.shp": "files of the same name",
        "two.gpkg": r"several layers \(fields, lakes\)",
        "missing.shp": "no such file",
    }
    for name, cause in causes.items():
        with pytest.raises(ValueError, match=f"{name}: .*{cause}"):
            mask_of(tmp_path / name)


def test_points_among_polygons_are_warned_of():
    with pytest.warns(UserWarning, match="also holds Point"):
        np.testing.assert_array_equal(mask_of([FIELD, FIELD.centroid]), INSIDE)


def test_a_cube_needs_a_grid_and_for_a_stated_system_a_crs():
    with pytest.raises(ValueError, match="no map grid"):
        mask_of(FIELD, as_cube(np.ones((4, 5, 3))))
    np.testing.assert_array_equal(mask_of(FIELD, gridded(crs=None)), INSIDE)
    with pytest.raises(ValueError, match="grid has none"):
        mask_of(collection(FIELD, crs="EPSG:32611"), gridded(crs=None))


def test_analyze_bind_and_save(tmp_path):
    cube = gridded(values=mixture().cube)
    result = quick(cube, mask=collection(DEGREES))
    result.save(tmp_path / "out")
    assert hsisub.load(tmp_path / "out").n_pixels == INSIDE.sum()
    bound = result.bind(cube, exclude=write_vector(tmp_path / "a.shp"))
    np.testing.assert_array_equal(bound.abundances()[..., 0].isnull(), INSIDE)
    np.testing.assert_array_equal(result.transform(cube, mask=FIELD)[..., 0].notnull(), INSIDE)


@pytest.mark.parametrize("kind", ["object", "geojson", "shp"])
def test_a_result_saves_and_a_batch_notices_other_polygons(tmp_path, kind):
    def polygons(shape):
        if kind == "geojson":
            (tmp_path / "a.geojson").write_text(json.dumps(collection(reprojected(shape, 4326))))
        elif kind == "shp":
            write_vector(tmp_path / "a.shp", shape)
        return shape if kind == "object" else tmp_path / f"a.{kind}"

    scene = hsisub.write_cube(gridded(values=mixture().cube), tmp_path / "scene.tif")
    options = {"methods": [], "report": False}
    rows = [
        hsisub.analyze_batch([scene], tmp_path / "out", mask=polygons(shape), **options).iloc[0]
        for shape in (FIELD, FIELD, FIELD.geoms[0])
    ]
    assert [row["resumed"] for row in rows] == [False, True, False]
    assert rows[0]["n_pixels"] == INSIDE.sum()
    assert hsisub.load(tmp_path / "out/scene").n_pixels == rows[2]["n_pixels"] < INSIDE.sum()


def test_the_command_line(tmp_path):
    scene = hsisub.write_cube(gridded(values=mixture().cube), tmp_path / "scene.tif")
    line = ["analyze", scene, "--exclude", write_vector(tmp_path / "a.shp"), "-o", tmp_path / "out"]
    done = CliRunner().invoke(app, [*map(str, line), "--method", "hysime", "--no-report"])
    assert done.exit_code == 0, done.output
    saved = hsisub.load(tmp_path / "out")
    assert saved.n_pixels == (~INSIDE).sum()
    assert str(tmp_path / "a.prj") in [file["path"] for file in saved.source["files"]]
