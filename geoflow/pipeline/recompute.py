"""The whole job, from a catalog to a published version."""

import time

from geoflow.catalog.catalog import Catalog
from geoflow.pipeline.exports import check_exports, write_exports
from geoflow.pipeline.field.goal import Goal
from geoflow.pipeline.field.nodes import catalog_nodes
from geoflow.pipeline.keeping import prune_after_run
from geoflow.pipeline.prepare import conclude, prepare
from geoflow.pipeline.quality.controls import broken_limits, control_targets
from geoflow.pipeline.quality.diagnostics import diagnose
from geoflow.pipeline.quality.summary import RunSummary, count_tiles, reuse_notes
from geoflow.pipeline.quality.warnings import announce, grid_warnings
from geoflow.pipeline.stages.plan import plan
from geoflow.pipeline.stages.publish import publish, repeated_version
from geoflow.pipeline.stages.read import WRITTEN, read
from geoflow.pipeline.stages.sort import sort
from geoflow.pipeline.stages.stitch import stitch
from geoflow.pipeline.work.executor import Executor
from geoflow.pipeline.work.workspace import Watcher, open_workspace, unwatched
from geoflow.store.store import Store


def recompute(catalog: Catalog, executor: Executor, stage: Watcher = unwatched) -> RunSummary:
    """Solve what has changed, and publish. ``stage(name, work)`` calls each stage, and may watch it."""
    started, store = time.perf_counter(), Store(catalog.output, catalog.storage_options)
    nodes = catalog_nodes(catalog)
    check_exports(catalog)
    with store.lock(), open_workspace(catalog, executor, store.work, stage) as workspace:
        with store.provisional(*WRITTEN):  # Bad input leaves the store as it was.
            survey = workspace.run(read)
            ordered = workspace.run(sort, survey)
            goal = survey.with_marks(Goal(control_targets(survey, nodes), nodes, check=True))
            planned = workspace.run(plan, survey, ordered, goal)
        warnings = announce(grid_warnings(catalog, survey, planned))
        ready = prepare(workspace, survey, ordered, planned, goal)  # from terrain to screen
        ready, solved = conclude(workspace, survey, ready, goal)  # solve and datum
        diagnostics = diagnose(executor, survey, ready, solved, warnings, nodes)
        broken = broken_limits(survey, diagnostics["controls"])
        version = repeated = repeated_version(catalog, store, survey, latest=not broken)
        if version is None:
            stitched = workspace.run(
                stitch, store, [(ready.plan, solved), *ready.foreseen], ready.briefing, nodes
            )
            used = ready.used | solved.used
            version = workspace.run(publish, store, survey, stitched, diagnostics, used, not broken)
        exports = [] if broken else write_exports(catalog, store, version)
        notes = reuse_notes(solved, store) + prune_after_run(catalog, store, version)
    return RunSummary(
        version=version,
        path=store.path(version),
        seconds=time.perf_counter() - started,
        tiles=count_tiles(solved),
        published=repeated is None,
        broken_limits=broken,
        exports=exports,
        notes=notes,
        diagnostics=diagnostics,
    )
