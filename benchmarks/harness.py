"""What the benchmarks share: measured commands, simulated surveys, and the peer."""

import importlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil
import pyarrow.csv
import yaml
from scipy.interpolate import RegularGridInterpolator

from geoflow import Points
from geoflow.inputs.simulation import scatter, true_values

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("GEOFLOW_DATA") or ROOT.parent / "shared" / "data")
TIM_R6 = {
    "model": str(DATA / "models/tim-r6.txt"),
    "gm": 3.986004415e14,
    "radius": 6378136.3,
    "tide_system": "zero_tide",
}
CENTRE, TRUE_DEGREE, REFERENCE_DEGREE = (20.0, 45.0), 2190, 360


def figures_of(name: str, full: bool) -> dict[str, Any]:
    """Run that benchmark, and round its figures."""
    figures = importlib.import_module(f"benchmarks.{name}").measure(full)
    return {key: float(f"{each:.4g}") if isinstance(each, float) else each for key, each in figures.items()}


class Measured(NamedTuple):
    """Of a command. Memory is resident, in GB: of all its processes together, of the largest Dask worker,
    and of the largest process of any kind.
    """

    seconds: float
    memory: float
    worker_memory: float
    output: str
    process_memory: float
    log: str


def measured(*command: Any) -> Measured:
    """Run this Python with those arguments."""
    memory = worker_memory = process_memory = 0
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        process = psutil.Popen([sys.executable, *map(str, command)], stdout=output, stderr=log, cwd=ROOT)
        while process.poll() is None:
            with suppress(psutil.Error):
                sizes = {
                    each: each.memory_info().rss for each in (process, *process.children(recursive=True))
                }
                workers = [size for each, size in sizes.items() if "dask_worker" in " ".join(each.cmdline())]
                memory, worker_memory = max(memory, sum(sizes.values())), max(worker_memory, 0, *workers)
                process_memory = max(process_memory, *sizes.values())
            with suppress(psutil.TimeoutExpired):
                process.wait(0.2)
        seconds = time.perf_counter() - started
        output.seek(0)
        log.seek(0)
        if process.returncode:
            raise subprocess.SubprocessError(f"{command} failed:\n{log.read()}")
        return Measured(
            seconds, memory / 1e9, worker_memory / 1e9, output.read(), process_memory / 1e9, log.read()
        )


def geoflow(*arguments: Any) -> Measured:
    return measured("-m", "geoflow", *arguments)


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder, once the compiled code is cached by a run on other data."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        geoflow(
            "run", write_catalog(folder / "warm", simulate(2000, 1.0, seed=99, degree=400), grid=grid(1, 10))
        )
        yield folder


def simulate(count: int, radius: float, *, seed: int = 0, degree: int = TRUE_DEGREE) -> pd.DataFrame:
    """Anomalies of EGM2008 at heights up to 1 km: the ``truth``, and a ``value`` with 1 mGal of noise."""
    generator = np.random.default_rng(seed)
    points = scatter(generator, count, CENTRE, radius, 1000)
    truth = true_values("gravity_anomaly", points, degree)
    columns = {name: getattr(points, name) for name in ("longitude", "latitude", "height")}
    return pd.DataFrame(columns | {"value": truth + generator.normal(size=count), "truth": truth})


def write_many_stations(
    folder: Path, count: int, files: int, region: tuple[float, ...], ground: Callable[[Any, Any], Any]
) -> None:
    """Evenly scattered anomalies, more than are worth synthesising: the reference from a grid, short waves and noise.

    The stations lie on the ``ground`` or at sea, and are the same in any number of files.
    """
    (west, east, south, north), generator = region, np.random.default_rng(0)
    latitudes, longitudes = (
        np.linspace(*ends, int(4 * np.ptp(ends)) + 2) for ends in (region[2:], region[:2])
    )
    nodes = true_values("gravity_anomaly", Points(longitudes, latitudes[:, None], 500), REFERENCE_DEGREE)
    reference = RegularGridInterpolator((latitudes, longitudes), nodes.reshape(len(latitudes), -1))
    # Waves of 10 to 100 km.
    waves = generator.normal(size=(12, 3)) * np.geomspace(200, 2000, 12)[:, None]
    for index, size in enumerate(np.diff(np.linspace(0, count, 121).astype(int))):
        longitude = generator.uniform(west, east, size)
        latitude = np.degrees(np.arcsin(generator.uniform(*np.sin(np.radians([south, north])), size)))
        short = np.sin(Points(longitude, latitude).up() @ waves.T) @ np.geomspace(5, 1, 12)
        value = reference((latitude, longitude)) + short + generator.normal(size=size)
        columns = {
            "longitude": longitude,
            "latitude": latitude,
            "height": ground(longitude, latitude).clip(0).astype(float),
            "value": value,
        }
        table = pyarrow.table({name: each.round(5) for name, each in columns.items()})
        with (folder / f"survey-{index * files // 120:02d}.csv").open("ab") as file:
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=not file.tell()))


def grid(radius: float, side: int) -> dict[str, Any]:
    """About ``side`` nodes from south to north, over a simulated survey."""
    (longitude, latitude), across = CENTRE, radius / np.cos(np.radians(CENTRE[1]))
    region = [longitude - across, longitude + across, latitude - radius, latitude + radius]
    return {"region": list(map(float, region)), "spacing": float(2 * radius / side), "height": 500}


def write_catalog(folder: Path, table: pd.DataFrame, **keys: Any) -> Path:
    """Write the anomalies and a catalog that leaves everything else at its default."""
    folder.mkdir(exist_ok=True)
    table[["longitude", "latitude", "height", "value"]].round(6).to_csv(folder / "survey.csv", index=False)
    catalog = {
        "name": "benchmark",
        "reference": {"model": "egm2008", "max_degree": REFERENCE_DEGREE},
        "observations": [{"path": "survey.csv", "quantity": "gravity_anomaly", "sigma": 1.0}],
        "quantities": ["gravity_anomaly"],
    }
    (folder / "catalog.yaml").write_text(yaml.safe_dump(catalog | keys))
    return folder / "catalog.yaml"


def rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def against_harmonica(
    folder: Path, fitted: pd.DataFrame, hidden: pd.DataFrame, peer: dict[str, float]
) -> dict[str, Any]:
    """Our whole process, against only the peer's fit and prediction. Errors are against ``hidden.truth``.

    The peer is given the values less their column ``removed``, if they have one.
    """
    catalog = write_catalog(folder, fitted)
    hidden[["longitude", "latitude", "height"]].to_csv(folder / "at.csv", index=False)
    ours = geoflow("predict", catalog, "--at", folder / "at.csv", "--output", folder / "ours.csv")
    found = pd.read_csv(folder / "ours.csv")
    pd.to_pickle((fitted, hidden, peer), folder / "peer.pickle")
    theirs = measured("-c", f"from benchmarks.harness import _peer; _peer({str(folder / 'peer.pickle')!r})")
    seconds, error = map(float, theirs.output.split())
    return {
        "fitted": len(fitted),
        "predicted": len(hidden),
        "geoflow_seconds": ours.seconds,
        "geoflow_memory_gb": ours.memory,
        "geoflow_error_mgal": rms(found.gravity_anomaly.to_numpy() - hidden.truth),
        "harmonica_settings": peer,
        "harmonica_seconds": seconds,
        "harmonica_memory_gb": theirs.memory,
        "harmonica_error_mgal": error,
        "times_faster": seconds / ours.seconds,
    }


def projected(*tables: pd.DataFrame) -> list[tuple[Any, Any, Any]]:
    """East, north and height in metres, about the middle of the first table."""
    import pyproj

    projection = pyproj.Proj(proj="stere", lon_0=tables[0].longitude.mean(), lat_0=tables[0].latitude.mean())
    return [
        (*projection(each.longitude.to_numpy(), each.latitude.to_numpy()), each.height.to_numpy())
        for each in tables
    ]


def harmonica_error(
    fitted: pd.DataFrame, hidden: pd.DataFrame, settings: dict[str, float]
) -> tuple[float, float]:
    """The seconds and the error of gradient-boosted equivalent sources."""
    import harmonica

    stations, points = projected(fitted, hidden)
    values = (fitted.value - fitted.get("removed", 0.0)).to_numpy()
    started = time.perf_counter()
    found = harmonica.EquivalentSourcesGB(**settings, random_state=0).fit(stations, values).predict(points)
    return time.perf_counter() - started, rms(found + hidden.get("removed", 0.0) - hidden.truth)


def _peer(path: str) -> None:
    other = simulate(500, 2.0, seed=99, degree=100)
    harmonica_error(other, other, {"depth": 1e4, "damping": 1.0, "window_size": 2e5})
    print(*harmonica_error(*pd.read_pickle(path)))


def reference_anomalies(table: pd.DataFrame) -> Any:
    return true_values(
        "gravity_anomaly", Points(table.longitude, table.latitude, table.height), REFERENCE_DEGREE
    )
