"""The height anomaly of Auvergne against its levelling, beside geoidlab's Stokes integration of the same residuals."""

import io
from contextlib import redirect_stderr, redirect_stdout
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import geoflow
from benchmarks.accuracy import shipped, spreads
from benchmarks.harness import DATA
from benchmarks.peers import auvergne

# Wong and Gore's kernel, Heck and Gruninger's, and Meissl's. The widest cap just fits within the data.
SETTINGS = [
    {"method": method, "nmax": degree, "sph_cap": cap}
    for (method, degree), cap in product([*product(("wg", "hg"), (50, 120, 200)), ("ml", None)], (0.5, 0.95))
]
_STEP = 0.02


def _integrated(residuals: xr.Dataset, longitude: float, latitude: float, settings: dict[str, Any]) -> float:
    """At the four nodes around a mark, and then between them."""
    from geoidlab.geoid import ResidualGeoid

    around = longitude - _STEP, longitude + _STEP, latitude - _STEP, latitude + _STEP
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        integral = ResidualGeoid(residuals, sub_grid=around, ellipsoid="grs80", **settings)
        nodes = integral.res_anomaly_P.Dg.copy(data=integral.compute_geoid())
    return float(nodes.interp(lon=longitude, lat=latitude))


def _spreads(marks: pd.DataFrame, found: Any) -> list[float]:
    """In cm."""
    return spreads(geoflow.Points(marks.longitude, marks.latitude), 100 * (marks.levelled - found).to_numpy())


def measure(full: bool) -> dict[str, Any]:
    """The peer's best settings are chosen on the marks themselves. The quick size tries two."""
    marks = pd.DataFrame(
        np.loadtxt(DATA / "auvergne/gnss.dat"), columns=["latitude", "longitude", "levelled"]
    )
    catalog, nodes, at = shipped("auvergne"), auvergne(), marks[["longitude", "latitude"]]
    known = catalog | {"observations": []}
    removed = geoflow.predict(known, nodes[["longitude", "latitude"]]).gravity_anomaly
    table = pd.DataFrame({"lat": nodes.latitude, "lon": nodes.longitude, "Dg": nodes.value - removed})
    residuals = table.set_index(["lat", "lon"]).sort_index().to_xarray()
    restored, trials = geoflow.predict(known, at).height_anomaly, []
    for settings in SETTINGS if full else SETTINGS[2:4]:
        found = [_integrated(residuals, *mark, settings) for mark in at.to_numpy().tolist()]
        trials.append(settings | {"cm": _spreads(marks, restored + found)})
    return {
        "geoflow_cm": _spreads(marks, geoflow.predict(catalog, at).height_anomaly),
        "geoidlab": sorted(trials, key=lambda trial: trial["cm"]),
    }
