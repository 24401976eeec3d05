"""Error covariances between predicted points, wherever they lie among the tiles."""

from dataclasses import replace

import numpy as np

from geoflow.analyses.prediction import read_for_points, read_targets
from geoflow.analyses.solving import require, solve_for
from geoflow.catalog.loading import CatalogLike, load_catalog
from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.quantities import find_quantity
from geoflow.inputs.points import PointsLike
from geoflow.pipeline.field.goal import Goal
from geoflow.pipeline.field.known import Targets
from geoflow.pipeline.prepare import Prepared
from geoflow.pipeline.stages.plan import BucketList
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.stages.remove import remove
from geoflow.pipeline.tile.gather import View, gather
from geoflow.pipeline.tile.solution import TileSolution
from geoflow.pipeline.work.workspace import Workspace, open_workspace
from geoflow.tiling.cells import LEVELS, cell_codes
from geoflow.tiling.tile import Tile

_MOST_POINTS = 2000


def error_covariance(
    catalog: CatalogLike,
    points: PointsLike,
    *,
    quantity: str = "height_anomaly",
    height_type: str = "orthometric",
) -> Floats:
    """The covariance matrix of the errors of ``predict``, for one quantity.

    Parameters
    ----------
    catalog : str, path, mapping or Catalog
        A YAML file, or its keys. Its method must be collocation.
    points : str, path, DataFrame, mapping or Points
        A table with ``longitude`` and ``latitude`` in degrees, and ``height`` in metres. Without heights, the
        points lie where the catalog's grid does. At most 2,000.
    quantity : str
        One of the catalog's ``quantities``.
    height_type : {"orthometric", "ellipsoidal"}
        Whether those heights are above sea level or above the ellipsoid.

    Returns
    -------
    ndarray
        The matrix C, in the square of the quantity's unit. The difference of points i and j has the variance
        C[i, i] + C[j, j] - 2 C[i, j].

    Notes
    -----
    It is E = C_ss - C_sx (C_xx + D)^-1 C_xs, plus the share of the parameters (Moritz 1972, section 4). The
    diagonal is that of ``predict``. The correlations come from one collocation that sees the data finely around
    all the points, and in means between them.

    Examples
    --------
    >>> import geoflow
    >>> errors = geoflow.error_covariance("catalog.yaml", geoflow.Points([3.0, 3.05], 46.0, 120.0))
    >>> difference = errors[0, 0] + errors[1, 1] - 2 * errors[0, 1]
    >>> print(difference < errors[0, 0])  # Neighbours err alike.
    True
    """
    loaded = load_catalog(catalog)
    require(loaded, "error_covariance")
    if quantity not in loaded.quantities:
        raise InputError(f"Add {quantity} to the catalog's `quantities`, or set `quantity` to one of those.")
    with open_workspace(loaded) as workspace:
        survey, wanted = read_for_points(workspace, points), find_quantity(quantity)
        targets = replace(read_targets(loaded, survey, points, height_type), quantities=(wanted,))
        if len(targets) > _MOST_POINTS:
            raise InputError(f"error_covariance takes at most {_MOST_POINTS:,} points, not {len(targets):,}.")
        ready, solved = solve_for(workspace, survey, Goal((targets,)))
        sigma = solved.predictions[0][1, 0] / wanted.unit_in_si
        around = _solve_around(workspace, survey, ready, targets)
        covariance = around.error_covariance(survey.known.sites(targets)[0])
    scale = sigma / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    return covariance * np.outer(scale, scale)


def _solve_around(workspace: Workspace, survey: Survey, ready: Prepared, targets: Targets) -> TileSolution:
    index = ready.plan.stations.index()
    spots = [Tile(int(code), LEVELS) for code in np.unique(cell_codes(targets.points.up()))]
    ranges = ready.plan.tiling.ranges_around(index.codes, spots)
    if not ranges.rows:
        return TileSolution(ready.briefing, None)
    view = View(spots[0], ranges, BucketList(index, survey.known_digest).holding(ranges), 0)
    remove(workspace, survey, replace(ready.plan, buckets=view.buckets), ready.briefing)
    return TileSolution(ready.briefing, gather(ready.briefing, view))
