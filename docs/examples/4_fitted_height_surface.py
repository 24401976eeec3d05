"""
A surface fitted to a height datum
==================================

Surveyors want GNSS to give the heights that are on their benchmarks. A gravimetric geoid misses those by the offset and
the distortions of the levelling. With ``vertical_datum``, the marks get a correction surface of their own.

This is Paraná, in Brazil. The gravity is by ANP, Petrobras, IBGE, IAG-USP, SGB, UFPR and Observatório Nacional, and the
terrain is SRTM30_PLUS.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt

import geoflow

data = Path(os.environ["GEOFLOW_DATA"]) / "parana"
gravity = {
    "path": data / "dados_brutos.csv",
    "quantity": "gravity",
    "columns": {"height": "h", "value": "g"},
    "atmosphere": True,
}
marks = {
    "name": "levelling",
    "path": data / "Pontos_RN_GPS.txt",
    "quantity": "height_anomaly",
    "columns": ["latitude", "longitude", "ellipsoidal_height", "height"],
    "parameters": ["bias", "tilt"],
    "vertical_datum": True,
}
catalog = {
    "name": "parana",
    "conventions": {"tide_system": "mean_tide", "crust": "tide_free"},
    "reference": "egm2008",
    "observations": [gravity, marks],
    "terrain": data / "dem.tif",
    "quantities": ["height_anomaly"],
    "grid": {"region": [-54.7, -48, -26.8, -22.5], "spacing": "3min"},
}
geoflow.run(catalog, output="out/parana")

# %%
# A surface always fits the marks that made it, so judge it by marks that were left out.
grid = geoflow.open("out/parana")
(check,) = (each for each in grid.geoflow.diagnostics["cross_validation"] if each["source"] == "levelling")
print(f"error at a mark that is left out: {100 * check['rms']:.1f} cm rms")

# %%
# ``height_anomaly`` is the fitted surface. It is the sum of ``gravimetric_height_anomaly`` and ``datum_correction``.
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
grid.geoflow.plot("height_anomaly", ax=left)
grid.geoflow.plot("datum_correction", ax=right)
plt.show()
