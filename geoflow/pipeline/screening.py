"""Blunders: listed by file and line, and left out if the catalog says so."""

from typing import Any

import numpy as np

from geoflow.pipeline.engine import Engine, Solved


def list_blunders(engine: Engine, solved: Solved, *, removed: bool = False) -> list[dict[str, Any]]:
    """The blunders that the tiles found, the worst first."""
    found = _blunders(solved)
    found = found[np.argsort(-np.abs(found[:, 1]) / found[:, 2], kind="stable")]
    sources = {source.facts.id: source for source in engine.survey.sources}
    listed = []
    for station, (_, residual, sigma) in zip(
        engine.survey.index.take(found[:, 0].astype(np.int64)), found, strict=True
    ):
        source = sources[station["source"]]
        quantity = source.facts.quantity
        listed.append(
            {
                "source": source.facts.name,
                "file": source.reader.inputs[station["file"]].path,
                "line": int(station["row"]),
                "longitude": float(station["longitude"]),
                "latitude": float(station["latitude"]),
                "residual": float(residual / quantity.unit_in_si),
                "sigma": float(sigma / quantity.unit_in_si),
                "unit": quantity.unit,
                "removed": removed,
            }
        )
    return listed


def settle(engine: Engine) -> tuple[Engine, list[dict[str, Any]]]:
    """Estimate the parameters, and take out blunders if asked. Return the engine to go on with, and those.

    Blunders are found in a pass of their own, so that none stays hidden in the halo of another tile.
    """
    engine.estimate_parameters()
    if engine.survey.catalog.blunders.action != "remove":
        return engine, []
    solved = engine.solve(check=True, label="screen")
    blunders = _blunders(solved)[:, 0]
    if not len(blunders):
        return engine, []
    cleaned = engine.without(lambda numbers, _: np.isin(numbers, blunders))
    cleaned.estimate_parameters()
    return cleaned, list_blunders(engine, solved, removed=True)


def _blunders(solved: Solved) -> np.ndarray:
    """Rows of station number, residual and sigma."""
    parts = [result.blunders + [planned.own.start, 0, 0] for planned, result in solved.tiles.values()]
    return np.vstack([np.zeros((0, 3)), *parts])
