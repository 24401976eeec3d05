"""Merge the pieces into one list of stations, in which every cell of the cubed sphere is a range."""

from dataclasses import dataclass

from geoflow.pipeline.field.parameter_definitions import define_parameters
from geoflow.pipeline.field.parameters import Parameters
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.work.merging import merge
from geoflow.pipeline.work.station_list import StationList
from geoflow.pipeline.work.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Sorted:
    """The ``parameters`` are centred on their stations, and have no estimates yet."""

    stations: StationList
    parameters: Parameters | None


def sort(workspace: Workspace, survey: Survey) -> Sorted:
    stations = merge(workspace.executor, workspace.records, survey.pieces)
    sources = [(each.entry, each.facts, each.lines) for each in survey.sources]
    return Sorted(stations, define_parameters(workspace.executor, sources, stations, "sort"))
