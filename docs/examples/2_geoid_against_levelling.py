"""
A geoid against levelling
=========================

At a levelled mark, the GNSS height less the levelled height is a direct measurement of the quasigeoid. Given as
``controls``, such marks stay out of the solution, and so test it.

This is the Auvergne test set of IGN and BGI, as gridded for CSHSOFT, on the satellite-only model TIM_R6.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt

import geoflow

data = Path(os.environ["GEOFLOW_DATA"])
columns = {"columns": ["latitude", "longitude", "value"]}
on_the_ground = {**columns, "height": "terrain"}
catalog = {
    "name": "auvergne",
    "reference": {
        "model": data / "models/tim-r6.txt",
        "gm": 3.986004415e14,
        "radius": 6378136.3,
        "tide_system": "zero_tide",
    },
    "observations": [
        {"path": data / "auvergne/anomaly.xyz", "quantity": "gravity_anomaly", "sigma": 1.0, **on_the_ground}
    ],
    "terrain": {"path": data / "auvergne/elevation.xyz", **columns},
    "controls": [{"path": data / "auvergne/gnss.dat", "quantity": "height_anomaly", **on_the_ground}],
    "quantities": ["height_anomaly"],
    "grid": {"region": [1.5, 4.5, 45, 47], "spacing": "1min"},
}
geoflow.run(catalog, output="out/auvergne")

grid = geoflow.open("out/auvergne")
grid.geoflow.plot("height_anomaly")

# %%
# The mean difference is no error of the geoid: it holds the offset of France's height datum. The scatter about it is
# the figure to judge by.
(control,) = grid.geoflow.diagnostics["controls"]
print(f"standard deviation: {100 * control['fits']['none']['standard_deviation']:.1f} cm")
grid.geoflow.plot_controls()
plt.show()
