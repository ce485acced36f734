"""The commands that the report offers."""

import json
import shlex
import shutil
import subprocess

import numpy as np
import pytest
from typer.testing import CliRunner

import hsisub
from envi_files import write_envi
from hsisub.cli.commands import app
from hsisub.maps.choices import Choices
from hsisub.output.contents import Subject
from hsisub.output.pages.commands import export_command
from scenes import WAVELENGTHS, mixture


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    name = "it's $(echo a) `b` & c;.img"
    return write_envi(tmp_path_factory.mktemp("scene") / name, mixture(shape=(24, 24)).cube)


def command_for(result, **choices):
    return export_command(Subject(result, result.scene, choices=Choices.of(**choices)), 3)


def test_the_command_repeats_the_analysis_with_another_count(path, tmp_path, monkeypatch):
    result = hsisub.analyze(
        path,
        methods=["variance"],
        noise="diagonal",
        seed=4,
        region=((2, None), (0, 20)),
        drop_bands=[0, 1, 5],
        drop_wavelengths=[(900, 950.5)],
        keep_flagged=True,
        screen_faults=False,
        wavelengths=WAVELENGTHS,
    )
    words = shlex.split(command_for(result, minor=True, add_pixels=[(3, 4)]))
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(app, [*words[1:], "--no-report"]).exit_code == 0
    again = hsisub.load(tmp_path / words[words.index("-o") + 1])
    assert again.options == json.loads(json.dumps(result.options))
    assert again.exported["choices"] == {"n_endmembers": 3, "minor": True, "add_pixels": [[3, 4]]}
    np.testing.assert_allclose(again.wavelengths, result.wavelengths, atol=1e-3)


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")
def test_a_shell_takes_the_path_as_one_word(path, tmp_path):
    result = hsisub.analyze(path, methods=["variance"])
    script = 'hsisub() { printf "%s" "$2"; }; ' + command_for(result)
    printed = subprocess.run(["sh", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert printed.stdout == result.source["path"]


@pytest.mark.parametrize("case", ["array", "cut", "stack", "mask", "bound"])
def test_what_no_flag_can_say_gets_a_call_in_python(path, case, tmp_path):
    cube = hsisub.open_cube(path)
    parts = [write_envi(tmp_path / f"{n}.img", cube.values[..., n::2]) for n in (0, 1)]
    source = {"array": cube.values, "cut": cube[:20], "stack": parts}.get(case, path)
    mask = np.ones((24, 24), bool) if case == "mask" else None
    result = hsisub.analyze(source, methods=["variance"], mask=mask)
    call = command_for(result.bind(path) if case == "bound" else result, minor=True)
    assert call.startswith("result.export(")
    assert call.endswith("n_endmembers=3, minor=True)")
