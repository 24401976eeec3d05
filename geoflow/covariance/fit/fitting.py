"""Fit a covariance model and each source's noise level by maximum likelihood, under weak priors.

The unknowns are the logs of the signal's variance, its width, the scale of the low degrees, the
variance of the roughness, and a noise factor for each source. The priors decide only what the data cannot.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoflow.covariance.fit.clusters import choose_clusters
from geoflow.covariance.fit.likelihood import Likelihood, Score
from geoflow.covariance.kernel.kernel import Component, Kernel
from geoflow.covariance.models import SHAPES, Covariance, Shapes, low_degrees
from geoflow.covariance.noise import NoiseLevels
from geoflow.covariance.observations import Context, Observations
from geoflow.covariance.roughness import Roughness
from geoflow.errors import RunError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES
from geoflow.geodesy.sites import IS_GRAVITY, Sites

_USUAL_VARIANCE, _USUAL_ROUGHNESS = (15 * MILLIGAL) ** 2, 0.5
# Prior sigmas of the logs of the unknowns, in their order, and of a stated noise and an unstated one.
_PRIOR_SIGMAS, _STATED_SIGMA, _UNSTATED_SIGMA = (2.0, 1.5, 2.3, 2.5), 1.0, 2.5
_NOISE = slice(len(_PRIOR_SIGMAS), None)
# Stations in the air say nothing of how high the ground is.
_HIGHEST_GROUND = 6000.0
_WIDTH_STEP, _LONGEST_STEP, _MOST_STEPS = 0.02, 2.0, 30
# A step this short, that promises this little, is the last. It is taken on trust.
_LAST_STEP, _LAST_GAIN, _LEAST_GAIN = 0.8, 5.0, 0.2


@dataclass(frozen=True, eq=False)
class FittedCovariance:
    """The kernel, each source's noise factor, and the values that the kernel was made from, in users' units."""

    kernel: Kernel
    levels: NoiseLevels
    noise_factor: Floats
    settings: dict[str, Any]
    roughness: Roughness | None = None


def fit_covariance(
    settings: Covariance,
    observations: Observations,
    context: Context,
    *,
    nuisance: Floats | None = None,
    estimate_noise: bool = True,
    rough: bool = False,
) -> FittedCovariance:
    """Fit whatever the settings leave open. See ``Likelihood`` for ``nuisance``."""
    shapes = _shapes(settings, observations, context)
    low = low_degrees(settings, shapes.first_degree, context.error_variances)
    levels = NoiseLevels.of(observations)
    roughness = Roughness.of(observations) if rough else None
    if roughness:
        # In units of the least noise of gravity.
        roughness = roughness.scaled(levels.nominal[IS_GRAVITY[levels.code]].min())
    up = observations.sites.points.up()
    span = 2 * float(np.sqrt(((up - up.mean(axis=0)) ** 2).sum(axis=1).max()))
    narrowest, widest = shapes.limits()
    # Stations lie above the floor of every width, so one set of operators serves the whole fit.
    floor = max(shapes.floor(narrowest), min(shapes.lowest, shapes.height))
    template = Kernel((), context.radius, floor, span)
    probe = template.operators(Sites.of(QUANTITIES["gravity_anomaly"], Points(0.0, 0.0, shapes.height)))

    def scaled(variance: float, width: float) -> tuple[Component, ...]:
        components = shapes.components(width)
        scale = variance / replace(template, components=components).variances(probe)[0]
        return tuple(each._replace(scale=each.scale * scale) for each in components)

    variance = None if settings.variance is None else settings.variance * MILLIGAL**2
    limits = np.log(
        [
            (variance,) * 2 if variance else (1e-8 * _USUAL_VARIANCE, 1e6 * _USUAL_VARIANCE),
            (narrowest, widest),
            (1e-3, 1e5) if low and settings.error_scale is None else (settings.error_scale or 1.0,) * 2,
            (1e-3, 1e8) if roughness else (1.0, 1.0),
            *([(1e-6, 1e8) if estimate_noise else (1.0, 1.0)] * len(levels.sources)),
        ]
    ).T
    prior = np.log(
        [_USUAL_VARIANCE, shapes.usual_width, 1.0, _USUAL_ROUGHNESS, *np.ones(len(levels.sources))]
    )
    values = np.clip(prior, *limits)
    if (limits[0] < limits[1]).any():
        nuisance = np.zeros((len(observations), 0)) if nuisance is None else nuisance
        likelihood = Likelihood(observations, choose_clusters(observations), levels, nuisance, template)
        errors = likelihood.signal((Component(low, 1.0),)) if low else 0.0
        short = likelihood.rough(roughness) if roughness else 0.0

        def score(values: Floats) -> Score | None:
            variance, width, error_scale, rough_scale = np.exp(values[:4])
            signal = likelihood.signal(scaled(variance, width))
            slopes = np.zeros((4, len(signal)))
            slopes[0], slopes[2], slopes[3] = signal, error_scale * errors, rough_scale * short
            if narrowest < widest:
                slopes[1] = (
                    likelihood.signal(scaled(variance, width * np.exp(_WIDTH_STEP))) - signal
                ) / _WIDTH_STEP
            return likelihood.score(signal + slopes[2] + slopes[3], slopes, np.exp(values[_NOISE]))

        sigma = np.r_[_PRIOR_SIGMAS, np.where(levels.stated, _STATED_SIGMA, _UNSTATED_SIGMA)]
        values = _minimise(score, np.clip(_start(likelihood, scaled, values), *limits), prior, sigma, limits)
    variance, width, error_scale, rough_scale = np.exp(values[:4])
    components = scaled(variance, width) + ((Component(low, error_scale),) if low else ())
    chosen = {"model": settings.model, "variance": variance / MILLIGAL**2, "height": shapes.height}
    chosen |= shapes.describe(width) | ({"error_scale": error_scale} if low else {})
    kernel = replace(template, components=components, floor=shapes.floor(width))
    # Sound data leave it near its prior, where it would only blur the meaning of their sigmas.
    roughness = roughness.scaled(roughness.variance * rough_scale) if roughness and rough_scale > 1 else None
    return FittedCovariance(kernel, levels, np.exp(values[_NOISE]), chosen, roughness)


def _shapes(settings: Covariance, observations: Observations, context: Context) -> Shapes:
    heights = observations.sites.points.height[observations.near if observations.near.any() else slice(None)]
    lowest = min(float(heights.min()), _HIGHEST_GROUND)
    height = min(float(np.median(heights)), 2 * _HIGHEST_GROUND)
    if settings.variance is not None:
        height, lowest = settings.height, min(lowest, settings.height)
    first_degree = context.degree + 1 if settings.first_degree is None else settings.first_degree
    return SHAPES[settings.model](settings, first_degree, context.radius, lowest, height)


def _start(
    likelihood: Likelihood, scaled: Callable[[float, float], tuple[Component, ...]], prior: Floats
) -> Floats:
    """The prior, with the variance that the values themselves suggest."""
    expected = likelihood.variances(scaled(1.0, np.exp(prior[1])))
    # The median of a squared normal variable is 0.455 of its variance.
    variance = np.median(likelihood.rows.value**2 / np.maximum(expected, 1e-300)) / 0.455
    return np.r_[np.clip(np.log(max(variance, 1e-300)), prior[0] - 12, prior[0] + 7), prior[1:]]


def _minimise(
    score: Callable[[Floats], Score | None], values: Floats, prior: Floats, sigma: Floats, limits: Floats
) -> Floats:
    """Newton's method within limits, damped whenever a step does not help."""

    def posterior(values: Floats) -> Score | None:
        found, offset = score(values), (values - prior) / sigma
        if found is None:
            return None
        return Score(
            found.value + float(offset @ offset) / 2,
            found.gradient + offset / sigma,
            found.curvature + np.diag(sigma**-2),
        )

    while (best := posterior(values)) is None:
        if (values[_NOISE] >= limits[1, _NOISE]).all():
            raise RunError("The covariance matrix is singular. State a larger `sigma`, or a smaller depth.")
        values = np.clip(values + 3.0 * (np.arange(len(values)) >= _NOISE.start), *limits)
    reach = _LONGEST_STEP
    for _ in range(_MOST_STEPS):
        free = ((values > limits[0]) | (best.gradient < 0)) & ((values < limits[1]) | (best.gradient > 0))
        curvature, gradient = best.curvature[np.ix_(free, free)], best.gradient[free]
        step, damping = np.linalg.solve(curvature, -gradient), 0.1
        while np.abs(step).max(initial=0.0) > reach:
            step, damping = (
                np.linalg.solve(curvature + damping * np.eye(len(gradient)), -gradient),
                2 * damping,
            )
        gain = -step @ (gradient + curvature @ step / 2)
        if gain < _LEAST_GAIN:
            break
        trial = values.copy()
        trial[free] += step
        trial = np.clip(trial, *limits)
        if gain < _LAST_GAIN and np.abs(step).max() < _LAST_STEP:
            return trial
        found = posterior(trial)
        if found is not None and found.value < best.value:
            values, best, reach = trial, found, min(2 * reach, _LONGEST_STEP)
        else:
            reach = np.abs(step).max() / 3
    return values
