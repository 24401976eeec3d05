"""What solved tiles say of themselves and of their stations. Workers sum it over their groups of tiles."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import longitude_latitude
from geoflow.pipeline.quality.records import CovarianceCheck, TileFacts, TileQuality
from geoflow.pipeline.quality.statistics import Tally
from geoflow.pipeline.tile.planned import PlannedTile

_PLOTTED_COVARIANCES = 6


@dataclass(frozen=True, eq=False)
class TileReport:
    """``tied`` counts the tiles that were solved anew and share parameters.

    By the name of each source, ``tallies`` has its leave-one-out residuals, and ``noise`` each tile's estimate with
    its count of stations. ``sample`` and ``blunders`` have rows of station number, residual and sigma.
    """

    reused: int
    tied: int
    tallies: Mapping[str, Tally]
    noise: Mapping[str, list[tuple[float, int]]]
    fallbacks: Counter[str]
    sample: Floats
    blunders: Floats
    described: list[TileQuality]
    covariances: list[CovarianceCheck]

    @classmethod
    def of(
        cls,
        planned: PlannedTile,
        arrays: Mapping[str, Floats],
        facts: TileFacts,
        *,
        reused: bool,
        describe: bool,
    ) -> Self:
        tallies, noise = (
            {name: Tally(*each) for name, each in facts["tallies"].items()},
            facts["settings"].get("noise"),
        )
        checked, check = arrays["checked"], facts["covariance"]
        return cls(
            int(reused),
            int(planned.has_parameters and not reused),
            tallies,
            {name: [(noise[name], each.count)] for name, each in tallies.items()}
            if isinstance(noise, dict)
            else {},
            Counter(_fallbacks(facts["settings"])),
            planned.numbered(checked[np.isin(checked[:, 0], planned.sample)]),
            planned.numbered(arrays["blunders"]),
            [_describe(planned, facts, reused)] if describe else [],
            [{**check, "tile": planned.tile.name}] if check and describe else [],
        )

    @classmethod
    def joined(cls, parts: Sequence[Self], most_covariances: int = _PLOTTED_COVARIANCES) -> Self:
        tallies, noise, fallbacks = dict[str, Tally](), dict[str, list[tuple[float, int]]](), Counter[str]()
        for part in parts:
            fallbacks.update(part.fallbacks)
            for name, tally in part.tallies.items():
                tallies[name] = tallies[name] + tally if name in tallies else tally
            for name, levels in part.noise.items():
                noise.setdefault(name, []).extend(levels)
        checks = [check for part in parts for check in part.covariances]
        return cls(
            sum(part.reused for part in parts),
            sum(part.tied for part in parts),
            tallies,
            noise,
            fallbacks,
            _stacked(part.sample for part in parts),
            _stacked(part.blunders for part in parts),
            [each for part in parts for each in part.described],
            checks[:: max(-(-len(checks) // most_covariances), 1)],
        )


def _stacked(parts: Iterable[Floats]) -> Floats:
    return np.concatenate([np.zeros((0, 3)), *parts])


def _fallbacks(settings: Any) -> set[str]:
    """What the methods did in place of what was asked."""
    if isinstance(settings, dict):
        own = {str(settings["fallback"])} if settings.get("fallback") else set()
        return own.union(*map(_fallbacks, settings.values()))
    return set().union(*map(_fallbacks, settings)) if isinstance(settings, list) else set()


def _describe(planned: PlannedTile, facts: TileFacts, reused: bool) -> TileQuality:
    return {
        "id": planned.tile.name,
        "outline": np.column_stack(longitude_latitude(planned.tile.outline())).round(5).tolist(),
        "reused": reused,
        "stations": facts["stations"],
        "rows": facts["rows"],
        "settings": facts["settings"],
        "seconds": facts["seconds"],
    }
