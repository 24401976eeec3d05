"""Sphinx's settings. `make docs` builds the site, and runs the examples of its gallery."""

import logging
import os
from contextlib import ExitStack
from pathlib import Path

import geoflow

# A package of the theme would print every library's log, and a run's progress would fill the gallery's pages.
logging.basicConfig(level=logging.WARNING)
logging.getLogger("geoflow").setLevel(logging.WARNING)

project, author, release = "geoflow", "The geoflow developers", geoflow.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["examples", "gallery/*.ipynb", "gallery/*.md"]
html_theme, html_title, html_show_copyright = "furo", "geoflow", False
myst_enable_extensions = ["colon_fence"]
myst_heading_anchors = 3
# The docstrings give the types in words, with their units.
autodoc_typehints, napoleon_use_rtype = "none", False
templates_path = ["templates"]

data = Path(os.environ.get("GEOFLOW_DATA") or Path(__file__).parents[2] / "shared" / "data").resolve()
if not data.is_dir():
    if os.environ.get("CI"):
        raise FileNotFoundError(f"The gallery needs the real data, and there is no {data}. Set GEOFLOW_DATA.")
    print(f"There is no {data}, so the examples are not run and have no pictures. Set GEOFLOW_DATA.")
os.environ["GEOFLOW_DATA"] = str(data)

# One server for all examples, since each run would otherwise wait for its own.
services = ExitStack()
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "plot_gallery": str(data.is_dir()),
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
    "show_signature": False,
    "capture_repr": (),
}


def setup(app):
    if data.is_dir():
        app.connect("builder-inited", lambda _: services.enter_context(geoflow.prefect_server()), priority=0)
        app.connect("build-finished", lambda *_: services.close())
