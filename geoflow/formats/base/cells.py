"""Numbers and angles, as people write them in the cells of a table."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from geoflow.geodesy.arrays import Floats

_MISSING = {"", "-", "--", "---", ".", "?", "*", "na", "n/a", "n.a.", "#n/a", "nan", "-nan", "null", "none"}
_SIGNS = str.maketrans("−–‐‑º˚′’‘´″”“", "----°°''''\"\"\"")
_ONES = str.maketrans("23456789", "1" * 8)
_PLAIN = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[ed]([-+]?\d+))?", re.ASCII)
_FORTRAN = re.compile(r"([-+]?\d?\.\d+)([-+]\d{3})")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ,.'])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"""([-+]?) ?{_PART}(?: ?(?:°|deg|[d:]| |(?<=\d)-) ?(?:{_PART}(?: ?['m:]| |-)? ?)??"""
    rf"""(?:(?<!\d){_PART} ?(?:"|''|s)?)?)?"""
)
_LOOKS_NUMERIC = re.compile(r"""[-+(]?[nsew]? ?[-+]?[.,]?\d(?:[-+\d.,:°'" ]|[dem](?=[-+\d ]))*[nsew)]?""")
RUN_TOGETHER = re.compile(r"[-+]?\d*\.(?:\d+-\d*|\d{4,})\.\d[-\d.]*")
_HEMISPHERES = {"latitude": "ns", "longitude": "ew"}


class CellError(ValueError):
    """Why a cell cannot be read. ``index`` is its position in the column."""

    index = 0


def tidy(cell: Any) -> str:
    """The cell as lower-case text, with typographic signs and wide digits made plain."""
    text = "" if cell is None else str(cell).strip()[:100]
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_SIGNS)).replace("\u200b", "").strip()
    return text.lower()


def is_missing(cell: Any) -> bool:
    return tidy(cell) in _MISSING


def looks_numeric(cell: Any) -> bool:
    """Whether the cell seems meant as a number, an angle or a date."""
    return _LOOKS_NUMERIC.fullmatch(tidy(cell)) is not None


def _shape(cell: str) -> str:
    """The cell with its digits made 0 or 1. A column has few shapes."""
    return tidy(cell).translate(_ONES)


class NumberReader:
    """Reads the columns of one table, and learns from them which mark is the decimal one.

    1,234 and 1.234 can each be read two ways. Other cells must settle it, or the cell is refused.
    """

    def __init__(self) -> None:
        self.decimal: dict[str, set[str]] = {}
        self.grouping: set[str] = set()

    def learn(self, role: str, cells: Sequence[Any]) -> None:
        marks = self.decimal.setdefault(role, set())
        for text in {_shape(cell) for cell in cells if isinstance(cell, str)}:
            if _EITHER.fullmatch(text) and role not in _HEMISPHERES:
                continue
            grouped = None if role in _HEMISPHERES else _GROUPED.fullmatch(text)
            if grouped:
                self.grouping.add(grouped[1])
                marks.update(grouped[2] or "")
            elif looks_numeric(text):
                marks.update({".", ","} & set(text))

    def read(self, role: str, cells: Sequence[Any]) -> Floats:
        """The column's numbers, NaN where missing. Raises CellError."""
        if (quick := self._quickly(cells)) is not None:
            return quick
        self.learn(role, cells)
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = self._cell(role, cell)
            except CellError as error:
                error.index = index
                raise
        return values

    def _quickly(self, cells: Sequence[Any]) -> Floats | None:
        marks = set().union(*self.decimal.values())
        try:
            text = "\n".join(cells)
            if "_" in text or ("." in text and "," in marks):
                return None
            if marks == {","}:
                cells = [cell.replace(",", ".") for cell in cells]
            return np.array([cell or "nan" for cell in cells], dtype=np.float64)
        except (TypeError, ValueError):
            return None

    def _cell(self, role: str, cell: Any) -> float:
        text = tidy(cell)
        if text in _MISSING:
            return math.nan
        if isinstance(cell, float):
            return cell
        if RUN_TOGETHER.fullmatch(text):
            raise CellError("is numbers run together. If the table is of fixed width, state its `widths`")
        if role in _HEMISPHERES:
            return read_angle(text, role)
        if re.fullmatch(r"\([^-+]+\)|[^-+]+-", text):
            text = "-" + text.strip("()- ")
        if either := _EITHER.fullmatch(text):
            text = text.replace(either[1], "." if self._is_decimal(role, either[1]) else "")
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        value = _number(text)
        if value is None:
            raise CellError("is not a number. Correct it, or leave the cell empty")
        return value

    def _is_decimal(self, role: str, mark: str) -> bool:
        marks = self.decimal[role] or set().union(*self.decimal.values())
        if mark in self.grouping and mark not in marks:
            return False
        if mark not in self.grouping and (marks or {"."}) == {mark}:
            return True
        raise CellError(
            f"is ambiguous: {mark!r} may be a decimal mark or a thousands separator here. "
            "Save the file with one decimal mark and no thousands separators"
        )


def read_angle(text: str, role: str) -> float:
    """Degrees from tidy text: decimal, or with minutes and seconds, with a sign or a hemisphere letter."""
    # 45d30 is an angle, not 45 times ten to the 30: Fortran writes a point or a sign.
    if (value := _number(text)) is not None and not re.fullmatch(r"[-+]?\d+d\d\d", text):
        return value
    sign, letter = 1.0, ""
    if text[:1].isalpha():
        letter, text = text[0], text[1:].strip()
    elif text[-1:].isalpha() and not re.search(r"m ?[\d.,]+s$|deg$|\dd$|\dm$", text):
        letter, text = text[-1], text[:-1].strip()
    elif re.search(r"m ?[\d.,]+s$", text) and role == "latitude":
        raise CellError("is ambiguous: its s may be seconds or south. End it with N or S after the s")
    elif re.fullmatch(r"\([^-+]+\)|[^-+]+-", text):
        text = "-" + text.strip("()- ")
    match = _ANGLE.fullmatch(" ".join(text.split()))
    if not match or letter not in "nsew":
        raise CellError("is not a number or an angle. Write degrees, as in -34.5 or 34°30'00\"S")
    if letter and letter not in _HEMISPHERES[role]:
        raise CellError(f"cannot be a {role}. Are latitude and longitude swapped?")
    if letter and match[1]:
        raise CellError("has both a sign and a hemisphere letter. Keep one")
    if letter in ("s", "w") or match[1] == "-":
        sign = -1.0
    parts = [float(part.replace(",", ".")) for part in match.groups()[1:] if part]
    if len(parts) == 2 and text.endswith(('"', "''")):
        parts.insert(1, 0.0)
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        raise CellError("is not an angle: minutes and seconds run to 60, and only the last part has decimals")
    return sign * sum(part / 60**place for place, part in enumerate(parts))


def _number(text: str) -> float | None:
    text = text.replace(",", ".")
    match = _PLAIN.fullmatch(text) or _FORTRAN.fullmatch(text)
    return float(f"{match[1]}e{match[2] or 0}") if match else None
