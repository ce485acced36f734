"""What the user says of a file holds for its result, the command line and batches."""

import json

import numpy as np
import pytest
import scipy.io
from typer.testing import CliRunner

import hsisub
from hsisub.cli import app
from hsisub.cli.flags import in_flags

SCENE = np.asarray(hsisub.simulate_scene(3, shape=(20, 24), n_bands=20, snr_db=40).cube)
CENTRES = np.linspace(400, 970, 20)
QUICK = {"methods": [], "report": False}


@pytest.fixture
def stored(tmp_path):
    """The bands come first, and are as many as the lines."""
    np.save(tmp_path / "a.npy", SCENE.transpose(2, 0, 1))
    np.savetxt(tmp_path / "bands.txt", CENTRES)
    return tmp_path / "a.npy"


def test_a_loaded_result_reads_its_cube_as_it_was_analysed(stored, tmp_path):
    result = hsisub.analyze(stored, axes="band,x,y", wavelengths=tmp_path / "bands.txt", methods=[])
    assert [file["path"] for file in result.source["files"]][-1] == str(tmp_path / "bands.txt")
    result.save(tmp_path / "saved")
    (tmp_path / "bands.txt").unlink()
    loaded, turned = hsisub.load(tmp_path / "saved"), SCENE.transpose(1, 0, 2)
    for source in (stored, np.load(stored), hsisub.open_cube(stored, axes="band,x,y"), turned):
        np.testing.assert_allclose(loaded.transform(source), result.transform(), atol=1e-4)
    np.testing.assert_array_equal(loaded.denoise(stored).wavelength, CENTRES)


def test_it_remembers_the_variable_the_pixel_order_and_corrected_wavelengths(tmp_path):
    matrix = SCENE[:, :20].reshape(-1, 20).T
    arrays = {"Y": matrix, "X": -matrix, "nRow": 20, "nCol": 20, "wl": CENTRES + 1000}
    scipy.io.savemat(tmp_path / "a.mat", arrays)
    answers = {"variable": "Y", "pixel_order": "row", "wavelengths": CENTRES}
    result = hsisub.analyze(tmp_path / "a.mat", methods=[], **answers)
    np.testing.assert_allclose(
        result.transform(tmp_path / "a.mat"), result.transform(SCENE[:, :20])
    )


def test_a_batch_is_stale_when_its_wavelengths_change(stored, tmp_path):
    (tmp_path / "options.yaml").write_text("axes: [band, y, x]\nwavelengths: bands.txt\n")

    def run():
        config = tmp_path / "options.yaml"
        return hsisub.analyze_batch(stored, tmp_path / "out", config=config, common=True, **QUICK)

    assert [run().loc[0, column] for column in ("status", "resumed")] == ["ok", True]
    assert hsisub.open_cube(tmp_path / "out/a/common_components.tif").shape[:2] == (20, 24)
    np.savetxt(tmp_path / "bands.txt", CENTRES + 5)
    assert not run().loc[0, "resumed"]
    np.testing.assert_array_equal(hsisub.load(tmp_path / "out/a").wavelengths, CENTRES + 5)


@pytest.mark.parametrize("typed", [False, True])
def test_flags(stored, tmp_path, typed):
    given = ",".join(map(str, CENTRES)) if typed else str(tmp_path / "bands.txt")
    flags = ["--axes", "band,y,x", "--wavelengths", given, "--json"]
    facts = json.loads(CliRunner().invoke(app, ["info", str(stored), *flags]).stdout)
    assert (facts["shape"], facts["wavelengths"]) == ([20, 24, 20], CENTRES.tolist())
    done = CliRunner().invoke(app, ["analyze", str(stored), "--method", "hysime", *flags])
    assert json.loads(done.stdout)["dimension"] == 2


@pytest.mark.parametrize("flag", ["--axes", "--pixel-order"])
def test_a_wrong_answer_is_wrong_usage_and_names_its_flag(stored, flag):
    done = CliRunner().invoke(app, ["analyze", str(stored), flag, "up"])
    assert done.exit_code == 2
    assert f"{flag} must" in done.stderr


def test_the_warning_of_the_axes_names_the_flag():
    scene = hsisub.simulate_scene(3, shape=(60, 70), n_bands=20, snr_db=40).cube
    with pytest.warns(hsisub.CubeWarning) as caught:
        hsisub.analyze(np.asarray(scene).transpose(2, 0, 1), methods=[])
    assert "--axes band,y,x" in in_flags(str(caught[0].message))
