"""Blend the tiles' patches and restore the known field, one chunk of the grid a task."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import groupby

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

    records: list[str]
    empty: list[Tile]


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
    jobs = [ChunkJob(chunk, []) for chunk in draft.chunks]
    for plan, solved in tilings:
        far = np.array([tile.box for tile in plan.empty], float).reshape(-1, 4)
        for job, near, empty in zip(
            jobs, *(_reaching(each, nodes, draft) for each in (solved.boxes, far)), strict=True
        ):
            job.covers.append(Cover([solved.names[at] for at in near], [plan.empty[at] for at in empty]))
    task = partial(stitch_chunk, briefing, nodes, draft)
    return Stitched(
        draft,
        tuple(receipt for _, receipt in workspace.executor.map(task, jobs, label="stitch")),
    )


def _reaching(boxes: Floats, nodes: Nodes, draft: Draft) -> Iterator[list[int]]:
    """For each chunk, the boxes that meet it."""
    (west, east, south, north), (latitude, longitude) = boxes.T, nodes.axes
    for rows, chunks in groupby(draft.chunks, lambda chunk: chunk[0]):
        band = np.flatnonzero((south <= latitude[rows][-1]) & (north >= latitude[rows][0]))
        for _, columns in chunks:
            first, last = longitude[columns][[0, -1]]
            ahead, behind = (west[band] - first) % 360, (first - west[band]) % 360
            yield band[(ahead <= last - first) | (behind <= east[band] - west[band])].tolist()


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
