"""Where the table lies among the rows of a text file or a spreadsheet: its header, start and width."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from geoflow.formats.base.cells import is_missing, looks_numeric, tidy
from geoflow.formats.base.files import File
from geoflow.formats.base.headings import is_unit, read_heading
from geoflow.formats.base.limits import MAX_COLUMNS
from geoflow.formats.base.text import COMMENT_MARKS, is_comment

Row = tuple[int, Sequence[Any]]

SAMPLE_ROWS = 200
SUMMARY = r"(?:grand |sub)?totals?|sum|summe|mean|average"
_SUMMARY = re.compile(rf"(?:{SUMMARY}):?")
_PROSE = re.compile(r"and|of|the|are|is|has|with|[Ee]ach|This|The|gives|holds|contains|.*:")
_RULE = re.compile(r"[-=_:+| ]*|end_of_head.*")


@dataclass(frozen=True)
class TableExtent:
    """``start`` is the number of the first row of data. ``header`` has the cells as they were written."""

    names: list[str] | None
    header: list[str] | None
    start: int
    width: int
    notes: list[str]

    def data_rows(self, rows: Iterable[Row], file: File, skipped: Counter[str]) -> Iterator[Row]:
        """The rows that hold data. One with too few or too many cells is refused."""
        for number, cells in rows:
            first = str(cells[0]).strip() if cells else ""
            if not first[-1:].isdigit() or first.startswith(COMMENT_MARKS) or len(cells) != self.width:
                if is_comment(first) and self._is_reordered_header(cells):
                    raise file.error("the columns change their order here. Split the file", number)
                reason = self._why_not_data(first, cells)
                if reason:
                    skipped[reason] += 1
                if reason is not None:
                    continue
                if len(cells) < self.width or filled_width(cells) > self.width:
                    raise file.error(self._ragged(cells), number)
            yield number, cells

    def _why_not_data(self, first: str, cells: Sequence[Any]) -> str | None:
        """None for data, and "" for a row that never was any."""
        if is_comment(first) and not is_missing(first):
            return "commented out" if sum(map(looks_numeric, cells)) > 1 else ""
        if not first[:1].isalnum() and _RULE.fullmatch("".join(map(str, cells))):
            return ""
        if _SUMMARY.fullmatch(first.lower()):
            return "a row of totals"
        if self.header and first == self.header[0] and _texts(cells)[: self.width] == self.header:
            return "the header again"
        return None

    def _is_reordered_header(self, comment: Sequence[Any]) -> bool:
        names = [name for cell in _texts(comment) if (name := cell.lstrip("#%!/ "))]
        return names != self.header and sorted(names) == sorted(self.header or ()) and len(names) > 1

    def _ragged(self, cells: Sequence[Any]) -> str:
        if len(cells) < self.width:
            count, advice = (
                len(cells),
                "Is the row cut short, or a value left out? Write NaN for a missing one, "
                "or state `widths` if the table is of fixed width",
            )
        else:
            count, advice = (
                filled_width(cells),
                "Is there a separator inside a number or a name? Put it in quotes",
            )
        measure = "header" if self.names else "table"
        return f"the row has {count} fields, but the {measure} has {self.width}. {advice}"


def filled_width(cells: Sequence[Any]) -> int:
    """The number of cells without the empty ones at the end."""
    width = len(cells)
    while width and not str(cells[width - 1]).strip():
        width -= 1
    return width


def find_extent(rows: list[Row], comments: list[Row], file: File, prose: int = 0) -> TableExtent:
    """The extent of the first rows that are not blank. A header may also be among the ``comments``.

    ``prose`` counts the lines that were passed over before these rows.
    """
    numeric = [
        {at for at, cell in enumerate(cells[:MAX_COLUMNS]) if looks_numeric(cell)} for _, cells in rows
    ]
    candidates = [index for index, columns in enumerate(numeric) if len(columns) > 1]
    plain = next((index for index, (_, cells) in enumerate(rows) if names_coordinates(cells)), None)
    if plain is not None and not any(len(numeric[at]) == len(rows[plain][1]) for at in range(plain)):
        candidates = [index for index in candidates if index > plain] or list(range(plain + 1, len(rows)))
    if not candidates:
        raise file.error("it holds no rows of data. Is this the right file, and is it complete?")
    width = Counter(len(rows[index][1]) for index in reversed(candidates)).most_common(1)[0][0]
    file.check_columns(width, rows[candidates[0]][0])
    regular = [index for index in candidates if len(rows[index][1]) == width]
    counts = Counter(column for index in regular for column in numeric[index])
    usual = {column for column, count in counts.items() if 2 * count > len(regular)}
    first = next((index for index in regular if usual <= numeric[index]), regular[0])
    filled = max(filled_width(rows[index][1]) for index in regular)

    above = [row for index, row in enumerate(rows[:first]) if not numeric[index] or index == plain]
    header = _find_header(above, [row for row in comments if row[0] < rows[first][0]], filled, width)
    start = first
    # Damaged rows at the top belong to the data, where they are refused or counted.
    while start and (header is None or rows[start - 1][0] > header[0]):
        cells, numbers = rows[start - 1][1], numeric[start - 1]
        if not (numbers or all(map(is_missing, cells)) if header else _is_damaged_row(cells, numbers, width)):
            break
        start -= 1
    names, passed = None, [row for row in rows[:start] if row is not header]
    if header is not None:
        width = max(filled_width(header[1]), min(filled, len(header[1])))
        names = _texts(header[1])[:width]
        below = [row for row in passed if row[0] > header[0]]
        if below and any(map(is_unit, _texts(below[0][1]))):
            names = with_units(names, below[0], file)
            passed.remove(below.pop(0))
        # Anything else between the header and the data is judged as data.
        if others := [row for row in below if not _RULE.fullmatch("".join(_texts(row[1])))]:
            start = rows.index(others[0])
        passed = [row for row in passed if row[0] < header[0]]
    prose += len(passed)
    notes = [f"{file.label}: {prose} line(s) of text above the table were passed over."] if prose else []
    written = _texts(header[1])[:width] if header else None
    # Rows that are commented out just below the header are to be counted like any others.
    after = max(header[0], rows[start - 1][0] if start else 0) if header else rows[start][0]
    line = min([rows[start][0], *(number for number, _ in comments if number > after)])
    return TableExtent(names, written, line, width if header else filled, notes)


def _find_header(above: list[Row], comments: list[Row], filled: int, width: int) -> Row | None:
    fitting = [row for row in above if filled <= len(row[1]) and filled_width(row[1]) <= width]
    fitting = [row for row in fitting if 2 * sum(map(bool, _texts(row[1]))) > filled]
    commented = [row for row in comments if filled <= len(row[1]) <= width]
    for row in [*reversed(above), *reversed(commented)]:
        if names_coordinates(row[1]):
            return row
    fitting = [row for row in fitting if any(re.search(r"[^\W\d_]", cell) for cell in _texts(row[1]))]
    fitting = [row for row in fitting if not all(map(is_missing, row[1]))]
    if len(fitting) > 1 and 2 * sum(map(is_unit, _texts(fitting[-1][1]))) >= filled:
        fitting.pop()
    if fitting:
        return fitting[-1]
    return comments[-1] if commented and commented[-1] is comments[-1] else None


def _is_damaged_row(cells: Sequence[Any], numbers: set[int], width: int) -> bool:
    gaps = sum(bool(tidy(cell)) and is_missing(cell) for cell in cells)
    in_words = len(cells) != width and not numbers & {0, 1}
    return len(cells) > 1 and not in_words and 2 * (len(numbers) + gaps) > min(filled_width(cells), width)


def with_units(names: list[str], units: Row, file: File) -> list[str]:
    cells = _texts(units[1])
    if len(cells) < len(names):
        raise file.error("the row of units has fewer fields than the header. Write - for no unit", units[0])
    bare = [cell.strip("[]()- ") for cell in cells]
    return [f"{name} [{unit}]" if is_unit(unit) else name for name, unit in zip(names, bare, strict=False)]


def names_coordinates(cells: Sequence[Any]) -> bool:
    """Whether the row is a header with a plain longitude and latitude."""
    words = [cell for cell in cells[:MAX_COLUMNS] if isinstance(cell, str) and not looks_numeric(cell)]
    if 2 * len(words) <= filled_width(cells) + 1 or any(map(_PROSE.fullmatch, words)):
        return False
    return {"longitude", "latitude"} <= {read_heading(word).role for word in words}


def _texts(cells: Sequence[Any]) -> list[str]:
    return [str(cell).strip() for cell in cells]
