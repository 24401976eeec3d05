"""Blend the tiles' patches and restore the known field, one chunk of the grid a task."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.field.nodes import Nodes
from geoflow.pipeline.stages.plan import Plan
from geoflow.pipeline.stages.solve import Solved
from geoflow.pipeline.tile.solution import TileSolution
from geoflow.pipeline.work.cache import require_record
from geoflow.pipeline.work.workspace import Workspace
from geoflow.store.draft import Chunk, Draft, Receipt
from geoflow.store.store import Store
from geoflow.tiling.blend import Blend
from geoflow.tiling.tile import Tile


@dataclass(frozen=True)
class ChunkJob:
    """The records of the solved tiles that reach the chunk, and the tiles without data that do."""

    chunk: Chunk
    records: list[str]
    empty: list[Tile]


@dataclass(frozen=True)
class Stitched:
    """A draft that no reader sees yet, and the sizes of its chunks."""

    draft: Draft
    receipts: tuple[Receipt, ...]


def stitch(
    workspace: Workspace, store: Store, plan: Plan, briefing: Briefing, solved: Solved, nodes: Nodes
) -> Stitched:
    """Begin a version, and write every chunk of it."""
    draft = store.draft(
        nodes.axes[1], nodes.axes[0], workspace.catalog.variables, workspace.catalog.ellipsoid
    )
    height, width = draft.chunk_shape

    def reached(tile: Tile) -> list[tuple[int, int]]:
        rows, columns = nodes.near(tile)
        return [(row, column) for row in np.unique(rows // height) for column in np.unique(columns // width)]

    records, empty = defaultdict(list), defaultdict(list)
    for each in solved.tiles:
        for place in reached(each.planned.tile):
            records[place].append(each.name)
    for tile in plan.empty:
        for place in reached(tile):
            empty[place].append(tile)
    places = [(rows.start // height, columns.start // width) for rows, columns in draft.chunks]
    jobs = [
        ChunkJob(chunk, records[place], empty[place])
        for chunk, place in zip(draft.chunks, places, strict=True)
    ]
    task = partial(stitch_chunk, briefing, nodes, draft)
    return Stitched(
        draft, tuple(receipt for _, receipt in workspace.executor.map(task, jobs, label="stitch"))
    )


def stitch_chunk(briefing: Briefing, nodes: Nodes, draft: Draft, job: ChunkJob) -> Receipt:
    rows, columns = (np.arange(part.start, part.stop) for part in job.chunk)
    numbers = (rows[:, None] * draft.shape[1] + columns).ravel()
    targets = nodes.targets(numbers, briefing.known)
    # All tiles without data predict alike, so they count as one.
    blend, without_data = Blend(len(nodes.quantities), len(numbers)), np.zeros(len(numbers))
    for tile in job.empty:
        chosen, weight = nodes.weights(tile, rows, columns)
        without_data[np.searchsorted(numbers, chosen)] += weight
    far = np.flatnonzero(without_data)
    blend.add(far, without_data[far], TileSolution(briefing, None).predict(targets[far]))
    for name in job.records:
        arrays = require_record(briefing.records, name).arrays
        place = np.minimum(np.searchsorted(numbers, arrays["grid/numbers"]), len(numbers) - 1)
        inside = numbers[place] == arrays["grid/numbers"]
        blend.add(place[inside], arrays["grid/weight"][inside], arrays["grid/patch"][..., inside])
    value, sigma = blend.result()
    value += briefing.known.values(targets)
    if (datum := briefing.datum) is not None:
        value, sigma = datum.applied(targets, np.stack([value, sigma]))
    variables = {"height": targets.points.height}
    for row, quantity in enumerate(draft.quantities):
        variables[quantity.name] = value[row] / quantity.unit_in_si
        variables[f"{quantity.name}_sigma"] = sigma[row] / quantity.unit_in_si
    return draft.write(job.chunk, {name: each.reshape(len(rows), -1) for name, each in variables.items()})
