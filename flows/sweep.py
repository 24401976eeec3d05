"""Try values of one setting and rank them: python flows/sweep.py CATALOG reference.max_degree 120 200 300"""

import json
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any

import typer

from geoflow import (
    Catalog,
    GeoflowError,
    InputError,
    load_catalog,
    markdown_table,
    prefect_server,
    read_catalog_keys,
    validate,
)

# isort: split
# After geoflow's own names for flows, whose import turns Prefect's analytics off.
from prefect import flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE


def with_setting(path: str, setting: str, value: Any) -> Catalog:
    """The catalog with one key replaced. The key is dotted, as in ``observations.0.sigma``."""
    keys, _ = read_catalog_keys(path)
    *parents, last = (int(step) if step.isdecimal() else step for step in setting.split("."))
    section: Any = keys
    try:
        for step in parents:
            section = section[step] if isinstance(step, int) else section.setdefault(step, {})
        section[last] = value
    except (LookupError, TypeError, AttributeError):
        raise InputError(f"{path} has no section for {setting}. Write that section out in full.") from None
    with chdir(Path(path).absolute().parent):
        return load_catalog(keys)


@task(task_run_name="validate {value}", cache_policy=NO_CACHE)
def score(catalog: str, setting: str, value: Any, by: str | None) -> dict[str, Any]:
    """The misfit of the control or source named ``by``. Default: the first, and controls come first."""
    found = validate(with_setting(catalog, setting, value))
    figures = [
        (
            control["name"],
            "standard deviation",
            control["fits"]["none"]["standard_deviation"],
            control["unit"],
        )
        for control in found["controls"]
    ]
    figures += [
        (each["source"], f"{each['kind']} rms", each["rms"], each["unit"])
        for each in found["cross_validation"]
    ]
    for name, measure, misfit, unit in figures:
        if by in (None, name):
            return {"value": value, "misfit": misfit, "unit": unit, "measure": f"{name}: {measure}"}
    raise InputError(f"{catalog} has no control or source {'to rank by' if by is None else repr(by)}.")


@flow(name="geoflow-sweep", flow_run_name="{setting} of {catalog}")
def sweep(catalog: str, setting: str, values: list[Any], by: str | None = None) -> list[dict[str, Any]]:
    """Validate a catalog with each value of a setting, and return them best first. Nothing is published."""
    for value in values:
        with_setting(catalog, setting, value)  # A bad value shows before any solving.
    ranking = sorted((score(catalog, setting, value, by) for value in values), key=lambda row: row["misfit"])
    rows = [(rank, *row.values()) for rank, row in enumerate(ranking, 1)]
    lines = markdown_table("Ranking", ["rank", "value", "misfit", "unit", "measure"], rows)
    create_markdown_artifact("\n".join(lines), "geoflow-sweep")
    return ranking


def _typed(text: str) -> Any:
    with suppress(ValueError):
        return json.loads(text)
    return text


def main(catalog: str, setting: str, values: list[str], by: str | None = None) -> None:
    """Rank the VALUES of SETTING by the validation of CATALOG."""
    try:
        with prefect_server():
            ranking = sweep(catalog, setting, list(map(_typed, values)), by)
    except GeoflowError as error:
        raise SystemExit(f"error: {error}") from None
    for row in ranking:
        print(f"{setting} = {row['value']}: {row['misfit']:.4g} {row['unit']} ({row['measure']})")


if __name__ == "__main__":
    typer.run(main)
