"""Systematic effects that span tiles, correlated noise, and blunders."""

import numpy as np
import pandas as pd
import pytest
from support.closed_loop import REFERENCE_DEGREE, catalog, closed_loop, errors, rms, solve_grid, source, truth

import geoflow
from geoflow import Points
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.inputs.simulation import scatter, true_values

GRID = {"region": [8, 12, 44, 48], "spacing": 0.5}


def flown(generator, samples=150, ties=5):
    """40 lines and some ties at 3 km, an hour each, with a table of their biases and drifts."""
    along = np.linspace(-2, 2, samples)
    lines = [(10 + 1.4 * along, 46 + 0 * along + at) for at in np.linspace(-2, 2, 40)]
    lines += [(10 + 0 * along + 1.4 * at, 46 + along) for at in np.linspace(-1.9, 1.9, ties)]
    points = Points(*np.concatenate(lines, axis=1), 3000)
    observed = source("gravity_disturbance", points, 1.0, generator, name="air")
    line, hours = np.repeat(np.arange(len(lines)), samples), np.tile(along / 4, len(lines))
    time = np.datetime64("2020-01-01") + ((2 * line + hours) * 3600e3).astype("timedelta64[ms]")
    observed["path"] = pd.DataFrame(observed["path"] | {"line": line, "time": time})
    return observed, line, hours


def over_sigma(parameters, kind, planted):
    chosen = [each for each in parameters if each["kind"] == kind]
    return [(each["value"] - planted[int(each["line"])]) / each["sigma"] for each in chosen]


def test_each_lines_bias_and_drift_come_back(tmp_path):
    ratios = []
    for seed in range(2):
        generator = np.random.default_rng(seed)
        observed, line, hours = flown(generator)
        bias, drift = generator.normal(0, 5, (2, 45))
        observed["path"]["value"] += bias[line] + drift[line] * hours
        observed["parameters"] = ["line_bias", "line_drift"]
        settings = catalog([observed], ["gravity_disturbance"], grid=GRID, output=str(tmp_path / str(seed)))
        summary, grid = solve_grid(settings | {"tiles": {"points": 1000}})
        assert sum(tile["stations"] > 0 for tile in summary.diagnostics["tiles"]) >= 9
        found = summary.diagnostics["parameters"]
        ratios += over_sigma(found, "bias", bias) + over_sigma(found, "drift", drift)
        assert np.median([each["sigma"] for each in found if each["kind"] == "bias"]) < 1
        assert "air, line 7: drift" in str(grid.attrs)
    assert len(ratios) == 180 and 0.7 < rms(ratios) < 1.3


def test_a_shared_bias_is_the_single_solutions_and_its_error_reaches_the_sigmas():
    generator = np.random.default_rng(0)
    observed = source("gravity_anomaly", scatter(generator, 2000, (10, 46), 2), 1.0, generator)
    observed["path"]["value"] += 14
    fixed = {"covariance": {"variance": 900, "depth": 25_000, "error_scale": 1}, "noise": "stated"}
    settings = catalog([observed | {"parameters": ["bias"]}], method=fixed)
    (tiled,), (single,) = (
        geoflow.validate(settings | {"tiles": tiles})["parameters"]
        for tiles in ({"points": 400}, {"single": True})
    )
    assert tiled["value"] == pytest.approx(single["value"], abs=single["sigma"])
    # A tile sees far stations only as means, so it knows a little less.
    assert 0.95 < tiled["sigma"] / single["sigma"] < 1.5
    assert single["value"] == pytest.approx(14, abs=3 * single["sigma"])
    known, unknown = (
        geoflow.predict(each, Points(10, 46)).height_anomaly_sigma[0]
        for each in (catalog([observed], method=fixed), settings)
    )
    assert unknown > 1.05 * known


def test_an_undeclared_offset_of_a_survey_stays_out_of_the_geoid():
    settings, points = closed_loop(
        (-100, 45), ["height_anomaly", "gravity_disturbance"], count=4000, radius=4
    )
    settings["observations"][0]["path"]["value"] += 0.87
    found, stated = (
        geoflow.predict(settings | {"method": {"noise": noise}}, points) for noise in ("estimated", "stated")
    )
    assert errors(found, "gravity_disturbance", points)[0].mean() == pytest.approx(0.87, abs=0.1)
    error, unguarded = (rms(errors(each, "height_anomaly", points)[0]) for each in (found, stated))
    assert error < 0.03 and error < unguarded / 2


def test_altimeter_tracks_with_a_bias_and_tilt_each():
    generator = np.random.default_rng(0)
    along, starts = np.linspace(-3, 3, 100), np.linspace(-3, 3, 15)
    tracks = [(-30 + at + sign * 0.4 * along, 10 + along) for at in starts for sign in (1, -1)]
    observed = source("height_anomaly", Points(*np.concatenate(tracks, axis=1)), 0.02, generator)
    line, (bias, tilt) = np.repeat(np.arange(30), 100), generator.normal(0, [[0.5], [0.1]], (2, 30))
    observed["path"] |= {
        "line": line,
        "value": observed["path"]["value"] + bias[line] + tilt[line] * np.tile(along, 30),
    }
    points = scatter(generator, 200, (-30, 10), 2)
    raw, adjusted = (
        errors(geoflow.predict(catalog([each], ["gravity_anomaly"]), points), "gravity_anomaly", points)
        for each in (observed, observed | {"parameters": ["line_bias", "line_tilt"]})
    )
    # Without parameters, the level of each track is found as noise along it.
    assert rms(adjusted[0]) < 1.75 < rms(raw[0]) < 3
    assert 0.5 < rms(np.divide(*adjusted)) < 1.5


@pytest.mark.slow
def test_the_datum_shift_of_astronomical_deflections():
    generator = np.random.default_rng(0)
    settings, _ = closed_loop((10, 46), count=3000, radius=4)
    stations, shift = scatter(generator, 150, (10, 46), 3), np.array([87.0, 98.0, 121.0])
    for name, axis in (("deflection_north", stations.north()), ("deflection_east", stations.east())):
        observed = source(name, stations, 0.2, generator, parameters=["datum_shift"], datum="old")
        observed["path"]["value"] -= np.degrees(axis @ shift / MEAN_RADIUS) * 3600
        settings["observations"].append(observed)
    found = geoflow.validate(settings)["parameters"]
    assert [each["name"] for each in found] == [f"old: datum_shift_{axis}" for axis in "xyz"]
    value, sigma = np.array([(each["value"], each["sigma"]) for each in found]).T
    assert (np.abs(value - shift) < 3 * sigma).all() and sigma.max() < 25


def test_levelling_gives_the_fitted_surface():
    generator = np.random.default_rng(0)
    settings, points = closed_loop((10, 46), count=3000, radius=4)
    marks = scatter(generator, 60, (10, 46), 2, 3000)

    def datum(at):
        return 0.5 + 0.1 * (at.latitude - 46)

    levelling = source("height_anomaly", marks, 0.005, generator, parameters=["bias", "tilt"])
    levelling["path"]["value"] += datum(marks)
    for fitted in (False, True):
        observations = [*settings["observations"], levelling | {"vertical_datum": fitted}]
        error, sigma = errors(geoflow.predict(catalog(observations), points), "height_anomaly", points)
        error -= fitted * datum(points)
        assert rms(error) < (0.015 if fitted else 0.04) and rms(error / sigma) < 2


@pytest.mark.parametrize(
    ("parameters", "named"), [(["bias", "line_bias"], "air: bias"), (["line_tilt"], "air, line 99: tilt")]
)
def test_a_parameter_that_the_data_cannot_determine_is_refused_by_name(parameters, named):
    observed, _, _ = flown(np.random.default_rng(0), samples=10)
    observed["path"].loc[0, "line"] = 99
    with pytest.raises(geoflow.InputError, match=named):
        geoflow.predict(catalog([observed | {"parameters": parameters}]), Points(10, 46))


def test_noise_that_is_correlated_along_a_line():
    generator = np.random.default_rng(0)
    observed, line, _ = flown(generator, ties=0)
    table = observed["path"]
    stations = Points(table.longitude, table.latitude, 3000)
    noise = []
    for up in stations.up().reshape(40, -1, 3):
        distance = MEAN_RADIUS * np.linalg.norm(up[:, None] - up, axis=-1)
        noise.append(2 * np.linalg.cholesky(np.exp(-distance / 30e3)) @ generator.normal(size=len(up)))
    table["value"] = truth("gravity_disturbance", stations) + np.concatenate(noise)
    points = scatter(generator, 400, (10, 46), 1.5, 3000)
    white, unaided, stated = (
        errors(
            geoflow.predict(
                catalog([observed | {"sigma": 2} | keys], ["gravity_disturbance"], method={"noise": noise}),
                points,
            ),
            "gravity_disturbance",
            points,
        )
        for keys, noise in (({}, "stated"), ({}, "estimated"), ({"correlation_length": 30e3}, "estimated"))
    )
    for correlated in (unaided, stated):
        assert rms(correlated[0]) < rms(white[0])
        assert 0.7 < rms(np.divide(*correlated)) < 1.3 < rms(np.divide(*white))


@pytest.mark.slow
def test_planted_blunders_are_listed_by_line_and_left_out_on_request(tmp_path):
    generator = np.random.default_rng(0)
    settings, points = closed_loop((86, 29), ["gravity_disturbance"], count=6000, radius=4)
    table = pd.DataFrame(settings["observations"][0]["path"])
    stations = Points(table.longitude, table.latitude, table.height)
    residuals = table.value - true_values("gravity_disturbance", stations, REFERENCE_DEGREE)
    clean = geoflow.Collocation(reference_degree=REFERENCE_DEGREE)
    sigma = clean.fit(stations, residuals, quantity="gravity_disturbance", sigma=1).leave_one_out().sigma
    planted = generator.choice(6000, 60, replace=False)
    table.loc[planted, "value"] += 20 * sigma[planted] * generator.choice([-1, 1], 60)
    table.to_csv(tmp_path / "survey.csv", index=False)
    settings["observations"][0]["path"] = str(tmp_path / "survey.csv")

    listed = geoflow.validate(settings)["blunders"]
    rows = {each["line"] - 2 for each in listed}
    assert len(rows & set(planted)) >= 0.95 * 60 and len(rows - set(planted)) < 0.005 * 6000
    assert all(each["file"].endswith("survey.csv") and not each["removed"] for each in listed)
    kept, removed = (
        rms(
            errors(geoflow.predict(settings | {"blunders": action}, points), "gravity_disturbance", points)[0]
        )
        for action in ("report", "remove")
    )
    assert removed < 0.6 * kept
