"""CSV that keeps every bit of a number, and that no spreadsheet takes for a formula."""

import os
from collections.abc import Iterable, Mapping
from typing import TextIO

import numpy as np
from numpy.typing import ArrayLike

from geoflow.formats.export.files import replacing

_ROWS_AT_ONCE = 50_000


def write_csv(target: str | os.PathLike[str] | TextIO, columns: Mapping[str, ArrayLike]) -> None:
    """Write columns of one length under a header. NaN is left empty. A file appears only when complete."""
    if not isinstance(target, str | os.PathLike):
        write_pieces(target, [columns])
        return
    with replacing(target) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        write_pieces(stream, [columns])


def write_pieces(stream: TextIO, pieces: Iterable[Mapping[str, ArrayLike]]) -> None:
    """Write tables with the same columns one after another, under the header of the first."""
    for index, piece in enumerate(pieces):
        arrays = [np.ravel(column) for column in piece.values()]
        if len({len(array) for array in arrays}) > 1:
            raise ValueError("The columns differ in length.")
        if index == 0:
            stream.write(",".join(map(_text, piece)) + "\n")
        for start in range(0, len(arrays[0]), _ROWS_AT_ONCE):
            cells = [_cells(array[start : start + _ROWS_AT_ONCE]) for array in arrays]
            stream.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype.kind not in "fiub":
        return [_cell(value) for value in values]
    # Python prints a double fastest, but would pad a single with digits that it never had.
    cells = values.astype(str).tolist() if values.dtype == np.float32 else list(map(repr, values.tolist()))
    for row in np.flatnonzero(np.isnan(values)):
        cells[row] = ""
    return cells


def _cell(value: object) -> str:
    if isinstance(value, int | float | np.number):
        return "" if value != value else str(value)
    return "" if value is None else _text(str(value))


def _text(text: str) -> str:
    if text.startswith(("\t", "\r")) or text.lstrip().startswith(tuple("=+-@＝＋－＠")):
        text = "'" + text
    # Spreadsheets in many countries split at semicolons, which would let a formula start in mid-cell.
    if any(mark in text for mark in ',;"\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text
