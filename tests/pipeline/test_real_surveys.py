"""The figures of docs/accuracy.md that need no terrain effects."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.closed_loop import rms

import geoflow
from benchmarks import lines, peers

CATALOGS = Path(__file__).parents[2] / "catalogs"


@pytest.mark.parametrize(
    ("trend", "limit"), [([], 4.8), (["constant", "height"], 4.0)], ids=["plain", "trend"]
)
def test_southern_africa_with_every_tenth_station_hidden(data, trend, limit):
    table = pd.read_csv(data / "southern-africa/southern-africa-gravity.csv.xz")
    hidden = table.index % 10 == 0
    settings = {
        "name": "southern-africa",
        "reference": {"model": "egm2008", "max_degree": 360},
        "observations": [{"path": table[~hidden], "quantity": "gravity", "sigma": 1.0}],
        "method": {"trend": trend},
        "quantities": ["gravity"],
    }
    found = geoflow.predict(settings, table[hidden])
    error = found.gravity - table.gravity_mgal[hidden]
    assert rms(error) <= limit
    assert 0.92 <= np.mean(np.abs(error) <= 2 * np.hypot(found.gravity_sigma, 1)) <= 0.98


@pytest.mark.slow
@pytest.mark.usefixtures("data")
def test_auvergne_with_a_trend_is_interpolated_as_well_as_by_a_matern_process():
    table = peers.auvergne()
    hidden = table.index % 10 == 7
    settings = {
        "name": "auvergne",
        "reference": {"model": "egm2008", "max_degree": 360},
        "observations": [{"path": table[~hidden], "quantity": "gravity_anomaly", "sigma": 1.0}],
        "method": {"trend": ["constant", "height"]},
        "quantities": ["gravity_anomaly"],
    }
    assert rms(geoflow.predict(settings, table[hidden]).gravity_anomaly - table.value[hidden]) <= 0.63


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(
    ("read", "rows"), [(lines.cruise, slice(15_000, 18_000)), (lines.flights, slice(2700))]
)
@pytest.mark.slow
def test_a_part_of_real_lines_with_every_tenth_stretch_hidden(read, rows):
    table, source = read()
    found = lines.hidden_stretches(table[rows], source, degree=360)
    assert 88 <= found["blocked_within_2_sigma"] <= 99.5 and found["blunders_percent"] < 1
    assert found["within_2_sigma"] >= 88 and found["rms_mgal"] < 0.7
