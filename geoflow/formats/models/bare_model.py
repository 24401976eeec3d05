"""Coefficients with no header: rows of n, m, C, S and perhaps their sigmas."""

import re
from collections.abc import Iterator

import numpy as np

from geoflow.formats.base.files import File
from geoflow.formats.base.text import blocks, line_numbers, numbered_lines
from geoflow.formats.models.coefficients import ModelRequest, assemble, record_of, uniform_records
from geoflow.geodesy.arrays import Floats
from geoflow.reference.model import HarmonicModel


def read(file: File, request: ModelRequest) -> HarmonicModel:
    constants = request.constants(file, None, None, None)
    return assemble(
        file, _records(file, request.max_degree), request, file.path.name.partition(".")[0], constants
    )


def _records(file: File, max_degree: int | None) -> Iterator[Floats]:
    started = False
    for block in blocks(file):
        records = uniform_records(block, max_degree)
        if records is None:
            rows = []
            for number, line in numbered_lines(block):
                line = re.sub(r"^\s*gfc\s", "", line)
                line = re.sub(r"[;,]" if "." in line else ";", " ", line)
                # Titles and a line of column names may come first.
                started = started or not line.lstrip()[:1].isalpha()
                if started and line.strip():
                    rows.append(record_of(file, number, line_numbers(file, number, line)))
            records = np.array(rows)
        started = started or len(records) > 0
        yield records
