"""``geoflow init``: a first catalog."""

from pathlib import Path
from typing import Annotated

import typer


def init(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE...", help="Observations and, if you have them, a terrain grid and a model."
        ),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The catalog to write, or - to print it.")
    ] = Path("catalog.yaml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the catalog if it exists.")] = False,
    schema: Annotated[
        bool, typer.Option("--schema", help="Print the catalog's JSON Schema, for editors.")
    ] = False,
    crs: Annotated[
        str | None, typer.Option("--crs", help="Of coordinates whose file does not say, as in EPSG:32632.")
    ] = None,
) -> None:
    """Look at data files and write a commented catalog to edit."""
    import logging
    import shlex

    from geoflow.errors import InputError

    if schema:
        from geoflow.catalog.schema import catalog_schema

        print(catalog_schema(), end="")
        return
    if not files:
        raise InputError("Name at least one data file, as in `geoflow init survey.csv`.")
    to_file = str(output) != "-"
    if to_file and output.exists():
        if any(file.exists() and file.samefile(output) for file in files):
            raise InputError(f"{output} is one of the data files. Give another --output.")
        if not force:
            raise InputError(f"{output} exists already. Give another --output, or --force to replace it.")

    from geoflow.formats.export.files import replacing
    from geoflow.formats.reading import read_model
    from geoflow.inputs.draft.catalog import draft_catalog
    from geoflow.reference.field import ReferenceField

    system = f"EPSG:{crs}" if crs and crs.isdecimal() else crs
    text = draft_catalog(files, output.absolute().parent, ReferenceField(read_model("egm2008")), system)
    print(text, end="")
    if to_file:
        with replacing(output) as partial:
            partial.write_text(text, encoding="utf-8")
        logging.getLogger("geoflow").info(
            f"Wrote {output}. Check its guesses, then: geoflow run {shlex.quote(str(output))}"
        )
