"""Bytes to text: the one place that knows encodings and line ends."""

import codecs
import logging
import os
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from geoflow.formats.base.files import File
from geoflow.formats.base.limits import MAX_LINE_LENGTH
from geoflow.formats.base.parts import Part
from geoflow.geodesy.arrays import Floats

# A run of whole lines, with the number of the first.
Block = tuple[int, str]
Line = tuple[int, str]

COMMENT_MARKS = ("#", "%", "!", "//", "```")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What a spreadsheet saves for a formula that failed: #N/A, #DIV/0!, #VALUE!, #NAME? and their translations.
_FAILED_FORMULA = re.compile(r"#(?:N/?[AVD]|[A-ZÀ-Ü¡¿]{3,}(?:/0)?[!?])(?![^\s,;|])")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Digits and separators are the same in all legacy code pages, so a wrong guess only garbles names."""
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in stray), error.end


codecs.register_error("geoflow.western", _as_western)


def read_text(path: str | os.PathLike[str], *, limit: int, label: str | None = None) -> str:
    """A whole small file, whatever its compression, encoding and line ends. ``limit`` is in bytes."""
    file = File(path, label)
    if file.head and file.size > limit:
        raise file.error(f"it is beyond the limit of {limit:,} bytes. Is this the right file?")
    text = "".join(text for _, text in blocks(file))
    if _encoding(file.head) == "utf-8" and "\ufffd" in b"".join(file.chunks()).decode(errors="replace"):
        logging.getLogger("geoflow").warning(
            f"{file.label} is read as Windows-1252. If its names look wrong, save it as UTF-8."
        )
    return text


def is_comment(text: str) -> bool:
    """Whether a line, or its first cell, is a comment."""
    return text.startswith(COMMENT_MARKS) and not _FAILED_FORMULA.match(text)


def head_text(file: File) -> str:
    """The start of the file as text, by which to recognise its format."""
    return _tidy(file.head.decode(_encoding(file.head), "replace"))


def is_text(file: File) -> bool:
    sample = head_text(file)[:4096]
    return not file.members and len(_CONTROL.findall(sample)) <= 2 + len(sample) // 100


def can_be_cut(file: File) -> bool:
    """Whether its lines can be found from any byte on."""
    return not file.is_compressed and _encoding(file.head) == "utf-8"


def blocks(file: File, start: int = 1, part: Part | None = None) -> Iterator[Block]:
    """The text from line ``start``, about a megabyte at a time. Every line ends with a line feed."""
    if not is_text(file):
        raise file.error(
            "this is neither text nor a binary format that geoflow reads. Save it as CSV or netCDF"
        )
    for number, text in _whole_lines(file, part):
        if number >= start:
            yield number, text
        elif number + text.count("\n") > start:
            yield start, text.split("\n", start - number)[-1]


def numbered_lines(block: Block) -> Iterator[Line]:
    """The lines that are neither blank nor comments."""
    for number, line in enumerate(block[1].split("\n"), block[0]):
        if (plain := line.strip()) and not is_comment(plain):
            yield number, line


def head_lines(file: File, count: int) -> list[str]:
    """The first whole lines of the file that are neither blank nor comments."""
    text = head_text(file)
    if file.head and file.size > len(file.head):
        text = text.rpartition("\n")[0] or text
    return [line for _, line in islice(numbered_lines((1, text)), count)]


def read_header(file: File) -> tuple[list[str], int]:
    """The lines of an ICGEM or ISG header, and the number of the first line after it."""
    lines: list[str] = []
    for _, text in blocks(file):
        for line in text.split("\n")[:-1]:
            if line.strip().lower().startswith("end_of_head"):
                begins = [
                    at for at, old in enumerate(lines) if old.strip().lower().startswith("begin_of_head")
                ]
                return lines[max(begins, default=0) :], len(lines) + 2
            lines.append(line)
        if len(lines) > 10_000:
            break
    raise file.error("the header has no `end_of_head` line. Is the file cut short?")


def plain_number(token: str) -> float:
    """A number as programs write it, also with a Fortran exponent or a decimal comma. Else ValueError."""
    if "_" in token:
        raise ValueError(token)
    return float(token.lower().replace("d", "e").replace(",", ".").replace("−", "-"))


def read_numbers(file: File, start: int = 1) -> Iterator[Floats]:
    """Every number from line ``start``, however the lines are broken."""
    for block in blocks(file, start):
        try:
            numbers = np.array(block[1].replace("_", "?").split(), dtype=np.float64)
        except ValueError:
            rows = (line_numbers(file, *line) for line in numbered_lines(block))
            numbers = np.array([value for row in rows for value in row])
        yield numbers


def line_numbers(file: File, number: int, line: str) -> list[float]:
    """The numbers on one line."""
    values = []
    for token in line.split():
        try:
            values.append(plain_number(token))
        except ValueError:
            raise file.error(f"{token[:40]!r} is not a number. Correct it", number) from None
    return values


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    even, odd = head[0:400:2], head[1:400:2]
    for name, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20:
            return name
    return "utf-8"


def _tidy(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files joined end to end have byte-order and end-of-file marks in the middle.
    return text.replace("\ufeff", "").replace("\x1a", "").replace("\0", " ")


def text_chunks(file: File, part: Part | None = None) -> Iterator[str]:
    """The text, about a megabyte at a time, cut anywhere."""
    encoding = _encoding(file.head)
    decoder = codecs.getincrementaldecoder(encoding)("geoflow.western" if encoding == "utf-8" else "replace")
    returns = ""
    for chunk in file.chunks(part.start, part.stop) if part else file.chunks():
        text = returns + decoder.decode(chunk)
        # A line end may straddle two chunks.
        cut = max(len(text.rstrip("\r")), len(text) - 2)
        returns = text[cut:]
        yield _tidy(text[:cut])
    yield _tidy(decoder.decode(b"", True))


def _whole_lines(file: File, part: Part | None) -> Iterator[Block]:
    number, rest = part.line if part else 1, ""
    for chunk in text_chunks(file, part):
        text = rest + chunk
        if len(text) > MAX_LINE_LENGTH and "\n" not in text[:MAX_LINE_LENGTH]:
            raise file.error(f"the line is beyond the limit of {MAX_LINE_LENGTH:,} characters", number)
        end = text.rfind("\n") + 1
        rest = text[end:]
        if end:
            yield number, text[:end]
            number += text.count("\n")
    if rest:
        yield number, rest + "\n"
