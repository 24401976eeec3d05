"""Points in shapefiles, GeoPackages and GeoJSON."""

import gzip
import json
import sqlite3
import struct
import subprocess
import sys
import zipfile
from contextlib import closing

import numpy as np
import pyproj
import pytest
from pyogrio.raw import write
from support.saved_files import rows_of, save

from geoflow.errors import InputError
from geoflow.formats.base import files
from geoflow.formats.reading import describe, read_table
from geoflow.formats.tables import gis, gis_files

PLACES = [(2.96921, 45.97197, 923.75), (3.17175, 45.52131, 709.95)]
EXPECTED = {
    "longitude": [2.96921, 3.17175],
    "latitude": [45.97197, 45.52131],
    "height": [923.75, 709.95],
    "value": [29.07, 18.39],
}
ENDINGS = ["shp", "gpkg", "geojson"]


def layer(path, places=PLACES, crs="EPSG:4326", name=None, **fields):
    has_z = len(places[0]) == 3
    shapes = [place and struct.pack(f"<BI{len(place)}d", 1, 1 + (has_z << 31), *place) for place in places]
    fields = {"faa": np.resize(EXPECTED["value"], len(places))} | fields
    data = [np.array(values) for values in fields.values()]
    write(
        path,
        np.array(shapes, object),
        data,
        list(fields),
        layer=name,
        crs=crs,
        geometry_type="Point" + " Z" * has_z,
    )
    return path


def zipped(path, *parts):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for part in parts:
            archive.write(part, f"../data/{part.name}")
    return path


def feature(coordinates, kind="Point", value=29.07):
    shape = coordinates and {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": {"faa": value}, "geometry": shape}


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", **members, "features": features})


FEATURES = [feature(place, value=value) for place, value in zip(PLACES, EXPECTED["value"], strict=True)]


@pytest.mark.parametrize("ending", ENDINGS)
def test_points_with_z(tmp_path, ending):
    path = layer(tmp_path / f"survey.{ending}", name=None if ending == "shp" else "stations")
    table = read_table(path)
    assert {role: column.tolist() for role, column in table.whole().columns.items()} == EXPECTED
    assert (table.notes, table.stated.height_type) == ([], None)
    assert describe(path).names == ["faa", "geometry x", "geometry y", "z"]


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_geometry_gives_the_position_and_an_attribute_the_height(tmp_path, ending):
    project = pyproj.Transformer.from_crs(4326, 32631, always_xy=True).transform
    places = [(*project(*place[:2]), 5.0) for place in PLACES]
    path = layer(
        tmp_path / f"a.{ending}",
        places,
        "EPSG:32631",
        lon=[3.0, 3.0],
        lat=[45.0, 45.0],
        elev=EXPECTED["height"],
    )
    for role, values in rows_of(path).items():
        assert values == pytest.approx(EXPECTED[role], abs=1e-7)
    assert rows_of(path, columns={"longitude": "lon", "latitude": "lat"})["latitude"] == [45, 45]


def test_z_that_is_all_zero_is_no_height(tmp_path, monkeypatch):
    monkeypatch.setattr(gis, "_BATCH_ROWS", 100)
    level = [(3.0, 45.0, 0.0)] * 250
    assert "height" not in rows_of(layer(tmp_path / "level.gpkg", level))
    piece = read_table(layer(tmp_path / "late.gpkg", level + PLACES)).whole()
    assert (piece.columns["height"][-1], piece.rows[-1]) == (709.95, 252)


@pytest.mark.parametrize("ending", ENDINGS)
def test_features_without_a_position_or_a_value_are_counted(tmp_path, ending):
    table = read_table(layer(tmp_path / f"a.{ending}", [*PLACES, None], faa=[1.5, np.nan, 2.5]))
    assert (table.whole().rows.tolist(), table.skipped) == ([1], {"no longitude": 1, "no value": 1})


def test_zipped_shapefiles_and_layers(tmp_path):
    for name, value in (("first", 1.5), ("second", 2.5)):
        layer(tmp_path / f"{name}.shp", faa=[value] * 2)
        layer(tmp_path / "both.gpkg", name=name, faa=[value] * 2)
    assert rows_of(zipped(tmp_path / "one.zip", *tmp_path.glob("second.*")))["value"] == [2.5, 2.5]
    both = zipped(tmp_path / "both.zip", *tmp_path.glob("first.*"), *tmp_path.glob("second.*"))
    for path in (both, tmp_path / "both.gpkg"):
        assert "2 layers of points. 'first' is read" in read_table(path).notes[0]
        assert rows_of(path, variable="second")["value"] == [2.5, 2.5]
        with pytest.raises(InputError, match="no layer 'third'"):
            read_table(path, variable="third")


def test_a_shapefile_that_lacks_parts(tmp_path):
    path = layer(tmp_path / "a.shp")
    (tmp_path / "a.prj").unlink()
    assert "states no coordinate system" in read_table(path).notes[0]
    assert not read_table(path, crs="EPSG:4326").notes
    table = (tmp_path / "a.dbf").read_bytes()
    for content, message in (
        (table[:-9], "cut short"),
        (table[:4] + b"\1" + table[5:], "2 shapes, but 1 rows"),
    ):
        save(tmp_path, content, "a.dbf")
        with pytest.raises(InputError, match=message):
            read_table(path)
    (tmp_path / "a.dbf").unlink()
    with pytest.raises(InputError, match="needs its .dbf"):
        read_table(path)


@pytest.mark.parametrize(
    "content",
    [
        collection(*FEATURES).encode("utf-16"),
        gzip.compress(collection(*FEATURES).encode(), mtime=0),
        "\n".join(map(json.dumps, FEATURES)),
        collection(FEATURES[0], feature([PLACES[1]], "MultiPoint", "18.39")),
        collection(*FEATURES, crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}),
    ],
    ids=["utf-16", "gz", "lines", "mixed types", "crs"],
)
def test_ways_of_saving_geojson(tmp_path, monkeypatch, content):
    monkeypatch.setattr(files, "CHUNK_BYTES", 7)
    assert rows_of(save(tmp_path, content, "odd!name.txt")) == EXPECTED


def test_damaged_geojson(tmp_path):
    table = read_table(save(tmp_path, collection({**FEATURES[0], "type": "FEATURE."}, FEATURES[1])))
    assert (table.whole().columns["value"], table.skipped) == ([18.39], {"not a valid feature": 1})
    for text in (collection(*FEATURES), "\n".join(map(json.dumps, FEATURES * 2))):
        with pytest.raises(InputError, match="cut short"):
            rows_of(save(tmp_path, text[:-20]))


@pytest.mark.parametrize(("kind", "message"), [("LineString", "a line"), ("MultiPoint", "several points")])
def test_other_shapes_are_refused(tmp_path, kind, message):
    with pytest.raises(InputError, match=f"feature 2: this is {message}, not a point"):
        rows_of(save(tmp_path, collection(FEATURES[0], feature(PLACES, kind))))


@pytest.mark.parametrize("key", ["crs", "CRS", "\\u0063rs"])
def test_a_link_to_a_coordinate_system_does_not_reach_gdal(tmp_path, key):
    link = {"type": "link", "properties": {"href": "system.wkt"}}
    path = save(tmp_path, collection(*FEATURES, crs=link).replace('"crs"', f'"{key}"'))
    with pytest.raises(InputError, match="a link, which is not followed"):
        read_table(path)
    gis_files.prepare(files.File(path), gis.Request(crs="EPSG:4326"), tmp_path, [])
    assert set(json.loads((tmp_path / "layer.json").read_text())) == {"type", "crs_", "features"}


@pytest.mark.parametrize(
    "script",
    [
        "ALTER TABLE stations RENAME TO kept; CREATE VIEW stations AS SELECT * FROM kept",
        "ALTER TABLE gpkg_contents RENAME TO kept; CREATE VIEW gpkg_contents AS SELECT * FROM kept",
        "ALTER TABLE stations ADD COLUMN twice REAL AS (2 * faa)",
        "PRAGMA writable_schema = ON; INSERT INTO sqlite_master VALUES "
        "('table', 'other', 'other', 0, 'CREATE VIRTUAL TABLE other USING VirtualOGR(''other.csv'')')",
    ],
    ids=["view", "view of contents", "computed", "virtual"],
)
def test_a_geopackage_runs_no_sql_of_its_own(tmp_path, script):
    path = layer(tmp_path / "a.gpkg", name="stations")
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)
    with pytest.raises(InputError, match="could read other files"):
        read_table(path)


def test_limits(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.shp", b"")
        archive.writestr("a.dbf", bytes(70 * 2**20))
    wide = save(
        tmp_path, collection({**FEATURES[0], "properties": {f"p{at}": 1 for at in range(3000)}}), "wide"
    )
    long = save(tmp_path, collection(*FEATURES * 500), "long")
    monkeypatch.setattr(gis_files, "MAX_GEOJSON_BYTES", 50_000)
    for path, limit in (
        (tmp_path / "bomb.zip", "for an archive"),
        (wide, "of 2,000 columns"),
        (long, "of 0 MB"),
    ):
        with pytest.raises(InputError, match=f"beyond the limit {limit}"):
            read_table(path)


def test_pyogrio_is_imported_only_for_a_layer():
    check = "import sys, geoflow.formats.reading; sys.exit('pyogrio' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
