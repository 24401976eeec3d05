"""Runs the fenced examples of a page, as a reader would, in a folder with a small survey.

These functions change the folder and the environment, so they are meant for a process of their own.
"""

import doctest
import glob
import inspect
import logging
import os
import re
import shlex
import shutil
import subprocess
import sys
import traceback
from contextlib import ExitStack, redirect_stdout
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import typer
import yaml
from support.processes import PATIENCE, ROOT, environment
from support.sources import simulated, write_table

import geoflow
from geoflow.catalog.loading import load_catalog
from geoflow.cli.main import app
from geoflow.pipeline.recompute import recompute
from geoflow.pipeline.work.executor import ThreadExecutor
from geoflow.workflow.server.starting import prefect_server

CATALOG = {
    "name": "survey",
    "reference": {"model": "egm2008", "max_degree": 360},
    "observations": [{"path": "survey.csv", "quantity": "gravity_anomaly", "sigma": 1.0}],
    "quantities": ["height_anomaly", "gravity_anomaly"],
    "grid": {"region": [2.5, 3.5, 45.5, 46.5], "spacing": "5min"},
    "output": "out/survey",
}
FOLDERS = ("benchmarks", "catalogs", "deploy", "flows")
# These need the network, another machine or many minutes. The files that they name must exist.
NOT_RUN = re.compile(
    r"(\S*/)?(make|pip|uv|git|docker|kubectl|sbatch|apt-get|sudo|pytest|ruff|mypy|lint-imports|source)\b"
    rf"|\. |(\./)?\.ci/|(\S*/)?python3? (-m (pip|venv|build|pytest|benchmarks)\b|({'|'.join(FOLDERS)})/)"
)
_FENCE = re.compile(r"^( *)```(.*)\n((?:.*\n)*?)\1```$", re.MULTILINE)
_SHIPPED = re.compile(rf"(\./)?({'|'.join(FOLDERS)}|tests|docs|geoflow|\.ci)/")
_services = ExitStack()


class Example(NamedTuple):
    line: int
    language: str
    text: str


def find_examples(page):
    return [
        Example(page.count("\n", 0, found.start()) + 1, found[2], re.sub(f"(?m)^{found[1]}", "", found[3]))
        for found in _FENCE.finditer(page)
    ]


def prepare(folder):
    """Write ``folder/start``, of which each page gets a copy, and leave the developer's own servers alone."""
    variables = environment(
        PREFECT_HOME=folder / "prefect",
        PREFECT_SERVER_ANALYTICS_ENABLED="false",
        DO_NOT_TRACK=1,
        MPLBACKEND="Agg",
        PATH=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        GEOFLOW_DATA=os.environ.get("GEOFLOW_DATA") or folder / "data",
    )
    os.environ.clear()
    os.environ.update(variables)
    logging.getLogger("geoflow").setLevel(logging.INFO)
    start, generator = folder / "start", np.random.default_rng(0)
    survey = simulated(
        "gravity_anomaly", *generator.uniform([2.4, 45.4, 0], [3.6, 46.6, 400], (300, 3)).T, 720
    )
    points = {"longitude": [2.75, 3.0, 3.3], "latitude": [45.7, 46.0, 46.4], "height": [350, 120, 0]}
    write_table(start / "points.csv", points)
    write_table(start / "marks.csv", _marks(CATALOG["grid"]["region"]))
    (start / "catalog.yaml").write_text(yaml.safe_dump(CATALOG))
    for _ in range(2):
        write_table(start / "survey.csv", survey | {"value": survey["value"] + generator.normal(0, 1, 300)})
        recompute(load_catalog(start / "catalog.yaml"), ThreadExecutor(1))
    for name in FOLDERS:
        shutil.copytree(ROOT / name, start / name, ignore=shutil.ignore_patterns("__pycache__"))


def _marks(region):
    places = np.random.default_rng(1).uniform([*region[::2], 0], [*region[1::2], 400], (20, 3))
    marks = simulated("height_anomaly", *places.T, 720)
    levelled = marks.pop("height")
    heights = {"H": levelled, "h": levelled + marks.pop("value") - 0.4}
    return marks | heights


def run_page(name, page, start, folder):
    """Run a page's examples in order, and describe the first failure. Python examples share their names."""
    shutil.copytree(start, folder)
    os.chdir(folder)
    if any(re.search(r"geoflow[ .]run\b(?! catalogs/)", example.text) for example in find_examples(page)):
        _share_a_prefect_server()
    variables, names = dict(os.environ), {"__name__": "__main__"}
    try:
        for example in find_examples(page):
            try:
                _run_example(example, name, names, start)
            except (Exception, SystemExit):
                return f"{name}, line {example.line}:\n{traceback.format_exc()}"
    finally:
        os.environ.clear()
        os.environ.update(variables)
    return None


def run_docstring(name, start, folder):
    """Run the examples of a public name, and describe their failures."""
    shutil.copytree(start, folder)
    os.chdir(folder)
    found, report = getattr(geoflow, name), []
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(found, "fn", found)), {}, name, None, 0)
    if any(re.search(r"geoflow\.(run|prefect_server)\b", example.source) for example in test.examples):
        _share_a_prefect_server()
    results = doctest.DocTestRunner().run(test, out=report.append)
    return "".join(report) if results.attempted else "There is no example."


def finish():
    _services.close()


@cache
def _share_a_prefect_server():
    _services.enter_context(prefect_server())


def _run_example(example, name, names, start):
    if example.language == "python":
        exec(compile("\n" * example.line + example.text, ROOT / name, "exec"), names)
    elif example.language == "yaml":
        _check_catalog(example.text)
    elif example.language == "sh":
        for line in example.text.replace("\\\n", " ").splitlines():
            for command in line.split(" && "):
                _run_command(command, start)
    else:
        assert example.language in ("text", "json", "math"), "name its language: python, sh, yaml or text"


def _check_catalog(text):
    """A whole catalog, or top-level keys that replace those of catalog.yaml."""
    given = yaml.safe_load(text)
    if not {"name", "reference", "quantities"} <= set(given):
        text += yaml.safe_dump({key: value for key, value in CATALOG.items() if key not in given})
    saved = re.match(r"# save as (\S+)", text)
    path = Path(saved[1] if saved else "example.yaml")
    path.write_text(text)
    for variable in re.findall(r"\$\{(\w+)\}", text):
        os.environ.setdefault(variable, "example")
    load_catalog(path)


def _run_command(command, start):
    words = [os.path.expandvars(word) for word in shlex.split(command, comments=True)]
    words = words[words[:1] == ["export"] :]
    while words and (setting := re.fullmatch(r"([A-Z_][A-Z_0-9]*)=(.*)", words[0])):
        if setting[1] != "GEOFLOW_DATA":  # The reader's folder is not ours.
            os.environ[setting[1]] = setting[2]
        del words[0]
    if not words:
        return
    if words[0] == "cd":
        # A clone's folder is the one that we are in.
        os.chdir("." if words[1:] == ["geoflow"] else words[1])
    elif NOT_RUN.match(" ".join(words)):
        _check_files(words, start)
    elif Path(words[0]).name == "geoflow" and "|" not in words:
        with ExitStack() as stack:
            if ">" in words[-2:-1]:
                stack.enter_context(redirect_stdout(stack.enter_context(open(words[-1], "w"))))
                del words[-2:]
            _run_geoflow([found for word in words[1:] for found in sorted(glob.glob(word)) or [word]], start)
    else:
        subprocess.run(["bash", "-e", "-o", "pipefail", "-c", command], check=True, timeout=PATIENCE)


def _check_files(words, start):
    for word in filter(_SHIPPED.match, words):
        assert glob.glob(str(ROOT / word.split("::")[0])), f"there is no {word}"
    for word in words:
        if re.fullmatch(r"benchmarks\.\w+", word):
            assert (ROOT / f"{word.replace('.', '/')}.py").is_file(), f"there is no {word}"
    if words[0] == "make":
        rules = " ".join(re.findall(r"(?m)^(\w[\w -]*):(?!=)", (ROOT / "Makefile").read_text())).split()
        assert {word for word in words[1:] if re.fullmatch(r"\w[\w-]*", word)} <= set(rules), "no such target"
        if "demo" in words:
            _run_geoflow(["demo"], start)


def _run_geoflow(arguments, start):
    """What would take minutes, never end or need a cluster is parsed, and a small store stands in for it."""
    shipped = [word for word in arguments if re.fullmatch(r"catalogs/.*\.yaml", word)]
    if not (shipped or arguments[0] in ("demo", "serve") or "--scheduler" in arguments):
        assert not app(arguments, prog_name="geoflow", standalone_mode=False)
        return
    given = typer.main.get_command(app).commands[arguments[0]].make_context("geoflow", arguments[1:]).params
    catalogs = [load_catalog(word) for word in arguments if word.endswith(".yaml")]
    if arguments[0] == "demo":
        shutil.copytree(_world(start), given["folder"], dirs_exist_ok=True)
    elif arguments[0] == "run" and shipped and (source := catalogs[0].datum_source):
        region, columns = catalogs[0].grid.region, {"ellipsoidal_height": "h", "height": "H"}
        marks = {
            "path": _marks(region),
            "quantity": source.quantity,
            "columns": columns,
            "vertical_datum": True,
        }
        keys = {"grid": {"region": region, "spacing": 0.1}, "output": catalogs[0].output.display}
        recompute(load_catalog(CATALOG | keys | {"observations": [marks]}), ThreadExecutor(1))
    elif arguments[0] == "run" and shipped:
        shutil.copytree(
            start / "out/survey", given["output"] or catalogs[0].output.display, dirs_exist_ok=True
        )


@cache
def _world(start):
    folder = start.with_name("world")
    shutil.copytree(start, folder, ignore=shutil.ignore_patterns("out", *FOLDERS))
    keys = {"reference": {"model": "egm2008", "max_degree": 60}, "grid": {"region": "global", "spacing": 2}}
    (folder / "catalog.yaml").write_text(yaml.safe_dump(CATALOG | keys | {"output": "."}))
    recompute(load_catalog(folder / "catalog.yaml"), ThreadExecutor(1))
    return folder
