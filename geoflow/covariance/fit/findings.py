"""What a coarse fit hands down. It is rounded, so that a local change of the data seldom changes it at all."""

from collections.abc import Mapping, Sequence

import numpy as np

from geoflow.covariance.fit.unknowns import Estimates
from geoflow.covariance.reference_errors import OMISSION
from geoflow.geodesy.arrays import Floats

# The factor from one rounded value to the next. A fit knows none of them much better.
_STEPS = {
    "error_scale_low": 3.0,
    "error_scale": 2.0,
    OMISSION: 2.0,
    "shared": 2.0,
    "shared_length": 2.0,
    "offset": 4.0,
}
_FINE_STEP, _VARIANCES = 2 ** (1 / 16), ("shared", "offset")
# A shared error is taken for real if the log of its variance is known to this. Its prior alone gives 3.
_SIGNIFICANT = 2.0


def is_finding(key: str) -> bool:
    """Whether only a wide area shows that unknown."""
    return key.partition("/")[0] in _STEPS


def coarse_findings(estimates: Estimates) -> dict[str, float]:
    """The unknowns that only a wide area shows. Shared errors that the data do not call for are 0."""
    found = {}
    for key, log, precision in zip(
        estimates.keys, estimates.logs, estimates.precision.diagonal(), strict=True
    ):
        if (name := key.partition("/")[0]) in _STEPS:
            real = name not in _VARIANCES or precision > _SIGNIFICANT**-2
            found[key] = real * _STEPS[name] ** round(log / np.log(_STEPS[name]))
    return {
        key: each
        for key, each in found.items()
        if found.get(key.replace("_length", "")) or "_length" not in key
    }


def blend_findings(findings: Sequence[Mapping[str, float]], weights: Floats) -> dict[str, float]:
    """Each among the regions that have it. Variances blend as their sigmas do, and the rest as their logs.

    A region that can see the longest waves has no need of the omitted ones.
    """
    blended = {}
    for key in {key for each in findings for key in each}:
        values, weight = np.transpose(
            [(each[key], weight) for each, weight in zip(findings, weights, strict=True) if key in each]
        )
        if key == OMISSION:
            blended[key] = float(values @ weight / weights.sum())
        elif key.partition("/")[0] in _VARIANCES:
            blended[key] = float(np.average(np.sqrt(values), weights=weight)) ** 2
        else:
            blended[key] = float(np.exp(np.average(np.log(values), weights=weight)))
    return blended


def rounded(guide: Mapping[str, float]) -> dict[str, float]:
    """Too finely to show in a map, so that a far neighbour's small change leaves a tile as it was."""
    return {
        key: each and _FINE_STEP ** round(np.log(each) / np.log(_FINE_STEP)) for key, each in guide.items()
    }
