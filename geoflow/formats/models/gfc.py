"""ICGEM's models, formats 1.0 and 2.0, with their time-variable terms."""

import logging
import math
import re
from collections.abc import Iterator

import numpy as np

from geoflow.formats.base.files import File
from geoflow.formats.base.icgem import key_number, read_keys, tide_system_named
from geoflow.formats.base.text import blocks, head_text, line_numbers, numbered_lines
from geoflow.formats.models.coefficients import (
    ModelRequest,
    assemble,
    decimal_year,
    record_of,
    uniform_records,
)
from geoflow.geodesy.arrays import Floats
from geoflow.reference.model import HarmonicModel

_WAVES = {"acos": math.cos, "asin": math.sin}
_TRENDS = ("trnd", "dot")


def recognise(file: File) -> bool:
    return re.search(r"(end|begin)_of_head|gravity_constant", head_text(file).lower()) is not None


def read(file: File, request: ModelRequest) -> HarmonicModel:
    keys, _, start = read_keys(file)
    if "gridstep" in keys or keys.get("product_type", "").lower().startswith("topo"):
        raise file.error("this is a grid or a model of topography, not coefficients of the gravity field")
    gm_key = next((key for key in keys if key.endswith("gravity_constant")), "")
    tide_system = tide_system_named(keys.get("tide_system", ""))
    constants = request.constants(
        file, key_number(file, keys, gm_key), key_number(file, keys, "radius"), tide_system
    )
    terms = _TimeTerms(file, request.epoch, keys.get("format", "").lower().startswith("icgem2"))
    name = keys.get("modelname", file.path.name.partition(".")[0])[:100]
    normalised = not keys.get("norm", "").lower().startswith(("un", "non"))
    return assemble(
        file,
        _records(file, start, request.max_degree, terms),
        request,
        name,
        constants,
        normalised=normalised,
    )


def _records(file: File, start: int, max_degree: int | None, terms: "_TimeTerms") -> Iterator[Floats]:
    for block in blocks(file, start):
        records = uniform_records(block, max_degree, "gfc")
        if records is None:
            rows = []
            for number, line in numbered_lines(block):
                key, *rest = line.lower().split(None, 1)
                if key not in ("gfc", "gfct", *_TRENDS, *_WAVES):
                    raise file.error(f"{key[:20]!r} is none of gfc, gfct, trnd, dot, acos and asin", number)
                numbers = line_numbers(file, number, "".join(rest))
                if key == "gfc":
                    rows.append(record_of(file, number, numbers))
                else:
                    terms.add(key, number, numbers)
            records = np.array(rows)
        yield records
    yield terms.at_epoch()


class _TimeTerms:
    """Sums the terms of each time-variable coefficient. In format 2.0 each holds only within its interval."""

    def __init__(self, file: File, epoch: float | None, has_intervals: bool) -> None:
        self.file, self.epoch, self.has_intervals = file, epoch, has_intervals
        self.variable: dict[tuple[float, float], int] = {}
        self.bases: dict[tuple[float, float], tuple[list[float], float]] = {}
        self.changes: list[tuple[str, list[float], float | None, float]] = []
        self.span = (math.inf, -math.inf)

    def add(self, key: str, line: int, numbers: list[float]) -> None:
        period = numbers.pop() if key in _WAVES and numbers else 1.0
        dates = 2 if self.has_intervals else int(key == "gfct")
        record = record_of(self.file, line, numbers[: len(numbers) - dates])
        times = [decimal_year(self.file, number, line) for number in numbers[len(numbers) - dates :]]
        index = record[2], record[3]
        if not period > 1e-6:
            raise self.file.error("the period must be a positive number of years", line)
        if key == "gfct":
            self.variable.setdefault(index, line)
        if self.has_intervals:
            if self.epoch is None:
                raise self.file.error(
                    "the model varies with time. Set `epoch` under `reference`, as in 2010-01-01"
                )
            self.span = min(self.span[0], times[0]), max(self.span[1], times[1])
            if not times[0] <= self.epoch < times[1]:
                return
        if key != "gfct":
            self.changes.append((key, record, times[0] if times else None, period))
        elif self.bases.setdefault(index, (record, times[0]))[0] is not record:
            raise self.file.error("a second gfct record holds for this coefficient at this epoch", line)

    def at_epoch(self) -> Floats:
        if lacking := [line for index, line in self.variable.items() if index not in self.bases]:
            raise self.file.error(
                f"no record of this coefficient holds at `epoch` {self.epoch:.3f}. "
                f"The model runs from {self.span[0]:.1f} to {self.span[1]:.1f}",
                lacking[0],
            )
        if self.bases and self.epoch is None:
            logging.getLogger("geoflow").warning(
                "%s varies with time. With no `epoch`, its mean field at its own epoch is used.",
                self.file.label,
            )
        for key, record, origin, period in self.changes:
            if (record[2], record[3]) not in self.bases:
                raise self.file.error(f"this {key} record has no gfct record to add to", int(record[0]))
            base, base_origin = self.bases[record[2], record[3]]
            if self.epoch is not None:
                years = self.epoch - (base_origin if origin is None else origin)
                factor = years if key in _TRENDS else _WAVES[key](2 * math.pi * years / period)
                base[4] += factor * record[4]
                base[5] += factor * record[5]
        return np.array([record for record, _ in self.bases.values()])
