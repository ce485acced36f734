import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hsisub
from envi_files import write_envi
from folders import QUICK, scene_at
from hsisub.batch import job
from scenes import WAVELENGTHS, mixture


def summary(folder):
    with (folder / "summary.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def archive(tmp_path):
    """Three scenes, two of one name, among the other files of a delivery."""
    folder = tmp_path / "archive"
    scene_at(folder / "june/line.img", 3)
    scene_at(folder / "july/line.img", 4)
    scene_at(folder / "=cmd|x.img", 5)
    write_envi(folder / "line_ort_glt", np.ones((4, 4, 2), "int32"))
    (folder / "README.txt").write_text("About this archive")
    return folder


def test_each_scene_is_found_once_and_kept_apart(archive):
    output = archive / "results"
    first = hsisub.analyze_batch(archive, output, **QUICK, denoised=True)
    assert first["n_endmembers"].tolist() == [5, 4, 3]
    assert [hsisub.load(output / name).n_endmembers for name in first["folder"]] == [5, 4, 3]
    assert not any(cell.startswith("=") for row in summary(output) for cell in row.values())

    (archive / "list.txt").write_text("june/line.img\r\n\r\njuly\r\n*.img\r\n", encoding="utf-16")
    globs = [archive / "**/*", sorted(archive.glob("*")), f"@{archive / 'list.txt'}"]
    for paths in (archive, *globs):
        again = hsisub.analyze_batch(paths, output, **QUICK, denoised=True)
        assert sorted(again["folder"]) == sorted(first["folder"])
        assert again["resumed"].all()


def test_a_scene_keeps_its_folder_when_a_namesake_arrives(tmp_path):
    scene_at(tmp_path / "in/b/line.img")
    hsisub.analyze_batch(tmp_path / "in", tmp_path / "out", **QUICK)
    scene_at(tmp_path / "in/a/LINE.img", 3)
    table = hsisub.analyze_batch(tmp_path / "in", tmp_path / "out", **QUICK)
    assert table["resumed"].tolist() == [False, True]
    assert table["folder"][1] == "./line" != table["folder"][0].lower()


@pytest.mark.filterwarnings("ignore:.*was in the way")
def test_only_what_changed_runs_again(archive, tmp_path):
    def resumed(**options):
        table = hsisub.analyze_batch(archive, tmp_path / "out", **QUICK | options)
        return table["resumed"].tolist(), table

    folders = resumed()[1]["folder"]
    scene_at(archive / "july/line.img", 6)
    (tmp_path / "out" / folders[2] / "components.tif").write_bytes(b"half")
    flags, table = resumed()
    assert (flags, table["n_endmembers"].tolist()) == ([True, False, False], [5, 6, 3])
    assert resumed(seed=0, noise="auto")[0] == [True] * 3
    assert resumed(format="envi")[0] == [False] * 3
    assert not list((tmp_path / "out").rglob("components.tif"))


def test_a_changed_dark_cube_makes_the_scenes_stale(tmp_path):
    def resumed():
        table = hsisub.analyze_batch(path, tmp_path / "out", noise=dark, **QUICK)
        return table["resumed"].item()

    path, errors = scene_at(tmp_path / "a.img"), np.random.default_rng(0).normal(size=(20, 20, 40))
    dark = write_envi(tmp_path / "dark.img", errors / 500)
    assert [resumed(), resumed()] == [False, True]
    (errors / 100).tofile(tmp_path / "dark.img")  # the header, which the option names, stays
    assert not resumed()


def test_bad_scenes_are_recorded_and_the_exit_code_is_1(archive, tmp_path):
    (archive / "june/line.img").write_bytes(b"cut short")
    write_envi(archive / "<b>blank.img", np.zeros((9, 9, 9)))
    command = [sys.executable, "-m", "hsisub", "batch", archive, "typo.img", "-o", "out"]
    done = subprocess.run(
        [*command, "--method", "hysime", "--no-report"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    rows = summary(tmp_path / "out")
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert "left" in done.stderr
    assert [row["status"] for row in rows] == ["failed", "ok", "ok", "failed", "failed"]
    assert all(Path(row["path"]).stem in row["error"] for row in rows if row["error"])
    page = (tmp_path / "out/index.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;blank" in page
    assert "<b>blank" not in page


def test_ctrl_c_keeps_the_summary_and_the_rerun_resumes(archive, tmp_path, monkeypatch):
    def interrupt_the_second(cube, **options):
        if "july" in cube.encoding["source"]:
            raise KeyboardInterrupt
        return hsisub.analyze(cube, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(job, "analyze", interrupt_the_second)
        hsisub.analyze_batch(archive, tmp_path / "out", **QUICK)
    assert len(summary(tmp_path / "out")) == 1
    table = hsisub.analyze_batch(archive, tmp_path / "out", **QUICK)
    assert table["resumed"].tolist() == [True, False, False]


def test_a_kill_in_the_middle_of_writing_is_repaired(archive, tmp_path):
    code = (
        "import os, sys, hsisub; from hsisub.output import store;"
        "store.write = lambda *a: os._exit(9);"
        "hsisub.analyze_batch(*sys.argv[1:], methods=['hysime'], report=False)"
    )
    assert subprocess.run([sys.executable, "-c", code, archive, tmp_path / "out"]).returncode == 9
    assert list((tmp_path / "out").glob("*/.hsisub-partial*/components.tif"))
    assert not list((tmp_path / "out").glob("*/components.tif"))
    table = hsisub.analyze_batch(archive, tmp_path / "out", **QUICK)
    assert (table["status"].tolist(), table["resumed"].any()) == (["ok"] * 3, False)
    assert not list((tmp_path / "out").glob("*/.hsisub-partial*"))


def test_index_links_the_reports_and_names_the_outlier(tmp_path):
    for seed in range(4):
        scene_at(tmp_path / f"in/{seed}.img", 12 if seed == 2 else 3, seed, shape=(30, 30))
    hsisub.analyze_batch(tmp_path / "in", tmp_path / "out", **QUICK)
    page = (tmp_path / "out/index.html").read_text(encoding="utf-8")
    outliers = page[page.index("<h2>Outliers") : page.index("<h2>Scenes")]
    assert outliers.count("<li>") == 1
    assert '<a href="./2/result.json">2</a>: high dimension' in outliers


def test_common_subspace_makes_components_comparable(tmp_path):
    cube = mixture(shape=(60, 50)).cube
    write_envi(tmp_path / "a.img", cube[:40], wavelength=WAVELENGTHS)
    write_envi(tmp_path / "b.img", cube[30:], wavelength=WAVELENGTHS)
    write_envi(tmp_path / "0-other-sensor.img", cube[..., :30])
    (tmp_path / "options.yaml").write_text("common: yes\nmethod: hysime\nreport: no\n")
    table = hsisub.analyze_batch(tmp_path, tmp_path / "out", config=tmp_path / "options.yaml")
    assert table["status"].tolist() == ["failed", "ok", "ok"]
    assert hsisub.load(tmp_path / "out/common").n_pixels == 3500
    a, b = (hsisub.open_cube(tmp_path / "out" / name / "common_components.tif") for name in "ab")
    np.testing.assert_allclose(a[30:], b[:10], atol=1e-9)


def test_nothing_to_do_and_wrong_options_are_refused(tmp_path):
    with pytest.raises(ValueError, match="No scene found"):
        hsisub.analyze_batch(tmp_path, tmp_path / "out")
    with pytest.raises(ValueError, match="Unknown option 'nois'"):
        hsisub.analyze_batch(tmp_path, tmp_path / "out", nois="auto")
