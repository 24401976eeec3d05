"""``geoflow --help`` is quick because it loads no large library."""

import sys

from support.processes import environment, finish

from geoflow.cli.main import app


def test_help_names_every_command_and_loads_no_large_library():
    result = finish([sys.executable, "-X", "importtime", "-m", "geoflow", "--help"], environment())
    assert result.returncode == 0
    assert all(f"\n  {command.callback.__name__} " in result.stdout for command in app.registered_commands)
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", "xarray", "prefect", "dask", "matplotlib", "fsspec"}
