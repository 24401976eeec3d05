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


def with_noise(facts: SourceFacts, sigma: Floats, stated: Floats, estimated: float | None = None) -> Floats:
    """The sigma of an observation less its prediction.

    Where no noise is stated, the estimated one is taken, up to a typical one. The sigma holds what lies beyond.
    """
    typical = min(facts.quantity.typical_noise, estimated or np.inf) * facts.quantity.unit_in_si
    return np.hypot(sigma, np.where(np.isnan(stated), typical, stated))


def compare_controls(
    survey: Survey, predictions: Sequence[Floats], known: Sequence[Floats]
) -> list[ControlQuality]:
    """Statistics of each control's differences, as they are and after each fit that they are enough for."""
    compared: list[ControlQuality] = []
    for control, ((value,), (sigma,)), (alone,) in zip(survey.controls, predictions, known, strict=True):
        quantity, stations = control.facts.quantity, control.stations.read()
        difference = (stations["value"] - value) / quantity.unit_in_si
        sigma = with_noise(control.facts, sigma, stations["sigma"]) / quantity.unit_in_si
        designs = _designs(control.facts.targets(stations).points)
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
                "fits": _fits(difference, designs),
                "reference_alone": _fits((stations["value"] - alone) / quantity.unit_in_si, designs),
                "points": {name: column[::step].tolist() for name, column in listed.items()},
            }
        )
    return compared


def worse_than_alone(compared: Sequence[ControlQuality]) -> list[str]:
    """A warning for each control that the observations took farther away than chance would."""
    warnings = []
    for control in compared:
        ours, alone = control["fits"]["none"], control["reference_alone"]["none"]
        # A standard deviation is known to 1 / sqrt(2 n), and a mean may hold a datum's offset.
        chance, sigma = 1 + (2 / control["count"]) ** 0.5, float(np.median(control["points"]["sigma"]))
        figures = {
            "standard deviation": (ours["standard_deviation"], alone["standard_deviation"], 0.0),
            "rms": (ours["rms"], alone["rms"], 2 * sigma),
        }
        warnings += [
            f"The observations made the result worse at {control['name']}: the {name} is {result:.3g} "
            f"{control['unit']}, and {before:.3g} with the reference alone. Check their datum, heights and unit."
            for name, (result, before, allowed) in figures.items()
            if result > chance * before + allowed
        ][:1]
    return warnings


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


def _fits(difference: Floats, designs: Mapping[str, Floats]) -> dict[str, ControlFit]:
    return {
        name: _statistics(difference - design @ np.linalg.lstsq(design, difference)[0])
        for name, design in designs.items()
        if design.shape[1] < len(difference)
    }


def _statistics(difference: Floats) -> ControlFit:
    return {**Tally.of(difference).moments(1.0), "maximum": float(np.abs(difference).max())}
