"""Sources that lie farther from the reference, on average, than its errors and the Earth's own signal allow."""

from functools import partial

import numpy as np

from geoflow.geodesy.conventions import POTSDAM_CORRECTION
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES
from geoflow.inputs.plausibility import BOUGUER_GRADIENT
from geoflow.pipeline.field.known import KnownField, Targets
from geoflow.pipeline.prepare import Prepared
from geoflow.pipeline.quality.statistics import Tally
from geoflow.pipeline.stages.read import ReadSource, Survey
from geoflow.pipeline.work.executor import Executor, in_order_of_items
from geoflow.pipeline.work.station_list import StationList, joined_rows
from geoflow.pipeline.work.station_rows import StationRows

_SIGMAS, _BUCKETS, _STATIONS = 3.5, 12, 240
# The normal decrease of gravity with a metre of air.
_FREE_AIR = 0.3086 * MILLIGAL
# A cause is named if it gives the offset to within this share.
_MATCHES = 0.25
# In metres. The sea's topography, and so any tide gauge's datum, lies within 2 of the geoid, and low water a few more.
_FARTHEST_DATUM = 5.0


def offset_warnings(executor: Executor, survey: Survey, ready: Prepared) -> list[str]:
    """For the sources that have no parameters to take an offset up, and for a datum that cannot be one."""
    found = (
        _warning(executor, survey.known, source, ready)
        for source in survey.sources
        if not source.entry.parameters
    )
    return list(filter(None, [*found, _datum_warning(survey, ready)]))


def _datum_warning(survey: Survey, ready: Prepared) -> str | None:
    """The fit takes up any offset, so marks that are wrong throughout would give a plausible surface."""
    if survey.datum is None or (datum := ready.briefing.datum) is None:
        return None
    if abs(offset := float(np.median(datum.surface.marks.value))) < _FARTHEST_DATUM:
        return None
    return (
        f"{survey.datum.source.facts.name} lies {offset:+.3g} m from the gravimetric result, which is too far "
        "for a datum at sea level. The fitted surface follows it all the same. Check the sign and the unit of "
        "its values, and that its two heights are not swapped."
    )


def _warning(executor: Executor, known: KnownField, source: ReadSource, ready: Prepared) -> str | None:
    facts, quantity = source.facts, source.facts.quantity
    tallies = {
        bucket: each.tallies[facts.id][-1]
        for bucket, each in ready.removed.buckets.items()
        if facts.id in each.tallies
    }
    tally = sum(tallies.values(), Tally())
    offset = tally.mean / quantity.unit_in_si
    if abs(offset) <= _SIGMAS * quantity.typical_noise:
        return None
    buckets = [range(each.start, each.stop) for each in list(tallies)[:: -(-len(tallies) // _BUCKETS)]]
    task = partial(_some_stations, ready.plan.stations, facts.id)
    targets = facts.targets(
        in_order_of_items(executor, task, [buckets], label="solve (judging an offset)")[0]
    )
    sigma = _sigma_of_mean(known, targets, tally) / quantity.unit_in_si
    if abs(offset) <= _SIGMAS * sigma:
        return None
    cause = _cause(known, targets, tally.mean) if quantity.is_gravity else "Its datum may differ."
    return (
        f"{facts.name} lies {offset:+.3g} {quantity.unit} from the reference on average, which allows for about "
        f"{sigma:.2g}. {cause} Correct the values, or give the source `parameters: [bias]`."
    )


def _some_stations(stations: StationList, source_id: int, buckets: list[range]) -> StationRows:
    own = joined_rows(rows[rows["source"] == source_id] for rows in map(stations.read, buckets))
    return own[:: -(-len(own) // _STATIONS)].copy()


def _sigma_of_mean(known: KnownField, targets: Targets, tally: Tally) -> float:
    """From the Earth's usual field, raised if these residuals scatter more than that would."""
    kernel = known.prior_kernel(float(np.abs(targets.points.latitude).mean()))
    covariance = kernel.cross(*[kernel.operators(known.sites(targets)[0])] * 2)
    quantity, size = targets.quantities[0], len(covariance)
    noise, scatter = (quantity.typical_noise * quantity.unit_in_si) ** 2, tally.scatter / tally.count
    within = covariance.trace() / size - covariance.mean()
    shared = max(covariance.mean() - within / size * (size < tally.count), 0.0)
    return float(
        np.sqrt(shared * np.clip(scatter / (within + noise), 1, 4) + (scatter + noise) / tally.count)
    )


def _cause(known: KnownField, targets: Targets, offset: float) -> str:
    height = float(targets.points.height.mean())
    geoid = float(
        known.values(
            Targets(targets.points[:: -(-len(targets) // 8)], (QUANTITIES["height_anomaly"],))
        ).mean()
    )
    causes = {
        "It may be on the Potsdam datum, which is 14 mGal too high.": -POTSDAM_CORRECTION,
        "Its values may be Bouguer anomalies.": -BOUGUER_GRADIENT * height,
        "Its `height_type` may be wrong, or anomalies taken for disturbances.": np.sign(offset)
        * _FREE_AIR
        * abs(geoid),
        "The free-air correction may be missing, or made twice.": np.sign(offset) * _FREE_AIR * abs(height),
    }
    if found := [text for text, size in causes.items() if abs(size - offset) < _MATCHES * abs(offset)]:
        return " ".join(found)
    if offset < 0 and not known.has_effects:
        return "Its datum may differ, or its stations keep to valleys, which `terrain` would mend."
    return "Its datum may differ, or its values be relative."
