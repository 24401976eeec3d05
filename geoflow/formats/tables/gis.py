"""Layers of points in a shapefile, a GeoPackage or GeoJSON, through pyogrio. ``variable`` names the layer."""

import math
import shutil
import struct
import tempfile
import warnings
import weakref
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from geoflow.formats.base.contents import Batch, Request, Sheet, Stated
from geoflow.formats.base.files import File, fault, library_failures
from geoflow.formats.base.headings import fold, read_heading
from geoflow.formats.base.vocabulary import meaning_of
from geoflow.formats.tables.extent import SAMPLE_ROWS
from geoflow.formats.tables.gis_files import GisLayer, kind_of, prepare
from geoflow.formats.tables.sparse import listed_roles, sample_late_columns
from geoflow.geodesy.arrays import Floats

_BATCH_ROWS = 50_000
_POINT, _MULTIPOINT = 1, 4
_SHAPES = {2: "a line", 3: "a polygon", 4: "several points", 5: "a line", 6: "a polygon"}
_NOWHERE = (math.nan,) * 3


def recognise(file: File, request: Request) -> bool:
    return kind_of(file) is not None


def read(file: File, request: Request) -> Sheet:
    import pyarrow as pa

    notes: list[str] = []
    layer = _prepared(file, request, notes)
    with _features(file, layer, None, SAMPLE_ROWS) as (about, reader):
        first = next(iter(reader), None)
        if first is None or not first.num_rows:
            raise file.error("it has no rows")
        file.check_columns(first.num_columns)
        fields = [field for field in first.schema if field.name in set(about["fields"])]
        names = [
            field.name
            for field in fields
            if not (pa.types.is_nested(field.type) or pa.types.is_binary(field.type))
        ]
        sample = [_cells(first[name]) for name in names]
        places = _positions(file, first, 1)

    def features(chosen: list[str]) -> Iterator[tuple[int, Any]]:
        start = 1
        with _features(file, layer, chosen, _BATCH_ROWS) as (_, reader):
            for batch in reader:
                yield start, batch
                start += batch.num_rows

    def batches(wanted: Mapping[int, bool]) -> Iterator[Batch]:
        count = 0
        for start, batch in features([names[at] for at in wanted if at < len(names)]):
            count += batch.num_rows
            positions = _positions(file, batch, start)
            columns = {
                at: _cells(batch[names[at]]) if at < len(names) else positions[:, at - len(names)]
                for at in wanted
            }
            yield start + np.arange(batch.num_rows), columns
        if count < layer.count and "geometry" not in about["fields"]:
            sheet.skipped["not a valid feature"] += layer.count - count

    has_z = bool(np.nan_to_num(places[:, 2]).any())
    if not has_z and first.num_rows == SAMPLE_ROWS and about["geometry_type"] not in ("Point", "MultiPoint"):
        has_z = any(
            np.nan_to_num(_positions(file, batch, start)[:, 2]).any() for start, batch in features([])
        )
    z_name = "geometry z" if "z" in map(fold, names) else "z"
    all_names = [*names, "geometry x", "geometry y", *[z_name] * has_z]
    given_roles = {"longitude": len(names), "latitude": len(names) + 1}
    chosen = _chosen(request, all_names)
    if has_z and _z_is_the_height(request, names, z_name in chosen.values()):
        given_roles["height"] = len(names) + 2
    elif has_z and not (request.describing or request.as_grid or z_name in chosen.values()):
        has_z = False  # It is a second height, and not to be taken for the value.
        all_names.remove(z_name)
    uses_geometry = chosen.get("longitude", "geometry x") == "geometry x"
    crs, height_unit = (
        _system(file, layer.crs or about["crs"], "height" in given_roles, notes)
        if uses_geometry and not request.crs
        else (None, None)
    )
    first_rows: list[Any] = list(zip(*sample, *places.T[: 2 + has_z], strict=True))
    stated = Stated(crs=crs, height_unit=height_unit if chosen.get("height", z_name) == z_name else None)
    sheet = Sheet(
        all_names,
        first_rows,
        batches,
        "feature",
        stated=stated,
        notes=notes,
        title=layer.name,
        given_roles=given_roles,
    )
    return sample_late_columns(sheet, request)


def _prepared(file: File, request: Request, notes: list[str]) -> GisLayer:
    """The layer, in a folder that lasts as long as it does."""
    folder = tempfile.mkdtemp()
    try:
        with library_failures(str(kind_of(file)), folder, file.label):
            layer = prepare(file, request, Path(folder), notes)
    except BaseException:
        shutil.rmtree(folder)
        raise
    weakref.finalize(layer, shutil.rmtree, folder, ignore_errors=True)
    return layer


@contextmanager
def _features(file: File, layer: GisLayer, columns: list[str] | None, rows: int) -> Iterator[tuple[Any, Any]]:
    from pyogrio.raw import open_arrow

    with library_failures(str(kind_of(file)), layer.source, file.label), ExitStack() as stack:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pyogrio")  # about measures, identifiers and versions
            opened = stack.enter_context(
                open_arrow(
                    layer.source,
                    layer=layer.name if layer.source.startswith("GPKG") else None,
                    columns=columns,
                    batch_size=rows,
                    use_pyarrow=True,
                )
            )
        yield opened


def _cells(column: Any) -> Any:
    values = column.to_numpy(zero_copy_only=False)
    return (
        np.array(["" if cell is None else cell for cell in values], object)
        if values.dtype == object
        else values
    )


def _positions(file: File, batch: Any, start: int) -> Floats:
    """X, Y and Z of each feature, NaN where it has none. The geometry is the last column, in well-known binary."""
    found = []
    for number, shape in enumerate(batch.columns[-1].to_pylist(), start):
        while shape:
            order = "<" if shape[0] else ">"
            code, count = struct.unpack_from(f"{order}II", shape, 1)
            dimensions, kind = divmod(code & 0xFFFF, 1000)
            if kind == _POINT:
                has_z = dimensions in (1, 3) or code >> 31
                found.append((*struct.unpack_from(f"{order}{3 if has_z else 2}d", shape, 5), math.nan)[:3])
                break
            if count > (kind == _MULTIPOINT):
                raise fault(
                    f"{file.label}, feature {number}",
                    f"this is {_SHAPES.get(kind, 'another shape')}, not a point. Convert the layer to single "
                    "points in a GIS, or remove the feature",
                )
            shape = shape[9:]
        else:
            found.append(_NOWHERE)
    return np.array(found, dtype=np.float64).reshape(-1, 3)


def _chosen(request: Request, names: list[str]) -> dict[str, str]:
    """The names that the user gives to roles, in lower case."""
    named = (
        request.columns
        if isinstance(request.columns, Mapping)
        else dict(zip(listed_roles(request) or (), names, strict=False))
    )
    return {role: fold(name) for role, name in {"value": request.variable or "", **named}.items()}


def _z_is_the_height(request: Request, names: list[str], is_named: bool) -> bool:
    is_attribute = any(
        read_heading(name).role == "height" or fold(name) == "z" or meaning_of(name).kind == "height"
        for name in names
    )
    return not (is_attribute or is_named or request.as_grid)


def _system(file: File, text: str | None, uses_z: bool, notes: list[str]) -> tuple[str | None, str | None]:
    """The layer's coordinate system unless it is plain WGS 84, and the unit of its Z."""
    import pyproj

    with library_failures("a layer with a coordinate system", str(file.path), file.label):
        crs = pyproj.CRS.from_user_input(text) if text else None
    if crs is None or crs.is_engineering or crs.name.lower().startswith("undefined"):
        notes.append(
            f"{file.label} states no coordinate system (a shapefile does in its .prj), so its points are taken as "
            "WGS 84 degrees. If they are not, set `crs`."
        )
        return None, None
    units = [axis.unit_conversion_factor for axis in crs.axis_info]
    unit = {0.3048: "ft", 0.3048006: "ftUS"}.get(round(units[2], 7)) if uses_z and len(units) > 2 else None
    if uses_z and len(units) == 2 and crs.is_projected and units[0] != 1:
        notes.append(f"{file.label}: Z is read as metres, although X and Y are not. For feet, set `scales`.")
    return None if text in ("OGC:CRS84", "EPSG:4326", "EPSG:4979") else text, unit
