"""Running into a batch's folder again loses neither finished scenes nor the user's files."""

import errno
import os
import shutil
import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import hsisub
from envi_files import write_envi
from folders import QUICK, contents, open_in_excel, scene_at
from hsisub.batch import job, run
from hsisub.cli import app

pytestmark = pytest.mark.filterwarnings("error:.*was in the way")

RELEASED = Path(__file__).parents[1] / "output/saved/batch-version-1"


@pytest.fixture
def batch(tmp_path):
    """Run a batch of two scenes of one name, by default from ``in`` to ``out``."""
    scene_at(tmp_path / "in/june/line.img", 3)
    scene_at(tmp_path / "in/july/line.img", 4, seed=1)
    return lambda source="in", **options: hsisub.analyze_batch(
        tmp_path / source, tmp_path / "out", **QUICK | options
    )


def test_the_users_summary_and_index_are_kept(batch, tmp_path):
    (tmp_path / "out").mkdir()
    for name in ("summary.csv", "index.html"):
        (tmp_path / "out" / name).write_text(f"my {name}")
    with pytest.warns(UserWarning, match="was in the way"):
        batch()
    batch()
    kept = {name: data for name, data in contents(tmp_path / "out").items() if "kept" in name}
    assert kept == {"summary.kept.csv": b"my summary.csv", "index.kept.html": b"my index.html"}


def test_a_file_kept_in_a_scenes_folder_is_in_its_row(batch, tmp_path):
    (tmp_path / "out" / batch()["folder"][0] / "bands.csv").write_text("mine")
    with pytest.warns(UserWarning, match="bands.kept.csv"):
        assert "bands.kept.csv" in batch()["warnings"][0]


@pytest.mark.parametrize("slip", [{"variable": "Y"}, {"drop_bands": [400]}, {"mask": "maks.tif"}])
def test_a_mistyped_option_costs_no_finished_scene(batch, slip):
    batch(common=True)
    assert set(batch(common=True, **slip)["status"]) == {"failed"}
    assert batch(common=True)["resumed"].all()


@pytest.mark.parametrize("move", [shutil.move, shutil.copytree])
def test_a_moved_archive_resumes_in_the_same_folders(batch, tmp_path, move):
    np.save(tmp_path / "in/mask.npy", np.ones((24, 25), bool))
    before = batch(mask=tmp_path / "in/mask.npy")
    move(tmp_path / "in", tmp_path / "moved")
    after = batch("moved", mask=tmp_path / "moved/mask.npy")
    assert after["resumed"].all()
    assert after[["folder", "n_endmembers"]].equals(before[["folder", "n_endmembers"]])
    assert all("moved" in Path(path).parts for path in after["path"])

    scene_at(tmp_path / "in/june/line.img", 5, seed=2)  # another scene takes the old path
    assert batch("in/june")["folder"][0] not in set(after["folder"])
    assert batch("moved", mask=tmp_path / "moved/mask.npy")["resumed"].all()


def test_nothing_stays_in_an_old_common_basis(batch, tmp_path):
    first = batch(common=True)
    scene_at(tmp_path / "more/other.img", 5, seed=2)
    batch("more", common=True)
    assert [it.parent.name for it in tmp_path.glob("out/*/common_components.*")] == ["other"]
    again = batch(common=True)
    assert again["resumed"].all()
    assert not (tmp_path / "out/other/common_components.tif").exists()
    for path, folder in zip(first["path"], first["folder"], strict=True):
        written = hsisub.open_cube(tmp_path / "out" / folder / "common_components.tif")
        np.testing.assert_allclose(written, hsisub.load(tmp_path / "out/common").transform(path))


def test_a_second_batch_is_refused_while_the_first_runs(batch, monkeypatch):
    def start_another(cube, **options):
        with pytest.raises(TimeoutError, match="another hsisub run"):
            batch()
        return hsisub.analyze(cube, **options)

    monkeypatch.setattr(run, "WAIT_SECONDS", 0)
    monkeypatch.setattr(job, "analyze", start_another)
    assert set(batch()["status"]) == {"ok"}


def test_the_batch_goes_on_while_excel_has_its_summary(batch, tmp_path):
    batch("in/june")
    before = contents(tmp_path / "out")
    command = ["batch", f"{tmp_path}/in", "-o", f"{tmp_path}/out", "--method", "hysime"]
    with (
        open_in_excel(tmp_path / "out/summary.csv"),
        pytest.warns(UserWarning, match=r"summary\.csv: cannot be written.*open in another"),
    ):
        done = CliRunner().invoke(app, [*command, "--no-report"], catch_exceptions=False)
    assert (done.exit_code, done.stdout[:4]) == (1, "2 ok")
    assert "summary.new.csv" in done.stdout
    assert before.items() <= contents(tmp_path / "out").items()
    assert len((tmp_path / "out/summary.new.csv").read_text().splitlines()) == 3
    assert batch()["resumed"].all()
    assert not list(tmp_path.glob("out/*.new.*"))


def test_a_scene_whose_table_is_open_fails_alone_and_stays_whole(batch, tmp_path):
    folder = tmp_path / "out" / batch()["folder"][0]
    before = contents(folder)
    with open_in_excel(folder / "bands.csv"):
        table = batch(seed=1)
    assert table["status"].tolist() == ["failed", "ok"]
    assert "bands.csv: cannot be written" in table["error"][0]
    assert contents(folder) == before


def test_a_scene_left_half_replaced_is_noticed_and_put_back(batch, tmp_path, monkeypatch):
    first, replace, is_gone = batch("in/june"), os.replace, []

    def lose_the_drive_halfway(source, target):
        if is_gone or (Path(target) == tmp_path / "out/line/model.nc" != Path(source)):
            is_gone.append(True)
            raise OSError(errno.EIO, "Input/output error")
        replace(source, target)

    with monkeypatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(os, "replace", lose_the_drive_halfway)
        with pytest.raises(OSError, match="Input/output error"):
            batch("in/june", seed=1)
    with pytest.raises(hsisub.CubeFormatError, match="was interrupted"):
        hsisub.load(tmp_path / "out/line")
    again = batch("in/june")
    assert (again["folder"].item(), again["resumed"].item()) == (first["folder"].item(), True)


def test_a_released_batch_is_computed_again_in_its_own_folders(tmp_path):
    shutil.copytree(RELEASED, tmp_path / "b", copy_function=shutil.copy)
    output = tmp_path / "b/results"
    write_envi(output / "north/mine.img", np.ones((2, 2, 2)))
    options = {"methods": ["hysime", "cmibs"], "report": False}
    table = hsisub.analyze_batch(tmp_path / "b/archive", output, **options)
    assert table["folder"].tolist() == ["./cut", "./north", "./south"]
    assert not table["resumed"].any()
    assert not list(output.glob("*/common_components.*"))
    assert (output / "north/mine.img").exists()


def test_ctrl_c_in_bnp_pca_leaves_the_earlier_result(tmp_path, monkeypatch):
    from hsisub import analysis

    def interrupt(stage, done, total):
        if stage == "Sampling BNP-PCA" and done == 3:
            raise KeyboardInterrupt

    path = scene_at(tmp_path / "a.img")
    hsisub.analyze(path, methods=[]).export(tmp_path / "out", report=False)
    before = contents(tmp_path / "out")
    monkeypatch.setattr(analysis, "progress_bar", lambda **_: nullcontext(interrupt))
    done = CliRunner().invoke(app, ["analyze", str(path), "-o", str(tmp_path / "out")])
    assert (done.exit_code, contents(tmp_path / "out")) == (130, before)
    assert "nothing was written" in done.stderr


def test_zarr_stores_move_and_are_written_as_files_are(tmp_path):
    pytest.importorskip("zarr")
    (tmp_path / "in").mkdir()
    hsisub.write_cube(hsisub.open_cube(scene_at(tmp_path / "a.img")), tmp_path / "in/a.zarr")
    options = QUICK | {"format": "zarr"}
    for seed in (1, 2):
        hsisub.analyze_batch(tmp_path / "in", tmp_path / "out", seed=seed, **options)
    shutil.move(tmp_path / "in", tmp_path / "moved")
    table = hsisub.analyze_batch(tmp_path / "moved", tmp_path / "out", seed=2, **options)
    assert (table["folder"].item(), table["resumed"].item()) == ("./a", True)
    hsisub.analyze_batch(tmp_path / "moved", tmp_path / "out", **QUICK)
    assert not list(tmp_path.glob("out/a/*.zarr"))
