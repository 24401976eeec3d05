"""A rerun solves only the tiles that changed."""

import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.closed_loop import catalog, solve_grid, source

from geoflow import Points
from geoflow.inputs.simulation import scatter

CENTRE, PLACE = (20, 10), (28.1, 10)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder, generator = tmp_path_factory.mktemp("reuse"), np.random.default_rng(0)
    observed = source("gravity_anomaly", scatter(generator, 40_000, CENTRE, 12), 1.0, generator)
    table = pd.DataFrame(observed["path"]).round(4)
    table.to_csv(folder / "a.csv", index=False, float_format="%+09.4f")
    grid = {"region": [8, 32, -2, 22], "spacing": 0.5}
    settings = catalog([observed | {"path": str(folder / "*.csv")}], grid=grid, output=str(folder / "out"))
    return folder, table, settings, solve_grid(settings)[0]


def test_an_unchanged_run_publishes_nothing(first):
    _, _, settings, before = first
    summary, _ = solve_grid(settings)
    assert (summary.version, summary.published, summary.tiles["solved"]) == (before.version, False, 0)
    assert "Nothing has changed" in summary.lines()[0]


def test_damaged_results_are_solved_again(first):
    folder, _, settings, _ = first
    flipped, cut = sorted((folder / "out/work/tiles").iterdir())[:2]
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    cut.write_bytes(cut.read_bytes()[:100])
    next((folder / "out/work/residuals").iterdir()).write_bytes(b"")
    assert solve_grid(settings)[0].tiles["solved"] == 2


def test_a_local_change_and_a_new_file_cost_only_their_tiles(first):
    folder, table, settings, _ = first
    near = Points(table.longitude, table.latitude).up() @ Points(*PLACE).up()[0] > np.cos(np.radians(0.3))
    before = (folder / "a.csv").stat()
    table.assign(value=table.value + 2 * near).to_csv(folder / "a.csv", index=False, float_format="%+09.4f")
    os.utime(folder / "a.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (folder / "a.csv").stat().st_size == before.st_size
    changed = solve_grid(settings)[0]

    generator = np.random.default_rng(1)
    added = source("gravity_anomaly", scatter(generator, 60, (20, 18), 0.3), 1.0, generator)
    pd.DataFrame(added["path"]).to_csv(folder / "b.csv", index=False)
    extended, grid = solve_grid(settings)
    for summary in (changed, extended):
        assert summary.published and 0 < summary.tiles["solved"] <= 0.35 * summary.tiles["total"]
    xr.testing.assert_allclose(
        grid, solve_grid(settings | {"output": str(folder / "fresh")})[1], rtol=0, atol=1e-5
    )
