"""The stages from a plan to its solution. Runs and analyses share them, and so give the same numbers."""

from dataclasses import dataclass, replace

import numpy as np

from geoflow.pipeline.field.briefing import Briefing, with_parameters
from geoflow.pipeline.field.goal import Goal
from geoflow.pipeline.quality.blunders import list_blunders
from geoflow.pipeline.quality.records import Blunder
from geoflow.pipeline.stages.adjust import adjust
from geoflow.pipeline.stages.coarse import coarse
from geoflow.pipeline.stages.datum import Levelled, datum
from geoflow.pipeline.stages.fit import Fitted, fit
from geoflow.pipeline.stages.plan import Plan, plan
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.stages.remove import Removed, remove
from geoflow.pipeline.stages.screen import screen
from geoflow.pipeline.stages.solve import Solved, solve
from geoflow.pipeline.stages.sort import Sorted
from geoflow.pipeline.stages.terrain import terrain
from geoflow.pipeline.work.merging import merge
from geoflow.pipeline.work.workspace import Workspace
from geoflow.tiling.blend import nearest_covariance, with_lower_sigmas


@dataclass(frozen=True, eq=False)
class Prepared:
    """All that solving needs. The plan is that of the stations which are left, without the blunders ``left_out``.

    It is ``levelled`` once a vertical datum has been fitted. With planned sources, the tiles are ``foreseen`` again.
    """

    plan: Plan
    removed: Removed
    briefing: Briefing
    used: frozenset[str]
    left_out: tuple[Blunder, ...] = ()
    levelled: Levelled | None = None
    foreseen: tuple[tuple[Plan, Solved], ...] = ()


def guide(workspace: Workspace, planned: Plan, briefing: Briefing) -> Fitted:
    """The coarse and the local fits, for a method that takes its covariance from them."""
    if not len(planned.guidance.regions):
        return Fitted(planned, frozenset())
    wide = workspace.run(coarse, planned, briefing)
    fitted = workspace.run(fit, planned, briefing, wide)
    return replace(fitted, used=fitted.used | wide.used)


def prepare(
    workspace: Workspace,
    survey: Survey,
    ordered: Sorted,
    planned: Plan,
    goal: Goal,
    earlier: Briefing | None = None,
) -> Prepared:
    """From terrain to screen, as far as the catalog asks. Without its blunders, a survey is planned anew."""
    blocks = workspace.run(terrain, survey).used if survey.known.terrain and not earlier else frozenset()
    removed = workspace.run(remove, survey, planned, earlier)
    briefing, used = removed.briefing, removed.used | blocks | survey.used
    if ordered.parameters is not None:
        briefing = with_parameters(briefing, ordered.parameters)
    fitted = guide(workspace, planned, briefing)
    planned, used = fitted.plan, used | fitted.used
    if ordered.parameters is not None:
        adjusted = workspace.run(adjust, planned, briefing)
        briefing, used = adjusted.briefing, used | adjusted.used
    if not planned.to_screen:
        return Prepared(planned, removed, briefing, used)
    screened = workspace.run(screen, planned, briefing)
    if not len(screened.blunders):
        return Prepared(planned, removed, briefing, used | screened.used)
    numbers = screened.blunders[:, 0].astype(np.int64)
    kept = merge(
        workspace.executor, workspace.records, (), planned.stations, lambda each, _: np.isin(each, numbers)
    )
    cleaned = replace(ordered, stations=kept)
    replanned = workspace.run(plan, survey, cleaned, goal, screening=False)
    again = prepare(workspace, survey, cleaned, replanned, goal, removed.briefing)
    left_out = list_blunders(workspace.executor, survey, planned.stations, screened.blunders, "remove")
    return replace(again, used=again.used | used | screened.used, left_out=tuple(left_out))


def conclude(workspace: Workspace, survey: Survey, ready: Prepared, goal: Goal) -> tuple[Prepared, Solved]:
    """Solve, and fit the heights to a vertical datum if there is one. The goal is ``with_marks``."""
    solved = workspace.run(solve, ready.plan, ready.briefing, goal)
    if survey.planned:
        return _foresee(workspace, survey, ready, solved, goal)
    if survey.datum is None:
        return ready, solved
    levelled = workspace.run(datum, survey, ready.briefing, solved, goal)
    used = ready.used | {str(levelled.briefing.datum_name)}
    return replace(ready, briefing=levelled.briefing, used=used, levelled=levelled), levelled.solved


def plan_with_planned(workspace: Workspace, survey: Survey, measured: Plan, goal: Goal) -> Plan:
    """The tiles that there would be if the planned stations were measured too."""
    stations = merge(workspace.executor, workspace.records, survey.planned_pieces, measured.stations)
    return workspace.run(plan, survey, Sorted(stations, None), goal, screening=False)


def _foresee(
    workspace: Workspace, survey: Survey, ready: Prepared, solved: Solved, goal: Goal
) -> tuple[Prepared, Solved]:
    """Solve those tiles under today's covariances, for their sigmas."""
    planned = plan_with_planned(workspace, survey, ready.plan, goal)
    removed = workspace.run(remove, survey, planned, ready.briefing)
    planned = replace(planned, guides=ready.plan.guides)
    again = workspace.run(solve, planned, ready.briefing, goal)
    predictions, covariances = list(solved.predictions), list(solved.covariances)
    for index in np.flatnonzero([each.with_planned for each in goal.targets]):
        predictions[index] = with_lower_sigmas(predictions[index], again.predictions[index])
        if (covariance := again.covariances[index]) is not None:
            covariances[index] = nearest_covariance(covariance, predictions[index][1, 0])
    return (
        replace(ready, used=ready.used | removed.used | again.used, foreseen=((planned, again),)),
        replace(solved, predictions=tuple(predictions), covariances=tuple(covariances)),
    )
