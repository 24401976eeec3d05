"""``geoflow compare``, as a user runs it."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from support.closed_loop import catalog, source

from geoflow import InputError
from geoflow.analyses.comparison import compare, comparison_lines
from geoflow.catalog.loading import load_catalog
from geoflow.inputs.simulation import scatter


def saved(folder, quantity, count, sigma, seed):
    generator = np.random.default_rng(seed)
    entry = source(
        quantity, scatter(generator, count, (86, 29), 1.2 if count > 100 else 0.4), sigma, generator
    )
    pd.DataFrame(entry["path"]).to_csv(folder / f"{quantity}.csv", index=False)
    return entry | {"path": str(folder / f"{quantity}.csv")}


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    controls = [saved(folder, "height_anomaly", 20, 0.01, seed=1)]
    return catalog([saved(folder, "gravity_anomaly", 500, 1.0, seed=0)], controls=controls)


@pytest.mark.slow
def test_command_ranks_the_methods(survey, tmp_path):
    (tmp_path / "catalog.yaml").write_text(yaml.safe_dump(survey))
    words = "compare catalog.yaml --methods collocation inversion-free,robust+dirac --json --workers 1"
    done = subprocess.run(
        [sys.executable, "-m", "geoflow", *words.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout)
    assert [each["method"] for each in results] == ["collocation", "inversion_free", "robust+dirac"]
    collocation, mean, chain = (each["held_out"][0]["rms"] for each in results)
    assert max(collocation, chain) < mean / 2
    for each in results:
        assert each["held_out"][0]["count"] == 50
        assert each["held_out"][0]["within"][1] > 0.8
        assert each["controls"][0]["count"] == 20
        assert each["seconds"] > 0 and each["tile_cpu_seconds"] > 0
        assert 5e7 < each["peak_bytes"] < 2e9
    rows = [line.split() for line in comparison_lines(results) if line.startswith("  collocation")]
    assert len(rows) == 3
    assert float(rows[0][1]) == pytest.approx(collocation, rel=0.01)


def test_catalog_settings_are_used_and_a_refusal_is_listed(survey):
    keys = {"controls": [], "quantities": ["gradient_uu"], "method": {"name": "dirac", "damping": 1e4}}
    results = compare(survey | keys, ["robust", "dirac"], workers=1)
    assert "cannot predict gradient_uu" in results[0]["error"]
    assert results[1]["held_out"][0]["rms"] > 20
    assert comparison_lines(results)[-1].startswith("robust did not run")


@pytest.mark.parametrize(
    ("keys", "methods", "message"),
    [
        ({}, ["dirak"], "Did you mean 'dirac'"),
        ({"observations": []}, [], "nothing to compare"),
        ({"quantities": ["gradient_uu"]}, ["finite", "robust"], "Use collocation"),
    ],
)
def test_refusals(survey, keys, methods, message):
    with pytest.raises(InputError, match=message):
        compare(survey | keys, methods)


@pytest.mark.parametrize("method", ["finite", "robust"])
def test_a_catalog_refuses_what_its_method_cannot_take(survey, method):
    with pytest.raises(InputError, match=f"{method} cannot take height_anomaly. Use collocation"):
        load_catalog(survey | {"observations": survey["controls"], "controls": [], "method": method})
