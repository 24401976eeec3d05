"""The steps between reading and stitching, as work for an executor. Runs, predictions and checks share them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from geoflow.errors import RunError
from geoflow.geodesy.arrays import Booleans, Floats, Integers
from geoflow.pipeline.background import Targets
from geoflow.pipeline.costs import check_memory
from geoflow.pipeline.digests import digest
from geoflow.pipeline.executor import Executor, LazyItems
from geoflow.pipeline.layout import Layout, PlannedTile, PointFinder, catalog_tiling
from geoflow.pipeline.nodes import Nodes
from geoflow.pipeline.removal import Bucket, Removed, remove
from geoflow.pipeline.setup import Setup
from geoflow.pipeline.station_index import MEASURED, Table
from geoflow.pipeline.survey import Survey
from geoflow.pipeline.tile_solution import TileSolution
from geoflow.pipeline.tile_tasks import TileJob, TileResult, normal_equations, solve_tile
from geoflow.store.records import write_record
from geoflow.store.storage import Storage
from geoflow.tiling.tile import Tile

_RESTORED_AT_ONCE = 20_000


@dataclass(eq=False)
class Solved:
    """The tiles that were solved, by the names of their records, and those without data that were needed too.

    ``predictions`` has, for each set of targets, the values and sigmas by quantity and point.
    """

    tiles: dict[str, tuple[PlannedTile, TileResult]] = field(default_factory=dict)
    empty: list[Tile] = field(default_factory=list)
    predictions: list[Floats] = field(default_factory=list)


class Engine:
    """``used`` collects the names of the records that the result rests on.

    ``sample`` may be set to the numbers of stations whose residuals are wanted, in order.
    """

    def __init__(self, survey: Survey, work: Storage, executor: Executor) -> None:
        self.survey, self.executor = survey, executor
        tiling = catalog_tiling(survey.catalog, survey.background.field.degree)
        self.layout = Layout(survey.index, tiling, survey.background_digest)
        sources = tuple(sorted((source.facts for source in survey.sources), key=lambda facts: facts.id))
        self.setup = Setup(work, sources, survey.catalog.methods, f"shared/{survey.background_digest}")
        self.used: set[str] = set()
        self.removed: dict[Bucket, Removed] = {}
        self.sample: Integers = np.zeros(0, np.int64)
        self._settings = digest([method.model_dump(mode="json") for method in self.setup.methods])

    def without(self, left_out: Callable[[Integers, Table], Booleans]) -> "Engine":
        """An engine for the other stations. It keeps the parameters as they stand."""
        engine = Engine(
            replace(self.survey, index=self.survey.index.without(left_out)), self.setup.work, self.executor
        )
        engine.setup, engine.used = self.setup, self.used
        return engine

    def remove(self, buckets: Iterable[Bucket]) -> None:
        """See to it that the background, and the residuals of those buckets, are in the work folder."""
        self._share(self.setup.background_name, self.survey.background)
        work = self.setup.work
        wanted = sorted(set(buckets) - set(self.removed), key=lambda bucket: bucket.start)
        stored = work.list("residuals") if wanted else {}
        self._remove([bucket for bucket in wanted if bucket.name("residuals") in stored], "check residuals")
        missing = [bucket for bucket in wanted if bucket not in self.removed]
        for bucket in missing:
            table = self.survey.index.read(range(bucket.start, bucket.stop))
            write_record(
                work,
                bucket.name("observations"),
                {name: table[name] for name in ("code", "source", "line", *MEASURED)},
            )
        self._remove(missing, "remove")
        work.delete(bucket.name("observations") for bucket in missing)
        if not all(bucket in self.removed for bucket in missing):
            raise RunError(
                f"The workers cannot read {work.display}. All must see the same output folder or URL."
            )
        self.used |= {bucket.name(part) for bucket in wanted for part in ("residuals", "means")}

    def estimate_parameters(self) -> None:
        """Estimate each parameter once, from all tiles. Later solutions subtract the estimates."""
        if (parameters := self.survey.parameters) is None:
            return
        name = f"shared/{digest(*parameters.to_arrays()[0].values())}"
        self._share(name, parameters)
        setup = replace(self.setup, parameters_name=name)
        tiles = [planned for planned in self.layout.with_stations() if planned.has_parameters]
        names = [f"normals/{digest(self._settings, name, planned.content)}" for planned in tiles]
        self._prepare(tiles, names)
        jobs = LazyItems(len(tiles), lambda index: TileJob(names[index], self.layout.view(tiles[index])))
        costs = [planned.rows**3 for planned in tiles]
        records = dict(
            self.executor.map(partial(normal_equations, setup), jobs, label="parameters", costs=costs)
        )
        size = len(parameters.descriptions)
        normals = np.zeros((size, size + 1))
        for _, (arrays, _) in sorted(records.items()):
            normals[np.ix_(arrays["columns"], np.r_[arrays["columns"], size])] += arrays["normals"]
        estimated = parameters.solved(normals[:, :-1], normals[:, -1])
        name = f"shared/{digest(name, estimated.descriptions, estimated.value, estimated.covariance)}"
        self._share(name, estimated)
        self.setup = replace(self.setup, parameters_name=name)

    def solve(
        self,
        targets: Sequence[Targets] = (),
        *,
        nodes: Nodes | None = None,
        check: bool = False,
        label: str = "solve",
    ) -> Solved:
        """Solve the tiles that have weight at the nodes or the targets, and give the whole field at the targets.

        With ``check``, they also cross-validate their stations. With nothing else to do, all tiles do that.
        """
        finders = [PointFinder(each.points.up()) for each in targets]
        threshold = self.survey.catalog.blunders.threshold if check else None
        grid = nodes and [nodes.grid.model_dump(mode="json"), [each.name for each in nodes.quantities]]
        solved, jobs = Solved(), []
        sums = [np.zeros((2, len(each.quantities), len(each))) for each in targets]
        totals = [np.zeros(len(each)) for each in targets]

        def blend(found: list[tuple[Integers, Floats]], predictions: Iterable[Floats]) -> None:
            for (rows, weight), prediction, summed, total in zip(
                found, predictions, sums, totals, strict=True
            ):
                summed[..., rows] += weight * prediction
                total[rows] += weight

        for tile in self.layout.tiles:
            found = [finder.within(tile) for finder in finders]
            on_grid = nodes is not None and nodes.reached_by(tile)
            checked = check and nodes is None and self.survey.index.numbers_in(tile)
            if not (on_grid or checked or any(len(rows) for rows, _ in found)):
                continue
            chosen = tuple(each[rows] for each, (rows, _) in zip(targets, found, strict=True))
            if (planned := self.layout.plan(tile)) is None:
                self.remove(())
                solved.empty.append(tile)
                blend(found, map(TileSolution(self.setup, None).predict, chosen))
            else:
                key = digest(self._tile_key(planned), grid, threshold, *map(_describe, chosen))
                jobs.append((f"tiles/{key}", planned, found, chosen))
        self._prepare([job[1] for job in jobs], [job[0] for job in jobs])

        def job_at(index: int) -> TileJob:
            name, planned, _, chosen = jobs[index]
            sample = self._sample_in(planned.own.start, planned.own.stop)
            return TileJob(name, self.layout.view(planned), nodes, chosen, threshold, sample)

        costs = [job[1].rows ** 3 for job in jobs]
        items = LazyItems(len(jobs), job_at)
        results = dict(self.executor.map(partial(solve_tile, self.setup), items, label=label, costs=costs))
        for index, (name, planned, found, _) in enumerate(jobs):
            solved.tiles[name] = planned, results[index]
            blend(found, results[index].predictions)
        solved.predictions = [self._restore(*each) for each in zip(targets, sums, totals, strict=True)]
        return solved

    def _restore(self, targets: Targets, sums: Floats, total: Floats) -> Floats:
        prediction = sums / total
        # Neighbours share the work of a synthesis.
        order = PointFinder(targets.points.up()).order
        parts = np.array_split(
            order, max(len(order) // _RESTORED_AT_ONCE, min(self.executor.workers, len(order) // 1000), 1)
        )
        items = LazyItems(len(parts), lambda index: targets[parts[index]])
        for index, known in self.executor.map(partial(_known, self.setup), items, label="restore"):
            prediction[0][:, parts[index]] += known
        return prediction

    def _tile_key(self, planned: PlannedTile) -> list[str | None]:
        parameters = self.survey.parameters
        tied = parameters is not None and (planned.has_parameters or parameters.vertical_datum.any())
        return [self._settings, planned.content, self.setup.parameters_name if tied else None]

    def _prepare(self, tiles: list[PlannedTile], names: list[str]) -> None:
        check_memory(self.survey.catalog, tiles)
        self.remove(bucket for planned in tiles for bucket in planned.buckets)
        self.used.update(names)

    def _remove(self, buckets: list[Bucket], label: str) -> None:
        items = [(bucket, self._sample_in(bucket.start, bucket.stop)) for bucket in buckets]
        costs = [bucket.stop - bucket.start for bucket in buckets]
        for index, removed in (
            self.executor.map(partial(remove, self.setup), items, label=label, costs=costs) if items else ()
        ):
            if removed is not None:
                self.removed[buckets[index]] = removed

    def _sample_in(self, start: int, stop: int) -> Integers:
        return self.sample[slice(*np.searchsorted(self.sample, [start, stop]))] - start

    def _share(self, name: str, value: Any) -> None:
        if name not in self.used:
            self.setup.share(name, value)
            self.used.add(name)


def _known(setup: Setup, targets: Targets) -> Floats:
    return np.add(*setup.background.known(targets))


def _describe(targets: Targets) -> str:
    names = [quantity.name for quantity in targets.quantities]
    return digest(names, targets.height_type, targets.block, *vars(targets.points).values())
