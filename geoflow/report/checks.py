"""The sections of the report that come from a run's diagnostics. One with nothing to show yields nothing."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoflow.report import charts
from geoflow.report.blocks import Block, Cell, Words, picture, table
from geoflow.report.canvas import show_unit
from geoflow.report.maps import draw_coverage, places_of

Diagnostics = Mapping[str, Any]

# Sources and controls beyond this many are in the tables, but get no pictures.
_MOST_PICTURES = 8
_FITS = {"none": "none", "bias": "bias", "plane": "plane", "four_parameter": "four parameters"}
_WITHIN = [f"within {multiple}σ (%)" for multiple in (1, 2, 3)]


def coverage(dataset: xr.Dataset, diagnostics: Diagnostics) -> Iterator[Block]:
    if not (sources := diagnostics.get("sources")):
        return
    yield picture("Map of the stations and tiles", draw_coverage, dataset, diagnostics)
    if any("places" not in source for source in sources):
        yield Words(
            "This version has only a sample of the stations in its solved tiles. Others may lie around."
        )
    elif any(len(places_of(source)["longitude"]) < source["rows"] for source in sources):
        yield Words("Where stations crowd, one dot stands for several.")
    yield table(
        ["source", "quantity", "usable rows", "rows skipped", "stated noise", "estimated noise", "unit"],
        (
            [
                *_cells(source, "name", "quantity", "rows"),
                "; ".join(f"{count:,} ({reason})" for reason, count in source["skipped"].items()) or "none",
                *_cells(source, "stated_sigma", "estimated_sigma", "unit"),
            ]
            for source in sources
        ),
    )
    if tiles := diagnostics.get("tiles"):
        stations = [tile["stations"] for tile in tiles]
        reused = sum(bool(tile["reused"]) for tile in tiles)
        yield table(
            ["tiles", "reused", "fewest stations", "median", "most"],
            [[len(tiles), reused, min(stations), round(np.median(stations)), max(stations)]],
        )


def residuals(dataset: xr.Dataset, diagnostics: Diagnostics) -> Iterator[Block]:
    if not (sources := diagnostics.get("sources")):
        return
    yield Words("Each reduction should leave a smaller spread, and the last should leave no pattern.")
    if any(len(source["sample"]["longitude"]) < source["rows"] for source in sources):
        yield Words("The maps show a sample of the stations in the solved tiles.")
    yield table(
        ["source", "step", "mean", "standard deviation", "rms", "unit"],
        (
            [
                source["name"],
                charts.STEPS[step["step"]],
                *_cells(step, "mean", "standard_deviation", "rms"),
                show_unit(source["unit"]),
            ]
            for source in sources
            for step in source["reductions"]
        ),
    )
    for source in _largest([source for source in sources if source["sample"]["longitude"]], "rows"):
        yield Words(source["name"], "heading")
        yield picture(f"Maps of the residuals of {source['name']}", charts.draw_residuals, dataset, source)


def covariance(diagnostics: Diagnostics) -> Iterator[Block]:
    if entries := diagnostics.get("covariances"):
        yield Words(
            "The covariance of the residuals in a few tiles. Larger dots hold more pairs. Compare how fast "
            "the two fall with distance: the fit also saw the tile's surroundings, and waves longer than the "
            "tile offset one from the other."
        )
        yield picture(
            "Empirical against fitted covariance", charts.draw_covariances, entries, diagnostics["tiles"]
        )


def cross_validation(diagnostics: Diagnostics) -> Iterator[Block]:
    if not (entries := diagnostics.get("cross_validation")):
        return
    ideal = ", ".join(f"{share:.1f}" for share in charts.NORMAL_SHARES)
    yield Words(
        f"Observations are hidden and then predicted. Honest errors put {ideal} % within 1, 2 and 3σ."
    )
    yield table(
        ["source", "test", "count", "mean", "rms", "unit", *_WITHIN],
        (
            [
                entry["source"],
                charts.KINDS.get(entry["kind"], entry["kind"]),
                *_cells(entry, "count", "mean", "rms", "unit"),
                *_per_cent(entry["within"]),
            ]
            for entry in entries
        ),
    )
    for source in diagnostics.get("sources", []):
        stated, estimated = source["stated_sigma"], source["estimated_sigma"]
        if stated and estimated is not None and estimated < 0.7 * stated:
            yield Words(
                f"The stated noise of {source['name']} is larger than its data show, which puts more of them "
                "within each σ. Values that were gridded or filtered look quieter than they are."
            )
    if sources := _largest(list(filter(charts.has_residuals, diagnostics.get("sources", []))), "rows"):
        yield picture("Leave-one-out residuals against the normal law", charts.draw_cross_validation, sources)


def controls(dataset: xr.Dataset, diagnostics: Diagnostics) -> Iterator[Block]:
    if not (entries := diagnostics.get("controls")):
        return
    yield Words("Controls minus the result, in which they took no part. A fit absorbs a change of datum.")
    yield table(
        ["control", "quantity", "count", "fit removed", *_WITHIN],
        (
            [*_cells(entry, "name", "quantity", "count"), fit, *_per_cent(shares)]
            for entry in entries
            for fit, shares in (("none", shares_without_fit(entry)), ("bias", shares_about_mean(entry)))
        ),
    )
    yield table(
        [
            "control",
            "fit removed",
            "mean",
            "standard deviation",
            "rms",
            "largest",
            "rms of the grid as exported",
            "rms of the reference alone",
            "unit",
        ],
        (
            [
                entry["name"],
                _FITS.get(name, name),
                *_cells(fit, "mean", "standard_deviation", "rms", "maximum"),
                *(entry.get(other, {}).get(name, {}).get("rms") for other in ("exported", "reference_alone")),
                show_unit(entry["unit"]),
            ]
            for entry in entries
            for name, fit in entry["fits"].items()
        ),
    )
    if pairs := [(entry["name"], each) for entry in entries for each in entry.get("by_distance", [])]:
        yield Words(
            "The error of a height difference, between pairs of controls. The prediction holds their noise."
        )
        yield table(
            ["control", "distance (km)", "pairs", "rms (cm)", "ppm", "predicted (cm)"],
            (
                [
                    name,
                    f"{each['from_km']:g} to {each['to_km']:g}",
                    each["pairs"],
                    100 * each["rms"],
                    each["ppm"],
                    each["predicted"] and 100 * each["predicted"],
                ]
                for name, each in pairs
            ),
        )
    for entry in _largest(entries, "count"):
        yield Words(entry["name"], "heading")
        yield picture(f"Differences at {entry['name']}", charts.draw_control, dataset, entry)


def parameters(diagnostics: Diagnostics) -> Iterator[Block]:
    if entries := diagnostics.get("parameters"):
        yield Words("Systematic effects of the sources, estimated together with the field.")
        yield table(
            ["source", "line", "kind", "value", "σ", "unit"],
            (
                [entry["source"], str(entry["line"] or ""), *_cells(entry, "kind", "value", "sigma", "unit")]
                for entry in entries
            ),
        )
    if datum := diagnostics.get("datum"):
        yield Words("The vertical datum's own surface, beside its parameters.")
        yield table(
            ["source", "marks", "covariance", "σ (cm)", "length (km)", "factor on the field's σ"],
            [
                [
                    *_cells(datum, "source", "marks", "shape"),
                    100 * datum["sigma"],
                    datum["length"] / 1000,
                    datum["field_error_scale"],
                ]
            ],
        )
    if entries := diagnostics.get("crossovers"):
        yield Words("Differences where tracks cross, before and after their parameters are subtracted.")
        yield table(
            ["source", "crossovers", "rms before", "rms after", "unit"],
            (_cells(entry, "source", "count", "before", "after", "unit") for entry in entries),
        )


def blunders(diagnostics: Diagnostics) -> Iterator[Block]:
    if not (entries := diagnostics.get("blunders")):
        return
    removed = sum(bool(entry["removed"]) for entry in entries)
    downweighted = sum(bool(entry.get("downweighted")) for entry in entries)
    yield Words(
        f"Observations that their neighbours contradict, the worst first: {len(entries):,} listed, "
        f"{removed:,} left out of the solution"
        + (f", {downweighted:,} downweighted." if downweighted else ".")
    )
    yield table(
        ["source", "file", "line", "longitude", "latitude", "residual", "σ", "unit", "left out"],
        (
            [
                *_cells(entry, "source", "file"),
                str(entry["line"]),
                *(f"{entry[name]:.5f}" for name in ("longitude", "latitude")),
                *_cells(entry, "residual", "sigma", "unit"),
                "yes" if entry["removed"] else "no",
            ]
            for entry in sorted(
                entries, key=lambda entry: -abs(entry["residual"]) / (entry["sigma"] or math.inf)
            )
        ),
    )


def shares_about_mean(control: Mapping[str, Any]) -> list[float]:
    """The shares of a control within 1, 2 and 3 sigma of their mean difference."""
    return _shares_about(control, control["fits"]["none"]["mean"])


def shares_without_fit(control: Mapping[str, Any]) -> list[float]:
    """Those of the differences as they are. The first release scored no others."""
    return control["within"] if control.get("scored", "none") == "none" else _shares_about(control, 0.0)


def _shares_about(control: Mapping[str, Any], centre: float) -> list[float]:
    points = control["points"]
    distance = np.abs(np.array(points["difference"]) - centre)
    return [np.mean(distance <= multiple * np.array(points["sigma"])) for multiple in (1, 2, 3)]


def _cells(entry: Mapping[str, Any], *keys: str) -> list[Cell]:
    return [show_unit(entry[key]) if key == "unit" else entry[key] for key in keys]


def _per_cent(shares: Sequence[float]) -> list[float]:
    return [100.0 * share for share in shares]


def _largest(entries: Sequence[Mapping[str, Any]], key: str) -> list[Mapping[str, Any]]:
    return sorted(entries, key=lambda entry: -entry[key])[:_MOST_PICTURES]
