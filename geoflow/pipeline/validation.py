"""How good a solution is, and whether its sigmas say so: cross-validation and controls."""

from collections.abc import Callable
from typing import Any

import numpy as np

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Booleans, Integers
from geoflow.pipeline.controls import compare_controls, control_targets, with_noise
from geoflow.pipeline.diagnostics import cross_validation_entry, leave_one_out, noise_levels
from geoflow.pipeline.digests import row_digests
from geoflow.pipeline.engine import Engine
from geoflow.pipeline.executor import Executor
from geoflow.pipeline.parameter_definitions import station_sites
from geoflow.pipeline.prediction import temporary_engine
from geoflow.pipeline.screening import list_blunders, settle
from geoflow.pipeline.station_index import StationIndex, Table
from geoflow.pipeline.statistics import Tally
from geoflow.tiling.cells import LEVELS, cell_size

Hidden = Callable[[Integers, Table], Booleans]

_FOLDS, _STATIONS_IN_BLOCK, _MOST_PREDICTED = 5, 16, 200_000


def validate(catalog: Any, *, executor: Executor | None = None) -> dict[str, Any]:
    """Leave-one-out and blocked cross-validation, noise levels, controls, parameters and blunders.

    For the blocked kind, the stations are cut into blocks of about 16, and each fifth of the blocks is
    predicted from the rest. A residual is the observation less its prediction, in the quantity's unit.
    """
    with temporary_engine(catalog, executor, controls=True) as unsettled:
        if not (unsettled.survey.sources or unsettled.survey.controls):
            raise InputError("There is nothing to validate. Give the catalog `observations` or `controls`.")
        engine, removed = settle(unsettled)
        survey, parameters = engine.survey, engine.setup.parameters
        solved = engine.solve(control_targets(survey), check=True)
        return {
            "cross_validation": leave_one_out(survey, solved) + _blocked(engine),
            "sources": [
                {"name": source.facts.name, "unit": source.facts.quantity.unit} | noise_levels(source, solved)
                for source in survey.sources
            ],
            "controls": compare_controls(survey, solved.predictions),
            "parameters": parameters.report() if parameters else [],
            "blunders": removed + list_blunders(engine, solved),
        }


def held_out(catalog: Any, executor: Executor | None = None) -> list[dict[str, Any]]:
    """The statistics of each source when one line in ten of its files is hidden."""
    with temporary_engine(catalog, executor) as engine:
        engine.estimate_parameters()
        tallies = _predict_hidden(engine, lambda _, stations: stations["row"] % 10 == 0, "predict")
        sources = zip(engine.survey.sources, tallies, strict=True)
        return [cross_validation_entry(source, "held_out", tally) for source, tally in sources if tally.count]


def _blocked(engine: Engine) -> list[dict[str, Any]]:
    if len(engine.survey.index) < _FOLDS:
        return []
    level = _block_level(engine.survey.index)

    def fold(number: int) -> Hidden:
        return lambda _, stations: row_digests([stations["code"] >> (LEVELS - level)]) % _FOLDS == number

    folds = [
        _predict_hidden(engine, fold(number), f"fold {number + 1} of {_FOLDS}") for number in range(_FOLDS)
    ]
    return [
        cross_validation_entry(source, "blocked", sum(tallies, Tally()))
        | {"block_degrees": np.degrees(cell_size(level))}
        for source, *tallies in zip(engine.survey.sources, *folds, strict=True)
    ]


def _block_level(index: StationIndex) -> int:
    """The level at which the median station's cell holds a block, or a tenth of all stations if that is less."""
    codes, wanted = index.codes[:: -(-len(index) // 1000)], min(_STATIONS_IN_BLOCK, len(index) / 10)
    for level in range(LEVELS):
        first = codes >> (LEVELS - level) << (LEVELS - level)
        counts = np.searchsorted(index.codes, first + (1 << (LEVELS - level))) - np.searchsorted(
            index.codes, first
        )
        if np.median(counts) <= max(1.4 * wanted, 1):
            return level
    return LEVELS


def _predict_hidden(engine: Engine, hidden: Hidden, label: str) -> list[Tally]:
    """Solve without the hidden stations, and tally each source's. Parameters keep their estimates."""
    index, sources, parameters = engine.survey.index, engine.survey.sources, engine.setup.parameters
    step = -(-len(index) // (_FOLDS * _MOST_PREDICTED))
    table = np.concatenate(
        [index.read(range(0)), *(piece[hidden(numbers, piece)][::step] for numbers, piece in index.pieces())]
    )
    groups = [table[table["source"] == source.facts.id] for source in sources]
    targets = [source.facts.targets(stations) for source, stations in zip(sources, groups, strict=True)]
    solved = engine.without(hidden).solve(targets, label=label)
    tallies = []
    for source, stations, ((value,), (sigma,)) in zip(sources, groups, solved.predictions, strict=True):
        if parameters is not None:
            sites = station_sites(source.facts, stations)
            value = (
                value
                + parameters.effect(sites, stations.view(np.recarray))
                - parameters.vertical_datum_at(sites)[0]
            )
        tallies.append(
            Tally.of(stations["value"] - value, with_noise(source.facts, sigma, stations["sigma"]))
        )
    return tallies
