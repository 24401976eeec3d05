"""What residual terrain does at awkward points and on awkward grids."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.terrain import (
    DENSITY,
    G_RHO,
    METRES_PER_DEGREE,
    effect,
    grid_of,
    rough_grid,
    spline_height,
    surface_height,
)

from geoflow.errors import InputError
from geoflow.formats.reading import read_grid
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import ARCSECOND, QUANTITIES, approximate_gravity
from geoflow.terrain.residual import ResidualTerrain

EVERYTHING = list(QUANTITIES.values())
PLATE = 2 * np.pi * G_RHO * 1e5


def build(grid, degree=720):
    return ResidualTerrain.build(grid, degree=degree, density=DENSITY)


def on_ground(grid, name, longitude, latitude, degree=720):
    longitude, latitude = np.broadcast_arrays(longitude, latitude)
    return effect(build(grid, degree), name, longitude, latitude, surface_height(grid, longitude, latitude))


@pytest.fixture(scope="module")
def hills():
    return build(rough_grid())


@pytest.fixture(scope="module")
def basin():
    """A smooth hollow 1,000 m deep in a tilted plateau, whose air lies below the smooth surface."""
    return build(
        grid_of(
            lambda east, north: 2000 + 1500 * east - 1000 * np.exp(-(east**2 + north**2) / 0.06**2),
            (-0.6, 0.6, -0.6, 0.6),
            0.005,
        ),
        degree=1500,
    )


@pytest.mark.parametrize("height", [1400.0, 1650.0, 2600.0])
def test_below_and_above_the_smooth_surface_all_quantities_come_from_one_harmonic_field(basin, height):
    place, step = np.array([0.012, -0.009, height]), 5.0

    def slope(name, axis):
        shift = np.eye(3)[axis] * step / (METRES_PER_DEGREE, METRES_PER_DEGREE, 1)[axis]
        behind, ahead = effect(basin, name, *np.transpose([place - shift, place + shift]))
        return (ahead - behind) / (2 * step)

    def value(name):
        return effect(basin, name, *place)[0]

    # The sums are good to two thousandths of the hollow's plate, wherever the pyramid's nodes happen to lie.
    per_arcsecond = -approximate_gravity(Points(*place))[0] * ARCSECOND
    for axis, name, unit in (
        (0, "deflection_east", per_arcsecond),
        (1, "deflection_north", per_arcsecond),
        (2, "gravity_disturbance", -1e-5),
    ):
        assert slope("disturbing_potential", axis) == pytest.approx(value(name) * unit, abs=0.23e-5)
        gradient = value("gradient_" + "enu"[axis] + "u")
        assert -slope("gravity_disturbance", axis) * 1e4 == pytest.approx(gradient, abs=1)
    # Without the harmonic correction the trace would be 2,239 Eotvos.
    assert sum(value(f"gradient_{axis * 2}") for axis in "enu") == pytest.approx(0, abs=5)


@pytest.mark.parametrize("step", [0.02, 0.5], ids=["fine grid", "grid coarser than the reference"])
def test_a_mine_has_the_field_inside_the_rock(step):
    plateau = build(grid_of(lambda *_: 1000.0, (0, 1, 0, 1), step))
    assert effect(plateau, "gravity_disturbance", 0.5, 0.5, [1000, 500]) == pytest.approx(
        [0, -2 * PLATE * 500], abs=0.01
    )
    assert effect(plateau, "disturbing_potential", 0.5, 0.5, 500) == pytest.approx(
        -PLATE * 500**2 / 1e5, rel=1e-3
    )


def test_inside_a_hill_the_gradients_obey_poisson(hills):
    grid = rough_grid()
    row, column = np.unravel_index(grid.values[10:-10, 10:-10].argmax(), (60, 80))
    summit = grid.longitude[column + 10], grid.latitude[row + 10]
    heights = grid.values[row + 10, column + 10] - np.array([350.0, 900.0])
    trace = sum(effect(hills, f"gradient_{axis * 2}", *summit, heights) for axis in "enu")
    assert trace == pytest.approx(-4 * np.pi * G_RHO * 1e9, rel=0.01)


def test_a_station_off_the_grid_s_height_stands_on_a_plate_of_rock_but_an_aircraft_does_not(hills):
    ground = rough_grid().values[40, 50]
    low, level, high = effect(hills, "gravity_disturbance", 10.5, 45.4, ground + np.array([-25, 0, 25]))
    assert (level - low, high - level) == pytest.approx((25 * PLATE, 25 * PLATE), rel=1e-3)
    below, above = effect(hills, "disturbing_potential", 10.5, 45.4, ground + np.array([449, 451]))
    flying = effect(hills, "gravity_disturbance", 10.5, 45.4, ground + 450)
    assert flying == pytest.approx((below - above) / 2 * 1e5, abs=0.01)


def test_under_a_coarse_grid_stations_are_on_the_ground_hundreds_of_metres_off_it(data):
    _, latitude, longitude, height, _ = np.loadtxt(data / "new-mexico/nmfa").T
    world = read_grid(data / "global/earth-topography-10arcmin.nc").grid
    terrain = build(grid_of(world.sample, (-110, -103, 30, 37), 1 / 6), 360)
    grid_height = spline_height(terrain, longitude, latitude)
    at_station, on_grid = (
        effect(terrain, "gravity_disturbance", longitude, latitude, each) for each in (height, grid_height)
    )
    assert np.std(height - grid_height) > 100
    assert np.mean(np.abs(at_station - on_grid - PLATE * (height - grid_height)) > 1) < 0.03


@pytest.mark.parametrize(
    ("name", "largest"), [("gravity_anomaly", 2e-3), ("height_anomaly", 1e-7), ("deflection_east", 1e-4)]
)
def test_there_are_no_steps_along_a_path_out_of_the_grid(hills, name, largest):
    longitude = np.linspace(10.9, 11.1, 4001)
    latitude = 45.4 + (longitude - 11) / 3
    values = effect(hills, name, longitude, latitude, spline_height(hills, longitude, latitude))
    assert np.abs(np.diff(values, 3)).max() < largest


@given(st.floats(9.5, 11.5), st.floats(44.5, 46.5), st.floats(-2000, 6000), st.integers(-1, 1))
def test_a_value_is_finite_and_depends_on_neither_batch_nor_longitude_convention(
    hills, east, north, up, turns
):
    alone = effect(hills, "gravity_anomaly", east + 360 * turns, north, up)
    batch = hills.effects(EVERYTHING, Points([10.1, east, -170], [45.2, north, -90], [500, up, 4e5]))
    assert batch["gravity_anomaly"][1] * 1e5 == pytest.approx(alone[0], abs=1e-6)
    assert np.isfinite(list(batch.values())).all()


def test_the_dateline_is_an_ordinary_meridian(hills):
    longitude = np.array([10.3, 10.5, 10.7])
    moved = effect(build(rough_grid(west=179.5)), "gravity_anomaly", longitude + 169.5 - 360, 45.4, 2500)
    assert moved == pytest.approx(effect(hills, "gravity_anomaly", longitude, 45.4, 2500), abs=1e-3)


@pytest.mark.parametrize("side", [0.02, 0.3, 5.0])
def test_a_high_tilted_plain_has_no_effect_however_small_the_grid(side):
    grid = grid_of(lambda east, _: 3000 + 200 * east / side, (0, side, 0, side), side / 50)
    across = np.linspace(0, side, 11)
    assert np.abs(on_ground(grid, "gravity_anomaly", across, side / 2, degree=360)).max() < 0.7


def test_the_masses_of_a_regional_grid_have_little_power_below_the_reference_degree():
    grid = rough_grid(shape=(150, 150), south=-1.5, step=0.02)
    terrain = build(grid, 360)
    nodes = np.meshgrid(*(start + 0.02 * np.arange(-6, 156) for start in (grid.west, grid.south)))
    ((density, top),), (smooth,) = terrain.masses.materials.at(1, *nodes), terrain.masses.bases(*nodes)
    masses = density * (top - smooth)
    power = np.abs(np.fft.fft2(masses, (512, 512))) ** 2
    degree = 360 * np.hypot(*np.meshgrid(*[np.fft.fftfreq(512, 0.02)] * 2))
    # One pass of the filter leaves a quarter of the power.
    assert power[degree < 330].mean() < 0.005 * power[(degree > 400) & (degree < 600)].mean()


def test_beyond_the_grid_the_effect_dies_away(hills):
    assert np.abs(effect(hills, "gravity_anomaly", [11.3, 14, -169.5], [45.4, 45.4, -45.4], 0)).max() < 0.05
    assert np.abs(effect(hills, "height_anomaly", [14, -169.5], [45.4, -45.4], 0)).max() < 1e-3
    assert np.abs(effect(hills, "gravity_anomaly", 10.5, 45.4, 250e3)) < 0.01


def test_small_holes_are_bridged_and_large_ones_have_no_masses():
    grid = rough_grid()
    stations = [10.2, 10.23], 45.4, grid.values[40, [20, 23]]
    whole = effect(build(grid), "gravity_anomaly", *stations)
    grid.values[40, 20] = np.nan
    assert effect(build(grid), "gravity_anomaly", *stations) == pytest.approx(whole, abs=3)
    grid = rough_grid()
    grid.values[20:60, 40:90] = np.nan
    assert np.abs(effect(build(grid), "gravity_anomaly", 10.65, 45.4, [0, 300, 700])).max() < 1


def test_a_grid_coarser_than_the_reference_leaves_only_the_station_s_own_plate():
    grid = rough_grid(step=0.2)
    found = effect(build(grid, 2190), "gravity_disturbance", 20, 53, grid.values[40, 50] + np.array([0, 20]))
    assert found == pytest.approx([0, 20 * PLATE], abs=1e-3)


def test_no_points_give_no_values_and_bad_points_are_refused(hills):
    assert effect(hills, "gravity", [], [], []).shape == (0,)
    with pytest.raises(InputError, match="not a number"):
        effect(hills, "gravity", np.nan, 45, 0)


def test_the_potential_of_rough_terrain_has_no_mean():
    """Hills and valleys about a level surface would raise it by pi G rho times their variance."""
    k = 40
    grid = grid_of(
        lambda east, north: 4000 + 3000 * np.cos(np.radians(north)) ** 2 * np.sin(np.radians(k * east)),
        (0, 359, -90, 90),
        1.0,
    )
    potential = effect(build(grid, 20), "disturbing_potential", np.arange(720) / 2, 0, 10e3)
    assert abs(potential.mean()) < 0.05 * np.pi * G_RHO * 3000**2 / 2


def test_under_a_fine_grid_a_station_below_the_trees_is_on_the_ground():
    forest = build(grid_of(lambda *_: 500.0, (0, 0.1, 0, 0.1), 1 / 1200))
    below, above = effect(forest, "gravity_disturbance", 0.05, 0.05, [475, 525])
    assert (below, above) == pytest.approx((-25 * PLATE, 0), abs=0.01)
