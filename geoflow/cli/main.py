"""The ``geoflow`` command. Each subcommand imports what it needs only when it runs."""

import gc
import io
import logging
import sys
from typing import Annotated

import typer

from geoflow.cli.compare import compare
from geoflow.cli.demo import demo
from geoflow.cli.export import export
from geoflow.cli.init import init
from geoflow.cli.plan import plan
from geoflow.cli.predict import predict
from geoflow.cli.query import query
from geoflow.cli.report import report
from geoflow.cli.run import run
from geoflow.cli.serve import serve
from geoflow.cli.termination import Terminated, sigterm_raised
from geoflow.cli.validate import validate
from geoflow.cli.versions import diff, prune, rollback, tag, versions
from geoflow.errors import GeoflowError
from geoflow.pipeline.work.allowance import limit_library_threads
from geoflow.version import __version__

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)

for command in (
    *(demo, init, plan, run, predict, validate, compare, query, export, report),
    *(versions, diff, rollback, tag, prune, serve),
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"geoflow {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Grids of the geoid, gravity and deflections of the vertical, each with its error."""


class _Prefixed(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return prefix + record.getMessage()


def main() -> None:
    """Run the command, and turn the errors raised on purpose into a message and an exit code."""
    # Imports make many lasting objects, and looking for cycles among them takes a fifth of the start-up.
    gc.set_threshold(100_000)
    handler = logging.StreamHandler()
    handler.setFormatter(_Prefixed())
    logger = logging.getLogger("geoflow")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    # On Windows, redirected output has a legacy encoding, and a name with other letters would end the command.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    limit_library_threads()
    try:
        with sigterm_raised():
            app(prog_name="geoflow")
    except (GeoflowError, Terminated) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    finally:
        gc.freeze()
