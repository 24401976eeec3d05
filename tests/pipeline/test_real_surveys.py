"""The figures of docs/accuracy.md that need no terrain effects."""

import numpy as np
import pytest
from support.closed_loop import rms

import geoflow
from benchmarks import lines, peers

TREND = ["constant", "height"]


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(
    ("survey", "split", "trend", "limit", "within_2_sigma"),
    [
        ("africa", 0, [], 4.8, 0.951),
        ("africa", 0, TREND, 4.0, 0.948),
        pytest.param("auvergne", 7, TREND, 0.63, 0.995, marks=pytest.mark.slow),
    ],
    ids=["africa", "africa with a trend", "auvergne with a trend"],
)
def test_every_tenth_station_hidden(survey, split, trend, limit, within_2_sigma):
    read, quantity = peers.SURVEYS[survey][:2]
    fitted, hidden = peers.split(read(), split)
    settings = {
        "name": survey,
        "reference": {"model": "egm2008", "max_degree": 360},
        "observations": [{"path": fitted, "quantity": quantity, "sigma": 1.0}],
        "method": {"trend": trend},
        "quantities": [quantity],
    }
    found = geoflow.predict(settings, hidden)
    error, sigma = found[quantity] - hidden.value, np.hypot(found[f"{quantity}_sigma"], 1)
    assert rms(error) <= limit
    assert np.mean(np.abs(error) <= 2 * sigma) == pytest.approx(within_2_sigma, abs=0.02)


@pytest.mark.slow
@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(
    ("read", "rows", "limit", "percent"),
    [
        (lines.cruise, slice(15_000, 18_000), 0.198, (96.5, 94.3)),
        (lines.flights, slice(2700), 0.288, (100, 97.9)),
    ],
    ids=["cruise", "flights"],
)
def test_a_part_of_real_lines_with_every_tenth_stretch_hidden(read, rows, limit, percent):
    table, source = read()
    found = lines.hidden_stretches(table[rows], source, degree=360)
    assert found["rms_mgal"] < limit and found["blunders_percent"] < 0.1
    assert (found["within_2_sigma"], found["blocked_within_2_sigma"]) == pytest.approx(percent, abs=2)
    assert found["blocked_within_2_sigma"] <= 99.5
