"""A first look at a file of whose columns nothing is known."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoflow.formats.base.cells import CellError, is_missing, looks_numeric
from geoflow.formats.base.contents import Raster, Request, Sheet, Stated
from geoflow.formats.base.dates import TimeReader
from geoflow.formats.base.vocabulary import Meaning
from geoflow.formats.grids.rasters import raster_as_sheet
from geoflow.formats.tables.roles import meaning_at, plain_roles
from geoflow.formats.tables.table import numbers_among
from geoflow.geodesy.arrays import Floats

_SAMPLE_ROWS, _RUN = 20_000, 16


@dataclass(frozen=True, eq=False)
class Description:
    """``sample`` has an array for each column, in the order of the rows, with NaN for text and gaps.

    ``labels`` has the same cells as numbers that are equal where their text is. ``dates`` are the columns of dates.
    ``roles`` are those that a plain header gives, and the ``fixed`` ones those that need no `columns`.
    """

    format: str
    is_grid: bool
    names: list[str] | None
    roles: dict[str, int]
    sample: list[Floats]
    variables: list[str]
    stated: Stated
    notes: list[str]
    about: list[str] | None
    meanings: list[Meaning]
    labels: list[Floats]
    dates: list[int]
    fixed: dict[str, int]

    @property
    def has_free_columns(self) -> bool:
        return "value" not in self.fixed and not self.is_grid


def describe_content(content: Sheet | Raster, request: Request, label: str, format: str) -> Description:
    sheet = raster_as_sheet(content, request, label) if isinstance(content, Raster) else content
    roles = sheet.roles or {role: found[0] for role, found in plain_roles(sheet).items() if len(found) == 1}
    by_position = {index: role for role, index in roles.items() if not sheet.stated.crs}
    first = [[row[at] for row in sheet.first_rows if not is_missing(row[at])] for at in range(sheet.width)]
    numeric = {at: 2 * sum(map(looks_numeric, cells)) >= len(cells) for at, cells in enumerate(first)}
    sample, stride = np.zeros((0, 2 * sheet.width)), 1
    for rows, cells in sheet.batches(numeric):
        while len(sample) + len(rows) / stride > _SAMPLE_ROWS:
            sample, stride = sample[::2], 2 * stride
        # Runs show how the rows follow each other. They are random, since regular ones would miss a grid's columns.
        runs = np.random.default_rng(0).permutation(len(rows) // _RUN + 1)
        chosen = np.flatnonzero(np.isin(np.arange(len(rows)) // _RUN, runs[: -(-len(runs) // stride)]))
        columns = [[cells[at][row] for row in chosen] for at in numeric]
        numbers = [numbers_among(column, by_position.get(at, "value")) for at, column in enumerate(columns)]
        labels = map(_labels, columns, numbers)
        sample = np.concatenate([sample, np.column_stack([*numbers, *labels])])
    return Description(
        format,
        isinstance(content, Raster) or sheet.place == "node",  # A projected grid comes as rows.
        sheet.names,
        roles,
        list(sample.T[: sheet.width]),
        content.variables if isinstance(content, Raster) else [],
        sheet.stated,
        sheet.notes,
        sheet.about,
        [meaning_at(sheet, at) for at in range(sheet.width)],
        list(sample.T[sheet.width :]),
        [at for at, cells in enumerate(first) if _are_dates(cells)],
        sheet.roles or sheet.given_roles,
    )


def _labels(cells: Sequence[Any], numbers: Floats) -> Floats:
    if np.isfinite(numbers).any():
        return numbers
    return np.array([zlib.crc32(str(cell).encode(errors="replace")) for cell in cells], dtype=np.float64)


def _are_dates(cells: Sequence[Any]) -> bool:
    if not cells or not all(str(cell).count(":") and len(str(cell)) > 12 for cell in cells):
        return False
    try:
        return bool(np.isfinite(TimeReader().read(cells)).all())
    except CellError:
        return False
