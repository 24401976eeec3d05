"""One tile's method, solved on its rows less their systematic effects."""

from dataclasses import replace

import numpy as np

from geoflow.covariance.empirical import empirical_covariance
from geoflow.covariance.neighbourhood import nearest_distance
from geoflow.errors import RunError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.geodesy.sites import Sites
from geoflow.geodesy.smooth_step import smooth_step
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.field.known import Targets
from geoflow.pipeline.quality.records import CovarianceCheck
from geoflow.pipeline.tile.gather import Gathered
from geoflow.solvers.chain import can
from geoflow.solvers.downweighting import solve_with_doubt
from geoflow.solvers.guard import Guard
from geoflow.solvers.protocol import Prediction
from geoflow.tiling.partition import usual_reach

_SITES_AT_ONCE, _COVARIANCE_STATIONS, _COVARIANCE_CLASSES = 50_000, 300, 14
# As a share of the stations' reach. Within half of the reference's shortest wave, they still lower the error.
_FADES_FROM = 0.25


class TileSolution:
    """Without rows it is the solution of a place far from all data: no residual, and the known field's error."""

    def __init__(self, briefing: Briefing, rows: Gathered | None) -> None:
        self.briefing, self.rows, self.solution = briefing, rows, None
        if rows is not None:
            observations = rows.observations
            if briefing.parameters is not None:
                effect = rows.design @ briefing.parameters.value[rows.columns]
                observations = replace(observations, value=observations.value - effect)
            self.solution, self._taken = solve_with_doubt(briefing.methods, observations, rows.context)
            self._guard = Guard(observations, rows.context)

    def predict(self, targets: Targets) -> Floats:
        """Residuals and their sigmas, by quantity and point."""
        result = np.empty((2, len(targets.quantities), len(targets)))
        for start in range(0, len(targets), _SITES_AT_ONCE):
            part = slice(start, start + _SITES_AT_ONCE)
            done: dict[int, Prediction] = {}
            for row, sites in enumerate(self.briefing.known.sites(targets[part])):
                # Gravity shares its operator with the anomaly or the disturbance.
                if (code := int(sites.code[0])) not in done:
                    level = sites.level | (targets.points.height[part] == self.briefing.level)
                    done[code] = self._predict(replace(sites, level=level))
                result[:, row, part] = done[code]
        if not np.isfinite(result).all():
            raise RunError(
                "A tile's solution is not finite. Check the method's settings, or use collocation."
            )
        return result

    def _predict(self, sites: Sites) -> Prediction:
        if self.solution is None:
            value, sigma = np.zeros(len(sites)), self.briefing.known.prior_sigma(sites)
        else:
            value, sigma = self.solution.predict(sites)
            self._guard.check(sites, value)
            sigma = self._faded(sites, sigma)
        if (parameters := self.briefing.parameters) is None:
            return Prediction(value, sigma)
        shift, columns, slopes = self._through_parameters(sites)
        variance = np.einsum("ij,ij->j", parameters.covariance[np.ix_(columns, columns)] @ slopes, slopes)
        return Prediction(value + shift, np.sqrt(sigma**2 + np.maximum(variance, 0.0)))

    def _faded(self, sites: Sites, sigma: Floats) -> Floats:
        """A smooth field is known to be so only among its stations. Beyond them, the sigma rises to the usual one."""
        assert self.rows is not None
        stations, context = self.rows.observations.sites, self.rows.context
        if "variance" not in context.guide:
            return sigma
        distance = nearest_distance(sites.points.up(), stations.points.up())
        distance -= np.radians(stations.block.max())
        weight = smooth_step((distance / usual_reach(context.degree) - _FADES_FROM) / (1 - _FADES_FROM))
        far, faded = weight > 0, sigma.copy()
        faded[far] += weight[far] * np.maximum(self.briefing.known.prior_sigma(sites[far]) - sigma[far], 0.0)
        return faded

    def error_covariance(self, sites: Sites) -> Floats:
        """Of the predictions, the errors of the parameters included. The method must have that ability."""
        if self.solution is not None:
            covariance = self.solution.error_covariance(sites)
            sigma = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
            factor = self._faded(sites, sigma) / sigma
            covariance *= np.outer(factor, factor)
        else:
            kernel = self.briefing.known.prior_kernel(float(np.abs(sites.points.latitude).mean()))
            covariance = kernel.cross(*[kernel.operators(sites)] * 2)
        if (parameters := self.briefing.parameters) is not None:
            _, columns, slopes = self._through_parameters(sites)
            covariance += slopes.T @ parameters.covariance[np.ix_(columns, columns)] @ slopes
        return covariance

    def _through_parameters(self, sites: Sites) -> tuple[Floats, Integers, Floats]:
        """The vertical datum's shift, some columns, and how the predictions change with their parameters."""
        assert self.briefing.parameters is not None
        shift, columns, slopes = self.briefing.parameters.vertical_datum_at(sites)
        if self.rows is None or self.solution is None or not len(self.rows.columns):
            return shift, columns, slopes
        response = self.solution.response(sites, self.rows.design)
        return shift, np.r_[columns, self.rows.columns], np.vstack([slopes, -response])

    def covariance_check(self) -> CovarianceCheck | None:
        """The empirical and the fitted covariance of the tile's largest source, in its unit."""
        if self.rows is None or self.solution is None or len(self.rows.own) < 50:
            return None
        if not can(self.briefing.methods, "fitted_covariance"):
            return None
        observations, own = self.rows.observations, self.rows.own
        source = np.bincount(observations.source[own]).argmax()
        own = own[observations.source[own] == source]
        own = own[:: -(-len(own) // _COVARIANCE_STATIONS)]
        points, facts = observations.sites.points[own], self.briefing.sources[source]
        spacing = np.degrees(np.linalg.norm(points.up().std(axis=0))) / 10
        if spacing < 1e-9:
            return None
        unit = facts.quantity.unit_in_si
        values = self.solution.without_trend(own) / unit
        found = empirical_covariance(points, values, spacing=spacing, classes=_COVARIANCE_CLASSES)
        filled = found.pairs > 0
        distance = np.radians(found.distance[filled]) * MEAN_RADIUS
        fitted = self.solution.fitted_covariance(distance, own[np.argsort(points.height)[len(own) // 2]])
        return {
            "source": facts.name,
            "unit": facts.quantity.unit,
            "pairs": found.pairs[filled].tolist(),
            "distance_km": (distance / 1000).tolist(),
            "empirical": found.covariance[filled].tolist(),
            "fitted": (fitted / unit**2).tolist(),
        }

    def cross_validate(self, threshold: float) -> tuple[Floats, Floats]:
        """The tile's own stations, and the blunders among them: rows of place, leave-one-out residual and sigma."""
        if self.rows is None or self.solution is None or not len(self.rows.own):
            return np.zeros((0, 3)), np.zeros((0, 3))
        residuals = self.solution.leave_one_out(self.rows.own)
        residuals = Prediction(residuals.value + self._taken[self.rows.own], residuals.sigma)
        which, found = self.solution.blunders(self.rows.own, residuals, threshold)
        places = self.rows.places
        return np.column_stack([places, *residuals]), np.column_stack([places[which], *found])
