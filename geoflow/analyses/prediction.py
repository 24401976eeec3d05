"""The solution of a run, at given points. It works in threads of this process, and stores nothing."""

from typing import TYPE_CHECKING

from geoflow.analyses.solving import solve_for
from geoflow.catalog.catalog import Catalog
from geoflow.catalog.fields import choose
from geoflow.catalog.loading import CatalogLike, load_catalog
from geoflow.catalog.terrain import COPERNICUS
from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.inputs.points import PointsLike, read_points
from geoflow.pipeline.field.goal import Goal
from geoflow.pipeline.field.known import Targets
from geoflow.pipeline.quality.offsets import offset_warnings
from geoflow.pipeline.quality.warnings import announce, fallback_warnings
from geoflow.pipeline.stages.read import Survey, read
from geoflow.pipeline.work.executor import Executor
from geoflow.pipeline.work.workspace import Workspace, open_workspace

if TYPE_CHECKING:
    import pandas as pd


def predict(catalog: CatalogLike, points: PointsLike, *, height_type: str = "orthometric") -> "pd.DataFrame":
    """The solution that a run would give, at points of your own. Nothing is stored.

    Parameters
    ----------
    catalog : str, path, mapping or Catalog
        A YAML file, or its keys. It needs no ``grid``.
    points : str, path, DataFrame, mapping or Points
        A table with ``longitude`` and ``latitude`` in degrees, and ``height`` in metres. Without heights, the
        points lie where the catalog's grid does.
    height_type : {"orthometric", "ellipsoidal"}
        Whether those heights are above sea level or above the ellipsoid.

    Returns
    -------
    pandas.DataFrame
        The points in order, with a column for each of the catalog's quantities and one for its ``_sigma``.
        Gravity is in mGal, heights in m, deflections in arcsec, gradients in Eotvos and the potential in m2 s-2.
        Heights that are fitted to a ``vertical_datum`` are followed by the gravimetric ones and ``datum_correction``.

    Notes
    -----
    This is remove-solve-restore: the reference and the terrain are taken from the observations, the tiles that
    reach the points are solved and blended, and both are added again. Far from all data, the result is the
    reference with its own error. It works in threads of this process, and reuses nothing of earlier runs.

    Examples
    --------
    >>> import geoflow
    >>> table = geoflow.predict("catalog.yaml", geoflow.Points(3.0, 46.0, 120.0))
    >>> print(table[["height_anomaly", "height_anomaly_sigma"]].round(1))
       height_anomaly  height_anomaly_sigma
    0            50.4                   0.1
    """
    import pandas as pd

    columns = predict_columns(catalog, points, height_type=height_type)
    return pd.DataFrame(columns, index=points.index if isinstance(points, pd.DataFrame) else None)


def predict_columns(
    catalog: CatalogLike,
    points: PointsLike,
    *,
    height_type: str = "orthometric",
    executor: Executor | None = None,
) -> dict[str, Floats]:
    """The columns of ``predict``."""
    with open_workspace(load_catalog(catalog), executor) as workspace:
        survey = read_for_points(workspace, points)
        targets = read_targets(workspace.catalog, survey, points, height_type)
        ready, solved = solve_for(workspace, survey, Goal((targets,)))
        announce([*offset_warnings(workspace.executor, survey, ready), *fallback_warnings(solved)])
    columns = {name: getattr(targets.points, name) for name in ("longitude", "latitude", "height")}
    for quantity, value, sigma in zip(workspace.catalog.variables, *solved.predictions[0], strict=True):
        columns[quantity.name] = value / quantity.unit_in_si
        columns[f"{quantity.name}_sigma"] = sigma / quantity.unit_in_si
    return columns


def read_for_points(workspace: Workspace, points: PointsLike) -> Survey:
    """Without the controls. A terrain that is fetched must first know where the points are."""
    is_fetched = any(grid.path == COPERNICUS for grid in workspace.catalog.terrain_grids)
    return read(
        workspace, controls=False, points=[read_points(points, height_type=None)] if is_fetched else ()
    )


def read_targets(catalog: Catalog, survey: Survey, points: PointsLike, height_type: str) -> Targets:
    """The catalog's quantities at a user's points."""
    grid = catalog.grid
    try:
        height_type = choose(height_type, ("orthometric", "ellipsoidal"), "height type")
    except InputError as error:
        raise InputError(f"height_type: {error}.") from None
    azimuth = (grid.azimuth if grid else None) if "deflection" in catalog.quantities else 0.0
    found = read_points(
        points,
        terrain_grid=survey.known.heights,
        default_height=grid.height if grid else None,
        default_azimuth=azimuth,
        height_type=height_type,
    )
    return Targets(
        found, tuple(QUANTITIES[name] for name in catalog.quantities), height_type, with_planned=True
    )
