"""Rows of n, m, C, S and perhaps their sigmas, with no header or with SHTOOLS's one line of constants."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from geoflow.formats.base.files import File
from geoflow.formats.base.text import blocks, head_text, line_numbers, numbered_lines, plain_number
from geoflow.formats.models.coefficients import ModelRequest, assemble, record_of, uniform_records
from geoflow.geodesy.arrays import Floats
from geoflow.reference.model import HarmonicModel


def recognise(file: File) -> bool:
    """Without the constants, nothing tells these rows from another table's."""
    return _header(file)[0] is not None


def read(file: File, request: ModelRequest) -> HarmonicModel:
    gm, radius, start, normalised = _header(file)
    constants = request.constants(file, gm, radius, None)
    records = _records(file, start, request.max_degree)
    return assemble(
        file, records, request, file.path.name.partition(".")[0], constants, normalised=normalised
    )


def _header(file: File) -> tuple[float | None, float | None, int, bool]:
    """GM, the radius, the line at which to go on, and whether the coefficients are normalised.

    The order of the fields varies, as do their units between metres and kilometres. Their sizes tell both.
    """
    for number, line in islice(numbered_lines((1, head_text(file))), 20):
        try:
            numbers = [plain_number(cell) for cell in _spaced(line).split()]
        except ValueError:
            continue
        gm = [each * unit**3 for each in numbers for unit in (1, 1000) if 3.98e14 < each * unit**3 < 3.99e14]
        radius = [each * unit for each in numbers for unit in (1, 1000) if 6.3e6 < each * unit < 6.4e6]
        if len(gm) == len(radius) == 1:
            # The sixth of a SHADR file's eight fields is 0 for coefficients that are not normalised.
            return gm[0], radius[0], number + 1, not (len(numbers) == 8 and numbers[5] == 0)
        if numbers:
            break
    return None, None, 1, True


def _spaced(line: str) -> str:
    """With spaces between the fields. A comma is a decimal one where something else separates them."""
    plain = re.sub(r"^gfc\s|\"", "", line.strip())
    has_commas = ";" not in plain and re.search(r",\s|,,|^\S*\.\S*$", plain)
    return re.sub(r"[;,]" if has_commas else ";", " ", plain)


def _records(file: File, start: int, max_degree: int | None) -> Iterator[Floats]:
    started = False
    for block in blocks(file, start):
        records = uniform_records(block, max_degree)
        if records is None:
            rows = []
            for number, line in numbered_lines(block):
                line = _spaced(line)
                # Titles and a line of column names may come first.
                started = started or not line.lstrip()[:1].isalpha()
                if started and line.strip():
                    rows.append(record_of(file, number, line_numbers(file, number, line)))
            records = np.array(rows)
        started = started or len(records) > 0
        yield records
