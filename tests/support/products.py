"""Stores with the attributes and diagnostics of a real run, around a field that is known everywhere."""

import json
import logging
import sys
from itertools import pairwise

import numpy as np
import pytest

from geoflow.cli.main import main
from geoflow.geodesy.quantities import find_quantity
from geoflow.store.store import Store

# West, east, south, north and spacing.
FRANCE = (1.5, 4.5, 45, 47, 1 / 60)
DATELINE = (172, 190, -48, -34, 0.25)
GLOBE = (-180, 179.5, -90, 90, 0.5)
ATTRIBUTES = {
    "title": "survey",
    "geoflow_version": "1.0",
    "ellipsoid": "GRS80",
    "w0": 62636853.4,
    "tide_system": "zero_tide",
    "reference_model": "EGM96",
    "reference_degree": 36,
    "method": "collocation",
    "height": 0.0,
    "height_type": "orthometric",
    "block_means": False,
    "catalog": json.dumps({"name": "survey"}),
    "inputs": json.dumps([{"name": "land", "path": "land.csv", "sha256": "ab" * 32}]),
}


def field(longitude, latitude):
    """Steep enough that a shift of half a cell shows, and with no symmetry that could hide a flip."""
    east, north = np.radians(longitude), np.radians(latitude)
    return 20 * np.sin(north) + np.cos(north) * (40 * np.sin(east + 1) + 9 * np.cos(7 * east + 5 * north))


def error(longitude, latitude):
    return 0.05 + 0.0005 * field(longitude, latitude)


def publish(
    location, region=FRANCE, *, quantities=("height_anomaly",), values=field, diagnostics=None, **stated
):
    """Publish a version whose nth quantity is n times ``values``, and return its id."""
    west, east, south, north, spacing = region
    longitude = np.round(np.arange(west, east + spacing / 2, spacing), 12)
    latitude = np.round(np.arange(south, north + spacing / 2, spacing), 12)
    attributes = ATTRIBUTES | stated
    store = Store(location)
    with store.lock():
        draft = store.draft(
            longitude, latitude, list(map(find_quantity, quantities)), attributes["ellipsoid"]
        )
        receipts = []
        for rows, columns in draft.chunks:
            nodes = np.meshgrid(longitude[columns], latitude[rows])
            chunk = {"height": attributes["height"]}
            for factor, name in enumerate(quantities, start=1):
                chunk |= {name: factor * values(*nodes), f"{name}_sigma": factor * error(*nodes)}
            receipts.append(draft.write((rows, columns), chunk))
        return store.publish(draft, receipts, attributes, diagnostics or {}, work=())


def command(*arguments):
    """Run the command in this process, and return its exit code."""
    logger = logging.getLogger("geoflow")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as ending:
        patch.setattr(sys, "argv", ["geoflow", *map(str, arguments)])
        patch.setattr(logger, "handlers", [])
        patch.setattr(logger, "propagate", logger.propagate)
        main()
    return ending.value.code


def made_up_diagnostics(region=FRANCE, *, name="land", stations=400, tiles=2, rows=3):
    """One of everything that a run reports, with ``tiles`` squared tiles and ``rows`` rows in each list."""
    west, east, south, north, _ = region
    random = np.random.default_rng(1)

    def points(count, **spreads):
        place = {
            "longitude": (random.uniform(west, east, count) + 180) % 360 - 180,
            "latitude": random.uniform(south, north, count),
        }
        return place | {key: random.normal(0, spread, count) for key, spread in spreads.items()}

    spreads = {"observed": 30.0, "model": 20.0, "terrain": 9.0, "solution": 1.5}
    source = {"name": name, "quantity": "gravity_anomaly", "unit": "mGal", "rows": stations}
    source |= {"skipped": {"no value": 7}, "stated_sigma": None, "estimated_sigma": 0.8}
    source["reductions"] = [
        {"step": step, "mean": 0.0, "standard_deviation": spread, "rms": spread}
        for step, spread in spreads.items()
    ]
    source["sample"] = points(stations, **spreads) | {"solution_sigma": np.full(stations, 1.5)}
    across, along = np.linspace(west, east, tiles + 1), np.linspace(south, north, tiles + 1)
    outlines = [[[a, c], [b, c], [b, d], [a, d]] for a, b in pairwise(across) for c, d in pairwise(along)]
    distance = np.arange(0.0, 60, 5)
    fitted = 80 * np.exp(-distance / 15)
    fit = {"mean": 0.11, "standard_deviation": 0.0312, "rms": 0.114, "maximum": 0.2}
    within = [0.7, 0.953, 0.99]
    return {
        "sources": [source],
        "tiles": [
            {"id": str(index), "outline": outline, "stations": 100, "reused": False}
            for index, outline in enumerate(outlines)
        ],
        "covariances": [
            {
                "tile": "0",
                "source": name,
                "unit": "mGal",
                "distance_km": distance,
                "empirical": fitted + random.normal(0, 3, 12),
                "fitted": fitted,
                "pairs": 10 + distance,
            }
        ],
        "cross_validation": [
            {
                "source": name,
                "unit": "mGal",
                "kind": "leave_one_out",
                "count": stations,
                "mean": 0.0,
                "rms": 1.52,
                "within": within,
            }
        ],
        "controls": [
            {
                "name": name,
                "quantity": "height_anomaly",
                "unit": "m",
                "count": 75,
                "within": within,
                "fits": {"none": fit, "bias": fit | {"mean": 0.0}},
                "points": points(75)
                | {"difference": random.normal(0.11, 0.03, 75), "sigma": np.full(75, 0.03)},
            }
        ],
        "parameters": [
            {
                "name": name,
                "source": name,
                "line": name,
                "kind": "bias",
                "value": 2.75,
                "sigma": 0.1,
                "unit": "mGal",
            }
        ]
        * rows,
        "blunders": [
            {
                "source": name,
                "file": f"{name}.csv",
                "line": 1200 + row,
                "longitude": west,
                "latitude": south,
                "residual": 10.0 + row,
                "sigma": 1.5,
                "unit": "mGal",
                "removed": False,
            }
            for row in range(rows)
        ],
        "warnings": [f"{name}: row {row} looks odd" for row in range(rows)],
    }
