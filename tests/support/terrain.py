"""Synthetic terrain, and its effects in users' units."""

import numpy as np
import rasterio
import xarray as xr

import geoflow
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.lattice import Lattice
from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.terrain.nesting import nest_grids

DENSITY = 2670.0
G_RHO = 6.6743e-11 * DENSITY
METRES_PER_DEGREE = np.radians(MEAN_RADIUS)


def grid_of(height, region, step):
    """A grid of ``height(longitude, latitude)`` over west, east, south, north."""
    west, east, south, north = region
    nodes = np.meshgrid(np.arange(west, east + step / 2, step), np.arange(south, north + step / 2, step))
    return RegularGrid(west, south, step, step, height(*nodes) + np.zeros(nodes[0].shape))


def rough_grid(seed=0, *, shape=(80, 100), west=10.0, south=45.0, step=0.01, relief=300.0):
    """Random land with a power-law spectrum."""
    frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(shape[1]), np.fft.fftfreq(shape[0])))
    noise = np.fft.fft2(np.random.default_rng(seed).normal(size=shape))
    heights = np.fft.ifft2(noise / (frequency + 0.02) ** 2).real
    return RegularGrid(west, south, step, step, relief * (heights - heights.min()) / heights.std() + 50)


def effect(terrain, name, longitude, latitude, elevation):
    quantity = QUANTITIES[name]
    return terrain.effects([quantity], Points(longitude, latitude, elevation))[name] / quantity.unit_in_si


def surface_height(grid, longitude, latitude):
    return nest_grids(grid).surface(*np.broadcast_arrays(longitude, latitude))


def spline_height(terrain, longitude, latitude):
    """Of the surface whose masses are summed."""
    return terrain.ground.at(["surface"], *map(np.array, np.broadcast_arrays(longitude, latitude)))[0]


def as_array(grid):
    return xr.DataArray(grid.values, {"latitude": grid.latitude, "longitude": grid.longitude}, name="height")


def write_raster(path, grid, driver="GTiff", crs="EPSG:4326", dtype="float32", **options):
    """With rows from the north, and ``nodata`` in its holes."""
    north = grid.latitude[-1] + grid.latitude_step / 2
    west = grid.west - grid.longitude_step / 2
    transform = rasterio.Affine(grid.longitude_step, 0, west, 0, -grid.latitude_step, north)
    rows, columns = grid.values.shape
    path.parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(path, "w", driver, columns, rows, 1, crs, transform, dtype, **options) as file:
        file.write(np.nan_to_num(grid.values[::-1], nan=options.get("nodata", np.nan)).astype(dtype), 1)
    return path


def part_of(grid, rows, columns):
    window = Lattice.of(grid).window(rows, columns)
    return window.with_values(grid.values[np.ix_(rows, columns)])


def predict(terrain, longitude, latitude, quantities="gravity_anomaly", **keys):
    """On the terrain, with no observations."""
    catalog = {"name": "hills", "reference": "egm96", "terrain": terrain, "quantities": quantities}
    points = dict(
        zip(("longitude", "latitude"), map(np.ravel, np.broadcast_arrays(longitude, latitude)), strict=True)
    )
    if "height" in keys:
        points["height"] = np.broadcast_to(keys.pop("height"), points["longitude"].shape)
    return geoflow.predict(catalog | keys, points)
