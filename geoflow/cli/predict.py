"""``geoflow predict``."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def predict(
    catalog: Annotated[str, typer.Argument(help="The catalog's YAML file.", metavar="CATALOG")],
    at: Annotated[str, typer.Option(help="A table of longitude, latitude and height.", metavar="POINTS")],
    output: Annotated[Path | None, typer.Option(help="The CSV file to write. Default: print it.")] = None,
    height_type: Annotated[
        str, typer.Option(help="Of the points: orthometric or ellipsoidal.")
    ] = "orthometric",
    workers: Annotated[int | None, typer.Option(min=1, help="Threads. Default: one for each core.")] = None,
) -> None:
    """Compute the catalog's quantities and their sigmas at given points."""
    from geoflow.analyses.prediction import predict_columns
    from geoflow.errors import InputError
    from geoflow.formats.export.table import write_csv
    from geoflow.pipeline.work.executor import ThreadExecutor

    if output is not None and (
        output.is_dir() or output.resolve() in (Path(at).resolve(), Path(catalog).resolve())
    ):
        raise InputError(f"--output {output} is a folder or an input of this command. Name a new file.")
    columns = predict_columns(catalog, at, height_type=height_type, executor=ThreadExecutor(workers))
    write_csv(output or sys.stdout, columns)
