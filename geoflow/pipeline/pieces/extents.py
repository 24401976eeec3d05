"""Where the observations lie. A terrain that is fetched must know that before they can be parsed."""

from collections.abc import Sequence
from dataclasses import astuple
from functools import partial

import numpy as np

from geoflow.errors import InputError
from geoflow.geodesy.area import Area
from geoflow.inputs.reach import file_areas
from geoflow.pipeline.pieces.jobs import FileJob, carry_out
from geoflow.pipeline.pieces.parsing import PIECES
from geoflow.pipeline.work.workspace import Workspace
from geoflow.store.records import read_record, write_record
from geoflow.store.storage import Storage


def observed_areas(workspace: Workspace, jobs: Sequence[FileJob], used: set[str]) -> list[Area] | None:
    """None if a part cannot be read alone, or at all. The names of the records are added to those ``used``."""
    found = carry_out(workspace, "read (extents)", partial(_areas, workspace.records), jobs)
    used.update(map(_name, jobs))
    return None if False in found else [area for areas in found for area in areas]


def _name(job: FileJob) -> str:
    return f"{PIECES}/{job.digest()}-extent"


def _areas(records: Storage, job: FileJob) -> list[Area] | bool:
    if job.stands_alone and (record := read_record(records, _name(job))) is not None:
        return [Area(*each) for each in record.arrays["areas"].tolist()]
    with job.opened(records) as (file, part):
        try:
            areas = file_areas(job.source, file, part)
            file.digest()  # It refuses a file that has changed since it was measured.
        except InputError:
            return False
    write_record(records, _name(job), {"areas": np.array(list(map(astuple, areas)))})
    return areas
