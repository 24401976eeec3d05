import json
import shutil
from pathlib import Path

import pytest
import xarray as xr
from support import products
from support.stores import geoflow, publish

from geoflow import open as open_store
from geoflow.errors import InputError, RunError
from geoflow.store.store import Store


def test_a_tag_is_listed_and_spared_with_its_work_until_it_is_deleted(store, location):
    store.work.write("tiles/a", b"x")
    first = publish(store, work=["tiles/a"])
    geoflow("tag", location, "2026-spring")
    second, third = publish(store), publish(store)
    geoflow("tag", location, "official", "2026-spring")
    listed = json.loads(geoflow("versions", location, "--json"))
    assert [entry["tags"] for entry in listed] == [["2026-spring", "official"], [], []]
    assert geoflow("versions", location).splitlines()[1].endswith("2026-spring, official")
    pruned = geoflow("prune", location, "--keep", 0, "--grace", 0)
    assert f"Kept {first}: it has a tag" in pruned and f"Deleted {second}" in pruned
    assert (store.versions(), store.work.list()) == ([first, third], {"tiles/a": 1})
    for name in ("2026-spring", "official"):
        assert first in geoflow("tag", location, name, "--delete")
    geoflow("prune", location, "--keep", 0, "--grace", 0)
    assert (store.versions(), store.work.list()) == ([third], {})


def test_a_tag_names_a_version_wherever_an_id_does(tmp_path):
    out = tmp_path / "out"
    first = products.publish(out)
    products.publish(out, values=lambda *nodes: 1 + products.field(*nodes))
    geoflow("tag", out, "v1.0", "previous")
    assert open_store(out, "v1.0").version == first
    assert xr.open_dataset(out, engine="geoflow", version="v1.0").version == first
    assert json.loads(geoflow("diff", out, "v1.0", "--json"))["old"] == first
    geoflow("export", out, tmp_path / "old.isg", "--version", "v1.0")
    assert first in (tmp_path / "old.isg").read_text()
    (tmp_path / "points.csv").write_text("longitude,latitude\n3,46\n")
    by_tag, by_id, latest = (
        geoflow("query", out, "--at", tmp_path / "points.csv", "--version", name)
        for name in ("v1.0", first, "latest")
    )
    assert by_tag == by_id != latest
    geoflow("rollback", out, "v1.0")
    assert Store(out).latest() == first


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tag", "Latest"], "already names a version"),
        (["tag", "2026"], "beginning of a version's id. Write v2026"),
        (["tag", "20260301T031502417Z"], "The tag comes first"),
        (["tag", "../up"], "use up to 64"),
        (["tag", ""], "use up to 64"),
        (["tag", "old.zarr"], "that ending"),
        (["tag", "new", "2"], "several versions"),
        (["tag", "good"], "already names .* --force"),
        (["tag", "god", "--delete"], "has no tag god. Its tags are good"),
        (["tag", "good", "latest", "--delete"], "Leave the version out"),
        (["rollback", "god"], "has no version 'god'.* or a tag: good"),
    ],
)
def test_a_bad_name_is_explained_and_changes_nothing(tmp_path, arguments, message):
    store = Store(tmp_path)
    first, second = publish(store), publish(store)
    store.tag("good", first)
    with pytest.raises(InputError, match=message):
        geoflow(arguments[0], tmp_path, *arguments[1:])
    assert (store.tags(), store.latest()) == ({"good": first}, second)


def test_a_tag_moves_by_force_even_if_its_version_has_gone(tmp_path):
    store = Store(tmp_path)
    first, second = publish(store), publish(store)
    store.tag("good", first)
    store.remove(first)
    with pytest.raises(InputError, match=f"names {first}, which .* no longer holds"):
        store.open("good")
    geoflow("tag", tmp_path, "good", "--force")
    assert store.resolve("good") == second


@pytest.mark.parametrize("content", ['{"good": "2026', '{"good": "../../elsewhere"}'])
def test_damaged_tags_stop_a_prune_but_no_reader(tmp_path, content):
    store = Store(tmp_path)
    made = [publish(store), publish(store)]
    (tmp_path / "tags.json").write_text(content)
    with pytest.raises(RunError, match="tags.json is damaged"):
        geoflow("prune", tmp_path, "--keep", 0, "--grace", 0)
    assert [store.open(name).version for name in ("previous", "latest")] == made


def test_tagging_a_store_of_format_1_changes_none_of_its_files(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "old")
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    geoflow("tag", folder, "first")
    assert Store(folder).resolve("first") == Store(folder).latest()
    assert {path: path.read_bytes() for path in before} == before
