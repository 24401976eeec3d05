"""Corrections to the reference's harmonic coefficients, from one untiled solution of a catalog."""

from dataclasses import replace

from geoflow.analyses.solving import prepare_for, require
from geoflow.catalog.catalog import Tiles
from geoflow.catalog.loading import CatalogLike, load_catalog
from geoflow.errors import InputError
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.pipeline.field.goal import Goal
from geoflow.pipeline.stages.read import read
from geoflow.pipeline.tile.gather import gather
from geoflow.pipeline.work.workspace import open_workspace
from geoflow.solvers.protocol import CoefficientCorrections


def coefficient_corrections(catalog: CatalogLike, max_degree: int) -> CoefficientCorrections:
    """What a catalog's observations add to the harmonic coefficients of its reference.

    Parameters
    ----------
    catalog : str, path, mapping or Catalog
        A YAML file, or its keys. Its method must be collocation.
    max_degree : int
        The last degree, from 2 to 720.

    Returns
    -------
    cosine, sine, cosine_sigma, sine_sigma : ndarray
        Fully normalised and dimensionless, indexed by degree and order. A sigma is that of the corrected value.

    Notes
    -----
    A coefficient is a linear functional of the field, and is predicted like any other: this is the combination
    of satellite and ground data of Krarup (1969).

    All observations go into one dense system on a sphere, which suits up to some 20,000 of them. Terrain effects
    are removed and not restored.

    Examples
    --------
    >>> import geoflow
    >>> corrections = geoflow.coefficient_corrections("catalog.yaml", max_degree=20)
    >>> corrections.cosine.shape
    (21, 21)
    """
    loaded = load_catalog(catalog).model_copy(update={"tiles": Tiles(single=True)})
    require(loaded, "coefficient_corrections")
    if not loaded.observations:
        raise InputError("coefficient_corrections needs `observations`.")
    with open_workspace(loaded) as workspace:
        ready = prepare_for(workspace, read(workspace, controls=False), Goal(check=True))
        ((planned,),) = ready.plan.map(workspace.executor, ready.plan.tiles, list, "solve")
        rows = gather(ready.briefing, planned.view)
    context = replace(rows.context, radius=MEAN_RADIUS)
    return loaded.methods[0].correct_coefficients(rows.observations, context, rows.design, max_degree)
