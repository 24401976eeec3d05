"""What is exported and what is refused, by command and by catalog."""

import fsspec
import pytest
import rasterio
from support.products import command, field, publish

from geoflow.catalog.loading import load_catalog
from geoflow.errors import InputError
from geoflow.pipeline.exports import check_exports, write_exports
from geoflow.store.store import Store

BOTH = ["gravity_anomaly", "height_anomaly"]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def catalog_with(exports, **keys):
    grid = {"region": [1.5, 4.5, 45, 47], "spacing": "1min"}
    return load_catalog(
        {"name": "a", "reference": "egm96", "quantities": BOTH, "grid": grid, "exports": exports} | keys
    )


def value_in(path):
    with rasterio.open(path) as file:
        return file.read(1)[file.index(2, 46)]


def test_the_only_height_is_the_default_and_the_caution_is_repeated(capsys):
    publish("store", quantities=BOTH, height_note="Inside the mountains.")
    assert command("export", "store", "new/geoid.gtx") == 0
    assert value_in("new/geoid.gtx") == pytest.approx(2 * field(2, 46))
    printed = capsys.readouterr()
    assert printed.out == "new/geoid.gtx\n"
    assert "warning: Inside the mountains." in printed.err


def test_an_earlier_version_can_be_exported():
    old = publish("store")
    publish("store", quantities=BOTH)
    assert command("export", "store", "old.tif", "--version", old) == 0
    assert value_in("old.tif") == pytest.approx(field(2, 46))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.shp", "'.shp' is unknown. Use one of .gtx"),
        ("a.gtx", "Choose from height_anomaly, geoid_height with --quantity"),
        ("a.tif --quantity geoid", "no 'geoid'. Choose from gravity,"),
        ("a.gtx --quantity gravity", "gravity cannot be written as GTX"),
        ("a.gri --quantity gravity", "gravity cannot be written as a GRAVSOFT grid"),
        ("a.nc --max-degree 20", "only to .gfc"),
        ("a.gfc", "whole Earth"),
    ],
)
def test_the_command_refuses_and_leaves_nothing(tmp_path, capsys, arguments, message):
    publish("store", quantities=["gravity", "height_anomaly", "geoid_height"])
    assert command("export", "store", *arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["store"]


def test_a_catalog_exports_to_folders_and_object_stores(tmp_path):
    remote = f"memory://{tmp_path.name}/faa.tif"
    catalog = catalog_with(["deep/er/geoid.isg", {"path": remote, "quantity": "gravity_anomaly"}])
    check_exports(catalog)
    assert not list(tmp_path.iterdir())
    version = publish("store", quantities=BOTH)
    assert write_exports(catalog, Store("store"), version) == [str(tmp_path / "deep/er/geoid.isg"), remote]
    assert value_in("deep/er/geoid.isg") == pytest.approx(2 * field(2, 46), abs=1e-4)
    with fsspec.open(remote) as file:
        assert value_in(file) == pytest.approx(field(2, 46))


def test_a_failed_export_says_that_the_version_stands(tmp_path):
    catalog, version = catalog_with(["taken.nc"]), publish("store", quantities=BOTH)
    (tmp_path / "taken.nc").mkdir()
    with pytest.raises(InputError, match=f"taken.nc is a folder.*{version} is published"):
        write_exports(catalog, Store("store"), version)


GLOBAL = {"region": "global", "spacing": 5}
SURVEYS = [{"path": "data/*.csv", "quantity": "gravity_anomaly"}]


@pytest.mark.parametrize(
    ("exports", "keys", "message"),
    [
        (["a.nc", "a.xyz"], {}, r"exports\[1\].*a.xyz.*unknown"),
        (["a.nc", "a.nc"], {}, "same path"),
        (["a.gtx"], {"quantities": ["gravity_anomaly"]}, "Export geoid_height or height_anomaly"),
        (["a.gfc"], {}, "whole Earth"),
        ([{"path": "a.gfc", "max_degree": 360}], {"grid": GLOBAL}, r"resolves degree \d\d, not 360"),
        (["a.gfc"], {"grid": GLOBAL | {"block_means": True}}, "block_means"),
        (["dem.tif"], {"terrain": "dem.tif"}, "an input too"),
        (["data/grid.csv"], {"observations": SURVEYS}, "an input too"),
        (["file/a.nc"], {}, "not a folder"),
        (["https://127.0.0.1/a.nc"], {}, "web address"),
    ],
)
def test_a_catalog_is_refused_before_anything_is_solved(tmp_path, exports, keys, message):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        check_exports(catalog_with(exports, **keys))


def test_an_export_may_lie_near_the_inputs():
    check_exports(catalog_with(["data/out/grid.csv", "data/grid.nc"], observations=SURVEYS))
