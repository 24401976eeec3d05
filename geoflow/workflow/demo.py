"""A whole-globe run on simulated observations, whose true error is therefore known."""

import logging
from pathlib import Path

import numpy as np

from geoflow.errors import InputError
from geoflow.formats.export.table import write_csv
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.inputs.simulation import scatter, true_values
from geoflow.pipeline.quality.summary import RunSummary
from geoflow.store.store import Store
from geoflow.workflow.run import run

_REFERENCE_DEGREE, _TRUE_DEGREE, _STATIONS, _NOISE = 60, 150, 50_000, 1.0
_TITLE = "# Written by `geoflow demo`."
_CATALOG = f"""{_TITLE} The observations are simulated from EGM2008 to degree {_TRUE_DEGREE}.
name: demo (simulated observations)
reference:
  model: egm2008
  max_degree: {_REFERENCE_DEGREE}
observations:
  - path: simulated.csv
    quantity: gravity_anomaly
    sigma: {_NOISE}
quantities: [height_anomaly, gravity_anomaly]
grid:
  region: global
  spacing: 1
output: .
"""

logger = logging.getLogger("geoflow")


def run_demo(folder: Path, workers: int | None = None) -> tuple[RunSummary, list[str]]:
    """Simulate, run and check in ``folder``, which becomes the store. Return the summary and the true errors."""
    catalog = folder / "catalog.yaml"
    ours = catalog.is_file() and catalog.read_bytes().startswith(_TITLE.encode())
    if (
        not ours
        and folder.exists()
        and any(
            (folder / name).exists() for name in ("catalog.yaml", "simulated.csv", "latest.json", "map.png")
        )
    ):
        raise InputError(f"{folder} holds files that the demo would replace. Name a new folder.")
    store = Store(folder)
    store.storage.write(catalog.name, _CATALOG.encode())
    logger.info(
        f"The {_STATIONS:,} observations are simulated: gravity anomalies of EGM2008 to degree {_TRUE_DEGREE}, "
        f"with {_NOISE:g} mGal of noise. The reference stops at degree {_REFERENCE_DEGREE}."
    )
    generator = np.random.default_rng(0)
    points = scatter(generator, _STATIONS, (0.0, 90.0), 180.0)
    value = true_values("gravity_anomaly", points, _TRUE_DEGREE) + generator.normal(0.0, _NOISE, _STATIONS)
    columns = {
        "longitude": points.longitude,
        "latitude": points.latitude,
        "height": points.height,
        "value": value.round(3),
    }
    write_csv(folder / "simulated.csv", columns)
    summary = run(catalog, workers=workers)
    return summary, _true_errors(store)


def _true_errors(store: Store) -> list[str]:
    dataset = store.open()
    nodes = Points(dataset.longitude.values, dataset.latitude.values[:, None])
    area = np.cos(np.radians(nodes.latitude))
    lines = ["True error against the simulated field, rms by area:"]
    for name in ("height_anomaly", "gravity_anomaly"):
        truth = true_values(name, nodes, _TRUE_DEGREE)
        errors = true_values(name, nodes, _REFERENCE_DEGREE) - truth, dataset[name].values.ravel() - truth
        before, after, sigma = (
            np.sqrt(np.average(each**2, weights=area))
            for each in (*errors, dataset[f"{name}_sigma"].values.ravel())
        )
        unit = QUANTITIES[name].unit
        lines.append(
            f"  {name}: {before:.3f} {unit} before, {after:.3f} {unit} after (stated sigma {sigma:.3f})"
        )
    return lines
