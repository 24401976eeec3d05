"""``geoflow demo``."""

from pathlib import Path
from typing import Annotated

import typer


def demo(
    folder: Annotated[Path, typer.Argument(help="Where to put it.", metavar="[DIR]")] = Path("geoflow-demo"),
    workers: Annotated[int | None, typer.Option(min=1, help="Default: one for each core.")] = None,
) -> None:
    """Compute a whole-globe geoid from simulated observations, with no download."""
    import shlex

    from geoflow.report.maps import save_map
    from geoflow.store.store import Store
    from geoflow.workflow.demo import run_demo

    summary, errors = run_demo(folder, workers)
    save_map(Store(folder).open(), "height_anomaly", folder / "map.png")
    print(*summary.lines(), *errors, f"Map: {folder / 'map.png'}", sep="\n")
    print(f'Open it in Python: xarray.open_dataset({str(folder)!r}, engine="geoflow")')
    print(f"Or as a page: geoflow report {shlex.quote(str(folder))}")
