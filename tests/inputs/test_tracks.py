"""Tracks are found from lines, times or the order of the rows, and the noise along them is allowed for."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d
from support.closed_loop import catalog, columns, errors, rms, truth

import geoflow
from geoflow import Points
from geoflow.inputs.simulation import scatter
from geoflow.inputs.tracks import along_tracks

ALONG = np.linspace(0, 1, 150)
CRUISE = Points(np.concatenate([ALONG[:: (-1) ** leg] for leg in range(6)]), np.repeat(np.arange(6) / 8, 150))


def found(points):
    return along_tracks(points, np.zeros(len(points), np.int64), np.full(len(points), np.nan))


def test_rows_in_order_are_a_track_with_its_distances():
    assert np.diff(found(CRUISE)[:150]) == pytest.approx(111_195 / 149, abs=1)


def test_scattered_stations_a_grid_and_a_hilly_road_are_none():
    generator = np.random.default_rng(0)
    grid = Points(*(each.ravel() for each in np.meshgrid(ALONG[:40], ALONG[:40])))
    road = Points(ALONG, 0 * ALONG, generator.normal(500, 30, 150))
    for points in (scatter(generator, 500, (3, 45), 1), grid, road):
        assert np.isnan(found(points)).all()


@pytest.mark.parametrize("clue", ["order", "time", "line"])
def test_filtered_noise_is_found_from_any_clue(clue):
    generator = np.random.default_rng(0)
    noise = gaussian_filter1d(generator.normal(size=900), 4)
    table = pd.DataFrame(columns(CRUISE, value=truth("gravity_anomaly", CRUISE) + 2 * noise / noise.std()))
    clues = {"time": 60.0 * table.index, "line": table.index // 150}
    if clue in clues:
        table = table.assign(**{clue: clues[clue]}).sample(frac=1, random_state=0)
    settings = catalog([{"path": table, "quantity": "gravity_anomaly"}], ["gravity_anomaly"])
    error, sigma = errors(geoflow.predict(settings, CRUISE), "gravity_anomaly", CRUISE)
    assert rms(error) < 1.4 and 0.6 < rms(error / sigma) < 1.5


def test_times_that_cannot_be_read_stop_nothing():
    points = scatter(np.random.default_rng(0), 50, (3, 45), 1)
    table = columns(points, value=truth("gravity_anomaly", points))
    plain, timed = (
        geoflow.predict(catalog([{"path": each, "quantity": "gravity_anomaly"}]), points)
        for each in (table, table | {"time": ["after lunch"] * 50})
    )
    pd.testing.assert_frame_equal(plain, timed)
