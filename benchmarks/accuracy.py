"""The figures of docs/accuracy.md. Nothing here is timed."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import yaml

import geoflow
from benchmarks.harness import DATA, ROOT, TIM_R6, rms
from geoflow.geodesy.quantities import BOUGUER, QUANTITIES
from geoflow.inputs.simulation import scatter, true_values

PLACES = [(0, 90), (180, -20), (86, 29), (-100, 45)]
EGM2008_ALONE = {"reference": {"model": "egm2008"}, "observations": []}


def _closed_loop() -> dict[str, Any]:
    names = [
        name
        for name in QUANTITIES
        if name not in ("geoid_height", "deflection", "geopotential_number", *BOUGUER)
    ]
    errors, sigmas = [], []
    for seed, centre in enumerate(PLACES):
        generator = np.random.default_rng(seed)
        stations, points = scatter(generator, 8000, centre, 5, 3000), scatter(generator, 400, centre, 2, 3000)
        value = true_values("gravity_disturbance", stations, 720) + generator.normal(size=8000)
        table = {name: getattr(stations, name) for name in ("longitude", "latitude", "height")}
        observed = {"path": table | {"value": value}, "quantity": "gravity_disturbance", "sigma": 1.0}
        reference = {"model": "egm2008", "max_degree": 180}
        catalog = {"name": "loop", "reference": reference, "observations": [observed], "quantities": names}
        found = geoflow.predict(catalog, points)
        errors.append([found[name] - true_values(name, points, 720) for name in names])
        sigmas.append([found[f"{name}_sigma"] for name in names])
    error, ratio = np.swapaxes(errors, 0, 1), np.swapaxes(np.divide(errors, sigmas), 0, 1)
    return {
        f"loop_{name}": {
            "worst_rms": round(max(map(rms, error[row])), 4),
            "over_sigma": round(rms(ratio[row]), 2),
        }
        for row, name in enumerate(names)
    }


def _harmonica(table: pd.DataFrame, hidden: Any, *, bouguer: bool) -> float:
    """The best of nine settings, chosen on the hidden stations themselves."""
    import boule
    import harmonica
    import pyproj

    height = table.height_sea_level_m.to_numpy()
    value = table.gravity_mgal.to_numpy() - boule.GRS80.normal_gravity(
        (None, table.latitude.to_numpy(), height)
    )
    value -= bouguer * harmonica.bouguer_correction(height)
    projection = pyproj.Proj(proj="merc", lat_ts=table.latitude.mean())
    place = np.array([*projection(table.longitude.to_numpy(), table.latitude.to_numpy()), height])
    errors = []
    for depth, damping in product((5e3, 10e3, 20e3), (0.1, 1, 10)):
        sources = harmonica.EquivalentSourcesGB(depth=depth, damping=damping, window_size=5e5, random_state=0)
        sources.fit(tuple(place[:, ~hidden]), value[~hidden])
        errors.append(rms(sources.predict(tuple(place[:, hidden])) - value[hidden]))
    return round(min(errors), 2)


def _southern_africa(full: bool) -> dict[str, Any]:
    table = pd.read_csv(DATA / "southern-africa/southern-africa-gravity.csv.xz")
    terrain = {"terrain": {"path": DATA / "southern-africa/etopo1-shm-southern-africa-topography.gdf.xz"}}
    variants = {"plain": {}, "trend": {"method": {"trend": ["constant", "height"]}}, "terrain": terrain}
    catalog = {"name": "africa", "reference": {"model": "egm2008", "max_degree": 360}}
    figures: dict[str, Any] = {}
    for first in (0, 3, 7) if full else (0,):
        hidden = table.index % 10 == first
        observed = [{"path": table[~hidden], "quantity": "gravity", "sigma": 1.0}]
        for name, keys in variants.items():
            found = geoflow.predict(
                catalog | keys | {"observations": observed, "quantities": ["gravity"]}, table[hidden]
            )
            error = found.gravity - table.gravity_mgal[hidden]
            within = 100 * np.mean(np.abs(error) <= 2 * np.hypot(found.gravity_sigma, 1))
            figures[f"africa_{first}_{name}"] = {
                "rms": round(rms(error), 2),
                "within_2_sigma": round(within, 1),
            }
        if full:
            figures[f"africa_{first}_harmonica"] = [
                _harmonica(table, hidden, bouguer=each) for each in (False, True)
            ]
    catalog |= {
        "observations": [observed[0] | {"path": table, "atmosphere": True}],
        "quantities": ["height_anomaly"],
    }
    for name, keys in (("plain", {}), ("terrain", terrain)):
        figures[f"africa_geoid_{name}"] = _against_egm2008(catalog | keys, table[::10])
    return figures


def _against_egm2008(catalog: dict[str, Any], points: Any) -> dict[str, float]:
    found, expected = (geoflow.predict(each, points) for each in (catalog, catalog | EGM2008_ALONE))
    return {
        "standard_deviation_cm": round(100 * (found.height_anomaly - expected.height_anomaly).std(), 1),
        "median_sigma_cm": round(100 * found.height_anomaly_sigma.median(), 1),
    }


def shipped(name: str, effects: str = "residual") -> dict[str, Any]:
    text = (ROOT / "catalogs" / f"{name}.yaml").read_text().replace("${GEOFLOW_DATA}", DATA.as_posix())
    catalog = yaml.safe_load(text)
    catalog["terrain"]["effects"] = effects
    return catalog


def spreads(marks: geoflow.Points, difference: Any) -> list[float]:
    """The standard deviation as it is, and after a four-parameter fit."""
    design = np.column_stack([np.ones(len(marks)), marks.up()])
    left = difference - design @ np.linalg.lstsq(design, difference)[0]
    return [round(float(each.std(ddof=1)), 2) for each in (difference, left)]


def _auvergne() -> dict[str, Any]:
    latitude, longitude, levelled = np.loadtxt(DATA / "auvergne/gnss.dat").T
    marks, figures = geoflow.Points(longitude, latitude), {}
    for effects in ("residual", "none"):
        found = geoflow.predict(shipped("auvergne", effects), {"longitude": longitude, "latitude": latitude})
        difference = 100 * (levelled - found.height_anomaly.to_numpy())
        values = (
            difference.mean(),
            *spreads(marks, difference),
            100 * found.height_anomaly_sigma.median(),
        )
        names = "mean_cm", "standard_deviation_cm", "after_four_parameters_cm", "median_sigma_cm"
        figures[f"auvergne_{effects}"] = dict(zip(names, np.round(values, 2).tolist(), strict=True))
    return figures


def _parana() -> dict[str, Any]:
    stations = pd.read_csv(DATA / "parana/dados_brutos.csv")
    table = {"longitude": stations.LONG, "latitude": stations.LAT, "height": stations.h, "value": stations.g}
    latitude, longitude, ellipsoidal, height = np.loadtxt(DATA / "parana/Pontos_RN_GPS.txt", comments="%").T
    alone = {"name": "parana", "reference": "egm2008", "quantities": ["height_anomaly"]}
    data = {"observations": [{"path": table, "quantity": "gravity"}], "terrain": DATA / "parana/dem.tif"}
    figures = {}
    for name, keys in (
        ("egm2008_alone", {}),
        ("on_egm2008", data),
        ("on_tim_r6", data | {"reference": TIM_R6}),
    ):
        found = geoflow.predict(alone | keys, geoflow.Points(longitude, latitude, height))
        figures[f"parana_{name}"] = {
            "standard_deviation_cm": round(100 * (ellipsoidal - height - found.height_anomaly).std(), 1),
            "median_sigma_cm": round(100 * found.height_anomaly_sigma.median(), 1),
        }
    return figures


def _new_mexico() -> dict[str, Any]:
    def read(name: str) -> tuple[dict[str, Any], Any]:
        _, latitude, longitude, height, *values = np.loadtxt(DATA / "new-mexico" / name).T
        return {"longitude": longitude, "latitude": latitude, "height": height}, np.transpose(values)

    def misfit(file: str, names: list[str], effects: str = "residual", **keys: Any) -> Any:
        points, observed = read(file)
        return observed - geoflow.predict(shipped("new-mexico", effects) | keys, points)[names].to_numpy()

    figures: dict[str, Any] = {
        f"new_mexico_residual_mgal_{effects}": rms(
            misfit("nmfa", ["gravity_anomaly"], effects, observations=[])
        )
        for effects in ("none", "residual")
    }
    for name, keys in (("model_and_terrain", {"observations": []}), ("with_gravity", {})):
        difference = misfit("nmdfv", ["deflection_north", "deflection_east"], **keys)
        figures[f"new_mexico_xi_eta_{name}"] = difference.std(axis=0, ddof=1).round(2).tolist()
    longitude, latitude = np.meshgrid(np.linspace(-107.2, -105.8, 15), np.linspace(32.3, 34.2, 20))
    nodes = {"longitude": longitude.ravel(), "latitude": latitude.ravel()}
    return figures | {"new_mexico_geoid": _against_egm2008(shipped("new-mexico"), nodes)}


def measure(full: bool) -> dict[str, Any]:
    """The full size adds two more splits of Southern Africa, and Harmonica on each."""
    return _closed_loop() | _southern_africa(full) | _auvergne() | _parana() | _new_mexico()
