"""Bad input, as a user meets it: exit code 2, a message that says where, and the store as it was."""

import logging
import re
import subprocess
import sys

import pytest

from geoflow.catalog.loading import load_catalog
from geoflow.cli.main import main
from geoflow.errors import InputError
from geoflow.pipeline.recompute import recompute
from geoflow.pipeline.work.executor import ThreadExecutor

FILES = {
    "catalog.yaml": """\
name: bad
reference: {model: egm96, max_degree: 30}
observations:
  - path: survey.csv
    quantity: gravity_anomaly
    sigma: 1
quantities: [height_anomaly]
grid: {region: [3, 4, 45, 46], spacing: 0.5}
""",
    "survey.csv": "lon,lat,height,value\n3.1,45.1,0,12\n3.5,45.5,0,17\n3.9,45.2,0,25\n",
    "points.csv": "lon,lat,height\n3.3,45.3,0\n",
}
FAULTS = {
    "missing file": ("survey.csv", "gone.csv", "gone.csv: there is no such file"),
    "unknown key": ("sigma:", "sigm:", "catalog.yaml, line 6: .*'sigm'.*'sigma'"),
    "text": (",17\n", ",l7\n", "survey.csv, line 3: 'l7'"),
    "latitude": ("45.5,0", "135,0", "survey.csv, line 3: latitude 135 .*swapped"),
    "degree": ("max_degree: 30", "max_degree: 361", "360.*max_degree|max_degree.*360"),
    "digest": ("sigma: 1", "sha256: " + "a" * 64, "survey.csv: .*`sha256`"),
    "quantity": (",17\n", ",979017\n", "survey.csv, line 3: 979017 mGal"),
}


def write_files(folder, old="", new=""):
    for name, text in FILES.items():
        (folder / name).write_text(text.replace(old, new))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    write_files(folder)
    assert recompute(load_catalog(folder / "catalog.yaml"), ThreadExecutor(1)).published
    return folder


@pytest.mark.parametrize(("old", "new", "message"), FAULTS.values(), ids=FAULTS)
def test_every_command_refuses_it_and_the_store_stays(published, monkeypatch, capsys, old, new, message):
    write_files(published, old, new)
    before = contents(published)
    monkeypatch.chdir(published)
    for name, value in {"handlers": [], "propagate": True, "level": logging.NOTSET}.items():
        monkeypatch.setattr(logging.getLogger("geoflow"), name, value)  # main changes them
    for command in ("plan", "validate", "predict --at points.csv --output out.csv"):
        monkeypatch.setattr(sys, "argv", ["geoflow", *command.split(), "catalog.yaml"])
        with pytest.raises(SystemExit, match="^2$"):
            main()
        assert re.search(f"error: .*({message})", capsys.readouterr().err)
    with pytest.raises(InputError, match=message):
        recompute(load_catalog("catalog.yaml"), ThreadExecutor(1))
    assert contents(published) == before


def test_the_real_process_shows_no_traceback_and_makes_no_store(tmp_path):
    write_files(tmp_path, *FAULTS["latitude"][:2])
    command = [sys.executable, "-m", "geoflow", "plan", "catalog.yaml"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (2, "")
    assert "survey.csv, line 3" in result.stderr and "Traceback" not in result.stderr
    assert not (tmp_path / "out").exists()
