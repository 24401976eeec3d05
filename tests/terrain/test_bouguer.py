"""Bouguer anomalies, a grid of densities, and the rigorous geoid."""

import numpy as np
import pandas as pd
import pytest
from support.terrain import DENSITY, G_RHO, as_array, grid_of, predict, rough_grid

from geoflow import InputError
from geoflow.geodesy.quantities import BOUGUER

PLATE = 2 * np.pi * G_RHO * 1e5
NAMES = ["gravity_anomaly", *BOUGUER]
HILLS = as_array(rough_grid())


def level(value):
    return as_array(grid_of(lambda *_: value, (10, 11, 45, 46), 0.01))


def reductions(found):
    return np.array([found.gravity_anomaly - found[name] for name in BOUGUER])


@pytest.mark.parametrize(("height", "curvature"), [(500.0, 0.644), (2000.0, 1.517), (4000.0, 0.211)])
def test_on_a_plateau_the_complete_anomaly_takes_bullard_s_cap_even_at_the_grid_s_edge(height, curvature):
    """The curvature corrections are those of LaFehr's formula (1991)."""
    simple, complete = reductions(predict(level(height), [10.5, 10.0], 45.5, NAMES))
    assert simple == pytest.approx(PLATE * height, abs=1e-3)
    assert complete - simple == pytest.approx(curvature, abs=0.1)


def test_the_sea_is_filled_with_rock():
    simple, complete = reductions(predict(level(-3000.0), 10.5, 45.5, NAMES))
    assert simple == pytest.approx(-PLATE * 3000 * (1 - 1030 / DENSITY), abs=1e-3)
    # The cap curves away below the ship, which adds 1.3 %, and it ends, which takes 0.9 %.
    assert complete / simple == pytest.approx(1.004, abs=0.001)


@pytest.mark.parametrize("effects", ["residual", "none"])
def test_over_a_plain_the_anomaly_is_that_of_the_reference_in_the_air_and_in_a_mine(effects):
    heights = [3000.0, 1000.0, 400.0]
    found, outer = (
        predict({"path": level(1000.0), "effects": each}, [10.5] * 3, 45.5, NAMES, height=heights)
        for each in (effects, "none")
    )
    thickness = np.array([1000, 1000, 1000 if effects == "residual" else 400])
    assert found.bouguer_anomaly.to_numpy() == pytest.approx(
        outer.gravity_anomaly - PLATE * thickness, abs=0.05
    )
    assert found.complete_bouguer_anomaly.to_numpy() == pytest.approx(found.bouguer_anomaly, abs=1.6)


def test_a_station_s_own_height_makes_its_plate():
    height = HILLS.values[40, 50] + np.array([-25.0, 0.0, 25.0])
    simple, complete = reductions(predict(HILLS, [10.5] * 3, 45.4, NAMES, height=height))
    assert simple == pytest.approx(PLATE * height, abs=1e-3)
    assert np.diff(complete) == pytest.approx(PLATE * 25, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "terrain"),
    [
        (BOUGUER[0], None),
        (BOUGUER[0], HILLS),
        (BOUGUER[1], HILLS),
        (BOUGUER[1], {"path": HILLS, "density": level(2.9)}),
    ],
    ids=["simple, without terrain", "simple", "complete", "complete, on a grid of densities"],
)
def test_bouguer_anomalies_give_the_geoid_of_the_free_air_ones_that_they_were_made_from(name, terrain):
    east, north = np.random.default_rng(0).random((2, 60))
    stations = predict({"path": HILLS, "density": 2400}, 10.2 + 0.6 * east, 45.2 + 0.4 * north, NAMES)
    extra = 8 * np.sin(6 * east)

    def geoid(quantity, **keys):
        table = stations[["longitude", "latitude", "height"]].assign(value=stations[quantity] + extra)
        source = {"path": table, "quantity": quantity, "sigma": 0.3, **keys}
        return predict(
            terrain,
            [10.4, 10.6],
            45.4,
            ["height_anomaly", "gravity_anomaly"],
            height=900,
            observations=source,
        )

    pd.testing.assert_frame_equal(geoid(name, density=2400), geoid("gravity_anomaly"), atol=2e-3, rtol=0)


def test_what_a_bouguer_anomaly_lacks_is_named(caplog):
    table = {"longitude": [10.5], "latitude": [45.4], "value": [-60.0]}
    source = {"path": table, "quantity": "bouguer_anomaly"}
    with pytest.raises(InputError, match="bouguer_anomaly needs a `terrain`"):
        predict(None, 10.5, 45.4, "bouguer_anomaly")
    with pytest.raises(InputError, match="has no heights, without which"):
        predict(None, 10.5, 45.4, observations=source)
    with pytest.raises(InputError, match="Give the `density` that these were made with"):
        predict({"path": HILLS, "density": level(2500.0)}, 10.5, 45.4, observations=source)
    east, north = np.random.default_rng(0).random((2, 40))
    free_air = predict(None, 5 + 10 * east, 43 + 5 * north, height=1500 * north + 100)
    table = free_air[["longitude", "latitude", "height"]].assign(value=free_air.gravity_anomaly)
    predict(None, 10.5, 45.4, observations=source | {"path": table})
    assert "if they are free-air anomalies" in caplog.text


def test_a_grid_of_one_density_is_that_number_and_beyond_it_rock_has_the_usual_one():
    names, places = [*NAMES, "height_anomaly"], ([10.3, 10.6], 45.4)
    wide = as_array(grid_of(lambda *_: 2.3, (5, 16, 41, 50), 0.1))
    for grid, number in (
        (wide, 2300),
        (1000 * wide, 2300),
        (wide.assign_coords(longitude=wide.longitude + 60), 2670),
    ):
        found, expected = (
            predict({"path": HILLS, "density": each}, *places, names) for each in (grid, number)
        )
        pd.testing.assert_frame_equal(found, expected, atol=2e-3, rtol=0)
    with pytest.raises(InputError, match="no rock has a density of 0 kg/m3.*`no_data`"):
        predict({"path": HILLS, "density": wide.where(wide.longitude > 6, 0)}, *places)


def test_the_rigorous_geoid_is_helmert_s_on_a_plateau_and_above_it_under_a_peak():
    def difference(terrain):
        found, helmert = (
            predict(terrain, 10.5, 45.5, "geoid_height", conventions={"orthometric": each}).geoid_height[0]
            for each in ("rigorous", "helmert")
        )
        return found - helmert

    peak = grid_of(
        lambda east, north: 2000 * np.exp(-((east - 10.5) ** 2 / 2 + (north - 45.5) ** 2) / 0.03**2),
        (10, 11, 45, 46),
        0.005,
    )
    assert abs(difference(level(2000.0))) < 0.003
    assert difference(as_array(peak)) > 0.1
