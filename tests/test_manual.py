"""The examples and the manual's snippets run. They are slow, so `pytest -m manual` runs them."""

import doctest
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import hsisub
from envi_files import write_envi
from scenes import ROTATED

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SAYS = {
    "abundance_maps.py": "4 endmembers",
    "archive_on_a_cluster.py": "hold 5 materials",
    "bnp_pca_workflow.py": "Dropped bands 1-2, 199-200",
    "rare_material.py": r"Planted at (.*)\nFound at   \1\n",
}
manual = pytest.mark.manual


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    """A folder with the files that the manual speaks of."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    matplotlib.use("agg")
    scene = hsisub.simulate_scene(4, shape=(48, 48), n_bands=120, patch_size=8)
    keys = {"wavelength": np.linspace(400, 2500, 120), "map_info": ROTATED, "dtype": "float32"}
    (tmp_path / "archive").mkdir()
    for name in ("flight", "another", "archive/a", "archive/b"):
        write_envi(tmp_path / f"{name}.img", scene.cube, **keys)
    write_envi(tmp_path / "dark.img", scene.cube - scene.clean, **keys)
    return tmp_path


@manual
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_example_runs(script, workplace):
    (workplace / "empty").mkdir()
    done = subprocess.run([sys.executable, script], cwd="empty", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.search(SAYS[script.name], done.stdout), done.stdout


@manual
def test_notebook_runs_and_shows_its_summary(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "examples/quick_start.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path)
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    assert any("dominant materials" in data.get("text/html", "") for data in shown)
    assert sum("image/png" in data for data in shown) == 6


@manual
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run(page, workplace):
    names = {}
    for text in blocks(page, "yaml"):
        (workplace / "options.yaml").write_text(text)
    for code in blocks(page, "python"):
        exec(code, names)
    for session in blocks(page, "pycon"):
        test = doctest.DocTestParser().get_doctest(session, names, page.name, None, 0)
        assert not doctest.DocTestRunner().run(test).failed
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("hsisub "):
            command = [sys.executable, "-m", *shlex.split(line, comments=True)]
            done = subprocess.run(command, capture_output=True, text=True, env=os.environ)
            assert done.returncode == 0, (line, done.stderr)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    result = hsisub.analyze(hsisub.simulate_scene(3, shape=(9, 9), n_bands=9).cube, methods=[])
    owners = (hsisub, hsisub.preprocessing, hsisub.datasets, hsisub.estimators)
    names = [name for owner in owners for name in owner.__all__]
    names += [name for name in (*dir(result), *dir(result.plot)) if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", page)] == []
