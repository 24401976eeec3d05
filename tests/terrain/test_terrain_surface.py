import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.terrain import grid_of, rough_grid, surface_height

from geoflow.errors import InputError
from geoflow.geodesy.points import Points
from geoflow.terrain.surface import plate_separation


def test_the_surface_is_the_land_or_the_sea_and_the_edge_holds_beyond_the_grid():
    coast = grid_of(lambda east, _: 1000 * east, (-1, 1, 0, 1), 0.5)
    found = surface_height(coast, np.array([-0.7, 0.3, 360.3, 5.0]), np.full(4, 0.4))
    assert found == pytest.approx([0, 300, 300, 1000])


def test_a_hole_in_a_slope_is_bridged_along_the_slope():
    slope = grid_of(lambda east, north: 1000 * east + 500 * north, (0, 1, 0, 1), 0.02)
    slope.values[15:35, 11:37] = np.nan
    longitude, latitude = np.array([0.3, 0.5, 0.7]), np.array([0.4, 0.5, 0.6])
    assert surface_height(slope, longitude, latitude) == pytest.approx([500, 750, 1000], abs=10)
    assert np.isnan(slope.values[20, 20])


@given(st.integers(0, 100), st.floats(0.0, 0.99))
def test_holes_never_give_heights_outside_those_known(seed, share):
    grid = rough_grid(seed, shape=(13, 22))
    grid.values.ravel()[1:][np.random.default_rng(seed).random(13 * 22 - 1) < share] = np.nan
    found = surface_height(grid, *np.meshgrid(grid.longitude + 0.004, grid.latitude))
    assert np.nanmin(grid.values) - 1e-4 <= found.min() <= found.max() <= np.nanmax(grid.values) + 1e-4


def test_a_grid_of_holes_is_refused():
    with pytest.raises(InputError, match="every node of the grid is missing"):
        surface_height(grid_of(lambda *_: np.nan, (0, 1, 0, 1), 0.5), np.zeros(1), np.zeros(1))


def test_the_plate_lowers_the_geoid_by_11_cm_under_1000_m_of_rock():
    points = Points(0, 45, 50, elevation=[0, 1000, 2000])
    assert plate_separation(points, 2670) == pytest.approx([0, -0.1142, -0.4567], abs=1e-4)
