"""Gravity at hidden stations of two real surveys, against GPBoost and Harmonica. All have the same model removed."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import (
    DATA,
    REFERENCE_DEGREE,
    geoflow,
    harmonica_error,
    projected,
    rms,
    scratch,
    write_catalog,
)
from geoflow import Points
from geoflow.inputs.simulation import true_values

SPLITS = (0, 3, 7)
# In mGal a metre, for rock of 2,670 kg/m3.
BOUGUER_SLOPE = 0.1119
GPBOOST = [{"cov_fct_shape": smoothness, "num_neighbors": 20} for smoothness in (0.5, 1.5, 2.5)]
_TRIAL_STATIONS, _QUICK_STATIONS = 15_000, 3000

Peer = Callable[[pd.DataFrame, pd.DataFrame, dict[str, Any], bool], tuple[float, float]]


def southern_africa() -> pd.DataFrame:
    table = pd.read_csv(DATA / "southern-africa/southern-africa-gravity.csv.xz")
    return table.rename(columns={"height_sea_level_m": "height", "gravity_mgal": "value"})


def auvergne() -> pd.DataFrame:
    anomaly, elevation = (
        pd.DataFrame(np.loadtxt(DATA / "auvergne" / name), columns=["latitude", "longitude", role]).round(4)
        for name, role in (("anomaly.xyz", "value"), ("elevation.xyz", "height"))
    )
    return anomaly.merge(elevation)


# With its quantity, and Harmonica's depths and window. A window holds about 2,000 stations.
SURVEYS = {
    "africa": (southern_africa, "gravity", (6e3, 9e3, 14e3, 20e3, 28e3), 5e5),
    "auvergne": (auvergne, "gravity_anomaly", (1e3, 2e3, 3e3, 5e3, 8e3), 8e4),
}


def _gpboost(fitted: pd.DataFrame, hidden: pd.DataFrame, settings: dict[str, Any], trend: bool) -> Any:
    """Vecchia's approximation of a Matern process, fitted by likelihood. It gives sigmas, as geoflow does."""
    import gpboost

    stations, points = (np.transpose(each[:2]) / 1000 for each in projected(fitted, hidden))
    design, at = (np.vander(each.height / 1000, 1 + trend) for each in (fitted, hidden))
    started = time.perf_counter()
    model = gpboost.GPModel(gp_coords=stations, cov_function="matern", gp_approx="vecchia", **settings)
    model.fit((fitted.value - fitted.removed).to_numpy(), X=design)
    found = model.predict(gp_coords_pred=points, X_pred=at, predict_var=True)["mu"]
    return time.perf_counter() - started, rms(found + hidden.removed - hidden.truth)


def _harmonica(fitted: pd.DataFrame, hidden: pd.DataFrame, settings: dict[str, Any], trend: bool) -> Any:
    """It fits no trend, so it is given Bouguer anomalies less their mean."""
    level = np.mean(fitted.value - fitted.removed - trend * BOUGUER_SLOPE * fitted.height)
    tables = (
        each.assign(removed=each.removed + level + trend * BOUGUER_SLOPE * each.height)
        for each in (fitted, hidden)
    )
    return harmonica_error(*tables, settings)


def _geoflow(folder: Path, fitted: pd.DataFrame, hidden: pd.DataFrame, quantity: str, trend: bool) -> Any:
    catalog = write_catalog(
        folder,
        fitted,
        observations=[{"path": "survey.csv", "quantity": quantity, "sigma": 1.0}],
        quantities=[quantity],
        method={"trend": ["constant", "height"] if trend else []},
    )
    hidden[["longitude", "latitude", "height"]].to_csv(folder / "at.csv", index=False)
    (output := folder / "ours.csv").unlink(missing_ok=True)
    seconds = geoflow("predict", catalog, "--at", folder / "at.csv", "--output", output).seconds
    return seconds, rms(pd.read_csv(output)[quantity].to_numpy() - hidden.truth)


def split(table: pd.DataFrame, first: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    hidden = table.index % 10 == first
    return table[~hidden], table[hidden]


def _middle(table: pd.DataFrame, count: int) -> pd.DataFrame:
    up = Points(table.longitude, table.latitude).up()
    return table.iloc[np.sort(np.argsort(-up @ up.mean(axis=0))[:count])]


def _best(peer: Peer, candidates: list[dict[str, Any]], table: pd.DataFrame, trend: bool) -> Any:
    """The settings with the least error at hidden stations, which flatters the peer, and their result."""
    trials = [(settings, peer(*split(table, SPLITS[0]), settings, trend)) for settings in candidates]
    return min(trials, key=lambda trial: trial[1][1])


def _compared(folder: Path, name: str, trend: bool, harmonica: Peer, full: bool) -> dict[str, Any]:
    read, quantity, depths, window = SURVEYS[name]
    table = read() if full else _middle(read(), _QUICK_STATIONS)
    points = Points(table.longitude, table.latitude, table.height)
    table = table.assign(truth=table.value, removed=true_values(quantity, points, REFERENCE_DEGREE))
    splits = [split(table, first) for first in (SPLITS if full else SPLITS[:1])]
    # From a tenth to ten times this damping, the error changes by under 3 %.
    candidates = [{"depth": depth, "damping": 1.0, "window_size": window} for depth in depths]
    matern, first = _best(_gpboost, GPBOOST, table, trend)
    sources = _best(harmonica, candidates, _middle(table, _TRIAL_STATIONS), trend)[0]
    results = {
        "geoflow": ("default", [_geoflow(folder, *each, quantity, trend) for each in splits]),
        "gpboost": (matern, [first, *(_gpboost(*each, matern, trend) for each in splits[1:])]),
        "harmonica": (sources, [harmonica(*splits[0], sources, trend)]),
    }
    seconds = {program: float(np.mean(each, axis=0)[0]) for program, (_, each) in results.items()}
    return {
        program: {
            "errors_mgal": [round(error, 3) for _, error in each],
            "seconds": round(seconds[program], 1),
            "over_geoflow": round(seconds[program] / seconds["geoflow"], 1),
            "settings": settings,
        }
        for program, (settings, each) in results.items()
    }


def measure(full: bool) -> dict[str, Any]:
    """geoflow's time is that of its whole process, and a peer's that of its fit and prediction.

    Harmonica's depth is chosen on the middle of a large survey, and it has one split, as has the quick size.
    """
    # After Harmonica's threads have run in a process, GPBoost's take 30 times as long there.
    with scratch() as folder, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as apart:

        def harmonica(*arguments: Any) -> tuple[float, float]:
            return apart.submit(_harmonica, *arguments).result()

        return {
            name + "_trend" * trend: _compared(folder, name, trend, harmonica, full)
            for name, trend in product(SURVEYS, (False, True))
        }
