import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator
from support.products import DATELINE, FRANCE, GLOBE, error, field, publish

import geoflow
from geoflow.store.storage import Storage


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folders = {region: tmp_path_factory.mktemp("store") for region in (FRANCE, DATELINE, GLOBE)}
    for region, folder in folders.items():
        publish(folder, region)
    return folders


def at(dataset, longitude, latitude):
    return dataset.geoflow.sample(longitude=longitude, latitude=latitude).height_anomaly.values


@pytest.mark.parametrize("region", [FRANCE, DATELINE, GLOBE])
def test_it_is_scipys_bilinear_interpolation(stores, region):
    dataset, random = geoflow.open(stores[region]), np.random.default_rng(2)
    longitude, latitude = random.uniform(*region[:2], 3000), random.uniform(*region[2:4], 3000)
    sampled = dataset.geoflow.sample(longitude=longitude, latitude=latitude)
    for name in ("height_anomaly", "height_anomaly_sigma"):
        oracle = RegularGridInterpolator((dataset.latitude, dataset.longitude), dataset[name].values)
        np.testing.assert_allclose(sampled[name], oracle((latitude, longitude)), rtol=0, atol=1e-9)
    assert sampled.height_anomaly.dims == ("point",)
    assert sampled.height_anomaly.units == "m"
    np.testing.assert_array_equal(sampled.longitude, longitude)


def test_a_global_grid_wraps(stores):
    expected = 0.1 * field(179.5, 10) + 0.9 * field(-180, 10)
    assert at(geoflow.open(stores[GLOBE]), [179.95, -180.05], 10) == pytest.approx(expected, abs=1e-9)


def test_a_region_across_the_dateline_gives_181_for_minus_179(stores):
    sampled = geoflow.open(stores[DATELINE]).geoflow.sample(longitude=-179, latitude=-40)
    assert sampled.height_anomaly.item() == pytest.approx(field(181, -40), abs=1e-12)
    assert sampled.height_anomaly_sigma.item() == pytest.approx(error(181, -40))
    assert (sampled.longitude.item(), sampled.sizes) == (-179, {})


@given(st.floats(-180, 180), st.floats(-90, 90))
def test_any_longitude_convention_gives_the_same_value(stores, longitude, latitude):
    values = at(geoflow.open(stores[GLOBE]), longitude + 360 * np.arange(-2, 3), latitude)
    assert np.ptp(values) < 1e-8
    assert values[0] == pytest.approx(field(longitude, latitude), abs=0.01)


def test_poles_edges_and_corners_are_inside(stores):
    longitude, latitude = (
        np.array([1.5, 4.5, 1.5 - 1e-13, 364.5, -358.5]),
        np.array([45, 47, 47 + 1e-13, 45, 46]),
    )
    assert at(geoflow.open(stores[FRANCE]), longitude, latitude) == pytest.approx(field(longitude, latitude))
    assert at(geoflow.open(stores[GLOBE]), 33.3, [90, -90]) == pytest.approx([20, -20])


def test_nothing_is_extrapolated(stores):
    longitude, latitude = (
        [1.499, 4.501, 3, 3, 183, np.nan, np.inf, 3, 3],
        [46, 46, 44.999, 47.001, 46, 46, 46, np.nan, 46],
    )
    assert np.isnan(at(geoflow.open(stores[FRANCE]), longitude, latitude)).tolist() == [True] * 8 + [False]


def test_a_hole_spoils_only_its_own_cells(stores):
    dataset = geoflow.open(stores[GLOBE]).load()
    dataset.height_anomaly.loc[10, 20] = np.nan
    assert np.isnan(at(dataset, [19.5, 19.7, 20, 20.5], 10)).tolist() == [False, True, True, False]


def test_only_the_chunks_around_the_points_are_read(stores, monkeypatch):
    dataset, names, read = geoflow.open(stores[GLOBE]), [], Storage.read
    monkeypatch.setattr(Storage, "read", lambda self, name: names.append(name) or read(self, name))
    at(dataset[["height_anomaly"]], [-170.2, -170.1, 170.2], [-80.2, -80.3, 80.2])
    assert sorted(names) == ["height_anomaly/c/0/0", "height_anomaly/c/1/2"]


def test_it_follows_selections_reversals_and_dask(stores):
    dataset = geoflow.open(stores[GLOBE])
    expected = at(dataset, [10.1, 20.2], [5.3, -6.4])
    for other in (
        dataset.sel(longitude=slice(0, 30)),
        dataset.isel(latitude=slice(None, None, -1)).transpose(),
        dataset.chunk(200),
    ):
        np.testing.assert_array_equal(at(other, [10.1, 20.2], [5.3, -6.4]), expected)
    assert np.isnan(at(dataset.sel(longitude=slice(0, 30)), 31, 0))


def test_the_points_keep_their_shape_and_labels(stores):
    world, france = geoflow.open(stores[GLOBE]), geoflow.open(stores[FRANCE])
    marks = xr.DataArray([2.0, 3.0], coords={"mark": ["a", "b"]})
    assert world.geoflow.sample(longitude=marks, latitude=46).height_anomaly.sel(mark="b") == field(3, 46)
    regridded = world.geoflow.sample(longitude=france.longitude, latitude=france.latitude)
    assert abs(regridded.height_anomaly - france.height_anomaly).max() < 0.01
    assert at(world, np.zeros((2, 1)), np.zeros(3)).shape == (2, 3)
    assert at(world, [], []).shape == (0,)


@pytest.mark.parametrize(
    ("longitude", "latitude", "message"),
    [(35, 135, "swapped"), ([1, 2], [1, 2, 3], "matching shapes"), ("east", 1, "numbers")],
)
def test_impossible_points_are_refused(stores, longitude, latitude, message):
    with pytest.raises(geoflow.InputError, match=message):
        at(geoflow.open(stores[GLOBE]), longitude, latitude)
