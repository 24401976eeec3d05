"""A shapefile, GeoPackage or GeoJSON, made safe for GDAL: one driver, in a folder of our own, with no links out."""

import os
import re
import shutil
import sqlite3
import struct
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from geoflow.formats.base.contents import Request
from geoflow.formats.base.files import File
from geoflow.formats.base.limits import (
    MAX_BYTES,
    MAX_GEOJSON_BYTES,
    MAX_LINE_LENGTH,
    MAX_SIDECAR_BYTES,
)
from geoflow.formats.base.text import head_text, text_chunks

_SHAPEFILE = re.compile(rb"\0\0\x27\x0a.{24}\xe8\x03\0\0", re.DOTALL)
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_POINT_SHAPES = (1, 8, 11, 18, 21, 28)
_ORDINARY = re.compile(r"CREATE (TABLE|(UNIQUE )?INDEX|TRIGGER) ")
_SEARCH_INDEX = re.compile(
    r"""CREATE VIRTUAL TABLE ("[^"]*"|'[^']*'|\w+)\s+USING\s+(rtree|fts\d)\s*\(""", re.IGNORECASE
)
_GEOJSON = re.compile(r'"type"\s*:\s*"Feature(Collection)?"|"coordinates"\s*:\s*\[')
_CRS_KEY = re.compile(r"""crs(?<=["']crs)(?=["'])""", re.IGNORECASE)
_CRS_OBJECT = re.compile(r'"crs"\s*:\s*(\{(?:[^{}]|\{[^{}]*\})*\})', re.IGNORECASE)
_ESCAPE = re.compile(r"\\\\|\\u00([04-7][0-9a-fA-F])")


@dataclass(frozen=True)
class GisLayer:
    """``source`` is for pyogrio. ``crs`` is set where GDAL is kept from reading it.

    ``count`` is of the features that were written, where GDAL passes over those that it finds wrong.
    """

    source: str
    name: str | None = None
    crs: str | None = None
    count: int = 0


def kind_of(file: File) -> str | None:
    if _SHAPEFILE.match(file.head) or any(name.lower().endswith(".shp") for name in file.members):
        return "a shapefile"
    if file.head.startswith(b"SQLite format 3\0") and (
        file.head[68:70] == b"GP" or b"gpkg_contents" in file.head
    ):
        return "a GeoPackage"
    text = head_text(file).lstrip(" \t\n\x1e")
    return (
        "GeoJSON"
        if text.startswith("{") and _GEOJSON.search(text) and '"Topology"' not in text[:200]
        else None
    )


def prepare(file: File, request: Request, folder: Path, notes: list[str]) -> GisLayer:
    """The layer to read, with whatever that needs put in the folder."""
    if kind_of(file) == "GeoJSON":
        return _geojson(file, request, folder)
    if kind_of(file) == "a GeoPackage":
        return _geopackage(file, request, folder, notes)
    name = _unzip(file, request, folder, notes) if file.members else None
    for ending in () if file.members else _PARTS:
        if part := file if ending == ".shp" else file.beside(ending):
            _link(part, folder / f"layer{ending}")
    _check_shapefile(file, folder)
    return GisLayer(str(folder / "layer.shp"), name)


def _link(file: File, target: Path) -> None:
    path = file.unpacked(target.parent)
    try:
        os.symlink(path, target)
    except OSError:
        shutil.copyfile(path, target)


def _choose(file: File, request: Request, layers: dict[str, bool], notes: list[str]) -> str:
    """The name of a layer, from those given with whether they may hold points."""
    if request.variable in layers:
        return str(request.variable)
    points = [name for name, holds_points in layers.items() if holds_points]
    listed = [name[:40] for name in list(layers)[:30]]
    if not points:
        raise file.error(f"it has no layer of points among {listed}. Convert one to points in a GIS")
    if len(points) > 1 and request.variable:
        raise file.error(f"it has no layer {request.variable!r}. Its layers are {listed}")
    if len(points) > 1:
        notes.append(
            f"{file.label} has {len(points)} layers of points. {points[0]!r} is read: `variable` names another."
        )
    return points[0]


def _unzip(file: File, request: Request, folder: Path, notes: list[str]) -> str:
    """The parts of one shapefile, under names of ours and not the archive's."""
    file.check_members(MAX_BYTES, "an archive. If it really is data, unpack it first")
    with file.for_library("an archive") as path, zipfile.ZipFile(path) as archive:
        stems = [name[:-4] for name in file.members if name.lower().endswith(".shp")]
        by_name = {PurePosixPath(stem).name: stem for stem in stems}
        if len(by_name) < len(stems):
            by_name = {stem: stem for stem in stems}
        members = {name.lower(): name for name in file.members}
        layers = {}
        for name, stem in by_name.items():
            with archive.open(members[f"{stem}.shp".lower()]) as stream:
                layers[name] = int.from_bytes(stream.read(36)[32:], "little") in _POINT_SHAPES
        name = _choose(file, request, layers, notes)
        for ending in _PARTS:
            if member := members.get(f"{by_name[name]}{ending}".lower()):
                with archive.open(member) as stream, (folder / f"layer{ending}").open("wb") as target:
                    shutil.copyfileobj(stream, target)
    return name


def _check_shapefile(file: File, folder: Path) -> None:
    """GDAL reads parts that are cut short, or that belong to different files, as far as they go."""
    heads, sizes = {}, {}
    for ending in _PARTS:
        if (path := folder / f"layer{ending}").exists():
            with path.open("rb") as stream:
                heads[ending], sizes[ending] = stream.read(100).ljust(100, b"\0"), path.stat().st_size
        elif ending in (".shx", ".dbf"):
            raise file.error(f"a shapefile needs its {ending} beside it, under the same name. Copy that too")
    if max(sizes.get(".prj", 0), sizes.get(".cpg", 0)) > MAX_SIDECAR_BYTES:
        raise file.error(f"its .prj or .cpg is beyond the limit of {MAX_SIDECAR_BYTES:,} bytes")
    records, start, length = struct.unpack("<IHH", heads[".dbf"][4:12])
    shapes = (sizes[".shx"] - 100) // 8
    is_whole = (
        sizes[".shp"] >= 2 * int.from_bytes(heads[".shp"][24:28])
        and sizes[".dbf"] >= start + records * length
    )
    if not (is_whole and _SHAPEFILE.match(heads[".shp"])):
        raise file.error("its .shp or .dbf is damaged or cut short. Copy or download it again")
    if records != shapes:
        raise file.error(
            f"it has {shapes:,} shapes, but {records:,} rows in its .dbf. Are the parts of one shapefile?"
        )


def _geopackage(file: File, request: Request, folder: Path, notes: list[str]) -> GisLayer:
    """Views and virtual tables run SQL of the file's own, in which GDAL offers ways to open other files."""
    _link(file, path := folder / "layer.gpkg")
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
        views = set()
        for name, sql in database.execute(
            "SELECT lower(name), sql FROM sqlite_master WHERE sql IS NOT NULL"
        ).fetchall():
            is_view = sql.startswith("CREATE VIEW ") and not name.startswith(("gpkg", "rtree"))
            if is_view or _SEARCH_INDEX.match(sql):
                views.add(name)
            elif not _ORDINARY.match(sql):
                raise _not_a_table(file, name)
        found = database.execute(
            "SELECT table_name, upper(geometry_type_name) FROM gpkg_geometry_columns"
        ).fetchall()
        layers = {str(name): kind in ("POINT", "MULTIPOINT", "GEOMETRY") for name, kind in found}
        name = _choose(file, request, layers, notes)
        computed = database.execute("SELECT 1 FROM pragma_table_xinfo(?) WHERE hidden = 2", [name]).fetchall()
        if name.lower() in views or computed:
            raise _not_a_table(file, name)
    return GisLayer(f'GPKG:"{path}"', name)


def _not_a_table(file: File, name: str) -> Exception:
    return file.error(
        f"{name[:40]!r} is a view, or a virtual or computed table, which could read other files. "
        "Export the layer to a new GeoPackage or to CSV"
    )


def _geojson(file: File, request: Request, folder: Path) -> GisLayer:
    """A copy in UTF-8 without its `crs` members, whose links GDAL would follow."""
    head = head_text(file).lstrip()
    is_sequence = head.startswith("\x1e") or re.match(r"\{.*\}[ \t]*\n\s*\{", head) is not None
    # Anything but a collection or a sequence is parsed whole.
    most = MAX_GEOJSON_BYTES if is_sequence or '"features"' in head else MAX_SIDECAR_BYTES
    if file.size > most:
        raise file.error(
            f"it is beyond the limit of {most >> 20:,} MB for such GeoJSON. Convert it to GeoPackage"
        )
    keys, systems, tail = set(), set(), ""
    collections = geometries = 0
    with (path := folder / "layer.json").open("w", encoding="utf-8", errors="replace") as target:
        for text in _whole_keys(file):
            found = re.findall(r'"([^"]{0,200})"\s*:', text)
            keys.update(found)
            geometries += found.count("geometry")
            file.check_columns(len(keys))
            collections += text.count('"FeatureCollection"')
            systems.update(_CRS_OBJECT.findall(tail + text))
            tail = (tail + text)[-2000:]
            target.write(_CRS_KEY.sub("crs_", text))
    if not tail.rstrip().endswith("}"):
        raise file.error("it does not end with a closing brace. Is it cut short?")
    if collections > 1:
        raise file.error("it holds several collections of features. Split it")
    source = f"{'GeoJSONSeq' if is_sequence else 'GeoJSON'}:{path}"
    codes = {request.crs or _crs_code(file, system) for system in systems}
    if len(codes) > 1:
        raise file.error("its features are in several coordinate systems. Convert them to one")
    return GisLayer(source, None, codes.pop() if codes else "OGC:CRS84", geometries)


def _whole_keys(file: File) -> Iterator[str]:
    """The text, cut only at commas, with letters that were escaped written plainly."""

    def plain(escape: re.Match[str]) -> str:
        letter = chr(int(escape[1] or "5c", 16))
        return letter if letter.isalpha() else "" if letter == "\0" else escape[0]

    rest = ""
    for chunk in text_chunks(file):
        text, comma, rest = (rest + chunk).rpartition(",")
        if len(rest) > MAX_LINE_LENGTH:
            raise file.error(f"a value is beyond the limit of {MAX_LINE_LENGTH:,} characters")
        yield _ESCAPE.sub(plain, text + comma)
    yield _ESCAPE.sub(plain, rest)


def _crs_code(file: File, system: str) -> str:
    if "CRS84" in system.upper():
        return "OGC:CRS84"
    if code := re.search(r'(?:EPSG[^"]*[:/#]|"code"\s*:\s*"?)(\d{4,6})(?![.\d])', system, re.IGNORECASE):
        return f"EPSG:{code[1]}"
    raise file.error(
        "its `crs` is a link, which is not followed, or has no EPSG code. Name the system in the catalog's `crs`"
    )
