"""The columns that say little of the field: each station's line, time and sigma."""

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.inputs.draft.reading import Reading
from geoflow.inputs.draft.sample import is_whole, middle
from geoflow.inputs.draft.sites import Site


def label_roles(reading: Reading) -> dict[str, int]:
    """By the header, or else by how they go along a track."""
    site, description = reading.site, reading.site.sample.description
    free = [at for at in range(len(description.sample)) if at not in reading.roles.values()]
    known = {**description.roles, **description.fixed}
    roles = {role: known[role] for role in ("line", "time", "sigma", "azimuth") if known.get(role) in free}
    free = [at for at in free if at not in known.values() or site.sample.kind(at) is None]
    for role in ("line", "time"):
        if len(named := [at for at in free if site.sample.kind(at) == role]) == 1:
            roles.setdefault(role, named[0])
    unnamed = [at for at in free if site.sample.kind(at) is None and at not in roles.values()]
    if len(description.dates) == 1 and "date" not in known:
        roles.setdefault("time", description.dates[0])
    if site.is_track:
        lines = [at for at in unnamed if _is_line(site, description.labels[at])]
        # A flight holds several lines.
        for at in sorted(lines, key=lambda at: -len(np.unique(description.labels[at])))[:1]:
            roles.setdefault("line", at)
        for at in unnamed:
            if at not in roles.values() and _is_time(site, description.sample[at]):
                roles.setdefault("time", at)
    return roles


def _is_line(site: Site, labels: Floats) -> bool:
    """Whether each label has one run of rows, and most runs are nearly straight."""
    starts = np.flatnonzero(np.diff(labels) != 0) + 1
    if not (
        is_whole(labels) and 0 < len(starts) < len(labels) / 5 and len(starts) < 1.2 * len(np.unique(labels))
    ):
        return False
    runs = [run[np.isfinite(run[:, 0])] for run in np.split(site.path, starts)]
    lengths = [np.linalg.norm(np.diff(run, axis=0), axis=1).sum() for run in runs]
    spans = [
        np.linalg.norm(run[-1] - run[0]) / length for run, length in zip(runs, lengths, strict=True) if length
    ]
    return middle(np.array(spans)) > 0.9


def _is_time(site: Site, column: Floats) -> bool:
    """Whether it grows in step with the way travelled, and does not merely count the rows."""
    steps, way = np.diff(column), np.linalg.norm(np.diff(site.path, axis=0), axis=1)
    is_count = column[0] in (0, 1) and middle(steps) == 1
    if is_count or not np.mean(steps > 0) > 0.9:
        return False
    speed = (way / np.where(steps > 0, steps, np.nan))[way > 0]
    return middle(np.abs(speed / middle(speed) - 1)) < 0.2
