"""
Airborne gravity with ground data
=================================

Ground stations are sharp but patchy. An aircraft covers everything, but sees a smoother field from its height.
Collocation takes each observation where it was made, so the two combine with no downward continuation beforehand.

The data are simulated from EGM2008, so the true error is known. The solution is given that model only to degree 360.
"""

import matplotlib.pyplot as plt
import numpy as np

import geoflow

generator = np.random.default_rng(0)
model = {"name": "truth", "reference": "egm2008", "quantities": ["gravity_disturbance"]}


def measured(longitude, latitude, height, noise):
    """A catalog without observations gives its reference model."""
    table = geoflow.predict(model, geoflow.Points(longitude, latitude, height))
    value = table.gravity_disturbance + generator.normal(0, noise, len(table))
    return table[["longitude", "latitude", "height"]].assign(value=value)


# %%
# Ground stations cover only the west. The aircraft flies 2 km up, on 21 lines to the east and 3 across them. Each line
# has a bias of its own.
ground = measured(generator.uniform(20, 20.7, 400), generator.uniform(44, 45, 400), 0, noise=0.3)
line, along = np.meshgrid(np.arange(24), np.linspace(0, 1, 60), indexing="ij")
longitude = np.where(line < 21, 20 + 1.4 * along, 20.2 + 0.5 * (line - 21))
latitude = np.where(line < 21, 44 + 0.05 * line, 44 + along)
flights = measured(longitude, latitude, 2000, noise=1.0).assign(line=line.ravel())
flights["value"] += generator.normal(0, 2, 24)[flights.line]

on_the_ground = {"name": "ground", "path": ground, "quantity": "gravity_disturbance", "sigma": 0.3}
in_the_air = {
    "name": "flights",
    "path": flights,
    "quantity": "gravity_disturbance",
    "sigma": 1.0,
    "parameters": ["line_bias"],
}

# %%
# Predict gravity on the ground from each source, and from both.
east, north = np.meshgrid(np.linspace(20.05, 21.35, 66), np.linspace(44.05, 44.95, 61))
truth = measured(east, north, 0, noise=0)
cases = {"ground": [on_the_ground], "flights": [in_the_air], "both": [on_the_ground, in_the_air]}

figure, panels = plt.subplots(1, 3, figsize=(11, 3.8), sharey=True, layout="constrained")
for axes, (name, sources) in zip(panels, cases.items(), strict=True):
    catalog = model | {"reference": {"model": "egm2008", "max_degree": 360}, "observations": sources}
    found = geoflow.predict(catalog, geoflow.Points(east, north, 0))
    error = (found.gravity_disturbance - truth.value).to_numpy().reshape(east.shape)
    mesh = axes.pcolormesh(east, north, error, cmap="RdBu_r", vmin=-5, vmax=5)
    axes.set(title=f"{name}: {np.sqrt(np.mean(error**2)):.1f} mGal rms", xlabel="longitude", aspect=1.4)
panels[0].set_ylabel("latitude")
figure.colorbar(mesh, ax=panels, label="true error, mGal", extend="both", shrink=0.8)
plt.show()
