"""Run the benchmarks, each in a process of its own, and print their figures as JSON."""

import argparse
import json
import multiprocessing
import os
import platform
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import psutil
import scipy.linalg  # noqa: F401  Loads the BLAS that is to be described.
from threadpoolctl import threadpool_info

from benchmarks.harness import figures_of
from geoflow.pipeline.work.executor import available_cores

NAMES = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py") if path.stem != "harness")


def machine() -> dict[str, Any]:
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    return {
        "processor": next(
            (line.split(": ")[1] for line in lines if "model name" in line), platform.machine()
        ),
        "cores": available_cores(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9),
        "python": platform.python_version(),
        "blas": [
            f"{each['internal_api']} {each['version']}, kernel {each.get('architecture')}"
            for each in threadpool_info()
            if each["user_api"] == "blas"
        ],
        "variables": {
            name: value
            for name, value in os.environ.items()
            if name.startswith(("OPENBLAS_", "OMP_", "NUMBA_"))
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(NAMES)}. Default: all.")
    parser.add_argument("--full", action="store_true", help="The sizes of docs/performance.md.")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    print(json.dumps({"machine": machine()}, indent=2), flush=True)
    for name in arguments.names or NAMES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(
                json.dumps({name: pool.submit(figures_of, name, arguments.full).result()}, indent=2),
                flush=True,
            )


if __name__ == "__main__":
    main()
