"""Lines of text cut into cells, at a separator or at white space."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from geoflow.formats.base.cells import looks_numeric
from geoflow.formats.base.files import File
from geoflow.formats.base.parts import MOST_JOINED
from geoflow.formats.base.text import Block, Line, is_comment
from geoflow.formats.tables.aligned import Alignment
from geoflow.formats.tables.extent import Row, filled_width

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


class Splitter:
    """Cuts lines into cells. A delimiter of None means any run of white space."""

    def __init__(self, file: File, delimiter: str | None, lines: list[Line]) -> None:
        self.file, self.delimiter = file, delimiter
        self.alignment: Alignment | None = None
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
        if self.alignment and (cells := self.alignment.cells(line)):
            return cells
        if self.joins_hemispheres:
            line = _BEFORE_HEMISPHERE.sub("", line)
            for pattern in _SPACED_ANGLES:
                line = pattern.sub(r'"\1" "\2"', line)
        if line.isascii() and not any(mark in line for mark in "\"'([#!"):
            return line.split()
        return [
            quoted or bare for quoted, bare in _TOKEN.findall(_INSIDE_ANGLE.sub("", _REMARK.sub("", line)))
        ]

    def sample(self, lines: list[Line]) -> list[Row]:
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
            for _ in range(MOST_JOINED):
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


def find_delimiter(numbered: list[Line]) -> str | None:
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
