"""Recompute every catalog in a folder: python flows/recompute_folder.py FOLDER"""

from pathlib import Path
from typing import Any

import typer

from geoflow import GeoflowError, InputError, RunError, markdown_table, prefect_server, recompute_catalog

# isort: split
# After geoflow's own names for flows, whose import turns Prefect's analytics off.
from prefect import flow
from prefect.artifacts import create_markdown_artifact


@flow(name="geoflow-recompute-folder", flow_run_name="catalogs in {folder}")
def recompute_folder(
    folder: str, pattern: str = "*.y*ml", workers: int | None = None, scheduler: str | None = None
) -> dict[str, dict[str, Any]]:
    """Run each catalog as a subflow. A failure does not stop the others, but fails this flow at the end."""
    paths = [
        path for path in sorted(Path(folder).glob(pattern)) if not path.name.startswith((".", "prefect."))
    ]
    if not paths:
        raise InputError(f"{folder} holds no catalog that matches {pattern}.")
    results, failures = {}, {}
    for path in paths:
        name = str(path.relative_to(folder))
        try:
            results[name] = recompute_catalog(str(path.absolute()), workers, scheduler)
        except Exception as error:
            failures[name] = str(error)
    rows = [
        (name, run["version"], run["tiles"]["solved"], run["tiles"]["reused"])
        for name, run in results.items()
        if not run.get("skipped")
    ]
    skipped = [
        (name, "Another run is writing to its output.") for name in results if results[name].get("skipped")
    ]
    lines = markdown_table("Up to date", ["catalog", "version", "tiles solved", "tiles reused"], rows)
    lines += markdown_table("Skipped", ["catalog", "reason"], skipped)
    lines += markdown_table("Failed", ["catalog", "reason"], failures.items())
    create_markdown_artifact("\n".join(lines), "geoflow-folder")
    if failures:
        raise RunError(f"{len(failures)} of {len(paths)} catalogs failed: {', '.join(failures)}.")
    return results


def main(
    folder: str, pattern: str = "*.y*ml", workers: int | None = None, scheduler: str | None = None
) -> None:
    """Recompute every catalog in FOLDER, one after another."""
    try:
        with prefect_server():
            results = recompute_folder(folder, pattern, workers, scheduler)
    except GeoflowError as error:
        raise SystemExit(f"error: {error}") from None
    for name, run in results.items():
        print(f"{name}: {run['path']}")


if __name__ == "__main__":
    typer.run(main)
