"""Tables of noise as people head and annotate them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsisub import CubeFormatError
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.noise.supplied import given_noise
from hsisub_readers import as_cube
from hsisub_readers.errors import collect_warnings

NM = np.linspace(450.5, 1550.5, 12)
STD = np.linspace(0.002, 0.013, 12)
BANDS = Bands(np.arange(12), {}, NM)


def read(folder, head, row, bands=BANDS, order=range(11, -1, -1)):
    rows = [
        row.format(
            n=n + 1,
            nm=NM[n],
            k=1e7 / NM[n],
            m=NM[n] / 1e9,
            a=NM[n] * 10,
            std=STD[n],
            var=STD[n] ** 2,
        )
        for n in order
    ]
    (folder / "noise.csv").write_text("\n".join([head, *rows]), encoding="utf-8")
    return given_noise(folder / "noise.csv", bands, np.ones(len(bands.used))).std


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("band,std (uW/cm2/sr/nm)", "{n},{std}"),
        ("band,NESR uW/cm2/sr/nm", "{n},{std}"),
        ("band,noise [W m-2 sr-1 um-1]", "{n},{std}"),
        ("fwhm (nm),wavelength,std", "10,{nm},{std}"),
        ("FWHM_nm,center_nm,std", "10,{nm},{std}"),
        ("band width,band,std", "10,{n},{std}"),
        ("band,noise mean,noise std", "{n},0.5,{std}"),
        ("band,signal variance,noise std", "{n},0.5,{std}"),
        ("wavelength std,wavelength,std", "0.1,{nm},{std}"),
        ("band,signal-to-noise,noise", "{n},300,{std}"),
        ("band (nm),std", "{nm},{std}"),
        ("band,std", "{nm},{std}"),
        ("wavenumber (cm-1),std", "{k},{std}"),
        ("wave,std", "{nm},{std}"),
        ("Wellenl\u00e4nge,std", "{nm},{std}"),
        ("nominal wavelength,std", "{nm},{std}"),
        ("x,std", "{nm},{std}"),
        ("wavelength (\u00c5),std", "{a},{std}"),
        ("wavelength [Angstroms],std", "{a},{std}"),
        ("wavelength,std", "{a},{std}"),
        ("", "{a},{std}"),
        ("wavelength (m),std", "{m},{std}"),
        ("wave,std", "{m},{std}"),
        ("wavenumber,std", "{k},{std}"),
        ("band,sigma^2", "{n},{var}"),
        ("band,sigma2", "{n},{var}"),
        ("band,std**2", "{n},{var}"),
        ("band,noise (DN^2)", "{n},{var}"),
        ("\u03bb,\u03c3\u00b2", "{nm},{var}"),
        ("band,variance,sigma", "{n},{var},{std}"),
        ("detector,band,std", "VNIR,{n},{std}"),
        ("detector,band,std,remark", "near infrared,{n},{std},looks good"),
        ("detector band std remark", "VNIR {n} {std} looks good to me"),
        ("", "near infrared,{nm},{std},looks good"),
        ("band,std", "B{n},{std}"),
        ("date,band,std", "2024-05-01,{n},{std}"),
        ("band,std,remark", "{n},{std},2nd order"),
        ("band,std,state", "{n},{std},3 hot pixels"),
        ("band,std,remark", "{n},{std},weak; see 4"),
        ("band,remark,std", "{n},detector #2,{std}"),
        ("band\tstd\tremark", "{n}\t{std}\tweak, but usable; checked"),
        ("", "{nm} {std} weak; checked"),
        ("band,std,remark", '{n},{std},"two\nlines"'),
    ],
)
def test_the_noise_column_is_found_and_lined_up(tmp_path, head, row):
    np.testing.assert_allclose(read(tmp_path, head, row), STD)


@pytest.mark.parametrize(
    ("head", "row", "message"),
    [
        ("band,sigma1,sigma2", "{n},{std},0.5", "which of the 3 columns"),
        ("band,std,variance", "{n},{std},0.5", "which of the 3 columns"),
        ("band,noise (dB)", "{n},30", "'noise \\(db\\)'"),
        ("band,noise mean", "{n},30", "which of the 2 columns"),
        ("band,3-sigma", "{n},{std}", "which of the 2 columns"),
        ("band,variance", "{n},-{var}", "band 1 is -0.002"),
        ("wavelength noise variance", "{nm} {var}", "speaks of 'variance'"),
        ("", "{nm} {std},text", "line 2: '0.013,text' is not a number"),
        ("wavelength,std", "{nm}e9,{std}", "neither band numbers nor wavelengths"),
        ("band,std", "3,{std}", "Band 3 has several rows"),
        ("", "{nm} {std}%", "line 2: '0.013%' is not a number"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, head, row, message):
    with pytest.raises(CubeFormatError, match=message):
        read(tmp_path, head, row)


def test_numbered_rows_may_lack_the_dropped_bands(tmp_path):
    bands = Bands(np.arange(12)).drop([0, 5], "as asked")
    for head, row in [("band,std", "{n},{std}"), ("nm,band,std", "{nm},{n},{std}")]:
        found = read(tmp_path, head, row, bands, bands.used[::-1])
        np.testing.assert_allclose(found, STD[bands.used])
    with pytest.raises(CubeFormatError, match="no row for band 3"):
        read(tmp_path, "band,std", "{n},{std}", bands, np.delete(bands.used, 1))


@given(
    st.lists(st.text("ab 12.,;|%-", max_size=8), min_size=12, max_size=12),
    st.sampled_from(",;\t"),
    st.integers(0, 2),
)
def test_no_remark_changes_the_numbers(tmp_path_factory, remarks, separator, place):
    def line(*cells):
        return separator.join([*cells[:place], cells[2], *cells[place:2]])

    rows = [
        line(str(nm), str(std), f'"x{remark}"' if separator in remark else f"x{remark}")
        for nm, std, remark in zip(NM, STD, remarks, strict=True)
    ]
    path = tmp_path_factory.mktemp("remarks") / "noise.csv"
    path.write_text("\n".join([line("nm", "std", "remark"), *rows]))
    np.testing.assert_allclose(given_noise(path, BANDS, np.ones(12)).std, STD)


def test_a_descending_table_for_a_cube_without_wavelengths_gets_a_warning(tmp_path):
    path, bands = tmp_path / "noise.csv", Bands(np.arange(12))
    np.savetxt(path, np.column_stack([NM, STD]), header="wave std")
    assert given_noise(path, bands, np.ones(12)).warnings == ()
    np.savetxt(path, np.column_stack([NM, STD])[::-1], header="wave std")
    assert "wavelengths descend" in given_noise(path, bands, np.ones(12)).warnings[0]


@given(
    st.sampled_from(["wave", "Wavelength", "WL", "lambda", "band centre"]),
    st.sampled_from([("", 1), ("", 1e3), ("", 1e9), (" (um)", 1e3), (" [mm]", 1e6), ("_m", 1e9)]),
    st.permutations(range(12)),
)
def test_a_table_gives_the_same_wavelengths_for_bands_and_for_noise(
    tmp_path_factory, name, unit, order
):
    path = tmp_path_factory.mktemp("units") / "noise.csv"
    rows = np.column_stack([NM / unit[1], STD])[order]
    np.savetxt(path, rows, delimiter=",", header=f"{name}{unit[0]},std", comments="")
    np.testing.assert_allclose(given_noise(path, BANDS, np.ones(12)).std, STD)
    with collect_warnings():  # that they are in no order
        cube = as_cube(np.ones((2, 2, 12)), wavelengths=path)
    np.testing.assert_allclose(cube.wavelength, NM[order])
