"""Simulated scattered anomalies, against Harmonica with the same reference removed and settings tuned for it."""

from itertools import product
from typing import Any

from benchmarks.harness import against_harmonica, harmonica_error, reference_anomalies, scratch, simulate

# About 4 km lie between stations, so a window holds 2,000 of them.
RADIUS, COUNT, WINDOW = 10.0, 250_000, 180e3


def _survey(count: int, seed: int) -> tuple[Any, Any]:
    radius = RADIUS * (count / COUNT) ** 0.5
    tables = simulate(count, radius, seed=seed), simulate(count // 25, 0.9 * radius, seed=seed + 1)
    fitted, hidden = (table.assign(removed=reference_anomalies(table)) for table in tables)
    return fitted, hidden


def measure(full: bool) -> dict[str, Any]:
    trial = _survey(6000, seed=10)
    candidates = [
        {"depth": depth, "damping": damping, "window_size": WINDOW}
        for depth, damping in product((10e3, 16e3, 25e3, 40e3), (0.001, 0.01, 0.1, 1.0, 10.0))
    ]
    peer = min(candidates, key=lambda settings: harmonica_error(*trial, settings)[1])
    with scratch() as folder:
        return against_harmonica(folder, *_survey(COUNT if full else 15_000, seed=0), peer)
