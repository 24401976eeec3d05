"""Columns that line up, where a cell's place tells what white space cannot: blank cells, and spaces in names."""

import re
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from geoflow.formats.base.cells import is_missing, looks_numeric
from geoflow.formats.base.files import File
from geoflow.formats.base.headings import is_unit
from geoflow.formats.base.text import Line, is_comment
from geoflow.formats.tables.extent import SUMMARY, names_coordinates

_WORDS = re.compile(r"\S+")
_PHRASES = re.compile(r"\S+(?: \S+)*")
_WORDS_WITH_UNITS = re.compile(r"\S+(?: [(\[][^()\[\]]{1,40}[)\]])?")
# Quotes, remarks and angles are told by their own marks.
_OTHER_RULES = re.compile(r'["\t°º]|\s[#!]\s')
_ZEROS = str.maketrans("123456789", "0" * 9)
_DECIMAL = re.compile(r"[-+]?\d*[.,]\d+")


class Word(NamedTuple):
    start: int
    end: int
    text: str

    @property
    def edges(self) -> set[tuple[str, int]]:
        """The places by which a number may line up with others."""
        point = re.match(r"[^.,]*", self.text)
        return {
            ("start", self.start),
            ("end", self.end),
            ("point", self.start + len(point[0] if point else "")),
        }


@dataclass
class _Span:
    """The characters that a column takes up, and its words in each row of the sample that has any."""

    start: int
    end: int
    rows: dict[int, list[Word]] = field(default_factory=dict)
    is_text: bool = False
    edges: set[tuple[str, int]] = field(default_factory=set)

    def overlap(self, word: Word) -> int:
        return min(self.end, word.end) - max(self.start, word.start)

    def joined(self, other: "_Span") -> "_Span":
        rows = {row: self.rows.get(row, []) + other.rows.get(row, []) for row in self.rows | other.rows}
        return _Span(self.start, other.end, rows, True)

    @property
    def has_decimals(self) -> bool:
        return any(_DECIMAL.fullmatch(words[0].text) for words in self.rows.values())


@dataclass(frozen=True)
class Alignment:
    """Where the columns stand. Some programs pad names by their bytes, and not by their characters."""

    spans: list[_Span]
    counts_bytes: bool
    header: tuple[str, list[str]] | None

    def cells(self, line: str) -> list[str] | None:
        """None for a line that does not keep to the columns."""
        if self.header and line.lstrip("#%!/ ").rstrip() == self.header[0] and not is_comment(line.lstrip()):
            return self.header[1]
        tokens = line.split()
        is_full = len(tokens) == len(self.spans)
        if is_full and not self.has_text or not tokens or _OTHER_RULES.search(line) or is_comment(tokens[0]):
            return None
        placed = self._placed(words_of(line, self.counts_bytes))
        if placed is None:
            return None
        cells = [" ".join(word.text for word in words) for words in placed]
        if is_full and all(placed):
            return cells
        if sum(map(looks_numeric, cells)) < 2:
            return cells if not any(map(looks_numeric, tokens)) and sum(map(is_unit, cells)) > 1 else None
        last = max(at for at, words in enumerate(placed) if words)
        for at, (span, words) in enumerate(zip(self.spans, placed, strict=True)):
            if span.is_text and is_full and any(_DECIMAL.fullmatch(word.text) for word in words[1:]):
                return None
            if span.edges and words and not is_missing(words[0].text):
                # A line that ends before its number does has been cut short.
                ends = {edge for edge in span.edges if edge[0] == "end" and at == last < len(placed) - 1}
                if not words[0].edges & (ends or span.edges):
                    return None
        return cells

    @property
    def has_text(self) -> bool:
        return any(span.is_text for span in self.spans)

    def may_hide_gaps(self, text: str) -> bool:
        """Whether some line is blank in a column of numbers. A space in its name would make up the count."""
        if not self.has_text:
            return False
        codes = np.frombuffer(
            f"{text}\n".encode("utf-8" if self.counts_bytes else "ascii", "replace"), np.uint8
        )
        ends = np.flatnonzero(codes == 10)
        starts = np.concatenate([[0], ends[:-1] + 1])
        for span in self.spans:
            if not span.is_text:
                kind, place = min(span.edges, default=("end", span.end))
                if (codes[np.minimum(starts + place - (kind != "start"), ends)] <= 32).any():
                    return True
        return False

    def _placed(self, words: list[Word]) -> list[list[Word]] | None:
        placed: list[list[Word]] = [[] for _ in self.spans]
        at = 0
        for word in words:
            under = [index for index, span in enumerate(self.spans) if span.overlap(word) > 0]
            goes_on = self.spans[at].is_text and placed[at] and placed[at][-1].end + 1 == word.start
            if len(under) > 1 or not (under or goes_on):
                return None
            at = under[0] if under else at
            if placed[at] and not self.spans[at].is_text:
                return None
            placed[at].append(word)
        return placed


def words_of(line: str, counts_bytes: bool = False, pattern: re.Pattern[str] = _WORDS) -> list[Word]:
    def place(index: int) -> int:
        return len(line[:index].encode(errors="replace")) if counts_bytes else index

    return [Word(place(match.start()), place(match.end()), match[0]) for match in pattern.finditer(line)]


def unlike(rows: list[Line]) -> list[Line]:
    """One of each set of rows that differ only in their digits, and the last. Most tables have few."""
    shapes = {line.translate(_ZEROS): (number, line) for number, line in reversed(rows)}
    return sorted({*shapes.values(), *rows[:2], *rows[-1:]})


def data_lines(lines: list[Line]) -> list[Line]:
    """The lines of the sample that hold two numbers or more, from where such lines follow each other."""
    holds = [len(list(islice(filter(looks_numeric, line.split()[:100]), 2))) > 1 for _, line in lines]
    first = next((at for at, pair in enumerate(pairwise([*holds, True])) if all(pair)), len(lines))
    rows = [line for line, is_data in zip(lines[first:], holds[first:], strict=True) if is_data]
    return [line for line in rows if not re.match(rf"\s*(?:{SUMMARY})\b", line[1], re.IGNORECASE)]


def find_alignment(
    file: File, rows: list[Line], above: list[Line], listed: list[str] | None, notes: list[str]
) -> Alignment | None:
    """The columns of these rows, if they line up. A header may be among the lines ``above`` them."""
    plain = [row for row in rows if not _OTHER_RULES.search(row[1])]
    texts = [line for _, line in unlike(plain)]
    if 2 * len(plain) < len(rows) or not any("  " in line.strip() for line in texts):
        return None
    for counts_bytes in (False,) if all(map(str.isascii, texts)) else (False, True):
        if spans := _spans([words_of(line, counts_bytes) for line in texts]):
            break
    else:
        return None
    counts = {len(line.split()) for line in texts}
    headers = [line for _, line in above[::-1] if re.search(r"[^\W\d_]", line) and "\t" not in line][:3]
    for line in sorted(headers, key=lambda line: not names_coordinates(line.split())):
        words = words_of(line, counts_bytes, _WORDS_WITH_UNITS)
        if "  " not in line.strip() and not names_coordinates(line.split()):
            continue
        for names in (words_of(line, counts_bytes, _PHRASES), words):
            named = _under_names(spans, names)
            if named and (counts != {len(words)} or len(named) == len(words)):
                return Alignment(named, counts_bytes, (line.strip(), [name.text for name in names]))
        if len(words) == len(spans):
            return Alignment(spans, counts_bytes, None)
        if counts == {len(words)}:
            return None
    spans = _with_whole_names(spans)
    if (
        len(counts) == 1
        and (count := min(counts)) != len(spans)
        and not _is_meant(file, spans, count, listed, notes)
    ):
        return None
    return Alignment(spans, counts_bytes, None)


def _spans(rows: list[list[Word]]) -> list[_Span] | None:
    """What lies between the places that are blank in every row, or None if that is not columns."""
    spans: list[_Span] = []
    for word, row in sorted((word, row) for row, words in enumerate(rows) for word in words):
        if not spans or word.start > spans[-1].end:
            spans.append(_Span(word.start, word.end))
        spans[-1].end = max(spans[-1].end, word.end)
        spans[-1].rows.setdefault(row, []).append(word)
    for span in spans:
        cells = [
            words for _, words in sorted(span.rows.items()) if len(words) > 1 or not is_missing(words[0].text)
        ]
        named = [any(_is_name(word.text) for word in words) for words in cells]
        span.is_text = any(named)
        several = [words for words in cells if len(words) > 1]
        if any(len(words) > 1 and not is_name for words, is_name in zip(cells, named, strict=True)):
            return None
        # A column of numbers that touches the names is no part of them.
        if 2 * sum(any(_DECIMAL.fullmatch(word.text) for word in words) for words in several) > len(cells):
            return None
        if cells and not span.is_text:
            # The last row may have been cut short here, which must not pass for a way of lining up.
            is_cut = len(cells) > 2 and span is not spans[-1] and cells[-1][0] is rows[-1][-1]
            whole = [words for words in cells if not (is_cut and words is cells[-1])]
            span.edges = set.intersection(*(words[0].edges for words in whole))
            if not span.edges:
                return None
    return spans


def _is_name(text: str) -> bool:
    return not _DECIMAL.fullmatch(text) and not looks_numeric(text) and not is_missing(text)


def _under_names(spans: list[_Span], names: list[Word]) -> list[_Span] | None:
    """A span for each name of a header, also for one with nothing under it. None if they do not match."""
    columns: dict[int, _Span] = {}
    at = -1
    for span in spans:
        over = [index for index, name in enumerate(names) if span.overlap(name) > 0]
        if len(over) > 1:
            return None
        if over and over[0] != at:
            at, columns[over[0]] = over[0], span
        elif at >= 0 and columns[at].is_text and not span.has_decimals:
            columns[at] = columns[at].joined(span)
        else:
            return None
    return [columns.get(index) or _Span(name.start, name.end) for index, name in enumerate(names)]


def _with_whole_names(spans: list[_Span]) -> list[_Span]:
    """Spans joined where one always follows a word after a single space, as in "BM 12"."""
    whole = spans[:1]
    for span in spans[1:]:
        before = whole[-1]
        goes_on = before.is_text and not span.has_decimals
        if goes_on and all(_follows(before.rows.get(row), words[0]) for row, words in span.rows.items()):
            whole[-1] = before.joined(span)
        else:
            whole.append(span)
    return whole


def _follows(words: list[Word] | None, word: Word) -> bool:
    if not words or words[-1].end + 1 != word.start:
        return False
    return _is_name(word.text) or word.text.isdigit() and not words[-1].text[-1].isdigit()


def _is_meant(file: File, spans: list[_Span], count: int, listed: list[str] | None, notes: list[str]) -> bool:
    """Whether `columns` counts the spans, where every row has another ``count`` of words and there is no header."""
    if listed is None:
        return True
    odd = next(
        (
            at
            for at, span in enumerate(spans)
            if len(span.rows) < max(len(other.rows) for other in spans)
            or any(len(words) > 1 for words in span.rows.values())
        ),
        len(spans),
    )
    if len(listed) <= odd or len(listed) == len(spans) > count:
        return True
    if len(spans) > count:
        raise file.error(
            f"its rows have {count} fields each, but they stand in {len(spans)} columns. If cells are blank, "
            f"list all {len(spans)} in `columns`. If not, line the columns up, or separate them by commas"
        )
    if len(listed) >= count:
        return False
    if set(listed[odd + 1 : odd + 2]) <= {"id", "skip", "line"}:
        if len(listed) != len(spans):
            return False
        name = " ".join(word.text for word in next(iter(spans[odd].rows.values())))
        notes.append(
            f"{file.label}: {name!r} is read as one column. If it is more, list all {count} in `columns`."
        )
    return True
