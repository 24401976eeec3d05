"""Error covariances between predicted points, wherever they lie among the tiles."""

from typing import Any

import numpy as np

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.quantities import find_quantity
from geoflow.pipeline.background import Targets
from geoflow.pipeline.engine import Engine
from geoflow.pipeline.gathering import View, gather
from geoflow.pipeline.prediction import read_targets, temporary_engine
from geoflow.pipeline.screening import settle
from geoflow.pipeline.tile_solution import TileSolution
from geoflow.tiling.cells import LEVELS, cell_codes
from geoflow.tiling.tile import Tile

_MOST_POINTS = 2000


def error_covariance(
    catalog: Any, points: Any, *, quantity: str = "height_anomaly", height_type: str = "orthometric"
) -> Floats:
    """The covariance matrix of the errors of ``predict`` for one quantity, in the square of its unit.

    The variance of the difference of points i and j is C[i, i] + C[j, j] - 2 C[i, j]. The diagonal is that of
    ``predict``. The correlations come from one collocation that sees the data finely around all the points,
    and in means between them.
    """
    with temporary_engine(catalog) as unsettled:
        require_collocation(unsettled, "error_covariance")
        if quantity not in unsettled.survey.catalog.quantities:
            raise InputError(
                f"Add {quantity} to the catalog's `quantities`, or set `quantity` to one of those."
            )
        read = read_targets(unsettled.survey, points, height_type)
        if len(read) > _MOST_POINTS:
            raise InputError(f"error_covariance takes at most {_MOST_POINTS:,} points, not {len(read):,}.")
        targets, engine = (
            Targets(read.points, (find_quantity(quantity),), read.height_type),
            settle(unsettled)[0],
        )
        sigma = engine.solve([targets]).predictions[0][1, 0] / targets.quantities[0].unit_in_si
        covariance = _solve_around(engine, targets).error_covariance(
            engine.survey.background.sites(targets)[0]
        )
    scale = sigma / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    return covariance * np.outer(scale, scale)


def require_collocation(engine: Engine, what: str) -> None:
    if [method.name for method in engine.setup.methods] != ["collocation"]:
        raise InputError(f"{what} needs the method collocation, whose errors are formal.")


def _solve_around(engine: Engine, targets: Targets) -> TileSolution:
    layout = engine.layout
    spots = [Tile(int(code), LEVELS) for code in np.unique(cell_codes(targets.points.up()))]
    ranges = layout.tiling.ranges_around(layout.index.codes, spots)
    if not ranges.rows:
        return TileSolution(engine.setup, None)
    view = View(spots[0], ranges, layout.buckets_of(ranges), 0)
    engine.remove(view.buckets)
    return TileSolution(engine.setup, gather(engine.setup, view))
