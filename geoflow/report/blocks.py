"""The parts that a page is made of. They hold plain text, which the template escapes."""

import base64
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from geoflow.report import canvas

MOST_ROWS = 200
_DPI = 130

Cell = str | int | float | None


@dataclass(frozen=True)
class Words:
    """``style`` is "plain", "heading", "warning" or "code"."""

    text: str
    style: str = "plain"


@dataclass(frozen=True)
class HtmlTable:
    """``numeric`` says which columns hold numbers, and ``omitted`` how many rows are not shown."""

    header: Sequence[str]
    rows: list[list[str]]
    numeric: list[bool]
    omitted: int


@dataclass(frozen=True)
class Picture:
    """A WebP image in base 64, and the width in pixels at which its text has the intended size."""

    content: str
    description: str
    width: int


@dataclass(frozen=True)
class Headline:
    """One figure at the top of the page."""

    value: str
    meaning: str


Block = Words | HtmlTable | Picture | Headline


def table(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> HtmlTable:
    """A table of bounded length."""
    rows = list(rows)
    numeric = [not any(isinstance(cell, str) for cell in column) for column in zip(*rows, strict=True)]
    shown = [[show(cell) for cell in row] for row in rows[:MOST_ROWS]]
    return HtmlTable(header, shown, numeric, len(rows) - len(shown))


def picture(description: str, draw: Callable[..., None], *arguments: object) -> Picture:
    """The result of ``draw(figure, *arguments)``."""
    figure: Figure = canvas.new_figure()
    draw(figure, *arguments)
    content = base64.b64encode(canvas.render(figure, "webp", _DPI)).decode()
    return Picture(content, description, round(100 * figure.get_figwidth()))


def show(cell: Cell) -> str:
    """Text as it is, counts in full, and other numbers to three digits but at least one decimal."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, int):
        return f"{cell:,}"
    if cell is None or not math.isfinite(cell):
        return "–"
    if abs(cell) < 1e-10:  # Rounding, as in the mean after a fit.
        return "0"
    if abs(cell) < 1e-5:
        return f"{cell:.1e}"
    decimals = max(1, 2 - math.floor(math.log10(abs(cell))))
    return f"{cell:,.{decimals}f}"
