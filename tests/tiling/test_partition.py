import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoflow.geodesy.points import Points, longitude_latitude
from geoflow.inputs.simulation import scatter
from geoflow.tiling.blend import PointFinder
from geoflow.tiling.cells import cell_codes
from geoflow.tiling.halo import NEAR, indices
from geoflow.tiling.partition import Tiling

CENTRES = st.sampled_from([(0, 90), (70, -90), (180, 0), (45, 35.264), (3, 46)])
TILING = Tiling(degree=180, budget=300)


def survey(seed, centre, radius):
    """Even stations with a crowd among them, sorted by code."""
    generator = np.random.default_rng(seed)
    parts = scatter(generator, 1500, centre, radius), scatter(generator, 1500, centre, radius / 50)
    up = Points.concatenate(parts).up()
    codes = cell_codes(up)
    return np.sort(codes), up[np.argsort(codes)]


@given(st.integers(0, 1000), CENTRES, st.sampled_from([0.01, 3, 60]))
def test_tiles_cover_the_sphere_and_see_their_stations_within_the_budget(seed, centre, radius):
    codes, up = survey(seed, centre, radius)
    tiles = list(TILING.tiles(codes))
    assert [tile.code for tile in tiles] + [6 << 52] == [0] + [tile.end for tile in tiles]
    finder, total = PointFinder(up), np.zeros(len(up))
    for tile in tiles:
        ranges = TILING.ranges(codes, tile, TILING.margin(codes, tile))
        assert ranges.stations <= TILING.budget and ranges.rows < TILING.budget + 1000
        assert (ranges.start[1:] >= ranges.stop[:-1]).all()
        weight = tile.weights(up)
        speaks_for = np.flatnonzero(weight)
        near = ranges.level == NEAR
        assert np.isin(speaks_for, indices(ranges.start[near], ranges.stop[near])).all()
        assert sorted(finder.within(tile)[0]) == speaks_for.tolist()
        longitude, latitude = longitude_latitude(up[speaks_for])
        west, east, south, north = tile.box
        assert (((longitude - west) % 360 <= east - west) & (south <= latitude) & (latitude <= north)).all()
        total += weight
    assert total.min() >= 0.2


def test_a_new_survey_moves_only_the_borders_near_it():
    generator = np.random.default_rng(0)
    old = scatter(generator, 30_000, (10, 20), 12)
    both = Points.concatenate([old, scatter(generator, 2000, (16, 20), 0.3)])
    before, after = (set(TILING.tiles(np.sort(cell_codes(each.up())))) for each in (old, both))
    moved = [np.degrees(np.arccos(tile.centre @ Points(16, 20).up()[0])) for tile in before - after]
    assert 0 < len(moved) <= 6 and max(moved) < 2


def test_stations_at_one_spot_are_averaged():
    codes = cell_codes(Points(np.full(50_000, 7.0), 46).up())
    assert (
        max(TILING.ranges(codes, tile, TILING.margin(codes, tile)).rows for tile in TILING.tiles(codes)) == 1
    )


@pytest.mark.parametrize("degree", [2, 180, 2190])
def test_without_data_the_faces_are_not_split(degree):
    assert len(list(Tiling(degree, 1000).tiles(np.zeros(0, np.int64)))) == 6
