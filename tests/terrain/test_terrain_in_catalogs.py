"""Terrain from a catalog to a prediction."""

import numpy as np
import pandas as pd
import pytest
from support.terrain import DENSITY, G_RHO, effect, grid_of, rough_grid

import geoflow
from geoflow.formats.reading import read_grid
from geoflow.geodesy.quantities import BOUGUER, QUANTITIES
from geoflow.terrain.residual import ResidualTerrain

COLUMNS = ("longitude", "latitude", "value")
LINEAR = [name for name in QUANTITIES if name not in ("geoid_height", "geopotential_number", *BOUGUER)]


def catalog(folder, grid, quantities, *, degree=360, effects="residual", **keys):
    longitude, latitude = np.meshgrid(grid.longitude, grid.latitude)
    path = folder / "terrain.xyz"
    np.savetxt(path, np.column_stack([longitude.ravel(), latitude.ravel(), grid.values.ravel()]), fmt="%.6f")
    return {
        "name": "hills",
        "reference": {"model": "egm96", "max_degree": degree},
        "terrain": {"path": path, "columns": COLUMNS, "effects": effects},
        "quantities": quantities,
    } | keys


def scatter(count, seed=0, **columns):
    east, north = np.random.default_rng(seed).random((2, count))
    return pd.DataFrame({"longitude": 10.2 + 0.6 * east, "latitude": 45.2 + 0.4 * north} | columns)


def test_every_quantity_is_restored_over_land_and_sea_floor_from_a_mine_to_a_satellite(tmp_path):
    coast = rough_grid()
    coast.values[:] -= np.median(coast.values)
    points = scatter(12, height=np.tile([-1500.0, 0.0, 2000.0, 250e3], 3), azimuth=0.0)
    found, without = (
        geoflow.predict(catalog(tmp_path, coast, LINEAR, effects=effects), points)
        for effects in ("residual", "none")
    )
    written = read_grid(tmp_path / "terrain.xyz", columns=COLUMNS).grid
    terrain = ResidualTerrain.build(written, degree=360, density=DENSITY)
    for name in LINEAR:
        # At a height above sea level, gravity changes as the anomaly does.
        linear = QUANTITIES[name].for_residuals("orthometric").name
        expected = effect(terrain, linear, points.longitude, points.latitude, points.height)
        assert np.abs((found - without)[name] - expected).max() < 1e-4 * np.abs(expected).max(), name


def test_what_is_removed_from_each_quantity_is_what_is_restored(tmp_path):
    stations, points = scatter(15, azimuth=30.0), scatter(10, seed=1)
    known = geoflow.predict(catalog(tmp_path, rough_grid(), LINEAR), stations)
    sources = [
        {"name": name, "path": stations.assign(height=known.height, value=known[name]), "quantity": name}
        for name in LINEAR
    ]
    quantities = ["height_anomaly", "gravity_anomaly"]
    found, expected = (
        geoflow.predict(catalog(tmp_path, rough_grid(), quantities, observations=each), points)[quantities]
        for each in (sources, [])
    )
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-3)


def test_a_geopotential_number_loses_what_the_terrain_adds_to_the_potential(tmp_path):
    names, points = ["geopotential_number", "disturbing_potential"], scatter(12, height=2000.0)
    found, without = (
        geoflow.predict(
            catalog(tmp_path, rough_grid(), names, effects=effects), points, height_type="ellipsoidal"
        )
        for effects in ("residual", "none")
    )
    change = found - without
    assert change.disturbing_potential.abs().max() > 0.1
    np.testing.assert_allclose(change.geopotential_number, -change.disturbing_potential, rtol=0, atol=1e-6)


def test_the_geoid_is_the_height_anomaly_plus_the_bouguer_anomaly_times_height_over_gravity(tmp_path):
    settings = catalog(tmp_path, rough_grid(), ["height_anomaly", "geoid_height", "gravity_anomaly"])
    found = geoflow.predict(settings, scatter(20))
    bouguer = found.gravity_anomaly * 1e-5 - 2 * np.pi * G_RHO * found.height
    expected = found.height_anomaly + bouguer * found.height / 9.805
    assert found.geoid_height.to_numpy() == pytest.approx(expected, abs=1e-3)
    aloft = geoflow.predict(settings, scatter(20, height=5000.0))
    assert aloft.geoid_height.to_numpy() == pytest.approx(found.geoid_height, abs=1e-6)


def test_stations_outside_the_grid_are_used_with_a_warning(tmp_path, caplog):
    stations = scatter(30, height=500.0)
    stations.loc[:9, "longitude"] += 1.5
    known = geoflow.predict(catalog(tmp_path, rough_grid(), ["gravity_anomaly"]), stations)
    observed = known.gravity_anomaly + 5
    source = {"path": stations.assign(value=observed), "quantity": "gravity_anomaly", "sigma": 0.1}
    caplog.clear()
    found = geoflow.predict(
        catalog(tmp_path, rough_grid(), ["gravity_anomaly"], observations=[source]), stations
    )
    assert "10 stations are outside the terrain grid. They are used" in caplog.text
    assert found.gravity_anomaly.to_numpy() == pytest.approx(observed, abs=0.5)


@pytest.mark.parametrize("degree", [2, 36, 120])
def test_a_small_grid_under_a_low_degree_gives_its_hill_and_not_its_plateau(tmp_path, degree):
    def height(east, north):
        return 3000 + 300 * np.exp(-((east - 10.2) ** 2 / 2 + (north - 45.2) ** 2) / 0.02**2)

    grid, names = grid_of(height, (10, 10.4, 45, 45.4), 0.004), ["gravity_anomaly", "height_anomaly"]
    points = {"longitude": [10.2, 10.04], "latitude": [45.2, 45.2]}
    found, without = (
        geoflow.predict(catalog(tmp_path, grid, names, degree=degree, effects=effects), points)
        for effects in ("residual", "none")
    )
    summit, plain = (found - without).gravity_anomaly
    assert 0.8 < summit / (2 * np.pi * G_RHO * 300e5) < 1
    assert abs(plain) < 1
    assert np.abs((found - without).height_anomaly).max() < 0.07
