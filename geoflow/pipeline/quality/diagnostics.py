"""What a run found out about its data and its tiles. The report draws it."""

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.pipeline.field.nodes import Nodes
from geoflow.pipeline.prepare import Prepared
from geoflow.pipeline.quality.blunders import list_blunders
from geoflow.pipeline.quality.controls import compare_controls, worse_than_alone, worse_when_exported
from geoflow.pipeline.quality.coverage import places_by_source
from geoflow.pipeline.quality.crossovers import crossovers
from geoflow.pipeline.quality.datum import bad_marks, describe_datum, marks_left_out
from geoflow.pipeline.quality.offsets import offset_warnings
from geoflow.pipeline.quality.records import (
    CrossValidation,
    Diagnostics,
    Findings,
    SourceNoise,
    SourceQuality,
)
from geoflow.pipeline.quality.statistics import Tally
from geoflow.pipeline.quality.warnings import announce, fallback_warnings
from geoflow.pipeline.stages.read import ReadSource, Survey
from geoflow.pipeline.stages.remove import STEPS
from geoflow.pipeline.stages.solve import Solved
from geoflow.pipeline.work.executor import Executor

_SAMPLED_MARKS = 10_000
_SAMPLED = ("longitude", "latitude", *STEPS, "solution", "solution_sigma")


def diagnose(
    executor: Executor, survey: Survey, ready: Prepared, solved: Solved, warnings: list[str], nodes: Nodes
) -> Diagnostics:
    """``warnings`` are those that the run has given since it read the survey."""
    found = findings(executor, survey, ready, solved, nodes)
    return {
        "tiles": solved.report.described,
        "covariances": solved.report.covariances,
        "sources": _describe_sources(executor, survey, ready, solved),
        **found,
        "warnings": [*survey.warnings, *warnings, *found["warnings"]],
    }


def findings(
    executor: Executor, survey: Survey, ready: Prepared, solved: Solved, nodes: Nodes | None
) -> Findings:
    """For a solution whose goal was to check the stations, and whose targets were the controls."""
    tallies = [_left_out(source, ready, solved) for source in survey.measured]
    # A sea surface's parameters are estimated with the field, and again with the surface.
    estimated = ready.briefing.parameters, ready.briefing.datum and ready.briefing.datum.parameters
    parameters = {each["name"]: each for some in estimated if some for each in some.report()}
    controls = compare_controls(survey, solved, nodes)
    action = "downweight" if ready.briefing.doubt_beyond else "report"
    return {
        "cross_validation": [
            cross_validation_entry(source, "leave_one_out", tally)
            for source, tally in zip(survey.measured, tallies, strict=True)
            if tally.count
        ],
        "controls": controls,
        "parameters": list(parameters.values()),
        "datum": describe_datum(survey, ready),
        "crossovers": crossovers(executor, survey, ready),
        "blunders": [
            *bad_marks(executor, survey, ready),
            *ready.left_out,
            *list_blunders(executor, survey, ready.plan.stations, solved.report.blunders, action),
        ],
        "warnings": announce(
            [
                *offset_warnings(executor, survey, ready),
                *fallback_warnings(solved),
                *worse_than_alone(controls),
                *worse_when_exported(controls),
            ]
        ),
    }


def cross_validation_entry(source: ReadSource, kind: str, tally: Tally) -> CrossValidation:
    name, quantity = source.facts.name, source.facts.quantity
    moments = tally.moments(quantity.unit_in_si)
    return {"source": name, "unit": quantity.unit, "kind": kind, **moments, **tally.shares()}


def noise_levels(source: ReadSource, ready: Prepared, solved: Solved) -> SourceNoise:
    """The stated noise, and the median over the source's stations of the one that their tile estimated."""
    name, quantity = source.facts.name, source.facts.quantity
    found = sorted(solved.report.noise.get(name, []))
    if source.facts.is_datum and not found and (datum := ready.briefing.datum):
        found = [((source.mean_variance + datum.surface.covariance.noise) ** 0.5, source.rows)]
    counts = np.cumsum([count for _, count in found])
    return {
        "name": name,
        "unit": quantity.unit,
        "stated_sigma": source.mean_variance**0.5 / quantity.unit_in_si or None,
        "estimated_sigma": found[np.searchsorted(counts, counts[-1] / 2)][0] if found else None,
    }


def _describe_sources(
    executor: Executor, survey: Survey, ready: Prepared, solved: Solved
) -> list[SourceQuality]:
    """For each source: what was read, and what each step left of it."""
    buckets, checked = ready.removed.buckets.values(), solved.report.sample
    numbers, sources = (
        np.concatenate([np.zeros(0, np.int64), *(getattr(each, name) for each in buckets)])
        for name in ("numbers", "sources")
    )
    columns = np.full((len(_SAMPLED), len(numbers)), np.nan)
    columns[:-2] = np.hstack([columns[:-2, :0], *(each.sample for each in buckets)])
    columns[-2:, np.searchsorted(numbers, checked[:, 0])] = checked[:, 1:].T
    rows = {source.facts.id: source.rows for source in survey.sources}
    places, described = places_by_source(executor, ready.plan.stations, rows), []
    for source in survey.sources:
        source_id = source.facts.id
        in_buckets = [each.tallies[source_id] for each in buckets if source_id in each.tallies]
        tallies = [sum((each[index] for each in in_buckets), Tally()) for index in range(len(STEPS))]
        own = columns[:, sources == source_id]
        described.append(_describe_source(survey, ready, solved, source, tallies, own, places[source_id]))
    if (datum := survey.datum) and not datum.in_field and (levelled := ready.levelled):
        some = slice(None, None, -(-datum.stations.count // _SAMPLED_MARKS))
        marks, tallies = datum.stations.read(), list(map(Tally.of, levelled.steps))
        columns = np.vstack([marks["longitude"], marks["latitude"], levelled.steps, *levelled.checked[:2]])
        own = columns[:, some]
        described.append(_describe_source(survey, ready, solved, datum.source, tallies, own, own[:2]))
    return described


def _describe_source(
    survey: Survey,
    ready: Prepared,
    solved: Solved,
    source: ReadSource,
    tallies: list[Tally],
    columns: Floats,
    places: Floats,
) -> SourceQuality:
    """From the tallies of its steps, the ``_SAMPLED`` columns of some stations, and the places to map."""
    unit, known = source.facts.quantity.unit_in_si, np.isfinite(columns).all(axis=0)
    absent = [] if survey.known.has_effects else ["terrain"]
    values = dict(zip(_SAMPLED, [*columns[:2, known], *columns[2:, known] / unit], strict=True))
    steps = zip((*STEPS, "solution"), (*tallies, _left_out(source, ready, solved)), strict=True)
    return {
        **noise_levels(source, ready, solved),
        "quantity": source.facts.quantity.name,
        "rows": source.rows,
        "skipped": dict(source.skipped),
        "reductions": [
            {"step": step, **tally.moments(unit)}
            for step, tally in steps
            if step not in absent and tally.count
        ],
        "sample": {name: each.round(5).tolist() for name, each in values.items() if name not in absent},
        "places": dict(zip(_SAMPLED[:2], places.round(5).tolist(), strict=True)),
    }


def _left_out(source: ReadSource, ready: Prepared, solved: Solved) -> Tally:
    if source.facts.is_datum:
        return marks_left_out(ready)
    return solved.report.tallies.get(source.facts.name, Tally())
