"""Heights fitted to a vertical datum: levelled marks, and the sea's surface."""

import numpy as np
import pandas as pd
import pytest
import rasterio
from support.closed_loop import errors, rms, solve_grid, truth
from support.processes import ROOT
from support.products import command
from support.small_survey import assert_same_grid, solve_here, write_catalog

import geoflow
from benchmarks import datum as loops
from benchmarks.surveys.datums import altimeter_tracks, entry, gravity_catalog, random_surface, with_source
from geoflow import Points
from geoflow.inputs.simulation import scatter
from geoflow.pipeline.recompute import recompute
from geoflow.store.locations import Location
from geoflow.workflow.cluster.executor import DaskExecutor
from geoflow.workflow.cluster.kinds import LocalCluster

CENTRE = 10, 46
FITTED = {"sigma": 0.005, "parameters": ["bias", "tilt"], "vertical_datum": True}


def levelled(count=80, seed=0, stations=1500):
    """A gravity catalog, marks with 5 cm of distortion, and hidden points with the datum's surface there."""
    generator = np.random.default_rng(seed)
    catalog, points = (
        gravity_catalog(generator, CENTRE, 2, stations),
        scatter(generator, count + 200, CENTRE, 1),
    )
    surface = 0.4 + random_surface(generator, points, "gaussian", 0.05, 50e3)
    marks = entry(
        "height_anomaly", points[:count], surface[:count] + generator.normal(0, 0.005, count), **FITTED
    )
    return catalog, marks, points[count:], surface[count:]


@pytest.mark.parametrize(
    ("seed", "shape", "sigma"),
    [(0, "gaussian", 0.05), (1, "exponential", 0.05), (2, "cauchy", 0.05), (3, "gaussian", 0.0)],
)
def test_the_surface_is_as_good_as_a_corrector_that_knows_the_covariances(seed, shape, sigma):
    found = loops.levelling(seed, shape, sigma)
    assert found["error"] < 1.1 * found["corrector"] and found["moved"] < 1e-4
    assert 0.75 < found["over_sigma"] < 1.25 and 0.65 < found["datum_over_sigma"] < 1.25


@pytest.mark.slow
def test_thousands_of_marks_across_a_hundred_tiles():
    found = loops.levelling(0, marks=5000, radius=5.0, stations=70_000)
    assert found["tiles"] >= 100 and found["error"] < 1.1 * found["corrector"]
    assert 0.9 < found["over_sigma"] < 1.2 and found["moved"] < 1e-4


@pytest.mark.slow
def test_the_sea_surface_comes_back_and_leaves_a_good_geoid_alone():
    found = loops.sea_surface(1, 6000)
    assert found["topography"] < 1.0 and 0.7 < found["topography_over_sigma"] < 1.2
    assert found["geoid"] == pytest.approx(found["geoid_without"], abs=1e-4)


@pytest.mark.slow
def test_an_altimeter_fills_the_gaps_of_a_geoid_without_its_topography():
    found = loops.sea_surface(0, 300)
    assert found["geoid"] < found["geoid_without"] / 4 and found["topography"] < 3
    assert (
        found["topography_over_sigma"] < 1
        and found["geoid_over_sigma"] < 1
        and 0.8 < found["sea_over_sigma"] < 1.2
    )


@pytest.mark.parametrize(("kind", "in_field"), [(True, True), ("sea surface", True), ("levelling", False)])
def test_tracks_with_a_bias_each_join_the_field_unless_told_not_to(kind, in_field):
    generator = np.random.default_rng(0)
    tracks, line = altimeter_tracks(CENTRE, 1.5, 5, 50)
    error = generator.normal(0, 0.3, 10)[line] + generator.normal(0, 0.03, len(line))
    sea = entry("height_anomaly", tracks, error, sigma=0.03, vertical_datum=kind, parameters=["line_bias"])
    sea["path"]["line"] = line
    found = geoflow.validate(gravity_catalog(generator, CENTRE, 2, 10) | {"observations": [sea]})
    assert found["datum"]["in_field"] is in_field and len(found["parameters"]) == 10
    assert [(each["kind"], each["count"]) for each in found["cross_validation"]] == [
        ("leave_one_out", 500),
        ("blocked", 500),
    ]
    (crossed,) = found["crossovers"]
    assert crossed["after"] < 0.07 and crossed["before"] > 0.2


@pytest.mark.parametrize(("height", "in_field"), [(0.0, True), (40.0, False)])
def test_marks_along_a_flat_road_are_no_altimeter_track(height, in_field):
    road = Points(np.linspace(9.5, 10.5, 60), 46, height)
    marks = entry("height_anomaly", road, 0.4, sigma=0.01, vertical_datum=True)
    catalog = gravity_catalog(np.random.default_rng(0), CENTRE, 2, 10) | {"observations": [marks]}
    assert geoflow.validate(catalog)["datum"]["in_field"] is in_field


@pytest.mark.slow
@pytest.mark.parametrize("action", ["downweight", "remove", "report"])
def test_bad_marks_are_listed_and_do_not_bend_the_surface(tmp_path, action):
    catalog, marks, hidden, surface = levelled()
    marks["path"].loc[[3, 40, 41], "value"] += [12.0, -0.5, 0.25]
    marks["path"].to_csv(path := tmp_path / "marks.csv", index=False)
    catalog = with_source(catalog, marks | {"path": path}) | {"blunders": action}
    found = geoflow.validate(catalog)
    listed = [each for each in found["blunders"] if each["source"] == "height_anomaly"]
    assert sorted(each["line"] for each in listed) == [5, 42, 43] and listed[0]["residual"] == pytest.approx(
        12, abs=0.1
    )
    assert all(each["removed"] == (action == "remove") for each in listed)
    assert found["datum"]["sigma"] == pytest.approx(0.05, rel=0.4)
    error = rms(errors(geoflow.predict(catalog, hidden), "height_anomaly", hidden)[0] - surface)
    assert error > 0.5 if action == "report" else error < 0.015


@pytest.mark.parametrize("sign", [1, -1])
def test_marks_of_the_wrong_sign_draw_a_warning(sign, caplog):
    catalog, marks, hidden, _ = levelled(6)
    marks["path"]["value"] *= sign
    geoflow.predict(catalog | {"observations": [marks]}, hidden[:1])
    assert ("too far for a datum at sea level" in caplog.text) == (sign < 0)


@pytest.mark.parametrize("count", [1, 2, 3, 6])
def test_a_few_marks_give_a_bias_and_an_honest_sigma(count):
    catalog, marks, hidden, surface = levelled(count, stations=400)
    catalog = with_source(catalog, marks | {"parameters": []})
    error, sigma = errors(geoflow.predict(catalog, hidden), "height_anomaly", hidden)
    assert rms(error - surface) < 0.1 and 0.4 < rms((error - surface) / sigma) < 1.7
    checked = [each for each in geoflow.validate(catalog)["cross_validation"] if each["unit"] == "m"]
    assert [each["count"] for each in checked[:1]] == [count] * (count > 1)


def test_marks_alone_and_any_method_give_a_surface():
    catalog, marks, hidden, surface = levelled()
    # Both sigmas are too large: one holds waves beyond degree 720, which this loop lacks, and one is calibrated.
    for settings, bound, least in (
        (catalog | {"observations": [marks]}, 0.07, 0.4),
        (with_source(catalog, marks) | {"method": "dirac"}, 0.01, 0.3),
    ):
        error, sigma = errors(geoflow.predict(settings, hidden), "height_anomaly", hidden)
        assert rms(error - surface) < bound and least < rms((error - surface) / sigma) < 1.3


def test_the_errors_of_fitted_heights_and_of_their_differences():
    catalog, marks, hidden, surface = levelled()
    catalog = with_source(catalog, marks)
    error, sigma = errors(geoflow.predict(catalog, hidden), "height_anomaly", hidden)
    covariance = geoflow.error_covariance(catalog, hidden)
    np.testing.assert_allclose(covariance.diagonal() ** 0.5, sigma)
    error, (one, other) = error - surface, np.triu_indices(len(hidden), 1)
    near = np.linalg.norm(hidden.up()[one] - hidden.up()[other], axis=1) < 10 / 6371
    one, other = one[near], other[near]
    predicted = np.sqrt(sigma[one] ** 2 + sigma[other] ** 2 - 2 * covariance[one, other])
    assert 0.6 < rms((error[one] - error[other]) / predicted) < 1.3


def test_a_store_holds_both_surfaces(tmp_path, capsys):
    catalog, marks, hidden, surface = levelled()
    check = entry("height_anomaly", hidden, surface, name="check", sigma=0)
    keys = {
        "grid": {"region": [8.5, 11.5, 45, 47], "spacing": 0.05},
        "quantities": ["height_anomaly", "gravity_anomaly"],
        "controls": [check],
        "vertical_crs": 5720,
    }
    plain = solve_grid(catalog | keys | {"output": tmp_path / "plain"})[1]
    exports = [
        tmp_path / "fitted.tif",
        {"path": tmp_path / "plain.tif", "quantity": "gravimetric_height_anomaly"},
    ]
    summary, grid = solve_grid(
        with_source(catalog, marks) | keys | {"output": tmp_path / "out", "exports": exports}
    )
    for name in ("gravity_anomaly", "height_anomaly", "height_anomaly_sigma"):
        ours = grid[name.replace("height", "gravimetric_height")]
        np.testing.assert_allclose(ours, plain[name], rtol=0, atol=1e-9)
    np.testing.assert_allclose(
        grid.height_anomaly - grid.datum_correction, plain.height_anomaly, rtol=0, atol=1e-9
    )
    for path, name, target in (
        ("fitted.tif", "height_anomaly", "5720"),
        ("plain.tif", "gravimetric_height_anomaly", None),
    ):
        with rasterio.open(tmp_path / path) as file:
            np.testing.assert_allclose(file.read(1)[::-1], grid[name], rtol=0, atol=1e-5)
            assert file.tags().get("target_crs_epsg_code") == target and (
                "vertical_datum" in file.tags()
            ) == bool(target)

    check["path"].to_csv(tmp_path / "at.csv", index=False)
    assert (
        command("query", tmp_path / "out", "--at", tmp_path / "at.csv", "--output", tmp_path / "found.csv")
        == 0
    )
    found, (control,) = pd.read_csv(tmp_path / "found.csv"), summary.diagnostics["controls"]
    # That sigma holds the stated errors of the reference, which is exact in this loop.
    assert 0.4 < rms((found.datum_correction - surface) / found.datum_correction_sigma) < 0.6
    assert rms(found.gravimetric_height_anomaly - truth("height_anomaly", hidden)) < 0.015
    assert control["exported"]["none"]["rms"] == pytest.approx(
        rms(check["path"].value - found.height_anomaly)
    )
    assert control["scored"] == "none" and control["within"][1] > 0.9
    assert "height_anomaly: a surface of" in "\n".join(summary.lines())
    assert command("report", tmp_path / "out") == 0
    assert "Maps of datum_correction" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"vertical_datum": True}, {"planned": True}])
def test_workers_of_their_own_find_the_marks_and_the_planned_stations(tmp_path, keys):
    generator = np.random.default_rng(0)
    marks = entry("height_anomaly", scatter(generator, 700, (11.5, 46), 1), 0.0, sigma=0.02)
    marks["path"].to_csv(tmp_path / "marks.csv", index=False)
    sources = [
        {"path": "survey.csv", "quantity": "gravity_anomaly", "sigma": 1},
        marks | keys | {"path": "marks.csv"},
    ]
    here = solve_here(write_catalog(tmp_path, observations=sources, tiles={}))
    catalog = geoflow.load_catalog(write_catalog(tmp_path, observations=sources, tiles={}, output="there"))
    with LocalCluster(1) as cluster:
        assert_same_grid(geoflow.open(recompute(catalog, DaskExecutor(cluster)).path), here)


def test_a_mark_is_the_difference_of_two_heights():
    table = {"lon": [10.0, 10.1], "lat": [46.0, 46.1], "h": [1649.0, 349.5], "H": [1600.0, 300.0]}
    control = {
        "path": table,
        "quantity": "height_anomaly",
        "columns": {"ellipsoidal_height": "h", "height": "H"},
    }
    catalog = {"name": "marks", "reference": "egm96", "quantities": "height_anomaly"}
    model = geoflow.predict(catalog, Points(table["lon"], table["lat"], table["H"])).height_anomaly
    (found,) = geoflow.validate(catalog | {"controls": control})["controls"]
    np.testing.assert_allclose(found["points"]["difference"], [49.0, 49.5] - model)
    feet = table | {name: np.divide(table[name], 0.3048) for name in "hH"}
    (in_feet,) = geoflow.validate(catalog | {"controls": control | {"path": feet, "unit": "ft"}})["controls"]
    np.testing.assert_allclose(in_feet["points"]["difference"], found["points"]["difference"])
    for keys, message in (
        ({"quantity": "gravity"}, "call that column height"),
        ({"path": {name: table[name] for name in ("lon", "lat", "h")}}, "taken for both heights"),
        ({"height_type": "ellipsoidal"}, "the levelled one"),
        ({"columns": ["longitude", "latitude", "ellipsoidal_height"]}, "no column is the height"),
    ):
        with pytest.raises(geoflow.InputError, match=message):
            geoflow.validate(catalog | {"controls": control | keys})


@pytest.mark.slow
def test_paranas_files_as_they_are(data, tmp_path, monkeypatch):
    monkeypatch.setenv("GEOFLOW_DATA", str(data))
    catalog = geoflow.load_catalog(ROOT / "catalogs/parana.yaml")
    catalog = catalog.model_copy(
        update={"grid": catalog.grid.model_copy(update={"spacing": 1.0}), "output": Location(str(tmp_path))}
    )
    marks = solve_grid(catalog)[0].diagnostics["cross_validation"][1]
    assert marks["count"] == 32 and marks["rms"] < 0.059 and marks["within"][1] > 0.88
