"""The examples and the manual's snippets run. They are slow, so `pytest -m manual` runs them."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
import spectral
import yaml

import hsisub
import hsisub_readers
from envi_files import write_envi
from hsisub.cli.flags import SHARED
from scenes import ROTATED

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / name for name in ("README.md", "CHANGELOG.md", "CONTRIBUTING.md")]
PAGES += sorted((ROOT / "docs").glob("*.md"))
SAYS = {
    "abundance_maps.py": "4 endmembers",
    "archive_on_a_cluster.py": "hold 5 materials",
    "bnp_pca_workflow.py": "Dropped bands 1-2, 199-200",
    "campaign.py": r"plastic\n(.*\n){4}.*4-august.* 0\.01\d\n",
    "rare_material.py": r"Planted at (.*)\nFound at   \1\n",
}
NAMES = ["grass", "oak", "sand", "wet clay"]
manual = pytest.mark.manual
builds = pytest.mark.timeout(1800)  # whichever test comes first waits for all the examples


def blocks(page, languages):
    """Return the language and the text of each such block, in the page's order."""
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    """A folder with the files that the manual speaks of."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("HSISUB_DATA_URL", str(tmp_path))  # so that no snippet downloads anything
    matplotlib.use("agg")
    scene = hsisub.simulate_scene(4, shape=(48, 48), n_bands=120, patch_size=8)
    wavelengths = np.linspace(400, 2500, 120)
    keys = {"wavelength": wavelengths, "map_info": ROTATED, "dtype": "float32"}
    (tmp_path / "archive").mkdir()
    for name in ("flight", "another", "archive/a", "archive/b"):
        write_envi(tmp_path / f"{name}.img", scene.cube, **keys)
    write_envi(tmp_path / "dark.img", scene.cube - scene.clean, **keys)
    header = {"wavelength": wavelengths.tolist(), "spectra names": NAMES}
    spectral.envi.SpectralLibrary(scene.endmembers, header).save(str(tmp_path / "field"))
    classes = pd.DataFrame({"name": NAMES, "cover": ["plant", "plant", "bare", "bare"]})
    classes.to_csv(tmp_path / "field.csv", index=False)
    return tmp_path


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The site that HSISUB_TEST_SITE names, or a new one. Building it runs the examples."""
    if built := os.environ.get("HSISUB_TEST_SITE"):
        return Path(built)
    folder = tmp_path_factory.mktemp("manual") / "site"
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-c", "docs/site", ".", folder]
    subprocess.run(command, cwd=ROOT, check=True)
    return folder


def outputs(site, example):
    """Return what the example's cells gave when the site was built."""
    notebook = site.parent / "jupyter_execute/examples" / f"{example.stem}.ipynb"
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    return [output for cell in cells for output in cell.get("outputs", ())]


@manual
@builds
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_example_prints_its_answer_and_shows_its_pictures(script, site):
    printed = "".join(
        "".join(out["text"]) for out in outputs(site, script) if out.get("name") == "stdout"
    )
    assert re.search(SAYS[script.name], printed), printed
    page = (site / "examples" / f"{script.stem}.html").read_text("utf-8")
    assert page.count('src="../_images/') == script.read_text("utf-8").count(".savefig(")


@manual
@builds
def test_notebook_runs_and_shows_its_summary(site):
    shown = [out.get("data", {}) for out in outputs(site, ROOT / "examples/quick_start.ipynb")]
    assert any("Confidence" in "".join(data.get("text/html", "")) for data in shown)
    assert sum("image/png" in data for data in shown) == 9


@manual
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run(page, workplace):
    names = {}
    for _, text in blocks(page, "yaml"):
        (workplace / "options.yaml").write_text(text)
    for language, code in blocks(page, "python|sh"):
        if language == "python":
            exec(code, names)
        else:
            for line in re.findall("^hsisub .*", code, re.M):
                command = [sys.executable, "-m", *shlex.split(line, comments=True)]
                done = subprocess.run(command, capture_output=True, text=True, env=os.environ)
                assert done.returncode == 0, (line, done.stderr)
    if page.name == "tutorial.md":
        named = re.findall(r"^\| `(\w+\.\w+)` \|", page.read_text("utf-8"), re.M)
        assert named and {*named, "abundances.tif"} <= set(os.listdir("results"))
        # QGIS reads a line as a value, red, green, blue, opacity and a label.
        legend = Path("legend.clr").read_text("utf-8")
        entries = re.findall(r"^(\d+)(?: \d+){4} \1 (.*) \(\w+\)$", legend, re.M)
        mapped = np.unique(hsisub.open_cube("results/inventory.tif"))
        assert {int(number) for number, _ in entries} == set(mapped.tolist())
        assert {name for _, name in entries} == set(NAMES)
    if page.name == "switching.md":
        used = hsisub.open_cube("flight.hdr").values[..., names["result"].bands.used]
        np.testing.assert_allclose(names["rx"], spectral.rx(used.astype(float)), rtol=0.01)


def anchors(page):
    headings = re.findall("^#+ (.*)", page.read_text("utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_links_lead_somewhere():
    for page in PAGES:
        links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8"))
        for name, anchor in links:
            target = page.parent / (name or page.name)
            assert target.exists(), (page.name, name)
            assert not anchor or anchor in anchors(target), (page.name, name, anchor)


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\]\(([^)#]+)\)", PAGES[0].read_text("utf-8")))
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} - linked == set()


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    result = hsisub.analyze(hsisub.simulate_scene(3, shape=(9, 9), n_bands=9).cube, methods=[])
    owners = (hsisub, hsisub.preprocessing, hsisub.datasets, hsisub.estimators)
    names = [name for owner in owners for name in owner.__all__]
    names += [name for name in (*dir(result), *dir(result.plot)) if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", page)] == []


def test_the_reference_has_a_page_for_every_public_name():
    listed = (ROOT / "docs/reference/index.rst").read_text("utf-8").split()
    owners = (hsisub, hsisub.preprocessing, hsisub.datasets, hsisub.estimators, hsisub_readers)
    missing = [
        name
        for owner in owners
        for name in owner.__all__
        if callable(getattr(owner, name))
        and not {f"{owner.__name__}.{name}", f"hsisub.{name}"} & set(listed)
    ]
    assert missing == []


def test_the_command_line_page_lists_every_shared_flag():
    page = (ROOT / "docs/command-line.md").read_text("utf-8")
    flags = [flag.split("/")[-1] for _, flag, _, _ in SHARED.values()]
    assert [flag for flag in flags if f"`{flag}`" not in page] == []


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_bytes())["version"] == hsisub.__version__


def test_the_changelog_begins_with_this_version():
    releases = re.findall(r"^## (\d\S*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.M)
    assert releases[0] == hsisub.__version__


def test_the_manual_names_wheels_of_this_version():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert set(re.findall(r"hsisub-(\d[^-]*)-py3", text)) == {hsisub.__version__}
