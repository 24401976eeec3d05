"""Controls against the result. A difference is the control less the result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import Points, longitude_latitude
from geoflow.pipeline.field.known import Targets
from geoflow.pipeline.field.sources import SourceFacts
from geoflow.pipeline.quality.records import ControlFit, ControlQuality
from geoflow.pipeline.quality.statistics import Tally
from geoflow.pipeline.stages.read import Survey

_MOST_LISTED = 5000


def control_targets(survey: Survey) -> tuple[Targets, ...]:
    """What must be predicted for each control."""
    return tuple(control.facts.targets(control.stations.read()) for control in survey.controls)


def with_noise(facts: SourceFacts, sigma: Floats, stated: Floats) -> Floats:
    """The sigma of an observation less its prediction. Where no noise is stated, a typical one is taken."""
    typical = facts.quantity.typical_noise * facts.quantity.unit_in_si
    return np.hypot(sigma, np.where(np.isnan(stated), typical, stated))


def compare_controls(survey: Survey, predictions: Sequence[Floats]) -> list[ControlQuality]:
    """Statistics of each control's differences, as they are and after each fit that they are enough for."""
    compared: list[ControlQuality] = []
    for control, ((value,), (sigma,)) in zip(survey.controls, predictions, strict=True):
        quantity, stations = control.facts.quantity, control.stations.read()
        difference = (stations["value"] - value) / quantity.unit_in_si
        sigma = with_noise(control.facts, sigma, stations["sigma"]) / quantity.unit_in_si
        fits = {
            name: _statistics(difference - design @ np.linalg.lstsq(design, difference)[0])
            for name, design in _designs(control.facts.targets(stations).points).items()
            if design.shape[1] < len(difference)
        }
        listed = {
            "longitude": stations["longitude"],
            "latitude": stations["latitude"],
            "difference": difference,
            "sigma": sigma,
        }
        step = -(-len(difference) // _MOST_LISTED)
        compared.append(
            {
                "name": control.facts.name,
                "quantity": quantity.name,
                "unit": quantity.unit,
                **Tally.of(difference, sigma).shares(),
                "fits": fits,
                "points": {name: column[::step].tolist() for name, column in listed.items()},
            }
        )
    return compared


def broken_limits(survey: Survey, compared: list[ControlQuality]) -> list[str]:
    """A message for each limit that a control exceeds, before any fit."""
    broken = []
    for control, found in zip(survey.controls, compared, strict=True):
        limits = control.entry.limits.model_dump(exclude_none=True)
        figures: Mapping[str, Any] = found["fits"]["none"]
        broken += [
            f"{found['name']}: the {key.replace('_', ' ')} is {figures[key]:.4g} {found['unit']}, "
            f"beyond its limit of {limit:g}"
            for key, limit in limits.items()
            if abs(figures[key]) > limit
        ]
    return broken


def _designs(points: Points) -> dict[str, Floats]:
    up, one = points.up(), np.ones((len(points), 1))
    middle = Points(*longitude_latitude(up.mean(axis=0)))
    plane = np.hstack([one, up @ middle.north().T, up @ middle.east().T])
    return {"none": one[:, :0], "bias": one, "plane": plane, "four_parameter": np.hstack([one, up])}


def _statistics(difference: Floats) -> ControlFit:
    return {**Tally.of(difference).moments(1.0), "maximum": float(np.abs(difference).max())}
