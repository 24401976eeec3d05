"""What ``import geoflow`` offers: typed, documented, and known to editors. tests/docs runs the examples."""

import ast
import inspect
import re
import sys
from collections import Counter
from importlib import import_module
from typing import Any

import jedi
import pytest
from support.processes import ROOT, environment, finish

import geoflow
from geoflow.dataset.accessor import GeoflowAccessor
from geoflow.moved import NEW_HOMES

NAMES = [name for name in geoflow.__all__ if not name.endswith(("Error", "__"))]
ESTIMATORS = ["Collocation", "Finite", "Dirac", "Robust", "InversionFree"]
METHODS = {
    f"{owner.__name__}.{name}": method
    for owner in (*(getattr(geoflow, name) for name in (*ESTIMATORS, "Helmert")), GeoflowAccessor)
    for name, method in inspect.getmembers(owner, inspect.isfunction)
    if not name.startswith("_")
}


def public(name):
    found = getattr(geoflow, name)
    return getattr(found, "fn", found)  # The function of a Prefect flow.


def nodes(folder, kind):
    trees = (ast.parse(path.read_text()) for path in (ROOT / folder).rglob("*.py"))
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kind)]


@pytest.mark.parametrize("name", [*(name for name in NAMES if name != "Catalog"), *METHODS])
def test_each_argument_is_named_typed_and_documented(name):
    function = METHODS.get(name) or public(name)
    arguments = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for each in arguments:
        assert each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        assert each.annotation not in (each.empty, Any)
    section = re.search(r"(?s)Parameters\n-+\n(.*?)(\n\n|$)", inspect.getdoc(function))
    documented = re.findall(r"(?m)^(\w[\w, ]*) : .*\n    \S", section[1]) if section else []
    assert [name for names in documented for name in names.split(", ")] == [each.name for each in arguments]


@pytest.mark.parametrize("name", NAMES)
def test_each_has_notes_and_an_example(name):
    assert re.search(r"(?s)\nNotes\n-+\n.*\nExamples\n-+\n>>> ", inspect.getdoc(public(name)))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_takes_its_methods_keys_with_their_defaults(name):
    estimator = public(name)
    keys = set(inspect.signature(estimator).parameters) - {"reference_degree", "error_variances", "radius"}
    assert keys == set(estimator.method_type.model_fields)
    assert (
        estimator()._method
        == estimator(**estimator.method_type().model_dump())._method
        == estimator.method_type()
    )
    with pytest.raises(geoflow.InputError, match=f"{name}.*dampnig"):
        estimator(dampnig=1)


def test_an_editor_completes_every_name_and_finds_its_arguments():
    def script(line):
        return jedi.Script(f"import geoflow\n{line}", project=jedi.Project(ROOT))

    assert {each.name for each in script("geoflow.").complete()} >= set(geoflow.__all__)
    for name in NAMES:
        (found,) = script(f"geoflow.{name}").goto(follow_imports=True)
        assert found.module_name == public(name).__module__
    assert "workers=" in [each.name for each in script("geoflow.run('a.yaml', wor").complete()]
    assert "damping=" in [each.name for each in script("geoflow.Dirac(dam").complete()]
    assert set(geoflow._HOMES) == set(NAMES)


def test_the_flows_use_only_public_names():
    imports = [node for node in nodes("flows", ast.ImportFrom) if node.module.startswith("geoflow")]
    assert {node.module for node in imports} == {"geoflow"}
    assert {each.name for node in imports for each in node.names} <= set(geoflow.__all__)


def test_no_two_classes_share_a_name():
    counts = Counter(node.name for node in nodes("geoflow", ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_each_old_path_offers_what_its_new_homes_define():
    for old, homes in NEW_HOMES.items():
        module = import_module(f"geoflow.{old}")
        for home in (import_module(f"geoflow.{each}") for each in homes.split()):
            for name, value in vars(home).items():
                if getattr(value, "__module__", None) == home.__name__ and not name.startswith("_"):
                    assert getattr(module, name) is value, (old, name)
    with pytest.raises(ModuleNotFoundError):
        import_module("geoflow.pipeline.absent")


def test_an_old_path_works_as_the_first_import_of_its_package():
    for old in {old.partition(".")[0]: old for old in NEW_HOMES}.values():
        result = finish([sys.executable, "-c", f"import geoflow.{old}"], environment())
        assert result.returncode == 0, result.stderr
