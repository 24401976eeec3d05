"""Text tables: fields separated by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from geoflow.formats.base.cells import looks_numeric
from geoflow.formats.base.contents import Batch, Request, Sheet
from geoflow.formats.base.files import File
from geoflow.formats.base.limits import MAX_COLUMNS
from geoflow.formats.base.text import COMMENT_MARKS, Block, blocks, is_comment, numbered_lines
from geoflow.formats.tables.extent import SAMPLE_ROWS, SUMMARY, Row, TableExtent, filled_width, find_extent

_TOKEN = re.compile(r'"([^"]*)"(?=\s|$)|(\S+(?:\s+[(\[][^\d()\[\]][^()\[\]]{0,40}[)\]](?=\s|$))?)')
_SURELY_DECIMAL = re.compile(r"(?<![^\s;|])-?\d+,(\d\d?|\d{4,})(?![^\s;|])")
_REMARK = re.compile(r"\s[#!]\s.*")
_INSIDE_ANGLE = re.compile(r"""(?<=[°º'′])\s+(?=[\d.,]+['′"″])""")
_BEFORE_HEMISPHERE = re.compile(r"""(?<=[\d°º'′"″])\s+(?=[NSEW](?:\s|$))""")
# The first hemisphere letter shows how many parts the second angle has, and so the first.
_SPACED_ANGLES = [
    re.compile(rf"(?<!\S)({angle}[NSEW])\s+({angle}[NSEW])(?!\S)")
    for angle in (r"\d{1,3} +\d\d? +\d\d?(?:[.,]\d+)?", r"\d{1,3} +\d\d?(?:[.,]\d+)?")
]
_SUMMARY_LINE = re.compile(rf"^\s*(?:{SUMMARY})\b", re.IGNORECASE | re.MULTILINE)


def read(file: File, request: Request) -> Sheet:
    lines, comments = _first_lines(file)
    told = re.fullmatch(r'"?sep=(.)"?', lines[0][1].strip(" "), re.IGNORECASE) if lines else None
    if told:
        del lines[0]
    splitter = _Splitter(file, told[1].strip(" ") or None if told else _delimiter(lines), lines)
    rows = splitter.sample(lines)
    extent = find_extent(rows, [(number, splitter.line(line)) for number, line in comments], file)
    first_rows = [
        cells for _, cells in extent.data_rows((r for r in rows if r[0] >= extent.start), file, Counter())
    ]
    skipped: Counter[str] = Counter()

    def batches(wanted: Mapping[int, bool]) -> Iterator[Batch]:
        for block in splitter.whole_records(blocks(file, extent.start)):
            if block[1].isspace():
                continue
            batch = _clean_batch(block, splitter, extent, wanted)
            yield batch or batch_of_rows(list(extent.data_rows(splitter.rows(block), file, skipped)), wanted)

    if not first_rows:
        raise file.error("it holds no rows of data. Is this the right file, and is it complete?")
    return Sheet(
        extent.names,
        [row[: extent.width] for row in first_rows],
        batches,
        notes=extent.notes,
        skipped=skipped,
    )


def batch_of_rows(rows: list[Row], wanted: Mapping[int, bool]) -> Batch:
    """Rows of cells turned into columns."""
    numbers = np.array([number for number, _ in rows], dtype=np.int64)
    return numbers, {index: [cells[index] for _, cells in rows] for index in wanted}


class _Splitter:
    """Cuts lines into cells. A delimiter of None means any run of white space."""

    def __init__(self, file: File, delimiter: str | None, lines: list[tuple[int, str]]) -> None:
        self.file, self.delimiter = file, delimiter
        last = lines[-1][1] if lines else ""
        self.has_decimal_commas = delimiter != "," and _SURELY_DECIMAL.search(last) is not None
        self.joins_hemispheres = delimiter is None and all(
            re.search(rf"(\d\s+\d[\d.,]{{0,9}}|\s)[{pair}](\s|$)", last) for pair in ("NS", "EW")
        )

    def line(self, line: str) -> list[str]:
        if self.delimiter is not None:
            try:
                return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True), [])
            except (csv.Error, ValueError):
                return [line]
        if self.joins_hemispheres:
            line = _BEFORE_HEMISPHERE.sub("", line)
            for pattern in _SPACED_ANGLES:
                line = pattern.sub(r'"\1" "\2"', line)
        if line.isascii() and not any(mark in line for mark in "\"'([#!"):
            return line.split()
        return [
            quoted or bare for quoted, bare in _TOKEN.findall(_INSIDE_ANGLE.sub("", _REMARK.sub("", line)))
        ]

    def sample(self, lines: list[tuple[int, str]]) -> list[Row]:
        """The first rows, leniently: titles may hold stray quotes, and the last record may be cut."""
        rows: list[Row] = []
        pending = iter(lines)
        for number, line in pending:
            if (
                self.delimiter
                and line.count('"') % 2
                and re.search(rf'(^|{re.escape(self.delimiter)})"[^"]*$', line)
            ):
                for _, more in islice(pending, 20):
                    line += "\n" + more
                    if '"' in more:
                        break
                else:
                    break
            if filled_width(cells := self.line(line)):
                rows.append((number, cells))
        if self.delimiter is None and len(rows) > 1:
            self._rejoin_headings(rows, dict(lines))
        return rows

    def _rejoin_headings(self, rows: list[Row], lines: dict[int, str]) -> None:
        """Names of several words are told apart where wider gaps separate them."""
        for index, (number, cells) in enumerate(rows):
            wide = re.split(r"\s{2,}|\t", lines[number].strip())
            if len(cells) > len(wide) == len(rows[-1][1]) and not any(map(looks_numeric, cells)):
                rows[index] = number, wide

    def whole_records(self, source: Iterator[Block]) -> Iterator[Block]:
        """The blocks, joined where one ends inside quotes."""
        for number, text in source:
            for _ in range(8):
                if text.count('"') % 2 == 0 or (more := next(source, None)) is None:
                    break
                text += more[1]
            yield number, text

    def rows(self, block: Block) -> Iterator[Row]:
        first, lines = block[0], block[1].split("\n")[:-1]
        if self.delimiter is None:
            return enumerate(map(self.line, lines), first)
        if '"' not in block[1]:
            return enumerate((line.split(self.delimiter) for line in lines), first)
        return self._quoted_rows(first, lines, self.delimiter)

    def _quoted_rows(self, first: int, lines: list[str], delimiter: str) -> Iterator[Row]:
        source = (line.replace('"', "") if is_comment(line) else line for line in lines)
        reader = csv.reader((line + "\n" for line in source), delimiter=delimiter, skipinitialspace=True)
        number = first
        try:
            for cells in reader:
                # An unclosed quote would swallow the rows after it.
                if any("\n" in cell and cell.count(delimiter) >= max(len(cells) - 1, 2) for cell in cells):
                    raise csv.Error
                yield number, cells
                number = first + reader.line_num
        except csv.Error:
            raise self.file.error(
                "a quote opens here and is not closed. Close or remove it", number
            ) from None


def _clean_batch(
    block: Block, splitter: _Splitter, extent: TableExtent, wanted: Mapping[int, bool]
) -> Batch | None:
    """The block through numpy's parser, or None if anything in it needs a closer look."""
    text = block[1].rstrip("\n")
    if any(mark in text for mark in '#%!`"') or splitter.joins_hemispheres:
        return None
    if not wanted.get(0) and ("//" in text or _SUMMARY_LINE.search(text[-2000:])):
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


def _first_lines(file: File) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]:
    """The first lines of content, and the last comments before them, without their marks."""
    lines: list[tuple[int, str]] = []
    comments: list[tuple[int, str]] = []
    for first, text in islice(blocks(file), 8):
        if text.isspace():
            continue
        top = text.split("\n", 10 * SAMPLE_ROWS)[:-1]
        lines += islice(numbered_lines((first, "\n".join(top))), SAMPLE_ROWS - len(lines))
        comments += [
            (number, line.strip().lstrip("#%!/ ")[:10_000])
            for number, line in enumerate(top[: lines[-1][0] - first] if lines else top, first)
            if is_comment(line.lstrip()) and line.lstrip().startswith(COMMENT_MARKS[:-1])
        ]
        if len(lines) == SAMPLE_ROWS or len(top) == 10 * SAMPLE_ROWS:
            break
    for number, line in lines:
        if len(line) > 50 * MAX_COLUMNS:
            raise file.error(
                f"a row of a table is beyond the limit of {50 * MAX_COLUMNS:,} characters", number
            )
    return lines, comments


def _delimiter(numbered: list[tuple[int, str]]) -> str | None:
    """The separator under which most lines hold two numbers or more."""
    lines = [line for _, line in numbered]
    lines = lines[:10] + lines[10:][-15:]

    def data(delimiter: str | None) -> list[list[str]]:
        rows = ([cell.strip('" ') for cell in line.split(delimiter)] for line in lines)
        return [cells for cells in rows if sum(map(looks_numeric, cells[:100])) > 1]

    spaced = data(None)
    found = {delimiter: data(delimiter) for delimiter in ";\t|,"}
    most = max(len(spaced), *map(len, found.values()))
    for delimiter, rows in found.items():
        if 2 * len(rows) <= most:
            continue
        if delimiter == "\t" and _tabs_only_align(rows, spaced):
            return None
        if delimiter == "," and 2 * len(spaced) > most and _commas_are_decimal(lines, rows):
            return None
        return delimiter
    return None if spaced else next((mark for mark in found if lines and mark in lines[0]), None)


def _tabs_only_align(tabbed: list[list[str]], spaced: list[list[str]]) -> bool:
    """Whether rows have equally many fields between white space, but not between single tabs."""
    alike = sum(len(cells) == len(spaced[-1]) for cells in spaced)
    if alike < len(tabbed):
        return False
    if len({len(cells) for cells in tabbed}) > 1 or len(tabbed) < alike:
        return True
    mixed = any(re.search(r"\.\d+ +[-+]?\d", cell) for cell in tabbed[-1])
    return mixed or all(not cells[0] or not any(cells[1:-1:2]) and len(cells) > 4 for cells in tabbed)


def _commas_are_decimal(lines: list[str], rows: list[list[str]]) -> bool:
    """Whether commas stand only between digits, in all lines that have as many as the data."""
    alike = [line for line in lines if line.count(",") == len(rows[-1]) - 1]
    return not any(re.search(r"(?<!\d),|,(?!\d)", line) for line in alike)
