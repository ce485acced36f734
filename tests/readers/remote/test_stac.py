"""STAC items: the cube's asset, its bands in both spellings, and whose login goes where."""

import json

import numpy as np
import pytest

from envi_files import write_envi
from hsisub_readers import CubeFormatError, CubeWarning, as_cube, open_cube
from raster_files import write_bands, write_raster

VALUES = np.arange(1, 61, dtype="uint16").reshape(4, 5, 3)
CENTRES = [0.45, 0.55, 0.65]
VERSION_1 = {
    "eo:bands": [{"center_wavelength": it, "full_width_half_max": 0.01} for it in CENTRES],
    "raster:bands": [{"scale": 0.5, "offset": 1, "nodata": 7}] * 3,
}
VERSION_2 = {
    "bands": [{"eo:center_wavelength": it, "eo:full_width_half_max": 0.01} for it in CENTRES],
    "raster:scale": 0.5,
    "raster:offset": 1,
    "nodata": 7,
}
LOGIN = {"headers": {"X-API-Token": "SECRET"}}


def item(href, fields=(), properties=(), **others):
    assets = {"data": {"href": href, "roles": ["data"], **dict(fields)}, **others}
    head = {"type": "Feature", "stac_version": "1.0.0", "id": "scene"}
    return head | {"properties": dict(properties), "assets": assets}


class PystacItem:
    def __init__(self, content):
        self.to_dict = lambda: content


@pytest.mark.parametrize("fields", [VERSION_1, VERSION_2])
@pytest.mark.parametrize("place", ["fields", "properties"])
def test_an_item_gives_what_the_file_lacks(server, fields, place):
    write_raster(server.folder / "a.tif", VALUES).close()
    others = {
        "thumbnail": {"href": "a.png"},
        "mask": {"href": "a_data_mask.tif", "roles": ["data"]},
    }
    (server.folder / "item.json").write_text(
        json.dumps(item("./a.tif", **{place: fields}, **others))
    )
    content = item(f"{server.url}/a.tif", **{place: fields})
    sources = (f"{server.url}/item.json", server.folder / "item.json", content, PystacItem(content))
    for cube in map(as_cube, sources):
        np.testing.assert_allclose(cube, np.where(VALUES == 7, np.nan, VALUES * 0.5 + 1))
        np.testing.assert_allclose([cube["wavelength"], cube["fwhm"]], [[450, 550, 650], [10] * 3])
    np.testing.assert_array_equal(open_cube(f"{server.url}/a.tif"), VALUES)


def test_the_files_own_values_win_and_its_header_is_an_asset(server, other_server):
    own = {"wavelength": [500, 600, 700], "data_gain_values": [2] * 3, "data_ignore_value": 8}
    write_envi(server.folder / "a.bin", VALUES, **own).rename(other_server.folder / "header.hdr")
    content = item(f"{server.url}/a.bin", VERSION_1, hdr={"href": f"{other_server.url}/header.hdr"})
    with pytest.warns(CubeWarning, match="disagree.*STAC item"):
        cube = open_cube(content)
    np.testing.assert_array_equal(cube, np.where(VALUES == 8, np.nan, VALUES * 2))
    assert cube["wavelength"][0] == 500


def test_an_item_of_other_bands_is_left_out(server):
    write_raster(server.folder / "a.tif", VALUES[..., :2]).close()
    with pytest.warns(CubeWarning, match="describes 3 bands, not 2"):
        np.testing.assert_array_equal(
            open_cube(item(f"{server.url}/a.tif", VERSION_1)), VALUES[..., :2]
        )


def test_an_asset_for_each_band(server):
    write_bands(server.folder, ["x.tif", "y.tif", "z.tif"], VALUES)
    assets = {
        name: {"href": f"{server.url}/{name}.tif", "eo:bands": [{"center_wavelength": centre}]}
        for name, centre in zip("zyx", CENTRES[::-1], strict=True)
    }
    cube = open_cube({"assets": assets})
    np.testing.assert_array_equal(cube, VALUES)
    np.testing.assert_allclose(cube["wavelength"], [450, 550, 650])


def test_the_user_chooses_among_equal_assets(server):
    write_raster(server.folder / "b.tif", VALUES).close()
    content = item(f"{server.url}/a.tif", swir={"href": f"{server.url}/b.tif", "roles": ["data"]})
    with pytest.raises(CubeFormatError, match=r"\(data, swir\); name one with 'variable'"):
        open_cube(content)
    np.testing.assert_array_equal(open_cube(content, variable="swir"), VALUES)


def test_a_login_goes_to_no_host_that_an_item_names(server, other_server):
    write_raster(other_server.folder / "a.tif", VALUES).close()
    other_server.intercept = lambda it: None if it.headers["X-API-Token"] else (401, {}, b"")
    content = item(f"{other_server.url}/a.tif")
    (server.folder / "item.json").write_text(json.dumps(content))
    linked = content | {"links": [{"rel": "self", "href": f"{server.url}/item.json"}]}
    for source in (f"{server.url}/item.json?token=SECRET", linked):
        with pytest.raises(CubeFormatError, match=f"at {other_server.url}, for which none was"):
            open_cube(source, storage_options=LOGIN)
    assert "SECRET" not in repr(other_server.requests)
    for source, options in ((linked, {other_server.url: LOGIN}), (content, LOGIN)):
        np.testing.assert_array_equal(open_cube(source, storage_options=options), VALUES)


def test_an_item_on_a_server_reads_no_local_file(server):
    write_raster(path := server.folder / "a.tif", VALUES).close()
    for href, cause in ((path.as_uri(), "names a local file"), (str(path), "not found")):
        (server.folder / "item.json").write_text(json.dumps(item(href)))
        with pytest.raises(CubeFormatError, match=cause):
            open_cube(f"{server.url}/item.json")
