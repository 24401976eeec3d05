"""One tile's method, solved on its rows less their systematic effects."""

from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from geoflow.covariance.empirical import empirical_covariance
from geoflow.covariance.kernel.kernel import Kernel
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
from geoflow.solvers.gain import Gain
from geoflow.solvers.guard import Guard
from geoflow.solvers.protocol import Prediction
from geoflow.tiling.partition import usual_reach

_SITES_AT_ONCE, _COVARIANCE_STATIONS, _COVARIANCE_CLASSES = 50_000, 300, 14
# As a share of the stations' reach. Within half of the reference's shortest wave, they still lower the error.
_FADES_FROM = 0.25


class TileSolution:
    """Without rows it is the solution of a place far from all data: no residual, and the known field's error.

    Planned rows lower its errors.
    """

    def __init__(self, briefing: Briefing, rows: Gathered | None) -> None:
        self.briefing, self.rows, self.solution = briefing, rows, None
        if rows is not None and len(rows.observations):
            observations = rows.observations
            if briefing.parameters is not None:
                effect = rows.design @ briefing.parameters.value[rows.columns]
                observations = replace(observations, value=observations.value - effect)
            self.solution, self._taken = solve_with_doubt(briefing.methods, observations, rows.context)
            self._guard = Guard(observations, rows.context)

    def predict(self, targets: Targets) -> Floats:
        """Residuals and their sigmas, by quantity and point."""
        result = np.zeros((2, len(targets.quantities), len(targets)))
        unknown = [not each.follows_from_height(targets.height_type) for each in targets.quantities]
        for start in range(0, len(targets), _SITES_AT_ONCE):
            part = slice(start, start + _SITES_AT_ONCE)
            every = self._sites(targets[part])
            # Gravity shares its operator with the anomaly or the disturbance.
            distinct = {int(sites.code[0]): sites for sites in compress(every, unknown)}
            done = {code: self._predict(sites) for code, sites in distinct.items()}
            for row in np.flatnonzero(unknown):
                result[:, row, part] = done[int(every[row].code[0])]
        if not np.isfinite(result).all():
            raise RunError(
                "A tile's solution is not finite. Check the method's settings, or use collocation."
            )
        return result

    def error_covariance(self, targets: Targets, rows: Integers) -> Floats:
        """Of those rows of one quantity with all the targets. The method must have that ability."""
        (sites,) = self._sites(targets)
        if self.solution is not None:
            covariance = self.solution.error_covariance(sites)[rows]
        else:
            kernel = self._gain.kernel if self._gain else self._prior_kernel(sites[rows])
            covariance = kernel.cross(kernel.operators(sites[rows]), kernel.operators(sites))
        slopes, errors = self._through_parameters(sites)
        covariance += slopes[:, rows].T @ errors @ slopes
        if self._gain:
            gain = self._gain.whitened(sites)
            covariance -= gain[rows] @ gain.T
        return covariance

    def _sites(self, targets: Targets) -> list[Sites]:
        on_grid = targets.points.height == self.briefing.level
        return [replace(each, level=each.level | on_grid) for each in self.briefing.known.sites(targets)]

    def _predict(self, sites: Sites) -> Prediction:
        if self.solution is None:
            gain, known = self._gain, self.briefing.known
            sigma = gain.lowered(sites, gain.prior_variances(sites)) if gain else known.prior_sigma(sites)
            return Prediction(np.zeros(len(sites)), sigma)
        value, sigma = self.solution.predict(sites)
        self._guard.check(sites, value)
        slopes, errors = self._through_parameters(sites)
        variance = sigma**2 + np.maximum(np.einsum("ij,ij->j", errors @ slopes, slopes), 0.0)
        sigma = self._gain.lowered(sites, variance) if self._gain else np.sqrt(variance)
        return Prediction(value, self._faded(sites, sigma))

    def _faded(self, sites: Sites, sigma: Floats) -> Floats:
        """A smooth field is known to be so only among its stations. Beyond them, the sigma rises to the usual one."""
        assert self.rows is not None
        context = self.rows.context
        if "variance" not in context.guide:
            return sigma
        stations = Sites.concatenate([self.rows.observations.sites, self.rows.planned.sites])
        distance = nearest_distance(sites.points.up(), stations.points.up())
        distance -= np.radians(stations.block.max())
        weight = smooth_step((distance / usual_reach(context.degree) - _FADES_FROM) / (1 - _FADES_FROM))
        far, faded = weight > 0, sigma.copy()
        faded[far] += weight[far] * np.maximum(self.briefing.known.prior_sigma(sites[far]) - sigma[far], 0.0)
        return faded

    def _through_parameters(self, sites: Sites) -> tuple[Floats, Floats]:
        """How the predictions change with the parameters that touch the rows, and the covariance of those."""
        if self.rows is None or self.solution is None or not len(columns := self.rows.columns):
            return np.zeros((0, len(sites))), np.zeros((0, 0))
        assert self.briefing.parameters is not None
        errors = self.briefing.parameters.covariance[np.ix_(columns, columns)]
        return self.solution.response(sites, self.rows.design), errors

    def _prior_kernel(self, sites: Sites) -> Kernel:
        return self.briefing.known.prior_kernel(float(np.abs(sites.points.latitude).mean()))

    @cached_property
    def _gain(self) -> Gain | None:
        if self.rows is None or not len(planned := self.rows.planned):
            return None
        sites, context = planned.sites, self.rows.context
        if self.solution is None:
            kernel = self.briefing.methods[0].stated_kernel(planned, context) or self._prior_kernel(sites)
            return Gain.over_nothing(planned, context, kernel)
        of_field, (theirs, errors) = (
            self.solution.error_covariances_with(sites),
            self._through_parameters(sites),
        )
        return Gain(
            planned,
            context,
            self.solution.field_kernel(),
            lambda others: of_field(others) + self._through_parameters(others)[0].T @ errors @ theirs,
        )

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
