"""The reading to take, and those that it leaves open."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from geoflow.geodesy.quantities import BOUGUER, GRAVITY, HEIGHTS, QUANTITIES
from geoflow.inputs.draft.reading import CONVINCING, Reading
from geoflow.inputs.draft.sample import middle

# Logarithms of odds. Under 8 to 1 the user must choose, and under 60 to 1 is told.
_OPEN, _DOUBTFUL = 2.1, 4.1
# Gravity that agrees less than this lies some 100 mGal off the model: its heights are wrong.
_UNFIT = -12.0
# In metres. An anomaly that is placed this much too high or low is hardly changed.
_SAME_HEIGHT = 50.0
_DEFLECTIONS = ("deflection_north", "deflection_east")


class Verdict(NamedTuple):
    """``open`` readings are about as likely as the one taken, and ``doubtful`` ones cannot be ruled out."""

    taken: Reading
    open: list[Reading]
    doubtful: list[Reading]


def choose_readings(readings: list[Reading]) -> list[Verdict]:
    """One, or one for each deflection. The readings come likeliest first."""
    identities = _identities(readings)
    best = max(identities, key=_rank)
    if best.quantity in _DEFLECTIONS and (pair := _both_deflections(best, readings)):
        return pair
    choices = [_with_rivals(best, readings)]
    if best.quantity in HEIGHTS:
        # Both heights and the geoid stand in files of gravity too.
        least = best.site.position.prior - _DOUBTFUL
        choices[0].open.extend(
            each for each in identities if each.quantity in GRAVITY and each.evidence > least
        )
    return choices


def _both_deflections(best: Reading, readings: list[Reading]) -> list[Verdict]:
    """Two neighbouring columns are judged together. By custom the north component comes first."""
    found: dict[tuple[int, str], Reading] = {}
    for reading in readings:
        if reading.site is best.site and reading.quantity in _DEFLECTIONS:
            found.setdefault((reading.value, reading.quantity), reading)
    pairs = [
        (north.evidence + east.evidence + 1.5 * (north.value < east.value), north, east)
        for north, east in permutations(found.values(), 2)
        if (north.quantity, east.quantity) == _DEFLECTIONS
        and abs(north.value - east.value) == 1
        and best.value in (north.value, east.value)
    ]
    if not pairs:
        return []
    (evidence, *taken), *others = sorted(pairs, key=lambda pair: -pair[0])
    elsewhere = [each for each in _with_rivals(best, readings).open if each.site is not best.site]
    rivals = [pair[1:] for pair in others if evidence - pair[0] < _OPEN]
    return [
        Verdict(each, [*(pair[at] for pair in rivals), *elsewhere], [])
        for at, each in sorted(enumerate(taken), key=lambda entry: entry[1].value)
    ]


def _identities(readings: list[Reading]) -> list[Reading]:
    """The likeliest reading of each column that does not give the heights of a likelier one."""
    found: list[Reading] = []
    for reading in readings:
        is_height = not reading.is_difference and any(reading.value == other.height.index for other in found)
        if (
            reading.site is readings[0].site
            and not is_height
            and all(reading.value != other.value for other in found)
        ):
            found.append(reading)
    return found


def _rank(reading: Reading) -> int:
    """Measured gravity rests on the fewest unstated conventions, and a column of the geoid may be a model's."""
    site = reading.site
    if reading.quantity == "gravity":
        return 6 if (reading.height.index is not None or site.is_track) and reading.fit > _UNFIT else 2
    if reading.quantity in GRAVITY and (
        site.sample.kind(reading.value) or reading.evidence > site.position.prior
    ):
        return 3 if reading.quantity in BOUGUER else 4 if reading.quantity == "gravity_disturbance" else 5
    return int(reading.is_difference and reading.fit > CONVINCING)


def _with_rivals(taken: Reading, readings: list[Reading]) -> Verdict:
    rivals: list[Reading] = []
    # Another position is judged by its best column, whichever that is.
    for other in readings:
        if other.evidence < taken.evidence - _DOUBTFUL:
            break
        behind = (taken if other.site is taken.site else readings[0]).evidence - other.evidence
        if behind < _DOUBTFUL and all(_contradicts(each, other) for each in (taken, *rivals)):
            rivals.append(other)
    lead = [(taken if each.site is taken.site else readings[0]).evidence - each.evidence for each in rivals]
    return Verdict(
        taken,
        [each for each, by in zip(rivals, lead, strict=True) if by < _OPEN][:3],
        [each for each, by in zip(rivals, lead, strict=True) if by >= _OPEN][:1],
    )


def _contradicts(one: Reading, other: Reading) -> bool:
    """Whether both cannot be right, and the choice would show in a result."""
    if one.site is not other.site and not one.site.is_near(other.site):
        return True
    if one.value != other.value and one.quantity != other.quantity:
        is_shared = one.height.index == other.value or other.height.index == one.value
        return is_shared and not (one.is_difference or other.is_difference)
    quantity = QUANTITIES[one.quantity]
    if one.quantity != other.quantity and not {one.quantity, other.quantity} <= set(GRAVITY):
        return True
    apart = middle(np.abs(one.height.metres - other.height.metres))
    if quantity.is_gravity and apart > _SAME_HEIGHT + middle(np.abs(one.site.geoid)) * (
        one.height.type != other.height.type
    ):
        return True
    return middle(np.abs(one.implied - other.implied)) > max(quantity.typical_noise, 0.2)
