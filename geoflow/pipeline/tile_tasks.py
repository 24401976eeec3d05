"""What a worker does for one tile. Each result is a record under its digest, so a task may run twice."""

import time
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np

from geoflow.covariance import lapack
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.pipeline.background import Targets
from geoflow.pipeline.gathering import View, gather
from geoflow.pipeline.nodes import Nodes
from geoflow.pipeline.setup import Setup
from geoflow.pipeline.statistics import Tally
from geoflow.pipeline.tile_solution import TileSolution
from geoflow.solvers.collocation import CollocationMethod
from geoflow.solvers.collocation_solution import factorise
from geoflow.store.records import Record, read_record, write_record


@dataclass(frozen=True)
class TileJob:
    """Predict at the ``nodes`` and the ``targets``. With a ``threshold``, also cross-validate own stations.

    ``sample`` names own stations, by their places, whose residuals the client wants.
    """

    name: str
    view: View
    nodes: Nodes | None = None
    targets: tuple[Targets, ...] = ()
    threshold: float | None = None
    sample: Integers = field(default_factory=lambda: np.zeros(0, np.int64))


@dataclass(frozen=True)
class TileResult:
    """A record without its grid nodes. ``sample`` and ``blunders`` have rows of place, residual and sigma."""

    reused: bool
    facts: dict[str, Any]
    predictions: list[Floats]
    sample: Floats
    blunders: Floats


def solve_tile(setup: Setup, job: TileJob) -> TileResult:
    """Solve the tile, unless a sound record of that exists."""
    record = read_record(setup.work, job.name)
    reused = record is not None
    if record is None:
        record = _solve(setup, job)
        write_record(setup.work, job.name, *record)
    checked = record.arrays["checked"]
    predictions = [record.arrays[f"targets/{index}"] for index in range(len(job.targets))]
    sample = checked[np.isin(checked[:, 0], job.sample)]
    return TileResult(reused, record.meta, predictions, sample, record.arrays["blunders"])


def _solve(setup: Setup, job: TileJob) -> Record:
    started, tile = time.perf_counter(), job.view.tile
    rows = gather(setup, job.view)
    solved = TileSolution(setup, rows)
    assert solved.solution is not None
    arrays: dict[str, Any] = {
        f"targets/{index}": solved.predict(each) for index, each in enumerate(job.targets)
    }
    if job.nodes is not None:
        numbers, weight = job.nodes.weights(tile, *job.nodes.near(tile))
        patch = solved.predict(job.nodes.targets(numbers, setup.background))
        arrays |= {"numbers": numbers, "weight": weight, "patch": patch}
    settings = solved.solution.settings()
    names = {str(index): source.name for index, source in enumerate(setup.sources)}
    if "noise" in settings and isinstance(settings["noise"], dict):
        settings["noise"] = {names[index]: sigma for index, sigma in settings["noise"].items()}
    facts = {"stations": len(rows.own), "rows": len(rows.observations), "settings": settings, "tallies": {}}
    arrays |= {"checked": np.zeros((0, 3)), "blunders": np.zeros((0, 3))}
    if job.threshold is not None and len(rows.own):
        residuals, source = solved.solution.leave_one_out(rows.own), rows.observations.source[rows.own]
        arrays["checked"] = np.column_stack([rows.places, *residuals])
        places, found = solved.solution.blunders(rows.own, residuals, job.threshold)
        arrays["blunders"] = np.column_stack([rows.places[places], *found])
        facts["tallies"] = {
            names[str(each)]: astuple(Tally.of(*(column[source == each] for column in residuals)))
            for each in np.unique(source)
        }
        facts["covariance"] = solved.covariance_check()
    return Record(arrays, facts | {"seconds": time.perf_counter() - started})


def normal_equations(setup: Setup, job: TileJob) -> Record:
    """What the tile's own stations tell of the parameters, given the stations of the tiles before it.

    Summed over all tiles, each station counts once, and its correlation with its neighbours is kept.
    """
    if (record := read_record(setup.work, job.name)) is not None:
        return record
    method = setup.methods[0]
    assert isinstance(method, CollocationMethod)
    around, before = gather(setup, job.view), gather(setup, job.view, up_to_own=True)
    fitted, _ = method.model_copy(update={"trend": ()}).fit(
        around.observations, around.context, around.design
    )
    factor = factorise(fitted, before.observations, method.noise == "estimated")
    whitened = lapack.whiten(factor, np.array([*before.design.T, before.observations.value]))[:, before.own]
    record = Record({"columns": before.columns, "normals": whitened[:-1] @ whitened.T}, None)
    write_record(setup.work, job.name, *record)
    return record
