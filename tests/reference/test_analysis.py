from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.reference import built_in

from geoflow.errors import InputError
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.reference.analysis import analyse, highest_degree
from geoflow.reference.field import ReferenceField

HEIGHT_ANOMALY = QUANTITIES["height_anomaly"]
TERRAIN = 8000 * np.random.default_rng(3).random((61, 120)) ** 4


def global_grid(field, quantity=HEIGHT_ANOMALY, height=0.0, height_type="orthometric", rows=61):
    step = 180 / (rows - 1)
    grid = RegularGrid(-180, -90, step, step, np.zeros((rows, 2 * rows - 2)))
    points = field.locate(Points(grid.longitude, grid.latitude[:, None], height), height_type)
    return replace(grid, values=field.evaluate([quantity], points)[quantity.name].reshape(rows, -1))


@pytest.mark.parametrize(
    ("name", "degree", "rows", "heights", "conventions"),
    [
        ("height_anomaly", highest_degree(61, 120), 61, {}, {}),
        ("height_anomaly", 36, 38, {"height_type": "ellipsoidal"}, {"ellipsoid": "WGS84", "w0": "ellipsoid"}),
        ("height_anomaly", 50, 61, {"height": TERRAIN}, {}),
        ("disturbing_potential", 40, 61, {"height": 250e3}, {}),
        ("disturbing_potential", 2, 7, {}, {}),
    ],
)
def test_a_band_limited_grid_gives_its_coefficients_back(name, degree, rows, heights, conventions):
    true = built_in("egm96", degree)
    grid = global_grid(ReferenceField(true, **conventions), QUANTITIES[name], rows=rows, **heights)
    model = analyse(grid, QUANTITIES[name], degree, **heights, **conventions)
    rescale = true.gm / model.gm * (true.radius / model.radius) ** np.arange(degree + 1)[:, None]
    errors = np.array([model.cosine - rescale * true.cosine, model.sine - rescale * true.sine])
    assert model.radius * np.linalg.norm(errors) < 1e-6


@pytest.mark.parametrize("tide_system", ["zero_tide", "mean_tide"])
def test_the_model_gives_the_grid_back_in_its_tide_system(tide_system):
    grid = global_grid(ReferenceField(built_in("egm96", 30), tide_system=tide_system))
    model = analyse(grid, HEIGHT_ANOMALY, 30, tide_system=tide_system)
    assert model.tide_system == tide_system
    assert_allclose(global_grid(ReferenceField(model)).values, grid.values, rtol=0, atol=1e-5)


@pytest.mark.parametrize("degree", [20, highest_degree(61, 120)])
def test_finer_detail_hardly_leaks_into_the_coefficients(degree):
    true = built_in("egm96", 90 if degree == 20 else 360)
    model = analyse(global_grid(ReferenceField(true), height=TERRAIN), HEIGHT_ANOMALY, degree, height=TERRAIN)
    low = slice(2, 21)
    assert model.radius * np.abs(model.cosine[low, :21] - true.cosine[low, :21]).max() < (
        0.01 if degree == 20 else 0.05
    )


def test_what_cannot_be_analysed_is_refused():
    grid = global_grid(ReferenceField(built_in("egm96", 30)))
    with pytest.raises(InputError, match="2 to 59"):
        analyse(grid, HEIGHT_ANOMALY, 60)
    with pytest.raises(InputError, match="Use height_anomaly or"):
        analyse(grid, QUANTITIES["gravity"], 30)
    with pytest.raises(InputError, match="whole Earth"):
        analyse(replace(grid, values=grid.values[:-1]), HEIGHT_ANOMALY, 30)
    with pytest.raises(InputError, match="holes"):
        analyse(replace(grid, values=np.where(grid.values > 60, np.nan, grid.values)), HEIGHT_ANOMALY, 30)
    with pytest.raises(InputError, match="lower degree"):
        analyse(grid, HEIGHT_ANOMALY, 30, height=500 * TERRAIN)
