"""Finding the scenes of an archive."""

import numpy as np
import pytest
import rasterio
import scipy.io
import xarray as xr

from envi_files import write_envi
from hsisub_readers import CubeFormatError, find_scenes, open_cube

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

CUBE = np.ones((2, 3, 20), dtype="int16")


def write_tiff(path, values):
    with rasterio.open(path, "w", "GTiff", 3, 2, values.shape[2], dtype=values.dtype) as file:
        file.write(values.transpose(2, 0, 1))


def names(folder):
    return sorted(path.relative_to(folder).as_posix() for path in find_scenes([folder]))


def test_each_scene_once_and_nothing_else(tmp_path):
    for folder in ("deep", ".cache"):
        (tmp_path / folder).mkdir()
    (tmp_path / "deep" / "loop").symlink_to(tmp_path)
    scenes = ["a.img", "deep/a.img", "ang20170323t202244_rdn_v2_img", "loc_north.bil"]
    for name in [*scenes, ".cache/a.img", "._a.img", "AV320230926t201618_UNC_ORT"]:
        write_envi(tmp_path / name, CUBE)
    for name, n_bands in [("f_ort_glt", 2), ("f_ort_igm", 3), ("f_obs_ort", 11), ("f_loc", 3)]:
        write_envi(tmp_path / name, CUBE[..., :n_bands])
    write_envi(tmp_path / "minerals.sli", CUBE, file_type="ENVI Spectral Library")
    write_envi(tmp_path / "classes.img", CUBE, file_type="ENVI Classification")
    for name in ["a.spc", "a.gain", "a.img.aux.xml", "a.png", "METADATA.XML", "README", "n.docx"]:
        (tmp_path / name).write_text("1 2\n")
    for name in ["a.tif", "a.tif.ovr"]:
        write_tiff(tmp_path / name, CUBE)
    write_tiff(tmp_path / "picture.tif", CUBE[..., :3].astype("uint8"))
    write_tiff(tmp_path / "height.tif", CUBE[..., :1])
    for product in ["L2A_RFL", "L2A_RFLUNCERT", "L2A_MASK", "L1B_OBS"]:
        xr.DataArray(CUBE).to_netcdf(tmp_path / f"EMIT_{product}_001.nc", engine="h5netcdf")
    xr.DataArray(CUBE[0, 0]).to_netcdf(tmp_path / "series.nc", engine="h5netcdf")
    for name, values in [("pines", CUBE), ("pines_gt", CUBE), ("library", CUBE[0])]:
        scipy.io.savemat(tmp_path / f"{name}.mat", {name: values})
    np.save(tmp_path / "cube.npy", CUBE)
    np.save(tmp_path / "noise.npy", CUBE[0])
    (tmp_path / "f970620t01p02_r03_sc02.a.rfl").write_bytes(bytes(614 * 224 * 2))
    scenes += ["a.tif", "EMIT_L2A_RFL_001.nc", "pines.mat", "cube.npy"]
    assert names(tmp_path) == sorted([*scenes, "f970620t01p02_r03_sc02.a.rfl"])


def test_broken_scenes_are_listed_so_that_they_fail(tmp_path):
    for name in ("short", "alone", "garbled", "headless"):
        write_envi(tmp_path / f"{name}.img", CUBE)
    (tmp_path / "short.img").write_bytes(b"12")
    (tmp_path / "alone.img").unlink()
    (tmp_path / "garbled.hdr").write_bytes(b"\xff\0\0\1junk")
    (tmp_path / "headless.hdr").unlink()
    heads = {"b.tif": b"II*\0junk", "b.nc": b"\x89HDF\r\n\x1a\n", "b.mat": b"junk", "c.tif": b""}
    for name, head in heads.items():
        (tmp_path / name).write_bytes(head)
    assert names(tmp_path) == sorted(
        ["short.img", "alone.hdr", "garbled.img", "headless.img", *heads]
    )
    for path in find_scenes(tmp_path):
        with pytest.raises(CubeFormatError):
            open_cube(path)


def test_named_files_are_always_listed_but_once(tmp_path):
    header = write_envi(tmp_path / "a.img", CUBE)
    glt = write_envi(tmp_path / "a_glt", CUBE[..., :2])
    named = [header, glt, tmp_path / "missing.tif"]
    assert find_scenes([*named, tmp_path / "a.img", str(tmp_path)]) == named


def test_a_few_bands_without_wavelengths_are_no_scene(tmp_path):
    name = "M3G20090418T125843_V01_%s.IMG"
    for kind, n_bands in [("RFL", 20), ("LOC", 3), ("SUP", 3)]:
        write_envi(tmp_path / (name % kind), CUBE[..., :n_bands])
    write_tiff(tmp_path / "indices.tif", CUBE[..., :2])
    write_envi(tmp_path / "visible.img", CUBE[..., :3], wavelength=[450, 550, 650])
    assert names(tmp_path) == [name % "RFL", "visible.img"]
