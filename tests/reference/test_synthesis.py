from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.reference import built_in, in_user_units, whole_potential_route

from geoflow.geodesy.conventions import IHRS_W0
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.reference.field import ReferenceField
from geoflow.reference.series import Series

pytestmark = pytest.mark.filterwarnings("ignore:Formulas used are valid")

# How far a value may depend on the other points of its batch, in users' units.
TOLERANCES = {"m": 1e-6, "m2 s-2": 1e-5, "mGal": 1e-5, "arcsec": 1e-5, "Eotvos": 2e-4}


def patch(longitude, latitude, width, heights, count):
    """Scattered points, with two opposite corners first."""
    share = np.random.default_rng(2).random((3, count))
    share[:, :2] = 0, 1
    return Points(
        longitude + width * (share[0] - 0.5),
        np.clip(latitude + width * (share[1] - 0.5), -90, 90),
        heights[0] + (heights[1] - heights[0]) * share[2],
    )


def assert_as_if_alone(field, points, *names):
    """A few points are summed directly, so they check what a crowd gets by interpolation."""
    few = np.r_[0, 1, np.linspace(2, len(points) - 1, 14).astype(int)]
    located, alone = field.locate(points, "orthometric"), field.locate(points[few], "orthometric")
    assert_allclose(located.height[few], alone.height, rtol=0, atol=1e-6)
    together = in_user_units(field, located, *names)
    for name, values in in_user_units(field, alone, *names).items():
        tolerance = TOLERANCES[QUANTITIES[name].unit]
        assert_allclose(together[name][few], values, rtol=0, atol=tolerance, err_msg=name)


@pytest.fixture
def summed_directly(monkeypatch):
    """The sizes of the batches that were not interpolated."""
    sizes, original = [], Series.at_points

    def counting(series, names, points):
        sizes.append(len(points))
        return original(series, names, points)

    monkeypatch.setattr(Series, "at_points", counting)
    return sizes


@pytest.mark.parametrize(
    "names", [("gravity_anomaly", "height_anomaly", "deflection"), ()], ids=["slopes", "all"]
)
@pytest.mark.parametrize(
    "points",
    [
        pytest.param(patch(86, 28, 6, (-4000, 9000), 10_000), id="mountains"),
        pytest.param(patch(180, -20, 4, (0, 0), 5000), id="dateline"),
        pytest.param(patch(0, 51, 0.001, (10, 10.01), 5000), id="one square at Greenwich"),
        pytest.param(patch(30, 89, 4, (0, 3000), 5000), id="pole"),
        pytest.param(patch(30, -40, 5, (240e3, 280e3), 5000), id="orbit"),
        pytest.param(Points(np.arange(-180, 180, 0.1), [[-90], [-89], [-87.5]], 1e4), id="grid rows"),
        pytest.param(Points(np.full(3000, -1e-17), 12, 100), id="one place"),
    ],
)
def test_a_crowd_is_interpolated_and_gets_the_direct_values(points, names, summed_directly):
    assert_as_if_alone(ReferenceField(built_in("egm2008", 360)), points, *names)
    assert set(summed_directly) == {16}


@given(
    degree=st.sampled_from([2, 15, 90, 200]),
    longitude=st.floats(-360, 360),
    latitude=st.floats(-90, 90),
    width=st.sampled_from([0.02, 1, 30, 170]),
    top=st.sampled_from([0, 30, 9000, 500e3]),
    names=st.sampled_from(
        [("height_anomaly",), ("gravity", "deflection_east"), ("gravity_anomaly_gradient",)]
    ),
)
@pytest.mark.slow
def test_no_value_depends_on_its_batch(degree, longitude, latitude, width, top, names):
    field = ReferenceField(built_in("egm2008", degree))
    assert_as_if_alone(field, patch(longitude, latitude, width, (-top / 100, top), 6000), *names)


@pytest.mark.parametrize(("latitude", "width"), [(28, 0.6), (-90, 0.1)])
def test_degree_2159_is_interpolated_to_the_direct_values_up_to_9_km(latitude, width, summed_directly):
    model, points = built_in("egm2008", 2159), patch(87, latitude, width, (0, 9000), 4000)
    expected = whole_potential_route(model, points[:16], IHRS_W0)
    for name, found in in_user_units(ReferenceField(model), points, *expected).items():
        tolerance = 2e-5 if name == "height_anomaly" else 2e-3
        assert_allclose(found[:16], expected[name], rtol=0, atol=tolerance, err_msg=name)
    assert not summed_directly


@pytest.mark.parametrize(
    "points",
    [patch(87, 28, 0.8, (0, 3000), 3000), patch(-74, 11, 0.4, (-11_000, -8000), 3000)],
    ids=["mountains", "deep"],
)
def test_at_degree_2190_no_value_depends_on_its_batch(points):
    assert_as_if_alone(ReferenceField(built_in("egm2008")), points, "gravity_anomaly", "height_anomaly")


def test_strays_beside_a_crowd_are_summed_directly(summed_directly):
    points = Points.concatenate([Points([100, 5], [-70, 45], [0, 400e3]), patch(5, 45, 2, (0, 2000), 5000)])
    assert_as_if_alone(ReferenceField(built_in("egm2008", 360)), points, "gravity")
    assert set(summed_directly) == {2, 16}


def test_threads_get_the_same_bits():
    field = ReferenceField(built_in("egm2008", 120))
    batches = [patch(10 * k, 5 * k, 5, (0, 1000), 3000) for k in range(16)]

    def gravity(points):
        return in_user_units(field, points, "gravity")["gravity"]

    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(gravity, batches))
    assert_array_equal(together, list(map(gravity, batches)))
