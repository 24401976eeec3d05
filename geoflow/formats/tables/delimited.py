"""Text tables: fields separated by commas, semicolons, tabs, bars or spaces, or of stated widths."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from geoflow.formats.base.cells import is_missing
from geoflow.formats.base.contents import Batch, Request, Sheet
from geoflow.formats.base.files import File
from geoflow.formats.base.parts import Part, cut_text
from geoflow.formats.base.text import Block, blocks, can_be_cut
from geoflow.formats.tables.aligned import data_lines, find_alignment
from geoflow.formats.tables.extent import SUMMARY, Row, TableExtent, find_extent
from geoflow.formats.tables.fixed_width import FixedWidths, refuse_run_together
from geoflow.formats.tables.preamble import Top, read_top
from geoflow.formats.tables.sparse import listed_roles, sample_late_columns
from geoflow.formats.tables.splitting import Splitter, find_delimiter

_SUMMARY_LINE = re.compile(rf"^\s*(?:{SUMMARY})\b", re.IGNORECASE | re.MULTILINE)


def read(file: File, request: Request) -> Sheet:
    top, notes = read_top(file, blocks(file)), list[str]()
    splitter = _splitter(file, request, top, notes)
    rows = splitter.sample(top.lines)
    comments: list[Row] = [(number, splitter.line(line.strip())) for number, line in top.comments]
    extent = find_extent(rows, comments, file, top.prose)
    data = [row for row in rows if row[0] >= extent.start]
    filled = extent.width
    if extent.names is None and (request.describing or len(listed_roles(request) or ()) > filled):
        # Empty cells at the ends of the first rows may be a column that starts later.
        extent = replace(extent, width=max(filled, min(len(cells) for _, cells in data)))
    skipped: Counter[str] = Counter()

    def batches(wanted: Mapping[int, bool]) -> Iterator[Batch]:
        return text_batches(blocks(file, extent.start, request.part), splitter, extent, wanted, skipped)

    first_rows = sampled_rows(file, data, extent)
    sheet = Sheet(extent.names, first_rows, batches, notes=extent.notes + notes, skipped=skipped)
    sampled = len(first_rows)
    if request.part:
        first_rows += request.part.late_rows
    else:
        sample_late_columns(sheet, request)

    def parts(most_rows: int) -> list[Part]:
        late_rows = tuple(first_rows[sampled:])
        return [replace(each, late_rows=late_rows) for each in cut_text(file, extent.start, most_rows)]

    sheet.parts = parts if can_be_cut(file) else None
    if request.describing and extent.width > filled and all(map(is_missing, first_rows[-1][filled:])):
        extent = replace(extent, width=filled)
        sheet.first_rows = [row[:filled] for row in first_rows]
    return sheet


def sampled_rows(file: File, rows: list[Row], extent: TableExtent) -> list[Any]:
    """The cells of those rows that hold data."""
    found = [cells[: extent.width] for _, cells in extent.data_rows(rows, file, Counter())]
    if not found:
        raise file.error("it holds no rows of data. Is this the right file, and is it complete?")
    return found


def text_batches(
    source: Iterator[Block],
    splitter: Splitter,
    extent: TableExtent,
    wanted: Mapping[int, bool],
    skipped: Counter[str],
) -> Iterator[Batch]:
    for block in splitter.whole_records(source):
        if not block[1].isspace():
            yield _clean_batch(block, splitter, extent, wanted) or batch_of_rows(
                list(extent.data_rows(splitter.rows(block), splitter.file, skipped)), wanted
            )


def batch_of_rows(rows: list[Row], wanted: Mapping[int, bool]) -> Batch:
    """Rows of cells turned into columns."""
    numbers = np.array([number for number, _ in rows], dtype=np.int64)
    return numbers, {index: [cells[index] for _, cells in rows] for index in wanted}


def _splitter(file: File, request: Request, top: Top, notes: list[str]) -> Splitter:
    if request.widths:
        fixed = FixedWidths(file, request.widths, top.lines)
        if fixed.longest > fixed.length:
            notes.append(
                f"{file.label}: `widths` cover only the first {fixed.length} of its {fixed.longest} characters."
            )
        return fixed
    delimiter = top.separator.strip(" ") or None if top.separator else find_delimiter(top.lines)
    splitter = Splitter(file, delimiter, top.lines)
    if delimiter is None and not splitter.joins_hemispheres:
        rows, listed = data_lines(top.lines), listed_roles(request)
        refuse_run_together(file, rows or top.lines, listed)
        above = sorted(line for line in top.lines + top.comments if rows and line[0] < rows[0][0])
        splitter.alignment = find_alignment(file, rows, above, listed, notes)
    return splitter


def _clean_batch(
    block: Block, splitter: Splitter, extent: TableExtent, wanted: Mapping[int, bool]
) -> Batch | None:
    """The block through numpy's parser, or None if anything in it needs a closer look."""
    text = block[1].rstrip("\n")
    if (
        any(mark in text for mark in '#%!`"')
        or splitter.joins_hemispheres
        or isinstance(splitter, FixedWidths)
    ):
        return None
    if not wanted.get(0) and ("//" in text or _SUMMARY_LINE.search(text[-2000:])):
        return None
    if splitter.alignment and splitter.alignment.may_hide_gaps(text):
        return None
    if splitter.has_decimal_commas and "." not in text and all(wanted.values()):
        text = text.replace(",", ".")
    lines = text.split("\n")
    kinds = [(f"f{at}", {True: "f8", False: "O", None: "U1"}[wanted.get(at)]) for at in range(extent.width)]
    try:
        table: Any = np.loadtxt(lines, np.dtype(kinds), delimiter=splitter.delimiter, comments=None, ndmin=1)
    except (ValueError, TypeError):
        return None
    if len(table) != len(lines):
        return None
    return block[0] + np.arange(len(lines)), {index: table[f"f{index}"].copy() for index in wanted}
