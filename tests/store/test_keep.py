import pytest
from support.small_survey import write_catalog
from support.stores import run_model

from geoflow.catalog.loading import load_catalog
from geoflow.errors import InputError
from geoflow.store.store import Store


def test_keep_prunes_after_a_run_that_publishes_nothing_and_after_one_that_does(tmp_path):
    store = Store(tmp_path / "out")
    made = [run_model(tmp_path, degree).version for degree in (10, 11, 12, 13)]
    store.tag("first", made[0])
    assert not run_model(tmp_path, 13, keep={"versions": 1}).published
    assert store.versions() == made  # All were the latest within a day.
    summary = run_model(tmp_path, 13, keep={"versions": 2, "grace": 0})
    assert not summary.published and store.versions() == [made[0], *made[2:]]
    assert any(line.startswith("Pruned") and "1 version(s)" in line for line in summary.lines())
    summary = run_model(tmp_path, 14, keep={"versions": 0, "grace": 0})
    assert store.versions() == [made[0], summary.version]


def test_keep_spares_the_version_that_the_run_held_back(tmp_path):
    good = run_model(tmp_path, 10).version
    (tmp_path / "marks.csv").write_text("longitude,latitude,height,value\n11,46,0,0\n")
    control = {"path": "marks.csv", "quantity": "height_anomaly", "limits": {"rms": 0.01}}
    held = run_model(tmp_path, 11, controls=control, keep={"versions": 0, "grace": 0})
    assert held.broken_limits and Store(tmp_path / "out").versions() == [good, held.version]


def test_a_prune_that_fails_does_not_fail_the_run(tmp_path):
    first = run_model(tmp_path, 10).version
    (tmp_path / "out" / "tags.json").write_text("{")
    summary = run_model(tmp_path, 11, keep={"versions": 0, "grace": 0})
    store = Store(tmp_path / "out")
    assert (store.versions(), store.latest()) == ([first, summary.version], summary.version)
    assert any("could not be pruned" in line and "tags.json" in line for line in summary.lines())


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        ({"grace": 12}, "keep.grace: '12' is not a length of time"),
        ({"versions": -1}, "keep.versions: this must be greater than or equal to 0"),
        ({"version": 2}, "Did you mean 'versions'"),
    ],
)
def test_a_bad_keep_is_explained(tmp_path, keep, message):
    with pytest.raises(InputError, match=message):
        load_catalog(write_catalog(tmp_path, keep=keep))
