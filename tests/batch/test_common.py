"""``--common``, each scene's own mask, and the choices of materials in a batch."""

import shutil

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hsisub
from envi_files import write_envi
from hsisub.batch import common_maps
from hsisub.cli import app
from own_spectra import CENTRES, NAMES, scene, spectra_at
from scenes import foreign_spectrum, plant

QUICK = {"methods": [], "report": False}


def write_library(path, scale=1.0):
    pd.DataFrame(spectra_at(CENTRES).T * scale, CENTRES, NAMES).to_csv(
        path, index_label="wavelength"
    )
    return path


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Three tiles, of which c holds a mineral, and a library."""
    folder = tmp_path_factory.mktemp("archive")
    values = scene(shape=(30, 120), variability=0.025)[0].values
    plant(values, np.s_[10:15, 100:105], foreign_spectrum(values, depth=0.45), min_abundance=0.85)
    for name, tile in zip("abc", np.split(values, 3, axis=1), strict=True):
        write_envi(folder / f"{name}.img", tile, dtype="f4", wavelength=CENTRES)
    write_library(folder / "library.csv")
    return folder


@pytest.fixture(scope="module")
def output(archive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("output")
    hsisub.analyze_batch(archive, folder, common=True, library=archive / "library.csv", **QUICK)
    return folder


def test_the_campaigns_files_agree(archive, output):
    inventory = pd.read_csv(output / "common/inventory.csv")
    assert sorted(inventory["name"][:4]) == sorted(NAMES)
    assert inventory["kind"].tolist() == ["main"] * 4 + ["minor"]
    endmembers, common = (
        hsisub.open_library(output / "common/endmembers.sli"),
        hsisub.load(output / "common"),
    )
    np.testing.assert_array_equal(endmembers, common.endmembers())
    np.testing.assert_allclose(hsisub.open_library(output / "common/endmembers.csv"), endmembers)
    table = pd.read_csv(output / "common/scenes.csv", index_col="folder")
    for name in "abc":
        cube, row = archive / f"{name}.img", table.loc[f"./{name}"]
        abundances, misfit = (
            hsisub.open_cube(output / name / f"common_{s}.tif") for s in ("abundances", "misfit")
        )
        assert abundances["band_name"].values.tolist() == inventory["name"][:4].tolist()
        np.testing.assert_allclose(abundances, common.abundances(cube), atol=1e-5)
        means = common.abundances(cube, minor=True).mean(["y", "x"])
        np.testing.assert_allclose(row.filter(like="abundance_").astype(float), means, atol=1e-5)
        assert row["mean_misfit"] == pytest.approx(float(misfit.mean()), abs=1e-3)


def test_the_table_and_the_index_point_to_the_scene_with_the_mineral(output):
    table = pd.read_csv(output / "common/scenes.csv", index_col="folder")
    assert table["abundance_5"].idxmax() == "./c"
    assert table["fits_badly"].tolist() == [False, False, True]
    page = (output / "index.html").read_text("utf-8")
    for start, end in (('data-material="5"', "</section>"), ('id="badly-fitted"', "</ul>")):
        part = page.split(start)[1].split(end)[0]
        assert [name for name in "abc" if f">{name}</a>" in part] == ["c"]


def test_order_and_an_interruption_change_nothing(archive, output, tmp_path, monkeypatch):
    paths = [archive / f"{name}.img" for name in "cab"]
    options = {"common": True, "library": archive / "library.csv", **QUICK}
    figures_of, calls = common_maps.scene_figures, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return figures_of(*arguments)

    monkeypatch.setattr(common_maps, "scene_figures", interrupted)
    with pytest.raises(KeyboardInterrupt):
        hsisub.analyze_batch(paths, tmp_path, **options)
    assert hsisub.analyze_batch(paths, tmp_path, **options)["resumed"].all()
    assert len(calls) == 4  # the first scene was not mapped again
    for name in ("common/scenes.csv", "common/endmembers.csv", "b/common_abundances.tif"):
        assert (tmp_path / name).read_bytes() == (output / name).read_bytes()


def test_a_scene_in_other_units_fails_alone(archive, output, tmp_path):
    shutil.copytree(output, tmp_path / "out")
    write_envi(tmp_path / "d.img", hsisub.open_cube(archive / "a.img") * 10_000, wavelength=CENTRES)
    table = hsisub.analyze_batch(
        [archive, tmp_path / "d.img"],
        tmp_path / "out",
        common=True,
        library=archive / "library.csv",
        **QUICK,
    )
    assert table["status"].tolist() == ["ok"] * 3 + ["failed"]
    assert "other units" in pd.read_csv(tmp_path / "out/common/scenes.csv")["error"][3]
    assert (tmp_path / "out/d/abundances.tif").exists()
    assert (tmp_path / "out/common/endmembers.csv").read_bytes() == (
        output / "common/endmembers.csv"
    ).read_bytes()


def test_each_scene_has_its_own_mask(archive, tmp_path):
    def run():
        table = hsisub.analyze_batch(
            archive, tmp_path / "out", config=tmp_path / "options.yaml", **QUICK
        )
        return table.set_index("folder")

    (tmp_path / "options.yaml").write_text("mask: masks/{stem}_clear.npy\ncommon: yes\n")
    (tmp_path / "masks").mkdir()
    rows = np.indices((30, 40))[0]
    np.save(tmp_path / "masks/a_clear.npy", rows < 20)
    np.save(tmp_path / "masks/b_clear.npy", rows < 25)
    table = run()
    assert table["n_pixels"][:2].tolist() == [800, 1000]
    assert "c_clear.npy" in table["error"]["./c"]
    np.save(tmp_path / "masks/b_clear.npy", rows < 22)
    assert run()["resumed"][:2].tolist() == [True, False]
    assert pd.read_csv(tmp_path / "out/common/scenes.csv")["n_pixels"][:2].tolist() == [800, 880]


def test_a_batch_resumes_only_under_the_same_choices(archive, tmp_path):
    def is_resumed(**choices):
        return hsisub.analyze_batch(archive / "a.img", tmp_path / "out", **QUICK, **choices)[
            "resumed"
        ][0]

    library = write_library(tmp_path / "own.csv")
    assert not is_resumed(endmembers=library)
    assert is_resumed(endmembers=shutil.copy(library, tmp_path / "moved.csv"))
    assert not is_resumed(endmembers=write_library(library, scale=1.01))
    assert not is_resumed(endmembers=library, model="fully-constrained")
    assert not is_resumed(n_endmembers=3)


def test_the_flags_and_the_configuration_reach_the_files(archive, tmp_path):
    write_library(tmp_path / "own.csv")
    (tmp_path / "options.yaml").write_text(
        "endmembers: own.csv\nmodel: Fully Constrained\nadd-pixel: 3,4\n"
    )
    common = ["analyze", str(archive / "c.img"), "--method", "hysime", "--no-report"]
    run = CliRunner().invoke(
        app, [*common, "-o", str(tmp_path / "a"), "--config", str(tmp_path / "options.yaml")]
    )
    assert run.exit_code == 0, run.output
    assert pd.read_csv(tmp_path / "a/materials.csv")["name"].tolist() == [*NAMES, "endmember 5"]
    assert hsisub.load(tmp_path / "a").exported["choices"]["model"] == "fully-constrained"
    run = CliRunner().invoke(
        app, [*common, "--library", str(tmp_path / "own.csv"), "--noise-region", "10:30,0:8"]
    )
    assert "kaolinite (score " in run.stdout
    assert CliRunner().invoke(app, [*common, "--n-endmembers", "3"]).exit_code == 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--orthorectify"], "lookup table"),
        (["--add-pixel", "99,0"], "outside"),
        (["--library", "far.csv"], "overlap"),
    ],
)
def test_what_an_export_cannot_do_fails_before_the_analysis(
    archive, tmp_path, monkeypatch, flags, cause
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "far.csv").write_text("wavelength,a\n8000,0.1\n8010,0.2\n8020,0.3\n")
    monkeypatch.setattr("hsisub.analysis.analyze", lambda *_, **__: pytest.fail("analysed"))
    run = CliRunner().invoke(app, ["analyze", str(archive / "a.img"), "-o", "out", *flags])
    assert cause in str(run.exception)
