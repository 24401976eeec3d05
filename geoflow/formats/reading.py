"""Tables, grids and models from local files of any format, or from memory."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from geoflow.errors import InputError
from geoflow.formats.base.contents import ColumnChoice, GridFile, Raster, Request, Sheet
from geoflow.formats.base.files import CHUNK_BYTES, File
from geoflow.formats.base.parts import Part
from geoflow.formats.base.text import can_be_cut
from geoflow.formats.description import Description, describe_content
from geoflow.formats.grids.drivers import driver_of
from geoflow.formats.grids.rasters import raster_as_sheet
from geoflow.formats.grids.surfaces import grid_of
from geoflow.formats.grids.variables import read_variables, variables_of
from geoflow.formats.models.built_in import BUILT_IN, read_built_in
from geoflow.formats.models.coefficients import ModelRequest
from geoflow.formats.registry import DATA_FORMATS, MODEL_FORMATS, TEXT_TABLE, find_format
from geoflow.formats.tables.arrays import sheet_of_arrays
from geoflow.formats.tables.table import Table
from geoflow.reference.errors import measured_variances
from geoflow.reference.model import HarmonicModel


def read_table(
    source: Any,
    *,
    columns: ColumnChoice = None,
    required: Sequence[str] = ("longitude", "latitude", "value"),
    ignore: Sequence[str] = (),
    variable: str | None = None,
    quantity: str | None = None,
    no_data: float | None = None,
    label: str | None = None,
    keep_all: bool = False,
    crs: str | None = None,
    widths: Sequence[int] | None = None,
    scales: Mapping[str, float] | None = None,
    trusted: bool = False,
    part: Part | None = None,
) -> Table:
    """The rows of a table, or the nodes of a grid, from a path, DataFrame, DataArray or mapping of arrays.

    Roles in ``ignore`` are left unread. ``quantity`` picks the value in a format that holds several.
    With ``keep_all``, a row that would be skipped is an error. A ``part`` is one of the table's ``parts``.
    """
    request = Request(columns, required, ignore, variable, quantity, no_data, keep_all)
    request = replace(request, crs=crs, widths=widths, scales=scales or {}, trusted=trusted, part=part)
    content, label, format = _open(source, request, label)
    sheet = raster_as_sheet(content, request, label) if isinstance(content, Raster) else content
    return Table(sheet, request, label, format)


def may_have_parts(file: File) -> bool:
    """Whether it is worth opening to ask. Opening a grid reads it all."""
    is_large = bool(file.head) and file.size > CHUNK_BYTES and can_be_cut(file)
    return is_large and find_format(DATA_FORMATS, file, Request()) == TEXT_TABLE


def may_name_files(file: File) -> bool:
    """Whether its content may say which other files hold its values, whatever their names are."""
    return driver_of(file.head, file.plain_name) in ("VRT", "ERS")


def read_grid(
    source: Any,
    *,
    columns: ColumnChoice = None,
    variable: str | None = None,
    no_data: float | None = None,
    label: str | None = None,
    crs: str | None = None,
    widths: Sequence[int] | None = None,
    scales: Mapping[str, float] | None = None,
    trusted: bool = False,
) -> GridFile:
    """A regular grid, from a grid or from a table of its nodes."""
    request = grid_request(columns, variable, no_data)
    request = replace(request, crs=crs, widths=widths, scales=scales or {}, trusted=trusted)
    content, label, format = _open(source, request, label)
    return grid_of(content, request, label, format)


def grid_request(columns: ColumnChoice, variable: str | None, no_data: float | None) -> Request:
    unread = ("height", "sigma", "line", "time", "azimuth")
    return Request(columns, ignore=unread, variable=variable, no_data=no_data, as_grid=True)


def read_model(
    source: str | os.PathLike[str],
    *,
    max_degree: int | None = None,
    epoch: float | None = None,
    gm: float | None = None,
    radius: float | None = None,
    tide_system: str | None = None,
    label: str | None = None,
) -> HarmonicModel:
    """A model from a file, or a built-in one by name. ``epoch`` is a decimal year.

    ``gm``, ``radius`` and ``tide_system`` are for a file that does not give them. Where it states no errors, they
    are measured against EGM2008.
    """
    request = ModelRequest(max_degree, epoch, gm, radius, tide_system)
    if isinstance(source, str) and source in BUILT_IN:
        model = read_built_in(source, request)
    else:
        file = File(source, label)
        model = find_format(MODEL_FORMATS, file)[1].read(file, request)
    if model.coefficient_variances is not None or source == "egm2008":
        return model
    egm2008 = read_built_in("egm2008", ModelRequest(min(model.max_degree, 2190)))
    measured, polar = measured_variances(model, egm2008)
    return replace(model, measured_variances=measured, polar_variances=polar)


def describe(path: str | os.PathLike[str], *, variable: str | None = None) -> Description:
    """What a file holds, with rows from all through it. Nothing needs to be known about its columns."""
    request = Request(required=(), variable=variable, describing=True)
    content, label, format = _open(path, request, None)
    return describe_content(content, request, label, format)


def _open(source: Any, request: Request, label: str | None) -> tuple[Sheet | Raster, str, str]:
    """The content, its name in messages, and the name of its format."""
    if isinstance(source, str | os.PathLike):
        file = File(source, label)
        # A part may come with little of the rest of its file.
        format, module = TEXT_TABLE if request.part else find_format(DATA_FORMATS, file, request)
        return module.read(file, request), file.label, format
    format = type(source).__name__
    label = label or f"the {format}"
    if hasattr(source, "dims"):
        dataset = source.to_dataset(name=source.name or "value") if hasattr(source, "to_dataset") else source
        if dataset is not source and request.variable is None:
            request = replace(request, variable=str(source.name or "value"))
        return read_variables(variables_of(dataset), dataset.attrs, request, label), label, format
    if isinstance(source, Mapping) or hasattr(source, "columns") and hasattr(source, "index"):
        return sheet_of_arrays(source, label), label, format
    raise InputError(f"Cannot read {label}. Give a path, a DataFrame, a DataArray or a mapping of arrays.")
