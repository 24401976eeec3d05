"""Parts of a large text table, which different processes can read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from geoflow.formats.base.files import File

# Lines are joined for up to so many more chunks, if one ends inside quotes.
MOST_JOINED = 8


class Lessons(NamedTuple):
    """What rows teach about the reading of later ones.

    ``marks`` are the decimal marks, thousands separators and orders of dates, each with its kind and its role.
    ``seam`` has the nodes at a pole or on a global grid's seam, each followed by the longitude that it first had.
    """

    marks: frozenset[tuple[str, str, Any]] = frozenset()
    seam: frozenset[tuple[float, ...]] = frozenset()

    def then(self, later: "Lessons") -> "Lessons":
        known = {each[:-1] for each in self.seam}
        new = {each for each in later.seam if each[:-1] not in known}
        return Lessons(self.marks | later.marks, self.seam | new)

    def missed_by(self, later: "Lessons") -> bool:
        """Whether rows that taught the ``later`` ones might have been read otherwise after these."""
        nodes = {each[:-1] for each in later.seam}
        return not self.marks <= later.marks or any(each[:-1] in nodes for each in self.seam - later.seam)


@dataclass(frozen=True)
class Part:
    """Whole lines, from byte ``start`` to ``stop``. The first has the number ``line``.

    ``late_rows`` has samples of columns that begin late, so that no part must search the file for them.
    """

    start: int
    stop: int
    line: int
    late_rows: tuple[Sequence[Any], ...] = ()
    recalled: Lessons = Lessons()


def cut_text(file: File, first_row: int, most_lines: int) -> Iterator[Part]:
    """Parts of about so many lines, in an encoding whose line feed is one byte. None ends inside quotes."""
    start, line, stop, lines = 0, 1, 0, 0
    for end, count in _records(file, first_row):
        if lines and line + lines + count - max(line, first_row) > most_lines:
            yield Part(start, stop, line)
            start, line, lines = stop, line + lines, 0
        stop, lines = end, lines + count
    yield Part(start, file.size, line)


def _records(file: File, first_row: int) -> Iterator[tuple[int, int]]:
    """Where each run of whole records ends, and how many lines it has. It stops at a chunk that is all one line."""
    rest, end, line, count, quotes, joined = b"", 0, 1, 0, 0, 0
    for chunk in file.chunks():
        if not (cut := chunk.rfind(b"\n") + 1):
            return
        text, rest = rest + chunk[:cut], chunk[cut:]
        end += len(text)
        if b"\r" in text:
            text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b'"' in text:
            quotes += text.split(b"\n", max(first_row - line - count, 0))[-1].count(b'"')
        count += text.count(b"\n")
        if quotes % 2 and joined < MOST_JOINED:
            joined += 1
        else:
            yield end, count
            line, count, quotes, joined = line + count, 0, 0, 0
