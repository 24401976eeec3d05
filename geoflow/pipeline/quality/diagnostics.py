"""What a run found out about its data and its tiles. The report draws it."""

from typing import Any

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import longitude_latitude
from geoflow.pipeline.field.nodes import Nodes
from geoflow.pipeline.prepare import Prepared
from geoflow.pipeline.quality.blunders import list_blunders
from geoflow.pipeline.quality.controls import compare_controls, worse_than_alone, worse_when_exported
from geoflow.pipeline.quality.crossovers import crossovers
from geoflow.pipeline.quality.datum import bad_marks, describe_datum, marks_left_out
from geoflow.pipeline.quality.offsets import offset_warnings
from geoflow.pipeline.quality.records import (
    CovarianceCheck,
    CrossValidation,
    Diagnostics,
    Findings,
    SourceNoise,
    SourceQuality,
    TileQuality,
)
from geoflow.pipeline.quality.statistics import Tally
from geoflow.pipeline.quality.warnings import announce, fallback_warnings
from geoflow.pipeline.stages.read import ReadSource, Survey
from geoflow.pipeline.stages.remove import STEPS
from geoflow.pipeline.stages.solve import Solved, SolvedTile
from geoflow.pipeline.work.station_index import StationRows

_PLOTTED_COVARIANCES, _SAMPLED_MARKS = 6, 10_000


def diagnose(
    survey: Survey, ready: Prepared, solved: Solved, warnings: list[str], nodes: Nodes
) -> Diagnostics:
    """``warnings`` are those that the run has given since it read the survey."""
    covariances: list[CovarianceCheck] = [
        {**check, "tile": tile.planned.tile.name}
        for tile in solved.tiles
        if (check := tile.facts["covariance"])
    ]
    found = findings(survey, ready, solved, nodes)
    return {
        "tiles": list(map(_describe_tile, solved.tiles)),
        "covariances": covariances[:: max(-(-len(covariances) // _PLOTTED_COVARIANCES), 1)],
        "sources": _describe_sources(survey, ready, solved),
        **found,
        "warnings": [*survey.warnings, *warnings, *found["warnings"]],
    }


def findings(survey: Survey, ready: Prepared, solved: Solved, nodes: Nodes | None) -> Findings:
    """For a solution whose goal was to check the stations, and whose targets were the controls."""
    tallies = [_left_out(source, ready, solved) for source in survey.measured]
    # A sea surface's parameters are estimated with the field, and again with the surface.
    estimated = ready.briefing.parameters, ready.briefing.datum and ready.briefing.datum.parameters
    parameters = {each["name"]: each for some in estimated if some for each in some.report()}
    in_use = np.vstack([np.zeros((0, 3)), *(tile.blunders for tile in solved.tiles)])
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
        "crossovers": crossovers(survey, ready),
        "blunders": [
            *bad_marks(survey, ready),
            *ready.left_out,
            *list_blunders(survey, ready.plan.stations, in_use, action),
        ],
        "warnings": announce(
            [
                *offset_warnings(survey, ready),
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
    found = sorted(
        (settings["noise"][name], tally.count)
        for tally, settings in _in_tiles(source, solved)
        if isinstance(settings.get("noise"), dict)
    )
    if source.facts.is_datum and not found and (datum := ready.briefing.datum):
        found = [((source.mean_variance + datum.surface.covariance.noise) ** 0.5, source.rows)]
    counts = np.cumsum([count for _, count in found])
    return {
        "name": name,
        "unit": quantity.unit,
        "stated_sigma": source.mean_variance**0.5 / quantity.unit_in_si or None,
        "estimated_sigma": found[np.searchsorted(counts, counts[-1] / 2)][0] if found else None,
    }


def _describe_sources(survey: Survey, ready: Prepared, solved: Solved) -> list[SourceQuality]:
    """For each source: what was read, and what each step left of it."""
    sample, buckets = ready.plan.sample, ready.removed.buckets
    columns = np.full((len(STEPS) + 2, len(sample)), np.nan)
    for bucket, reductions in buckets.items():
        columns[: len(STEPS), slice(*np.searchsorted(sample, [bucket.start, bucket.stop]))] = (
            reductions.sample
        )
    for tile in solved.tiles:
        columns[len(STEPS) :, np.searchsorted(sample, tile.sample[:, 0])] = tile.sample[:, 1:].T
    stations = ready.plan.stations.take(sample)
    described = []
    for source in survey.sources:
        chosen, source_id = stations["source"] == source.facts.id, source.facts.id
        in_buckets = [each.tallies[source_id] for each in buckets.values() if source_id in each.tallies]
        tallies = [sum((each[index] for each in in_buckets), Tally()) for index in range(len(STEPS))]
        described.append(
            _describe_source(survey, ready, solved, source, tallies, stations[chosen], columns[:, chosen])
        )
    if (datum := survey.datum) and not datum.in_field and (levelled := ready.levelled):
        some = slice(None, None, -(-datum.stations.count // _SAMPLED_MARKS))
        columns, tallies = (
            np.vstack([levelled.steps, *levelled.checked[:2]]),
            list(map(Tally.of, levelled.steps)),
        )
        described.append(
            _describe_source(
                survey, ready, solved, datum.source, tallies, datum.stations.read()[some], columns[:, some]
            )
        )
    return described


def _describe_source(
    survey: Survey,
    ready: Prepared,
    solved: Solved,
    source: ReadSource,
    tallies: list[Tally],
    stations: StationRows,
    columns: Floats,
) -> SourceQuality:
    """From the tallies of its steps, and some stations with what each step and the solution left of them."""
    unit, known = source.facts.quantity.unit_in_si, np.isfinite(columns).all(axis=0)
    absent = [] if survey.known.has_effects else ["terrain"]
    values = dict(zip((*STEPS, "solution", "solution_sigma"), columns[:, known] / unit, strict=True))
    values |= {name: stations[name][known] for name in ("longitude", "latitude")}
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
    }


def _describe_tile(solved: SolvedTile) -> TileQuality:
    tile, facts = solved.planned.tile, solved.facts
    return {
        "id": tile.name,
        "outline": np.column_stack(longitude_latitude(tile.outline())).round(5).tolist(),
        "reused": solved.reused,
        "stations": facts["stations"],
        "rows": facts["rows"],
        "settings": facts["settings"],
        "seconds": facts["seconds"],
    }


def _left_out(source: ReadSource, ready: Prepared, solved: Solved) -> Tally:
    if source.facts.is_datum:
        return marks_left_out(ready)
    return sum((tally for tally, _ in _in_tiles(source, solved)), Tally())


def _in_tiles(source: ReadSource, solved: Solved) -> list[tuple[Tally, dict[str, Any]]]:
    name, facts = source.facts.name, (tile.facts for tile in solved.tiles)
    return [(Tally(*each["tallies"][name]), each["settings"]) for each in facts if name in each["tallies"]]
