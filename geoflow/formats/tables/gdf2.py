"""ASEG-GDF2: records in NAME.dat, whose fields NAME.dfn defines. Either file may be named.

The standard cuts records by the widths of their formats. Many files separate the fields instead.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import accumulate, islice
from typing import Any

import numpy as np

from geoflow.formats.base.cells import is_missing, looks_numeric
from geoflow.formats.base.contents import Batch, Request, Sheet, Stated
from geoflow.formats.base.files import File
from geoflow.formats.base.headings import fold, read_heading
from geoflow.formats.base.text import (
    Line,
    blocks,
    head_lines,
    head_text,
    is_text,
    numbered_lines,
    plain_number,
)
from geoflow.formats.tables.extent import SAMPLE_ROWS
from geoflow.formats.tables.gdf2_definition import Gdf2Field, find_projection, read_definition, small_text
from geoflow.formats.tables.sparse import listed_roles, sample_late_columns

# A record's cells, or None if it does not have the fields.
Cutter = Callable[[str], list[str] | None]

_IN_DEGREES = re.compile(r"(?<![a-z])(lat|latitude|lon|long|longitude)(?![a-z])")


def recognise(file: File, request: Request) -> bool:
    if request.widths or not file.head or not is_text(file):
        return False
    return (
        _is_definition(file) or file.plain_name.lower().endswith(".dat") and file.beside(".dfn") is not None
    )


def read(file: File, request: Request) -> Sheet:
    definition, data = (file, file.beside(".dat")) if _is_definition(file) else (file.beside(".dfn"), file)
    if data is None or definition is None:
        raise file.error(
            "this defines the fields of an ASEG-GDF2 file, but no .dat of the same name is beside it"
        )
    defined, kind, other_kinds = read_definition(definition)
    others = (*other_kinds, "DEFN")

    def records() -> Iterator[list[Line]]:
        for block in blocks(data):
            yield [line for line in numbered_lines(block) if not line[1].startswith(others)]

    sample = list(islice((line for lines in records() for line in lines), SAMPLE_ROWS))
    if not sample:
        raise data.error("it holds no rows of data. Is this the right file, and is it complete?")
    fields = [field for field in defined if field.kind != "X" and field.name.upper() != "RT"]
    cut, is_fixed = _cutter(defined, fields, kind, [line for _, line in sample])

    def cells_of(number: int, line: str) -> list[str]:
        if (cells := cut(line)) is None:
            raise data.error(
                f"the record does not have the {len(fields)} fields of {definition.path.name}, by their widths or "
                "between separators. Is it cut short, or is that the definition of another file?",
                number,
            )
        return cells

    first_rows = [cells_of(*line) for line in sample]
    notes: list[str] = []
    # By Fortran's rule, a number without a point has the decimals of its format.
    implied = {
        at: 10.0**field.decimals
        for at, field in enumerate(fields)
        if is_fixed
        and field.is_number
        and field.decimals
        and _lack_points([row[at] for row in first_rows], field)
    }
    if implied:
        notes.append(
            f"{data.label}: {', '.join(fields[at].name for at in list(implied)[:10])} have no decimal points, "
            "and are read with the decimals of their Fortran formats."
        )

    def batches(wanted: Mapping[int, bool]) -> Iterator[Batch]:
        for lines in records():
            rows = [cells_of(*line) for line in lines]
            columns = {
                at: _column([row[at] for row in rows], fields[at], wanted[at], implied.get(at))
                for at in wanted
            }
            yield np.array([number for number, _ in lines], dtype=np.int64), columns

    columns = [
        _column([row[at] for row in first_rows], field, False, implied.get(at))
        for at, field in enumerate(fields)
    ]
    sheet = Sheet(
        [field.with_unit(field.name) for field in fields],
        list(zip(*columns, strict=True)),
        batches,
        stated=Stated(crs=None if request.crs else _crs(definition, data, fields, request, notes)),
        notes=notes,
        about=[field.with_unit(field.about or field.name) for field in fields],
    )
    return sample_late_columns(sheet, request)


def _is_definition(file: File) -> bool:
    return any(re.match(r"\s*DEFN\s*\d*\s*ST\s*=", line, re.IGNORECASE) for line in head_lines(file, 5))


def _cutter(
    defined: list[Gdf2Field], fields: list[Gdf2Field], kind: str, lines: list[str]
) -> tuple[Cutter, bool]:
    """The way to cut records that suits most of these, and whether that is by widths."""
    # Files lack the record's type although it is defined, and have it although it is not.
    untyped = [field for field in defined if field.name.upper() != "RT"]
    layouts = (defined, untyped, [Gdf2Field("RT", "A", 4), *untyped])
    cutters = [*map(_by_widths, layouts), *(_by_separator(fields, kind, mark) for mark in ("\t", ",", None))]

    def suits(cut: Cutter) -> int:
        numbers = [at for at, field in enumerate(fields) if field.is_number][:100]
        rows = filter(None, map(cut, lines[:: max(len(lines) // 40, 1)]))
        return sum(
            all(looks_numeric(row[at]) or is_missing(row[at].strip("*")) for at in numbers) for row in rows
        )

    best = max(cutters, key=suits)
    return best, cutters.index(best) < len(layouts)


def _by_widths(layout: Sequence[Gdf2Field]) -> Cutter:
    ends = list(accumulate(field.width for field in layout))
    places = [
        (slice(end - field.width, end), field.is_number)
        for field, end in zip(layout, ends, strict=True)
        if field.kind != "X" and field.name.upper() != "RT"
    ]
    numbers = [place for place, is_number in places if is_number]

    def cut(line: str) -> list[str] | None:
        if len(line.rstrip()) > ends[-1] or "\t" in line:
            return None
        line = line.ljust(ends[-1])
        # Fortran sets a number against the right end of its field.
        if any(line[place.stop - 1] == " " and not line[place].isspace() for place in numbers):
            return None
        cells = [line[place].strip() for place, _ in places]
        return (
            None
            if any(" " in cell for cell, (_, is_number) in zip(cells, places, strict=True) if is_number)
            else cells
        )

    return cut


def _by_separator(fields: list[Gdf2Field], kind: str, mark: str | None) -> Cutter:
    needed = max((at + 1 for at, field in enumerate(fields) if field.is_number), default=0)

    def cut(line: str) -> list[str] | None:
        cells = [cell.strip() for cell in line.rstrip().split(mark)]
        if cells[0].upper() in (kind or "DATA", "DATA"):
            del cells[0]
        # Text after the last number may have any count of words, but a further number means that fields have moved.
        if len(cells) > len(fields) and (needed == len(fields) or looks_numeric(cells[needed])):
            return None
        if (len(cells) if mark is None else line.count(mark) + 1) < needed:
            return None
        return (cells + [""] * len(fields))[: len(fields)]

    return cut


def _lack_points(cells: list[str], field: Gdf2Field) -> bool:
    written = [cell for cell in cells if cell.strip("-0") and cell != field.null]
    return bool(written) and all(re.fullmatch(r"[-+]?\d+", cell) for cell in written)


def _column(cells: list[str], field: Gdf2Field, as_numbers: bool, divisor: float | None) -> Any:
    """The cells, without the field's NULL and Fortran's stars for a number that did not fit."""
    null = _number(field.null or "")
    if as_numbers and not divisor and "_" not in "".join(cells):
        with suppress(ValueError):
            values = np.array([cell or "nan" for cell in cells], dtype=np.float64)
            return np.where(values == null, np.nan, values)
    plain = {}
    for cell in set(cells):
        number = _number(cell)
        if cell == field.null or number == null or not cell.strip("*"):
            plain[cell] = ""
        elif divisor and "." not in cell and not np.isnan(number):
            plain[cell] = "" if number / divisor == null else repr(number / divisor)
        else:
            plain[cell] = cell
    return [plain[cell] for cell in cells]


def _number(text: str) -> float:
    try:
        return plain_number(text)
    except ValueError:
        return np.nan


def _crs(
    definition: File, data: File, fields: list[Gdf2Field], request: Request, notes: list[str]
) -> str | None:
    """The system of the coordinates that will be read. A survey usually has them in degrees and in a projection."""
    beside = (small_text(file) for ending in (".prj", ".met") if (file := data.beside(ending)))
    found = find_projection(
        text for texts in ([small_text(definition), head_text(data)], beside) for text in texts
    )
    if found is None:
        return None
    crs, name = found
    listed = listed_roles(request) or []
    named = request.columns.get("longitude") if isinstance(request.columns, Mapping) else None
    chosen = [
        field
        for at, field in enumerate(fields)
        if listed[at : at + 1] == ["longitude"]
        or named
        and fold(named) in (fold(field.name), fold(field.with_unit(field.name)))
    ]
    in_degrees = any(map(_is_angle, chosen or fields))
    if crs is not None and (crs.is_geographic or not in_degrees):
        return str(crs.to_wkt())
    if not in_degrees:
        notes.append(f"{data.label}: its projection {name!r} is not known. Name it in `crs`.")
    elif crs is None or abs(crs.ellipsoid.semi_major_metre - 6_378_137) > 0.5:
        notes.append(
            f"{data.label}: its longitudes and latitudes are taken as WGS 84. If they are on the datum of its "
            f"projection, {name!r}, name that in `crs`."
        )
    return None


def _is_angle(field: Gdf2Field) -> bool:
    """Whether it is a longitude or a latitude."""
    words = f"{field.name} {field.about}".lower()
    is_named = read_heading(field.name).role in ("longitude", "latitude") or _IN_DEGREES.search(words)
    return field.unit in (None, "deg") and bool(is_named or field.unit and re.search("east|north", words))
