"""Gravity anomalies of Auvergne, a random tenth hidden, against Harmonica."""

from typing import Any

from benchmarks.harness import TIM_R6, against_harmonica, scratch
from benchmarks.peers import auvergne

PEER = {"depth": 4e3, "damping": 0.1, "window_size": 8e4}


def measure(full: bool) -> dict[str, Any]:
    table = auvergne().assign(truth=lambda each: each.value).sample(frac=1, random_state=0)
    if not full:
        table = table.query("2 < longitude < 4 and 45 < latitude < 47")
    tenth = len(table) // 10
    with scratch() as folder:
        return against_harmonica(folder, table[tenth:], table[:tenth], PEER, reference=TIM_R6)
