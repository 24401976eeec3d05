"""Columns that are empty in all of the first rows, and so would be taken for no column at all."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geoflow.formats.base.cells import is_missing
from geoflow.formats.base.contents import Request, Sheet


def listed_roles(request: Request) -> list[str] | None:
    """The roles of the columns in order, if that is how they were given."""
    return None if request.columns is None or isinstance(request.columns, Mapping) else list(request.columns)


def sample_late_columns(sheet: Sheet, request: Request) -> Sheet:
    """The sheet, with a further row in its sample that has the first cell of each column that starts late.

    That takes a pass through the file, so it is done only where the value is still to be chosen.
    """
    if "value" in (request.columns or ()) or not (request.describing or "value" in request.required):
        return sheet
    rows = sheet.first_rows
    empty = [at for at in range(sheet.width) if all(is_missing(row[at]) for row in rows)]
    empty = [at for at in empty if (sheet.names[at] if sheet.names else request.describing)]
    if not empty or not rows:
        return sheet
    counted, found = sheet.skipped.copy(), dict[int, Any]()
    for _, cells in sheet.batches(dict.fromkeys(empty, False)):
        found |= {at: cell for at in empty if at not in found and (cell := _first(cells[at])) is not None}
        if len(found) == len(empty):
            break
    sheet.skipped.clear()
    sheet.skipped.update(counted)
    if found:
        rows.append([found.get(at, cell) for at, cell in enumerate(rows[-1])])
    return sheet


def _first(cells: Any) -> Any:
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "f":
        return next(iter(cells[~np.isnan(cells)]), None)
    return next((cell for cell in dict.fromkeys(map(str, cells)) if not is_missing(cell)), None)
