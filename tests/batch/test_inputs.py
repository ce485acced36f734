"""A batch accounts for every input: analysed, failed, or passed over with the reason."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hsisub
from envi_files import write_envi
from folders import QUICK, scene_at
from hsisub.batch.discovery import discover
from hsisub.batch.folders import SceneFolders

DEEP = np.ones((2, 3, 20), "int16")


def found(paths, root):
    scenes, passed_over = discover(paths, root / "out")
    return sorted(it.name for it in scenes), {it.name: why for it, why in passed_over.items()}


@pytest.mark.parametrize("n_bands", [12, 20])
def test_places_that_sound_like_masks_are_scenes(tmp_path, n_bands):
    names = ["campus_unc.img", "dark_forest.img", "gt_site.img", "loc_north.img", "rgb_target.img"]
    headers = [write_envi(tmp_path / name, DEEP[..., :n_bands]) for name in names]
    for paths in (tmp_path, headers, tmp_path / "*.img", sorted(tmp_path.iterdir())):
        assert found(paths, tmp_path) == (names, {})


@pytest.fixture
def delivery(tmp_path):
    """One scene, and by name a word of the reason why each other file is none."""
    folder = tmp_path / "in"
    scene_at(folder / "site.raw")
    deep = {"DARKREF_site.raw": "calibration", "WHITEREF_site.raw": "calibration"}
    deep |= {"whiteReference": "calibration", "site_unc.raw": "uncertainty"}
    for name in deep:
        write_envi(folder / name, DEEP)
    frames = {f"f970620t01p02_r03.c.{end}": "calibration" for end in ("pre", "post", "drk1")}
    for name in frames:
        (folder / name).write_bytes(bytes(614 * 224 * 2))
    write_envi(folder / "site_glt", DEEP[..., :2])
    write_envi(folder / "site_geolocation.img", DEEP[..., :3])
    write_envi(folder / "layers.img", DEEP[..., :2], band_names=["Longitude", "Latitude"])
    write_envi(folder / "site_mask.img", DEEP[..., :8])
    write_envi(folder / "height.img", DEEP[..., :1])
    (folder / "notes.txt").write_text("About")
    shallow = dict.fromkeys(["site_glt", "site_geolocation.img", "layers.img"], "geolocation")
    shallow |= {"site_mask.img": "mask", "height.img": "one band", "notes.txt": "document"}
    return folder, deep | frames | shallow


def test_companions_are_passed_over_with_their_reason(delivery, tmp_path):
    folder, words = delivery
    for paths in (folder, folder / "*", sorted(folder.iterdir())):
        scenes, reasons = found(paths, tmp_path)
        assert (scenes, reasons.keys()) == (["site.raw"], words.keys())
        assert all(words[name] in reasons[name] for name in words)


def test_what_is_named_is_a_scene(delivery, tmp_path):
    folder, words = delivery
    (folder / "list.txt").write_text("\n".join(words))
    assert found(f"@{folder / 'list.txt'}", tmp_path) == (sorted(words), {})
    for name in words:
        assert found(folder / name, tmp_path) == ([name], {})
    spectra = ["DARKREF_site.raw", "site.raw", "site_mask.img", "site_unc.raw"]
    assert found([folder / name for name in spectra], tmp_path) == (spectra, {})
    assert found([folder / "site.hdr", folder / "height.hdr"], tmp_path)[1] == {}
    # As a shell expands "site*.hdr".
    assert list(found([folder / "site.hdr", folder / "site_glt.hdr"], tmp_path)[1]) == ["site_glt"]


def test_the_account_is_in_the_outputs_and_the_last_line(delivery, tmp_path):
    folder, words = delivery
    (folder / "<i>\x1b[2J.txt").write_text("")
    (folder / "bad\x1b[2J.tif").write_text("")
    command = [sys.executable, "-m", "hsisub", "batch", "in", "-o", "out\x1b", "--no-report"]
    done = subprocess.run(
        [*command, "--method", "bic"], cwd=tmp_path, capture_output=True, text=True
    )
    assert f"1 ok (0 from an earlier run), 1 failed, {len(words) + 1} passed over" in done.stdout
    assert "\x1b" not in done.stdout + done.stderr
    assert r"bad\x1b[2J.tif" in done.stderr
    with (tmp_path / "out\x1b/passed_over.csv").open(encoding="utf-8") as file:
        rows = {Path(row["path"]).name: row["reason"] for row in csv.DictReader(file)}
    page = (tmp_path / "out\x1b/index.html").read_text(encoding="utf-8")
    assert all(word in rows[name] and name in page for name, word in words.items())
    assert "<i>" not in page


def test_our_outputs_are_scenes_only_when_named(tmp_path):
    result = hsisub.analyze(scene_at(tmp_path / "a.img"), methods=[])
    result.export(tmp_path / "earlier", format="envi", denoised=True, report=False)
    scene_at(tmp_path / "earlier/model.img")
    scenes, reasons = found(tmp_path, tmp_path)
    assert (scenes, reasons["denoised.img"]) == (["a.img", "model.img"], "written by hsisub")
    named = [tmp_path / "a.hdr", tmp_path / "earlier/denoised.hdr"]
    assert found(named, tmp_path)[0] == ["a.img", "denoised.img"]
    assert found(tmp_path / "*/denoised.img", tmp_path)[0] == ["denoised.img"]


def test_a_broken_entry_fails_alone(tmp_path):
    folder = tmp_path / "in"
    scene_at(folder / "a.img")
    scene_at(folder / "gone.img")
    (folder / "gone.img").unlink()
    (folder / "gone.img").symlink_to(tmp_path / "unmounted/gone.img")
    (folder / "loop").symlink_to(folder / "loop")
    (folder / "twin.tif").symlink_to(folder / "a.img")
    (tmp_path / "list.txt").write_text(f"in\n{'x' * 300}.img\n{'y/' * 3000}z.img\ntypo.img\n")
    table = hsisub.analyze_batch(f"@{tmp_path / 'list.txt'}", tmp_path / "out", **QUICK)
    assert table["status"].tolist() == ["ok"] + ["failed"] * 5
    causes = ["unmounted", "leads to no file", "too long", "too long", "no such file"]
    assert all(cause in error for cause, error in zip(causes, table["error"][1:], strict=True))
    assert table.attrs["passed_over"] == {
        str(folder / "twin.tif"): f"the same file as {folder / 'a.img'}"
    }


def test_brackets_in_a_folders_name_are_no_pattern(tmp_path, monkeypatch):
    folder = tmp_path / "in [2020]"
    for name in ("a.img", "b [1].img", "c.bil"):
        scene_at(folder / name)
    (folder / "list.txt").write_text("a*.img\nb [1].img\n*.bil\n")
    assert found(f"@{folder / 'list.txt'}", tmp_path)[0] == ["a.img", "b [1].img", "c.bil"]
    monkeypatch.chdir(folder)
    assert found("*.bil", tmp_path)[0] == found(folder / "*.bil", tmp_path)[0] == ["c.bil"]


def test_long_and_lookalike_names_get_folders_of_their_own(tmp_path):
    long = "\U00020000" * 62
    names = [f"a/{long}.img", f"b/{long}.img", "\uac00.img", "\u1100\u1161.img", "Common.img"]
    folders = SceneFolders(tmp_path).assign([tmp_path / name for name in names])
    for folder in folders:
        folder.mkdir()
    assert all(folder.name[-9] == "-" for folder in folders)
