"""
What a planned survey would gain
================================

The error of collocation depends on where the stations are, and not on what they read. So a source that is ``planned``
needs only positions and a noise level. It lowers the sigmas, and changes no value.

Today's stations are from NOAA NCEI, as prepared by Fatiando a Terra (CC-BY 4.0).
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import geoflow

stations = pd.read_csv(Path(os.environ["GEOFLOW_DATA"]) / "southern-africa/southern-africa-gravity.csv.xz")
stations = stations[stations.longitude.between(25.5, 31) & stations.latitude.between(-32, -27)]
today = {"name": "today", "path": stations, "quantity": "gravity", "atmosphere": True}

# %%
# Few stations lie in the mountains of Lesotho. Plan three traverses across them, with a station every 5 km.
longitude, latitude = np.meshgrid(np.arange(27.4, 29.3, 0.05), [-29.9, -29.5, -29.1])
traverses = pd.DataFrame({"longitude": longitude.ravel(), "latitude": latitude.ravel(), "height": 2000.0})
planned = {
    "name": "traverses",
    "path": traverses,
    "quantity": "gravity_anomaly",
    "sigma": 0.1,
    "planned": True,
}

east, north = np.meshgrid(np.linspace(26.5, 30, 71), np.linspace(-31, -28, 61))
figure, panels = plt.subplots(1, 2, figsize=(11, 4.8), sharey=True, layout="constrained")
for axes, sources in zip(panels, [[today], [today, planned]], strict=True):
    catalog = {
        "name": "lesotho",
        "reference": {"model": "egm2008", "max_degree": 360},
        "observations": sources,
        "quantities": ["height_anomaly"],
    }
    sigma = geoflow.predict(catalog, geoflow.Points(east, north, 2000)).height_anomaly_sigma.to_numpy()
    mesh = axes.pcolormesh(east, north, 100 * sigma.reshape(east.shape), cmap="YlOrBr", vmin=7, vmax=16)
    for source, colour in zip(sources, ["black", "blue"], strict=False):
        axes.scatter("longitude", "latitude", 2, colour, data=source["path"])
    axes.set(title=" + ".join(source["name"] for source in sources), xlabel="longitude")
    axes.set(xlim=(26.5, 30), ylim=(-31, -28), aspect=1.15)
panels[0].set_ylabel("latitude")
figure.colorbar(mesh, ax=panels, label="error of the height anomaly (1σ), cm", extend="both", shrink=0.8)
plt.show()
