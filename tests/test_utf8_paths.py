"""Rasters under names that are not UTF-8, which GDAL itself does not take."""

import os

import numpy as np
import pytest

import hsisub
from raster_files import write_raster
from scenes import mixture, quick

LATIN = os.fsdecode(b"donn\xe9es")


@pytest.mark.parametrize(("folder", "stem"), [(LATIN, "a"), ("a", LATIN)])
def test_a_geotiff_opens_with_its_side_file(tmp_path, folder, stem):
    values = mixture(3, shape=(20, 20)).cube
    write_raster(tmp_path / "plain.tif", values).close()
    try:
        (tmp_path / folder).mkdir()
        path = (tmp_path / "plain.tif").rename(tmp_path / folder / f"{stem}.tif")
    except OSError:
        pytest.skip("this file system takes only UTF-8")
    side = path.with_name(f"{path.name}.aux.xml")
    side.write_text("<PAMDataset><SRS>EPSG:32611</SRS></PAMDataset>")
    cube = hsisub.open_cube(path)
    np.testing.assert_array_equal(cube, values)
    assert cube.rio.crs == "EPSG:32611"
    assert cube.encoding["files"] == (str(path), str(side))
    quick(path).export(path.parent / "out", report=False)
    assert hsisub.open_cube(path.parent / "out/components.tif").shape == (20, 20, 2)
