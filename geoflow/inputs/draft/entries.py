"""A reading of a file as the keys of a source, with a question wherever it is open."""

import logging
from collections.abc import Iterator

import numpy as np

from geoflow.catalog.terrain import COPERNICUS
from geoflow.formats.base.headings import Heading, read_heading
from geoflow.geodesy.coordinates import find_horizontal
from geoflow.geodesy.quantities import BOUGUER, GRAVITY, QUANTITIES
from geoflow.geodesy.units import unit_size
from geoflow.inputs.draft.choice import Verdict
from geoflow.inputs.draft.document import Entry, Line, keys_of
from geoflow.inputs.draft.evidence import is_on_potsdam_datum
from geoflow.inputs.draft.labels import label_roles
from geoflow.inputs.draft.reading import Reading, Trial
from geoflow.inputs.draft.sample import middle
from geoflow.inputs.file_reader import LOWEST_ORDINARY_LAND
from geoflow.inputs.plausibility import find_marker

logger = logging.getLogger("geoflow")

# In mGal. A ship's gravity lies this near the model, and gravity on land only if that is within 50 m of the sea.
_AT_SEA = 15.0


def source_entry(trial: Trial, choice: Verdict, has_terrain: bool) -> Entry:
    """The keys after ``path``. Questions and doubts also go to the log."""
    entry = list(_source(trial, choice.taken, has_terrain))
    questions = list(_lacking(trial, choice.taken, has_terrain))

    def changes(other: Reading) -> tuple[Entry, Entry]:
        """The lines that would go, and those that would come."""
        theirs = list(_source(trial, other, has_terrain))
        old, new = keys_of(entry), keys_of(theirs)
        keys = [key for key in old | new if old.get(key) != new.get(key) and key != "parameters"]
        going, coming = (
            [line for line in each if line.key in keys and not line.suggested] for each in (entry, theirs)
        )
        return going, coming

    def in_words(other: Reading) -> str:
        going, coming = changes(other)
        dropped = [f"no `{line.key}`" for line in going if line.key not in keys_of(coming)]
        return " and ".join([*(f"`{line}`" for line in coming), *dropped])

    def as_drafted(others: list[Reading]) -> str:
        lines = dict.fromkeys(f"`{line}`" for other in others for line in changes(other)[0])
        return f"with {' and '.join(lines)}" if lines else "as drafted"

    if others := [each for each in choice.open if any(changes(each))]:
        moves = any(each.site is not choice.taken.site for each in others)
        questions.append(
            f"The file fits about as well {as_drafted(others)} as with {', or with '.join(map(in_words, others))}. "
            f"Which is right?{' Another position needs another `grid.region`.' * moves}"
        )
    elif others := [each for each in choice.doubtful if any(changes(each))]:
        logger.warning(
            f"{trial.label} is read {as_drafted(others)}, which is likelier. "
            f"But its values do not rule out {in_words(others[0])}. Check that."
        )
    for question in questions:
        logger.warning(f"{trial.label}: {question} The draft will not run until you settle that.")
    if not questions:
        return entry
    alternatives = [
        line._replace(comment=f"reading {number}", suggested=True)
        for number, other in enumerate(choice.open, 2)
        for line in changes(other)[1]
    ]
    return [Line("undecided", " ".join(questions)), *entry, *alternatives]


def placing_lines(trial: Trial, reading: Reading, roles: dict[str, int]) -> Iterator[Line]:
    """The keys that a table or a grid needs, whatever it holds."""
    description, position = trial.description, reading.site.position
    if trial.variable is not None:
        yield Line("variable", trial.variable, "guess")
    if position.is_crs_guessed or position.crs and position.crs == trial.crs:
        yield Line("crs", position.crs, "guess" * position.is_crs_guessed)
    if not description.has_free_columns:
        return
    names = description.names
    roles = {role: at for role, at in roles.items() if description.fixed.get(role) != at}
    comment = "" if names and roles.items() <= description.roles.items() else "guess"
    if names and all(names[at] and names.count(names[at]) == 1 for at in roles.values()):
        yield Line(
            "columns", {role: names[roles[role]] for role in sorted(roles, key=roles.__getitem__)}, comment
        )
    else:
        by_index = {0: "id"} | {at: role for role, at in roles.items()}
        width = len(description.sample) - len(description.fixed)
        yield Line("columns", [by_index.get(at, "skip") for at in range(width)], comment)


def _source(trial: Trial, reading: Reading, has_terrain: bool) -> Iterator[Line]:
    description, stated, quantity = trial.description, trial.description.stated, reading.quantity
    if not has_terrain:
        quantity = {"geoid_height": "height_anomaly", "complete_bouguer_anomaly": "bouguer_anomaly"}.get(
            quantity, quantity
        )
    is_said = quantity in (stated.quantity, trial.sample.kind(reading.value)) and quantity != "gravity"
    guess = "guess"
    if reading.is_difference or reading.quantity == "geoid_height":
        guess += ". For orthometric heights write geoid_height, which needs terrain"
    yield Line("quantity", quantity, "" if is_said or quantity == stated.quantity else guess)
    roles = reading.roles | label_roles(reading)
    yield from placing_lines(trial, reading, roles)
    own = QUANTITIES[quantity].unit
    if reading.is_difference:
        if reading.height.scale != _stated_scale(trial, reading):
            yield Line("unit", reading.unit, "guess")
    else:
        seen = _heading(trial, reading.value).unit or stated.unit
        if unit_size(reading.unit, own) != unit_size(seen or own, own) or not unit_size(seen or own, own):
            yield Line("unit", reading.unit, "guess")
        if (marker := find_marker(description.sample[reading.value])) is not None:
            yield Line("no_data", float(description.sample[reading.value][marker]), "guess")
        yield from _height_lines(trial, reading, has_terrain)
    if quantity in BOUGUER and stated.density:
        yield Line("density", stated.density)
    if quantity == "gravity" and not description.is_grid:
        yield Line("atmosphere", True, "measured gravity needs this, unless it has been applied", True)
    if "sigma" not in roles:
        yield Line("sigma", QUANTITIES[quantity].typical_noise, f"the instrument's noise in {own}", True)
    residual = reading.implied - reading.site.model("gravity_anomaly", middle(reading.height.metres))
    if quantity in GRAVITY and stated.gravity_datum is None and is_on_potsdam_datum(residual, reading.site):
        yield Line(
            "parameters", ["bias"], f"guess: the values lie {middle(residual):.0f} mGal above the model"
        )
        yield Line("gravity_datum", "potsdam", "would explain that, in place of the bias", True)
    elif "line" in roles:
        yield Line("parameters", ["line_bias"], "estimates an offset for each line", True)


def _height_lines(trial: Trial, reading: Reading, has_terrain: bool) -> Iterator[Line]:
    description, height = trial.description, reading.height
    if height.index is None:
        yield Line("height", "terrain" if has_terrain else 0, "guess: the file has no heights")
        return
    if height.scale != _stated_scale(trial, reading):
        yield Line("scales", {"height": height.scale / _stated_scale(trial, reading)}, "guess: to metres")
    if (
        height.type == "orthometric"
        and (description.sample[height.index] * height.scale < LOWEST_ORDINARY_LAND).any()
    ):
        setting = "water_depth" if height.is_afloat else "as_given"
        yield Line("negative_heights", setting, "guess: water_depth under a ship, as_given in a mine")
    said = _heading(trial, height.index).height_type or description.stated.height_type
    if said != height.type:
        about = (
            "above the ellipsoid"
            if height.type == "ellipsoidal"
            else "above sea level. GNSS heights are ellipsoidal"
        )
        yield Line("height_type", height.type, f"guess: {about}")


def _heading(trial: Trial, index: int | None) -> Heading:
    """What a run will read from a column's name or, in netCDF, from its attributes."""
    description = trial.description
    if index is None or not description.has_free_columns or not description.names:
        return read_heading("")
    has_attributes = description.about and description.format in ("netCDF", "Zarr")
    return read_heading(
        description.about[index] if description.about and has_attributes else description.names[index]
    )


def _stated_scale(trial: Trial, reading: Reading) -> float:
    """The size in metres that a run gives the unit of the heights by itself."""
    unit = _heading(trial, reading.height.index).length_unit or trial.description.stated.height_unit
    return unit_size(unit or "m", "m") or 1.0


def _lacking(trial: Trial, reading: Reading, has_terrain: bool) -> Iterator[str]:
    """Questions that no other reading would answer."""
    site, quantity = reading.site, reading.quantity
    if site.position.is_crs_guessed:
        yield (
            f"Its coordinates are projected. Of all UTM zones they fit {find_horizontal(site.position.crs).name} best, "
            "but values cannot tell the datum. Is `crs` right?"
        )
    remedy = f"Add `terrain: {COPERNICUS}` or a grid of your own"
    if quantity == "complete_bouguer_anomaly" and not has_terrain:
        yield f"It holds complete Bouguer anomalies, which need terrain. {remedy}, and write that `quantity`."
    if reading.height.index is not None:
        return
    if quantity in BOUGUER and not has_terrain:
        yield f"It holds Bouguer anomalies, which say nothing without heights. {remedy}, and write `height: terrain`."
    misfit = middle(np.abs(reading.implied - site.model("gravity_anomaly")))
    if quantity == "gravity" and not (site.is_track and misfit < _AT_SEA):
        yield (
            "No column fits as its heights, and gravity changes by 0.3 mGal a metre. Name the column in `columns`, "
            "and remove `height`. Without one, write `height: 0` for a ship, or `height: terrain`, which is rough."
        )
