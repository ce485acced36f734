"""AVIRIS deliveries: side files, headerless scenes and undeclared fill."""

import numpy as np
import pytest

from envi_files import write_envi
from hsisub_readers import CubeFormatError, CubeWarning, open_cube

pytestmark = pytest.mark.filterwarnings("error::hsisub_readers.CubeWarning")

CHANNELS = np.arange(1, 225)
CENTRES = 360 + 9.5 * CHANNELS
GAINS = np.where(CHANNELS <= 160, 50.0, 100.0)


def counts(n_lines, n_samples):
    noise = np.random.default_rng(0).integers(0, 60, (n_lines, n_samples, 224))
    return (3000 + 2000 * np.sin(CHANNELS / 30) + noise).astype("int16")


def write_side_files(stem, keep=slice(None)):
    rows = np.column_stack([CENTRES, np.full((224, 3), [9.8, 0.5, 0.5]), CHANNELS])[keep]
    np.savetxt(f"{stem}.spc", rows, fmt="%f", header="FILE spectral.ascii\n-----", comments="")
    np.savetxt(f"{stem}.gain", np.column_stack([GAINS, CHANNELS]), fmt="%.1f")


@pytest.mark.parametrize(("extension", "divisor"), [("img", GAINS), ("rfl", 10_000)])
def test_headerless_scene(tmp_path, extension, divisor):
    stored = counts(3, 614)
    path = tmp_path / f"f970620t01p02_r03_sc02.a.{extension}"
    stored.astype(">i2").tofile(path)
    write_side_files(tmp_path / "f970620t01p02_r03.a")
    write_side_files(tmp_path / "f970620t01p02_r04.a", keep=slice(5))
    cube = open_cube(path)
    np.testing.assert_allclose(cube, stored / divisor, rtol=1e-7)
    np.testing.assert_array_equal(cube.wavelength, CENTRES)
    assert (cube.fwhm == 9.8).all()
    assert len(cube.encoding["files"]) == (3 if extension == "img" else 2)


def test_renamed_headerless_scene_is_known_by_its_spectra(tmp_path):
    counts(2, 614).astype(">i2").tofile(tmp_path / "scene")
    with pytest.warns(CubeWarning):
        np.testing.assert_array_equal(open_cube(tmp_path / "scene"), counts(2, 614))


@pytest.mark.parametrize(("dtype", "axes"), [("<i2", (0, 1, 2)), (">i2", (0, 2, 1))])
def test_other_binary_of_the_same_size_is_not_guessed(tmp_path, dtype, axes):
    counts(2, 614).transpose(axes).astype(dtype).tofile(tmp_path / "scene.img")
    with pytest.raises(CubeFormatError, match="no header"):
        open_cube(tmp_path / "scene.img")


def test_classic_radiance_masks_whole_pixels_before_dividing(tmp_path):
    stored = counts(3, 4)
    stored[0] = -50
    stored[1, 1, 44] = -50
    name = "f080702t01p00r08rdn_c_sc01_ort_img"
    path = write_envi(tmp_path / name, stored, interleave="bip", byte_order=1, wavelength=CENTRES)
    write_side_files(tmp_path / "f080702t01p00r08rdn_c")
    cube = open_cube(path)
    expected = stored / GAINS
    expected[0] = np.nan
    np.testing.assert_allclose(cube, expected, rtol=1e-7)
    np.testing.assert_allclose(cube[:, :, 44], expected[:, :, 44], rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "dtype"), [("f080702t01p00r08_corr_v1_img", "i2"), ("f080702t01p00r08_pca", "f4")]
)
def test_gain_is_only_for_radiance_counts(tmp_path, name, dtype):
    write_side_files(tmp_path / "f080702t01p00r08")
    path = write_envi(tmp_path / name, counts(2, 2), dtype=dtype)
    np.testing.assert_array_equal(open_cube(path), counts(2, 2))


def test_a_lookup_table_is_not_held_to_the_flights_side_files(tmp_path):
    write_side_files(tmp_path / "f080702t01p00r08rdn_c")
    glt = write_envi(tmp_path / "f080702t01p00r08rdn_c_sc01_ort_glt", np.ones((2, 2, 2), "int16"))
    assert "reader_warnings" not in open_cube(glt).attrs


def test_missing_gain_file_warns(tmp_path):
    with pytest.warns(CubeWarning, match="stored counts"):
        open_cube(write_envi(tmp_path / "f080702t01p00r08rdn_c_sc01_ort_img", counts(2, 2)))


def test_spc_without_some_channels_is_matched_by_channel(tmp_path):
    listed = ~np.isin(CHANNELS, [1, 33, 97, 161])
    write_side_files(tmp_path / "a", keep=listed)
    with pytest.warns(CubeWarning, match="omits channels 1, 33, 97, 161"):
        cube = open_cube(write_envi(tmp_path / "a.img", counts(2, 2)))
    np.testing.assert_array_equal(cube.wavelength, np.where(listed, CENTRES, np.nan))
    np.testing.assert_array_equal(cube.good_band, listed)
    assert cube.good_band.attrs["declared"] == 0


def test_mistyped_gain_is_refused(tmp_path):
    write_side_files(tmp_path / "a")
    gain = tmp_path / "a.gain"
    gain.write_text(gain.read_text().replace("50.0", "5O.0", 1))
    with pytest.raises(CubeFormatError, match=r"a\.gain: line 1: '5O\.0'"):
        open_cube(write_envi(tmp_path / "a.img", counts(2, 2)))


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize(
    ("dtype", "fill"), [("i2", -9999), ("f4", -9999), ("f4", -0.005), ("f4", -0.9999 * GAINS / 60)]
)
def test_undeclared_fill(tmp_path, interleave, dtype, fill):
    values = counts(3, 4).astype(dtype)
    values[:, 0] = fill
    values[:, :, [0, 44]] = 0
    path = write_envi(tmp_path / "a", values, interleave=interleave, smoothing_factors=GAINS / 60)
    cube = open_cube(path).values
    assert np.isnan(cube[:, 0, 1:44]).all()
    np.testing.assert_array_equal(cube[:, 1:], values[:, 1:])
