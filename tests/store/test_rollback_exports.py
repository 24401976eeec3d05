import json
import shlex
import shutil

import pytest
from support import products
from support.stores import command_result, geoflow, run_model

from geoflow.store.storage import Storage
from geoflow.store.store import Store


def raised(*nodes):
    return 1 + products.field(*nodes)


def publish(out, paths, exported=None, **keys):
    """A version that names its exports in its catalog alone, as the first release's do, and those files."""
    catalog = {"output": str(out), "exports": [{"path": str(path)} for path in paths]}
    version = products.publish(out, (2, 4, 45, 46, 0.5), catalog=json.dumps(catalog), **keys)
    for path in paths if exported is None else exported:
        geoflow("export", out, path)
    return version


def contents(paths):
    return [path.read_bytes() for path in paths]


def mend(warnings):
    (command,) = [line.partition("To write it: ")[2] for line in warnings.splitlines() if "To write" in line]
    geoflow(*shlex.split(command)[1:])


def test_every_kind_of_export_beside_the_store_goes_back_and_forth(tmp_path):
    paths = [tmp_path / f"geoid.{ending}" for ending in ("gtx", "gri", "csv", "isg", "tif", "nc")]
    publish(tmp_path / "out", paths)
    good = contents(paths)
    newer = publish(tmp_path / "out", paths, values=raised)
    bad = contents(paths)
    assert not set(good) & set(bad)
    result = command_result("rollback", tmp_path / "out")
    assert result.stdout.splitlines()[1:] == [f"Exported {path}" for path in paths] and not result.stderr
    assert contents(paths) == good
    geoflow("rollback", tmp_path / "out", newer)
    assert contents(paths) == bad


def test_a_rollback_that_was_cut_short_is_finished_by_another_to_the_same_id(tmp_path):
    paths = [tmp_path / "geoid.gtx"]
    first = publish(tmp_path / "out", paths)
    good = contents(paths)
    publish(tmp_path / "out", paths, values=raised)
    Store(tmp_path / "out").make_latest(first)
    for written in (True, False):
        result = command_result("rollback", tmp_path / "out", first)
        assert (contents(paths), "Exported" in result.stdout, result.stderr) == (good, written, "")


@pytest.mark.parametrize("case", ["far away", "linked far away", "a copy of the store"])
def test_a_stale_export_that_is_not_safe_to_write_is_named_with_its_command(tmp_path, case):
    out, far = tmp_path / "project" / "out", tmp_path / "else where"
    far.mkdir()
    out.parent.mkdir()
    (out.parent / "link").symlink_to(far)
    path = {"far away": far, "linked far away": out.parent / "link"}.get(case, out.parent) / "geoid.gtx"
    publish(out, [path])
    good = path.read_bytes()
    newer = publish(out, [path], values=raised)
    bad = path.read_bytes()
    result = command_result(
        "rollback", shutil.copytree(out, out.with_name("copy")) if "copy" in case else out
    )
    assert f"{path} was not written. It is stale: it holds version {newer}" in result.stderr
    assert path.read_bytes() == bad
    mend(result.stderr)
    assert path.read_bytes() == good


def test_an_export_in_the_current_folder_is_written_for_a_store_in_a_bucket(tmp_path, s3_url, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paths = [tmp_path / "geoid.gtx", f"{s3_url}/geoid.gri"]
    publish(f"{s3_url}/store", paths)
    good = paths[0].read_bytes(), Storage(s3_url).read("geoid.gri")
    publish(f"{s3_url}/store", paths, values=raised)
    assert geoflow("rollback", f"{s3_url}/store").count("Exported") == 2
    assert (paths[0].read_bytes(), Storage(s3_url).read("geoid.gri")) == good


def test_a_store_cannot_have_other_files_overwritten_or_made(tmp_path):
    others = [tmp_path / name for name in ("survey.csv", "terrain.tif", "notes.txt", "linked.txt")]
    for path in others:
        path.write_text("precious")
    (tmp_path / "link.csv").symlink_to(others[3])
    named = [
        *others[:3],
        tmp_path / "link.csv",
        tmp_path / "absent.gtx",
        "relative.gtx",
        "unknown://place/geoid.gtx",
    ]
    for values in (products.field, raised):
        publish(tmp_path / "out", named, exported=[], values=values)
    before = sorted(tmp_path.iterdir())
    warnings = command_result("rollback", tmp_path / "out").stderr
    assert all(f"warning: {path} was not written" in warnings for path in named)
    assert (contents(others), sorted(tmp_path.iterdir())) == ([b"precious"] * 4, before)


def test_an_export_that_the_older_version_cannot_give_is_to_be_withdrawn(tmp_path):
    first = publish(tmp_path / "out", [], quantities=("gravity_anomaly",))
    publish(tmp_path / "out", [tmp_path / "geoid.gtx"])
    warnings = command_result("rollback", tmp_path / "out").stderr
    assert "geoid.gtx was not written" in warnings and f"Withdraw it, since version {first}" in warnings
    assert Store(tmp_path / "out").latest() == first


@pytest.mark.parametrize("catalog", ["[]", "{", '{"output": "x", "exports": [3, {"path": 4}]}'])
def test_a_version_with_a_senseless_catalog_can_be_left(tmp_path, catalog):
    first = publish(tmp_path, [])
    products.publish(tmp_path, (2, 4, 45, 46, 0.5), catalog=catalog)
    assert geoflow("rollback", tmp_path) == f"The latest version is now {first}.\n"


def test_exports_added_later_are_found_and_a_catalogs_own_are_written_anywhere(tmp_path):
    project, near, far = tmp_path / "project", tmp_path / "project" / "geoid.gtx", tmp_path / "geoid.gtx"
    first = run_model(project, 10).version
    geoflow("export", project / "out", tmp_path / "good.gtx")
    good = (tmp_path / "good.gtx").read_bytes()
    run_model(project, 11)
    assert not run_model(project, 11, exports=[near.name, str(far)]).published
    assert f"{far} was not written" in command_result("rollback", project / "out").stderr
    assert near.read_bytes() == good != far.read_bytes()
    near.unlink()
    by_another_path = tmp_path / "link"
    by_another_path.symlink_to(project)
    assert not command_result("rollback", by_another_path / "catalog.yaml", first).stderr
    assert contents([near, far]) == [good, good]


def test_a_catalogs_export_is_mended_with_the_catalogs_credentials(
    tmp_path, s3_endpoint, s3_url, monkeypatch
):
    monkeypatch.setenv("PLACE", s3_url.removeprefix("s3://"))
    options = {"endpoint_url": s3_endpoint, "key": "own", "secret": "very-secret"}
    keys = {"exports": ["s3://${PLACE}/geoid.gtx"], "storage_options": options}
    first = run_model(tmp_path, 10, **keys).version
    good = Storage(s3_url).read("geoid.gtx")
    run_model(tmp_path, 11, **keys)
    assert f"geoflow rollback CATALOG {first}" in command_result("rollback", tmp_path / "out").stderr
    assert Storage(s3_url).read("geoid.gtx") != good
    geoflow("export", tmp_path / "catalog.yaml", "s3://${PLACE}/geoid.gtx")
    assert Storage(s3_url).read("geoid.gtx") == good
