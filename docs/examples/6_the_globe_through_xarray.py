"""
The globe through xarray
========================

A result is an ordinary xarray dataset, of which only the chunks that you use are read. This one is the demo's: the
whole Earth, solved from simulated observations.
"""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

# At a prompt, this is `geoflow demo out/globe`.
subprocess.run([sys.executable, "-m", "geoflow", "demo", "out/globe"], check=True)

globe = xr.open_dataset("out/globe", engine="geoflow")
print(globe.data_vars)

# %%
# Select and reduce it as you would any dataset.
lowest = globe.isel(globe.height_anomaly.compute().argmin(...))
print(f"lowest: {lowest.height_anomaly:.0f} m, at {lowest.longitude:.0f} E, {lowest.latitude:.0f} N")

area = np.cos(np.radians(globe.latitude))
print(f"mean error: {globe.height_anomaly_sigma.weighted(area).mean():.2f} m")

# %%
# The accessor ``geoflow`` interpolates between the nodes, and draws maps.
azores = globe.geoflow.sample(longitude=-27.5, latitude=38.5)
print(f"in the Azores: {azores.height_anomaly:.1f} m")

figure, axes = plt.subplots(figsize=(10, 6), layout="constrained")
globe.geoflow.plot("height_anomaly", ax=axes)
plt.show()
