"""Blend the tiles' patches and restore the known field, one chunk of the grid a task."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial, reduce

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.field.nodes import Nodes
from geoflow.pipeline.stages.plan import Plan
from geoflow.pipeline.stages.solve import Solved
from geoflow.pipeline.tile.solution import TileSolution
from geoflow.pipeline.work.cache import require_record
from geoflow.pipeline.work.workspace import Workspace
from geoflow.store.draft import Chunk, Draft, Receipt
from geoflow.store.store import Store
from geoflow.tiling.blend import Blend, with_lower_sigmas
from geoflow.tiling.tile import Tile


@dataclass(frozen=True)
class Cover:
    """The records of the solved tiles that reach a chunk, and the tiles without data that do."""

    records: list[str] = field(default_factory=list)
    empty: list[Tile] = field(default_factory=list)


@dataclass(frozen=True)
class ChunkJob:
    """The first cover gives the values. A further one, of tiles with planned stations, lowers the sigmas."""

    chunk: Chunk
    covers: list[Cover]


@dataclass(frozen=True)
class Stitched:
    """A draft that no reader sees yet, and the sizes of its chunks."""

    draft: Draft
    receipts: tuple[Receipt, ...]


def stitch(
    workspace: Workspace,
    store: Store,
    tilings: Sequence[tuple[Plan, Solved]],
    briefing: Briefing,
    nodes: Nodes,
) -> Stitched:
    """Begin a version, and write every chunk of it."""
    draft = store.draft(
        nodes.axes[1], nodes.axes[0], workspace.catalog.variables, workspace.catalog.ellipsoid
    )
    height, width = draft.chunk_shape

    def reached(tile: Tile) -> list[tuple[int, int]]:
        rows, columns = nodes.near(tile)
        return [(row, column) for row in np.unique(rows // height) for column in np.unique(columns // width)]

    jobs = {
        (rows.start // height, columns.start // width): ChunkJob((rows, columns), [Cover() for _ in tilings])
        for rows, columns in draft.chunks
    }
    for index, (plan, solved) in enumerate(tilings):
        for each in solved.tiles:
            for place in reached(each.planned.tile):
                jobs[place].covers[index].records.append(each.name)
        for tile in plan.empty:
            for place in reached(tile):
                jobs[place].covers[index].empty.append(tile)
    task = partial(stitch_chunk, briefing, nodes, draft)
    return Stitched(
        draft,
        tuple(receipt for _, receipt in workspace.executor.map(task, list(jobs.values()), label="stitch")),
    )


def stitch_chunk(briefing: Briefing, nodes: Nodes, draft: Draft, job: ChunkJob) -> Receipt:
    rows, columns = (np.arange(part.start, part.stop) for part in job.chunk)
    numbers = (rows[:, None] * draft.shape[1] + columns).ravel()
    targets = nodes.targets(numbers, briefing.known)

    def blended(cover: Cover) -> Floats:
        # All tiles without data predict alike, so they count as one.
        blend, without_data = Blend(len(nodes.quantities), len(numbers)), np.zeros(len(numbers))
        for tile in cover.empty:
            chosen, weight = nodes.weights(tile, rows, columns)
            without_data[np.searchsorted(numbers, chosen)] += weight
        far = np.flatnonzero(without_data)
        blend.add(far, without_data[far], TileSolution(briefing, None).predict(targets[far]))
        for name in cover.records:
            arrays = require_record(briefing.records, name).arrays
            place = np.minimum(np.searchsorted(numbers, arrays["grid/numbers"]), len(numbers) - 1)
            inside = numbers[place] == arrays["grid/numbers"]
            blend.add(place[inside], arrays["grid/weight"][inside], arrays["grid/patch"][..., inside])
        return blend.result()

    value, sigma = reduce(with_lower_sigmas, map(blended, job.covers))
    value += briefing.known.values(targets)
    if (datum := briefing.datum) is not None:
        value, sigma = datum.applied(targets, np.stack([value, sigma]))
    variables = {"height": targets.points.height}
    for row, quantity in enumerate(draft.quantities):
        variables[quantity.name] = value[row] / quantity.unit_in_si
        variables[f"{quantity.name}_sigma"] = sigma[row] / quantity.unit_in_si
    return draft.write(job.chunk, {name: each.reshape(len(rows), -1) for name, each in variables.items()})
