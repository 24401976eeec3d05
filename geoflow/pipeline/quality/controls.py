"""Controls against the result. A difference is the control less the result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.bilinear import bilinear
from geoflow.geodesy.points import Points, longitude_latitude
from geoflow.geodesy.quantities import HEIGHTS
from geoflow.pipeline.field.goal import correlated_sample, sample_rows
from geoflow.pipeline.field.known import Targets
from geoflow.pipeline.field.nodes import Nodes
from geoflow.pipeline.field.sources import SourceFacts
from geoflow.pipeline.quality.pairs import by_distance
from geoflow.pipeline.quality.records import ControlFit, ControlQuality
from geoflow.pipeline.quality.statistics import Tally
from geoflow.pipeline.stages.read import ReadControl, Survey
from geoflow.pipeline.stages.solve import Solved

_MOST_LISTED, _SETS = 5000, 3


def control_targets(survey: Survey, nodes: Nodes | None = None) -> tuple[Targets, ...]:
    """Three sets for each control: its points, a sample for their errors, and the nodes of the grid around them."""
    sets: list[Targets] = []
    for control in survey.controls:
        own = control.facts.targets(control.stations.read())
        sets += [own, correlated_sample(own if control.facts.quantity.name in HEIGHTS else own[:0])]
        if nodes is None:
            sets.append(own[:0])
        else:
            around = nodes.targets(np.unique(_corners(own, nodes)[1]), survey.known)
            sets.append(replace(around, quantities=own.quantities))
    return tuple(sets)


def with_noise(facts: SourceFacts, sigma: Floats, stated: Floats, estimated: float | None = None) -> Floats:
    """The sigma of an observation less its prediction.

    Where no noise is stated, the estimated one is taken, up to a typical one. The sigma holds what lies beyond.
    """
    typical = min(facts.quantity.typical_noise, estimated or np.inf) * facts.quantity.unit_in_si
    return np.hypot(sigma, np.where(np.isnan(stated), typical, stated))


def compare_controls(survey: Survey, solved: Solved, nodes: Nodes | None = None) -> list[ControlQuality]:
    """Statistics of each control's differences, as they are and after each fit that they are enough for."""
    compared: list[ControlQuality] = []
    for first, control in zip(count(0, _SETS), survey.controls):
        facts, quantity, stations = control.facts, control.facts.quantity, control.stations.read()
        (value, sigma), own = solved.predictions[first][:, 0], facts.targets(stations)
        observed, noise = stations["value"], with_noise(facts, 0 * sigma, stations["sigma"])
        difference, sigma = np.array([observed - value, np.hypot(sigma, noise)]) / quantity.unit_in_si
        designs = _designs(own.points)
        scored = _scored_fit(control, survey.datum is not None, designs)
        listed = {
            "longitude": stations["longitude"],
            "latitude": stations["latitude"],
            "difference": difference,
            "sigma": sigma,
        }
        step, pairs, exported = -(-len(difference) // _MOST_LISTED), [], {}
        if quantity.name in HEIGHTS:
            rows = sample_rows(own)
            pairs = by_distance(
                own.points[rows], difference[rows], noise[rows], solved.covariances[first + 1]
            )
        if len(at_nodes := solved.predictions[first + 2][0, 0]) and nodes:
            rows, numbers, weights = _corners(own, nodes)
            sampled = (
                at_nodes[np.unique(numbers, return_inverse=True)[1].reshape(weights.shape)] * weights
            ).sum(axis=0)
            exported = _fits((observed[rows] - sampled) / quantity.unit_in_si, _designs(own.points[rows]))
        compared.append(
            {
                "name": facts.name,
                "quantity": quantity.name,
                "unit": quantity.unit,
                **Tally.of(_left(difference, designs[scored]), sigma).shares(),
                "scored": scored,
                "fits": _fits(difference, designs),
                "reference_alone": _fits((observed - solved.known[first][0]) / quantity.unit_in_si, designs),
                "exported": exported,
                "by_distance": pairs,
                "points": {name: column[::step].tolist() for name, column in listed.items()},
            }
        )
    return compared


def worse_when_exported(compared: Sequence[ControlQuality]) -> list[str]:
    """A warning for each control of heights from which the grid lies farther than the solution at its points."""
    warnings = []
    for control in (each for each in compared if each["exported"] and each["quantity"] in HEIGHTS):
        own, grid = control["fits"]["none"], control["exported"]["none"]
        scatter = max(grid["standard_deviation"] ** 2 - own["standard_deviation"] ** 2, 0.0)
        if np.sqrt(scatter + (grid["mean"] - own["mean"]) ** 2) > max(
            np.median(control["points"]["sigma"]), own["standard_deviation"]
        ):
            warnings.append(
                f"The grid is not as good as the solution at {control['name']}: interpolated, it has a mean of "
                f"{grid['mean']:.3f} m and a standard deviation of {grid['standard_deviation']:.3f}, against "
                f"{own['mean']:.3f} and {own['standard_deviation']:.3f}. "
                "Put it on the `terrain`, or lower its `spacing`."
            )
    return warnings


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


def _scored_fit(control: ReadControl, is_fitted: bool, designs: Mapping[str, Floats]) -> str:
    """A levelling datum's offset is no error of a gravimetric result, and nor are a control's `parameters`."""
    quantity, parameters = control.facts.quantity.name, control.entry.parameters
    has_offset = (
        quantity == "geopotential_number" or (quantity in HEIGHTS and not is_fitted) or "bias" in parameters
    )
    wanted = "plane" if "tilt" in parameters else "bias" if has_offset else "none"
    return wanted if designs[wanted].shape[1] < control.stations.count else "none"


def _corners(own: Targets, nodes: Nodes) -> tuple[Integers, Integers, Floats]:
    """The rows of listed controls that the grid gives a value for, and the numbers and weights of their nodes."""
    rows = np.arange(0, len(own) * (own.quantities[0] in nodes.quantities), -(-len(own) // _MOST_LISTED))
    row, column, weights = bilinear(
        nodes.axes[1], nodes.axes[0], own.points.longitude[rows], own.points.latitude[rows]
    )
    inside, numbers = np.isfinite(weights[0, 0]), row[:, None] * len(nodes.axes[1]) + column
    shape = 4, inside.sum()
    return rows[inside], numbers[..., inside].reshape(shape), weights[..., inside].reshape(shape)


def _left(difference: Floats, design: Floats) -> Floats:
    return difference - design @ np.linalg.lstsq(design, difference)[0]


def _designs(points: Points) -> dict[str, Floats]:
    up, one = points.up(), np.ones((len(points), 1))
    middle = Points(*longitude_latitude(up.mean(axis=0)))
    plane = np.hstack([one, up @ middle.north().T, up @ middle.east().T])
    return {"none": one[:, :0], "bias": one, "plane": plane, "four_parameter": np.hstack([one, up])}


def _fits(difference: Floats, designs: Mapping[str, Floats]) -> dict[str, ControlFit]:
    return {
        name: _statistics(_left(difference, design))
        for name, design in designs.items()
        if design.shape[1] < len(difference)
    }


def _statistics(difference: Floats) -> ControlFit:
    return {**Tally.of(difference).moments(1.0), "maximum": float(np.abs(difference).max())}
