"""What a run found out about its data and its tiles, as JSON in users' units. The report draws it."""

from typing import Any

import numpy as np

from geoflow.geodesy.arrays import Integers
from geoflow.geodesy.points import longitude_latitude
from geoflow.pipeline.engine import Engine, Solved
from geoflow.pipeline.removal import STEPS
from geoflow.pipeline.statistics import Tally
from geoflow.pipeline.survey import ReadSource, Survey

_SAMPLED_STATIONS, _PLOTTED_COVARIANCES = 30_000, 6


def choose_sample(survey: Survey) -> Integers:
    """The numbers of some stations of each source, spread as the stations are."""
    each = _SAMPLED_STATIONS // max(len(survey.sources), 1) + 1
    chosen = [
        numbers[piece["source"] == source.facts.id][:: -(-source.rows // each)]
        for numbers, piece in survey.index.pieces()
        for source in survey.sources
    ]
    return np.sort(np.concatenate([np.zeros(0, np.int64), *chosen]))


def cross_validation_entry(source: ReadSource, kind: str, tally: Tally) -> dict[str, Any]:
    quantity = source.facts.quantity
    described = {"source": source.facts.name, "unit": quantity.unit, "kind": kind}
    return described | tally.moments(quantity.unit_in_si) | tally.shares()


def leave_one_out(survey: Survey, solved: Solved) -> list[dict[str, Any]]:
    """The statistics of each source's leave-one-out residuals."""
    tallies = [
        (source, sum((tally for tally, _ in _in_tiles(source, solved)), Tally())) for source in survey.sources
    ]
    return [
        cross_validation_entry(source, "leave_one_out", tally) for source, tally in tallies if tally.count
    ]


def noise_levels(source: ReadSource, solved: Solved) -> dict[str, float | None]:
    """The stated noise, and the median over the source's stations of the one that their tile estimated."""
    name, unit = source.facts.name, source.facts.quantity.unit_in_si
    found = sorted(
        (settings["noise"][name], tally.count)
        for tally, settings in _in_tiles(source, solved)
        if isinstance(settings.get("noise"), dict)
    )
    counts = np.cumsum([count for _, count in found])
    estimated = found[np.searchsorted(counts, counts[-1] / 2)][0] if found else None
    return {
        "stated_sigma": (source.total_variance / source.rows) ** 0.5 / unit or None,
        "estimated_sigma": estimated,
    }


def describe_sources(engine: Engine, solved: Solved) -> list[dict[str, Any]]:
    """For each source: what was read, and what each step left of it."""
    survey, sample = engine.survey, engine.sample
    columns = np.full((len(STEPS) + 2, len(sample)), np.nan)
    for bucket, removed in engine.removed.items():
        columns[: len(STEPS), slice(*np.searchsorted(sample, [bucket.start, bucket.stop]))] = removed.sample
    for planned, result in solved.tiles.values():
        columns[len(STEPS) :, np.searchsorted(sample, planned.own.start + result.sample[:, 0])] = (
            result.sample[:, 1:].T
        )
    stations = survey.index.take(sample)
    left_out = [] if survey.background.has_effects else ["terrain"]
    described = []
    for source in survey.sources:
        facts, unit = source.facts, source.facts.quantity.unit_in_si
        chosen = (stations["source"] == facts.id) & np.isfinite(columns).all(axis=0)
        values = dict(zip((*STEPS, "solution", "solution_sigma"), columns[:, chosen] / unit, strict=True))
        values |= {name: stations[name][chosen] for name in ("longitude", "latitude")}
        in_buckets = [
            removed.tallies[facts.id] for removed in engine.removed.values() if facts.id in removed.tallies
        ]
        tallies = {
            step: sum((each[index] for each in in_buckets), Tally()) for index, step in enumerate(STEPS)
        }
        tallies["solution"] = sum((tally for tally, _ in _in_tiles(source, solved)), Tally())
        described.append(
            {
                "name": facts.name,
                "quantity": facts.quantity.name,
                "unit": facts.quantity.unit,
                "rows": source.rows,
            }
            | {"skipped": dict(source.reader.skipped)}
            | noise_levels(source, solved)
            | {
                "reductions": [
                    {"step": step} | tally.moments(unit)
                    for step, tally in tallies.items()
                    if step not in left_out and tally.count
                ],
                "sample": {
                    name: each.round(5).tolist() for name, each in values.items() if name not in left_out
                },
            }
        )
    return described


def describe_tiles(solved: Solved) -> dict[str, list[dict[str, Any]]]:
    """Each solved tile, and the covariances of a few."""
    tiles, covariances = [], []
    for planned, result in solved.tiles.values():
        outline = np.column_stack(longitude_latitude(planned.tile.outline())).round(5).tolist()
        facts = {key: result.facts[key] for key in ("stations", "rows", "settings", "seconds")}
        tiles.append({"id": planned.tile.name, "outline": outline, "reused": result.reused} | facts)
        if result.facts.get("covariance"):
            covariances.append({"tile": planned.tile.name} | result.facts["covariance"])
    return {
        "tiles": tiles,
        "covariances": covariances[:: max(-(-len(covariances) // _PLOTTED_COVARIANCES), 1)],
    }


def fallback_warnings(solved: Solved) -> list[str]:
    """What the methods did in place of what was asked."""

    def fallbacks(settings: Any) -> set[str]:
        if isinstance(settings, dict):
            own = {str(settings["fallback"])} if settings.get("fallback") else set()
            return own.union(*map(fallbacks, settings.values()))
        return set().union(*map(fallbacks, settings)) if isinstance(settings, list) else set()

    found = [each for _, result in solved.tiles.values() for each in fallbacks(result.facts["settings"])]
    return [f"In {found.count(each)} of {len(solved.tiles)} tiles: {each}" for each in sorted(set(found))[:5]]


def _in_tiles(source: ReadSource, solved: Solved) -> list[tuple[Tally, dict[str, Any]]]:
    name, facts = source.facts.name, (result.facts for _, result in solved.tiles.values())
    return [(Tally(*each["tallies"][name]), each["settings"]) for each in facts if name in each["tallies"]]
