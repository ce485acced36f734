"""Mapping a swath through its geometry lookup table."""

import numpy as np
import pytest

from envi_files import write_envi
from hdf5_files import GLT_COLUMNS, GLT_ROWS, GRID, VALUES, assert_cube, write_aviris, write_emit
from hsisub_readers import open_cube, ortho, orthorectify

pytestmark = pytest.mark.filterwarnings("error::hsisub_readers.CubeWarning")

EMPTY = [np.nan] * 3
MAPPED = np.array([[EMPTY, VALUES[0, 1], VALUES[3, 4]], [VALUES[1, 0], VALUES[2, 2], EMPTY]])


def test_a_fetched_swath_is_mapped_by_its_copy(server):
    write_emit(server.folder / "a.nc")
    cube = open_cube(f"{server.url}/a.nc")
    np.testing.assert_array_equal(orthorectify(cube, cube), MAPPED)


@pytest.mark.parametrize("tile_bytes", [12, 2**20])
@pytest.mark.parametrize("write", [write_emit, write_aviris])
def test_swath_has_no_transform_until_it_is_mapped(tmp_path, monkeypatch, write, tile_bytes):
    monkeypatch.setattr(ortho, "CHUNK_BYTES", tile_bytes)
    cube = open_cube(write(tmp_path / "a.nc"))
    assert_cube(cube, grid=None)
    assert (cube.fwhm == 8.5).all()
    mapped = orthorectify(cube, cube)
    assert mapped.chunks is not None
    assert_cube(mapped, values=MAPPED)
    image = orthorectify(VALUES[..., 1].astype(int), tmp_path / "a.nc")
    np.testing.assert_array_equal(image, MAPPED[..., 1])
    with pytest.raises(ValueError, match="whole swath"):
        orthorectify(cube[1:], cube)


def test_envi_lookup_table(tmp_path):
    map_info = "{UTM, 1, 1, 500, 900, 10, 10, 11, North, WGS-84}"
    glt = write_envi(tmp_path / "a_glt", np.dstack([GLT_COLUMNS, GLT_ROWS]), map_info=map_info)
    mapped = orthorectify(VALUES, glt)
    np.testing.assert_array_equal(mapped, MAPPED)
    assert mapped.rio.transform() == GRID
