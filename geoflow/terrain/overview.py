"""One small grid of all the terrain. It stands in wherever no file has a height."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.area import Area
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.lattice import Lattice
from geoflow.terrain.surface import membrane

_NODES = 65_000
# In degrees: a Bouguer anomaly at the terrain's edge still finds masses as far as it looks.
_BEYOND = 2.2


class CellSums(NamedTuple):
    """What a window of a grid adds to some rows and columns of the overview."""

    rows: Integers
    columns: Integers
    totals: Floats
    counts: Floats


def overview_lattice(areas: Iterable[Area]) -> Lattice:
    area = Area.around(areas).grown(_BEYOND)
    height = area.north - area.south
    step = math.sqrt(area.width * height / _NODES)
    # An area that nearly closes round the Earth is closed, so that its two ends do not overlap.
    width = area.width if area.width < 300 else 360.0
    rows, columns = math.ceil(height / step), math.ceil(width / step)
    across, along = width / columns, height / rows
    return Lattice(area.west + across / 2, area.south + along / 2, across, along, rows, columns)


def cell_sums(overview: Lattice, window: Lattice, values: NDArray[np.floating]) -> CellSums:
    def runs(position: Floats, count: int) -> tuple[Integers, Integers]:
        cells = np.clip(np.round(position), 0, count - 1).astype(np.int64)
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        return cells[starts], starts

    rows, row_starts = runs(overview.row_at(window.latitude), overview.rows)
    columns, column_starts = runs(overview.column_at(window.longitude), overview.columns)
    totals, counts = (
        np.add.reduceat(np.add.reduceat(each, column_starts, 1, np.float64), row_starts, 0)
        for each in (np.nan_to_num(values), np.isfinite(values))
    )
    return CellSums(rows, columns, totals, counts)


def overview_values(overview: Lattice, sums: Iterable[CellSums], seas: Sequence[Area]) -> NDArray[np.float32]:
    """The cells' means. Empty ones are 0 in the ``seas``, and elsewhere bridged from their neighbours."""
    totals, counts = np.zeros((2, *overview.shape))
    for each in sums:
        np.add.at(totals, np.ix_(each.rows, each.columns), each.totals)
        np.add.at(counts, np.ix_(each.rows, each.columns), each.counts)
    for sea in seas:
        counts += (counts == 0) & sea.holds(overview.longitude, overview.latitude[:, None])
    means = np.divide(totals, counts, out=np.full(overview.shape, np.nan), where=counts > 0)
    return membrane(means, overview.wraps).astype(np.float32)
