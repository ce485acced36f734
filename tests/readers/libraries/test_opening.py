import codecs

import numpy as np
import pandas as pd
import pytest
import scipy.io
import spectral
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from hsisub_readers import CubeFormatError, CubeWarning, open_library

NM = np.arange(400.0, 520, 10)
NAMES = ["Dry grass", "Wavellite 2", "Böden"]
VALUES = np.random.default_rng(0).integers(50, 900, (3, len(NM))) / 1000


def assert_is_the_library(library, *, names=NAMES, values=VALUES):
    assert library.dims == ("spectrum", "band")
    assert library["name"].values.tolist() == names
    np.testing.assert_allclose(library["wavelength"], NM)
    np.testing.assert_allclose(library, values)


def by_columns(heading="Wavelength (nm)", unit=1):
    return [[heading, *NAMES], *np.column_stack([NM / unit, VALUES.T]).tolist()]


def by_rows(heading="name", label="{:g}"):
    rows = ([name, *row] for name, row in zip(NAMES, VALUES.tolist(), strict=True))
    return [[heading, *(label.format(nm) for nm in NM)], *rows]


def long():
    rows = zip(np.repeat(NAMES, len(NM)), np.tile(NM, 3), VALUES.ravel(), strict=True)
    return [
        ["material", "wavelength", "reflectance"],
        *([str(a), float(b), float(c)] for a, b, c in rows),
    ]


def saved(folder, rows, *, separator=",", decimal=".", encoding="utf-8", newline="\n", title=False):
    def cell(value):
        return f"{value:g}".replace(".", decimal) if isinstance(value, float) else value

    lines = [separator.join(map(cell, row)) for row in rows]
    if title:
        blank = separator * (len(rows[0]) - 1)
        lines = [f"Field campaign{blank}", blank, *lines[:2], blank, *lines[2:], blank]
    path = folder / "library.csv"
    path.write_bytes(newline.join(lines).encode(encoding))
    return path


LAYOUTS = {
    "columns": by_columns(),
    "columns in um": by_columns("lambda", unit=1000),
    "columns under an unknown heading": by_columns("Wellenlänge"),
    "columns under no heading": by_columns(""),
    "rows": by_rows(),
    "rows under no heading": by_rows(""),
    "rows with units": by_rows(label="{:g} nm"),
    "rows as R writes them": by_rows(label="X{:g}"),
    "long": long(),
}


@given(
    layout=st.sampled_from(sorted(LAYOUTS)),
    marks=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.booleans(),
)
def test_a_table_is_the_same_however_it_is_saved(
    tmp_path_factory, layout, marks, encoding, newline, title
):
    options = {"separator": marks[0], "decimal": marks[1], "encoding": encoding, "newline": newline}
    path = saved(tmp_path_factory.mktemp("table"), LAYOUTS[layout], title=title, **options)
    assert_is_the_library(open_library(path))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_read_from_a_file_and_from_a_data_frame(tmp_path, layout):
    path = saved(tmp_path, LAYOUTS[layout])
    assert_is_the_library(open_library(path))
    assert_is_the_library(open_library(pd.read_csv(path, index_col=0)))


def test_headings_that_are_numbers_stay_names(tmp_path):
    rows = [["wavelength", "1", "2", "2019"], *by_columns()[1:]]
    assert_is_the_library(open_library(saved(tmp_path, rows)), names=["1", "2", "2019"])


def test_text_beside_the_rows_becomes_classes(tmp_path):
    facts = [["cover", "depth"], ["plant", 1.5], ["rock", 2.5], ["rock", 0.5]]
    rows = [[*fact, *row] for fact, row in zip(facts, by_rows(), strict=True)]
    library = open_library(saved(tmp_path, rows))
    assert_is_the_library(library)
    assert library["cover"].values.tolist() == ["plant", "rock", "rock"]
    assert library["depth"].values.tolist() == [1.5, 2.5, 0.5]


@pytest.mark.parametrize("mark", ["", "NaN", "#N/A", "-1.23e34", "-9999", "NA"])
def test_a_missing_value_is_nan(tmp_path, mark):
    rows, values = by_columns(), VALUES.copy()
    rows[1][2], values[1, 0] = mark, np.nan
    assert_is_the_library(open_library(saved(tmp_path, rows)), values=values)


def test_cells_in_percent_are_fractions(tmp_path):
    rows = [
        by_columns()[0],
        *([row[0], *(f"{100 * v:.1f}%" for v in row[1:])] for row in by_columns()[1:]),
    ]
    assert_is_the_library(open_library(saved(tmp_path, rows)))


@pytest.mark.parametrize("row", [1, 5])
def test_a_mistyped_number_is_refused_with_its_line(tmp_path, row):
    rows = by_columns()
    rows[row][2] = "0.3x1"
    with pytest.raises(CubeFormatError, match=rf"library.csv: line {row + 1}: '0.3x1' is not"):
        open_library(saved(tmp_path, rows))


@pytest.mark.parametrize("rows", [by_columns(), by_rows()])
def test_a_mistyped_first_wavelength_is_refused(tmp_path, rows):
    rows = [["about 400" if cell in (400.0, "400") else cell for cell in row] for row in rows]
    with pytest.raises(CubeFormatError, match="'about 400'"):
        open_library(saved(tmp_path, rows))


def test_a_long_table_may_have_other_wavelengths_for_each_name(tmp_path):
    rows = [["name", "wavelength", "value"]]
    rows += [[name, nm + shift, 0.3] for name, shift in (("a", 0), ("b", 5)) for nm in NM.tolist()]
    assert open_library(saved(tmp_path, rows))["name"].values.tolist() == ["a", "b"]


@pytest.mark.parametrize(
    ("text", "shape", "first_nm"),
    [
        ("name,b1,b2\nx,1,2\ny,3,4\nz,5,6\n", (3, 2), None),
        ("name,443,490,560,665,705,842\nx,.1,.2,.3,.4,.5,.6\n", (1, 6), 443),
        ("400,520,650\n410,530,660\n420,535,640\n430,520,650\n", (2, 4), 400),
        ('"wavelength" "x" "y"\n"1" 400 .1 .2\n"2" 410 .1 .3\n"3" 420 .2 .2\n', (2, 3), 400),
        ("wavelength,x,y\n400,.1,.2,\n410,.1,.3,\n", (2, 2), 400),
        (
            "nm,x,notes\n" + "".join(f"{400 + n},.1,{'cloudy' * (n == 1)}\n" for n in range(200)),
            (1, 200),
            400,
        ),
    ],
    ids=["no wavelengths", "multispectral", "no headings", "from R", "trailing commas", "one note"],
)
def test_awkward_tables(tmp_path, text, shape, first_nm):
    (tmp_path / "a.txt").write_text(text)
    library = open_library(tmp_path / "a.txt")
    assert library.shape == shape
    assert library.coords.get("wavelength", [None])[0] == first_nm
    assert library["name"][0] == ("x" if "x" in text else "spectrum 1")


def test_a_short_row_between_spaces_is_refused(tmp_path):
    (tmp_path / "a.txt").write_text("400 0.1 0.2\n410 0.3\n420 0.1 0.2\n")
    with pytest.raises(CubeFormatError, match="line 2 has 2 cells"):
        open_library(tmp_path / "a.txt")


def test_two_different_columns_of_wavelengths_are_refused(tmp_path):
    rows = [
        ["wavelength", "a", "wavelength", "b"],
        *([nm, 0.1, nm + 100, 0.2] for nm in NM.tolist()),
    ]
    with pytest.raises(CubeFormatError, match="other wavelengths in column 3"):
        open_library(saved(tmp_path, rows))


def test_envis_plot_file(tmp_path):
    titles = ["ENVI ASCII Plot File [Wed Jun 09]", "Column 1: Wavelength"]
    titles += [f"Column {n + 1}: {name}~~{n}" for n, name in enumerate(NAMES, 1)]
    rows = ("  ".join(map(str, row)) for row in by_columns(unit=1000)[1:])
    (tmp_path / "plot.txt").write_text("\n".join([*titles, *rows]), encoding="utf-8")
    assert_is_the_library(open_library(tmp_path / "plot.txt"))


def test_a_folder_of_descending_ecostress_files_on_different_bands(tmp_path):
    grids = {"Quartz SiO2": NM, "Calcite": np.arange(445.0, 600, 5)}
    for name, nm in grids.items():
        titles = (
            f"Name: {name}\nType: Mineral\nClass: {name[0]}\nX Units: Wavelength (micrometers)\n"
        )
        titles += f"Y Units: Reflectance (percent)\nNumber of X Values: {len(nm)}\n\n"
        rows = "".join(f"{x / 1000}\t{x / 10}\n" for x in nm[::-1])
        (tmp_path / f"{name[0]}.spectrum.txt").write_text(titles + rows)
    (tmp_path / "Q.ancillary.txt").write_text("Name: Quartz\nSiO2 99.1")
    (tmp_path / "soil.txt").write_text("".join(f"{x} {x / 1000}\n" for x in NM))
    library = open_library(tmp_path)
    assert library["name"].values.tolist() == ["Calcite", "Quartz SiO2", "soil"]
    assert library["class"].values.tolist() == ["C", "Q", ""]
    nm = library["wavelength"].values
    for spectrum, own in zip(library.values, [grids["Calcite"], NM, NM], strict=True):
        np.testing.assert_allclose(
            spectrum, np.where((nm >= own[0]) & (nm <= own[-1]), nm / 1000, np.nan)
        )


@pytest.fixture
def sli(tmp_path):
    header = {"wavelength": NM / 1000, "spectra names": ["a 1", "a 2", "b"]}
    spectral.envi.SpectralLibrary(VALUES, header).save(str(tmp_path / "lib"))
    return tmp_path / "lib.sli"


def test_spectrals_file_and_object_agree(sli):
    for source in (sli, sli.with_suffix(".hdr"), spectral.envi.open(sli.with_suffix(".hdr"))):
        assert_is_the_library(
            open_library(source), names=["a 1", "a 2", "b"], values=VALUES.astype("f4")
        )


@pytest.mark.parametrize("separator", ",;\t")
def test_classes_are_found_by_name_in_any_order(sli, separator):
    text = "Classes,,\r\nLevel,spectra names,size\r\nrock,B,3\r\n\r\nplant,a 2,2\r\nplant,a 1,1\r\n"
    sli.with_suffix(".csv").write_bytes(codecs.BOM_UTF8 + text.replace(",", separator).encode())
    library = open_library(sli)
    assert library["Level"].values.tolist() == ["plant", "plant", "rock"]
    assert library["size"].values.tolist() == [1, 2, 3]


def test_a_spectrum_without_a_class_is_named(sli):
    sli.with_suffix(".csv").write_text("name,class\na 1,plant\nb,rock\n")
    with pytest.warns(CubeWarning, match="no row for 1 of the spectra, such as 'a 2'"):
        assert open_library(sli)["class"].values.tolist() == ["plant", "", "rock"]


def test_a_data_array_in_either_order_and_a_matlab_file(tmp_path):
    array = xr.DataArray(VALUES, {"material": NAMES, "wavelength": NM}, ("material", "wavelength"))
    assert_is_the_library(open_library(array))
    assert_is_the_library(open_library(array.T))
    assert_is_the_library(open_library(open_library(array)))
    scipy.io.savemat(
        tmp_path / "a.mat", {"M": VALUES.T, "names": np.array(NAMES, object), "wl": NM}
    )
    assert_is_the_library(open_library(tmp_path / "a.mat"))


def test_given_wavelengths_replace_the_librarys(sli):
    np.testing.assert_allclose(open_library(sli, wavelengths=NM + 300)["wavelength"], NM + 300)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("wavelength,grass\n", "no rows of numbers"),
        ("wavelength\n400\n410\n", "no spectrum"),
        ("wavelength,grass\n400,NaN\n410,NaN\n", "lack values"),
        ("ENVI\nsamples = 5\nlines = 0\nbands = 1\n", "an empty library"),
        ("ENVI\nsamples = 224\nlines = 200000\nbands = 1\n", "past the limit of 100,000 spectra"),
        ("ENVI\nsamples = 5\nlines = 5\nbands = 9\n", "is an image"),
        ("PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_bad_files_are_refused_by_name(tmp_path, text, cause):
    path = tmp_path / ("bad.hdr" if text.startswith("ENVI") else "bad.csv")
    path.write_text(text)
    (tmp_path / "bad.sli").touch()
    with pytest.raises(CubeFormatError, match=rf"{path.name}: .*{cause}"):
        open_library(path)


@pytest.mark.parametrize(
    ("file", "shape", "name", "first_nm", "classes"),
    [
        ("usgs_library/s06av95a_envi.sli", (1365, 224), "Acmite NMNH133746 P", 383.15, {}),
        ("usgs_library/USGS_1995_Library.mat", (498, 224), "Acmite NMNH133746", 383.15, {}),
        ("usgs_library/USGS_pruned_10_deg.mat", (62, 224), "Acmite NMNH133746", None, {}),
        (
            "berlin_library/library_berlin.sli",
            (75, 177),
            "red clay tile 1",
            460,
            {"level_3": "roof"},
        ),
        ("santa_barbara/roberts2017_urban.sli", (3725, 224), "DTR_26", 365.9, {"Level_2": "GV"}),
        ("hysu/DLR_HySU_SVC_ASCII.txt", (6, 135), "Mean SVC 'Bitumen'", 417.4, {}),
        ("jasper/Jasper_GT.mat", (4, 198), "1-tree", None, {}),
        ("cuprite/Cuprite_GT_nEnd12.mat", (12, 224), "#1 Alunite", 399.92, {}),
    ],
)
def test_real_libraries(real_data, file, shape, name, first_nm, classes):
    library = open_library(real_data / file)
    assert library.shape == shape
    assert library["name"].values[0].startswith(name)
    assert {key: library[key].values[0] for key in classes} == classes
    assert library.coords.get("wavelength", [None])[0] == pytest.approx(first_nm, abs=0.01)
    if file.endswith(".sli"):
        peer = spectral.envi.open((real_data / file).with_suffix(".hdr"))
        is_there = library.notnull().values
        np.testing.assert_array_equal(library.values[is_there], peer.spectra[is_there])
        assert library["name"].values.tolist() == peer.names
        assert library.min() > -1
