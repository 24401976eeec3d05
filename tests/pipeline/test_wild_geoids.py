"""Surveys that tempt a fit to a wild geoid, and what a run says when something is off."""

import logging
import re

import numpy as np
import pandas as pd
import pytest
from support.closed_loop import catalog, closed_loop, columns, errors, rms, source

import geoflow
from benchmarks.patches import closed_loop as patched_loop
from benchmarks.population import outcome
from geoflow import Points
from geoflow.inputs.simulation import scatter
from geoflow.pipeline.quality.summary import quality_lines

ALONE = {"name": "hill", "reference": "egm2008", "quantities": ["height_anomaly", "gravity_anomaly"]}
LOW = ALONE | {"reference": {"model": "egm2008", "max_degree": 360}}


def on_a_hill(settings, seed=0):
    """220 stations within 3 km, whose gravity is the reference's and 0.11 mGal for each metre of their hill."""
    generator = np.random.default_rng(seed)
    east, north = generator.uniform(-1, 1, (2, 220))
    rise = 90 * np.sin(4 * east) * np.cos(3 * north) + 30 * np.sin(9 * east + 7 * north)
    points = Points(3.03 + 0.03 * east, 45.52 + 0.025 * north, 1500 + rise)
    alone = geoflow.predict(settings, points)
    value = alone.gravity_anomaly + 0.11 * rise + generator.normal(0, 0.02, 220)
    return pd.DataFrame(columns(points, value=value)), alone


def solved(settings, table, at, **keys):
    observed = {"path": table, "quantity": "gravity_anomaly", "name": "survey"} | keys
    return geoflow.predict(settings | {"observations": [observed]}, at)


@pytest.mark.slow
def test_a_sample_of_the_population(tmp_path):
    found = pd.DataFrame([outcome(seed, tmp_path) for seed in (22, 63, 88, 130, 149, 155, 185, 6)])
    assert (found.error - found.alone).max() < 0.3
    assert 0.6 < rms(found.over_sigma) < 1.6


@pytest.mark.parametrize(("settings", "sigma"), [(ALONE, None), (ALONE, 0.01), (LOW, 0.01)])
def test_gravity_that_rises_with_height_leaves_the_geoid_alone(settings, sigma):
    table, alone = on_a_hill(settings)
    found = solved(settings, table[20:], table[:20], sigma=sigma)
    assert np.abs(found.height_anomaly - alone.height_anomaly[:20]).max() < 0.05
    assert found.height_anomaly_sigma.min() > 0.025
    assert rms(found.gravity_anomaly - table.value[:20]) < 0.3


def test_rounding_the_data_does_not_move_the_geoid():
    table, _ = on_a_hill(ALONE, seed=1)
    exact, rounded = (
        solved(ALONE, each, table[:5], sigma=0.03) for each in (table, table.round({"value": 3}))
    )
    assert np.abs(exact.height_anomaly - rounded.height_anomaly).max() < 0.001


@pytest.mark.parametrize(("offset", "cause"), [(14, "Potsdam"), (-168, "Bouguer"), (115, "datum"), (0, "")])
def test_a_survey_far_off_the_reference_is_named_and_kept_out_of_the_geoid(offset, cause, caplog):
    generator = np.random.default_rng(0)
    points = scatter(generator, 150, (3, 45.5), 0.3)
    points = Points(points.longitude, points.latitude, 1500)
    alone = geoflow.predict(ALONE, points)
    table = columns(points, value=alone.gravity_anomaly + offset + generator.normal(size=150))
    with caplog.at_level(logging.WARNING, "geoflow"):
        found = solved(ALONE, table, points)
    assert np.abs(found.height_anomaly - alone.height_anomaly).max() < 0.05
    assert np.mean(found.gravity_anomaly - alone.gravity_anomaly) == pytest.approx(offset, abs=0.3)
    named = re.findall(rf"survey lies (\S+) mGal from the reference.*{cause}", caplog.text)
    assert list(map(float, named)) == pytest.approx([offset] if offset else [], abs=0.6)


def test_a_correction_that_the_residuals_cannot_cause_is_refused():
    table, _ = on_a_hill(ALONE)
    wild = {"covariance": {"variance": 1e4, "depth": 3000, "error_scale": 1e5}, "noise": "stated"}
    with pytest.raises(geoflow.RunError, match=r"changes the height_anomaly .* can cause at most 0\.\d+\."):
        solved(ALONE | {"method": wild}, table, table[:3], sigma=0.01)
    estimator = geoflow.Collocation(reference_degree=2190, error_variances=np.full(2191, 0.005), **wild)
    points = Points(table.longitude, table.latitude, table.height)
    estimator.fit(points, 0.11 * (table.height - 1500), sigma=0.01)
    with pytest.raises(geoflow.RunError, match="can cause at most"):
        estimator.predict(points, quantity="height_anomaly")


@pytest.mark.slow
def test_unlabelled_biases_cost_little_more_than_they_must(tmp_path):
    error, sigma, dense = patched_loop(2, 2.0, tmp_path)
    assert rms(error) < 1.2 * rms(dense) and 0.7 < rms(error / sigma) < 1.35


def test_a_declared_shared_error_raises_the_sigma_and_0_lets_an_offset_in():
    settings, points = closed_loop((-100, 45), count=1000, radius=2)
    (observed,) = settings["observations"]
    observed["path"]["value"] += 10
    estimated, off, declared = (
        errors(geoflow.predict(catalog([observed | keys]), points), "height_anomaly", points)
        for keys in ({}, {"shared_error": 0}, {"shared_error": {"sigma": 10, "length": 200e3}})
    )
    assert rms(off[0]) > 3 * max(rms(estimated[0]), rms(declared[0]))
    assert np.median(declared[1]) > 1.2 * np.median(estimated[1])


@pytest.mark.parametrize("method", ["collocation", "finite", "dirac"])
@pytest.mark.slow
def test_blunders_are_downweighted_and_still_listed(method):
    settings, _ = closed_loop((-100, 45), ["gravity_disturbance"], count=600, radius=1.5, method=method)
    table = settings["observations"][0]["path"]
    table["value"][:3] += 200
    points = Points(table["longitude"], table["latitude"], table["height"])[:3]
    default, reported = (
        errors(geoflow.predict(settings | keys, points), "gravity_disturbance", points)[0]
        for keys in ({}, {"blunders": "report"})
    )
    assert rms(default) < min(6, rms(reported) / 3)
    listed = geoflow.validate(settings)["blunders"]
    assert {round(each["longitude"], 6) for each in listed[:3]} == set(points.longitude.round(6))
    assert all(each["downweighted"] and not each["removed"] for each in listed)


@pytest.mark.parametrize("scale", [1, -1])
def test_controls_show_the_reference_alone_and_warn_if_the_data_did_harm(scale):
    settings, points = closed_loop((-100, 45), count=500, radius=2)
    table = settings["observations"][0]["path"]
    known = geoflow.predict(catalog([], ["gravity_disturbance"]), table).gravity_disturbance
    table["value"] = known + scale * (table["value"] - known)
    marks = source("height_anomaly", points[:40], 0.005, np.random.default_rng(0))
    found = geoflow.validate(settings | {"controls": [marks]})
    alone = marks["path"]["value"] - geoflow.predict(catalog([]), points[:40]).height_anomaly
    assert found["controls"][0]["reference_alone"]["none"]["rms"] == pytest.approx(rms(alone))
    assert f"the reference alone: none {rms(alone):.4f}" in "\n".join(quality_lines(found))
    assert any("made the result worse" in each for each in found["warnings"]) == (scale < 0)
