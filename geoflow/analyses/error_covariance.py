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
from geoflow.pipeline.work.workspace import open_workspace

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
    diagonal is that of ``predict``. A point's row comes from the tiles that predict it. For heights that are
    fitted to a ``vertical_datum``, it comes from that surface.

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
        if wanted.follows_from_height(targets.height_type):
            return np.zeros((len(targets), len(targets)))
        (covariance,) = solve_for(workspace, survey, Goal((replace(targets, correlated=True),)))[
            1
        ].covariances
    return np.zeros((0, 0)) if covariance is None else covariance / wanted.unit_in_si**2
