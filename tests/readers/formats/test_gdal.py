"""GeoTIFF, EnMAP, ERDAS and the other rasters that GDAL reads."""

import struct

import numpy as np
import pytest
import rasterio.shutil
from affine import Affine

from envi_files import write_envi
from hsisub_readers import CubeFormatError, open_cube

pytestmark = pytest.mark.filterwarnings("error::hsisub_readers.CubeWarning")

VALUES = np.arange(60, dtype="int16").reshape(4, 5, 3) * 3 + 20
NORTH_UP = Affine(30, 0, 365_000, 0, -30, 5_807_000)


def write_raster(path, values=VALUES, **profile):
    profile = {"driver": "GTiff", "crs": 32633, "transform": NORTH_UP, **profile}
    n_lines, n_samples, n_bands = values.shape
    file = rasterio.open(
        path, "w", width=n_samples, height=n_lines, count=n_bands, dtype=values.dtype, **profile
    )
    file.write(values.transpose(2, 0, 1))
    return file


@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize(
    "transform", [NORTH_UP, Affine(2, 0, 10, 0, 2, 50), Affine(8, 6, 10, 6, -8, 50)]
)
def test_tags_scale_fill_and_grid(tmp_path, transform, interleave):
    path = tmp_path / "named.dat"
    with write_raster(path, transform=transform, nodata=23, interleave=interleave) as file:
        file.scales, file.offsets, file.descriptions = [1, 2, 3], [0, 0, 5], list("bgr")
        for band, centre in enumerate([0.45, 0.55, 0.65], start=1):
            file.update_tags(band, wavelength=centre, fwhm=0.01, wavelength_units="Micrometers")
            file.update_tags(band, bbl=band % 2)
    cube = open_cube(path)
    expected = np.where(VALUES == 23, np.nan, VALUES * [1, 2, 3] + [0, 0, 5])
    np.testing.assert_array_equal(cube, expected)
    assert cube.wavelength.values.tolist() == [450, 550, 650]
    assert cube.fwhm.values.tolist() == [10] * 3
    assert cube.good_band.values.tolist() == [True, False, True]
    assert cube.band_name.values.tolist() == list("bgr")
    assert (cube.rio.crs, cube.rio.transform()) == ("EPSG:32633", transform)


def test_mask_band(tmp_path):
    with write_raster(tmp_path / "a.tif") as file:
        file.write_mask(VALUES[:, :, 0] > 50)
    expected = np.where(VALUES[:, :, :1] > 50, VALUES, np.nan)
    np.testing.assert_array_equal(open_cube(tmp_path / "a.tif"), expected)


@pytest.mark.parametrize("name", ["a.tif", "a.hdr"])
def test_header_beside_a_tiff_adds_band_data(tmp_path, name):
    write_envi(tmp_path / "a.tif", VALUES, file_type="TIFF", wavelength=[450, 550, 650])
    (tmp_path / "a.tif").unlink()
    write_raster(tmp_path / "a.tif").close()
    cube = open_cube(tmp_path / name)
    np.testing.assert_array_equal(cube, VALUES)
    assert cube.wavelength.values.tolist() == [450, 550, 650]


def test_header_of_another_binary_is_ignored(tmp_path):
    write_envi(tmp_path / "a.img", VALUES, wavelength=[450, 550, 650])
    write_raster(tmp_path / "a.tif").close()
    assert "wavelength" not in open_cube(tmp_path / "a.tif").coords


@pytest.mark.parametrize(("driver", "name"), [("HFA", "a.img"), ("EHdr", "a.bil")])
def test_other_drivers(tmp_path, driver, name):
    write_raster(tmp_path / name, driver=driver).close()
    np.testing.assert_array_equal(open_cube(tmp_path / name), VALUES)


def test_virtual_raster_needs_local_sources(tmp_path):
    write_raster(tmp_path / "a.tif").close()
    rasterio.shutil.copy(tmp_path / "a.tif", tmp_path / "a.vrt", driver="VRT")
    np.testing.assert_array_equal(open_cube(tmp_path / "a.vrt"), VALUES)
    (tmp_path / "a.tif").unlink()
    with pytest.raises(CubeFormatError, match=r"'a\.tif', which is not a local file"):
        open_cube(tmp_path / "a.vrt")


@pytest.mark.parametrize(
    ("image", "dtype", "fill", "bands"),
    [
        ("SPECTRAL_IMAGE_COG.tiff", "int16", -32768, np.s_[:]),
        ("SPECTRAL_IMAGE_SWIR.TIF", "uint16", 0, np.s_[1:]),
        ("SPECTRAL_IMAGE.BSQ", "int16", -32768, np.s_[:]),
    ],
)
def test_enmap_xml(tmp_path, image, dtype, fill, bands):
    entries = "".join(
        f'<bandID number="{k}"><wavelengthCenterOfBand>{400 * k}</wavelengthCenterOfBand>'
        f"<FWHMOfBand>7</FWHMOfBand><GainOfBand>{k}e-4</GainOfBand>"
        "<OffsetOfBand>0.5</OffsetOfBand></bandID>"
        for k in (1, 2, 3)
    )
    (tmp_path / "ENMAP01-____L2A-DT1-METADATA.xml").write_text(
        '<?xml version="1.0" encoding="UTF-8"?><level_X><product><bandStatistics><bandID/>'
        f"</bandStatistics></product><specific><bandCharacterisation>{entries}"
        "</bandCharacterisation></specific></level_X>"
    )
    stored = VALUES.astype(dtype)
    stored[0, 0] = fill
    path = tmp_path / f"ENMAP01-____L2A-DT1-{image}"
    if image.endswith("BSQ"):
        write_envi(path, stored)
    else:
        write_raster(path, stored[..., bands]).close()
    cube = open_cube(path)
    expected = np.where(stored == fill, np.nan, stored * [1e-4, 2e-4, 3e-4] + 0.5)
    np.testing.assert_allclose(cube, expected[..., bands], rtol=1e-6)
    assert cube.wavelength.values.tolist() == [400, 800, 1200][bands]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("magic", "side", "packing"), [(b"HEAD74", "i", 0), (b"HEADER", "f", 2)])
def test_erdas(tmp_path, order, magic, side, packing):
    header = struct.pack(f"{order}6s2h6x2{side}88x4f", magic, packing, 3, 5, 4, 115, 885, 30, 30)
    stored = VALUES.transpose(0, 2, 1).astype(order + ("i2" if packing else "u1"))
    (tmp_path / "a.lan").write_bytes(header + stored.tobytes())
    (tmp_path / "a.spc").write_text("450 10\n550 10\n650 10\n")
    cube = open_cube(tmp_path / "a.lan")
    np.testing.assert_array_equal(cube, VALUES)
    assert cube.wavelength.values.tolist() == [450, 550, 650]
    assert cube.rio.transform() == Affine(30, 0, 100, 0, -30, 900)
