"""``geoflow plan``."""

import json
from typing import Annotated

import typer


def plan(
    catalog: Annotated[str, typer.Argument(help="The catalog's YAML file.", metavar="CATALOG")],
    workers: Annotated[int | None, typer.Option(min=1, help="Default: one for each core.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the plan as JSON.")] = False,
) -> None:
    """Check a catalog and its files, and estimate a run's tiles, memory and time."""
    from geoflow.analyses.forecast import forecast

    found = forecast(catalog, workers)
    if as_json:
        print(json.dumps(found))
        return
    print("Reference: {model} to degree {degree}".format(**found["reference"]))
    for source in found["sources"]:
        skipped = "".join(f"; {count:,} skipped ({reason})" for reason, count in source["skipped"].items())
        print(f"{source['name']}: {source['rows']:,} values of {source['quantity']}{skipped}")
    if terrain := found["terrain"]:
        print(
            f"Terrain: {terrain['nodes']:,} nodes, prepared in {terrain['seconds']:,.0f} s, with "
            f"{terrain['memory_bytes'] / 1e9:.1f} GB in each worker and "
            f"{terrain['stored_bytes'] / 1e9:.1f} GB in the store"
        )
    if found["parameters"]:
        print(f"Parameters: {found['parameters']:,}")
    print(
        "Grid: {:,} by {:,} nodes".format(*found["grid"])
        if found["grid"]
        else "Grid: none, so `predict` only"
    )
    print("Tiles: {total:,}, the largest with {largest_rows:,} rows".format(**found["tiles"]))
    print(f"Peak memory: {found['peak_memory_bytes'] / 1e9:.1f} GB with {found['workers']} workers")
    print(f"Estimated time: {found['seconds']:,.0f} s")
