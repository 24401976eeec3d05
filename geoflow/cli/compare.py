"""``geoflow compare``."""

import json
from typing import Annotated

import typer


def compare(
    catalog: Annotated[str, typer.Argument(help="The catalog's YAML file.", metavar="CATALOG")],
    # An option takes one word, so the names after its first arrive here.
    further: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="NAME")] = None,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME...", help="Names, between spaces or commas. robust+dirac is a chain. Default: all."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print everything, as JSON.")] = False,
    workers: Annotated[int | None, typer.Option(min=1, help="Threads. Default: one for each core.")] = None,
) -> None:
    """Run several methods with one station in ten hidden, and print their errors, time and memory."""
    from geoflow.analyses import comparison

    names = " ".join([*(methods or ()), *(further or ())]).replace(",", " ").split()
    results = comparison.compare(catalog, names, workers=workers)
    print(json.dumps(results) if as_json else "\n".join(comparison.comparison_lines(results)))
