"""Plots of a run's diagnostics: residuals, covariances, cross-validation and controls."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import Points, longitude_latitude
from geoflow.report import canvas
from geoflow.report.maps import frame_around, marker_size, project_points

STEPS = {
    "observed": "Observed",
    "model": "After the reference model",
    "terrain": "After the terrain",
    "solution": "After the solution (leave-one-out)",
}
KINDS = {"leave_one_out": "leave-one-out", "blocked": "blocks left out", "held_out": "held out"}
# The per cent of normal errors that lie within one, two and three sigma.
NORMAL_SHARES = tuple(100 * math.erf(multiple / math.sqrt(2)) for multiple in (1, 2, 3))
_MOST_PANELS = 9

Entry = Mapping[str, Any]


def draw_residuals(figure: Figure, dataset: xr.Dataset, source: Entry) -> None:
    """Map what is left of a source's observations after each reduction."""
    sample, unit = source["sample"], canvas.show_unit(source["unit"])
    steps = [step for step in STEPS if len(sample.get(step) or ())]
    spread = {entry["step"]: entry["standard_deviation"] for entry in source["reductions"]}
    frame = frame_around(dataset, [sample])
    columns = len(steps) if len(steps) == 3 and frame.proportion > 0.6 else 2
    rows = math.ceil(len(steps) / columns)
    canvas.size_for_maps(figure, frame, width=11, columns=columns, rows=rows)
    figure.set_figheight(figure.get_figheight() + 0.2 * rows)  # These titles have a second line.
    for index, step in enumerate(steps, start=1):
        axes, values = figure.add_subplot(rows, columns, index), _floats(sample[step])
        canvas.draw_frame(axes, frame)
        scale = canvas.colour_scale(values, "difference" if step == "solution" else "value")
        size = marker_size(len(values), 11 / columns)
        axes.scatter(*project_points(frame, sample), size, scale.to_rgba(values), linewidths=0)
        canvas.add_colour_bar(axes, scale, values, unit)
        deviation = "" if spread.get(step) is None else f"\nsd {spread[step]:.3g} {unit}"
        axes.set_title(STEPS[step] + deviation, fontsize=10)


def draw_covariances(figure: Figure, covariances: Sequence[Entry], tiles: Sequence[Entry]) -> None:
    """Plot the empirical covariance of a few tiles against the fitted one."""
    outlines = {tile["id"]: tile["outline"] for tile in tiles}
    for axes, entry in zip(_panels(figure, len(covariances)), covariances, strict=False):
        distance, pairs = _floats(entry["distance_km"]), np.nan_to_num(_floats(entry["pairs"]))
        axes.axhline(0, color=canvas.GREY, linewidth=0.6)
        axes.plot(distance, _floats(entry["fitted"]), color=canvas.ORANGE, label="fitted")
        size = 5 + 25 * np.sqrt(pairs / pairs.max(initial=1))
        axes.scatter(
            distance,
            _floats(entry["empirical"]),
            size,
            canvas.BLUE,
            linewidths=0,
            label="empirical",
            zorder=3,
        )
        unit = canvas.show_unit(entry["unit"])
        canvas.style_chart(axes, "distance (km)", f"covariance ({unit if unit.isalpha() else f'({unit})'}²)")
        middle = Points(*np.transpose(outlines[entry["tile"]])).up().mean(axis=0, keepdims=True)
        (longitude,), (latitude,) = longitude_latitude(middle / np.linalg.norm(middle))
        _title(axes, f"{str(entry['source'])[:20]}, near {canvas.show_place(longitude, latitude)}")
    figure.axes[0].legend(frameon=False, fontsize=8)


def draw_cross_validation(figure: Figure, sources: Sequence[Entry]) -> None:
    """Plot each source's leave-one-out residuals, in units of their own sigma, against the normal law."""
    for axes, source in zip(_panels(figure, len(sources)), sources, strict=False):
        sample = source["sample"]
        _draw_scaled(axes, _floats(sample["solution"]), _floats(sample["solution_sigma"]), "residual")
        _title(axes, source["name"])


def has_residuals(source: Entry) -> bool:
    """Whether a source has leave-one-out residuals with errors."""
    return bool((_floats(source["sample"].get("solution_sigma") or []) > 0).any())


def draw_control(figure: Figure, dataset: xr.Dataset, control: Entry) -> None:
    """Map a control's differences about their mean, beside their size in units of sigma."""
    points, unit = control["points"], canvas.show_unit(control["unit"])
    frame = frame_around(dataset, [points])
    difference = _floats(points["difference"])
    mean = control["fits"]["none"]["mean"]
    canvas.size_for_maps(figure, frame, width=11, columns=2)
    left, right = figure.subplots(1, 2, width_ratios=[5, 4])
    canvas.draw_frame(left, frame)
    scale = canvas.colour_scale(difference - mean, "difference")
    size = 1.2 * marker_size(len(difference), 5)
    colours = scale.to_rgba(difference - mean)
    left.scatter(
        *project_points(frame, points), size, colours, edgecolors=canvas.INK, linewidths=0.4 * (size > 20)
    )
    canvas.add_colour_bar(left, scale, difference - mean, unit)
    left.set_title(f"Differences about their mean of {mean:.3g} {unit}", fontsize=10)
    _draw_scaled(right, difference - mean, _floats(points["sigma"]), "(difference − mean)")
    right.set_title("Against their predicted errors", fontsize=10)


def _draw_scaled(axes: Axes, residual: Floats, sigma: Floats, name: str) -> None:
    usable = np.isfinite(residual) & (sigma > 0)
    if usable.any():
        # Outliers fall into the outermost bars, so that they are seen.
        scaled = np.clip(residual[usable] / sigma[usable], -5, 5)
        axes.hist(
            scaled,
            41 if len(scaled) > 300 else 21,
            range=(-5, 5),
            density=True,
            color=canvas.BLUE,
            alpha=0.75,
        )
    multiples = np.linspace(-5, 5, 201)
    axes.plot(
        multiples, np.exp(-(multiples**2) / 2) / np.sqrt(2 * np.pi), color=canvas.ORANGE, label="normal law"
    )
    axes.legend(frameon=False, fontsize=8)
    canvas.style_chart(axes, f"{name} / σ", "density")


def _panels(figure: Figure, count: int) -> list[Axes]:
    count = min(count, _MOST_PANELS)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure.set_size_inches(min(11, 5.5 * columns), 3 * rows)
    return [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _title(axes: Axes, text: str) -> None:
    canvas.set_literal(axes.set_title("", fontsize=10), text)


def _floats(values: Sequence[float | None]) -> Floats:
    """JSON has null for NaN."""
    return np.array(values, dtype=np.float64)
