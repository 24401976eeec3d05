"""Whole numbers at fixed places in a record, as the formats from the time of punched cards have them."""

import math
import re

import numpy as np

from geoflow.formats.base.files import File
from geoflow.formats.base.text import Line
from geoflow.geodesy.arrays import Floats

_WHOLE = re.compile(r" *[-+]? *\d+", re.ASCII)


def whole_numbers(file: File, lines: list[Line], first: int, last: int, *, nines: bool = False) -> Floats:
    """The field in these columns, counted from 1. NaN where it is blank, or with ``nines`` filled with them."""
    cells = [line[first - 1 : last] for _, line in lines]
    unknown = re.compile(rf"[-+ 9]9{{{last - first}}}")
    values = dict.fromkeys(cells, math.nan)
    for cell in values:
        if not cell.strip() or nines and unknown.fullmatch(cell):
            continue
        if not _WHOLE.fullmatch(cell) or len(cell) <= last - first:
            raise file.error(
                f"{cell!r} in columns {first} to {last} is not a whole number that fills them. "
                "Is the record shifted or cut short?",
                lines[cells.index(cell)][0],
            )
        values[cell] = float(cell.replace(" ", ""))
    return np.array([values[cell] for cell in cells])
