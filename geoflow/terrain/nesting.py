"""From mosaics to one nested surface. Every value is read once, in windows, to check it and to make the overview."""

import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoflow.errors import InputError
from geoflow.geodesy.area import Area
from geoflow.geodesy.arrays import Booleans
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.lattice import Lattice
from geoflow.terrain.blocks import BlockSet
from geoflow.terrain.heights import Heights, Level, Nest, Windows, across_poles
from geoflow.terrain.mosaic import Mosaic, MosaicFile
from geoflow.terrain.overview import CellSums, cell_sums, overview_lattice, overview_values
from geoflow.terrain.shelf import Arrays, MemoryShelf, Shelf

_WINDOW_ROWS, _WINDOW_COLUMNS = 1280, 4096
# Fewer nodes are read here at once, so that bad input does not wait for a cluster's first worker.
_WORTH_SPREADING = 50_000_000

# Like ``map``, but it may use workers.
Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


class NamedMosaic(NamedTuple):
    label: str
    mosaic: Mosaic
    is_dry: bool = False


class Scan(NamedTuple):
    """What a mosaic holds. ``lowest_open`` is the lowest value on its outer edge."""

    nodes: float
    holes: float
    lowest: float
    lowest_open: float
    highest: float


class Nested(NamedTuple):
    """``scans`` are in the order of the mosaics. ``record`` spares the next run from reading the files."""

    heights: Heights
    scans: list[Scan]
    record: dict[str, Arrays]


@dataclass(frozen=True)
class _Overview:
    grid: RegularGrid

    def read(self, window: Lattice) -> NDArray[np.float32]:
        return self.grid.sample(*across_poles(*window.nodes())).astype(np.float32)

    def sea(self, window: Lattice) -> Booleans:
        return np.zeros(window.shape, bool)


def nest_mosaics(name: str, mosaics: Sequence[NamedMosaic], shelf: Shelf, spread: Spread = map) -> Nested:
    """Of two with the same step, the one listed first wins. It writes nothing."""
    levels = [each.mosaic.level(each.is_dry) for each in mosaics]
    nodes = sum(file.lattice.rows * file.lattice.columns for each in mosaics for file in each.mosaic.files)
    overview, record_name = overview_lattice(level.cells for level in levels), f"{name}/scan"
    record = shelf.read(record_name) or _scan(
        mosaics, levels, overview, spread if nodes > _WORTH_SPREADING else map
    )
    scans = [Scan(*row) for row in record["scans"].tolist()]
    has_sea_floor = any(
        scan.lowest < 0 and not each.is_dry for scan, each in zip(scans, mosaics, strict=True)
    )
    lattices = [level.blocks.lattice for level in levels]
    order = sorted(
        range(len(levels) - 1, -1, -1),
        key=lambda at: -round(np.log(lattices[at].latitude_step * lattices[at].longitude_step), 3),
    )
    extremes = min(scan.lowest for scan in scans), max(scan.highest for scan in scans)
    base = Level(BlockSet.whole(overview), overview.area(), overview.area(0.0), not has_sea_floor)
    nest = Nest(name, (base, *(levels[at] for at in order)), nodes, *extremes, has_sea_floor)
    files: list[Windows] = [_Overview(overview.with_values(record["overview"]))]
    files += [mosaics[at].mosaic for at in order]
    return Nested(Heights(nest, shelf, files), scans, {record_name: record})


def nest_grids(*grids: RegularGrid) -> Heights:
    """Grids that are in memory, and whose blocks stay there."""

    def file(grid: RegularGrid) -> MosaicFile:
        return MosaicFile(Lattice.of(grid), lambda rows, columns: grid.values[np.ix_(rows, columns)])

    mosaics = [NamedMosaic("The terrain", Mosaic((file(grid),))) for grid in grids]
    return nest_mosaics(uuid.uuid4().hex, mosaics, MemoryShelf()).heights


def _scan(
    mosaics: Sequence[NamedMosaic], levels: Sequence[Level], overview: Lattice, spread: Spread
) -> Arrays:
    scans, sums = [], []
    for (label, mosaic, _), level in zip(mosaics, levels, strict=True):
        windows = [
            (
                file,
                range(row, min(row + _WINDOW_ROWS, rows)),
                range(column, min(column + _WINDOW_COLUMNS, columns)),
            )
            for file in mosaic.files
            for rows, columns in [file.lattice.shape]
            for row in range(0, rows, _WINDOW_ROWS)
            for column in range(0, columns, _WINDOW_COLUMNS)
        ]
        found = list(spread(partial(_scan_window, overview, level.nodes, bool(mosaic.seas)), windows))
        # The sea, where there is one, is a height of 0.
        start = 0.0 if mosaic.seas else np.inf
        table = np.array([Scan(0, 0, start, start, -start), *(scan for scan, _ in found)])
        scans.append(Scan._make([*table[:, :2].sum(axis=0), *table[:, 2:4].min(axis=0), table[:, 4].max()]))
        sums += [each for _, each in found]
        if scans[-1].holes == scans[-1].nodes and not mosaic.seas:
            raise InputError(f"{label}: every node of the grid is missing. Check `variable` and `no_data`.")
    seas = [sea for each in mosaics for sea in each.mosaic.seas]
    return {
        "overview": overview_values(overview, sums, seas),
        "scans": np.array(scans),
    }


def _scan_window(
    overview: Lattice, outline: Area, holes_are_sea: bool, item: tuple[MosaicFile, range, range]
) -> tuple[Scan, CellSums]:
    file, rows, columns = item
    window, values = file.lattice.window(rows, columns), file.read(rows, columns)
    known = np.isfinite(values)
    across, along = window.longitude_step, window.latitude_step
    inner = Area(outline.west + across, outline.east - across, outline.south + along, outline.north - along)
    on_edge = ~inner.holds(window.longitude, window.latitude[:, None])
    scan = Scan(
        known.size,
        known.size - known.sum(),
        values.min(where=known, initial=np.inf),
        values.min(where=known & on_edge, initial=np.inf),
        values.max(where=known, initial=-np.inf),
    )
    return scan, cell_sums(overview, window, np.nan_to_num(values) if holes_are_sea else values)
