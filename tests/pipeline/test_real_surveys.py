"""The figures of docs/accuracy.md that need no terrain effects."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from support.closed_loop import rms

import geoflow

CATALOGS = Path(__file__).parents[2] / "catalogs"


@pytest.mark.parametrize(
    ("trend", "limit"), [([], 7.95), (["constant", "height"], 4.40)], ids=["plain", "trend"]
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


def test_auvergne_without_terrain_effects(data, monkeypatch):
    monkeypatch.setenv("GEOFLOW_DATA", str(data))
    settings = yaml.safe_load((CATALOGS / "auvergne.yaml").read_text())
    settings["terrain"]["effects"], settings["quantities"] = "none", ["height_anomaly"]
    latitude, longitude, levelled = np.loadtxt(data / "auvergne/gnss.dat").T
    found = geoflow.predict(settings, {"longitude": longitude, "latitude": latitude})
    assert np.std(found.height_anomaly - levelled, ddof=1) <= 0.037
