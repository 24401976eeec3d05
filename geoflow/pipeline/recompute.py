"""The whole job, from a catalog to a published version."""

import logging
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from geoflow.errors import InputError
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.pipeline.attributes import height_warnings, version_attributes
from geoflow.pipeline.catalog import Catalog
from geoflow.pipeline.controls import broken_limits, compare_controls, control_targets
from geoflow.pipeline.costs import check_memory
from geoflow.pipeline.diagnostics import (
    choose_sample,
    describe_sources,
    describe_tiles,
    fallback_warnings,
    leave_one_out,
)
from geoflow.pipeline.engine import Engine, Solved
from geoflow.pipeline.executor import Executor
from geoflow.pipeline.exports import check_exports, write_exports
from geoflow.pipeline.nodes import Nodes
from geoflow.pipeline.screening import list_blunders, settle
from geoflow.pipeline.stitching import stitch
from geoflow.pipeline.summary import RunSummary
from geoflow.pipeline.survey import Survey, read_survey
from geoflow.store.store import Store

Stage = Callable[[str, Callable[[], Any]], Any]

logger = logging.getLogger("geoflow")


def recompute(catalog: Catalog, executor: Executor, stage: Stage = lambda _, work: work()) -> RunSummary:
    """Solve what has changed, and publish. ``stage(name, work)`` calls each stage, and may watch it."""
    started, store, nodes = (
        time.perf_counter(),
        Store(catalog.output, catalog.storage_options),
        catalog_nodes(catalog),
    )
    with tempfile.TemporaryDirectory(prefix="geoflow-") as folder:
        survey = stage("read", lambda: read_for_grid(catalog, Path(folder)))
        engine, removed = Engine(survey, store.work, executor), []
        check_memory(catalog, engine.layout.on_grid(nodes))
        with store.lock():
            stage("remove", lambda: _remove(engine, nodes))
            if survey.parameters is not None or catalog.blunders.action == "remove":
                engine, removed = stage("parameters", lambda: settle(engine))
                engine.sample = choose_sample(engine.survey)
            solved = stage("solve", lambda: engine.solve(control_targets(survey), nodes=nodes, check=True))
            diagnostics = _diagnose(engine, solved, removed)
            attributes = version_attributes(survey, diagnostics["parameters"])
            broken = broken_limits(survey, diagnostics["controls"])
            version = _same_version(store, attributes["run_digest"], bool(broken))
            if published := version is None:
                draft = store.draft(nodes.axes[1], nodes.axes[0], nodes.quantities, catalog.ellipsoid)
                receipts = stage("stitch", lambda: stitch(engine, solved, nodes, draft))
                version = stage(
                    "publish",
                    lambda: store.publish(
                        draft, receipts, attributes, diagnostics, work=engine.used, latest=not broken
                    ),
                )
            assert version is not None
            exports = [] if broken else write_exports(catalog, store, version)
    reused = sum(result.reused for _, result in solved.tiles.values())
    tiles = {"total": len(solved.tiles), "solved": len(solved.tiles) - reused, "reused": reused}
    seconds, notes = time.perf_counter() - started, _notes(solved, store)
    return RunSummary(
        version, store.path(version), seconds, tiles, published, broken, exports, notes, diagnostics
    )


def catalog_nodes(catalog: Catalog) -> Nodes:
    if catalog.grid is None:
        raise InputError(
            f"The catalog {catalog.name} has no `grid`. Add its `region` and `spacing`, or use `predict`."
        )
    return Nodes(catalog.grid, tuple(QUANTITIES[name] for name in catalog.quantities))


def read_for_grid(catalog: Catalog, folder: Path) -> Survey:
    """Read and check all that a run needs."""
    check_exports(catalog)
    survey = read_survey(catalog, folder)
    _warn(survey, height_warnings(survey))
    return survey


def _warn(survey: Survey, warnings: list[str]) -> None:
    survey.warnings.extend(warnings)
    for warning in warnings:
        logger.warning(warning)


def _remove(engine: Engine, nodes: Nodes) -> None:
    tiles = engine.layout.on_grid(nodes)
    if engine.survey.sources and not tiles:
        _warn(
            engine.survey,
            ["No observation is near the grid, so the result is the reference alone. Check `region`."],
        )
    engine.sample = choose_sample(engine.survey)
    engine.remove(bucket for planned in tiles for bucket in planned.buckets)


def _diagnose(engine: Engine, solved: Solved, removed: list[dict[str, Any]]) -> dict[str, Any]:
    survey, parameters = engine.survey, engine.setup.parameters
    _warn(survey, fallback_warnings(solved))
    return describe_tiles(solved) | {
        "sources": describe_sources(engine, solved),
        "cross_validation": leave_one_out(survey, solved),
        "controls": compare_controls(survey, solved.predictions),
        "parameters": parameters.report() if parameters else [],
        "blunders": removed + list_blunders(engine, solved),
        "warnings": survey.warnings,
    }


def _same_version(store: Store, run_digest: str, broken: bool) -> str | None:
    """The version that this run would repeat: the latest, or the newest if it was kept back."""
    version = next(reversed(store.versions()), None) if broken else store.latest()
    return version if version and store.attributes(version).get("run_digest") == run_digest else None


def _notes(solved: Solved, store: Store) -> list[str]:
    tied = sum(planned.has_parameters and not result.reused for planned, result in solved.tiles.values())
    if not tied or len(store.versions()) < 2:
        return []
    return [f"{tied} of the solved tiles share parameters, whose estimates move with any of their data."]
