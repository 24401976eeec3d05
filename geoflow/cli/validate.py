"""``geoflow validate``."""

import json
from typing import Annotated

import typer


def validate(
    catalog: Annotated[str, typer.Argument(help="The catalog's YAML file.", metavar="CATALOG")],
    as_json: Annotated[bool, typer.Option("--json", help="Print everything, as JSON.")] = False,
    workers: Annotated[int | None, typer.Option(min=1, help="Threads. Default: one for each core.")] = None,
) -> None:
    """Cross-validate the solution, and compare it with the controls."""
    from geoflow.analyses import validation
    from geoflow.pipeline.quality.summary import quality_lines
    from geoflow.pipeline.work.executor import ThreadExecutor

    found = validation.validate(catalog, executor=ThreadExecutor(workers))
    print(json.dumps(found) if as_json else "\n".join(quality_lines(found)))
