"""Blend the tiles' patches and restore the background, one chunk of the grid a task."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from geoflow.pipeline.engine import Engine, Solved
from geoflow.pipeline.nodes import Nodes
from geoflow.pipeline.setup import Setup
from geoflow.pipeline.shared import require_record
from geoflow.pipeline.tile_solution import TileSolution
from geoflow.store.draft import Chunk, Draft, Receipt
from geoflow.tiling.tile import Tile


@dataclass(frozen=True)
class ChunkJob:
    """The records of the solved tiles that reach the chunk, and the tiles without data that do."""

    chunk: Chunk
    records: list[str]
    empty: list[Tile]


def stitch(engine: Engine, solved: Solved, nodes: Nodes, draft: Draft) -> list[Receipt]:
    """Write every chunk of the draft."""
    height, width = draft.chunk_shape

    def reached(tile: Tile) -> list[tuple[int, int]]:
        rows, columns = nodes.near(tile)
        return [(row, column) for row in np.unique(rows // height) for column in np.unique(columns // width)]

    records, empty = defaultdict(list), defaultdict(list)
    for name, (planned, _) in solved.tiles.items():
        for place in reached(planned.tile):
            records[place].append(name)
    for tile in solved.empty:
        for place in reached(tile):
            empty[place].append(tile)
    places = [(rows.start // height, columns.start // width) for rows, columns in draft.chunks]
    jobs = [
        ChunkJob(chunk, records[place], empty[place])
        for chunk, place in zip(draft.chunks, places, strict=True)
    ]
    task = partial(stitch_chunk, engine.setup, nodes, draft)
    return [receipt for _, receipt in engine.executor.map(task, jobs, label="stitch")]


def stitch_chunk(setup: Setup, nodes: Nodes, draft: Draft, job: ChunkJob) -> Receipt:
    """Neighbouring tiles err alike, so their sigmas are blended as their values are."""
    rows, columns = (np.arange(part.start, part.stop) for part in job.chunk)
    numbers = (rows[:, None] * draft.shape[1] + columns).ravel()
    targets = nodes.targets(numbers, setup.background)
    sums, total = np.zeros((2, len(nodes.quantities), len(numbers))), np.zeros(len(numbers))
    for tile in job.empty:
        chosen, weight = nodes.weights(tile, rows, columns)
        total[np.searchsorted(numbers, chosen)] += weight
    far = np.flatnonzero(total)
    sums[..., far] = total[far] * TileSolution(setup, None).predict(targets[far])
    for name in job.records:
        arrays = require_record(setup.work, name).arrays
        place = np.minimum(np.searchsorted(numbers, arrays["numbers"]), len(numbers) - 1)
        inside = numbers[place] == arrays["numbers"]
        sums[..., place[inside]] += arrays["weight"][inside] * arrays["patch"][..., inside]
        total[place[inside]] += arrays["weight"][inside]
    value, sigma = sums / total
    value += np.add(*setup.background.known(targets))
    variables = {"height": targets.points.height}
    for row, quantity in enumerate(nodes.quantities):
        variables[quantity.name] = value[row] / quantity.unit_in_si
        variables[f"{quantity.name}_sigma"] = sigma[row] / quantity.unit_in_si
    return draft.write(job.chunk, {name: each.reshape(len(rows), -1) for name, each in variables.items()})
