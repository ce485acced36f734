"""GeoTIFF, ERDAS and the other rasters that GDAL reads."""

import struct
from functools import partial

import h5py
import numpy as np
import pytest
import rasterio.shutil
from affine import Affine

import raster_files
from envi_files import write_envi
from hsisub_readers import CubeFormatError, open_cube
from raster_files import NORTH_UP

pytestmark = pytest.mark.filterwarnings("error::hsisub_readers.CubeWarning")

VALUES = np.arange(60, dtype="int16").reshape(4, 5, 3) * 3 + 20
write_raster = partial(raster_files.write_raster, values=VALUES)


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
    ("driver", "name", "file_type"),
    [("GTiff", "a.tif", "TIFF"), ("PCIDSK", "a.pix", "PCI"), ("RRASTER", "a.grd", "Other")],
)
def test_any_other_file_type_is_read_through_gdal(tmp_path, driver, name, file_type):
    keys = {"file_type": file_type, "wavelength": [450, 550, 650], "reflectance_scale_factor": 2}
    header = write_envi(tmp_path / name, VALUES, **keys)
    header.write_text(header.read_text().replace("= bil", "= tif"))
    (tmp_path / name).unlink()
    write_raster(tmp_path / name, driver=driver).close()
    for path in (tmp_path / name, header)[: 1 if driver == "RRASTER" else 2]:
        cube = open_cube(path)
        np.testing.assert_array_equal(cube, VALUES / 2)
        assert cube.wavelength.values.tolist() == [450, 550, 650]


def test_a_flat_binary_under_the_file_type_of_its_source(tmp_path):
    np.testing.assert_array_equal(
        open_cube(write_envi(tmp_path / "a", VALUES, file_type="HDF")), VALUES
    )


@pytest.mark.parametrize("n_bits", [12, 16])
@pytest.mark.parametrize("name", ["a.bil", "a.hdr"])
def test_esri_header_with_wavelengths(tmp_path, n_bits, name):
    (tmp_path / "a.bil").write_bytes(VALUES.transpose(0, 2, 1).astype("<u2").tobytes())
    (tmp_path / "a.hdr").write_text(
        f"BYTEORDER I\nLAYOUT BIL\nNROWS 4\nNCOLS 5\nNBANDS 3\nNBITS {n_bits}\n"
        "WAVELENGTHS\n450.5\n550.5\n650.5\nWAVELENGTHS_END\n"
    )
    cube = open_cube(tmp_path / name)
    np.testing.assert_array_equal(cube, VALUES)
    assert cube.wavelength.values.tolist() == [450.5, 550.5, 650.5]


@pytest.mark.parametrize("name", ["A.IMG", "A.LBL"])
def test_pds_image_beside_its_label(tmp_path, name):
    (tmp_path / "A.IMG").write_bytes(VALUES.transpose(2, 0, 1).astype(">i2").tobytes())
    (tmp_path / "A.LBL").write_text(
        'PDS_VERSION_ID = PDS3\nRECORD_TYPE = FIXED_LENGTH\nRECORD_BYTES = 10\n^IMAGE = "A.IMG"\n'
        "OBJECT = IMAGE\nLINES = 4\nLINE_SAMPLES = 5\nBANDS = 3\nSAMPLE_TYPE = MSB_INTEGER\n"
        "SAMPLE_BITS = 16\nBAND_STORAGE_TYPE = BAND_SEQUENTIAL\nMISSING_CONSTANT = 23\n"
        "BAND_BIN_CENTER = (0.45, 0.55,\n  0.65)\nEND_OBJECT = IMAGE\nEND\n"
    )
    cube = open_cube(tmp_path / name)
    np.testing.assert_array_equal(cube, np.where(VALUES == 23, np.nan, VALUES))
    assert cube.wavelength.values.tolist() == [450, 550, 650]
    assert cube.encoding["source"] == str(tmp_path / "A.IMG")


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_virtual_raster_over_a_local_hdf5_variable(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["group/cube"] = VALUES.transpose(2, 0, 1)
    rasterio.shutil.copy(f'HDF5:"{tmp_path}/a.h5"://group/cube', tmp_path / "a.vrt", driver="VRT")
    cube = open_cube(tmp_path / "a.vrt")
    np.testing.assert_array_equal(cube, VALUES)
    assert str(tmp_path / "a.h5") in cube.encoding["files"]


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
