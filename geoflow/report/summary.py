"""The top of the report: the few figures that say whether to trust a result, and every reason not to."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from geoflow.formats.export.product import Product, quantities_in
from geoflow.report.blocks import Block, Headline, Words, show
from geoflow.report.canvas import show_unit
from geoflow.report.charts import KINDS, NORMAL_SHARES, Entry
from geoflow.report.checks import shares_about_mean, shares_without_fit

_MOST_WARNINGS = 50


def summarise(dataset: xr.Dataset, diagnostics: Mapping[str, Any]) -> Iterator[Block]:
    """Sizes, the largest cross-validation, the first controls, and the warnings."""
    checks, controls = diagnostics.get("cross_validation", []), diagnostics.get("controls", [])
    rows = sum(source["rows"] for source in diagnostics.get("sources", []))
    yield Headline(f"{dataset.sizes['longitude']:,} × {dataset.sizes['latitude']:,}", "nodes")
    yield Headline(show(rows), "observations" if rows else "observations: this is the reference model alone")
    if checks:
        largest = max(checks, key=lambda check: check["count"])
        kind = KINDS[largest["kind"]]
        yield Headline(_amount(largest["rms"], largest["unit"]), f"rms error, {kind}: {largest['source']}")
        yield Headline(
            f"{100 * largest['within'][1]:.1f} %", f"of these within 2σ, ideally {NORMAL_SHARES[1]:.1f} %"
        )
    for control in controls[:2]:
        spread, mean = (
            _amount(control["fits"]["none"][key], control["unit"]) for key in ("standard_deviation", "mean")
        )
        yield Headline(spread, f"sd at {control['count']:,} controls ({control['name']}), mean {mean}")

    stated = diagnostics.get("warnings", [])
    found = [
        *map(_doubt_errors, checks),
        *(doubt(control) for control in controls for doubt in (_doubt_datum, _doubt_scatter)),
        Product(dataset, tuple(quantities_in(dataset))).conventions().get("caution"),
    ]
    warnings = [text for text in found if text and not any(text in other for other in stated)] + stated
    yield from (Words(text, "warning") for text in warnings[:_MOST_WARNINGS])
    if len(warnings) > _MOST_WARNINGS:
        yield Words(f"{len(warnings) - _MOST_WARNINGS:,} more warnings are in dataset.geoflow.diagnostics.")


def _doubt_errors(check: Entry) -> str | None:
    if not _too_few(share := 100 * check["within"][1], check["count"]):
        return None
    return f"The errors look too small: only {share:.0f} % of {check['source']} lie within 2σ when hidden."


def _doubt_scatter(control: Entry) -> str | None:
    if not _too_few(share := 100 * shares_about_mean(control)[1], control["count"]):
        return None
    return (
        f"Only {share:.0f} % of the controls of {control['name']} lie within 2σ of their mean difference. "
        "The result's errors are larger than stated, or the controls are noisier than their `sigma`."
    )


def _too_few(share: float, count: int) -> bool:
    """Whether neither chance nor heavy tails explain so low a per cent within 2 sigma."""
    expected = NORMAL_SHARES[1]
    return share < min(90.0, expected - 3 * math.sqrt(expected * (100 - expected) / count))


def _doubt_datum(control: Entry) -> str | None:
    """A warning if most controls miss, and all on the same side."""
    fit = control["fits"]["none"]
    if shares_without_fit(control)[1] > 0.5 or abs(fit["mean"]) < 2 * fit["standard_deviation"]:
        return None
    offset = _amount(fit["mean"], control["unit"])
    return (
        f"The controls of {control['name']} are offset from the result by {offset}. "
        "They may be in another datum or tide system."
    )


def _amount(value: float, unit: str) -> str:
    return f"{show(100 * value)} cm" if unit == "m" else f"{show(value)} {show_unit(unit)}"
