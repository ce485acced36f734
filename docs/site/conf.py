"""The manual as a site: ``sphinx-build -W -c docs/site . build/site``, from the checkout's root.

The source folder is that root, so a page's links work both here and on a repository's web page.
Nothing is fetched.
"""

import shutil
import sys
from pathlib import Path

import hsisub

HERE = Path(__file__).parent
sys.path.append(str(HERE))

project = "hsisub"
release = hsisub.__version__
copyright = "2026, the hsisub maintainers"
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md"]
include_patterns += ["docs/*.md", "docs/reference/**.rst", "examples/*"]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 4
highlight_language = "none"

html_theme = "furo"
html_title = f"hsisub {release}"
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["manual.css"]

templates_path = [str(HERE / "templates")]  # autosummary would look in the source folder
default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types, in a user's words
numpydoc_show_class_members = False  # the class template lists them in full

nb_custom_formats = {".py": "example_scripts.as_notebook"}
nb_execution_mode = "force"
nb_execution_in_temp = True  # the examples write files
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_merge_streams = True
nb_output_stderr = "remove"  # progress bars

#: The sidebar. A page of docs/ that is not named here fails the build.
SECTIONS = {
    "Getting started": ["docs/install", "docs/examples", "docs/switching"],
    "One scene": [
        "docs/tutorial",
        "docs/answer",
        "docs/inventory",
        "docs/rare-materials",
        "docs/faults",
        "docs/writing",
    ],
    "Your own spectra": ["docs/libraries"],
    "An archive": ["docs/batch", "docs/campaigns", "docs/remote"],
    "Methods": ["docs/noise", "docs/count", "docs/methods", "docs/bnp-pca", "docs/benchmarks"],
    "Reference": [
        "docs/reading",
        "docs/command-line",
        "docs/api",
        "docs/glossary",
        "docs/reference/index",
        "CHANGELOG",
    ],
    "Development": ["CONTRIBUTING", "docs/architecture"],
}


def toctree(pages, caption=""):
    caption = f":caption: {caption}\n" if caption else ""
    return "\n```{toctree}\n:hidden:\n" + caption + "".join(f"\n/{p}" for p in pages) + "\n```\n"


def add_contents(app, page, source):
    """Append the tables of contents, which a repository's web page would show as raw text."""
    found = sorted(app.env.found_docs)
    if page == root_doc:
        for caption, pages in SECTIONS.items():
            source[0] += toctree(pages, caption)
    elif page == "docs/examples":
        source[0] += toctree(p for p in found if p.startswith("examples/"))


def add_front_page(app, error):
    if error is None and app.builder.format == "html":
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_front_page)
