import json
import os
import time

import numpy as np
import pytest
import xarray as xr
from support.stores import LATITUDE, LONGITUDE, geoflow, publish, surface

from geoflow.errors import InputError, RunError
from geoflow.store.store import Store


def test_versions_says_which_is_which(store, location):
    made = [publish(store), publish(store), publish(store, latest=False)]
    listed = json.loads(geoflow("versions", location, "--json"))
    assert [entry["version"] for entry in listed] == made
    assert [entry["state"] for entry in listed] == ["replaced", "latest", "held back"]
    assert [line.split()[0] for line in geoflow("versions", location).splitlines()[1:]] == made


def test_a_catalog_stands_for_its_store(tmp_path):
    (tmp_path / "c.yaml").write_text("{name: survey, reference: egm96, quantities: [height_anomaly]}")
    assert publish(Store(tmp_path / "out" / "survey")) in geoflow("versions", tmp_path / "c.yaml")


@pytest.mark.parametrize("command", ["versions", "diff", "rollback", "prune"])
def test_a_folder_that_is_no_store_is_bad_input_and_is_left_alone(tmp_path, command):
    (tmp_path / "work").mkdir()
    (tmp_path / "work" / "thesis.tex").touch()
    with pytest.raises(InputError, match="holds no published version"):
        geoflow(command, tmp_path)
    assert Store(tmp_path).storage.list() == {"work/thesis.tex": 0}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rollback", "../elsewhere"], "has no version"),
        (["rollback", "2"], "several versions"),
        (["prune", "--grace", "12"], "not a length of time"),
    ],
)
def test_bad_arguments_change_nothing(tmp_path, arguments, message):
    store = Store(tmp_path)
    made = [publish(store), publish(store)]
    with pytest.raises(InputError, match=message):
        geoflow(arguments[0], tmp_path, *arguments[1:])
    assert (store.versions(), store.latest()) == (made, made[1])


def test_diff_gives_statistics_and_names_what_changed(tmp_path):
    store = Store(tmp_path)
    old = publish(
        store, 0.0, inputs={"a.csv": "1", "b.csv": "2", "c.csv": "3"}, catalog={"tiles": {"points": 50}}
    )
    new = publish(
        store, -0.25, inputs={"a.csv": "1", "b.csv": "9", "d.csv": "4"}, catalog={"tiles": {"points": 80}}
    )
    found = json.loads(geoflow("diff", tmp_path, old, new, "--json"))
    figures = found["statistics"]["height_anomaly"]
    assert [figures[key] for key in ("count", "mean", "rms", "maximum")] == [35, -0.25, 0.25, 0.25]
    assert found["inputs"] == {"changed": ["b.csv"], "added": ["d.csv"], "removed": ["c.csv"]}
    text = geoflow("diff", tmp_path)
    assert "input changed: b.csv" in text and "setting tiles.points: 50 -> 80" in text and "a.csv" not in text


def test_diff_matches_nodes_across_the_dateline(tmp_path):
    store = Store(tmp_path)
    publish(store, longitude=np.arange(-180.0, 180))
    publish(store, longitude=np.arange(178.0, 183))
    found = json.loads(geoflow("diff", tmp_path, "--json"))
    figures = found["statistics"]["height_anomaly"]
    # The plane is half the longitude, so it differs by 180 at the three meridians counted the other way.
    assert (found["same_grid"], figures["count"], figures["mean"]) == (False, 25, 180 * 3 / 5)
    assert (figures["maximum"], figures["longitude"]) == (180, 180)


def test_rollback_goes_to_the_previous_or_any_version(store, location):
    first, second, _ = publish(store), publish(store), publish(store)
    held = publish(store, latest=False)
    geoflow("rollback", location)
    assert store.latest() == second
    for version in (first, held):
        geoflow("rollback", location, version)
        assert store.latest() == version
    assert len(store.versions()) == 4


def test_rollback_mends_a_damaged_pointer(tmp_path):
    store = Store(tmp_path)
    version = publish(store)
    (tmp_path / "latest.json").write_text('{"vers')
    with pytest.raises(RunError, match="damaged. `geoflow rollback"):
        store.open()
    geoflow("rollback", tmp_path, version)
    assert store.latest() == version


def test_readers_keep_one_whole_version_through_publish_rollback_and_prune(store, location):
    first = publish(store, 1.0)
    readers = [(store.open(), 1.0), (xr.open_zarr(store.path(first)), 1.0)]
    publish(store, 2.0)
    readers.append((store.open(), 2.0))
    geoflow("rollback", location, first)
    publish(store, 3.0)
    assert "within the grace period" in geoflow("prune", location, "--keep", 1)
    for reader, offset in readers:
        np.testing.assert_array_equal(reader.height_anomaly, surface(LONGITUDE, LATITUDE, offset))


def test_a_reader_of_a_pruned_version_gets_an_error_and_not_nan(store, location):
    publish(store)
    reader = store.open()
    publish(store)
    geoflow("prune", location, "--keep", 1, "--grace", 0)
    with pytest.raises(RunError, match="pruned"):
        reader.height_anomaly.load()


def test_prune_keeps_the_latest_the_newest_and_their_work(store, location):
    for name in ("tiles/a", "tiles/b", "tiles/c", "tiles/shared", "model/part"):
        store.work.write(name, b"x")
    first = publish(store, work=["tiles/a", "model/"])
    second = publish(store, work=["tiles/b", "tiles/shared"])
    third = publish(store, work=["tiles/c", "tiles/shared"])
    geoflow("rollback", location, first)
    before = store.storage.list()
    assert f"Would delete {second}" in geoflow("prune", location, "--keep", 1, "--grace", 0, "--dry-run")
    assert store.storage.list() == before
    geoflow("prune", location, "--keep", 1, "--grace", 0)
    assert store.versions() == [first, third]
    assert set(store.work.list()) == {"tiles/a", "tiles/c", "tiles/shared", "model/part"}
    assert not any(second in name for name in store.storage.list())


def test_prune_spares_the_tiles_of_an_interrupted_run(store, location):
    publish(store)
    store.work.write("tiles/unpublished", b"x")
    geoflow("prune", location)
    assert store.work.list() == {"tiles/unpublished": 1}


def test_the_grace_period_runs_from_when_a_version_was_replaced(tmp_path):
    store = Store(tmp_path)
    old = "20200101T000000000Z"
    (tmp_path / "versions" / f"{publish(store)}.zarr").rename(tmp_path / "versions" / f"{old}.zarr")
    store.make_latest(old)
    new = publish(store)
    store.work.write("tiles/abandoned", b"x")
    os.utime(tmp_path / "work" / "tiles" / "abandoned", (time.time() - 7200,) * 2)
    geoflow("prune", tmp_path, "--keep", 0, "--grace", "1h")
    assert (store.versions(), store.work.list()) == ([old, new], {})
    geoflow("prune", tmp_path, "--keep", 0, "--grace", "0.001s")
    assert store.versions() == [new]
