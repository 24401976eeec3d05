"""What the site's own build, `make docs`, would not notice."""

import re

from support.processes import ROOT

import geoflow


def test_the_python_reference_has_every_public_name():
    listed = re.findall(r"(?m)^   (\w+)$", (ROOT / "docs/api.rst").read_text())
    assert sorted([*listed, "__version__"]) == sorted(geoflow.__all__)


def test_the_examples_use_only_public_names():
    scripts = [path.read_text(encoding="utf-8") for path in (ROOT / "docs/examples").glob("*.py")]
    used = {name for script in scripts for name in re.findall(r"(?<![.\w])geoflow\.(\w+)", script)}
    assert used and used <= set(geoflow.__all__)
