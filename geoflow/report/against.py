"""The section of the report that compares a result with another geoid."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geoflow.errors import InputError
from geoflow.formats.export.product import SURFACES, quantities_in
from geoflow.formats.reading import read_grid
from geoflow.geodesy.bilinear import bilinear
from geoflow.geodesy.units import unit_in_si
from geoflow.inputs.plausibility import BOUNDS
from geoflow.report import canvas, maps
from geoflow.report.blocks import Block, Words, picture, table


class OtherGeoid:
    """A grid of geoid heights or height anomalies, in any format that is read."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        file, self.name = read_grid(path), Path(path).name
        self._grid, self._unit = file.grid, unit_in_si(file.stated.unit or "m", "m")
        if np.nanmax(np.abs(self._grid.values)) * self._unit > BOUNDS["m"].single:
            raise InputError(f"{path} has values beyond {BOUNDS['m'].single} m, so it is no geoid in metres.")

    def subtracted_from(self, dataset: xr.Dataset, variable: str) -> xr.DataArray:
        """At the nodes of a map. It is NaN where the other has no value."""
        if variable not in SURFACES:
            raise InputError(f"A geoid is compared with one of {', '.join(SURFACES)}, not with {variable}.")
        nodes, grid = maps.thinned(dataset, variable), self._grid
        longitude, latitude = (each.ravel() for each in np.meshgrid(nodes["longitude"], nodes["latitude"]))
        rows, columns, weights = bilinear(grid.longitude, grid.latitude, longitude, latitude)
        theirs = (weights * grid.values[rows[:, None], columns]).sum(axis=(0, 1))
        if np.isnan(theirs).all():
            raise InputError(f"{self.name} has no value within the result's grid. Check its region.")
        return nodes - self._unit * theirs.reshape(nodes.shape)

    def draw(self, axes: Axes, dataset: xr.Dataset, variable: str) -> None:
        """Without the mean, which is that of the two datums and would hide the rest."""
        difference = self.subtracted_from(dataset, variable)
        mean = float(difference.mean())
        title = f"{maps.variable_title(variable)} less {self.name}"
        maps.draw_difference(axes, dataset, difference - mean, title, f"m, about the mean of {mean:.3f} m")


def surfaces_in(dataset: xr.Dataset) -> list[str]:
    if not (names := [name for name in quantities_in(dataset) if name in SURFACES]):
        raise InputError("The result has no height_anomaly or geoid_height to compare with another geoid.")
    return names


def against(dataset: xr.Dataset, other: OtherGeoid) -> Iterator[Block]:
    yield Words(
        f"This version minus {other.name}, at the nodes of the maps. The mean holds the offset of their datums."
    )
    differences = {name: other.subtracted_from(dataset, name) for name in surfaces_in(dataset)}
    yield table(
        ["surface", "nodes", "mean", "standard deviation", "minimum", "maximum", "unit"],
        (
            [name, int(each.count()), *map(float, (each.mean(), each.std(), each.min(), each.max())), "m"]
            for name, each in differences.items()
        ),
    )
    for name in differences:
        yield picture(f"Map of {name} less {other.name}", _draw, dataset, other, name)


def _draw(figure: Figure, dataset: xr.Dataset, other: OtherGeoid, name: str) -> None:
    canvas.size_for_maps(figure, maps.frame_of(dataset), width=7.5)
    other.draw(figure.subplots(), dataset, name)
