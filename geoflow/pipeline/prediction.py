"""The solution of a run, at given points. It works in threads of this process, and stores nothing."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.pipeline.background import Targets
from geoflow.pipeline.catalog_fields import choose
from geoflow.pipeline.catalog_loading import load_catalog
from geoflow.pipeline.diagnostics import fallback_warnings
from geoflow.pipeline.engine import Engine
from geoflow.pipeline.executor import Executor, ThreadExecutor
from geoflow.pipeline.inputs import read_points
from geoflow.pipeline.screening import settle
from geoflow.pipeline.survey import Survey, read_survey
from geoflow.store.storage import Storage

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger("geoflow")


def predict(catalog: Any, points: Any, *, height_type: str = "orthometric") -> "pd.DataFrame":
    """A table of the points in order, with a column for each of the catalog's quantities and its sigma.

    ``catalog`` is a path or a mapping. ``points`` is a file, a DataFrame, a mapping of arrays or ``Points``.
    Their heights are above sea level unless ``height_type`` is "ellipsoidal". Without heights, they lie where
    the catalog's grid does.
    """
    import pandas as pd

    columns = predict_columns(catalog, points, height_type=height_type)
    return pd.DataFrame(columns, index=points.index if isinstance(points, pd.DataFrame) else None)


def predict_columns(
    catalog: Any, points: Any, *, height_type: str = "orthometric", executor: Executor | None = None
) -> dict[str, Floats]:
    """The columns of ``predict``."""
    with temporary_engine(catalog, executor) as engine:
        targets = read_targets(engine.survey, points, height_type)
        solved = settle(engine)[0].solve([targets])
    for warning in fallback_warnings(solved):
        logger.warning(warning)
    columns = {name: getattr(targets.points, name) for name in ("longitude", "latitude", "height")}
    for quantity, value, sigma in zip(targets.quantities, *solved.predictions[0], strict=True):
        columns[quantity.name] = value / quantity.unit_in_si
        columns[f"{quantity.name}_sigma"] = sigma / quantity.unit_in_si
    return columns


@contextmanager
def temporary_engine(
    catalog: Any, executor: Executor | None = None, *, controls: bool = False
) -> Iterator[Engine]:
    """An engine whose work folder lasts as long as the block."""
    with tempfile.TemporaryDirectory(prefix="geoflow-") as folder:
        survey = read_survey(load_catalog(catalog), Path(folder), controls=controls)
        yield Engine(survey, Storage(folder).child("work"), executor or ThreadExecutor())


def read_targets(survey: Survey, points: Any, height_type: str) -> Targets:
    """The catalog's quantities at a user's points."""
    catalog, grid = survey.catalog, survey.catalog.grid
    try:
        height_type = choose(height_type, ("orthometric", "ellipsoidal"), "height type")
    except InputError as error:
        raise InputError(f"height_type: {error}.") from None
    azimuth = (grid.azimuth if grid else None) if "deflection" in catalog.quantities else 0.0
    read = read_points(
        points,
        terrain_grid=survey.background.heights,
        default_height=grid.height if grid else None,
        default_azimuth=azimuth,
        height_type=height_type,
    )
    return Targets(read, tuple(QUANTITIES[name] for name in catalog.quantities), height_type)
