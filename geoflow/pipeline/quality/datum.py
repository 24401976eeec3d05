"""What a vertical datum's fit found: its surface, and how well each mark follows from the others."""

import numpy as np

from geoflow.pipeline.prepare import Prepared
from geoflow.pipeline.quality.blunders import list_blunders
from geoflow.pipeline.quality.records import Blunder, DatumQuality
from geoflow.pipeline.quality.statistics import Tally
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.work.executor import Executor


def describe_datum(survey: Survey, ready: Prepared) -> DatumQuality | None:
    if survey.datum is None or (datum := ready.briefing.datum) is None:
        return None
    covariance = datum.surface.covariance
    return {
        "source": survey.datum.source.facts.name,
        "in_field": survey.datum.in_field,
        "marks": survey.datum.stations.count,
        "shape": covariance.shape,
        "sigma": covariance.variance**0.5,
        "length": covariance.length,
        "field_error_scale": covariance.scale**0.5,
    }


def marks_left_out(ready: Prepared) -> Tally:
    """Without the marks that alone determine a parameter, of which the others can say nothing."""
    assert ready.levelled is not None
    residual, sigma, _ = ready.levelled.checked
    return Tally.of(residual[np.isfinite(sigma)], sigma[np.isfinite(sigma)])


def bad_marks(executor: Executor, survey: Survey, ready: Prepared) -> list[Blunder]:
    """Those in the field are listed by their tiles."""
    if survey.datum is None or survey.datum.in_field or ready.levelled is None:
        return []
    residual, sigma, doubt = ready.levelled.checked
    found = np.column_stack([np.arange(len(doubt)), residual, sigma])[doubt > 0]
    return list_blunders(executor, survey, survey.datum.stations, found, ready.levelled.action)
