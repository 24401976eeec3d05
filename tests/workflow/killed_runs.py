"""For each stage named: a run that kills itself there, a copy of what it left, and the run after it.

Usage: killed_runs.py CATALOG FOLDER STAGE... Each run is a fork, which saves importing Prefect again.
"""

import json
import logging
import os
import shutil
import signal
import sys
from pathlib import Path

import geoflow.workflow.flow

# isort: split
import distributed  # noqa: F401


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def arm(stage):
    """Die in the midst of a stage: when some of its items are done, or just before its last step."""

    def watch_log(record):
        if record.getMessage().startswith(f"{stage}: "):
            die()

    def watch_files(event, arguments):
        if stage == "publish" and event == "os.rename" and str(arguments[1]).endswith("latest.json"):
            die()

    logging.getLogger("geoflow").addFilter(watch_log)
    sys.addaudithook(watch_files)


def fork_run(catalog, output, stage=None):
    if (child := os.fork()) == 0:
        if stage:
            arm(stage)
        output.with_suffix(".json").write_text(json.dumps(geoflow.run(catalog, output=output).as_json()))
        os._exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


if __name__ == "__main__":
    catalog, folder = map(Path, sys.argv[1:3])
    for stage in sys.argv[3:]:
        output = shutil.copytree(catalog.parent / "out", folder / stage)
        assert fork_run(catalog, output, stage) == -signal.SIGKILL, f"{stage} was never reached"
        # Workers may still be writing tiles, so these are only counted.
        (folder / f"{stage}.tiles").write_text("\n".join(os.listdir(output / "work" / "tiles")))
        pieces = {path: path.stat().st_mtime_ns for path in (output / "work" / "pieces").glob("[!.]*")}
        shutil.copytree(output, folder / f"{stage}-killed", ignore=shutil.ignore_patterns("work"))
        assert fork_run(catalog, output) == 0
        now = {path: path.stat().st_mtime_ns for path in (output / "work" / "pieces").glob("[!.]*")}
        assert now == pieces, f"after a kill in {stage}, the survey was parsed again"
        assert not (output / "work" / "scratch").exists()
