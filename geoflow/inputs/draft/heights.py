"""Which columns could be the stations' heights, and how likely each is before the values have a say.

Each prior is a logarithm of odds: 3 is twenty to one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from geoflow.catalog.fields import HIGHEST_HEIGHT, LOWEST_HEIGHT
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.units import unit_size
from geoflow.inputs.draft.relations import FOOT, Relations
from geoflow.inputs.draft.sample import middle, scatter
from geoflow.inputs.draft.sites import Site
from geoflow.inputs.file_reader import LEAST_CLEARANCE, LOWEST_ORDINARY_LAND

# In metres: the highest survey flights, and the shore of the Dead Sea.
_CEILING, _LOWEST_LAND = 15_000.0, -450.0
# Most files with a column to spare give heights in it.
_NO_HEIGHTS = -2.5


@dataclass(frozen=True, eq=False)
class HeightChoice:
    """A column, or none, in units of ``scale`` metres. ``is_afloat`` takes negative heights for water depths."""

    index: int | None
    metres: Floats
    prior: float
    scale: float = 1.0
    type: str = "orthometric"
    is_afloat: bool = False
    is_flown: bool = False


def height_choices(
    site: Site, spare: list[int], relations: Relations, for_gravity: bool
) -> list[HeightChoice]:
    """Only measured gravity can tell the kind of a height, or a mine from the sea. Others get the likeliest."""
    sample, none = site.sample, HeightChoice(None, np.zeros(len(site.latitude)), _NO_HEIGHTS)
    if not sample.description.has_free_columns:
        return _as_stated(site, none)
    found = [
        HeightChoice(at, sample.filled(at) * scale, prior + _column_prior(site, at, relations), scale)
        for at in spare
        if sample.kind(at) in ("height", None) and at not in sample.gravity_units
        for scale, prior in _units(site, at, relations, for_gravity)
    ]
    found = [each for each in found if _is_possible(site, each)]
    if for_gravity and site.is_track:
        none = replace(none, prior=0.0)
    if not for_gravity:
        found = [replace(each, prior=each.prior + _in_the_air(site, each, found)) for each in found]
    return [none, *(kind for each in found for kind in _kinds(site, each, relations, for_gravity))]


def _as_stated(site: Site, none: HeightChoice) -> list[HeightChoice]:
    description = site.sample.description
    if (at := description.fixed.get("height")) not in site.sample.numeric:
        return [replace(none, index=at, prior=0.0)]
    assert at is not None
    scale = unit_size(description.stated.height_unit or "m", "m") or 1.0
    metres = (scale * site.sample.filled(at)).clip(0, HIGHEST_HEIGHT)
    return [HeightChoice(at, metres, 0.0, scale, description.stated.height_type or "orthometric", True)]


def _units(site: Site, at: int, relations: Relations, for_gravity: bool) -> list[tuple[float, float]]:
    """Each size in metres, with its prior."""
    if stated := unit_size(site.sample.meanings[at].unit or "", "m"):
        return [(stated, 0.0)]
    if site.sample.meanings[at].unit == "mGal":
        return []
    if at in relations.heights:
        return [(scale, -4.0 * (scale != relations.heights[at])) for scale in (1.0, FOOT)]
    return [(1.0, 0.0), (FOOT, -3.5 if for_gravity else -5.0)]


def _column_prior(site: Site, at: int, relations: Relations) -> float:
    sample = site.sample
    # Of two heights the levelled one is the better, as it does not rest on a model's geoid.
    is_ellipsoidal = relations.types.get(at, sample.meanings[at].height_type) == "ellipsoidal"
    prior = 4.0 * relations.is_height(at) - 1.2 * is_ellipsoidal
    if sample.kind(at) == "height":
        return prior + 5.0
    column, last = sample.columns[at], max(site.position.east, site.position.north)
    prior -= 8.0 * (at in relations.derived) + 6.0 * relations.is_anomaly(at)
    # Labels count, are whole, come first, and repeat themselves always or never.
    prior -= 3.0 * (sample.counts(at) or sample.is_key(at)) + 3.0 * (len(np.unique(column)) < len(column) / 8)
    prior -= (1.0 + (at == 0)) * (sample.decimals[at] == 0)
    # Anomalies and corrections are small, and of either sign.
    is_signed = np.mean(column < 0) > 0.2 and np.nanmin(column) > -300
    prior -= 1.5 * (middle(np.abs(column)) < 20) + 2.5 * is_signed
    return prior + 1.0 * (at == last + 1)


def _is_possible(site: Site, choice: HeightChoice) -> bool:
    assert choice.index is not None
    ceiling = HIGHEST_HEIGHT if site.sample.kind(choice.index) == "height" else _CEILING
    return bool(np.mean((choice.metres >= LOWEST_HEIGHT) & (choice.metres <= ceiling)) > 0.95)


def _in_the_air(site: Site, choice: HeightChoice, others: list[HeightChoice]) -> float:
    """An aircraft's height lies above the ground's, by more than the geoid. Along a track, one alone may be a depth."""
    sample = site.sample

    def flies_over(upper: HeightChoice, lower: HeightChoice) -> bool:
        assert upper.index is not None
        place, least = sample.meanings[upper.index].place, min(upper.prior, lower.prior)
        is_likely = place == "aircraft" or place != "ground" and _is_smooth(site, upper.index)
        is_other = upper.index != lower.index and upper.scale == lower.scale and least > -3
        clearance = upper.metres - lower.metres.clip(0) - site.geoid.clip(0)
        return is_other and bool(np.mean(clearance > LEAST_CLEARANCE) > 0.9) and is_likely

    assert choice.index is not None
    if any(flies_over(other, choice) for other in others):
        return -8.0
    is_named = sample.kind(choice.index) == "height"
    is_flown = any(flies_over(choice, other) for other in others)
    return 0.0 if is_named or is_flown or not site.is_track or middle(choice.metres) < 0 else _NO_HEIGHTS


def _is_smooth(site: Site, index: int) -> bool:
    """Whether a track climbs as little as an aircraft does, and a road or the sea floor seldom."""
    rise = np.abs(np.diff(site.sample.description.sample[index]))
    run = np.linalg.norm(np.diff(site.path, axis=0), axis=1)
    return site.is_track and middle(rise[run > 0] / run[run > 0]) < 0.004


def _kinds(
    site: Site, choice: HeightChoice, relations: Relations, for_gravity: bool
) -> Iterator[HeightChoice]:
    assert choice.index is not None
    is_high = middle(choice.metres) > 4 * scatter(choice.metres) + 100
    is_named = site.is_track and site.sample.meanings[choice.index].place == "aircraft"
    choice = replace(choice, is_flown=is_named or is_high and _is_smooth(site, choice.index))
    odds = _odds_of_sea_level(site, choice, relations)
    priors = {"orthometric": min(odds, 0.0), "ellipsoidal": min(-odds, 0.0)}
    for kind in priors if for_gravity else [max(priors, key=priors.__getitem__)]:
        typed = replace(choice, type=kind, prior=choice.prior + priors[kind])
        if kind == "ellipsoidal" or choice.metres.min() >= LOWEST_ORDINARY_LAND:
            yield typed
            continue
        is_sea = site.is_track or choice.metres.min() < _LOWEST_LAND
        if for_gravity or is_sea:
            yield replace(typed, metres=choice.metres.clip(0), is_afloat=True)
        if for_gravity or not is_sea:
            yield replace(typed, prior=typed.prior - 1.0 * is_sea)


def _odds_of_sea_level(site: Site, choice: HeightChoice, relations: Relations) -> float:
    """Against the ellipsoid. Land surveys give the one by custom, and aircraft mostly the other."""
    assert choice.index is not None
    meaning, names = site.sample.meanings[choice.index], site.sample.description.names
    if said := relations.types.get(choice.index, meaning.height_type):
        return 8.0 if said == "orthometric" else -8.0
    if choice.is_flown:
        return -1.2 - meaning.is_of_gnss
    if meaning.is_of_gnss:
        return -0.5
    return 4.5 if meaning.place == "ground" or names and names[choice.index].split(" ")[0] == "H" else 2.9
