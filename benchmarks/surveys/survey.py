"""One survey of the population, from its seed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from benchmarks.surveys.earth import REFERENCES, reference_entry, true_field
from benchmarks.surveys.landscape import LANDSCAPES, SIDE, Landscape
from benchmarks.surveys.layouts import ON_LAND, ON_TRACKS, land_nodes, on_land, on_tracks
from geoflow import Points
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES

_WIDTHS = {20e3: "2-20 km", 60e3: "20-60 km", 250e3: "60-250 km", np.inf: "250-1000 km"}
_MARKS, _COARSENING = 40, 8


@dataclass(frozen=True)
class Survey:
    """``marks`` have the true height anomaly, and ``hidden`` are further stations with their true anomaly."""

    kinds: dict[str, str]
    stations: pd.DataFrame
    sigma: float | None
    terrain: xr.DataArray | None
    marks: pd.DataFrame
    hidden: pd.DataFrame

    def catalog(self, folder: Path) -> dict[str, Any]:
        """With every setting at its default. Its files go into the folder."""
        source = {"path": self.stations, "quantity": "gravity_anomaly", "name": "survey", "sigma": self.sigma}
        keys = {"observations": [source], "quantities": ["height_anomaly", "gravity_anomaly"]}
        if self.terrain is not None:
            self.terrain.to_netcdf(path := folder / "terrain.nc")
            keys["terrain"] = path
        return {"name": "survey", "reference": reference_entry(self.kinds["reference"], folder)} | keys


def draw(seed: int) -> Survey:
    generator = np.random.default_rng(seed)
    width = 2000 * 500 ** generator.random()
    choices = {
        "landscape": (*LANDSCAPES, "hills"),
        "layout": (*ON_LAND, *ON_LAND, *ON_TRACKS),
        "terrain": ("given", "coarse", "absent"),
        "sigma": ("unstated", "tiny", "fair"),
        "fault": ("none", "none", "offset", "biases", "blunders"),
        "reference": (*REFERENCES, "egm2008"),
    }
    kinds = {name: str(generator.choice(each)) for name, each in choices.items()}
    kinds["width"] = next(name for limit, name in _WIDTHS.items() if width < limit)
    if kinds["layout"] == "ship":
        kinds["landscape"] = "coast"
    centre = generator.uniform(-180, 180), generator.uniform(-50, 50)
    land = Landscape.draw(generator, kinds["landscape"], centre, width, REFERENCES[kinds["reference"]])
    count, noise = int(60 * 40 ** generator.random()), 0.03 * 60 ** generator.random()

    def table(places: Any, height: Any, quantity: str) -> pd.DataFrame:
        longitude, latitude = (
            np.interp(place, np.arange(SIDE), axis)
            for place, axis in zip(places.T[::-1], (land.longitude, land.latitude), strict=True)
        )
        field, wanted = true_field(poor=kinds["reference"] == "poor"), QUANTITIES[quantity]
        value = field.evaluate([wanted], field.locate(Points(longitude, latitude, height), "orthometric"))
        masses = land.field(*places.T, height, potential=not wanted.is_gravity)
        truth = (value[quantity] + masses) / MILLIGAL if wanted.is_gravity else value[quantity] + masses / 9.8
        return pd.DataFrame({"longitude": longitude, "latitude": latitude, "height": height, "value": truth})

    nodes = land_nodes(land, width)
    if kinds["layout"] in ON_LAND:
        places = on_land(generator, kinds["layout"], land, width, count)
        height, error = land.height[tuple(places.T)], generator.normal(0, noise, len(places))
        hidden = np.arange(len(places)) % 10 == 0
    else:
        places, line = on_tracks(generator, land, width, max(count, 300))
        ground = land.height[tuple(np.rint(places).astype(int).T)]
        height, noise = np.full(len(places), ground.max() + generator.uniform(300, 2000)), max(noise, 0.5)
        if kinds["layout"] == "ship":
            places, line, height = places[ground < 0], line[ground < 0], np.zeros((ground < 0).sum())
            nodes = np.unique(np.rint(places).astype(int), axis=0)
        # Filtered noise, and a level of each line's own.
        error = gaussian_filter1d(generator.normal(size=len(places)), generator.uniform(1, 6))
        error = noise * (error / error.std() + generator.normal(0, 0.5, line.max() + 1)[line])
        hidden = np.arange(len(places)) // 5 % 10 == 3
    truth = table(places, height, "gravity_anomaly")
    systematic, blunders = _faults(generator, kinds["fault"], places)
    stations = truth.assign(value=truth.value + error + systematic + blunders)[~hidden]
    marks = generator.permutation(nodes)[:_MARKS]
    return Survey(
        kinds,
        stations,
        {"unstated": None, "tiny": 0.01, "fair": noise}[kinds["sigma"]],
        _terrain(land, kinds["terrain"]),
        table(marks, np.maximum(land.height[tuple(marks.T)], 0), "height_anomaly"),
        truth.assign(value=truth.value + systematic)[hidden],
    )


def _faults(generator: np.random.Generator, kind: str, places: Any) -> tuple[Any, Any]:
    """In mGal: the errors that neighbours share, and the blunders."""
    systematic, blunders = np.zeros((2, len(places)))
    if kind == "offset":
        systematic += generator.choice([-1, 1]) * generator.choice([2, 14, 14, 40, 115])
    elif kind == "biases":
        centres = generator.choice(places, generator.integers(3, 30))
        patch = np.linalg.norm(places[:, None] - centres, axis=-1).argmin(axis=1)
        systematic += generator.normal(0, 2, len(centres))[patch]
    elif kind == "blunders":
        wrong = generator.random(len(places)) < 0.02
        blunders += wrong * generator.choice([-1, 1], len(places)) * 10 * 30 ** generator.random(len(places))
    return systematic, blunders


def _terrain(land: Landscape, kind: str) -> xr.DataArray | None:
    grid = xr.DataArray(land.height, {"latitude": land.latitude, "longitude": land.longitude}, name="height")
    if kind == "coarse":
        return grid.coarsen(latitude=_COARSENING, longitude=_COARSENING).mean()  # type: ignore[attr-defined]
    return grid if kind == "given" else None
