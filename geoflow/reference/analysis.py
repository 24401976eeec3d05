"""A global grid back to spherical harmonic coefficients."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.conventions import IHRS_W0
from geoflow.geodesy.ellipsoid import Ellipsoid, find_ellipsoid
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import Quantity
from geoflow.reference.field import ReferenceField
from geoflow.reference.model import HarmonicModel

_QUANTITIES = ("height_anomaly", "disturbing_potential")

# Legendre functions start this much too large, which keeps them from underflow up to _HIGHEST_DEGREE.
_SCALE = 1e280
_HIGHEST_DEGREE = 2700

_CONVERGED = 1e-4  # m2 s-2 rms, or 0.01 mm
_MOST_STEPS = 40
_NODES_AT_ONCE = 250_000


def highest_degree(rows: int, columns: int) -> int:
    """The highest degree that a global grid with both poles determines."""
    # Equal steps of geodetic latitude are 0.7 % longer at the poles, seen from the geocentre.
    return min(rows - 2, round(0.993 * (rows - 1)), (columns - 1) // 2, _HIGHEST_DEGREE)


def analyse(
    grid: RegularGrid,
    quantity: Quantity,
    degree: int,
    *,
    height: float | Floats = 0.0,
    height_type: str = "orthometric",
    ellipsoid: str | Ellipsoid = "GRS80",
    w0: float | str = IHRS_W0,
    tide_system: str = "tide_free",
    name: str = "geoflow",
) -> HarmonicModel:
    """The model of the whole gravitation that fits a global grid best, weighted by area.

    The grid holds ``height_anomaly`` or ``disturbing_potential`` in SI, at one height or one for each node.
    The model has the ellipsoid's GM and radius. Each step fits what the model so far leaves of the grid, as
    if all nodes lay at their mean height. Their true heights, W0 and the normal field enter by synthesis.
    """
    _check(grid, quantity, degree)
    ellipsoid = find_ellipsoid(ellipsoid)
    heights = np.broadcast_to(np.asarray(height, dtype=np.float64), grid.values.shape)
    cosine, sine = np.zeros((2, degree + 1, degree + 1))
    normal = ellipsoid.zonal_coefficients(ellipsoid.gm, ellipsoid.semimajor_axis)[: degree + 1]
    cosine[: len(normal), 0] = normal
    model = HarmonicModel(name, ellipsoid.gm, ellipsoid.semimajor_axis, tide_system, cosine, sine)
    level = float(heights.mean())
    previous = np.inf
    for _ in range(_MOST_STEPS):
        field = ReferenceField(model, ellipsoid=ellipsoid, w0=w0)
        step = _fit(_misfit(field, grid, quantity, heights, height_type), grid, ellipsoid, level, degree)
        model = replace(model, cosine=model.cosine + step.real, sine=model.sine - step.imag)
        size = model.gm / model.radius * float(np.linalg.norm(step))
        if size < _CONVERGED:
            return model
        if not size < previous:
            break
        previous = size
    raise InputError(
        f"The grid, at heights of {heights.min():g} to {heights.max():g} m, does not determine "
        f"degree {degree}. Choose a lower degree, or compute the grid at one height near the ground."
    )


def _check(grid: RegularGrid, quantity: Quantity, degree: int) -> None:
    if quantity.name not in _QUANTITIES:
        raise InputError(f"Coefficients cannot be made from {quantity.name}. Use {' or '.join(_QUANTITIES)}.")
    if not grid.wraps or not np.allclose(grid.latitude[[0, -1]], (-90, 90), rtol=0, atol=1e-6):
        raise InputError("Coefficients need a grid of the whole Earth with both poles. Use `region: global`.")
    if not np.isfinite(grid.values).all():
        raise InputError("Coefficients need a value at every node, and this grid has holes.")
    if not 2 <= degree <= (highest := highest_degree(*grid.values.shape)):
        raise InputError(
            f"Degree {degree} is outside what this grid determines, 2 to {highest}. "
            "Choose one of those, or compute a finer grid."
        )


def _misfit(
    field: ReferenceField, grid: RegularGrid, quantity: Quantity, heights: Floats, height_type: str
) -> Floats:
    """The grid minus the field, as a potential."""
    misfit, columns = np.empty(grid.values.shape), len(grid.longitude)
    step = max(_NODES_AT_ONCE // columns, 1)
    for start in range(0, len(misfit), step):
        rows = slice(start, start + step)
        points = Points(grid.longitude, grid.latitude[rows, None], heights[rows])
        if height_type != "ellipsoidal":
            points = field.locate(points, height_type)
        left = grid.values[rows].ravel() - field.evaluate([quantity], points)[quantity.name]
        misfit[rows] = (left / quantity.terms[0].scale(points)).reshape(-1, columns)
    return misfit


def _fit(
    potential: Floats, grid: RegularGrid, ellipsoid: Ellipsoid, height: float, degree: int
) -> NDArray[np.complex128]:
    """C - iS by least squares. Orders are independent, as are the parts even and odd about the equator."""
    rows, columns = potential.shape
    orders = np.arange(degree + 1)
    waves = np.fft.rfft(potential)[:, : degree + 1] * np.exp(-1j * orders * np.radians(grid.west))
    waves *= np.where(orders, 2, 1) / columns * ellipsoid.semimajor_axis / ellipsoid.gm
    north, south = waves[rows // 2 :], waves[::-1][rows // 2 :]
    latitude = grid.latitude[rows // 2 :]
    edges = np.radians(np.clip([latitude - grid.latitude_step / 2, latitude + grid.latitude_step / 2], 0, 90))
    root_area = np.sqrt(np.sin(edges[1]) - np.sin(edges[0]))
    geocentric, radius = ellipsoid.geocentric(latitude, height)
    shrink = ellipsoid.semimajor_axis / radius

    coefficients = np.zeros((degree + 1, degree + 1), dtype=complex)
    sectorial = _SCALE * root_area * shrink
    for order in range(degree + 1):
        if order:
            growth = np.sqrt(3 if order == 1 else 1 + 0.5 / order)
            sectorial = sectorial * growth * shrink * np.cos(geocentric)
        design = _solid_harmonics(sectorial, np.sin(geocentric) * shrink, shrink**2, order, degree)
        for parity, sign in enumerate((1, -1)):
            part = design[parity::2]
            wave = root_area * (north[:, order] + sign * south[:, order]) / 2
            solution = np.linalg.solve(part @ part.T, part @ np.stack([wave.real, wave.imag], axis=1))
            coefficients[order + parity :: 2, order] = solution @ (1, 1j)
    return coefficients


def _solid_harmonics(
    sectorial: Floats, rise: Floats, shrink_squared: Floats, order: int, degree: int
) -> Floats:
    """(a / r)^(n + 1) P_nm for n from ``order`` to ``degree`` (rows), from the scaled first of them."""
    n = np.arange(order + 1, degree + 1)
    growth = np.sqrt((4.0 * n**2 - 1) / (n**2 - order**2))
    rows = np.zeros((len(n) + 2, len(sectorial)))
    rows[1] = sectorial
    for k in range(len(n)):
        rows[k + 2] = growth[k] * (rise * rows[k + 1] - shrink_squared * rows[k] / growth[k - 1])
    rows[np.abs(rows) < _SCALE * 1e-100] = 0.0  # Subnormal numbers are slow.
    return rows[1:] / _SCALE
