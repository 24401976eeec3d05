import json
import pickle
import re
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from geoflow.catalog.catalog import Catalog
from geoflow.catalog.loading import load_catalog
from geoflow.catalog.schema import catalog_schema
from geoflow.catalog.yaml import parse_yaml
from geoflow.errors import InputError

ROOT = Path(__file__).parents[2]
LEAST = {"name": "x", "reference": {"model": "egm2008"}, "quantities": ["height_anomaly"]}
SOURCE = {"path": "a.csv", "quantity": "gravity_anomaly"}
TEXT = """\
name: Côte d'Azur
reference:
  model: egm2008
  max_degree: 300
observations:
  - path: data/relevé.xyz
    quantity: gravity_anomaly
    columns: [latitude, longitude, value]
    sigma: 1e-1
quantities: [height_anomaly]
grid:
  region: [1.5, 4.5, 45, 47]
  spacing: 1min
schedule: "0 3 * * 0"
"""


@pytest.fixture(scope="module")
def schema():
    return json.loads(catalog_schema())


def load(folder, content):
    path = folder / "c.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_catalog(path)


def test_defaults_and_paths_from_the_catalogs_folder(tmp_path):
    catalog = load(tmp_path, TEXT)
    (source,) = catalog.observations
    assert (source.path, source.name, source.sigma) == (str(tmp_path / "data/relevé.xyz"), "relevé", 0.1)
    assert catalog.output == str(tmp_path / "out/Côte d'Azur")
    assert (catalog.ellipsoid, catalog.conventions.w0, catalog.grid.height) == ("GRS80", 62636853.4, 0)
    assert [method.name for method in catalog.methods] == ["collocation"]
    assert catalog.grid.shape == (121, 181)


def test_a_catalog_survives_pickling_and_its_public_form_loads_again(tmp_path):
    catalog = load(tmp_path, TEXT + "terrain: dem.tif\n")
    assert catalog.grid.height == "terrain"
    assert pickle.loads(pickle.dumps(catalog)).public() == catalog.public()
    assert load_catalog(json.loads(json.dumps(catalog.public()))).public() == catalog.public()


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n") + "\x1a",
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", " \t\n\n"),
        TEXT.replace("  ", "\u00a0\u00a0"),
        TEXT.replace('"0 3 * * 0"', "“0 3 * * 0”"),
        "```yaml\n# title\n---\n" + TEXT.replace("ô", "o\u0302") + "controls:\n...\n```\n",
    ],
    ids=[
        "bom",
        "utf16",
        "bare-utf16",
        "cp1252",
        "dos",
        "cr",
        "blanks",
        "no-break-spaces",
        "curly-quotes",
        "markers",
    ],
)
def test_ways_of_saving_give_the_same_catalog(tmp_path, content):
    assert load(tmp_path, content).public() == load(tmp_path, TEXT).public()


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8", "utf-16"])
def test_a_guessed_code_page_draws_a_warning(tmp_path, caplog, encoding):
    load(tmp_path, f"# Урал\n{TEXT}".encode(encoding, "replace"))
    assert ("save it as UTF-8" in caplog.text) == (encoding == "cp1251")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_degree", "maxdegree", r"line 4: reference.maxdegree: unknown key .* mean 'max_degree'"),
        ("max_degree: 300", "epoch: 02/07/2020", "line 4: .* 2020-06-30"),
        ("max_degree: 300", "epoch: 20", "line 4: .* 2020-06-30"),
        ("sigma", "sigmas", r"line 9: observations\[0\].sigmas: .* mean 'sigma'"),
        ("quantities", "quantitys", r"line 10: .* mean 'quantities'"),
        ("gravity_anomaly", "gravity_anomoly", r"line 7: .* mean 'gravity_anomaly'"),
        ("1e-1", "0,1", "line 9: .* decimal point"),
        ("1e-1", "yes", "line 9: .* must be a number"),
        ("1e-1", "-1", "line 9: .* greater than or equal to 0"),
        ("sigma: 1e-1", "unit: cm", "line 9: .* Choose from mGal"),
        ("sigma: 1e-1", "height: terrain", "line 9: .* no `terrain` section"),
        ("sigma: 1e-1", "parameters: [datum_shift]", "line 9: .* deflections only"),
        ("sigma: 1e-1", "quantity: gravity", "line 9: the key 'quantity' is on line 7 too"),
        ("longitude, value", "value", "line 8: .* no column is the longitude"),
        ("data/relevé.xyz", "https://127.0.0.1/a.csv", "line 6: .* needs `sha256:`"),
        ("data/relevé.xyz", "${GEOFLOW_UNSET}/a", "line 6: .* GEOFLOW_UNSET is not set"),
        ("data/relevé.xyz", "*.xyz", "line 6: .* quotes"),
        ("[height_anomaly]", "[geoid_height]", "line 10: .* needs a `terrain`"),
        ("[height_anomaly]", "[]", "line 10: .* at least one"),
        ("45, 47", "47, 45", "line 12: .* south must be less"),
        ("45, 47", "45, 135", "line 12: .* beyond 90"),
        ("1min", "10", "line 13: .* wider than the region"),
        ("1min", "1km", "line 13: .* not an angle"),
        ("1min", "0.000001", "line 13: .* nodes"),
        ("0 3 * * 0", "0 25 * * 0", "line 14: schedule: .*hour"),
        ("  model", "\tmodel", "line 3: .* not tabs"),
        ("grid:", "method: {name: colocation}\ngrid:", "line 11: .* mean 'collocation'"),
        ("grid:", "method: {trends: [height]}\ngrid:", "line 11: .* mean 'trend'"),
        ("grid:", "---\ngrid:", "second document"),
        ("300", "!!python/name:os.getcwd", "line 4: .* no YAML tags"),
    ],
)
def test_a_fault_is_named_by_file_line_and_key(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"c.yaml, .*{message}"):
        load(tmp_path, TEXT.replace(old, new))


@pytest.mark.parametrize(
    "content",
    [
        "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)),
        "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(40)),
        "a: " + "[" * 100_000,
        "# " + "x" * 3_000_000,
    ],
    ids=["aliases", "nested-aliases", "nesting", "size"],
)
def test_beyond_a_limit(tmp_path, content):
    with pytest.raises(InputError, match="limit"):
        load(tmp_path, content)


def test_aliases_share_settings_and_names_stay_text(tmp_path):
    entries = (
        "  - &base {path: 2020.10, quantity: gravity, name: No, sigma: 010}\n  - {<<: *base, name: 1.10}\n"
    )
    catalog = load(tmp_path, yaml.safe_dump(LEAST) + "observations:\n" + entries)
    found = [(source.name, Path(source.path).name, source.sigma) for source in catalog.observations]
    assert found == [("No", "2020.10", 10), ("1.10", "2020.10", 10)]


@pytest.mark.parametrize("epoch", ["2020.5", "2020-07-02", "2 Jul 2020", "02.07.2020", "2020/07/02"])
def test_an_epoch_is_a_decimal_year(tmp_path, epoch):
    assert load(tmp_path, TEXT.replace("max_degree: 300", f"epoch: {epoch}")).reference.epoch == 2020.5


def test_sources_get_distinct_names():
    catalog = load_catalog(LEAST | {"observations": [SOURCE] * 3, "controls": [SOURCE]})
    assert len({source.name for source in catalog.observations + catalog.controls}) == 4


@pytest.mark.parametrize(
    ("region", "spacing", "longitudes", "latitudes"),
    [
        ("global", "10min", (-180, 180 - 1 / 6, 2160), (-90, 90, 1081)),
        ([0, 360, -90, 90], 1, (-180, 179, 360), (-90, 90, 181)),
        ([172, -170, 0, 1], 0.5, (172, 190, 37), (0, 1, 3)),
        ([350, 10, 0, 1], "30min", (-10, 10, 41), (0, 1, 3)),
        ([-180, 180, 80, 90], 1, (-180, 179, 360), (80, 90, 11)),
        ([0, 1, 0, 1], 0.016667, (0, 1, 61), (0, 1, 61)),
        ([0, 1, 0, 1], 0.3, (0, 0.9, 4), (0, 0.9, 4)),
    ],
)
def test_grid_nodes(region, spacing, longitudes, latitudes):
    grid = load_catalog(LEAST | {"grid": {"region": region, "spacing": spacing}}).grid
    np.testing.assert_allclose(grid.longitude, np.linspace(*longitudes), rtol=0, atol=1e-11)
    np.testing.assert_allclose(grid.latitude, np.linspace(*latitudes), rtol=0, atol=1e-11)


def test_credentials_are_never_shown(monkeypatch):
    monkeypatch.setenv("TOKEN", "hunter2")
    urls = ["s3://key:hunter2@bucket/a.csv", "s3://bucket/${TOKEN}/a.csv", "s3://bucket/a.csv?sig=hunter2"]
    keys = LEAST | {
        "observations": [SOURCE | {"path": url} for url in urls],
        "output": "s3://key:hunter2@bucket/out",
        "storage_options": {"secret": "${TOKEN}"},
        "cluster": {"options": {"password": "hunter2"}},
    }
    catalog = load_catalog(keys)
    assert catalog.storage_options == {"secret": "hunter2"}
    assert all("hunter2" in source.path for source in catalog.observations)
    assert "hunter2" not in repr(catalog) + json.dumps(catalog.public())
    with pytest.raises(InputError) as error:
        load_catalog(keys | {"exports": [[urls[0]]], "grid": urls[0], "ellipsoid": urls[0], urls[0]: 1})
    assert "hunter2" not in str(error.value)


SCALARS = st.sampled_from(
    [None, True, -1, 0, 2.5, 1e400, 10**400, "", "terrain", "gravity", "a\0", "${", "1."]
)
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.just("name") | SCALARS, inner)
)


@settings(max_examples=12)
@given(value=VALUES)
def test_any_value_under_any_key_gives_a_catalog_or_our_error(schema, value):
    bases = {"observations": ("Source", SOURCE), "reference": ("Reference", {"model": "egm96"})}
    bases |= {"grid": ("Grid", {"region": "global", "spacing": 1}), "conventions": ("Conventions", {})}
    changes = [{key: value} for key in Catalog.model_fields]
    for key, (section, base) in bases.items():
        changes += [{key: base | {inner: value}} for inner in schema["$defs"][section]["properties"]]
    for change in changes:
        try:
            assert load_catalog(LEAST | change).quantities
        except InputError as error:
            assert str(error).startswith("catalog: ")


@given(st.lists(st.sampled_from([*"[]{}:,-?&*!|>'\"#%\n\t\0 ", "a", "1_", "<<: ", "&a ", "*a", "---"])))
def test_any_text_gives_a_value_or_our_error(parts):
    try:
        json.dumps(parse_yaml("".join(parts), "c.yaml")[0])
    except InputError as error:
        assert str(error).startswith("c.yaml")


def test_the_published_schema_is_current():
    published = (ROOT / "catalogs/catalog.schema.json").read_text()
    assert published == catalog_schema(), "run: geoflow init --schema > catalogs/catalog.schema.json"


@pytest.mark.parametrize("path", sorted(ROOT.glob("catalogs/*.yaml")), ids=lambda path: path.stem)
def test_shipped_catalogs_load_and_follow_the_schema(path, schema, monkeypatch):
    monkeypatch.setenv("GEOFLOW_DATA", "/data")
    assert load_catalog(path).name == path.stem
    jsonschema.Draft202012Validator(schema).validate(yaml.safe_load(path.read_text()))


def test_the_schema_takes_short_forms_and_finds_faults(schema):
    validator = jsonschema.Draft202012Validator(schema)
    validator.check_schema(schema)
    short = {"reference": "egm96", "terrain": "dem.tif", "observations": SOURCE, "quantities": "gravity"}
    for method in ("dirac", {"trend": ["height"]}, [{"name": "robust"}, "collocation"]):
        assert validator.is_valid(LEAST | short | {"method": method})
    for fault in (
        {"grids": {}},
        {"quantities": ["geoid"]},
        {"method": {"trends": []}},
        {"tiles": {"points": 1}},
    ):
        assert not validator.is_valid(LEAST | fault)


def test_every_key_is_documented(schema):
    names = [
        "Conventions",
        "Reference",
        "Control",
        "Limits",
        "Terrain",
        "Grid",
        "Tiles",
        "Blunders",
        "Export",
        "Cluster",
    ]
    keys = {key for section in (schema, *map(schema["$defs"].get, names)) for key in section["properties"]}
    assert keys <= set(re.findall(r"`(\w+)`", (ROOT / "docs/catalog.md").read_text()))
