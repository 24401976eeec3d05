"""The places of the stations, which the report's coverage map shows."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support.small_survey import write_catalog

import geoflow
from geoflow.pipeline.quality import coverage
from geoflow.pipeline.recompute import recompute
from geoflow.pipeline.work import station_list
from geoflow.pipeline.work.executor import ThreadExecutor
from geoflow.report.maps import draw_coverage

FAR = {(-60.0, -10.0), (100.0, 30.0), (179.5, 70.0)}


@pytest.fixture
def catalog(tmp_path):
    """Beside the survey, its file has lone stations on other continents, and so has a second source."""
    sources = [{"path": name, "quantity": "gravity_anomaly"} for name in ("survey.csv", "other.csv")]
    path = write_catalog(tmp_path, observations=sources)
    with (tmp_path / "survey.csv").open("a") as survey:
        survey.writelines(f"{longitude},{latitude},0,5\n" for longitude, latitude in sorted(FAR))
    (tmp_path / "other.csv").write_text("longitude,latitude,height,value\n25,-30,0,5\n")
    return geoflow.load_catalog(path)


def mapped(catalog):
    summary = recompute(catalog, ThreadExecutor(1))
    draw_coverage(figure := Figure(), geoflow.open(summary.path), summary.diagnostics)
    dots = [len(each.get_offsets()) for each in figure.axes[0].collections[1:3]]
    places = [set(zip(*each["places"].values(), strict=True)) for each in summary.diagnostics["sources"]]
    assert dots == list(map(len, places))
    return places


def test_stations_that_no_tile_sees_are_on_the_map(catalog, tmp_path):
    survey = pd.read_csv(tmp_path / "survey.csv")
    assert mapped(catalog) == [set(zip(survey.longitude, survey.latitude, strict=True)), {(25, -30)}]


@pytest.mark.parametrize("share", [100, 1000])
def test_a_crowd_is_thinned_evenly_and_lone_stations_stay(catalog, tmp_path, monkeypatch, share):
    monkeypatch.setattr(coverage, "MOST_PLACES", 120)
    monkeypatch.setattr(station_list, "SHARE_STATIONS", share)
    places, other = mapped(catalog)
    assert places >= FAR and other == {(25, -30)}
    assert 30 <= len(places) <= 63
    stations = pd.read_csv(tmp_path / "survey.csv")[["longitude", "latitude"]].to_numpy()
    assert np.linalg.norm(stations[:, None] - np.array(list(places)), axis=-1).min(axis=1).max() < 0.8
