"""The stages of a run, for a goal other than its grid."""

from geoflow.catalog.catalog import Catalog
from geoflow.errors import InputError
from geoflow.pipeline.field.goal import Goal
from geoflow.pipeline.prepare import Prepared, conclude, prepare
from geoflow.pipeline.stages.plan import plan
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.stages.solve import Solved
from geoflow.pipeline.stages.sort import sort
from geoflow.pipeline.work.workspace import Workspace
from geoflow.solvers.chain import can
from geoflow.solvers.protocol import Ability
from geoflow.solvers.registry import able_to


def prepare_for(workspace: Workspace, survey: Survey, goal: Goal, *, screening: bool = True) -> Prepared:
    """Every stage from sorting to screening."""
    ordered = sort(workspace, survey)
    return prepare(
        workspace, survey, ordered, plan(workspace, survey, ordered, goal, screening=screening), goal
    )


def solve_for(workspace: Workspace, survey: Survey, goal: Goal) -> tuple[Prepared, Solved]:
    """Every stage from sorting to the vertical datum."""
    goal = survey.with_marks(goal)
    return conclude(workspace, survey, prepare_for(workspace, survey, goal), goal)


def require(catalog: Catalog, ability: Ability) -> None:
    """Refuse a method that cannot do what the function of that name asks."""
    if not can(catalog.methods, ability):
        raise InputError(f"{ability} needs the method {able_to(ability)}, whose errors are formal.")
