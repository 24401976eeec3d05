"""A sheet's cells turned into checked numbers by role, with every skipped row counted."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import filterfalse, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.errors import InputError
from geoflow.formats.base.cells import CellError, NumberReader, is_missing, looks_numeric
from geoflow.formats.base.contents import Batch, Piece, Request, Sheet
from geoflow.formats.base.dates import TimeReader
from geoflow.formats.base.files import fault
from geoflow.formats.base.headings import SECONDS, read_heading
from geoflow.formats.base.limits import PIECE_ROWS
from geoflow.formats.base.parts import Lessons, Part
from geoflow.formats.tables.positions import Placer
from geoflow.formats.tables.roles import COORDINATES, assign_roles, meaning_at, stated_by_header
from geoflow.geodesy.arrays import Booleans, Floats
from geoflow.geodesy.coordinates import find_conversion
from geoflow.geodesy.units import unit_size

_MARKERS = (9999, 9999.9, 9999.99, 9999.999, 99999, 99999.9, 99999.99, 999999, 9999999)
_NEEDED = (*COORDINATES, "value", "height", "ellipsoidal_height", "azimuth")
_NUMBERS = (*_NEEDED, "sigma")


def is_marker(values: NDArray[np.floating], no_data: float | None) -> Booleans:
    """Where values are ``no_data``, or what programs commonly write for an unknown one."""
    size = np.abs(values)
    marked = (size >= 1e30) & np.isfinite(values)
    large = size >= 9999
    marked[large] |= np.isin(size[large], np.array(_MARKERS, values.dtype))
    if no_data is not None:
        # A grid may have passed through single precision.
        with np.errstate(over="ignore"):
            marked |= (values == no_data) | (values == np.float32(no_data))
    return marked


class Table:
    """The rows of one file. ``skipped`` and ``notes`` are complete once the pieces have been read.

    ``roles`` gives the name of each role's column, and ``place`` the word for a row's number in messages.
    Coordinates in a ``crs`` become degrees, unless they are wanted as a grid's axes.
    """

    def __init__(self, sheet: Sheet, request: Request, label: str, format: str) -> None:
        self._sheet, self._request = sheet, request
        # A grid's reader has dealt with `crs`, unless it states one.
        is_converted = sheet.place == "node" and sheet.stated.crs is None
        self.crs = None if is_converted else request.crs or sheet.stated.crs
        try:
            conversion = find_conversion(self.crs) if self.crs else None
        except InputError as error:
            raise fault(label, str(error)) from None
        self._is_projected = conversion is not None and conversion.crs.is_projected
        self._positions = assign_roles(sheet, request, label, self._is_projected)
        self.label, self.format, self.place = label, format, sheet.place
        self.skipped, self.notes, self.statements = sheet.skipped, sheet.notes, sheet.statements
        self.stated = stated_by_header(sheet, self._positions)
        self._names = {
            role: sheet.names[index] if sheet.names else f"column {index + 1}"
            for role, index in self._positions.items()
        }
        self.roles = {
            "time" if role == "date" else role: name for role, name in reversed(self._names.items())
        }
        self._headings = {role: read_heading(name) for role, name in self._names.items()}
        height = self._headings.get("height")
        if height and height.unit and not (height.length_unit or height.height_type):
            self.notes.append(f"{label}: {self._names['height']!r} is read as metres.")
        self._numbers = NumberReader()
        for role in set(_NUMBERS) & set(self._positions):
            self._numbers.learn(
                self._written_as(role), [row[self._positions[role]] for row in sheet.first_rows]
            )
        self._times = {
            role: TimeReader(
                scale=max([SECONDS[word] for word in heading.words if word in SECONDS], default=1),
                holds_dates=heading.role == "date",
            )
            for role, heading in self._headings.items()
            if role in ("time", "date")
        }
        self._placer = Placer(sheet, request, label, self._names, conversion)
        if request.part:
            self._recall(request.part.recalled)

    def parts(self) -> list[Part]:
        """Those into which it can be cut, about a piece to each. There are none if it must be read whole."""
        return self._sheet.parts(PIECE_ROWS) if self._sheet.parts else []

    def lessons(self) -> Lessons:
        """Of the rows that have been read."""
        marks = {
            *(("decimal", role, mark) for role, each in self._numbers.decimal.items() for mark in each),
            *(("grouping", "", mark) for mark in self._numbers.grouping),
            *(("day_first", role, order) for role, each in self._times.items() for order in each.day_first),
        }
        seam = (tuple(map(float, (*node, first))) for node, first in self._placer.seam.items())
        return Lessons(frozenset(marks), frozenset(seam))

    def _recall(self, lessons: Lessons) -> None:
        for kind, role, mark in lessons.marks:
            if kind == "decimal":
                self._numbers.decimal.setdefault(role, set()).add(mark)
            elif kind == "grouping":
                self._numbers.grouping.add(mark)
            elif role in self._times:
                self._times[role].day_first.add(mark)
        self._placer.seam |= {each[:-1]: each[-1] for each in lessons.seam}

    def pieces(self) -> Iterator[Piece]:
        """The usable rows, in order, at most ``PIECE_ROWS`` at a time. Only a part may have none."""
        wanted = {index: role in _NUMBERS for role, index in self._positions.items()}
        waiting: list[Piece] = []
        for batch in self._sheet.batches(wanted):
            piece = self._usable(self._convert(batch))
            if waiting and sum(map(len, waiting)) + len(piece) > PIECE_ROWS:
                yield Piece.join(waiting)
                waiting = []
            if len(piece):
                waiting.append(piece)
        if waiting:
            yield Piece.join(waiting)
        elif not self._request.part:
            raise no_usable_row(self.label, self.skipped)

    def unnamed_numbers(self) -> list[str]:
        """The headings of columns of numbers whose name suggests no role."""
        return [
            name
            for index, name in enumerate(self._sheet.names or ())
            if index not in self._positions.values()
            and read_heading(name).role is None
            and looks_numeric(self._sheet.first_rows[0][index])
        ]

    def clearances(self) -> dict[str, float]:
        """By how many metres other columns of heights typically exceed one that only the header has chosen."""
        sheet, columns = self._sheet, self._request.columns or {}
        if "height" not in self._positions or "height" in columns or sheet.roles is not None:
            return {}

        def metres(index: int) -> Floats:
            size = unit_size(meaning_at(sheet, index).unit or "m", "m") or 1.0
            return size * numbers_among([row[index] for row in sheet.first_rows], "height")

        found = {
            name: metres(index) - metres(self._positions["height"])
            for index, name in enumerate(sheet.names or ())
            if index not in self._positions.values() and meaning_at(sheet, index).kind == "height"
        }
        return {name: float(np.nanmedian(above)) for name, above in found.items() if np.isfinite(above).any()}

    def whole(self) -> Piece:
        """All usable rows at once."""
        return Piece.join(list(self.pieces()))

    def _error(self, row: int, problem: str) -> InputError:
        return fault(f"{self.label}, {self.place} {row}", problem)

    def _convert(self, batch: Batch) -> Piece:
        rows, cells = batch
        columns: dict[str, NDArray[Any]] = {}
        for role, index in self._positions.items():
            try:
                columns[role] = self._column(role, cells[index])
            except CellError as error:
                cell = str(cells[index][error.index]).strip()[:40]
                raise self._error(rows[error.index], f"{cell!r} in {self._names[role]} {error}") from None
            if role != "line" and np.isinf(columns[role]).any():
                row = rows[np.argmax(np.isinf(columns[role]))]
                raise self._error(row, f"the {role} is infinite. Correct it, or leave the cell empty")
        if "time" in columns and "date" not in columns:
            self._note_bare_times(columns["time"])
        if "date" in columns:
            date, time = columns.pop("date"), columns.get("time", np.zeros(len(rows)))
            columns["time"] = np.where(np.abs(time) < 1e6, date + time, time)
        return Piece(columns, rows)

    def _note_bare_times(self, seconds: Floats) -> None:
        note = (
            f"{self.label}: {self._names['time']!r} is read as seconds. "
            "If it holds a spreadsheet's dates, call it `date`."
        )
        bare = self._sheet.roles is None and not self._headings["time"].words & set(SECONDS)
        if (
            bare
            and note not in self.notes
            and len(seconds)
            and ((seconds > 25_000) & (seconds < 60_000)).all()
        ):
            self.notes.append(note)

    def _column(self, role: str, cells: Any) -> NDArray[Any]:
        if role == "line":
            labels = {text: _label(text) for text in set(map(str, cells))}
            return np.array([labels[str(cell)] for cell in cells], dtype=str)
        if role in self._times:
            return self._times[role].read(cells)
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
            return cells.astype(np.float64, copy=False)
        return self._numbers.read(self._written_as(role), cells)

    def _written_as(self, role: str) -> str:
        """Metres in a projection are numbers like any others, and no angles."""
        return f"projected {role}" if self._is_projected and role in COORDINATES else role

    def _usable(self, piece: Piece) -> Piece:
        keep = np.ones(len(piece), dtype=bool)
        for role in (role for role in _NUMBERS if role in piece.columns):
            values, no_data = piece.columns[role], self._request.no_data
            # A marker such as 0 is an ordinary coordinate or height.
            marked = is_marker(values, no_data if role == "value" or abs(no_data or 0) >= 999 else None)
            if role == "sigma":
                piece.columns[role] = np.where(marked, np.nan, values)
                continue
            if role == "height" and self._request.keep_all:  # One may ask for a result at that height.
                marked &= values != 9999.0
            for reason, lacking in ((f"no {role}", np.isnan(values)), (f"no-data marker as {role}", marked)):
                if (lacking := lacking & keep).any():
                    if self._request.keep_all:
                        raise self._error(
                            piece.rows[np.argmax(lacking)], f"{reason}. Fill it in, or remove the row"
                        )
                    self.skipped[reason] += int(lacking.sum())
                    keep &= ~lacking
        piece = piece if keep.all() else piece.select(keep)
        for role, factor in self._request.scales.items():
            if role in piece.columns:
                piece.columns[role] = piece.columns[role] * factor
        if not set(COORDINATES) <= set(piece.columns) or not len(piece):
            return piece
        piece = self._placer.in_degrees(piece)
        if self._request.keep_all or self._request.as_grid:
            return piece
        return self._placer.each_node_once(piece, _NEEDED[2:])


def no_usable_row(label: str, skipped: Mapping[str, int]) -> InputError:
    reasons = "".join(f"; {count:,} skipped: {reason}" for reason, count in skipped.items())
    return fault(label, f"it has no usable row{reasons}. Check `columns` and `no_data`")


def numbers_among(cells: Sequence[Any], role: str) -> Floats:
    """The numbers among the cells, and NaN for the rest."""
    reader, values = NumberReader(), np.full(len(cells), np.nan)
    first = list(islice(filterfalse(is_missing, cells), 300))
    if all(isinstance(cell, float | np.floating) for cell in cells):
        values = np.array(cells, dtype=np.float64)
    elif 2 * sum(map(looks_numeric, first)) > len(first):
        reader.learn(role, first)
        for index, cell in enumerate(cells):
            for attempt in (role, *COORDINATES):
                with suppress(CellError):
                    values[index] = reader.read(attempt, [cell])[0]
                    break
    return np.where(np.isfinite(values) & ~is_marker(values, None), values, np.nan)


def _label(cell: str) -> str:
    """A line's name. A spreadsheet may have made 12.0 of 12."""
    text = " ".join(unicodedata.normalize("NFKC", cell[:100]).split())
    return (
        "" if text in ("nan", "None") else text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text
    )
