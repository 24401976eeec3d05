"""v = F Q A' (A Q A' + D)^-1 y with rows of any quantities, and the errors of that prediction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from geoflow.covariance.noise import JITTER
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.quantities import MILLIGAL
from geoflow.geodesy.sites import Sites, is_gravity
from geoflow.linalg import lapack
from geoflow.solvers.bjerhammar import linear_systems
from geoflow.solvers.bjerhammar.mixed.parts import FieldPart, Layer
from geoflow.solvers.bjerhammar.mixed.weighting import WeightedParts, anomaly_variance, cholesky_factor
from geoflow.solvers.calibrated.calibration import in_batches
from geoflow.solvers.calibrated.local_factor import LocalFactor
from geoflow.solvers.calibrated.neighbours import Neighbours
from geoflow.solvers.protocol import Context, Prediction, Solution

_ELEMENTS_AT_ONCE, _MOST_REWEIGHTINGS = 1_000_000, 4


@dataclass(eq=False)
class MixedSystem:
    """The solved system A Q A' + D. The first of the field's parts are its ``carriers``."""

    neighbours: Neighbours
    carriers: Sequence[FieldPart]
    field: WeightedParts
    matrix: Floats
    inverse: Floats
    unknowns: Floats

    @classmethod
    def weighed(
        cls,
        carriers: Sequence[FieldPart],
        neighbours: Neighbours,
        context: Context,
        *,
        long_waves: bool,
        damping: float | None = None,
    ) -> Self:
        """Weigh and solve. A ``damping`` takes the place of the noise, as a share of each quantity's diagonal."""
        rows, field = (
            neighbours.observations,
            WeightedParts.fit(carriers, neighbours, context, long_waves=long_waves),
        )
        matrix = field.cross(rows.sites, rows.sites)
        signal = matrix.diagonal().copy()
        without_noise = signal * (1 + JITTER) + field.averaging(rows)
        for rounds in range(_MOST_REWEIGHTINGS + 1):
            noise = rows.variance + field.beyond_stated
            if damping is not None:
                noise = damping * signal / neighbours.over_usual(signal) * neighbours.relative_noise
            np.fill_diagonal(matrix, without_noise + noise)
            inverse = lapack.inverse(cholesky_factor(matrix))
            unknowns = inverse @ rows.value
            missing = _missing_noise(neighbours, unknowns, inverse.diagonal())
            if damping is not None or not missing.any() or rounds == _MOST_REWEIGHTINGS:
                break
            field = replace(field, beyond_stated=field.beyond_stated + missing)
        return cls(neighbours, carriers, field, matrix, inverse, unknowns)

    def iterate(self) -> dict[str, Any]:
        """Solve again by successive approximation, with all rows on one scale. Return what there is to report."""
        scale, values = np.sqrt(self.matrix.diagonal()), self.neighbours.observations.value
        solved = linear_systems.iterative(self.matrix / np.outer(scale, scale), values / scale, 0 * scale)
        self.unknowns = solved.unknowns / scale
        return solved.notes

    @property
    def left_out(self) -> Floats:
        """Each row less its prediction from all others."""
        return self.unknowns / self.inverse.diagonal()

    def score(self, other: "MixedSystem") -> float:
        """The squares of those residuals at the stations, each over its variance in another system."""
        return float(np.sum((self.left_out**2 * other.inverse.diagonal())[self.neighbours.stations]))

    @cached_property
    def spheres(self) -> list[tuple[float, float]]:
        """Each layer's depth in metres, and the rms in mGal that it gives the anomaly."""
        return [
            (part.depth, float(np.sqrt(weight * anomaly_variance(part, self.neighbours))) / MILLIGAL)
            for part, weight in zip(self.carriers, self.field.weights, strict=False)
            if isinstance(part, Layer)
        ]


def _missing_noise(neighbours: Neighbours, unknowns: Floats, precision: Floats) -> Floats:
    """The variance to add to a source whose leave-one-out residuals are larger than chance allows.

    The weights were found on samples, which are too thin to show that a few heights disagree with dense gravity.
    """
    rows, stations = neighbours.observations, neighbours.stations
    missing, sources = np.zeros(len(rows)), rows.source[stations]
    for source in np.setdiff1d(sources, np.bincount(sources).argmax()):
        own = stations[sources == source]
        excess = np.mean(unknowns[own] ** 2 / precision[own]) - 1
        if excess > 2 * np.sqrt(2 / len(own)):
            missing[rows.source == source] = excess / precision[own].mean()
    return missing / rows.count


class MixedSolution(Solution):
    """The values of the ``chosen`` system. Their errors are those in a field like that of the ``free`` one.

    Leave-one-out residuals then scale those errors from place to place.
    """

    def __init__(self, chosen: MixedSystem, free: MixedSystem, settings: dict[str, Any]) -> None:
        self._chosen, self._free, self._settings = chosen, free, settings
        self._neighbours, self._rows = free.neighbours, free.neighbours.observations
        self._batch = max(_ELEMENTS_AT_ONCE // len(self._rows), 1)

    def values(self, sites: Sites) -> Floats:
        field, unknowns = self._chosen.field, self._chosen.unknowns
        return in_batches(
            lambda rows: field.cross(sites[rows], self._rows.sites) @ unknowns, len(sites), self._batch
        )

    def predict(self, sites: Sites) -> Prediction:
        value, sigma = np.zeros((2, len(sites)))
        for start in range(0, len(sites), self._batch):
            rows = slice(start, start + self._batch)
            value[rows], sigma[rows] = self._predict(sites[rows])
        return Prediction(value, sigma)

    def leave_one_out(self, rows: Integers) -> Prediction:
        variance, noise = self._left_out_variance[rows], self._rows.variance[rows]
        factor = self._local_factor(self._neighbours.up[rows], rows)
        return Prediction(
            self._chosen.left_out[rows], np.sqrt(noise + factor * np.maximum(variance - noise, 0))
        )

    def settings(self) -> dict[str, Any]:
        chosen, stations, found = self._chosen, self._neighbours.stations, dict(self._settings)
        if chosen.spheres:
            found["depth"] = max(chosen.spheres, key=lambda sphere: sphere[1])[0]
            found["spheres"] = [{"depth": depth, "anomaly": size} for depth, size in chosen.spheres]
        if "damping" not in found:
            found["added_noise"] = {
                quantity.name: float(np.sqrt(chosen.field.beyond_stated[stations[rows]].mean()))
                / quantity.unit_in_si
                for quantity, rows in self._rows.sites[stations].by_quantity()
            }
        return found

    def _predict(self, sites: Sites) -> Prediction:
        chosen, free = self._chosen, self._free
        cross = chosen.field.cross(sites, self._rows.sites)
        weights, prior = cross @ chosen.inverse, free.field.diagonal(sites)
        explained = cross
        if chosen is not free:
            explained = 2 * free.field.cross(sites, self._rows.sites) - weights @ free.matrix
        variance = np.maximum(prior - np.einsum("ij,ij->i", weights, explained), JITTER * prior)
        variance += self._unresolved(sites)
        return Prediction(cross @ chosen.unknowns, np.sqrt(variance * self._local_factor(sites.points.up())))

    def _unresolved(self, sites: Sites) -> Floats:
        """Scatter beyond the stated noise may be signal too short for the spheres. The potential has none such."""
        stations, variance = self._neighbours.stations, np.zeros(len(sites))
        observed = self._rows[stations]
        for quantity, rows in sites.by_quantity():
            alike = (
                is_gravity(observed.sites)
                if quantity.is_gravity
                else observed.sites.code == sites.code[rows[0]]
            )
            if quantity.terms[0].order and (alike := alike & (observed.variance > 0)).any():
                variance[rows] = self._free.field.beyond_stated[stations[alike]].min()
        return variance

    @cached_property
    def _left_out_variance(self) -> Floats:
        inverse = self._chosen.inverse
        if self._chosen is self._free:
            return 1 / inverse.diagonal()
        return np.einsum("ij,ij->i", inverse @ self._free.matrix, inverse) / inverse.diagonal() ** 2

    @cached_property
    def _local_factor(self) -> LocalFactor:
        rows = self._neighbours.stations
        return LocalFactor(
            self._neighbours, rows, self._chosen.left_out[rows] ** 2 / self._left_out_variance[rows]
        )
