"""Reading: speed beside pandas and pyshtools, the memory of a long table, and how soon bombs are refused."""

import gzip
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from geoflow.formats.reading import read_model, read_table

# A process of its own, so that the peak of memory is this file's alone.
_ALONE = """
import json, re, sys, time
from geoflow.errors import InputError
from geoflow.formats.reading import read_table
start = time.process_time()
try:
    rows = sum(len(piece) for piece in read_table(sys.argv[1]).pieces())
except InputError as error:
    rows = "refused" if "beyond the limit" in str(error) else str(error)
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
print(json.dumps({"result": rows, "seconds": time.process_time() - start, "peak_mb": peak}))
"""
_HEADER = "longitude,latitude,height,gravity\n"


def measure(full: bool) -> dict[str, float | str]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return _tables(folder) | _models(folder) | _limits(folder, full)


def _timed(read: Callable[[Path], Any], warm_up: Path, path: Path) -> tuple[float, Any]:
    read(warm_up)
    start = time.process_time()
    result = read(path)
    return time.process_time() - start, result


def _rows(count: int) -> str:
    values = np.random.default_rng(count).uniform([0, 40, 0, 979_000], [9, 49, 3000, 981_000], (count, 4))
    return "".join("{:.5f},{:.5f},{:.1f},{:.2f}\n".format(*row) for row in values.tolist())


def _tables(folder: Path) -> dict[str, float | str]:
    import pandas as pd

    results: dict[str, float | str] = {}
    for name, separator, mark in (("csv", ",", "."), ("decimal_commas", ";", ",")):
        paths = folder / "warm_up.csv", folder / "table.csv"
        for path, count in zip(paths, (100, 60_000), strict=True):
            path.write_text((_HEADER + _rows(count)).replace(",", separator).replace(".", mark))
        seconds, ours = _timed(lambda path: read_table(path).whole().columns, *paths)
        peer_seconds, peer = _timed(
            lambda path, s=separator, m=mark: pd.read_csv(path, sep=s, decimal=m), *paths
        )  # type: ignore[misc]
        results |= {
            f"{name}_60000_rows_seconds": seconds,
            f"{name}_60000_rows_pandas_seconds": peer_seconds,
            f"{name}_largest_difference": float(
                np.abs(np.column_stack(list(ours.values())) - peer.values).max()
            ),
        }
    return results


def _models(folder: Path) -> dict[str, float | str]:
    from pyshtools.shio import read_icgem_gfc

    start = time.process_time()
    model = read_model("egm2008", max_degree=300)
    built_in_seconds = time.process_time() - start
    header = (
        f"product_type gravity_field\nmodelname cut\nearth_gravity_constant {model.gm}\n"
        f"radius {model.radius}\nerrors no\n"
    )
    paths = folder / "warm_up.gfc", folder / "model.gfc"
    for path, degree in zip(paths, (10, 300), strict=True):
        indices = zip(*np.tril_indices(degree + 1), strict=True)
        records = (f"gfc {n} {m} {model.cosine[n, m]:.12e} {model.sine[n, m]:.12e}\n" for n, m in indices)
        path.write_text(f"{header}max_degree {degree}\nend_of_head\n" + "".join(records))
    seconds, ours = _timed(read_model, *paths)
    peer_seconds, peer = _timed(lambda path: read_icgem_gfc(str(path))[0], *paths)
    return {
        "egm2008_degree_300_seconds": built_in_seconds,
        "gfc_degree_300_seconds": seconds,
        "gfc_degree_300_pyshtools_seconds": peer_seconds,
        "gfc_largest_difference": float(np.abs(np.array([ours.cosine, ours.sine]) - peer).max()),
    }


def _limits(folder: Path, full: bool) -> dict[str, float | str]:
    rows = _rows(100_000).encode()
    repeats = {
        "long_table": (_HEADER.encode(), rows, 100 if full else 10),
        "gzip_bomb": (gzip.compress(_HEADER.encode()), gzip.compress(b"1,2,3,4\n" * 10**6), 2000),
        "long_line": (_HEADER.encode(), b"1" * 2**20, 1024 if full else 32),
        "huge_grid": (b"0 10 0 10 0.00001 0.00001\n", b"1 2 3\n", 10),
    }
    results: dict[str, float | str] = {}
    for name, (start, part, count) in repeats.items():
        with (folder / "large").open("wb") as stream:
            stream.writelines([start, *[part] * count])
        run = subprocess.run(
            [sys.executable, "-c", _ALONE, folder / "large"], capture_output=True, check=True
        )
        results |= {f"{name}_{key}": value for key, value in json.loads(run.stdout).items()}
    return results
