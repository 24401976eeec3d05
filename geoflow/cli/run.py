"""``geoflow run``."""

import atexit
import gc
import json
import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from geoflow.pipeline.quality.summary import RunSummary

Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="How many workers. Default: one for each core.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A running Dask scheduler, as tcp:// or tls://HOST:PORT."),
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]


def run(
    catalog: Annotated[str, typer.Argument(help="The catalog file.")],
    output: Annotated[
        str | None, typer.Option(metavar="DIR", help="A folder or URL, in place of the catalog's output.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Compute the grid and publish it as a new version. Only what has changed is solved again."""
    from geoflow.workflow.limits import BrokenLimits
    from geoflow.workflow.run import run as run_catalog

    atexit.register(gc.freeze)  # Or Python spends a second on collecting what the system frees at once.
    try:
        with redirect_stdout(sys.stderr):
            summary = run_catalog(catalog, output=output, workers=workers, scheduler=scheduler)
    except BrokenLimits as failure:
        _print(failure.summary, as_json)
        raise
    _print(summary, as_json)


def _print(summary: "RunSummary", as_json: bool) -> None:
    print("\n".join(summary.lines()), file=sys.stderr if as_json else sys.stdout)
    if as_json:
        print(json.dumps(summary.as_json()))
