"""Sorting and planning are cut into tasks, and nothing in the result shows where."""

import gc
import pickle

import numpy as np
import pytest
import xarray as xr
from support.small_survey import write_catalog

import geoflow
from geoflow.errors import RunError
from geoflow.geodesy.points import unit_vectors
from geoflow.pipeline.recompute import recompute
from geoflow.pipeline.work.executor import ThreadExecutor
from geoflow.pipeline.work.merging import merge
from geoflow.pipeline.work.parcels import pack
from geoflow.pipeline.work.station_index import StationIndex
from geoflow.pipeline.work.station_rows import STATION, StoredPiece, in_order
from geoflow.store.storage import Storage
from geoflow.tiling.cells import cell_codes
from geoflow.tiling.halo import select
from geoflow.tiling.partition import Tiling
from geoflow.tiling.regions import Regions


def clustered(generator, count):
    """Stations over the Earth, in a dense patch on a corner of the cube, and many at one spot."""
    places = np.vstack(
        [
            generator.uniform([-180, -90], [180, 90], (count // 4, 2)),
            generator.normal([45, 35.26], 0.3, (count, 2)),
            np.tile([45.1, 35.2], (count // 20, 1)),
        ]
    )
    rows = np.zeros(len(places), STATION)
    rows["code"], rows["row"] = cell_codes(unit_vectors(*places.T)), np.arange(len(rows))
    rows["digest"] = generator.integers(0, 2**64, len(rows), np.uint64)
    return generator.permutation(rows)


@pytest.fixture
def stations(tmp_path, monkeypatch):
    """The sorted rows, and their list. It is merged from large pieces and small ones."""
    monkeypatch.setattr("geoflow.pipeline.work.merging.BUCKET_STATIONS", 500)
    monkeypatch.setattr("geoflow.pipeline.work.merging.SHARE_STATIONS", 5000)
    rows, records = clustered(np.random.default_rng(0), 40_000), Storage(tmp_path)
    parts = np.split(rows, [*range(1, 3000, 100), 20_000])
    pieces = [StoredPiece.write(records, f"pieces/{at}", in_order(each)) for at, each in enumerate(parts)]
    return in_order(rows), merge(ThreadExecutor(), records, pieces)


def test_merging_sorts_and_can_leave_stations_out(stations):
    rows, listed = stations
    assert listed.read().tobytes() == rows.tobytes()
    kept = merge(ThreadExecutor(), listed.records, (), listed, lambda numbers, _: numbers % 3 == 0)
    assert kept.read().tobytes() == rows[np.arange(len(rows)) % 3 > 0].tobytes()


def test_the_index_answers_as_all_codes_would_but_opens_few_buckets(stations):
    rows, listed = stations
    codes, tiling, opened = rows["code"].copy(), Tiling(360, 600), []
    totals, tiles = np.r_[np.uint64(0), rows["digest"].cumsum()], list(tiling.tiles(codes))
    assert list(tiling.tiles(StationIndex(listed))) == tiles
    for tile in tiles[::7]:
        index = StationIndex(listed)
        assert (margin := tiling.margin(index, tile)) == tiling.margin(codes, tile)
        ranges = tiling.ranges(index, tile, margin)
        np.testing.assert_array_equal(ranges, tiling.ranges(codes, tile, margin))
        np.testing.assert_array_equal(
            index.content(*ranges[:2])[:, 0], totals[ranges.stop] - totals[ranges.start]
        )
        np.testing.assert_array_equal(index[ranges.stop - 1], codes[ranges.stop - 1])
        opened.append(len(index._opened))
    # The halo of a tile in the patch holds the whole patch.
    within_reach = max(select(codes, tile.geometry, tiling.reach).stations for tile in tiles[::7])
    assert within_reach > 40_000 and np.median(opened) <= 8 < len(listed.table.code) / 20
    for code in np.unique(codes >> 46)[::40] << 46:
        found = [Regions(6).ranges(each, Regions(6).at(int(code))) for each in (StationIndex(listed), codes)]
        np.testing.assert_array_equal(*found)


def test_many_sectors_and_groups_of_tiles_give_the_grid_of_one(tmp_path, monkeypatch):
    for module in ("work.merging", "stages.plan"):
        monkeypatch.setattr(f"geoflow.pipeline.{module}.BUCKET_STATIONS", 20)
    keys = {"source": {"parameters": ["tilt"]}, "blunders": "remove", "tiles": {"points": 20}}

    def run(name):
        catalog, sectors = write_catalog(tmp_path / name, **keys), []
        with (tmp_path / name / "survey.csv").open("a") as survey:
            survey.write("11.5,46,0,190\n")

        def watch(stage, work):
            result = work()
            sectors.extend([len(result.guidance.sectors)] if stage == "plan" else [])
            return result

        summary = recompute(geoflow.load_catalog(catalog), ThreadExecutor(), watch)
        assert not (tmp_path / name / "out/work/scratch").exists()
        return geoflow.open(summary.path).load(), summary.diagnostics, min(sectors)

    one = run("one")
    monkeypatch.setattr("geoflow.pipeline.stages.plan.SECTOR_STATIONS", 1)
    monkeypatch.setattr("geoflow.pipeline.work.bundles._LEAST_ITEMS", 5)
    monkeypatch.setattr("geoflow.pipeline.work.station_list.SHARE_STATIONS", 70)
    many = run("many")
    assert one[2] == 1 and many[2] > 6
    xr.testing.assert_allclose(many[0], one[0], rtol=0, atol=1e-6)
    for found in (one[1], many[1]):
        assert 242 in [each["line"] for each in found["blunders"]]
    assert [tile["id"] for tile in many[1]["tiles"]] == [tile["id"] for tile in one[1]["tiles"]]
    assert many[1]["cross_validation"][0]["rms"] == pytest.approx(one[1]["cross_validation"][0]["rms"])


def test_a_parcel_that_was_changed_in_the_store_is_not_unpickled(tmp_path):
    class Planted:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    parcel = pack(records := Storage(tmp_path), [str(tmp_path)])
    records.write(f"scratch/{parcel.sha256}", pickle.dumps(Planted()))
    with pytest.raises(RunError, match="missing or damaged"):
        parcel.open(records)
    assert not (tmp_path / "ran").exists()


def test_no_index_waits_for_the_garbage_collector(tmp_path):
    """The command collects seldom, and the indexes of a globe would add up to gigabytes."""
    catalog = geoflow.load_catalog(write_catalog(tmp_path))
    gc.collect()
    gc.disable()
    try:
        recompute(catalog, ThreadExecutor())
        assert not any(type(each) is StationIndex for each in gc.get_objects())
    finally:
        gc.enable()
