"""Harmonic coefficients as linear functionals of the field: Krarup's combination of satellite and ground data."""

import numpy as np

from geoflow.covariance.kernel.operators import Atoms
from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import longitude_latitude
from geoflow.solvers.collocation.solution import CollocationSolution
from geoflow.solvers.protocol import CoefficientCorrections

_GM = 3.986004415e14
_HIGHEST_DEGREE = 720


def correct_coefficients(solution: CollocationSolution, max_degree: int) -> CoefficientCorrections:
    """Predict each coefficient. Its covariance with an observation is that observation of its own harmonic."""
    if not 2 <= max_degree <= _HIGHEST_DEGREE:
        raise InputError(f"max_degree must lie between 2 and {_HIGHEST_DEGREE}.")
    kernel, degrees = solution.kernel, np.arange(max_degree + 1)
    variances = [
        scale * spectrum.variances(degrees.astype(float)) * (1 - depth / kernel.radius) ** (2 * degrees + 2)
        for spectrum, scale, depth in kernel.components
    ]
    prior = np.sum(variances, axis=0) / (2 * degrees + 1)
    value, variance = np.zeros((2, 2, max_degree + 1, max_degree + 1))
    for order in range(max_degree + 1):
        observed = np.zeros((max_degree + 1 - order, len(solution.operators)), np.complex128)
        for atoms in solution.operators.groups:
            np.add.at(observed.T, atoms.row, _on_harmonics(atoms, order, max_degree).T)
        for part, harmonics in enumerate((observed.real, observed.imag)[: 1 + (order > 0)]):
            cross = np.ascontiguousarray(harmonics * prior[order:, None])
            design = np.zeros((len(cross), len(solution.adjustment.parameters)))
            value[part, order:, order] = solution.adjustment.values(cross, design)
            variance[part, order:, order] = solution.adjustment.variances(cross, design, prior[order:])
    unit = _GM / kernel.radius
    return CoefficientCorrections(*value / unit, *np.sqrt(variance) / unit)


def _on_harmonics(atoms: Atoms, order: int, max_degree: int) -> np.ndarray:
    """Each atom's value for the solid harmonics of one order, cosine and sine as real and imaginary parts."""
    up, level, weight = atoms.geometry[:3].T, atoms.geometry[3], atoms.geometry[4]
    step = 0.01 / max_degree
    stencil = [(up, 1.0)]
    if atoms.spin:
        along, across = atoms.geometry[5:8].T, atoms.geometry[8:11].T
        slope = [(along, 0.5 / step), (-along, -0.5 / step)]
        curvature = [(along, step**-2), (-along, step**-2), (across, -(step**-2)), (-across, -(step**-2))]
        stencil = [
            (up + np.tan(step) * way, factor) for way, factor in (slope if atoms.spin == 1 else curvature)
        ]
    above = np.arange(order + 1.0, max_degree + 2)[:, None]
    radial = np.polynomial.polynomial.polyval(above, atoms.polynomial) * np.exp(-above * level)
    return weight * radial * sum(factor * _surface_harmonics(at, order, max_degree) for at, factor in stencil)


def _surface_harmonics(directions: Floats, order: int, max_degree: int) -> np.ndarray:
    longitude, latitude = np.radians(longitude_latitude(directions))
    lower = np.arange(1, order + 1)
    legendre = np.zeros((max_degree + 2 - order, len(latitude)))
    legendre[1] = np.sqrt((1 + (order > 0)) * np.prod(1 + 0.5 / lower)) * np.cos(latitude) ** order
    previous = 1.0
    for row, degree in enumerate(range(order + 1, max_degree + 1), start=2):
        factor = np.sqrt((4 * degree**2 - 1) / (degree**2 - order**2))
        legendre[row] = factor * (np.sin(latitude) * legendre[row - 1] - legendre[row - 2] / previous)
        previous = factor
    return legendre[1:] * np.exp(1j * order * longitude)
