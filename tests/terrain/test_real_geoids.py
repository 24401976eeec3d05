"""The shipped catalogs against levelling, deflections and EGM2008: the terrain figures of docs/accuracy.md."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import geoflow
from geoflow.formats.reading import read_grid
from geoflow.geodesy.points import unit_vectors

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real_geoids")]

CATALOGS = Path(__file__).parents[2] / "catalogs"


@pytest.fixture(scope="module")
def catalog(data):
    def load(name, *, effects="residual", **keys):
        text = (CATALOGS / f"{name}.yaml").read_text().replace("${GEOFLOW_DATA}", data.as_posix())
        settings = yaml.safe_load(text) | keys
        settings["terrain"]["effects"] = effects
        return settings

    return load


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_auvergne_meets_its_levelling_better_with_terrain_than_without(data, catalog):
    latitude, longitude, levelled = np.loadtxt(data / "auvergne/gnss.dat").T
    marks = {"longitude": longitude, "latitude": latitude}
    differences = {
        effects: levelled - geoflow.predict(catalog("auvergne", effects=effects), marks).height_anomaly
        for effects in ("residual", "none")
    }
    spread = {effects: np.std(each, ddof=1) for effects, each in differences.items()}
    assert spread["residual"] <= 0.0305 and spread["residual"] < spread["none"] <= 0.032
    design = np.column_stack([np.ones(75), unit_vectors(longitude, latitude)])
    fitted = design @ np.linalg.lstsq(design, differences["residual"])[0]
    assert np.std(differences["residual"] - fitted, ddof=1) <= 0.0267


def test_auvergne_s_sigma_is_as_large_as_its_misfit_and_shows_no_step(catalog):
    along = np.arange(2.0, 4.0, 1 / 12)
    found = geoflow.predict(catalog("auvergne"), {"longitude": along, "latitude": 44.9 + 0.4 * along})
    assert found.height_anomaly_sigma.median() == pytest.approx(0.031, rel=0.03)
    assert np.abs(np.diff(np.log(found.height_anomaly_sigma))).max() < 0.0383


def test_new_mexico_s_anomalies_are_reduced_as_well_as_by_gravsoft(data, catalog):
    _, latitude, longitude, height, observed = np.loadtxt(data / "new-mexico/nmfa").T
    stations = {"longitude": longitude, "latitude": latitude, "height": height}
    known = geoflow.predict(catalog("new-mexico", observations=[], quantities=["gravity_anomaly"]), stations)
    assert rms(observed - known.gravity_anomaly) <= 13.2


@pytest.fixture(scope="module")
def deflection_misfit(data, catalog):
    """The standard deviations of xi and eta. The observed eta has a bias, also against EGM2008."""
    _, latitude, longitude, height, *observed = np.loadtxt(data / "new-mexico/nmdfv").T
    stations = {"longitude": longitude, "latitude": latitude, "height": height}
    names = ["deflection_north", "deflection_east"]

    def misfit(**keys):
        found = geoflow.predict(catalog("new-mexico", quantities=names, **keys), stations)
        return np.std(np.transpose(observed) - found[names].to_numpy(), axis=0, ddof=1)

    return misfit


def test_new_mexico_s_deflections_need_both_gravity_and_terrain(deflection_misfit):
    both = deflection_misfit()
    assert (both < [0.728, 0.88]).all()
    assert (both / deflection_misfit(observations=[]) < [0.474, 0.315]).all()
    assert (both / deflection_misfit(effects="none") < [0.543, 0.424]).all()


def test_terrain_adds_to_a_reference_of_degree_2190(deflection_misfit):
    alone = {"reference": {"model": "egm2008"}, "observations": []}
    assert (deflection_misfit(**alone) / deflection_misfit(**alone, effects="none") < [0.739, 0.714]).all()


def test_new_mexico_s_height_anomaly_agrees_with_egm2008_and_its_residual_terrain(catalog):
    longitude, latitude = np.meshgrid(np.linspace(-107.2, -105.8, 15), np.linspace(32.3, 34.2, 20))
    nodes = {"longitude": longitude.ravel(), "latitude": latitude.ravel()}
    found, expected = (
        geoflow.predict(catalog("new-mexico", quantities=["height_anomaly"], **keys), nodes).height_anomaly
        for keys in ({}, {"reference": {"model": "egm2008"}, "observations": []})
    )
    assert np.std(found - expected, ddof=1) <= 0.033


def test_even_a_coarse_grid_halves_the_error_of_gravity_in_southern_africa(data):
    table = pd.read_csv(data / "southern-africa/southern-africa-gravity.csv.xz")
    hidden = table.index % 10 == 0
    settings = {
        "name": "southern-africa",
        "reference": {"model": "egm2008", "max_degree": 360},
        "observations": [{"path": table[~hidden], "quantity": "gravity", "sigma": 1.0}],
        "terrain": {"path": data / "southern-africa/etopo1-shm-southern-africa-topography.gdf.xz"},
        "quantities": ["gravity"],
    }
    found = geoflow.predict(settings, table[hidden])
    error = found.gravity - table.gravity_mgal[hidden]
    assert rms(error) <= 3.63
    assert 0.933 <= np.mean(np.abs(error) <= 2 * np.hypot(found.gravity_sigma, 1)) <= 0.973


def test_a_global_grid_explains_gravity_above_the_reference_on_land_at_sea_and_across_the_dateline(data):
    """The truth is EIGEN-6C4 to degree 720, 10 km up."""
    path = data / "global/earth-topography-10arcmin.nc"
    regions = {
        "Himalaya": (80, 95, 26, 32),
        "Emperor seamounts": (167, 174, 33, 50),
        "Aleutians": (175, 185, 49, 56),
        "north pole": (-180, 180, 86, 90),
    }
    gravity = read_grid(data / "global/earth-gravity-10arcmin.nc", variable="gravity").grid
    share = np.random.default_rng(0).random((2, 300))
    longitude, latitude = np.hstack(
        [
            np.round(6 * np.array([west + (east - west) * share[0], south + (north - south) * share[1]])) / 6
            for west, east, south, north in regions.values()
        ]
    )
    points = {"longitude": longitude, "latitude": latitude, "height": np.full(len(latitude), 10e3)}
    settings = {
        "name": "world",
        "ellipsoid": "WGS84",
        "reference": {"model": "egm2008", "max_degree": 300},
        "quantities": ["gravity"],
    }
    without, found = (
        gravity.sample(longitude, latitude)
        - geoflow.predict(settings | keys, points, height_type="ellipsoidal").gravity.to_numpy()
        for keys in ({}, {"terrain": {"path": path}})
    )
    left = dict(
        zip(regions, found.reshape(4, -1).std(axis=1) / without.reshape(4, -1).std(axis=1), strict=True)
    )
    assert max(left.values()) < 0.64, left
