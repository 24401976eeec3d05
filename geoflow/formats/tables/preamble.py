"""The top of a text table: its first lines, after whatever prose stands above it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, islice
from statistics import median_low

from geoflow.formats.base.cells import is_missing, looks_numeric
from geoflow.formats.base.files import File
from geoflow.formats.base.limits import MAX_COLUMNS
from geoflow.formats.base.text import COMMENT_MARKS, Block, Line, is_comment, numbered_lines
from geoflow.formats.tables.extent import SAMPLE_ROWS, names_coordinates

SEARCHED_BLOCKS = 8
_SEARCHED_CHARACTERS = 1_000_000
_SEARCHED_LINES = 20_000
_MODEL_ROWS = 15
# Lines without numbers that are kept above the data, for a header, its units and rules.
_HEADER_LINES = 10
# More lines of numbers together than this are a table, even if the later rows look different.
_LONGEST_ASIDE = 10
_WORD = re.compile(r'[^\s,;|"]+')
_POSITION = re.compile(r'\d\.\d{3,}[\s,;|"]+[-+]?\d+\.\d{3}')


@dataclass(frozen=True)
class Top:
    """The first lines of content, the comments among and before them, and the count of prose lines left out.

    A comment's marks are blanked, so that its words keep their places. ``separator`` is from a line ``sep=;``.
    """

    lines: list[Line]
    comments: list[Line]
    prose: int
    separator: str | None


@dataclass(frozen=True)
class _Makeup:
    """Counts of what a line holds. ``run`` is the most numbers or gaps in a row."""

    words: int
    numbers: int
    decimals: int
    run: int

    @classmethod
    def of(cls, line: str) -> "_Makeup":
        tokens = _WORD.findall(line[:2000])
        numeric = [looks_numeric(token) for token in tokens]
        cells = [is_number or is_missing(token) for token, is_number in zip(tokens, numeric, strict=True)]
        run = max((len(list(group)) for is_cell, group in groupby(cells) if is_cell), default=0)
        decimals = len(re.findall(r"\d\.\d", line[:2000]))
        return cls(cells.count(False), sum(numeric), decimals, run)


def read_top(file: File, source: Iterable[Block]) -> Top:
    parts, size = [], 0
    for _, text in islice(source, SEARCHED_BLOCKS):
        parts.append(text)
        if (size := size + len(text) * (not text.isspace())) > _SEARCHED_CHARACTERS:
            break
    written = "".join(parts).split("\n", _SEARCHED_LINES)[:-1]
    separator = None
    for number, line in islice(_content(written), 1):
        if told := re.fullmatch(r'"?sep=(.)"?', line.strip(" "), re.IGNORECASE):
            separator, written[number - 1] = told[1], ""
    last = [line for _, line in islice(_content(written[::-1]), _MODEL_ROWS)]
    prose = _count_prose((line for _, line in _content(written)), last)
    lines = list(islice(_content(written), prose, prose + SAMPLE_ROWS))
    for number, line in lines:
        if len(line) > 50 * MAX_COLUMNS:
            raise file.error(
                f"a row of a table is beyond the limit of {50 * MAX_COLUMNS:,} characters", number
            )
    comments = [
        (number, line[:10_000].lstrip("#%!/ \t").rjust(len(line[:10_000])).rstrip())
        for number, line in enumerate(written[: lines[-1][0]] if lines else (), 1)
        if is_comment(line.lstrip()) and line.lstrip().startswith(COMMENT_MARKS[:-1])
    ]
    return Top(lines, comments[-10 * SAMPLE_ROWS :], prose, separator)


def _content(written: list[str]) -> Iterator[Line]:
    return (found for line in enumerate(written, 1) for found in numbered_lines(line))


def _count_prose(lines: Iterable[str], last: list[str]) -> int:
    """How many of the first lines are surely not of the table, to which most of the ``last`` ones belong."""
    rows = [row for row in map(_Makeup.of, last) if row.run > 1 and row.numbers > 1]
    # A short table leaves some of the prose among the last lines.
    rows = [row for row in rows if row.words <= max(row.numbers, rows[0].words + 2)]
    if not rows:
        return 0
    run, numbers = median_low(row.run for row in rows), median_low(row.numbers for row in rows)
    decimals, words = min(row.decimals for row in rows), max(row.words for row in rows)
    prose = together = 0
    is_under_text, header = True, None
    for index, line in enumerate(lines):
        own = _Makeup.of(line)
        is_like_a_row = own.run >= run and own.decimals >= decimals
        if names_coordinates(_WORD.findall(line[:2000])):
            header = index
        elif not own.numbers:
            together = 0
            if is_under_text and header is None:
                prose = max(prose, index - _HEADER_LINES)
        elif header is not None and index - header <= 3:
            return max(prose, header - _HEADER_LINES) if is_under_text else prose
        elif is_like_a_row and own.numbers == numbers and own.words <= words:
            return prose
        elif own.words >= own.numbers and not (
            is_like_a_row or _POSITION.search(line) or _share_cells(line, last[0])
        ):
            prose, together, is_under_text, header = index + 1, 0, True, None
        elif (together := together + 1) > _LONGEST_ASIDE:
            return prose
        else:
            is_under_text = False
    return prose


def _share_cells(line: str, row: str) -> bool:
    """Whether the line has as many separators as a row, and one of its numbers between them."""
    return any(
        line.count(mark) == row.count(mark) > 1 and any(map(looks_numeric, line.split(mark)))
        for mark in ",;|\t"
    )
