"""A closed loop on real relief of 3 arcseconds, with stations in the valleys: the fine grid against its 1' means.

Each seed puts the relief at another longitude. Beneath it lies EGM2008: ``exact``, which leaves only the terrain's
part of the error, or with random errors of its stated size, against which the sigmas are judged.
"""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.fft import dctn, idctn
from scipy.ndimage import uniform_filter

import geoflow
from benchmarks.harness import DATA, rms
from benchmarks.prisms import white_mountains
from benchmarks.surveys.earth import true_field
from benchmarks.surveys.landscape import Landscape
from geoflow.formats.reading import read_model
from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES
from geoflow.reference.field import ReferenceField

CELLS_TO_A_MINUTE, SQUARE, STATIONS, MARKS, NOISE = 20, 30, 500, 60, 0.3
# In nodes: the survey keeps this far from the tile's edges, and the relief fades out over half of that.
BORDER = 240


@cache
def _egm2008() -> ReferenceField:
    return ReferenceField(read_model("egm2008"))


def _landscape(data: Path, west: float) -> Landscape:
    tile = white_mountains(data)
    height, cell = tile.values[:-1, :-1], np.radians(tile.latitude_step) * MEAN_RADIUS
    waves = np.arange(len(height)) * np.pi / (len(height) * cell)
    wavenumber = np.hypot(waves / np.cos(np.radians(tile.latitude.mean())), waves[:, None])
    kept = 1 / (1 + (wavenumber * MEAN_RADIUS / _egm2008().degree) ** 24)
    inward = np.minimum(np.arange(len(height)), np.arange(len(height))[::-1])
    edge = np.sin(np.pi / 2 * np.minimum(2 * inward / BORDER, 1)) ** 2
    smooth = idctn(kept * dctn(height))
    height = smooth + np.outer(edge, edge) * (height - smooth)
    layers = [(2670.0, height, idctn(kept * dctn(height)))]
    return Landscape(tile.longitude[:-1] - tile.west + west, tile.latitude[:-1], cell, height, layers)


def errors(data: Path, seed: int, *, exact: bool) -> dict[str, tuple[Any, Any]]:
    """For each grid, the errors and the sigmas of the height anomaly at marks all over the survey, in cm."""
    generator, field = np.random.default_rng(seed), _egm2008() if exact else true_field(poor=False)
    land = _landscape(data, generator.uniform(-180, 179))
    inner = (slice(BORDER, -BORDER),) * 2
    depth = (uniform_filter(land.height, 2 * CELLS_TO_A_MINUTE) - land.height)[inner]
    # The deepest place in each square of 1.5', as roads follow the valleys.
    squares = np.arange(depth.size).reshape(depth.shape)
    squares = (
        squares.reshape(-1, SQUARE, len(depth) // SQUARE, SQUARE).transpose(0, 2, 1, 3).reshape(-1, SQUARE**2)
    )
    deepest = np.take_along_axis(squares, depth.ravel()[squares].argmax(axis=1)[:, None], axis=1).ravel()
    valleys = BORDER + np.column_stack(np.divmod(deepest, len(depth)))

    def table(places: Any, name: str) -> pd.DataFrame:
        row, column = places.T
        points = Points(land.longitude[column], land.latitude[row], land.height[row, column])
        value = field.evaluate([QUANTITIES[name]], field.locate(points, "orthometric"))[name]
        masses = land.field(row, column, points.height, potential=name == "height_anomaly")
        value = value + masses / 9.8 if name == "height_anomaly" else (value + masses) / MILLIGAL
        return pd.DataFrame(
            {name: getattr(points, name) for name in ("longitude", "latitude", "height")} | {"value": value}
        )

    stations = table(generator.choice(valleys, STATIONS, replace=False), "gravity_anomaly")
    stations["value"] += generator.normal(0, NOISE, STATIONS)
    marks = table(BORDER + generator.integers(len(depth), size=(MARKS, 2)), "height_anomaly")
    fine = xr.DataArray(land.height, {"latitude": land.latitude, "longitude": land.longitude}, name="height")
    grids = {
        "fine": fine,
        "means": fine.coarsen(latitude=CELLS_TO_A_MINUTE, longitude=CELLS_TO_A_MINUTE).mean(),
    }
    keys = {
        "name": "valleys",
        "reference": "egm2008",
        "observations": {"path": stations, "quantity": "gravity_anomaly", "sigma": NOISE},
        "quantities": "height_anomaly",
    }
    found = {name: geoflow.predict(keys | {"terrain": grid}, marks) for name, grid in grids.items()}
    return {
        name: (
            100 * (each.height_anomaly - marks.value).to_numpy(),
            100 * each.height_anomaly_sigma.to_numpy(),
        )
        for name, each in found.items()
    }


def figures(data: Path, seeds: range, *, exact: bool) -> dict[str, float]:
    """The scatter is what is left without each survey's mean error."""
    surveys, result = [errors(data, seed, exact=exact) for seed in seeds], {}
    for name in ("fine", "means"):
        error, sigma = np.transpose([survey[name] for survey in surveys], (1, 0, 2))
        result |= {
            f"{name}_error_cm": rms(error),
            f"{name}_scatter_cm": rms(error.std(axis=1)),
            f"{name}_error_over_sigma": rms(error / sigma),
            f"{name}_within_two_sigma": float(np.mean(np.abs(error) < 2 * sigma)),
        }
    return result


def measure(full: bool) -> dict[str, float]:
    return {
        f"{label}_{name}": value
        for label, exact, count in (("exact", True, 4), ("with_errors", False, 24))
        for name, value in figures(DATA, range(100, 100 + (count if full else 2)), exact=exact).items()
    }
