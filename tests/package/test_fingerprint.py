"""Stored tiles and compiled code follow the source. Each test edits a copy of the package."""

import json
import shutil
import sys

import pytest
from support.processes import GEOFLOW, ROOT, copy_of_package, edit, environment, finish
from support.small_survey import write_catalog

from geoflow import fingerprint

DIGEST = "from geoflow.pipeline.work.digests import digest; print(digest())"
SPREAD = """
import json, numpy as np
from geoflow.terrain import pyramid
source = np.array([[0.8, 0.1, 2000.0, 0.0, 3.0]])
target = np.array([[(row + 0.5) * np.pi / 500 - np.pi / 2, 0, 700, 30 * (row - 370), 30] for row in range(370, 385)])
result = np.zeros((int(target[:, 4].sum()), 6))
pyramid._spread(source, np.ones((3, 5)), target, 500, result)
print(json.dumps([result[:, 0].sum(), bool(pyramid._spread.stats.cache_hits)]))
"""
LOOP = """
from geoflow.covariance.kernel.deep.deeper import loop
print(loop.scaled(1.0), bool(loop.scaled.stats.cache_hits))
"""


@pytest.fixture
def package(tmp_path):
    return copy_of_package(tmp_path)


def printed(package, code):
    result = finish([sys.executable, "-c", code], environment(), package.parent)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def add_deep_kernel(package):
    """A compiled loop, two imports away from its constant."""
    folder = package / "covariance/kernel/deep/deeper"
    folder.mkdir(parents=True)
    (folder / "constant.py").write_text("FACTOR = 2.0\n")
    (folder / "between.py").write_text("from geoflow.covariance.kernel.deep.deeper.constant import FACTOR\n")
    (folder / "loop.py").write_text(
        "from geoflow.covariance.kernel.deep.deeper import (\n    between,\n)\n"
        "from geoflow.linalg.compiling import compiled\n"
        "@compiled()\ndef scaled(value):\n    return between.FACTOR * value\n"
    )
    return folder


def test_the_digest_follows_kernels_and_readers_at_any_depth_and_nothing_else(package):
    deep = add_deep_kernel(package)
    seen = [printed(package, DIGEST)]
    for name in ("inputs/draft/catalog.py", "cli/init.py", "report/maps.py", "formats/export/gtx.py"):
        edit(package / name, "\nfrom ", "\nEDITED = 1\nfrom ")
    edit(package / "version.py", '__version__ = "', '__version__ = "9')
    tables = package / "covariance/kernel/tables.py"
    tables.write_bytes(tables.read_bytes().replace(b"\n", b"\r\n"))
    assert printed(package, DIGEST) == seen[0]
    for path in (
        tables,
        package / "formats/tables/delimited.py",
        package / "formats/base/cells.py",
        deep / "loop.py",
    ):
        path.write_text(path.read_text() + "EDITED = 1\n")
        seen.append(printed(package, DIGEST))
    assert len(set(seen)) == 5


def test_the_numerics_import_nothing_else_that_computes():
    numerical = set(fingerprint.numerical_files())
    outside = {name for each in numerical for name in fingerprint.imported_files(each)} - numerical
    assert {name for name in outside if not name.startswith("store/")} == {
        *("errors.py", "fingerprint.py", "moved.py", "version.py", "inputs/remote.py"),
        *("pipeline/exports.py", "pipeline/quality/summary.py", "pipeline/work/memory.py"),
        *("catalog/operations.py", "pipeline/keeping.py", "pipeline/work/allowance.py"),
    }


@pytest.mark.slow
def test_an_edit_to_a_reader_solves_the_tiles_again_and_one_to_drafting_does_not(package):
    code = f"""
from geoflow import load_catalog
from geoflow.pipeline.recompute import recompute
from geoflow.pipeline.work.executor import ThreadExecutor
print(recompute(load_catalog({str(write_catalog(package.parent))!r}), ThreadExecutor(1)).tiles["solved"])
"""
    first = int(printed(package, code))
    edit(package / "inputs/draft/reading.py", "\nimport ", "\nEDITED = 1\nimport ")
    assert first > 2 and int(printed(package, code)) == 0
    edit(package / "formats/tables/delimited.py", "\nimport ", "\nEDITED = 1\nimport ")
    assert int(printed(package, code)) == first


@pytest.mark.slow
def test_compiled_code_follows_an_edit_to_a_file_that_it_imports(package):
    printed(package, SPREAD)
    edit(package / "inputs/draft/reading.py", "\nimport ", "\nEDITED = 1\nimport ")
    assert json.loads(printed(package, SPREAD)) == [pytest.approx(3), True]
    edit(package / "terrain/interpolation.py", "low * t * high / 12", "1 + low * t * high / 12")
    total, from_cache = json.loads(printed(package, SPREAD))
    assert (total, from_cache) == (pytest.approx(12), False)
    assert len(list(package.glob("terrain/__pycache__/pyramid._spread__*.nbi"))) == 1


def test_it_does_so_through_several_imports_and_folders(package):
    deep = add_deep_kernel(package)
    assert [printed(package, LOOP) for _ in range(2)] == ["2.0 False", "2.0 True"]
    edit(deep / "constant.py", "2.0", "30.0")
    assert printed(package, LOOP) == "30.0 False"


def test_a_process_that_outlives_an_upgrade_keeps_its_digest_and_caches_nothing(package):
    deep = add_deep_kernel(package)
    before = printed(package, DIGEST)
    upgrade = f"""
import pathlib, sys, geoflow.geodesy, geoflow.covariance.kernel.deep.deeper.constant
sys.path.append({str(ROOT / "tests")!r})
from support.processes import edit
edit(pathlib.Path({str(deep / "constant.py")!r}), "2.0", "3.0")
"""
    assert printed(package, upgrade + DIGEST + LOOP).split() == [before, "2.0", "False"]
    assert not list(deep.rglob("*.nbi"))
    assert printed(package, LOOP) == "3.0 False"


def test_plan_works_where_no_cache_can_be_written(package, tmp_path):
    # Permissions would not stop root, but a file where a folder is needed does.
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        (folder / "__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), ROOT / "README.md" / "home")
    result = finish([*GEOFLOW, "plan", write_catalog(tmp_path)], environment(**nowhere), tmp_path)
    assert result.returncode == 0 and "Tiles: " in result.stdout, result.stderr
