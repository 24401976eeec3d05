"""Prepare the terrain's blocks: its heights, its smooth surface, and the pyramids of its masses."""

import logging
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.work.files import where_files_are
from geoflow.pipeline.work.workspace import Workspace
from geoflow.terrain.shelf import Step, ensure

# Nodes, which take some seconds.
_WORTH_MENTIONING = 5_000_000

logger = logging.getLogger("geoflow")


@dataclass(frozen=True)
class TerrainBlocks:
    """``used`` names their folders."""

    used: frozenset[str]


def terrain(workspace: Workspace, survey: Survey) -> TerrainBlocks:
    """A block that is there from an earlier run is only checked."""
    model = survey.known.terrain
    assert model is not None
    for name, arrays in survey.terrain_scans.items():
        ensure(model.ground.heights.shelf, name, arrays.copy)
    steps, written, started = list(_joined(model.steps())), 0, time.perf_counter()
    for number, (task, items) in enumerate(steps, 1):
        label = f"terrain (step {number} of {len(steps)})"
        written += sum(where_files_are(workspace.executor, label, task, items))
    outcome = f"{written:,} blocks prepared" if written else "all blocks found again"
    level = logging.INFO if model.layout.heights.file_nodes > _WORTH_MENTIONING else logging.DEBUG
    logger.log(level, f"terrain: {outcome} in {time.perf_counter() - started:,.0f} s")
    return TerrainBlocks(model.layout.folders)


def _joined(steps: Iterable[Step]) -> Iterator[Step]:
    """Steps of one item that follow each other are one task."""
    for is_single, group in groupby(steps, lambda step: len(step.items) == 1):
        run = list(group)
        yield from [Step(_in_turn, [run])] if is_single else run


def _in_turn(steps: list[Step]) -> int:
    return sum(task(item) for task, items in steps for item in items)
