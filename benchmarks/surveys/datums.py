"""A gravity survey of EGM2008, with levelled marks or altimeter tracks whose heights have a surface of their own."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from geoflow import Points
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.inputs.simulation import scatter, true_values

TRUE_DEGREE = 720
# Each falls to 1/e at 1. The program has none like the last.
SHAPES = {
    "gaussian": lambda x: np.exp(-(x**2)),
    "exponential": lambda x: np.exp(-x),
    "cauchy": lambda x: 1 / (1 + 1.718 * x**2),
}


def entry(quantity: str, points: Points, error: Any, **keys: Any) -> dict[str, Any]:
    """A source whose values are off by that much."""
    columns = {name: getattr(points, name) for name in ("longitude", "latitude", "height")}
    table = pd.DataFrame(columns | {"value": true_values(quantity, points, TRUE_DEGREE) + error})
    return {"path": table, "quantity": quantity, "name": quantity} | keys


def gravity_catalog(generator: np.random.Generator, centre: Any, radius: float, count: int) -> dict[str, Any]:
    """Anomalies with 1 mGal of noise, on a reference that ends at degree 180."""
    gravity = entry(
        "gravity_anomaly", scatter(generator, count, centre, radius), generator.normal(size=count), sigma=1
    )
    reference = {"model": "egm2008", "max_degree": 180}
    return {
        "name": "loop",
        "reference": reference,
        "observations": [gravity],
        "quantities": ["height_anomaly"],
    }


def with_source(catalog: dict[str, Any], source: dict[str, Any]) -> dict[str, Any]:
    return catalog | {"observations": [*catalog["observations"], source]}


def covariance(points: Points, shape: str, sigma: float, length: float) -> Any:
    return sigma**2 * SHAPES[shape](MEAN_RADIUS * cdist(points.up(), points.up()) / length)


def random_surface(
    generator: np.random.Generator, points: Points, shape: str, sigma: float, length: float
) -> Any:
    """A sum of plane waves, whose wave numbers are drawn from the spectrum of that shape."""
    count = 3000
    widths = {
        "gaussian": np.full(count, 2.0),
        "exponential": 1 / generator.chisquare(1, count),
        "cauchy": 2 * 1.718 * generator.exponential(size=count),
    }
    waves = generator.normal(size=(3, count)) * np.sqrt(widths[shape]) * MEAN_RADIUS / length
    phases = generator.uniform(0, 2 * np.pi, count)
    return sigma * np.sqrt(2 / count) * np.cos(points.up() @ waves + phases).sum(axis=1)


def altimeter_tracks(centre: Any, radius: float, lines: int, samples: int) -> tuple[Points, Any]:
    """Ascending and descending, and each point's line."""
    along, starts = np.linspace(-radius, radius, samples), np.linspace(-radius, radius, lines)
    stretch = 1 / np.cos(np.radians(centre[1]))
    tracks = [
        (centre[0] + stretch * (at + sign * 0.4 * along), centre[1] + along)
        for at in starts
        for sign in (1, -1)
    ]
    return Points(*np.concatenate(tracks, axis=1)), np.repeat(np.arange(len(tracks)), samples)
