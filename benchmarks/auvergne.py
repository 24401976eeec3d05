"""Gravity anomalies of Auvergne, a random tenth hidden, against Harmonica."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import DATA, TIM_R6, against_harmonica, scratch

PEER = {"depth": 4e3, "damping": 0.1, "window_size": 8e4}


def measure(full: bool) -> dict[str, Any]:
    anomaly, elevation = (
        pd.DataFrame(np.loadtxt(DATA / "auvergne" / name), columns=["latitude", "longitude", role]).round(4)
        for name, role in (("anomaly.xyz", "value"), ("elevation.xyz", "height"))
    )
    table = anomaly.merge(elevation).assign(truth=lambda each: each.value).sample(frac=1, random_state=0)
    if not full:
        table = table.query("2 < longitude < 4 and 45 < latitude < 47")
    tenth = len(table) // 10
    with scratch() as folder:
        return against_harmonica(folder, table[tenth:], table[:tenth], PEER, reference=TIM_R6)
