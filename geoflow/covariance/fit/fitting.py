"""Fit the terms of the covariance by maximum likelihood. Their priors decide what the data cannot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoflow.covariance.fit.likelihood import Score
from geoflow.covariance.fit.minimising import minimise
from geoflow.covariance.fit.source_terms import SharedTerm, TrackTerm
from geoflow.covariance.fit.terms import (
    CovarianceTerm,
    FieldTerm,
    NoiseTerm,
    Problem,
    RoughnessTerm,
    Scope,
    SpareTerm,
    Values,
)
from geoflow.covariance.fit.unknowns import Estimates, Unknown
from geoflow.covariance.heavy_tails import doubt
from geoflow.covariance.kernel.kernel import Kernel
from geoflow.covariance.models import Covariance
from geoflow.covariance.noise import MEDIAN_OF_SQUARES, NoiseLevels
from geoflow.covariance.observations import Context, Observations
from geoflow.covariance.roughness import Roughness
from geoflow.covariance.shared_errors import SharedErrors
from geoflow.covariance.track_noise import TrackNoise
from geoflow.geodesy.arrays import Floats

# Blunders raise the noise and so hide the next ones. The fit is repeated up to this often without them.
_MOST_ROUNDS = 4
# Fewer rows than this do not show what a usual residual is.
_FEWEST_TO_DOUBT = 20


@dataclass(frozen=True, eq=False)
class FittedCovariance:
    """The terms. ``settings`` are the values that the kernel was made from, in users' units.

    Shared errors that are ``unweighted`` enter the sigmas alone.
    """

    kernel: Kernel
    levels: NoiseLevels
    noise_factor: Floats
    settings: dict[str, Any]
    estimates: Estimates
    roughness: Roughness | None
    shared: SharedErrors | None
    unweighted: SharedErrors | None
    tracks: TrackNoise | None


def fit_covariance(
    settings: Covariance,
    observations: Observations,
    context: Context,
    *,
    nuisance: Floats | None = None,
    estimate_noise: bool = True,
    all_terms: bool = False,
    only_gravity: bool = False,
    scope: Scope = "local",
) -> FittedCovariance:
    """Fit whatever the settings and the context's guide leave open. See ``Likelihood`` for ``nuisance``.

    Without ``all_terms`` there are only the field and white noise, which then stands for the rest.
    """
    problem = Problem(
        observations, context, np.zeros((len(observations), 0)) if nuisance is None else nuisance, scope
    )
    field, noise = FieldTerm(problem, settings), NoiseTerm(problem, estimate_noise)
    shared = SharedTerm(problem, estimate_noise) if all_terms else None
    short = all_terms and estimate_noise and scope != "coarse"
    shape = Roughness.of(observations, only_gravity=only_gravity) if short else None
    tracks = TrackTerm(problem) if short else None
    rough = RoughnessTerm(problem, shape) if shape else None
    seeks_shared = (
        shared is not None
        and scope == "coarse"
        and any(each.key.startswith("shared/") for each in shared.unknowns)
    )
    spare = SpareTerm(problem, field) if seeks_shared else None
    terms = [term for term in (field, spare, noise, shared, rough, tracks) if term and term.unknowns]
    unknowns = [unknown for term in terms for unknown in term.unknowns]
    values = {
        each.key: float(np.clip(context.guide.get(each.key, each.usual), each.lowest, each.highest))
        for each in unknowns
    }
    free = [each for each in unknowns if each.lowest < each.highest and each.key not in context.guide]
    estimates = Estimates((), np.zeros(0), np.zeros((0, 0)))
    if free and not context.settled:
        free = [
            each._replace(start=field.first_variance()) if each.key == "variance" else each for each in free
        ]
        estimates = _estimate(problem, terms, free, values)
        values |= estimates.values()
    return FittedCovariance(
        field.kernel(values),
        problem.levels,
        noise.factors(values),
        field.describe(values),
        estimates,
        rough.result(values) if rough else None,
        shared.result(values) if shared and shared.unknowns else None,
        shared.unweighted(values) if shared else None,
        tracks.result(values) if tracks and tracks.unknowns else None,
    )


def _estimate(
    problem: Problem, terms: Sequence[CovarianceTerm], free: Sequence[Unknown], known: Values
) -> Estimates:
    likelihood, keys, threshold = (
        problem.likelihood,
        tuple(each.key for each in free),
        problem.context.doubt_beyond,
    )

    def score(logs: Floats) -> Score | None:
        total, values = likelihood.fixed.copy(), {**known, **dict(zip(keys, np.exp(logs), strict=True))}
        return likelihood.score(total, [slope for term in terms for slope in term.add(total, values)], keys)

    logs, precision = minimise(score, free, np.log([each.start or each.usual for each in free]))
    for done in range(_MOST_ROUNDS if threshold and len(likelihood.rows) >= _FEWEST_TO_DOUBT else 0):
        residual, variance = likelihood.left_out()
        # At first the blunders have inflated every variance, which the median residual shows.
        usual = 1.0 if done else min(np.median(residual**2 / variance) / MEDIAN_OF_SQUARES * 2, 1.0)
        before, likelihood.doubt = (
            likelihood.doubt,
            doubt(residual, variance * max(usual, 1e-3), threshold or 0.0),
        )
        pull = [residual**2 / (variance + each) for each in (before, likelihood.doubt)]
        # A fit that would move by under its own error is not repeated.
        if np.abs(pull[0] - pull[1]).sum() < len(residual) ** 0.5:
            break
        logs, precision = minimise(score, free, logs)
    return Estimates(keys, logs, precision)
