"""One file of a source, or a part of it, as stations in SI units and in the catalog's conventions."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from geoflow.catalog.fields import HIGHEST_HEIGHT, LOWEST_HEIGHT
from geoflow.catalog.sources import Source
from geoflow.errors import InputError
from geoflow.formats.base.contents import Piece
from geoflow.formats.base.parts import Part
from geoflow.formats.reading import Table, read_table
from geoflow.geodesy.arrays import Booleans, Columns, Floats, Integers
from geoflow.geodesy.points import Points, wrap_longitude
from geoflow.geodesy.quantities import BOUGUER, HEIGHTS, QUANTITIES
from geoflow.geodesy.units import unit_in_si, unit_of_values, unit_size
from geoflow.inputs.conventions import corrections, doubts_about_statement, ellipsoid_rise
from geoflow.inputs.fetch import LocalFile
from geoflow.inputs.plausibility import find_fault
from geoflow.inputs.tracks import along_tracks
from geoflow.reference.field import ReferenceField
from geoflow.terrain.heights import Heights

# Polders reach 7 m below sea level. Anything deeper is more often water under a ship.
LOWEST_ORDINARY_LAND = -10.0
# In metres. Surveys are flown higher, and two heights of the ground differ by less, but for the geoid.
LEAST_CLEARANCE = 25.0
_SAMPLE_SIZE = 60
OFF_TERRAIN = "outside the terrain grid"


@dataclass(frozen=True, eq=False)
class Stations(Columns):
    """Observations in SI. ``height`` is of the reader's ``height_type``.

    ``sigma`` and ``time`` are NaN where unknown, and ``track`` off the tracks of a ship or an aircraft.
    ``line`` is a hash of the line's label, or 0.
    ``file`` is the place of its file among the source's, and ``row`` the line number there.
    """

    longitude: Floats
    latitude: Floats
    height: Floats
    value: Floats
    sigma: Floats
    azimuth: Floats
    time: Floats
    track: Floats
    line: Integers
    file: Integers
    row: Integers

    @property
    def points(self) -> Points:
        return Points(self.longitude, self.latitude, self.height, azimuth=self.azimuth)


@dataclass(eq=False)
class Remarks:
    """All that reading finds beside the stations. Those of several parts or files can be added up."""

    skipped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    lines: dict[int, str] = field(default_factory=dict)
    samples: list[Stations] = field(default_factory=list)
    # Of rows that were "usable", and of stations "below_sea", "beyond_terrain" and "in_holes".
    counts: Counter[str] = field(default_factory=Counter)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def add(self, other: "Remarks") -> None:
        self.skipped.update(other.skipped)
        self.counts.update(other.counts)
        self.lines |= other.lines
        self.samples += other.samples
        self.warnings = list(dict.fromkeys(self.warnings + other.warnings))


class FileReader:
    """Reads a file once, in pieces. Its ``remarks`` are complete when ``pieces`` is exhausted.

    ``density`` is the terrain's, for a file that states its own.
    """

    def __init__(
        self,
        source: Source,
        reference: ReferenceField,
        terrain_grid: Heights | None,
        density: float | None,
        file: LocalFile,
        part: Part | None = None,
    ) -> None:
        self._source, self._field, self._terrain, self._density = source, reference, terrain_grid, density
        self._quantity, self._file, self._part = QUANTITIES[source.quantity], file, part
        self.remarks = Remarks()
        self.height_type: str = source.height_type or "orthometric"
        self.table = table = self.open(source, file, part)
        self._check_roles(table)
        self.height_type = self._choose_height_type(table)
        if self._quantity.follows_from_height(self.height_type):
            raise InputError(
                f"{table.label}: a geopotential number tells of the field only at an ellipsoidal height. "
                "Give those, and set `height_type: ellipsoidal`."
            )

    @staticmethod
    def open(source: Source, file: LocalFile, part: Part | None = None) -> Table:
        """The columns that the source needs."""
        return source_table(source, file, _unused_roles(source), part)

    def pieces(self) -> Iterator[Stations]:
        source, table, times = self._source, self.table, cache(self._times)
        unit = unit_of_values(source.unit, table.stated.unit, self._quantity.unit, table.label, self._warn)
        for index, piece in enumerate(table.pieces()):
            self.remarks.counts["usable"] += len(piece)
            if len(stations := self._stations(table, piece, unit)):
                if not index and not (self._part and self._part.line > 1):
                    self._check_clearance(table, stations)
                yield stations if source.block else _with_tracks(stations, times)
        self.remarks.skipped.update(table.skipped)
        for note in table.notes:
            self._warn(note)

    def _times(self) -> Piece | None:
        """They only help to find tracks, so a fault in them stops nothing."""
        with suppress(InputError):
            unused = [role for role in _unused_roles(self._source) if role != "time"]
            table = source_table(self._source, self._file, unused, self._part)
            if "time" in table.roles:
                timed = [Piece({"time": piece.columns["time"]}, piece.rows) for piece in table.pieces()]
                return Piece.join(timed) if timed else None
        return None

    def _warn(self, message: str) -> None:
        self.remarks.warn(message)

    def _check_roles(self, table: Table) -> None:
        source, label = self._source, table.label
        if source.height is None and "height" not in table.roles:
            advice = "Name the column in `columns`, or set `height` to metres or `terrain`."
            if source.quantity == "gravity":
                raise InputError(f"{label} has no heights, and gravity changes by 0.3 mGal a metre. {advice}")
            if source.quantity in BOUGUER and self._terrain is None:
                raise InputError(
                    f"{label} has no heights, without which a Bouguer anomaly says nothing. {advice}"
                )
            if source.quantity not in HEIGHTS or self._terrain is None:
                place = "on the terrain" if self._on_terrain(table) else "at height 0"
                self._warn(f"{source.name}: there are no heights, so the stations are put {place}. {advice}")
        if source.quantity == "deflection" and source.azimuth is None and "azimuth" not in table.roles:
            raise InputError(f"{label} has no azimuths. Name the column in `columns`, or set `azimuth`.")
        for message in doubts_about_statement(source, table.stated, self._field, self._density):
            self._warn(f"{label} {message}")

    def _check_clearance(self, table: Table, stations: Stations) -> None:
        """Refuse the ground's height for stations in the air."""
        if not (clearances := table.clearances()) or self._source.is_difference:
            return
        name = max(clearances, key=clearances.__getitem__)
        first = self._field.locate(stations[:1].points, "orthometric")
        if clearances[name] > max(first.height[0] - first.elevation[0], 0) + LEAST_CLEARANCE:
            raise InputError(
                f"{table.label}: the height could be {table.roles['height']!r} or {name!r}, which is typically "
                f"{clearances[name]:,.0f} m higher. Choose the instrument's with `columns: {{height: NAME}}`."
            )

    def _choose_height_type(self, table: Table) -> str:
        source, stated = self._source, table.stated.height_type
        if source.is_difference and stated == "ellipsoidal":
            raise InputError(
                f"{table.label}: `height` must be the levelled one, not {table.roles['height']!r}."
            )
        if source.height_type is None and source.height is None:
            return stated or "orthometric"
        if stated not in (None, self.height_type) and source.height != "terrain":
            self._warn(
                f"{table.label} says that its heights are {stated}, but they are read as {self.height_type}. "
                "Check `height_type`."
            )
        return self.height_type

    def _on_terrain(self, table: Table) -> bool:
        if self._source.height is not None:
            return self._source.height == "terrain"
        return "height" not in table.roles and self._terrain is not None and self.height_type == "orthometric"

    def _stations(self, table: Table, piece: Piece, unit: float) -> Stations:
        source, columns, size = self._source, piece.columns, len(piece)
        longitude, latitude = _canonical_longitude(columns["longitude"]), columns["latitude"] + 0.0
        stations = Stations(
            longitude,
            latitude,
            self._heights(table, piece, longitude),
            self._values(table, piece, unit),
            self._sigmas(table, piece, unit),
            columns.get("azimuth", np.full(size, source.azimuth or 0.0)),
            columns.get("time", np.full(size, np.nan)),
            np.full(size, np.nan),
            self._line_codes(columns["line"]) if "line" in columns else np.zeros(size, np.int64),
            np.zeros(size, np.int64),
            piece.rows,
        )
        if source.planned:
            refuse_rows(table, piece, np.isnan(stations.sigma), "a planned station needs a `sigma`. Give one")
        if self.height_type == "ellipsoidal" and source.height is None:
            stations.height[:] += ellipsoid_rise(table.stated, latitude, self._field.ellipsoid)
        kept = self._within_terrain(stations, table)
        stations, statement = stations[kept], columns["statement"][kept] if "statement" in columns else None
        if len(stations):
            if not source.planned:
                self._check_values(stations, table)
                stations.value[:] += self._corrections(table, stations, statement)
            self.remarks.samples.append(thinned(stations))
        return stations

    def _values(self, table: Table, piece: Piece, unit: float) -> Floats:
        if self._source.planned:
            return np.zeros(len(piece))
        if not self._source.is_difference:
            return piece.columns["value"] * unit
        return (piece.columns["ellipsoidal_height"] - piece.columns["height"]) * self._length_unit(table)

    def _length_unit(self, table: Table) -> float:
        """Of both heights of a levelled mark."""
        return unit_in_si(self._source.unit or table.stated.height_unit or "m", "m")

    def _heights(self, table: Table, piece: Piece, longitude: Floats) -> Floats:
        if self._terrain is not None and self._on_terrain(table):
            place = longitude, piece.columns["latitude"]
            self.remarks.counts["in_holes"] += int(self._terrain.in_hole(*place).sum())
            return self._terrain.surface(*place)
        if "height" not in piece.columns or self._source.height is not None:
            return np.full(len(piece), self._source.height or 0.0)
        if self._source.is_difference:
            return piece.columns["height"] * self._length_unit(table)
        height = heights_in_metres(table, piece)
        if self._source.negative_heights == "water_depth":
            return np.maximum(height, 0.0)
        if self._source.negative_heights is None and self.height_type == "orthometric":
            self.remarks.counts["below_sea"] += int(np.sum(height < LOWEST_ORDINARY_LAND))
        return height

    def _sigmas(self, table: Table, piece: Piece, unit: float) -> Floats:
        default = np.nan if self._source.sigma is None else self._source.sigma
        default *= unit if self._source.unit else self._quantity.unit_in_si
        if "sigma" not in piece.columns:
            return np.full(len(piece), default)
        sigma = piece.columns["sigma"]
        refuse_rows(table, piece, sigma < 0, "sigma is negative. Correct it, or leave it empty")
        own_unit = unit_size(table.stated.sigma_unit or "", self._quantity.unit)
        return np.where(np.isnan(sigma), default, sigma * (own_unit or unit))

    def _line_codes(self, labels: NDArray[np.str_]) -> Integers:
        names, index = np.unique(labels, return_inverse=True)
        codes = np.zeros(len(names), np.int64)
        for position, name in enumerate(map(str, names)):
            if name:
                digest = hashlib.blake2b(name.encode(errors="backslashreplace"), digest_size=8).digest()
                codes[position] = code = int.from_bytes(digest) >> 1 | 1
                self.remarks.lines[code] = name
        return codes[index]

    def _within_terrain(self, stations: Stations, table: Table) -> Booleans | slice:
        """The stations to keep. One that needs its height from the terrain cannot be used beyond it."""
        if self._terrain is None:
            return slice(None)
        covered = self._terrain.covers(stations.longitude, stations.latitude)
        outside = int(np.sum(~covered))
        if outside and self._on_terrain(table):
            self.remarks.skipped[OFF_TERRAIN] += outside
            return covered
        self.remarks.counts["beyond_terrain"] += outside
        return slice(None)

    def _check_values(self, stations: Stations, table: Table) -> None:
        fault = find_fault(self._quantity, stations.points, stations.value, self._field.ellipsoid)
        if fault is None:
            return
        message = f"{table.label}, {table.place} {stations.row[fault.row]}: {fault.message}."
        if self._source.implausible == "refuse":
            raise InputError(message)
        self._warn(message)

    def _corrections(self, table: Table, stations: Stations, statement: Floats | None) -> Floats:
        """Each row by what is stated of it."""
        correct = partial(corrections, self._source, height_type=self.height_type, field=self._field)
        if statement is None:
            return correct(table.stated, stations.points)
        total = np.zeros(len(stations))
        for index in np.unique(statement):
            rows = statement == index
            total[rows] = correct(table.statements[int(index)], stations[rows].points)
        return total


def source_table(source: Source, file: LocalFile, ignore: list[str], part: Part | None = None) -> Table:
    """One of its files, without the roles to ``ignore``."""
    return read_table(
        file.content,
        columns=source.columns,
        required=source.required_roles,
        variable=source.variable,
        no_data=source.no_data,
        label=file.display,
        quantity=source.quantity,
        ignore=ignore,
        crs=source.crs,
        widths=source.widths,
        scales=source.scales,
        trusted=source.trusted,
        part=part,
    )


def _with_tracks(stations: Stations, times: Callable[[], Piece | None]) -> Stations:
    """The file's times are read only if the order of its rows shows no track."""
    track = along_tracks(stations.points, stations.line, stations.time)
    if np.isnan(track[0]) and np.isnan(stations.time[0]) and (timed := times()) is not None:
        first = min(timed.rows.min(), stations.row.min())
        by_row = np.full(timed.rows.max() - first + 2, np.nan)
        by_row[timed.rows - first] = timed.columns["time"]
        track = along_tracks(stations.points, stations.line, by_row.take(stations.row - first, mode="clip"))
    return replace(stations, track=track)


def _unused_roles(source: Source) -> list[str]:
    """Columns that nothing will read, so that a fault in them does not stop a run."""
    used = {
        "height": source.height is None or source.is_difference,
        "value": "value" in source.required_roles,
        "azimuth": source.quantity == "deflection",
        "time": any("drift" in parameter for parameter in source.parameters),
    }
    return [role for role in used if not used[role]]


def _canonical_longitude(longitude: Floats) -> Floats:
    """In [-180, 180) and rounded to 0.01 mm, so that -10.1 and 349.9 have the same bits."""
    return wrap_longitude(np.round(wrap_longitude(longitude), 10)) + 0.0


def heights_in_metres(table: Table, piece: Piece) -> Floats:
    """A piece's column of heights, which must be possible ones."""
    height = piece.columns["height"] * unit_in_si(table.stated.height_unit or "m", "m")
    refuse_rows(
        table,
        piece,
        (height < LOWEST_HEIGHT) | (height > HIGHEST_HEIGHT),
        f"the height is not between {LOWEST_HEIGHT:,.0f} and {HIGHEST_HEIGHT:,.0f} m. Correct it",
    )
    return height


def refuse_rows(table: Table, piece: Piece, wrong: Booleans, message: str) -> None:
    """Raise an error that names the first wrong row, if there is one."""
    if wrong.any():
        raise InputError(f"{table.label}, {table.place} {piece.rows[np.argmax(wrong)]}: {message}.")


def thinned(stations: Stations) -> Stations:
    # Not every nth: that would pick one column of a grid.
    size = len(stations)
    return stations[np.random.default_rng(0).choice(size, min(size, _SAMPLE_SIZE), replace=False)]
