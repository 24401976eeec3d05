"""Merge the pieces into one list of stations, in which every cell of the cubed sphere is a range."""

from dataclasses import dataclass

import numpy as np

from geoflow.pipeline.field.parameter_definitions import define_parameters
from geoflow.pipeline.field.parameters import Parameters
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.work.station_index import PIECE_STATIONS, StationFile, in_order, split_cells
from geoflow.pipeline.work.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Sorted:
    """The ``parameters`` are centred on their stations, and have no estimates yet."""

    stations: StationFile
    parameters: Parameters | None


def sort(workspace: Workspace, survey: Survey) -> Sorted:
    """The pieces are used up, since they take as much disk as the result."""
    stations = survey.pieces[0] if len(survey.pieces) == 1 else _merge(workspace, survey.pieces)
    sources = [(each.entry, each.facts, each.lines) for each in survey.sources]
    return Sorted(stations, define_parameters(sources, stations))


def _merge(workspace: Workspace, pieces: tuple[StationFile, ...]) -> StationFile:
    indexes = [piece.index() for piece in pieces]
    cells = split_cells(lambda cell: sum(len(index.numbers_in(cell)) for index in indexes), PIECE_STATIONS)
    parts = (
        [piece.read(index.numbers_in(cell)) for piece, index in zip(pieces, indexes, strict=True)]
        for cell in cells
    )
    merged = StationFile.write(workspace.scratch, (in_order(np.concatenate(each)) for each in parts))
    for piece in pieces:
        piece.discard()
    return merged
