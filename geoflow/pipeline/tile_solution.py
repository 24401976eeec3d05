"""One tile's method, solved on its rows less their systematic effects."""

from dataclasses import replace
from typing import Any

import numpy as np

from geoflow.covariance.empirical import empirical_covariance
from geoflow.errors import RunError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.geodesy.sites import Sites
from geoflow.pipeline.background import Targets
from geoflow.pipeline.gathering import Gathered
from geoflow.pipeline.setup import Setup
from geoflow.solvers.chain import solve_chain
from geoflow.solvers.collocation_solution import CollocationSolution
from geoflow.solvers.protocol import Prediction

_SITES_AT_ONCE, _COVARIANCE_STATIONS, _COVARIANCE_CLASSES = 50_000, 300, 14


class TileSolution:
    """Without rows it is the solution of a place far from all data: no residual, and the background's error."""

    def __init__(self, setup: Setup, rows: Gathered | None) -> None:
        self.setup, self.rows, self.solution = setup, rows, None
        if rows is not None:
            observations = rows.observations
            if setup.parameters is not None:
                effect = rows.design @ setup.parameters.value[rows.columns]
                observations = replace(observations, value=observations.value - effect)
            self.solution = solve_chain(setup.methods, observations, rows.context)

    def predict(self, targets: Targets) -> Floats:
        """Residuals and their sigmas, by quantity and point."""
        result = np.empty((2, len(targets.quantities), len(targets)))
        for start in range(0, len(targets), _SITES_AT_ONCE):
            part = slice(start, start + _SITES_AT_ONCE)
            done: dict[int, Prediction] = {}
            for row, sites in enumerate(self.setup.background.sites(targets[part])):
                # Gravity shares its operator with the anomaly or the disturbance.
                if (code := int(sites.code[0])) not in done:
                    done[code] = self._predict(sites)
                result[:, row, part] = done[code]
        if not np.isfinite(result).all():
            raise RunError(
                "A tile's solution is not finite. Check the method's settings, or use collocation."
            )
        return result

    def _predict(self, sites: Sites) -> Prediction:
        if self.solution is None:
            value, sigma = np.zeros(len(sites)), self.setup.background.prior_sigma(sites)
        else:
            value, sigma = self.solution.predict(sites)
        if (parameters := self.setup.parameters) is None:
            return Prediction(value, sigma)
        shift, columns, slopes = self._through_parameters(sites)
        variance = np.einsum("ij,ij->j", parameters.covariance[np.ix_(columns, columns)] @ slopes, slopes)
        return Prediction(value + shift, np.sqrt(sigma**2 + np.maximum(variance, 0.0)))

    def error_covariance(self, sites: Sites) -> Floats:
        """Of collocation's predictions, the errors of the parameters included."""
        if isinstance(self.solution, CollocationSolution):
            covariance = self.solution.error_covariance(sites)
        else:
            kernel = self.setup.background.prior_kernel
            covariance = kernel.cross(*[kernel.operators(sites)] * 2)
        if (parameters := self.setup.parameters) is not None:
            _, columns, slopes = self._through_parameters(sites)
            covariance += slopes.T @ parameters.covariance[np.ix_(columns, columns)] @ slopes
        return covariance

    def _through_parameters(self, sites: Sites) -> tuple[Floats, Integers, Floats]:
        """The vertical datum's shift, some columns, and how the predictions change with their parameters."""
        assert self.setup.parameters is not None
        shift, columns, slopes = self.setup.parameters.vertical_datum_at(sites)
        if (
            self.rows is None
            or not len(self.rows.columns)
            or not isinstance(self.solution, CollocationSolution)
        ):
            return shift, columns, slopes
        response = self.solution.response(sites, self.rows.design)
        return shift, np.r_[columns, self.rows.columns], np.vstack([slopes, -response])

    def covariance_check(self) -> dict[str, Any] | None:
        """The empirical and the fitted covariance of the tile's largest source, in its unit."""
        if self.rows is None or not isinstance(self.solution, CollocationSolution) or len(self.rows.own) < 50:
            return None
        observations, own = self.solution.observations, self.rows.own
        source = np.bincount(observations.source[own]).argmax()
        own = own[observations.source[own] == source]
        own = own[:: -(-len(own) // _COVARIANCE_STATIONS)]
        points, facts = observations.sites.points[own], self.setup.sources[source]
        spacing = np.degrees(np.linalg.norm(points.up().std(axis=0))) / 10
        if spacing < 1e-9:
            return None
        unit = facts.quantity.unit_in_si
        values = self.solution.without_trend(own) / unit
        found = empirical_covariance(points, values, spacing=spacing, classes=_COVARIANCE_CLASSES)
        filled = found.pairs > 0
        distance = np.radians(found.distance[filled]) * MEAN_RADIUS
        fitted = self.solution.fitted_covariance(distance, own[np.argsort(points.height)[len(own) // 2]])
        curves = {
            "distance_km": distance / 1000,
            "empirical": found.covariance[filled],
            "fitted": fitted / unit**2,
        }
        described = {"source": facts.name, "unit": facts.quantity.unit, "pairs": found.pairs[filled].tolist()}
        return described | {name: curve.tolist() for name, curve in curves.items()}
