"""A real tile of 3 arcseconds inside a coarser grid, against Harmonica's sum over a prism for each node.

Each station has a flat frame of its own, in which a prism sinks as the sphere curves away.
"""

from pathlib import Path
from typing import Any

import harmonica
import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import map_coordinates

import geoflow
from benchmarks.harness import DATA, rms
from geoflow.formats.reading import read_grid
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.lattice import Lattice
from geoflow.geodesy.points import MEAN_RADIUS, Points, unit_vectors
from geoflow.geodesy.quantities import MILLIGAL, approximate_gravity
from geoflow.terrain.continuation import continuation_excess
from geoflow.terrain.ground import KNOWN
from geoflow.terrain.residual import ResidualTerrain

DEGREE, ROCK, CONSTANT, BOUGUER_RADIUS = 360, 2670.0, 6.6743e-11, 166_735.0
# The Presidential Range, whose relief is 1,600 m.
CENTRE = -71.3, 44.27
# Within this many cells of a station, each is cut into this many by this many prisms, to follow the slope.
NEAR, CUTS = 2, 9


def white_mountains(data: Path, half_width: float = 1.0) -> RegularGrid:
    """The tile, or a part of it around the centre, with its few voids filled."""
    tile = read_grid(data / "srtm/N44W072.hgt").grid
    rows, columns = (
        np.flatnonzero(np.abs(axis - middle) <= half_width)
        for axis, middle in zip((tile.latitude, tile.longitude), CENTRE[::-1], strict=True)
    )
    values = pd.DataFrame(tile.values[np.ix_(rows, columns)]).interpolate(limit_direction="both")
    window = Lattice.of(tile).window(range(rows[0], rows[-1] + 1), range(columns[0], columns[-1] + 1))
    return window.with_values(values.to_numpy(np.float64, copy=True))


def new_england(data: Path) -> RegularGrid:
    """At 10', without the sea floor."""
    lattice = Lattice(-74.5, 42.0, 1 / 6, 1 / 6, 31, 37)
    world = read_grid(data / "global/earth-topography-10arcmin.nc").grid
    return lattice.with_values(np.maximum(world.sample(*lattice.nodes()), 0.0))


def as_array(grid: RegularGrid) -> xr.DataArray:
    return xr.DataArray(grid.values, {"latitude": grid.latitude, "longitude": grid.longitude}, name="value")


def intrusion(longitude: Any, latitude: Any) -> Any:
    """Densities from 2,420 to 2,920 kg/m3, in bodies some kilometres wide."""
    east, north = longitude - CENTRE[0], latitude - CENTRE[1]
    return ROCK + 250 * np.sin(70 * east) * np.cos(55 * north) * np.exp(
        -((np.hypot(east, north) / 0.13) ** 4)
    )


class Prisms:
    """Columns of longitude, latitude, the two sides in degrees, and the top."""

    def __init__(self, fine: RegularGrid, terrain: ResidualTerrain) -> None:
        """Beyond the fine grid they follow the terrain's own surface, in frames of ever larger cells."""
        self._fine, inner = fine, Lattice.of(fine)
        parts = [_cells(inner, fine.values)]
        for growth, width in ((1, 30), (8, 30), (6, 110)):
            area = inner.area()
            rows, columns = (-(-count // growth) for count in inner.shape)
            across, along = area.width / columns, (area.north - area.south) / rows
            inner = Lattice(
                area.west + across / 2, area.south + along / 2, across, along, rows, columns
            ).padded(width)
            outside = ~area.holds(*inner.nodes()).ravel()
            parts.append(_cells(inner, terrain.ground.at(["surface"], *inner.nodes())[0])[:, outside])
        self.cells = np.hstack(parts)

    def around(self, row: int, column: int) -> Any:
        """The cells for a station on that node."""
        lattice, offsets = Lattice.of(self._fine), np.arange(-NEAR, NEAR + 1)
        count = CUTS * len(offsets)
        steps = (np.arange(count) - count // 2) / CUTS
        corner = (
            lattice.west + (column + steps[0]) * lattice.longitude_step,
            lattice.south + (row + steps[0]) * lattice.latitude_step,
        )
        cut = Lattice(*corner, lattice.longitude_step / CUTS, lattice.latitude_step / CUTS, count, count)
        patch = self._fine.values[row - 20 : row + 21, column - 20 : column + 21]
        tops = map_coordinates(patch, np.meshgrid(20 + steps, 20 + steps, indexing="ij"))
        replaced = np.add.outer((row + offsets) * lattice.columns, column + offsets).ravel()
        return np.hstack([np.delete(self.cells, replaced, axis=1), _cells(cut, tops)])


def _cells(lattice: Lattice, tops: Any) -> Any:
    columns = *lattice.nodes(), lattice.longitude_step, lattice.latitude_step, tops
    return np.reshape(np.broadcast_arrays(*columns), (5, -1))


def prism_field(
    cells: Any, bottom: Any, density: Any, at: Points, fields: list[tuple[str, float]], radius: float = np.inf
) -> list[float]:
    """Each field at its height above a station, in SI, of the prisms within that radius."""
    longitude, latitude, across, along, top = cells
    directions = unit_vectors(longitude, latitude)
    east, north, up = (MEAN_RADIUS * directions @ axis[0] for axis in (at.east(), at.north(), at.up()))
    half = np.radians([across * np.cos(np.radians(latitude)), along]) * MEAN_RADIUS / 2
    low, high = np.minimum(bottom, top) + up - MEAN_RADIUS, np.maximum(bottom, top) + up - MEAN_RADIUS
    prisms = np.column_stack([east - half[0], east + half[0], north - half[1], north + half[1], low, high])
    density = density * np.sign(top - bottom) * (np.hypot(east, north) < radius)
    return [
        harmonica.prism_gravity((0.0, 0.0, height), prisms, density, name, disable_checks=True).item()
        * (MILLIGAL if name == "g_z" else 1.0)
        for name, height in fields
    ]


def differences(data: Path, half_width: float, count: int, *, varying: bool) -> dict[str, Any]:
    """Ours less the prisms' at each station, in mGal and mm, and the sizes of the effects."""
    fine, coarse = white_mountains(data, half_width), new_england(data)
    lattice, random = Lattice.of(fine), np.random.default_rng(0)
    rows, columns = (
        np.round(node + random.uniform(-110, 110, count)).astype(int)
        for node in (lattice.row_at(CENTRE[1]), lattice.column_at(CENTRE[0]))
    )
    stations = Points(fine.longitude[columns], fine.latitude[rows], fine.values[rows, columns])
    bodies = Lattice(CENTRE[0] - 0.25, CENTRE[1] - 0.25, 0.002, 0.002, 251, 251)
    density = bodies.with_values(intrusion(*bodies.nodes())) if varying else ROCK

    def predict(effects: str = "residual", **keys: Any) -> pd.DataFrame:
        settings = {"density": as_array(density) if varying else ROCK, "effects": effects}
        catalog = {
            "name": "prisms",
            "reference": {"model": "egm96", "max_degree": DEGREE},
            "terrain": [{"path": as_array(fine), **settings}, as_array(coarse)],
            "quantities": ["height_anomaly", "gravity_anomaly", "gravity_disturbance"],
        }
        return geoflow.predict(catalog | keys, stations)

    names = [
        "height_anomaly",
        "gravity_anomaly",
        "gravity_disturbance",
        "geoid_height",
        "complete_bouguer_anomaly",
    ]
    ours, without = predict(quantities=names, conventions={"orthometric": "rigorous"}), predict("none")
    # The smooth surface is a convention, so the prisms are given the same one, with its harmonic correction.
    terrain = ResidualTerrain.build(fine, coarse, degree=DEGREE, density=density)
    masses, prisms = terrain.masses, Prisms(fine, terrain)
    theirs, gravity = np.empty((5, count)), approximate_gravity(stations)
    for index, (row, column) in enumerate(zip(rows, columns, strict=True)):
        cells, at, height = prisms.around(row, column), stations[index : index + 1], stations.height[index]
        rock = intrusion(*cells[:2]) if varying else ROCK
        wanted = [("potential", height), ("g_z", height)]
        theirs[:2, index] = prism_field(
            cells, masses.bases(*cells[:2])[0], rock * terrain.ground.at([KNOWN], *cells[:2])[0], at, wanted
        )
        theirs[2:, index] = prism_field(cells, 0.0, rock, at, [*wanted, ("potential", 0.0)], BOUGUER_RADIUS)
    where = stations.longitude, stations.latitude, stations.height
    excess = continuation_excess(("", "u"), lambda *place: masses.bases(*place)[0], 0.1, *where).T
    theirs[:2] -= CONSTANT * (intrusion(*where[:2]) if varying else ROCK) * excess * [[1], [-1]]
    potential, attraction, on_top, topography, at_sea_level = theirs
    anomaly, effect = ours.gravity_anomaly * MILLIGAL, ours - without
    separation = ((anomaly - topography) * stations.height + at_sea_level - on_top) / gravity
    simple = (anomaly - 2 * np.pi * CONSTANT * ROCK * stations.height) * stations.height / gravity
    return {
        "gravity_mgal": effect.gravity_disturbance - attraction / MILLIGAL,
        "height_anomaly_mm": 1000 * (effect.height_anomaly - potential / gravity),
        "complete_bouguer_mgal": ours.complete_bouguer_anomaly - (anomaly - topography) / MILLIGAL,
        "separation_mm": 1000 * (ours.geoid_height - ours.height_anomaly - separation),
        "size_of_gravity_mgal": attraction / MILLIGAL,
        "size_of_height_anomaly_mm": 1000 * potential / gravity,
        "size_of_rigorous_less_helmert_mm": 1000 * (separation - simple),
    }


def measure(full: bool) -> dict[str, float]:
    """Root mean squares. The full size has the whole tile and 200 stations."""
    size = (1.0, 200) if full else (0.15, 20)
    return {
        f"{label}_{name}": rms(values)
        for label, varying in (("constant", False), ("varying", True))
        for name, values in differences(DATA, *size, varying=varying).items()
    }
