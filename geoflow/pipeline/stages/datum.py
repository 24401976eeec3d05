"""Fit a vertical datum's surface to what the field leaves at its marks, and add it to the predicted heights."""

from dataclasses import dataclass, replace

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.quantities import HEIGHTS
from geoflow.linalg.threads import limit_threads
from geoflow.pipeline.field.briefing import Briefing, share_by_content
from geoflow.pipeline.field.datum import DatumSurface
from geoflow.pipeline.field.goal import Goal
from geoflow.pipeline.field.parameter_definitions import station_sites
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.stages.solve import Solved
from geoflow.pipeline.work.workspace import Workspace
from geoflow.solvers.surface.covariance import FieldErrors, SurfacePoints
from geoflow.solvers.surface.marks import Marks
from geoflow.solvers.surface.surface import Checked, fit_surface
from geoflow.tiling.blend import nearest_covariance


@dataclass(frozen=True, eq=False)
class Levelled:
    """The ``briefing`` names the surface. The predictions that are ``solved`` have the datum's variables too.

    ``steps`` has what is left of each mark's value: all of it, without the model, and without the terrain too.
    ``action`` is what became of the blunders.
    """

    briefing: Briefing
    solved: Solved
    checked: Checked
    steps: Floats
    action: str


def datum(workspace: Workspace, survey: Survey, briefing: Briefing, solved: Solved, goal: Goal) -> Levelled:
    """The goal is ``with_marks``. They are few beside the stations, so this is the client's work."""
    assert survey.datum is not None
    facts, defined, stations = (
        survey.datum.source.facts,
        survey.datum.parameters,
        survey.datum.stations.read(),
    )
    (*wanted, at_marks, sample), ((value,), (sigma,)) = goal.targets, solved.predictions[-2]
    marks = Marks(
        stations["code"].copy(),
        SurfacePoints(at_marks.points.up(), sigma),
        stations["value"] - value,
        np.nan_to_num(stations["sigma"]) ** 2,
        defined.sparse_design(station_sites(facts, stations), stations.view(np.recarray)),
    )

    def estimates(normals: Floats) -> tuple[Floats, Floats]:
        found = defined.solved(normals[:, :-1], normals[:, -1])
        return found.value, found.covariance

    field = FieldErrors.of(sample.points.up(), solved.covariances[-1], survey.known.field.degree)
    blunders, stated = workspace.catalog.blunders, bool(np.isfinite(stations["sigma"]).all())
    with limit_threads(1):
        surface, checked = fit_surface(
            marks, field, estimates, blunders.threshold, blunders.action, stated=stated
        )
    parameters = replace(defined, value=surface.parameters, covariance=surface.parameter_covariance)
    fitted = DatumSurface(surface, parameters, facts.quantity.name)
    predictions, covariances = [], list(solved.covariances[:-2])
    for index, (targets, before) in enumerate(zip(wanted, solved.predictions, strict=False)):
        predictions.append(after := fitted.applied(targets, before))
        if targets.correlated and len(targets) and targets.quantities[0].name in HEIGHTS:
            covariances[index] = nearest_covariance(
                fitted.error_covariance(targets, before[1, 0]), after[1, 0]
            )
    (model,), (terrain,) = briefing.known.parts(at_marks)
    return Levelled(
        replace(briefing, datum_name=share_by_content(workspace.records, "datum", fitted)),
        replace(
            solved, predictions=tuple(predictions), known=solved.known[:-2], covariances=tuple(covariances)
        ),
        checked,
        stations["value"] - np.cumsum([0 * value, model, terrain], axis=0),
        blunders.action,
    )
