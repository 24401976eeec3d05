import json
import pickle
import subprocess
import sys

import pytest
import xarray as xr
from support.products import DATELINE, field, publish

import geoflow
from geoflow.store.storage import Storage

BIAS = {
    "name": "a",
    "source": "ship",
    "line": "L1",
    "kind": "bias",
    "value": 2.5,
    "sigma": 0.1,
    "unit": "mGal",
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    old = publish(folder, title="old", diagnostics={"warnings": ["old"]})
    publish(folder, DATELINE, title="new", diagnostics={"warnings": ["new"]}, parameters=json.dumps([BIAS]))
    return folder, old


def test_every_way_of_opening_finds_the_version_and_its_diagnostics(store):
    folder, old = store
    inner = folder / "versions" / f"{old}.zarr"
    opened = {
        "new": [
            geoflow.open(folder),
            xr.open_dataset(folder, engine="geoflow"),
            xr.open_dataset(str(folder)),
        ],
        "old": [
            geoflow.open(folder, old),
            geoflow.open(folder, version="previous"),
            geoflow.open(f"{inner}/"),
            xr.open_dataset(folder, engine="geoflow", version=old, chunks={}),
            xr.open_zarr(inner),
            pickle.loads(pickle.dumps(geoflow.open(folder, old).isel(longitude=slice(5)))),
        ],
    }
    for title, datasets in opened.items():
        for dataset in datasets:
            assert (dataset.title, dataset.geoflow.diagnostics["warnings"]) == (title, [title])


def test_opening_reads_no_values(store, monkeypatch):
    names, read = [], Storage.read
    monkeypatch.setattr(Storage, "read", lambda self, name: names.append(name) or read(self, name))
    dataset = xr.open_dataset(store[0], engine="geoflow", drop_variables="height")
    assert set(dataset.data_vars) == {"height_anomaly", "height_anomaly_sigma"}
    assert not [name for name in names if name.startswith("height")]
    assert dataset.height_anomaly.sel(longitude=181, latitude=-40) == field(181, -40)
    assert "height_anomaly/c/0/0" in names


def test_storage_options_reach_the_file_system(store):
    options = {"path": str(store[0].parent), "target_protocol": "file"}
    dataset = xr.open_dataset(f"dir://{store[0].name}", engine="geoflow", storage_options=options)
    assert dataset.geoflow.sample(longitude=181, latitude=-40).height_anomaly == field(181, -40)
    assert dataset.geoflow.diagnostics["warnings"] == ["new"]


def test_parameters_are_a_table(store):
    assert geoflow.open(store[0]).geoflow.parameters.to_dict("records") == [BIAS]
    assert geoflow.open(*store).geoflow.parameters.empty


def test_mistakes_are_named(store, tmp_path):
    with pytest.raises(geoflow.InputError, match="no published version"):
        geoflow.open(tmp_path)
    with pytest.raises(geoflow.InputError, match=f"no version 'x'.*{store[1]}"):
        xr.open_dataset(store[0], engine="geoflow", version="x")
    with pytest.raises(geoflow.InputError, match="path or URL"):
        geoflow.open(3)
    with pytest.raises(geoflow.InputError, match="geoflow.open"):
        _ = xr.Dataset().geoflow.diagnostics


@pytest.mark.parametrize(
    "imports", ["import xarray, geoflow", "import geoflow; assert 'xarray' not in sys.modules; import xarray"]
)
def test_plain_xarray_gets_the_accessor_and_loads_little_of_geoflow(store, imports):
    code = f"""if True:
        import sys
        {imports}
        dataset = xarray.open_zarr(sys.argv[1], chunks=None)
        import geoflow.dataset.backend
        print(*(name for name in sys.modules if name.startswith(("geoflow.", "matplotlib", "numba"))))
        print(dataset.geoflow.sample(longitude=2, latitude=46).height_anomaly.item())
    """
    path = store[0] / "versions" / f"{store[1]}.zarr"
    loaded, value = subprocess.check_output([sys.executable, "-c", code, path], text=True).splitlines()
    assert {name.split(".")[1] for name in loaded.split()} == {"dataset", "errors", "version"}
    assert float(value) == pytest.approx(field(2, 46))
