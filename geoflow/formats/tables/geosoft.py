"""Geosoft's XYZ: comments after a slash, rows under records such as "Line 1010", and stars for missing values."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from geoflow.formats.base.cells import looks_numeric
from geoflow.formats.base.contents import Batch, Request, Sheet
from geoflow.formats.base.files import File
from geoflow.formats.base.headings import is_unit, read_heading
from geoflow.formats.base.text import Block, Line, blocks, head_text, is_text, numbered_lines
from geoflow.formats.tables import unread
from geoflow.formats.tables.delimited import sampled_rows, text_batches
from geoflow.formats.tables.extent import SAMPLE_ROWS, Row, find_extent, names_coordinates, with_units
from geoflow.formats.tables.sparse import sample_late_columns
from geoflow.formats.tables.splitting import Splitter, find_delimiter

_RECORD = r"(line|li|tie|trend|base|test|random|special)(?:[ \t,;]+([a-z]{0,2}\d[\w.:-]{0,30}))?[ \t,;]*"
_ASIDE = re.compile(rf"\n[ \t]*(?:/.*|{_RECORD})(?=\n)", re.IGNORECASE)
_DUMMY = re.compile(r"\*(?<![^\s,;]\*)\**(?![^\s,;])")
_FLIGHT = re.compile(r"//\s*flight\s+(\w{1,30})", re.IGNORECASE)
_DATE = re.compile(r"//\s*date\s+(?:(\d{4})\D(\d\d?)\D(\d\d?))?", re.IGNORECASE)


def recognise(file: File, request: Request) -> bool:
    if (
        request.widths or not is_text(file) or unread.recognise(file)
    ):  # Scintrex's files start with slashes too.
        return False
    lines = [line.strip() for line in head_text(file).split("\n") if line.strip()]
    if lines and re.match(r"/(?![/*]|[^\s=]*/)", lines[0]):
        return True
    content = [line for line in lines if not line.startswith(("/", "#"))][:3]
    return any(
        (record := re.fullmatch(_RECORD, line, re.IGNORECASE)) and record[2] and _holds_numbers(below)
        for line, below in zip(content, content[1:], strict=False)
        if not _holds_numbers(content[0])
    )


def read(file: File, request: Request) -> Sheet:
    lines, comments = _first_lines(file)
    splitter = Splitter(file, find_delimiter(lines), lines)
    rows = splitter.sample(lines)
    header = _header(file, comments, splitter, rows)
    extent = find_extent(rows, [header] if header else [], file)
    roles = {read_heading(name).role for name in extent.names or ()}
    start = next((state for _, state in _Reading(file).parts(extent.start)), ("", ""))
    extra = ["line"] * bool(start[0]) + ["date"] * bool(start[1] and "date" not in roles and "time" in roles)
    skipped: Counter[str] = Counter()

    def batches(wanted: Mapping[int, bool]) -> Iterator[Batch]:
        own = {at: is_number for at, is_number in wanted.items() if at < extent.width}
        reading = _Reading(file, extent.names, skipped)
        for block, (line, date) in reading.parts(extent.start):
            for numbers, cells in text_batches(iter([block]), splitter, extent, own, skipped):
                given = {
                    at: {"line": line, "date": date}[role] for at, role in enumerate(extra, extent.width)
                }
                yield (
                    numbers,
                    {
                        **cells,
                        **{at: np.full(len(numbers), given[at], object) for at in wanted if at in given},
                    },
                )

    stated = [start[role == "date"] for role in extra]
    first_rows: list[Sequence[Any]] = [
        [*row, *stated] for row in sampled_rows(file, [row for row in rows if row[0] >= extent.start], extent)
    ]
    taken = {name.lower() for name in extent.names or ()}
    names = extent.names and [*extent.names, *(f"{role} record" if role in taken else role for role in extra)]
    given_roles = {role: at for at, role in enumerate(extra, extent.width)}
    sheet = Sheet(names, first_rows, batches, notes=extent.notes, skipped=skipped, given_roles=given_roles)
    return sample_late_columns(sheet, request)


class _Reading:
    """One pass through a file, which keeps track of the records between the rows."""

    def __init__(
        self, file: File, names: list[str] | None = None, skipped: Counter[str] | None = None
    ) -> None:
        self._file, self._skipped = file, Counter() if skipped is None else skipped
        self._names = [name.split(" [")[0] for name in names or ()]
        self._line = self._flight = self._date = ""
        self._flights: dict[str, str] = {}
        self._is_among_rows = False
        self.comments: list[Line] = []

    def parts(self, start: int = 1) -> Iterator[tuple[Block, tuple[str, str]]]:
        """Runs of rows from line ``start``, each with its survey line and its date."""
        for number, text in blocks(self._file):
            text, done = "\n" + text, 1
            for aside in (*_ASIDE.finditer(text), None):
                rows = text[done : aside.start() + 1 if aside else None]
                passed, count = max(start - number, 0), rows.count("\n")
                if passed < count and not (rest := rows.split("\n", passed)[-1]).isspace():
                    self._is_among_rows = True
                    yield (number + passed, _DUMMY.sub("NaN", rest)), (self._label(), self._date)
                number += count
                if aside:
                    self._note(number, aside)
                    number, done = number + 1, aside.end() + 1

    def _label(self) -> str:
        """A line that is flown again has a level of its own."""
        is_again = self._line and self._flights.setdefault(self._line, self._flight) != self._flight
        return f"{self._line}, flight {self._flight}" if is_again else self._line

    def _note(self, number: int, aside: re.Match[str]) -> None:
        text = aside[0].strip()
        if aside[1]:
            kind = "Line" if aside[1].lower() == "li" else aside[1].capitalize()
            self._line = f"{kind} {aside[2].rstrip('.')}" if aside[2] else f"{kind} at {number}"
        elif flight := _FLIGHT.match(text):
            self._flight = flight[1]
        elif date := _DATE.match(text):
            self._date = "-".join(date.groups()) if date[1] else ""
        elif not self._is_among_rows:
            self.comments = [*self.comments[-SAMPLE_ROWS:], (number, text.lstrip("/ \t")[:100_000])]
        elif (
            (words := re.findall(r"[^\s,;]+", text.lstrip("/")))
            and all(map(looks_numeric, words[1:]))
            and len(words) > 2
        ):
            self._skipped["commented out"] += 1
        elif (
            len(words) == len(self._names) and words != self._names and len(set(words) & set(self._names)) > 1
        ):
            raise self._file.error("the columns change here. Split the file", number)


def _holds_numbers(line: str) -> bool:
    return sum(looks_numeric(cell) or cell == "*" for cell in re.split(r"[\s,;]+", line)[:100]) > 1


def _first_lines(file: File) -> tuple[list[Line], list[Line]]:
    """The first rows, and the comments above them."""
    reading = _Reading(file)
    rows = (line for block, _ in reading.parts() for line in numbered_lines(block))
    lines = list(islice(rows, SAMPLE_ROWS))
    return lines, reading.comments


def _header(file: File, comments: list[Line], splitter: Splitter, rows: list[Row]) -> Row | None:
    """The last comment with a name for each column, and the units that may stand below it."""
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0] if rows else 0
    fitting: list[Row] = []
    for number, text in comments:
        for cells in (splitter.line(text), re.split(r"\s{2,}|\t", text), text.split()):
            if len(cells) == width and re.search(r"[^\W\d_]", text) and not any(map(looks_numeric, cells)):
                fitting.append((number, cells))
                break
    plain = [row for row in fitting if names_coordinates(row[1])]
    units = (
        fitting.pop()
        if len(fitting) > 1 and 2 * sum(map(is_unit, fitting[-1][1])) > width and fitting[-1] not in plain
        else None
    )
    if not fitting:
        return None
    number, names = (plain or fitting)[-1]
    return number, with_units(list(names), units, file) if units else names
