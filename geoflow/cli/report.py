"""``geoflow report``."""

from pathlib import Path
from typing import Annotated

import typer

from geoflow.cli.versions import StoreName


def report(
    store: StoreName,
    output: Annotated[
        Path | None,
        typer.Option(help="Default: report.html in the store's folder, or for a URL in this one."),
    ] = None,
    version: Annotated[str | None, typer.Option(help="Default: the latest.")] = None,
    against: Annotated[
        list[Path] | None, typer.Option(metavar="GRID", help="Another geoid, to map the difference from.")
    ] = None,
) -> None:
    """Write one HTML page that shows a version and whether to trust it. Print its path."""
    from geoflow.dataset.opening import find_version
    from geoflow.report.page import write_report

    found, version = find_version(store, version)
    if output is None:
        name = "report.html" if version == found.latest() else f"report-{version}.html"
        output = Path(found.storage.display if found.storage.is_local else ".", name)
    write_report(found, version, output, against or ())
    print(output)
