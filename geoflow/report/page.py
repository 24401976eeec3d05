"""The report: one HTML file that needs no network."""

import json
import os
from collections.abc import Iterator, Sequence
from datetime import datetime
from importlib.resources import files
from itertools import chain
from pathlib import Path

import jinja2
import numpy as np
import yaml

from geoflow.formats.export.files import replacing
from geoflow.formats.export.product import Product, quantities_in
from geoflow.report import checks, maps
from geoflow.report.against import OtherGeoid, against
from geoflow.report.blocks import Block, Cell, Words, picture, table
from geoflow.report.change import change_since_last
from geoflow.report.summary import summarise
from geoflow.store.store import Store

_MOST_CATALOG_CHARACTERS = 100_000


def write_report(
    store: Store, version: str, path: str | os.PathLike[str], others: Sequence[Path] = ()
) -> None:
    """Write the page of one version, and compare it with ``others``, which are files of geoids."""
    with replacing(path) as scratch:
        dataset, diagnostics = store.open(version), store.diagnostics(version)
        product = Product(dataset, tuple(quantities_in(dataset)))
        compared = [against(dataset, OtherGeoid(other)) for other in others]
        sections = {
            "Summary": summarise(dataset, diagnostics),
            "Maps": _maps(product, len(diagnostics.get("tiles", []))),
            "Coverage": checks.coverage(dataset, diagnostics),
            "Residuals": checks.residuals(dataset, diagnostics),
            "Covariance": checks.covariance(diagnostics),
            "Cross-validation": checks.cross_validation(diagnostics),
            "Controls": checks.controls(dataset, diagnostics),
            **({"Other geoids": chain(*compared)} if compared else {}),
            "Parameters": checks.parameters(diagnostics),
            "Blunders": checks.blunders(diagnostics),
            "Change": change_since_last(store, version),
            "Provenance": _provenance(product),
        }
        created = datetime.fromisoformat(dataset.attrs["created"])
        standing = "" if version == store.latest() else " It is not the latest, which readers get by default."
        page = _template().render(
            title=dataset.attrs["title"],
            subtitle=f"Version {version}, published {created:%Y-%m-%d at %H:%M} UTC.{standing}",
            sections={
                heading: list(blocks) or [Words("None in this version.")]
                for heading, blocks in sections.items()
            },
        )
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.tests["a"] = lambda block, kind: type(block).__name__ == kind
    return environment.from_string((files("geoflow.report") / "page.html").read_text(encoding="utf-8"))


def _maps(product: Product, tiles: int) -> Iterator[Block]:
    if tiles > 1:
        yield Words(
            "Each tile estimates how rough its own field is, so the errors can show the tiles' shapes."
        )
    for name in product.quantities:
        yield picture(f"Maps of {name} and its error", maps.draw_with_error, product.dataset, name)
    yield table(
        ["variable", "minimum", "maximum", "mean by area", "unit"],
        (_statistics(product, variable) for variable in product.variables),
    )


def _statistics(product: Product, variable: str) -> list[Cell]:
    """Of all nodes, although a map may show fewer."""
    low, high, total, area = np.inf, -np.inf, 0.0, 0.0
    for rows in product.blocks():
        values = np.ma.masked_invalid(product.read(variable, rows))
        weights = np.cos(np.radians(product.dataset["latitude"].values[rows]))
        low, high = min(low, values.filled(np.inf).min()), max(high, values.filled(-np.inf).max())
        total += weights @ values.filled(0).sum(axis=1)
        area += weights @ values.count(axis=1)
    return [variable, low, high, total / area if area else None, maps.unit_of(product.dataset, variable)]


def _provenance(product: Product) -> Iterator[Block]:
    stated, longitude, latitude = product.dataset.attrs, product.longitude, product.latitude
    facts = {
        "longitudes": f"{longitude.first:.8g} to {longitude.last:.8g}, every {longitude.step:.6g}°",
        "latitudes": f"{latitude.first:.8g} to {latitude.last:.8g}, every {latitude.step:.6g}°",
        "method": stated.get("method"),
        "kind of error": stated.get("sigma_kind"),
        **product.conventions(),
        "digest of the run": stated.get("run_digest"),
    }
    yield table(["setting", "value"], ([name, str(text)] for name, text in facts.items() if text))
    if inputs := json.loads(stated.get("inputs", "[]")):
        yield table(
            ["input", "path", "SHA-256"],
            ([entry["name"], entry["path"], entry["sha256"]] for entry in inputs),
        )
    catalog = yaml.safe_dump(
        json.loads(stated.get("catalog", "{}")), sort_keys=False, allow_unicode=True, default_flow_style=None
    )
    yield Words("Catalog, with its defaults filled in", "heading")
    yield Words(catalog[:_MOST_CATALOG_CHARACTERS] + "…" * (len(catalog) > _MOST_CATALOG_CHARACTERS), "code")
