"""Tiles do not show."""

import numpy as np
import pytest
import xarray as xr
from support.closed_loop import PLACES, catalog, closed_loop, columns, errors, rms, solve_grid, truth

import geoflow
from geoflow import Points
from geoflow.formats.reading import read_model
from geoflow.inputs.simulation import scatter

BOTH = ["height_anomaly", "gravity_disturbance"]
FIXED = {"covariance": {"variance": 900, "depth": 25_000, "error_scale": 1}, "noise": "stated"}


@pytest.mark.parametrize("place", ["pole", "himalaya"])
def test_tiles_agree_with_the_single_dense_solution(place):
    settings, _ = closed_loop(PLACES[place], BOTH, count=5000, radius=4, method=FIXED)
    points = scatter(np.random.default_rng(1), 500, PLACES[place], 4.5, 3000)
    tiled, single = (
        geoflow.predict(settings | {"tiles": {"single": each}}, points) for each in (False, True)
    )
    for name in BOTH:
        assert 0 < rms((tiled[name] - single[name]) / single[f"{name}_sigma"]) < 0.5
        assert rms(tiled[f"{name}_sigma"] / single[f"{name}_sigma"]) == pytest.approx(1, abs=0.2)


def test_values_have_no_step_at_a_border():
    settings, _ = closed_loop(PLACES["dateline"], BOTH, count=4000, radius=3, tiles={"points": 500})
    along = np.linspace(-2, 2, 8001)
    profile = Points(180 + along, -20 + 0.7 * along)
    found = geoflow.predict(settings, profile)
    for name in BOTH:
        error, sigma = errors(found, name, profile)
        assert np.abs(np.diff(error)).max() < 0.1 * sigma.min()
        assert np.abs(np.diff(np.log(sigma))).max() < 0.05


def test_away_from_a_survey_the_sigma_becomes_the_references_without_a_step():
    # The Great Plains are far smoother than the Earth's usual field, which tiles without stations have.
    settings, _ = closed_loop((-100, 40), BOTH, count=1000, radius=2)
    profile = Points(np.linspace(-96.5, -70, 531), 40)
    found, alone = (geoflow.predict(settings | each, profile) for each in ({}, {"observations": []}))
    for name in BOTH:
        ratio = (found[f"{name}_sigma"] / alone[f"{name}_sigma"]).to_numpy()
        assert ratio[0] < 0.55 and np.abs(np.diff(ratio)).max() < 0.02
        np.testing.assert_allclose(ratio[120:], 1)
    covariance = geoflow.error_covariance(settings, profile[[20, 40]])
    np.testing.assert_allclose(covariance.diagonal() ** 0.5, found.height_anomaly_sigma[[20, 40]])


@pytest.mark.parametrize("region", [[178, 182, -21, -19], [-180, 170, 88, 90]], ids=["dateline", "pole"])
def test_one_worker_two_and_predict_agree(region, tmp_path):
    centre = PLACES["pole" if region[3] == 90 else "dateline"]
    grid = {"region": region, "spacing": 0.25 if region[3] < 90 else 1, "height": 500}
    settings, _ = closed_loop(centre, BOTH, count=3000, radius=3, grid=grid)
    (_, one), (_, two) = (solve_grid(settings | {"output": str(tmp_path / str(n))}, n) for n in (1, 2))
    xr.testing.assert_allclose(one, two, rtol=0, atol=1e-6)
    nodes = Points(one.longitude.values, one.latitude.values[:, None], 500)
    found = geoflow.predict(settings, nodes)
    for name in BOTH:
        np.testing.assert_allclose(one[name].values.ravel(), found[name], rtol=1e-7, atol=1e-5)
        np.testing.assert_allclose(one[f"{name}_sigma"].values.ravel(), found[f"{name}_sigma"], rtol=1e-4)


def test_a_grid_of_block_means_has_smaller_errors(tmp_path):
    grid = {"region": [9, 11, 45, 47], "spacing": 0.5}
    settings, _ = closed_loop((10, 46), ["gravity_anomaly"], count=1500, radius=2.5, output=str(tmp_path))
    at_nodes, means = (
        solve_grid(settings | {"grid": grid | {"block_means": each}})[1] for each in (False, True)
    )
    offsets = (np.arange(20) + 0.5) / 40 - 0.25
    inside = Points(10 + offsets, 46 + offsets[:, None])
    expected = np.average(truth("gravity_anomaly", inside), weights=np.cos(np.radians(inside.latitude)))
    assert means.gravity_anomaly.sel(longitude=10, latitude=46) == pytest.approx(expected, abs=0.5)
    assert (means.gravity_anomaly_sigma < 0.7 * at_nodes.gravity_anomaly_sigma).all()


def test_the_error_of_a_height_difference():
    settings, _ = closed_loop((10, 46), count=3000, radius=3, method=FIXED)
    points = Points([10, 10.05, 10.5, 12], [46, 46, 46.3, 45])
    found, single = (
        geoflow.error_covariance(settings | {"tiles": {"single": each}}, points) for each in (False, True)
    )
    np.testing.assert_allclose(
        found.diagonal() ** 0.5, geoflow.predict(settings, points).height_anomaly_sigma
    )
    difference, expected = (
        np.sqrt(each[0, 0] + each.diagonal() - 2 * each[0])[1:] for each in (found, single)
    )
    np.testing.assert_allclose(difference, expected, rtol=0.3)
    assert difference[0] < found[0, 0] ** 0.5 / 2 and np.linalg.eigvalsh(found).min() > 0


def test_coefficient_corrections_of_a_catalog_find_the_models_difference():
    generator = np.random.default_rng(0)
    points = scatter(generator, 1200, (0, 0), 180)
    models = [{"model": name, "max_degree": 20} for name in ("egm2008", "egm96")]
    value = geoflow.predict(catalog([], ["gravity_anomaly"], reference=models[0]), points).gravity_anomaly
    observed = {"path": columns(points, value=value), "quantity": "gravity_anomaly", "sigma": 0.001}
    found = geoflow.coefficient_corrections(catalog([observed], reference=models[1]), 20)
    new, old = (read_model(each["model"], max_degree=20) for each in models)
    expected = (new.cosine - old.cosine)[3:]
    assert rms(found.cosine[3:] - expected) < rms(expected) / 10
