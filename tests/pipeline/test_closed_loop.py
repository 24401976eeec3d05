"""The whole solution against a field that is known exactly."""

import numpy as np
import pytest
from support.closed_loop import PLACES, catalog, closed_loop, errors, rms, source, truth
from support.point_masses import World, square

import geoflow
from geoflow import Points
from geoflow.geodesy.quantities import BOUGUER, QUANTITIES
from geoflow.inputs.simulation import scatter

# The geoid needs terrain. A deflection in an azimuth and a geopotential number have their own tests.
PREDICTED = [
    name for name in QUANTITIES if name not in ("geoid_height", "deflection", "geopotential_number", *BOUGUER)
]


@pytest.fixture(scope="module")
def loops():
    found = {}
    for seed, (place, centre) in enumerate(PLACES.items()):
        settings, points = closed_loop(centre, PREDICTED, seed=seed)
        predicted = geoflow.predict(settings, points)
        found[place] = {name: errors(predicted, name, points) for name in PREDICTED}
    return found


@pytest.mark.parametrize("place", PLACES)
def test_the_geoid_and_deflections_from_gravity(loops, place):
    assert rms(loops[place]["height_anomaly"][0]) < 0.03
    assert rms(loops[place]["deflection_north"][0]) < 0.4
    assert rms(loops[place]["deflection_east"][0]) < 0.4


@pytest.mark.parametrize("quantity", PREDICTED)
def test_sigmas_are_honest(loops, quantity):
    assert 0.7 < rms([np.divide(*each[quantity]) for each in loops.values()]) < 1.3


@pytest.mark.parametrize(
    "added",
    [
        {"deflection_north": 0.2, "deflection_east": 0.2},
        {"gradient_uu": 0.5, "gradient_ne": 0.5},
        {"height_anomaly": 0.01},
    ],
    ids="-".join,
)
def test_other_quantities_lower_the_error(added):
    quantities = ["height_anomaly", "gravity_disturbance"]
    alone, points = closed_loop(PLACES["himalaya"], quantities, count=700, radius=3)
    generator = np.random.default_rng(1)
    more = [
        source(name, scatter(generator, 500, PLACES["himalaya"], 3, 3000), sigma, generator)
        for name, sigma in added.items()
    ]
    before, after = (
        geoflow.predict(each, points) for each in (alone, catalog(alone["observations"] + more, quantities))
    )
    for name in quantities:
        error, sigma = errors(after, name, points)
        assert rms(error) < 0.8 * rms(errors(before, name, points)[0])
        assert 0.4 < rms(error / sigma) < 1.5


@pytest.mark.parametrize("height_type", ["orthometric", "ellipsoidal"])
@pytest.mark.parametrize("quantity", ["gravity", "gravity_anomaly", "disturbing_potential"])
def test_each_main_quantity_goes_in(quantity, height_type):
    generator = np.random.default_rng(0)
    stations, points = (
        scatter(generator, *each, 3000) for each in ((1500, (10, 46), 2.5), (100, (10, 46), 1))
    )
    observed = source(quantity, stations, 0.05, generator, height_type=height_type)
    found = geoflow.predict(catalog([observed], ["gravity", "height_anomaly"]), points)
    assert rms(errors(found, "gravity", points)[0]) < 1
    error, sigma = errors(found, "height_anomaly", points)
    assert np.std(error) < 0.015 and rms(error / sigma) < 2.5


def test_from_a_mine_to_a_satellite():
    settings, points = closed_loop((10, 46), ["gravity_disturbance"], count=3000, radius=4)
    for height in (-1500, 10e3, 250e3):
        at = Points(points.longitude, points.latitude, height)
        error, sigma = errors(geoflow.predict(settings, at), "gravity_disturbance", at)
        assert rms(error) < 1.5 and rms(error / sigma) < 2


def test_satellite_gradients_are_continued_down():
    generator = np.random.default_rng(0)
    flown, points = scatter(generator, 2500, (86, 29), 25), scatter(generator, 200, (86, 29), 10)
    flown.height[:] = 250e3
    observed = source("gradient_uu", flown, 0.002, generator)
    reference = {"model": "egm2008", "max_degree": 40}
    before, after = (geoflow.predict(catalog(each, reference=reference), points) for each in ([], [observed]))
    error, sigma = errors(after, "height_anomaly", points)
    assert rms(error) < rms(errors(before, "height_anomaly", points)[0]) / 3
    assert 0.4 < rms(error / sigma) < 2.5


def test_deflections_in_any_azimuth_go_in_and_come_out():
    generator = np.random.default_rng(0)
    stations, points = (
        scatter(generator, count, (10, 46), radius) for count, radius in ((1500, 2), (100, 1))
    )
    stations.azimuth[:], points.azimuth[:] = generator.uniform(0, 360, 1500), 30
    observed = source("deflection", stations, 0.1, generator)
    observed["path"]["azimuth"] = stations.azimuth
    found = geoflow.predict(
        catalog([observed], ["deflection", "deflection_north", "deflection_east"]), points
    )
    assert rms(errors(found, "deflection", points)[0]) < 0.15
    combined = (
        np.cos(np.radians(30)) * found.deflection_north + np.sin(np.radians(30)) * found.deflection_east
    )
    np.testing.assert_allclose(found.deflection, combined, atol=1e-3)


def block_means(quantity, points, side):
    offsets = ((np.arange(8) + 0.5) / 8 - 0.5) * side
    inside = Points(
        points.longitude[:, None, None] + offsets, points.latitude[:, None, None] + offsets[:, None]
    )
    weights = np.cos(np.radians(inside.latitude)).reshape(len(points), -1)
    return np.average(truth(quantity, inside).reshape(weights.shape), axis=1, weights=weights)


def test_block_means_are_not_taken_for_points():
    centres = Points(np.arange(7, 13, 0.2), np.arange(44, 48, 0.2)[:, None])
    values = {"longitude": centres.longitude, "latitude": centres.latitude}
    observed = {"path": values | {"value": block_means("gravity_anomaly", centres, 0.2)}, "height": 0}
    observed |= {"quantity": "gravity_anomaly", "sigma": 0.1}
    points = scatter(np.random.default_rng(0), 200, (10, 46), 1)
    as_points, as_means = (
        rms(
            errors(geoflow.predict(catalog([each], ["gravity_anomaly"]), points), "gravity_anomaly", points)[
                0
            ]
        )
        for each in (observed, observed | {"block": 0.2})
    )
    assert as_means < as_points / 2


def test_far_from_data_the_result_is_the_reference_with_its_error():
    settings, _ = closed_loop((10, 46), count=300, radius=1)
    points = scatter(np.random.default_rng(0), 400, (-170, -46), 80)
    found = geoflow.predict(settings, points)
    np.testing.assert_allclose(found, geoflow.predict(catalog([]), points), atol=1e-9)
    assert 0.4 < rms(np.divide(*errors(found, "height_anomaly", points))) < 1.3


def test_a_ships_track():
    generator = np.random.default_rng(0)
    along = np.linspace(0, 1, 6000)
    track = Points(176 + 8 * along, -30 + 2 * along + 0.3 * np.sin(9 * along))
    observed = source("gravity_anomaly", track[np.arange(6000) % 10 != 0], 1.0, generator)
    settings = catalog([observed], ["gravity_anomaly"])
    on, beside = track[::10], Points(track.longitude[::10], track.latitude[::10] + 0.3)
    error, sigma = errors(geoflow.predict(settings, on), "gravity_anomaly", on)
    assert rms(error) < 0.3 and 0.6 < rms(error / sigma) < 1.4
    assert rms(np.divide(*errors(geoflow.predict(settings, beside), "gravity_anomaly", beside))) < 2.5


def test_a_dense_city_survey():
    """30 km wide, a station every 400 m, over shallow masses that no harmonic model knows."""
    generator = np.random.default_rng(0)
    world = World(square(generator, 400, 0.2, -1500.0), generator.normal(0, 1e12, 400))
    stations, points = (
        square(generator, count, width, generator.uniform(0, 60, count))
        for count, width in ((5000, 0.135), (400, 0.12))
    )
    observed = source("gravity_anomaly", stations, 0.05, generator)
    observed["path"]["value"] += world(stations)
    error, sigma = errors(
        geoflow.predict(catalog([observed], ["gravity_anomaly"]), points), "gravity_anomaly", points
    )
    error -= world(points)
    assert world(points).std() > 2 and rms(error) < 0.05
    assert 0.5 < rms(error / sigma) < 1.4


@pytest.mark.slow
def test_noise_that_is_larger_than_stated_is_estimated():
    generator = np.random.default_rng(0)
    good, poor = (scatter(generator, 1500, (10, 46), 2, 3000) for _ in range(2))
    observations = [
        source("gravity_anomaly", good, 1.0, generator, name="good"),
        source("gravity_anomaly", poor, 4.0, generator, name="poor") | {"sigma": 1.0},
    ]
    found = geoflow.validate(catalog(observations))
    assert [each["stated_sigma"] for each in found["sources"]] == pytest.approx([1, 1])
    assert [each["estimated_sigma"] for each in found["sources"]] == pytest.approx([1, 4], rel=0.15)
    for each in found["cross_validation"]:
        if each["kind"] == "leave_one_out":
            assert each["within"] == pytest.approx([0.683, 0.954, 0.997], abs=0.05)
