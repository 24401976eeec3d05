"""The rules that the stages keep, and the order in which a run calls them."""

import dataclasses
import pickle
import re

import numpy as np
import pytest
from support.processes import ROOT
from support.small_survey import assert_same_grid, solve_here, write_catalog
from support.terrain import grid_of, write_raster

import geoflow
from geoflow.inputs.stations import SourceReader, Stations
from geoflow.pipeline.recompute import recompute
from geoflow.pipeline.work.executor import ThreadExecutor
from geoflow.pipeline.work.station_index import StationIndex
from geoflow.pipeline.work.station_rows import STATION
from geoflow.store.storage import Storage


class Recorder(ThreadExecutor):
    """Keeps the label of each round of tasks, and each stage's name and result."""

    def __init__(self):
        super().__init__(1)
        self.labels, self.stages = [], []

    def map(self, function, items, *, label, costs=None):
        self.labels.append(label)
        return super().map(function, items, label=label, costs=costs)

    def watch(self, name, work):
        result = work()
        self.stages.append((name, result, pickle.dumps(fields_of(result))))
        return result


def fields_of(value):
    """Everything that a result holds, however deep. What a model works out on demand is no field."""
    if dataclasses.is_dataclass(value):
        return [each for field in dataclasses.fields(value) for each in fields_of(getattr(value, field.name))]
    if isinstance(value, dict | list | tuple):
        return [
            each
            for part in (value.values() if isinstance(value, dict) else value)
            for each in fields_of(part)
        ]
    return [] if type(value).__name__ == "ReferenceField" else [value]


def recorded(catalog):
    recorder = Recorder()
    return recompute(geoflow.load_catalog(catalog), recorder, recorder.watch), recorder


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    """A run with a parameter, a control, a vertical datum, and a blunder that is left out."""
    folder = tmp_path_factory.mktemp("stages")
    control = {"path": "marks.csv", "quantity": "height_anomaly"}
    survey = {"path": "survey.csv", "quantity": "gravity_anomaly", "sigma": 1.0, "parameters": ["bias"]}
    catalog = write_catalog(
        folder,
        observations=[survey, control | {"vertical_datum": True}],
        blunders="remove",
        controls=[control],
        tiles={},
        terrain="dem.tif",
    )
    write_raster(folder / "dem.tif", grid_of(lambda *_: 0.0, (9, 14, 44, 48), 0.25))
    (folder / "marks.csv").write_text("longitude,latitude,height,value\n11,46,0,47\n")
    with (folder / "survey.csv").open("a") as survey:
        survey.write("11.5,46,0,90\n")
    return catalog, *recorded(catalog)


def test_the_stages_come_in_the_order_of_the_docs_and_label_their_own_work(everything):
    _, _, recorder = everything
    names = [name for name, _, _ in recorder.stages]
    assert (
        " ".join(names)
        == "read sort plan terrain remove coarse fit adjust screen plan remove coarse fit adjust "
        "solve datum stitch publish"
    )
    assert {label.split()[0] for label in recorder.labels} == {
        "read",
        "sort",
        "plan",
        "terrain",
        "remove",
        "coarse",
        "fit",
        "adjust",
        "screen",
        "solve",
        "stitch",
    }
    documented = re.findall(r"(?m)^\d+\. \*\*(\w+)", (ROOT / "docs/architecture.md").read_text())
    assert documented == list(dict.fromkeys(names))


def test_results_are_frozen_hold_no_station_and_are_never_changed(everything):
    for name, result, as_returned in everything[2].stages:
        assert isinstance(result, str) or result.__dataclass_params__.frozen, name
        for each in fields_of(result):
            assert not isinstance(each, SourceReader | Stations | StationIndex | np.memmap), name
            assert not (isinstance(each, np.ndarray) and each.dtype == STATION), name
        assert repr(pickle.loads(as_returned)) == repr(pickle.loads(pickle.dumps(fields_of(result)))), name


def test_a_run_with_parameters_leaves_its_blunders_out_as_an_analysis_does(everything):
    catalog, summary, _ = everything
    assert [(each["line"], each["removed"]) for each in summary.diagnostics["blunders"]] == [(242, True)]
    assert len(summary.diagnostics["sources"][0]["sample"]["solution"]) == 240
    node = geoflow.open(summary.path).sel(longitude=11.5, latitude=46)
    predicted = geoflow.predict(catalog, geoflow.Points(11.5, 46))
    assert predicted.height_anomaly[0] == pytest.approx(float(node.height_anomaly), abs=1e-5)


def test_an_unchanged_survey_is_neither_parsed_nor_reduced_again(tmp_path, monkeypatch):
    written, write = [], Storage.write
    monkeypatch.setattr(
        Storage,
        "write",
        lambda self, name, *rest, **keys: written.append(name) or write(self, name, *rest, **keys),
    )
    catalog = write_catalog(tmp_path)
    for is_new in (True, False):
        written.clear()
        assert recorded(catalog)[1].labels.count("remove") == 1
        assert [any(name.startswith(part) for name in written) for part in ("pieces/", "residuals/")] == [
            is_new
        ] * 2


def test_a_run_mends_a_work_folder_in_which_every_record_is_damaged(tmp_path):
    catalog = write_catalog(tmp_path, source={"parameters": ["bias"]}, blunders="remove")
    before = solve_here(catalog)
    for path in (tmp_path / "out/work").glob("*/*"):
        path.write_bytes(path.read_bytes()[:-1] + b"?!")
    catalog.write_text(catalog.read_text().replace("name: survey", "name: again"))
    summary, _ = recorded(catalog)
    assert summary.published and summary.tiles["reused"] == 0
    assert_same_grid(geoflow.open(summary.path), before)
