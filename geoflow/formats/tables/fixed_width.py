"""Fields of fixed width: cut by stated widths, and refused where they run together and none are stated."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

from geoflow.formats.base.cells import RUN_TOGETHER, looks_numeric
from geoflow.formats.base.files import File
from geoflow.formats.base.text import Block, Line, is_comment
from geoflow.formats.tables.aligned import unlike, words_of
from geoflow.formats.tables.extent import Row, filled_width
from geoflow.formats.tables.splitting import Splitter

_DIGITS = re.compile(r"[-+.\d]*\d[-+.\d]*")
_ONE_NUMBER = re.compile(r"[-+]?\d*\.?\d*")


class FixedWidths(Splitter):
    """Cuts lines at the same places. What a short line lacks is blank, and what a long one adds is not read."""

    def __init__(self, file: File, widths: Sequence[int], lines: list[Line]) -> None:
        super().__init__(file, None, [])
        file.check_columns(len(widths))
        self._fields = [slice(*pair) for pair in pairwise([0, *accumulate(widths)])]
        texts = [line for _, line in lines if self._holds_numbers(line)]
        self.length = self._fields[-1].stop
        self.longest = max((len(line.rstrip()) for line in texts if line.isascii()), default=0)
        self._counts_bytes = self._flush_fields(texts, True) > self._flush_fields(texts, False)
        # A line that ends inside a field of right-aligned numbers has lost digits.
        self._inside: set[int] = set()
        for at, field in enumerate(self._fields):
            cells = [cell for line in texts if (cell := self._cut(line, self._counts_bytes)[at]).strip()]
            flush = sum(
                len(cell.rstrip()) == field.stop - field.start and looks_numeric(cell) for cell in cells
            )
            if flush >= max(len(cells) - 1, 2):
                self._inside.update(range(field.start + 1, field.stop))

    def line(self, line: str) -> list[str]:
        if is_comment(line.lstrip()):
            return line.split()
        if not re.search(r"(?<![^\W\d_])\d\d|\d\.\d", line) and not self._holds_numbers(line):
            # A header need not keep to the widths.
            for names in (super().line(line), re.split(r"\s{2,}", line.strip())):
                if len(names) == len(self._fields):
                    return names
        return [cell.strip() for cell in self._cut(line, self._counts_bytes)]

    def sample(self, lines: list[Line]) -> list[Row]:
        return [(number, cells) for number, line in lines if filled_width(cells := self.line(line))]

    def whole_records(self, source: Iterator[Block]) -> Iterator[Block]:
        return source

    def rows(self, block: Block) -> Iterator[Row]:
        for number, line in enumerate(block[1].split("\n")[:-1], block[0]):
            text = line.rstrip()
            length = len(text.encode(errors="replace")) if self._counts_bytes else len(text)
            if (
                ("\t" in text or length in self._inside)
                and self._holds_numbers(text)
                and not is_comment(text.lstrip())
            ):
                problem = "holds a tab, whose width is unknown" if "\t" in text else "ends inside a number"
                raise self.file.error(f"the row {problem}. Is it damaged, or are the widths wrong?", number)
            yield number, self.line(line)

    def _cut(self, line: str, counts_bytes: bool) -> list[str]:
        if counts_bytes and not line.isascii():
            data = line.encode(errors="replace")
            return [data[field].decode(errors="replace") for field in self._fields]
        return [line[field] for field in self._fields]

    def _holds_numbers(self, line: str) -> bool:
        return (
            sum(map(looks_numeric, self._cut(line, False)[:100])) > 1
            or sum(map(looks_numeric, line.split()[:100])) > 1
        )

    def _flush_fields(self, lines: list[str], counts_bytes: bool) -> int:
        """How many numbers end with their field. Some programs pad names by bytes, and not by characters."""
        return sum(
            len(cell) == field.stop - field.start and cell[-1].isdigit() and " " not in cell.strip()
            for line in lines
            if not line.isascii()
            for cell, field in zip(self._cut(line, counts_bytes), self._fields, strict=True)
        )


def refuse_run_together(file: File, rows: list[Line], listed: list[str] | None) -> None:
    """Refuse rows whose numbers touch, since the fields after them would be taken for other columns."""
    length, count = Counter(len(line.rstrip()) for _, line in rows).most_common(1)[0] if rows else (0, 0)
    if count < max(2, len(rows) / 2):
        return
    words = {
        number: words_of(line)
        for number, line in unlike(rows)
        if len(line.rstrip()) == length and "\t" not in line and line.isascii()
    }
    numbers = {
        number: [word for word in row if _DIGITS.fullmatch(word.text)] for number, row in words.items()
    }
    ends = sorted({word.end for row in numbers.values() for word in row})
    neighbours = {(first.end, second.end) for row in numbers.values() for first, second in pairwise(row)}
    # For the end of a number, the nearest place where another ends before it in the same row.
    before = {second: first for first, second in sorted(neighbours)}
    lines = dict(rows)
    is_right_aligned = all(
        lines[number][end - 1] != " " or lines[number][start:end].isspace()
        for number in words
        for start, end in pairwise([0, *ends])
    ) and any("  " in lines[number] for number in words)
    for number, row in words.items():
        for word in row[: None if listed is None else len(listed)]:
            covers_two = is_right_aligned and before.get(word.end, 0) > word.start
            # A few rows that do not line up may be equally long by chance.
            covers_two &= count >= max(3, 0.9 * len(rows)) or not _ONE_NUMBER.fullmatch(word.text)
            if _DIGITS.fullmatch(word.text) and (covers_two or RUN_TOGETHER.fullmatch(word.text)):
                widths = [end - start for start, end in pairwise([0, *ends])]
                advice = (
                    f"They look like `widths: {widths}`: check that against its description"
                    if covers_two and len(widths) <= 60
                    else "Take them from its description, as in `widths: [8, 9, 10]`"
                )
                raise file.error(
                    f"the table is of fixed width, and fields run together in {word.text[:40]!r}. State the width "
                    f"of each column in the catalog. {advice}. If decimal points are left out, add `scales`, as "
                    "in `scales: {latitude: 1e-5}`",
                    number,
                )
