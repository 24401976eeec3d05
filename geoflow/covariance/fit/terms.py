"""The terms of the covariance as a fit sees them: each one's unknowns with their priors, and its matrices."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from geoflow.covariance.fit.clusters import choose_clusters, wide_clusters
from geoflow.covariance.fit.likelihood import Likelihood, Slope
from geoflow.covariance.fit.unknowns import HEAVY, NORMAL, Unknown
from geoflow.covariance.kernel.kernel import Component, Kernel
from geoflow.covariance.kernel.operators import Operators
from geoflow.covariance.models import SHAPES, Covariance, low_degrees, omitted_waves
from geoflow.covariance.noise import (
    JITTER,
    MEDIAN_OF_SQUARES,
    TYPICAL_VARIANCE,
    NoiseLevels,
    add_stated_noise,
    averaging_noise,
)
from geoflow.covariance.observations import Context, Observations
from geoflow.covariance.reference_errors import LEAST_SCALE, MOST_SCALES, OMISSION, split_into_bands
from geoflow.covariance.roughness import Roughness
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES
from geoflow.geodesy.sites import IS_GRAVITY, Sites

Values = Mapping[str, float]
# A coarse fit sees means over a region. A local one sees stations, and is told what the coarse one found.
# A pooled one is local, and sees fewer, since it is averaged with its neighbours.
Scope = Literal["coarse", "local", "pooled"]

# Stations in the air say nothing of how high the ground is. In metres.
_HIGHEST_GROUND = 6000.0
# From this many independent values, a variance is known to a quarter.
_FEWEST_WAVES = 32
# Above this degree the Earth has 8 cm left, and models that go so far have larger errors than that.
_FINE_REFERENCE = 1000
# Above this degree a model is made of ground data, and knows no better than they do.
_GROUND_DEGREE = 361
# In units of the Earth's radius over the first degree.
_SPARE_DEPTHS = 0.03, 0.2, 1.0


@dataclass(frozen=True, eq=False)
class Problem:
    """What all terms share. See ``Likelihood`` for ``nuisance``."""

    observations: Observations
    context: Context
    nuisance: Floats
    scope: Scope

    @cached_property
    def levels(self) -> NoiseLevels:
        return NoiseLevels.of(self.observations)

    @cached_property
    def likelihood(self) -> Likelihood:
        rows, pooled = self.observations, self.scope == "pooled"
        clusters = wide_clusters(rows) if self.scope == "coarse" else choose_clusters(rows, few=pooled)
        return Likelihood(rows, clusters, self.nuisance)

    def keys(self, name: str) -> list[str]:
        """Of an unknown that each source has."""
        return [f"{name}/{self.context.source(each).label}" for each in self.levels.sources]

    def by_source(self, values: Values, name: str) -> Floats:
        return np.array([values.get(key, 0.0) for key in self.keys(name)])


class CovarianceTerm(ABC):
    problem: Problem
    unknowns: list[Unknown]

    @abstractmethod
    def add(self, total: Floats, values: Values) -> list[Slope]:
        """Add the term's matrices, and return their derivatives."""

    def _added(self, total: Floats, parts: list[Slope]) -> list[Slope]:
        """For parts that are in proportion to their unknowns, and so are their own derivatives."""
        for part in parts:
            self.problem.likelihood.add(total, part.matrices, part.factor)
        return parts


class FieldTerm(CovarianceTerm):
    """The harmonic field: signal above the reference's degree, and the reference's errors below it."""

    # Of the anomaly above degree 360, outside high mountains.
    _USUAL_VARIANCE = (15 * MILLIGAL) ** 2
    # Matrices are made at logs of the width this far apart, and mixed. A derivative by differences would show
    # the rounding of the tables, and so send nearly equal data down different paths.
    _WIDTH_STEP = 0.25

    def __init__(self, problem: Problem, settings: Covariance) -> None:
        self.problem, self._settings, rows, context = problem, settings, problem.observations, problem.context
        lowest, height = _heights(rows)
        if settings.variance is not None:
            height, lowest = settings.height, min(lowest, settings.height)
        first_degree = context.degree + 1 if settings.first_degree is None else settings.first_degree
        self.shapes = shapes = SHAPES[settings.model](settings, first_degree, context.radius, lowest, height)
        low = low_degrees(settings, first_degree, context.error_variances)
        self._bands = {
            name: (Component(each, 1.0),) for name, each in (split_into_bands(low) if low else {}).items()
        }
        open_to_fit = settings.variance is None and settings.omission_scale is None
        if settings.omission_scale or (open_to_fit and sees_few_waves(rows, context, problem.scope)):
            self._bands[OMISSION] = (omitted_waves(first_degree, lowest),)
        self._by_width: dict[float, Floats] = {}
        up, (narrowest, widest) = rows.sites.points.up(), shapes.limits()
        span = 2 * float(np.sqrt(((up - up.mean(axis=0)) ** 2).sum(axis=1).max()))
        # Stations lie above the floor of every width, so one set of operators serves the whole fit.
        self._template = Kernel((), context.radius, max(shapes.floor(narrowest), min(lowest, height)), span)
        self._probe = self._template.operators(
            Sites.of(QUANTITIES["gravity_anomaly"], Points(0.0, 0.0, height))
        )
        usual = self._USUAL_VARIANCE
        variance = Unknown("variance", usual, 1.3, 1e-8 * usual, 1e6 * usual, tails=(HEAVY, NORMAL))
        self.unknowns = [
            variance if settings.variance is None else variance.fixed(settings.variance * MILLIGAL**2),
            Unknown("width", shapes.usual_width, 1.5, narrowest, widest, tails=(NORMAL, NORMAL)),
            *map(self._scale, self._bands),
        ]

    def spare_waves(self) -> list[Floats]:
        """Matrices of signal with a variance of 1, at several depths. Their sums have any falling spectrum."""
        first = min(self.shapes.first_degree, _GROUND_DEGREE)
        shapes = SHAPES["tscherning_rapp"](
            Covariance(), first, self.shapes.radius, self.shapes.lowest, self.shapes.height
        )
        return [
            self._matrices(self._unit(shapes.components(each * MEAN_RADIUS / max(first, 30))))
            for each in _SPARE_DEPTHS
        ]

    def _scale(self, name: str) -> Unknown:
        tails = NORMAL if name == OMISSION else HEAVY, NORMAL
        unknown = Unknown(name, 1.0, 1.0, LEAST_SCALE, MOST_SCALES[name], tails=tails)
        given = getattr(self._settings, name) or (name != OMISSION and self._settings.error_scale)
        return unknown.fixed(given) if given else unknown

    def first_variance(self) -> float:
        """What the values themselves suggest, without any source's level."""
        rows, source = self.problem.likelihood.rows, self.problem.likelihood.source
        width = float(np.clip(self.shapes.usual_width, *self.shapes.limits()))
        expected = replace(self._template, components=self._signal(1.0, width)).variances(self._operators[0])
        level = np.bincount(source, rows.value) / np.maximum(np.bincount(source), 1)
        left = rows.value - level[source] * (self.problem.scope == "coarse")
        variance = np.median(left**2 / np.maximum(expected, 1e-300)) / MEDIAN_OF_SQUARES
        return float(np.clip(variance, 1e-5 * self._USUAL_VARIANCE, 1e3 * self._USUAL_VARIANCE))

    def add(self, total: Floats, values: Values) -> list[Slope]:
        variance, place = values["variance"], np.log(values["width"]) / self._WIDTH_STEP
        parts = [Slope(name, matrices, values[name]) for name, matrices in self._band_matrices.items()]
        if not np.ptp(self.shapes.limits()):
            return self._added(total, [Slope("variance", self._of_width(values["width"]), variance), *parts])
        # A quadratic spline through the three nearest, whose weights are never negative.
        off, nodes = place - round(place), round(place) + np.arange(-1, 2)
        nearest = np.array([self._of_width(float(np.exp(node * self._WIDTH_STEP))) for node in nodes])
        weights = (
            [(0.5 - off) ** 2 / 2, 0.75 - off**2, (0.5 + off) ** 2 / 2],
            [off - 0.5, -2 * off, off + 0.5],
        )
        signal, by_width = np.array(weights) @ nearest
        slopes = self._added(total, [Slope("variance", signal, variance), *parts])
        return [*slopes, Slope("width", by_width, variance / self._WIDTH_STEP)]

    def _of_width(self, width: float) -> Floats:
        if width not in self._by_width:
            self._by_width[width] = self._matrices(self._signal(1.0, width))
        return self._by_width[width]

    def kernel(self, values: Values) -> Kernel:
        bands = tuple(band._replace(scale=band.scale * values[name]) for name, (band,) in self._bands.items())
        signal = self._signal(values["variance"], values["width"])
        floor = self.shapes.floor(values["width"])
        if OMISSION in self._bands:
            floor = max(
                floor, min(self.shapes.lowest, 0.0) - MEAN_RADIUS / (4 * max(self.shapes.first_degree, 3))
            )
        return replace(self._template, components=signal + bands, floor=floor)

    def describe(self, values: Values) -> dict[str, float | str]:
        """As the keys that would set them."""
        signal = {"variance": values["variance"] / MILLIGAL**2, "height": self.shapes.height}
        scales = {name: values[name] for name in self._bands}
        if "error_scale_low" in scales:
            scales = {"error_scale": scales["error_scale_low"]} | scales
        return {"model": self._settings.model, **signal, **self.shapes.describe(values["width"]), **scales}

    def _signal(self, variance: float, width: float) -> tuple[Component, ...]:
        return self._unit(self.shapes.components(width), variance)

    def _unit(self, components: tuple[Component, ...], variance: float = 1.0) -> tuple[Component, ...]:
        scale = variance / replace(self._template, components=components).variances(self._probe)[0]
        return tuple(each._replace(scale=each.scale * scale) for each in components)

    @cached_property
    def _operators(self) -> list[Operators]:
        sites = self.problem.likelihood.rows.sites
        return [self._template.operators(sites, mismatch=each) for each in (False, True)]

    @cached_property
    def _band_matrices(self) -> dict[str, Floats]:
        return {name: self._matrices(band) for name, band in self._bands.items()}

    def _matrices(self, components: tuple[Component, ...]) -> Floats:
        """Of a kernel, with the noise that it implies."""
        kernel, likelihood = replace(self._template, components=components), self.problem.likelihood
        operators, mismatch = self._operators
        matrices = kernel.elements(operators, operators, likelihood.placement)
        matrices[likelihood.diagonal] *= 1 + JITTER
        matrices[likelihood.diagonal] += averaging_noise(kernel, mismatch, likelihood.rows)
        return matrices


def sees_few_waves(observations: Observations, context: Context, scope: Scope) -> bool:
    """Whether the stations lie within so few of the signal's longest half waves that they cannot tell their size."""
    if scope != "coarse":
        return context.guide.get(OMISSION, 0.0) > LEAST_SCALE
    cells = np.round(observations.sites.points.up() * context.degree / np.pi)
    return context.degree <= _FINE_REFERENCE and len(np.unique(cells, axis=0)) < _FEWEST_WAVES


def _heights(rows: Observations) -> tuple[float, float]:
    """Of the lowest station, and the median of the lowest source: at that one the variance is stated."""
    rows = rows[rows.near] if rows.near.any() else rows
    height = rows.sites.points.height
    median = min(float(np.median(height[rows.source == each])) for each in np.unique(rows.source))
    return min(float(height.min()), _HIGHEST_GROUND), min(median, 2 * _HIGHEST_GROUND)


class SpareTerm(CovarianceTerm):
    """Signal of any shape, in a coarse fit. Without it, what the model's shape misses would pass for shared error."""

    def __init__(self, problem: Problem, field: FieldTerm) -> None:
        self.problem, self._matrices, start = problem, field.spare_waves(), field.first_variance() / 5
        usual = MILLIGAL**2
        self.unknowns = [
            Unknown(f"spare/{at}", start, 2.0, 1e-4 * usual, 1e6 * usual) for at in range(len(self._matrices))
        ]

    def add(self, total: Floats, values: Values) -> list[Slope]:
        parts = zip(self.unknowns, self._matrices, strict=True)
        return self._added(total, [Slope(each.key, matrices, values[each.key]) for each, matrices in parts])


class NoiseTerm(CovarianceTerm):
    """White noise, and what a user states. A sigma is often the instrument's alone, so it may be far too small."""

    def __init__(self, problem: Problem, estimated: bool) -> None:
        self.problem, levels = problem, problem.levels
        typical = TYPICAL_VARIANCE[levels.code]
        self.unknowns = [
            Unknown(
                key, nominal, 1.0 if stated else 2.5, 1e-6 * nominal, 1e8 * usual, max(nominal, usual / 10)
            )
            for key, nominal, usual, stated in zip(
                problem.keys("noise"), levels.nominal, typical, levels.stated, strict=True
            )
        ]
        if not estimated:
            self.unknowns = [each.fixed(each.usual) for each in self.unknowns]

    def factors(self, values: Values) -> Floats:
        return self.problem.by_source(values, "noise") / self.problem.levels.nominal

    def add(self, total: Floats, values: Values) -> list[Slope]:
        likelihood, levels, factor = self.problem.likelihood, self.problem.levels, self.factors(values)
        source, white = likelihood.source, 1 / likelihood.rows.count
        for matrices, share in zip((self._stated, white), levels.shares(factor), strict=True):
            likelihood.add(total, matrices, share[source])
        by_stated, keys = (factor < 1) & levels.stated, self.problem.keys("noise")
        return [
            Slope(keys, self._stated, (factor * by_stated)[source]),
            Slope(keys, white, (factor * levels.nominal * ~by_stated)[source]),
        ]

    @cached_property
    def _stated(self) -> Floats:
        likelihood = self.problem.likelihood
        if not likelihood.rows.correlation_length.any():
            return likelihood.rows.variance
        stated = likelihood.zeros()
        for cluster, square in zip(likelihood.clusters, likelihood.squares(stated), strict=True):
            add_stated_noise(square, cluster)
        return stated


class RoughnessTerm(CovarianceTerm):
    """It is judged beside the noise of the best source of gravity."""

    # Of that source's nominal variance. Data that scatter less are all but exact, and a fit of them shows no shape.
    _LEAST_NOISE = 0.02

    def __init__(self, problem: Problem, shape: Roughness) -> None:
        self.problem, self._shape, levels = problem, shape, problem.levels
        self._best = best = int(np.where(IS_GRAVITY[levels.code], levels.nominal, np.inf).argmin())
        nominal, typical = float(levels.nominal[best]), float(TYPICAL_VARIANCE[levels.code[best]])
        start = max(nominal, typical / 10) / 2
        self.unknowns = [Unknown("roughness", nominal / 2, 2.5, 1e-3 * nominal, 1e8 * MILLIGAL**2, start)]

    def result(self, values: Values) -> Roughness | None:
        """Sound data leave it near its prior, where it would only blur the meaning of their sigmas.

        If it falls short of the stated noise even with the fitted one, it takes its share of the rest.
        """
        levels, best, fitted = self.problem.levels, self._best, values["roughness"]
        nominal = float(levels.nominal[best])
        noise = sum(self.problem.by_source(values, name)[best] for name in ("noise", "track", "track_level"))
        noise = (
            float(np.clip(noise, self._LEAST_NOISE * nominal, nominal)) if levels.stated[best] else nominal
        )
        variance = fitted * min(fitted / noise - 0.5, 1.0)
        return self._shape.scaled(variance * max(nominal / (noise + variance), 1.0)) if variance > 0 else None

    def add(self, total: Floats, values: Values) -> list[Slope]:
        return self._added(total, [Slope("roughness", self._matrices, values["roughness"])])

    @cached_property
    def _matrices(self) -> Floats:
        likelihood = self.problem.likelihood
        matrices, rows = likelihood.zeros(), likelihood.rows
        self._shape.add(matrices, rows.sites, rows.sites, likelihood.placement)
        matrices[likelihood.diagonal] += self._shape.in_means(rows)
        return matrices
