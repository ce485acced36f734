"""ENVI files as they are really saved."""

import gzip
import pickle
import time

import numpy as np
import pytest
import spectral
from hypothesis import example, given
from hypothesis import strategies as st

from envi_files import DATA_TYPES, write_envi
from hsisub_readers import CubeFormatError, CubeWarning, open_cube
from hsisub_readers.errors import FormatProblem, collect_warnings
from hsisub_readers.formats.envi_header import Header

pytestmark = pytest.mark.filterwarnings("error::hsisub_readers.CubeWarning")

BASE = np.arange(60, dtype="int16").reshape(4, 5, 3) * 3 + 20
WAVELENGTHS = [450.5, 550.5, 650.5]
LIST = "wavelength = {450.5, 550.5, 650.5}"


@pytest.fixture
def header(tmp_path):
    return write_envi(tmp_path / "a.img", BASE, wavelength=WAVELENGTHS)


def edit(header, old, new):
    text = header.read_text()
    assert old in text
    header.write_text(text.replace(old, new), encoding="utf-8")
    return header


def assert_base(path):
    cube = open_cube(path)
    assert cube.dims == ("y", "x", "band")
    np.testing.assert_array_equal(cube, BASE)
    np.testing.assert_array_equal(cube.wavelength, WAVELENGTHS)
    assert cube.good_band.all()
    return cube


def test_cube_is_lazy_and_describes_its_source(header):
    cube = assert_base(header)
    assert cube.chunks is not None
    assert cube.dtype == np.float32
    assert cube.band.values.tolist() == [0, 1, 2]
    assert cube.good_band.attrs["declared"] == 0
    assert cube.attrs == {"format": "ENVI"}
    assert cube.encoding["source"] == str(header.with_suffix(".img"))
    assert cube.encoding["files"] == (cube.encoding["source"], str(header))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
def test_encodings_and_line_ends(header, encoding, newline):
    edit(header, LIST, "wavelength = {0.4505,\n0.5505, 0.6505}\nwavelength units = µm")
    header.write_bytes(header.read_text(encoding="utf-8").replace("\n", newline).encode(encoding))
    assert_base(header)
    assert_base(header.with_suffix(".img"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("ENVI\n", "\nENVI\n"),
        ("ENVI\n", "envi\n"),
        ("samples", "SAMPLES"),
        ("data type", "  \tData_Type"),
        ("wavelength", "wavelengths"),
        ("samples = 5", "samples=5.0"),
        ("= bil", "= Bil"),
        ("= bil", "= {bil}"),
        ("= bil", "= bil ; note"),
        ("= bil", '= "bil"'),
        ("lines", "data ignore value = {-9999}\nlines"),
        ("lines", "bbl = {1.0, 1.0, 1.0}\nlines"),
        ("lines", "sensor type =\nfwhm = {}\ndata ignore value =\nlines"),
        ("lines", "; lines = {\nlines"),
        ("550.5,", "\n; 1, 2 }\n550.5,"),
        ("550.5,", "550.5, ; green, 2nd = {\n"),
        ("650.5}", "650.5} ; nm = {"),
        (LIST, LIST + "\ndescription = {a = b\nlines = 9 {nested\nbands = 1} c}"),
        ("lines", "description = {a lone { brace}\nlines"),
        ("lines", "description = {one; {two} }\nlines"),
        ("= {450.5", "=\n{450.5"),
        (LIST, "wavelength = {\n450.5\n,550.5\n,650.5,\n}"),
        (LIST, "wavelength = {,450.5, 550.5, 650.5}"),
        (LIST, "wavelength = {\n450.5\n550.5\n650.5\n}"),
        (LIST, "wavelength = [450.5,\n550.5, 650.5]"),
        (LIST, "wavelength = 450.5,\n550.5, 650.5"),
        ("550.5,", "550.5," + " " * 11_000),
        (LIST, "wavelength = {450,5, 550,5, 650,5}"),
        (LIST, "wavelength = {450,5,550,5,650,5}"),
        (LIST, "wavelength = {450,5; 550,5; 650,5}"),
        (LIST, "wavelength = {4.505e+002, 5.505E2, 650.5}"),
        (LIST, "wavelength = {0.4505, 0.5505, 0.6505}"),
        (LIST, "wavelength = {0.4505, 0.5505, 0.6505}\nwavelength units = um"),
        (LIST, "wavelength = {0.4505, 0.5505, 0.6505}\nwavelength units = \u03bcm"),
        (LIST, "wavelength = {4505, 5505, 6505}\nwavelength units = Angstroms"),
        (LIST, LIST + "\nwavelength units = Unknown"),
        (LIST, "band names = {450.5 Nanometers, 550.5 Nanometers, 650.5 Nanometers}"),
        (LIST, "band names = {a (0.4505 um), b (0.5505 um), c (0.6505 um)}"),
        (LIST, "band names = {R (Band 1:f_2) (450.5), R (Band 2) (550.5), R (3) (650.5)}"),
        (LIST, "band names = {450.5, 550.5, 650.5}"),
    ],
    ids=lambda text: text[:40],
)
def test_header_spellings(header, old, new):
    assert_base(edit(header, old, new))


@pytest.mark.parametrize("names", ["band 8, band 9, band 10", "1, 2, 3", "a (4), b (7), c (9)"])
def test_band_numbers_are_not_wavelengths(header, names):
    cube = open_cube(edit(header, LIST, f"band names = {{{names}}}"))
    assert "wavelength" not in cube.coords
    assert cube.band_name.values.tolist() == names.split(", ")


def test_wavenumbers_become_nanometres(tmp_path):
    keys = {"wavelength": [1000, 2000, 4000], "fwhm": [4, 4, 4], "wavelength_units": "Wavenumber"}
    cube = open_cube(write_envi(tmp_path / "a", BASE, **keys))
    np.testing.assert_allclose(cube.wavelength, [10_000, 5000, 2500])
    np.testing.assert_allclose(cube.fwhm, [40, 10, 2.5])


@pytest.mark.parametrize(
    ("binary", "header_name"),
    [
        ("a.img", "a.img.hdr"),
        ("a.IMG", "a.HDR"),
        ("a", "a.hdr"),
        ("a.whatever", "a.hdr"),
        ("a.txt", "a.hdr"),
        ("v1.2_scene", "v1.2_scene.hdr"),
        ("scène [1] à.bil", "scène [1] à.hdr"),
    ],
)
def test_opened_by_either_name(header, binary, header_name):
    binary = header.with_suffix(".img").rename(header.with_name(binary))
    header = header.rename(header.with_name(header_name))
    header.with_suffix(".png").write_bytes(b"quick look")
    binary.with_name(binary.name + ".aux.xml").write_text(
        '<PAMDataset><Metadata domain="ENVI"><MDI key="wavelength">{1,2,3}</MDI></Metadata>'
        "</PAMDataset>"
    )
    assert_base(header)
    assert_base(binary)


@pytest.mark.parametrize("byte_order", [0, 1])
@pytest.mark.parametrize("dtype", DATA_TYPES)
@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_every_layout(tmp_path, interleave, dtype, byte_order):
    assert BASE.max() > 127
    keys = {"interleave": interleave, "dtype": dtype, "byte_order": byte_order}
    path = write_envi(tmp_path / "a", BASE, header_offset=7, wavelength=WAVELENGTHS, **keys)
    cube = assert_base(path)
    assert cube.values.dtype == ("f4" if dtype in ("u1", "i2", "u2", "f4") else "f8")
    np.testing.assert_array_equal(np.asarray(spectral.open_image(path).load()), BASE)


@pytest.mark.parametrize(("name", "key"), [("a.img", "file compression = 1"), ("a.img.gz", "")])
def test_gzip(header, name, key):
    binary = header.with_suffix(".img")
    packed = gzip.compress(binary.read_bytes())
    binary.unlink()
    header.with_name(name).write_bytes(packed)
    cube = assert_base(edit(header, LIST, f"{LIST}\n{key}"))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(cube)), BASE)


def test_major_frame_offsets_pad_each_line(header):
    lines = [b"ab" + line.T.tobytes() + b"cde" for line in BASE]
    header.with_suffix(".img").write_bytes(b"".join(lines))
    assert_base(edit(header, LIST, LIST + "\nmajor frame offsets = {2, 3}"))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"reflectance_scale_factor": 10000}, BASE / 10000),
        (
            {"data_gain_values": [1, 2, 3], "data_offset_values": [0, 0, 1]},
            BASE * [1, 2, 3] + [0, 0, 1],
        ),
        ({"data_reflectance_gain_values": [0.5] * 3}, BASE / 2),
        ({"data_gain_values": [1, 1, 1], "reflectance_scale_factor": "100,0"}, BASE / 100),
    ],
)
def test_scaling_follows_masking(tmp_path, keys, expected):
    cube = open_cube(write_envi(tmp_path / "a", BASE, data_ignore_value=23, **keys))
    np.testing.assert_allclose(cube, np.where(BASE == 23, np.nan, expected), rtol=2e-7)
    assert set(cube.attrs) == {"format", "decoded_with"}


@pytest.mark.parametrize(
    ("dtype", "stored", "stated"),
    [("f4", -3.4028235e38, "-3.40282e+38"), ("f4", -0.01, "-0.01"), ("u8", 2**64 - 1, 2**64 - 1)],
)
def test_ignore_value_is_compared_in_the_stored_type(tmp_path, dtype, stored, stated):
    values = BASE.astype(dtype)
    values[1, 2, 0] = stored
    cube = open_cube(write_envi(tmp_path / "a", values, data_ignore_value=stated))
    assert np.argwhere(np.isnan(cube.values)).tolist() == [[1, 2, 0]]


def test_ignore_value_outside_the_type_does_not_wrap(tmp_path):
    path = write_envi(tmp_path / "a", BASE, dtype="u1", data_ignore_value=20 - 256)
    np.testing.assert_array_equal(open_cube(path), BASE)


def test_bad_band_list(tmp_path):
    cube = open_cube(write_envi(tmp_path / "a", BASE, bbl=[1.0, 0.0, 1.0]))
    assert cube.good_band.values.tolist() == [True, False, True]
    assert cube.good_band.attrs["declared"] == 1


@pytest.mark.parametrize(
    ("old", "new", "cause", "wavelengths"),
    [
        ("byte order = 0\n", "", "little-endian", WAVELENGTHS),
        (", 650.5", "", "2 values for 3 bands", None),
        (LIST, "wavelength = {400,500,600,700,800,900}", "6 values for 3 bands", None),
        ("550.5", "55O.5", "55O.5", None),
        (LIST, LIST + "\nwavelength units = um", "units 'um'", WAVELENGTHS),
        (LIST, "wavelength = {.4505,.5505,.6505}\nwavelength units = nm", "'nm'", WAVELENGTHS),
        (LIST, "wavelength = {1, 2, 4}\n" + LIST, "more than once", WAVELENGTHS),
        (LIST, LIST + "\nbbl = {2, 3, 7}", "other than 0 and 1", WAVELENGTHS),
    ],
)
def test_opens_with_a_warning(header, old, new, cause, wavelengths):
    with pytest.warns(CubeWarning, match=f"a.hdr: .*{cause}"):
        cube = open_cube(edit(header, old, new))
    np.testing.assert_array_equal(cube, BASE)
    assert cause in cube.attrs["reader_warnings"]
    found = cube.wavelength.values.tolist() if "wavelength" in cube.coords else None
    assert found == wavelengths


def test_extra_bytes_warn(header):
    with header.with_suffix(".img").open("ab") as stream:
        stream.write(bytes(9))
    with pytest.warns(CubeWarning, match="9 extra bytes"):
        assert_base(header)


def test_two_different_headers_warn(header):
    header.with_name("a.img.hdr").write_text(header.read_text())
    edit(header, "450.5", "400")
    with pytest.warns(CubeWarning, match="both a.img.hdr and a.hdr"):
        assert_base(header.with_suffix(".img"))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("lines = 4", "lines = 5", "120 bytes, not the 150"),
        ("lines = 4", "lines = 0", "empty"),
        ("lines = 4", "lines = 4.5", "whole number"),
        ("lines = 4", "lines = 1,004", "thousands"),
        ("lines = 4", "lines = 1e15", "limit"),
        ("data type = 2\n", "", "no 'data type'"),
        ("data type = 2", "data type = 6", "complex"),
        ("data type = 2", "data type = 7", "unknown data type"),
        ("= bil", "= bli", "unknown interleave 'bli'"),
        ("byte order = 0", "byte order = 2", "byte order"),
        ("ENVI Standard", "ENVI Spectral Library", "spectral library"),
        ("lines", "minor frame offsets = {0, 4}\nlines", "minor frame offsets"),
        ("lines", "data gain values = {1, 2}\nlines", "2 values for 3 bands"),
        ("lines", "fwhm = {1, 2, 3\nlines", "'fwhm' is never closed"),
        ("bands = 3", "bands = 4097", "limit of 4,096"),
    ],
)
def test_refused_with_file_cause_and_remedy(header, old, new, cause):
    with pytest.raises(CubeFormatError, match=rf"a\.hdr: .*{cause}") as caught:
        open_cube(edit(header, old, new))
    assert "; " in str(caught.value)
    assert "\n" not in str(caught.value)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_missing_partner_lists_the_names_tried(header):
    binary = header.with_suffix(".img").rename(header.with_name("b.img"))
    with pytest.raises(CubeFormatError, match=r"no binary.*a\.img"):
        open_cube(header)
    with pytest.raises(CubeFormatError, match=r"no header.*b\.img\.hdr, b\.hdr"):
        open_cube(binary)


def test_two_fitting_binaries_are_ambiguous(header):
    header.with_suffix(".dat").write_bytes(bytes(120))
    with pytest.raises(CubeFormatError, match=r"a\.dat, a\.img"):
        open_cube(header)


@pytest.mark.parametrize(("name", "cause"), [("nothing.hdr", "no such file"), (".", "folder")])
def test_not_a_file(tmp_path, name, cause):
    with pytest.raises(CubeFormatError, match=cause):
        open_cube(tmp_path / name)


def test_header_past_the_limit(header):
    with header.open("ab") as stream:
        stream.truncate(16 * 2**20 + 1)
    with pytest.raises(CubeFormatError, match="16 MiB"):
        open_cube(header)


@pytest.mark.parametrize("piece", ["a = {\n", "{", ";", "= ", "1,", "a = 1,\n", " ", "(1"])
def test_parsing_is_linear(header, piece):
    edit(header, LIST, "band names = {" + piece * 100_000 + "}\nfwhm = {" + piece * 100_000 + "}")
    start = time.process_time()
    with collect_warnings():
        try:
            parsed = Header.read(header)
            assert parsed.names("band names", 3) != []
            parsed.numbers("fwhm", 3)
        except FormatProblem:
            pass
    assert time.process_time() - start < 5


@given(st.text(alphabet="ab ={}[];,.\n1-e#", max_size=60))
@example(text="a = {1, 2}")  # few random texts hold a list
def test_any_header_text_parses_or_is_refused(text):
    with collect_warnings():
        try:
            header = Header.parse(text)
            lists = [header.numbers(key, 2) for key in header.entries]
        except FormatProblem:
            return
    assert all(values.ndim == 1 for values in lists)


def test_no_map_keys_no_crs(header):
    assert open_cube(header).rio.crs is None
