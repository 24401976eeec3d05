"""Merge the pieces into one list of stations, in which every cell of the cubed sphere is a range."""

from dataclasses import dataclass

from geoflow.pipeline.field.parameter_definitions import define_parameters
from geoflow.pipeline.field.parameters import Parameters
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.work.station_index import StationFile, merge
from geoflow.pipeline.work.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Sorted:
    """The ``parameters`` are centred on their stations, and have no estimates yet."""

    stations: StationFile
    parameters: Parameters | None


def sort(workspace: Workspace, survey: Survey) -> Sorted:
    """The pieces are used up, since they take as much disk as the result."""
    stations = survey.pieces[0] if len(survey.pieces) == 1 else merge(workspace.scratch, survey.pieces)
    for piece in set(survey.pieces) - {stations}:
        piece.discard()
    sources = [(each.entry, each.facts, each.lines) for each in survey.sources]
    return Sorted(stations, define_parameters(sources, stations))
