"""A real cruise and real flights, each with every tenth stretch of a few kilometres hidden."""

from typing import Any

import numpy as np
import pandas as pd

import geoflow
from benchmarks.harness import DATA, rms

_STRETCH = 3000.0


def cruise() -> tuple[pd.DataFrame, dict[str, Any]]:
    """A table, and the keys of its source."""
    names = {"LON": "longitude", "LAT": "latitude", "FREEAIR": "value"}
    table = pd.read_csv(DATA / "marine/ew0007.m77t", sep="\t", usecols=list(names)).rename(columns=names)
    return table.dropna().assign(height=0.0), {"quantity": "gravity_anomaly"}


def flights() -> tuple[pd.DataFrame, dict[str, Any]]:
    names = ["line", "time", "latitude", "longitude", "height", "value"]
    table = pd.read_csv(DATA / "airborne/NGS_GRAVD_Block_CN03_Supplement1_BETA1.txt", sep=" ", names=names)
    return table, {"quantity": "gravity", "height_type": "ellipsoidal"}


def hidden_stretches(table: pd.DataFrame, source: dict[str, Any], degree: int = 2190) -> dict[str, float]:
    """With every setting at its default. A sigma is the prediction's and the estimated noise together."""
    up = geoflow.Points(table.longitude, table.latitude).up()
    along = np.r_[0, np.cumsum(6.371e6 * np.linalg.norm(np.diff(up, axis=0), axis=1))]
    hidden, name = along // _STRETCH % 10 == 5, source["quantity"]
    catalog = {
        "name": "lines",
        "reference": {"model": "egm2008", "max_degree": degree},
        "observations": [source | {"path": table[~hidden]}],
        "quantities": [name],
    }
    found = geoflow.predict(catalog, table[hidden], height_type=source.get("height_type", "orthometric"))
    checked = geoflow.validate(catalog)
    noise, error = checked["sources"][0]["estimated_sigma"], found[name] - table.value[hidden]
    return {
        "rms_mgal": rms(error),
        "noise_mgal": noise,
        "within_2_sigma": 100 * np.mean(np.abs(error) <= 2 * np.hypot(found[f"{name}_sigma"], noise)),
        "within_2_sigma_without_noise": 100 * np.mean(np.abs(error) <= 2 * found[f"{name}_sigma"]),
        "blocked_within_2_sigma": 100 * checked["cross_validation"][1]["within"][1],
        "blunders_percent": 100 * len(checked["blunders"]) / (~hidden).sum(),
    }


def measure(full: bool) -> dict[str, Any]:
    found = {read.__name__: hidden_stretches(*read()) for read in (cruise, flights)}
    return {f"{name}_{key}": each for name, figures in found.items() for key, each in figures.items()}
