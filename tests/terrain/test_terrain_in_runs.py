"""The terrain's blocks as records: made once, mended, pruned, and read by workers that cannot see the files."""

import datetime
import json
import pickle

import pytest
from support.small_survey import assert_same_grid, solve_here, write_catalog, write_survey
from support.terrain import rough_grid, write_raster

import geoflow
from geoflow.analyses.forecast import forecast
from geoflow.pipeline.recompute import recompute
from geoflow.pipeline.work.executor import ThreadExecutor
from geoflow.store.pruning import prune_store
from geoflow.store.store import Store
from geoflow.terrain.shelf import recent_blocks


@pytest.fixture
def catalog(tmp_path):
    write_raster(tmp_path / "dem/coarse.tif", rough_grid(shape=(60, 80), west=9.5, south=44.5, step=0.05))
    write_raster(tmp_path / "dem/fine.tif", rough_grid(1, shape=(40, 600), step=0.002, south=45.98))
    keys = {"terrain": "dem/*.tif", "quantities": ["height_anomaly", "complete_bouguer_anomaly"], "tiles": {}}
    return write_catalog(tmp_path, source={"height": "terrain"}, **keys)


def blocks(catalog):
    return {path: path.stat().st_mtime_ns for path in (catalog.parent / "out/work/terrain").glob("*/*")}


def test_blocks_are_made_once_mended_when_damaged_and_kept_while_a_version_needs_them(catalog):
    first, before = solve_here(catalog), blocks(catalog)
    assert "within 166.7 km on the sphere. Rock of 2670 kg/m3" in first.bouguer_note
    node = first.sel(longitude=10.5, latitude=46)
    predicted = geoflow.predict(catalog, {"longitude": [10.5], "latitude": [46]})
    assert predicted.complete_bouguer_anomaly[0] == pytest.approx(
        float(node.complete_bouguer_anomaly), abs=1e-3
    )
    write_survey(catalog.parent, shift=3.0)
    second = solve_here(catalog)
    assert blocks(catalog) == before and len(before) > 20 and not second.equals(first)

    for path in before:
        path.write_bytes(path.read_bytes()[:-1] + b"?!")
    recent_blocks.clear()
    write_survey(catalog.parent)
    assert_same_grid(solve_here(catalog), first)

    # Another degree needs another smooth surface, but the same heights.
    before = blocks(catalog)
    catalog.write_text(catalog.read_text().replace("max_degree: 60", "max_degree: 70"))
    solve_here(catalog)
    made = blocks(catalog).keys() - before.keys()
    assert made and all(path.parent.name.endswith("-70") for path in made)
    prune_store(Store(catalog.parent / "out"), keep=1, grace=datetime.timedelta(0))
    assert blocks(catalog).keys() == made | {path for path in before if not path.parent.name.endswith("-60")}


def test_the_client_reads_the_files_that_workers_cannot_see(catalog, tmp_path):
    class Elsewhere(ThreadExecutor):
        def map(self, function, items, **options):
            (tmp_path / "dem").rename(tmp_path / "hidden")
            results = list(super().map(pickle.loads(pickle.dumps(function)), items, **options))
            (tmp_path / "hidden").rename(tmp_path / "dem")
            return iter(results)

    found = geoflow.open(recompute(geoflow.load_catalog(catalog), Elsewhere(1)).path).load()
    catalog.write_text(catalog.read_text().replace("output: out", "output: again"))
    assert_same_grid(found, solve_here(catalog))


def test_plan_counts_the_terrain_and_writes_nothing(catalog):
    planned = json.loads(json.dumps(forecast(catalog)))["terrain"]
    assert not (catalog.parent / "out").exists()
    solve_here(catalog)
    assert 0.5 < planned["stored_bytes"] / sum(path.stat().st_size for path in blocks(catalog)) < 2
