"""The ways to solve A u = y for the strengths of carriers (Sjoberg 1978, sections 2 and 4).

``noise`` is the diagonal D that damps a solution, and ``areas`` are the weights of the norm, sum(u^2 / area).
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.quantities import MILLIGAL
from geoflow.linalg import lapack

# Keeps a system regular where stations coincide.
LEAST_DAMPING = 1e-10

_MOST_ELEMENTS, _MOST_ITERATIONS, _TOLERANCE = 3e8, 1000, 1e-9


class Strengths(NamedTuple):
    """The unknowns, a function for every row's leave-one-out residual, and what there is to report.

    A direct solution keeps its factors, with which ``for_values`` solves for other observed values.
    """

    unknowns: Floats
    left_out: Callable[[], Floats]
    notes: dict[str, Any]
    for_values: Callable[[Floats], "Strengths"] | None = None


def check_size(rows: int, columns: int) -> None:
    """Refuse a dense system that would take many gigabytes."""
    if rows * columns > _MOST_ELEMENTS:
        raise InputError(
            f"{rows:,} rows and {columns:,} carriers are too many for one system. Set a wider `spacing` of the "
            "carriers, or run the data from a catalog, which solves them in tiles."
        )


def diagonally_dominant(matrix: Floats) -> bool:
    """The test that suffices for successive approximation: Sjoberg's (4.3b) and Bjerhammar's (6.01)."""
    return bool((2 * np.abs(matrix.diagonal()) > np.abs(matrix).sum(axis=1)).all())


def direct(matrix: Floats, values: Floats, noise: Floats) -> Strengths:
    """(A + D) u = y, with a carrier under each row. A row is left out together with its carrier."""
    damped = np.array(matrix, order="C")
    damped.flat[:: len(damped) + 1] += noise
    system = lapack.Pivoted(damped)
    return _from_factors(system, system.inverse_diagonal(), values)


def _from_factors(system: lapack.Pivoted, diagonal: Floats, values: Floats) -> Strengths:
    unknowns, again = system.solve(values), partial(_from_factors, system, diagonal)
    return Strengths(unknowns, lambda: unknowns / diagonal, {"solution": "direct"}, again)


def iterative(matrix: Floats, values: Floats, noise: Floats) -> Strengths:
    """The same by successive approximation (4.2), or directly if that does not converge."""
    damped = matrix + np.diag(noise)
    notes: dict[str, Any] = {"convergence_test": "passed" if diagonally_dominant(damped) else "failed"}
    unknowns, size = np.zeros(len(values)), np.abs(values).max()
    for iteration in range(_MOST_ITERATIONS):
        residuals = values - damped @ unknowns
        if np.abs(residuals).max() <= _TOLERANCE * size:
            left_out = cache(lambda: direct(matrix, values, noise).left_out())
            return Strengths(unknowns, left_out, {"solution": "iterative", "iterations": iteration, **notes})
        if np.abs(residuals).max() > 1e6 * size:
            break
        unknowns += residuals / damped.diagonal()
    solved = direct(matrix, values, noise)
    fallback = "successive approximation did not converge, so the system was solved directly"
    return Strengths(solved.unknowns, solved.left_out, {**solved.notes, **notes, "fallback": fallback})


def minimum_norm(matrix: Floats, values: Floats, noise: Floats, areas: Floats) -> Strengths:
    """u = Q A' (A Q A' + D)^-1 y, equation (2.9b)."""
    scaled = matrix * np.sqrt(areas)
    solved = direct(scaled @ scaled.T, values, noise)
    return Strengths(areas * (solved.unknowns @ matrix), solved.left_out, {"solution": "minimum_norm"})


def least_squares(matrix: Floats, values: Floats, noise: Floats, areas: Floats) -> Strengths:
    """u = (A' D^-1 A + Q^-1)^-1 A' D^-1 y, equation (2.19) with damping.

    ``notes`` has the sigma of a usual row (2.20), in mGal.
    """
    weight = np.sqrt(np.median(noise) / noise)
    left, singular, right = np.linalg.svd(matrix * np.sqrt(areas) * weight[:, None], full_matrices=False)
    gain = singular / (singular**2 + np.median(noise))
    unknowns = np.sqrt(areas) * ((gain * ((weight * values) @ left)) @ right)
    residuals = values - matrix @ unknowns
    freedom = np.maximum(1 - left**2 @ (gain * singular), 1e-12)
    sigma = float(np.sqrt(np.sum((weight * residuals) ** 2) / freedom.sum()))
    return Strengths(
        unknowns, lambda: residuals / freedom, {"solution": "least_squares", "unit_sigma": sigma / MILLIGAL}
    )
