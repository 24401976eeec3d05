"""Files of about one step, joined on one lattice and read a window at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.area import Area
from geoflow.geodesy.arrays import Booleans, Floats
from geoflow.geodesy.lattice import Lattice
from geoflow.geodesy.points import wrap_longitude
from geoflow.terrain.blocks import BlockSet
from geoflow.terrain.heights import Level
from geoflow.terrain.margin import MARGIN

# The share of a step within which two nodes are the same.
_SLACK = 0.05
# Files whose steps in latitude differ by less than this factor are resampled to the finest, not nested.
_ALIKE = 1.25
# For an area that is all sea.
_OPEN_SEA = Lattice(0.0, 0.0, 0.05, 0.05, 1, 1)

_Singles = NDArray[Any]


class MosaicFile(NamedTuple):
    """``read(rows, columns)`` gives those values in our units, with NaN in holes."""

    lattice: Lattice
    read: Callable[[range, range], NDArray[np.floating]]


@dataclass(frozen=True, eq=False)
class Mosaic:
    """Where files overlap, the finer wins, and then the later. A hole in one of the ``seas`` is the sea."""

    files: tuple[MosaicFile, ...]
    seas: tuple[Area, ...] = ()

    def level(self, is_dry: bool) -> Level:
        """Its blocks lie on the nodes of the finest file."""
        lattices = [file.lattice for file in self.files]
        areas = [*(each.area() for each in lattices), *self.seas]
        cells, nodes = Area.around(areas), Area.around([*(each.area(0.0) for each in lattices), *self.seas])
        finest = self._parts[-1][0] if lattices else _OPEN_SEA
        south, north = finest.row_at(np.array([nodes.south, nodes.north]))
        bottom, top = finest.row_at(np.array([-90.0, 90.0]))
        rows = range(
            max(round(south) - MARGIN - 1, math.ceil(bottom - _SLACK)),
            min(round(north) + MARGIN + 1, math.floor(top + _SLACK)) + 1,
        )
        west = round(float(wrap_longitude(nodes.west - finest.west)) / finest.longitude_step) - MARGIN - 1
        lattice = finest.window(
            rows, range(west, west + round(nodes.width / finest.longitude_step) + 2 * MARGIN + 3)
        )
        if lattice.area().width >= 360:
            around = round(360 / finest.longitude_step)
            lattice = replace(lattice, west=finest.west, longitude_step=360 / around, columns=around)
        if cells.width > 360 - _SLACK * finest.longitude_step:
            cells, nodes = (replace(each, west=-180.0, east=180.0) for each in (cells, nodes))
        reach = (MARGIN + 1) * max(lattice.latitude_step, lattice.longitude_step)
        return Level(BlockSet.over(lattice, (area.grown(reach) for area in areas)), cells, nodes, is_dry)

    def read(self, window: Lattice) -> _Singles:
        """Rows beyond a pole hold the terrain on the other side."""
        values = self._read(window)
        for pole in (-90.0, 90.0):
            beyond = np.flatnonzero(window.latitude * pole / 90 > 90 + _SLACK * window.latitude_step)
            if len(beyond):
                south = 2 * pole - window.latitude[beyond[-1]]
                opposite = replace(window, west=window.west + 180, south=south, rows=len(beyond))
                values[beyond] = self._read(opposite)[::-1]
        return values

    def sea(self, window: Lattice) -> Booleans:
        sea = np.zeros(window.shape, bool)
        longitude, latitude = window.longitude, np.clip(window.latitude, -90, 90)
        for area in (self.seas[index] for index in _meeting(window.area(), self._sea_edges)):
            sea[
                np.ix_(area.meets_latitudes(latitude, latitude), area.meets_longitudes(longitude, longitude))
            ] = True
        return sea

    def has_gaps(self) -> bool:
        """Whether the files leave out a part of the area around them all, as a missing tile does."""
        lattices = [file.lattice for file in self.files]
        outline, edges = (
            Area.around(each.area(0.0) for each in lattices),
            _edges([each.area(1.0) for each in lattices]),
        )
        for lattice in lattices:
            wider = lattice.area(2.0)
            middle = (wider.south + wider.north) / 2
            for east, north in (
                (wider.west, middle),
                (wider.east, middle),
                (wider.middle, wider.south),
                (wider.middle, wider.north),
            ):
                beside = Area(east, east, north, north)
                if _meeting(beside, _edges([outline])) and not _meeting(beside, edges):
                    return True
        return False

    @cached_property
    def _sea_edges(self) -> Floats:
        return _edges(self.seas)

    @cached_property
    def _parts(self) -> list[tuple[Lattice, list[MosaicFile], Floats]]:
        """The files whose nodes line up, with a lattice that they share and their edges. The finest come last."""
        parts: list[tuple[Lattice, list[MosaicFile]]] = []
        for file in self.files:
            lattice = file.lattice
            files = next((files for shared, files in parts if _lines_up(lattice, shared)), None)
            if files is None:
                parts.append((_rounded(lattice), files := []))
            files.append(file)
        parts.sort(key=lambda part: -round(math.log(part[0].longitude_step * part[0].latitude_step), 3))
        return [(shared, files, _edges([file.lattice.area() for file in files])) for shared, files in parts]

    def _read(self, window: Lattice) -> _Singles:
        values, weight = np.full(window.shape, np.nan, np.float32), np.zeros(window.shape, np.float32)
        for shared, files, edges in self._parts:
            near = [files[index] for index in _meeting(window.area(8.0), edges)]
            if not near:
                continue
            if _lines_up(window, shared):
                found = _pasted(near, window)
                share = np.isfinite(found).astype(np.float32)
            else:
                found, share = _resampled(near, shared, window)
            better = (share > 1e-3) & (share > weight - 1e-3)
            np.copyto(values, found, where=better)
            np.copyto(weight, share, where=better)
        return values


def mosaics(files: Sequence[MosaicFile], seas: Sequence[Area] = ()) -> list[Mosaic]:
    """One for each step in latitude, from the coarsest. That one has the seas."""
    groups: list[list[MosaicFile]] = []
    for file in sorted(files, key=lambda file: -round(math.log(file.lattice.latitude_step), 3)):
        if not groups or groups[-1][0].lattice.latitude_step > _ALIKE * file.lattice.latitude_step:
            groups.append([])
        groups[-1].append(file)
    return [Mosaic(tuple(group), () if index else tuple(seas)) for index, group in enumerate(groups or [[]])]


def _edges(areas: Sequence[Area]) -> Floats:
    return np.array([list(vars(area).values()) for area in areas]).reshape(-1, 4).T


def _meeting(area: Area, edges: Floats) -> list[int]:
    return np.flatnonzero(area.meets_longitudes(*edges[:2]) & area.meets_latitudes(*edges[2:])).tolist()


def _rounded(lattice: Lattice) -> Lattice:
    """With steps in whole milliarcseconds if they may be so, since a rounded step drifts over many files."""
    across, along = (
        round(step * 3.6e6) / 3.6e6 or step for step in (lattice.longitude_step, lattice.latitude_step)
    )
    rounded = replace(lattice, longitude_step=across, latitude_step=along)
    return rounded if _lines_up(lattice, rounded, _SLACK / 5) else lattice


def _lines_up(lattice: Lattice, other: Lattice, slack: float = _SLACK) -> bool:
    """Whether its first and last nodes, and so all, are consecutive nodes of the other's endless lattice."""
    column = float(wrap_longitude(lattice.west - other.west)) / other.longitude_step
    row = (lattice.south - other.south) / other.latitude_step
    return all(
        abs(first - round(first)) < slack and abs(first + count * (ratio - 1) - round(first)) < slack
        for first, count, ratio in (
            (column, lattice.columns, lattice.longitude_step / other.longitude_step),
            (row, lattice.rows, lattice.latitude_step / other.latitude_step),
        )
    )


def _pasted(files: Sequence[MosaicFile], window: Lattice) -> _Singles:
    values = np.full(window.shape, np.nan, np.float32)
    for file in files:
        lattice = file.lattice
        for rows, own_rows in _runs(lattice.row_at(window.latitude), lattice.rows):
            for columns, own_columns in _runs(lattice.column_at(window.longitude), lattice.columns):
                found = file.read(own_rows, own_columns)
                np.copyto(values[rows, columns], found, where=np.isfinite(found))
    return values


def _runs(position: Floats, count: int) -> Iterator[tuple[slice, range]]:
    """Stretches of positions that are consecutive nodes of a file, with those nodes."""
    node = np.round(position).astype(np.int64)
    inside = np.flatnonzero((node >= 0) & (node < count))
    for run in np.split(inside, np.flatnonzero((np.diff(node[inside]) != 1) | (np.diff(inside) != 1)) + 1):
        if len(run):
            yield slice(run[0], run[-1] + 1), range(node[run[0]], node[run[-1]] + 1)


def _resampled(files: Sequence[MosaicFile], shared: Lattice, window: Lattice) -> tuple[_Singles, _Singles]:
    """Bilinear values, and the share of their weights that fell on known nodes."""
    row = shared.row_at(window.latitude)
    column = (
        wrap_longitude(window.west - shared.west) + window.longitude - window.west
    ) / shared.longitude_step
    rows, columns = (range(math.floor(each[0]), math.floor(each[-1]) + 2) for each in (row, column))
    source = _pasted(files, shared.window(rows, columns))

    def interpolated(values: _Singles) -> _Singles:
        for position in (row - rows.start, column - columns.start):
            low, rest = position.astype(np.int64), (position % 1).astype(np.float32)[:, None]
            values = (values[low] * (1 - rest) + values[low + 1] * rest).T
        return values

    share = interpolated(np.isfinite(source).astype(np.float32))
    return interpolated(np.nan_to_num(source)) / np.maximum(share, np.float32(1e-6)), share
