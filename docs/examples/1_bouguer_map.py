"""
From a local survey to a Bouguer map
====================================

Measured gravity mostly shows how high each station stands. Take away normal gravity and the pull of the terrain, and
what remains is geology. Here that is the Bushveld Complex in South Africa, whose dense rocks show as arcs of high
gravity.

The stations are from NOAA NCEI, as prepared by Fatiando a Terra (CC-BY 4.0). The terrain is SRTM30_PLUS.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import geoflow

data = Path(os.environ["GEOFLOW_DATA"]) / "southern-africa"
stations = pd.read_csv(data / "southern-africa-gravity.csv.xz")
stations = stations[stations.longitude.between(25, 32) & stations.latitude.between(-27.5, -23)]
print(stations.head(3))

# %%
# A catalog says what the data are, and what to compute. geoflow makes the reductions itself.
catalog = {
    "name": "bushveld",
    "reference": {"model": "egm2008", "max_degree": 360},
    "observations": [{"path": stations, "quantity": "gravity", "atmosphere": True}],
    "terrain": data / "dem.tif",
    "quantities": ["complete_bouguer_anomaly"],
    "grid": {"region": [26, 31, -26.8, -23.6], "spacing": "2min"},
}
geoflow.run(catalog, output="out/bushveld")

# %%
# Every quantity comes with its error, which grows in the gaps between the stations.
grid = geoflow.open("out/bushveld")
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
grid.geoflow.plot("complete_bouguer_anomaly", ax=left)
grid.geoflow.plot("complete_bouguer_anomaly_sigma", ax=right)
plt.show()
