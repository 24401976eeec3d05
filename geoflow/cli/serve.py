"""``geoflow serve``."""

from pathlib import Path
from typing import Annotated

import typer

from geoflow.cli.run import Scheduler, Workers


def serve(
    catalogs: Annotated[list[Path], typer.Argument(help="Catalog files, each with a `schedule`.")],
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Of the local Prefect server. Default: 4200, or a free one."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    now: Annotated[bool, typer.Option("--now", help="Also run each catalog at once.")] = False,
) -> None:
    """Recompute each catalog on its schedule, until stopped.

    If a run fell due while this was stopped, the catalog is run once at the start.
    Runs go to the Prefect server at PREFECT_API_URL. Without one, a server is started on 127.0.0.1.
    """
    from geoflow.workflow.schedule import serve_catalogs

    serve_catalogs(
        catalogs,
        lambda line: print(line, flush=True),
        port=port,
        workers=workers,
        scheduler=scheduler,
        now=now,
    )
