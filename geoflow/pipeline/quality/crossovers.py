"""Where a source's tracks cross, and how far they differ there before and after its parameters are subtracted."""

from functools import partial

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import unit_vectors
from geoflow.pipeline.field.parameter_definitions import station_sites
from geoflow.pipeline.field.parameters import Parameters
from geoflow.pipeline.prepare import Prepared
from geoflow.pipeline.quality.records import Crossovers
from geoflow.pipeline.stages.read import ReadSource, Survey
from geoflow.pipeline.work.executor import Executor
from geoflow.pipeline.work.station_list import SHARE_STATIONS, StationList
from geoflow.pipeline.work.station_rows import StationRows

# Nothing is interpolated across a step this many times the usual one. As many times shorter, the ship lies still.
_ODD_STEP = 4.0
# Tracks that meet at under 6 degrees only run side by side.
_LEAST_SINE = 0.1
# So many give an rms to 2 %. Each costs four values of the known field.
_MOST_CROSSOVERS = 1000


def crossovers(executor: Executor, survey: Survey, ready: Prepared) -> list[Crossovers]:
    """For the sources that have any. The known field is taken out, so that tracks may lie at different heights."""
    found = []
    for source in (each for each in survey.measured if each.on_tracks):
        stations, parameters = ready.plan.stations, ready.briefing.parameters
        if source.facts.is_datum and survey.datum and (datum := ready.briefing.datum):
            stations, parameters = survey.datum.stations, datum.parameters
        ends, weights = _all_crossings(executor, stations, source)
        if len(weights):
            found.append(_describe(survey, source, parameters, ends.ravel(), weights))
    return found


def find_crossings(up: Floats, track: Floats) -> tuple[Integers, Floats]:
    """For each: the rows of the ends of both steps, and the weights that give one track's value less the other's."""
    from scipy.spatial import KDTree

    order = np.argsort(track, kind="stable")
    along = np.diff(track[order])
    usual = np.median(along[along > 0]) if (along > 0).any() else np.nan
    steps = np.column_stack([order[:-1], order[1:]])[
        (along < _ODD_STEP * usual) & (along > usual / _ODD_STEP)
    ]
    start, end = up[steps].transpose(1, 0, 2)
    length = np.linalg.norm(end - start, axis=1)
    pairs = KDTree(start + end).query_pairs(2 * length.max(initial=0.0), output_type="ndarray")
    pairs = pairs[np.abs(np.diff(track[steps[pairs, 0]])[:, 0]) > 2 * _ODD_STEP * usual]
    # Each end's distance from the other step's great circle, which changes its sign where they cross.
    poles = np.cross(start, end - start) / length[:, None]
    sides = np.einsum("ijkl,ijl->ijk", up[steps[pairs]], poles[pairs[:, ::-1]])
    across = sides[..., 0] - sides[..., 1]
    crossing = ((sides[..., 0] > 0) != (sides[..., 1] > 0)) & (np.abs(across) > _LEAST_SINE * length[pairs])
    kept = crossing.all(axis=1)
    share = sides[kept, :, 0] / across[kept]
    weights = np.stack([1 - share, share], axis=-1) * [[1], [-1]]
    return steps[pairs[kept]].reshape(-1, 4), weights.reshape(-1, 4)


def _crossings(source_id: int, most: int, stations: StationRows) -> tuple[StationRows, Floats]:
    own = stations[(stations["source"] == source_id) & np.isfinite(stations["track"])]
    rows, weights = find_crossings(unit_vectors(own["longitude"], own["latitude"]), own["track"])
    some = slice(None, None, len(rows) // most + 1)
    return own[rows[some]], weights[some]


def _all_crossings(
    executor: Executor, stations: StationList, source: ReadSource
) -> tuple[StationRows, Floats]:
    # The source's stations fill at least so many shares, which then give enough between them.
    most = -(-_MOST_CROSSOVERS * SHARE_STATIONS // max(source.rows, SHARE_STATIONS))
    task = partial(_crossings, source.facts.id, most)
    ends, weights = zip(*stations.map(executor, task, "solve (finding crossovers)"), strict=True)
    some = slice(None, None, sum(map(len, weights)) // _MOST_CROSSOVERS + 1)
    return np.concatenate(ends)[some], np.concatenate(weights)[some]


def _describe(
    survey: Survey, source: ReadSource, parameters: Parameters | None, ends: StationRows, weights: Floats
) -> Crossovers:
    facts, after = source.facts, None
    left = ends["value"] - survey.known.values(facts.targets(ends))[0]

    def rms(values: Floats) -> float:
        differences = (values.reshape(weights.shape) * weights).sum(axis=1)
        return float(np.sqrt(np.mean(differences**2))) / facts.quantity.unit_in_si

    if parameters is not None and facts.has_parameters:
        after = rms(left - parameters.effect(station_sites(facts, ends), ends.view(np.recarray)))
    return {
        "source": facts.name,
        "unit": facts.quantity.unit,
        "count": len(weights),
        "before": rms(left),
        "after": after,
    }
