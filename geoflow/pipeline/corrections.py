"""Corrections to the reference's harmonic coefficients, from one untiled solution of a catalog."""

from typing import Any

from geoflow.errors import InputError
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.pipeline.catalog import Tiles
from geoflow.pipeline.catalog_loading import load_catalog
from geoflow.pipeline.costs import check_memory
from geoflow.pipeline.error_covariance import require_collocation
from geoflow.pipeline.gathering import gather
from geoflow.pipeline.prediction import temporary_engine
from geoflow.pipeline.screening import settle
from geoflow.solvers.coefficients import CoefficientCorrections, correct_coefficients
from geoflow.solvers.collocation import CollocationMethod
from geoflow.solvers.protocol import Context


def coefficient_corrections(catalog: Any, max_degree: int) -> CoefficientCorrections:
    """What the observations add to the reference's coefficients up to a degree, and the errors of the sums.

    All observations go into one dense system, on a sphere. Terrain effects are removed and not restored.
    """
    catalog = load_catalog(catalog).model_copy(update={"tiles": Tiles(single=True)})
    with temporary_engine(catalog) as unsettled:
        require_collocation(unsettled, "coefficient_corrections")
        if not (tiles := unsettled.layout.with_stations()):
            raise InputError("coefficient_corrections needs `observations`.")
        check_memory(catalog, tiles)
        engine = settle(unsettled)[0]
        (whole,) = engine.layout.with_stations()
        engine.remove(whole.buckets)
        rows, (method,) = gather(engine.setup, engine.layout.view(whole)), engine.setup.methods
    assert isinstance(method, CollocationMethod)
    context = Context(MEAN_RADIUS, rows.context.degree, rows.context.error_variances)
    solution = method.model_copy(update={"trend": ()}).solve(rows.observations, context, rows.design)
    return correct_coefficients(solution, max_degree)
