"""A first catalog for a user's files, with every guess marked."""

import logging
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from geoflow.catalog.loading import load_catalog
from geoflow.catalog.terrain import COPERNICUS
from geoflow.errors import InputError
from geoflow.formats.base.contents import Request
from geoflow.formats.base.files import File
from geoflow.formats.base.headings import read_heading
from geoflow.formats.grids import gdf, isg
from geoflow.formats.models import geographiclib, gfc
from geoflow.formats.reading import describe
from geoflow.geodesy.quantities import GRAVITY, HEIGHTS, QUANTITIES
from geoflow.geodesy.units import unit_size
from geoflow.inputs.draft.grid import Coverage
from geoflow.inputs.draft.reading import CONVINCING, Reading, Trial
from geoflow.inputs.fetch import local_files
from geoflow.inputs.plausibility import find_marker
from geoflow.inputs.stations import LOWEST_ORDINARY_LAND, SourceReader
from geoflow.inputs.terrain import TerrainReader
from geoflow.reference.field import ReferenceField
from geoflow.store.locations import Location, file_stem

logger = logging.getLogger("geoflow")


class Line(NamedTuple):
    """A key of the catalog. One that is only suggested is written as a comment."""

    key: str
    value: Any
    comment: str = ""
    suggested: bool = False


Entry = list[Line]


def draft_catalog(paths: Sequence[Path], folder: Path, field: ReferenceField) -> str:
    """The text of a catalog that is to be saved in ``folder``. Guesses are tried against ``field``."""
    files = list(
        dict.fromkeys(file.content for path in paths for file in local_files(Location(os.path.abspath(path))))
    )
    models: list[Entry] = []
    terrains: list[Entry] = []
    found: list[tuple[Line, Trial, Reading]] = []
    for file in files:
        path = Line("path", _written_path(file, folder))
        if _is_model(File(file)):
            models.append(
                [Line("model", path.value), Line("max_degree", 300, "default: the model's own", True)]
            )
            continue
        trial, readings = _try(file, field)
        if roles := trial.terrain_roles(readings[0]):
            terrains.append(
                [path._replace(comment="guess: these values are heights"), *_columns(trial, roles)]
            )
        else:
            found += [(path, trial, reading) for reading in _chosen(trial, readings, file)]
    if len(models) > 1:
        raise InputError(f"{models[0][0].value} and {models[1][0].value} are both models. Give one.")
    if not found:
        raise InputError("The files look like terrain or a model. Add one that holds observations.")
    has_gravity = any(reading.quantity in GRAVITY for _, _, reading in found)
    sections: dict[str, list[Entry]] = {"observations": [], "controls": []}
    for path, trial, reading in found:
        checks = has_gravity and reading.quantity in HEIGHTS and "line" not in reading.roles
        sections["controls" if checks else "observations"].append(
            [path, *_source(trial, reading, bool(terrains))]
        )
    coverage = _survey(sections["observations"], terrains, field, folder)
    name = file_stem(found[0][0].value)[:100]
    return "\n".join(_document(name, models[0] if models else [], sections, terrains, coverage)) + "\n"


def _is_model(file: File) -> bool:
    is_grid = any(each.recognise(file, Request()) for each in (gdf, isg))  # Their headers end alike.
    return geographiclib.recognise(file) or (gfc.recognise(file) and not is_grid)


def _try(file: Path, field: ReferenceField) -> tuple[Trial, list[Reading]]:
    """The readings of a file. Of a grid's several variables, the one that fits best is taken."""
    first = describe(file)
    names = [name for name in first.variables if read_heading(name).role in (None, "value")]
    if len(names) > 1:
        trials = [Trial(describe(file, variable=name), field, str(file), name) for name in names]
    else:
        trials = [Trial(first, field, str(file))]
    results = [(trial, readings) for trial in trials if (readings := trial.readings())]
    if not results:
        raise InputError(f"{file} holds positions, but no column of values.")
    return max(results, key=lambda result: result[1][0].evidence)


def _written_path(file: Path, folder: Path) -> str:
    """Relative if the file is in or beside the catalog's folder, so that the two can move together."""
    relative = os.path.relpath(
        os.path.join(os.path.realpath(file.parent), file.name), os.path.realpath(folder)
    )
    text = str(file) if relative.startswith("../../") else re.sub("^~", "./~", relative)
    return text.replace("${", "$${")


def _chosen(trial: Trial, readings: list[Reading], file: Path) -> list[Reading]:
    """The best reading and, if it is of one deflection, that of the other."""
    best = readings[0]
    rivals = [other for other in readings if other.roles["latitude"] != best.roles["latitude"]]
    if best.evidence < CONVINCING:
        logger.warning(
            f"{file}: no reading of the columns fits EGM2008 well. Check `columns` and `quantity`."
        )
    elif rivals and best.evidence - rivals[0].evidence < 1:
        logger.warning(
            f"{file}: the values fit as well with latitude and longitude swapped. Check `columns`."
        )
    if best.quantity == "gravity_anomaly" and trial.is_disturbance(best):
        return [Reading(best.roles, "gravity_disturbance", best.unit, best.evidence)]
    for other in readings:
        is_pair = {best.quantity, other.quantity} == {"deflection_north", "deflection_east"}
        if is_pair and other not in rivals and abs(other.roles["value"] - best.roles["value"]) == 1:
            return sorted([best, other], key=lambda reading: reading.roles["value"])
    return [best]


def _columns(trial: Trial, roles: dict[str, int]) -> Iterator[Line]:
    description = trial.description
    if trial.variable is not None:
        yield Line("variable", trial.variable, "guess")
    if description.is_grid or description.format == "MGD77T":
        return
    names = description.names
    comment = "" if names and roles == trial.known else "guess"
    if names and len(set(names)) == len(names) and all(names[index] for index in roles.values()):
        yield Line(
            "columns", {role: names[roles[role]] for role in sorted(roles, key=roles.__getitem__)}, comment
        )
    else:
        by_index = {0: "id"} if min(roles.values()) > 0 and "id" not in roles else {}
        by_index |= {index: role for role, index in roles.items()}
        yield Line(
            "columns", [by_index.get(index, "skip") for index in range(len(description.sample))], comment
        )


def _source(trial: Trial, reading: Reading, has_terrain: bool) -> Iterator[Line]:
    description, roles, stated = trial.description, reading.roles, trial.stated(reading.roles)
    quantity = (
        "height_anomaly" if reading.quantity == "geoid_height" and not has_terrain else reading.quantity
    )
    yield Line("quantity", quantity, "" if quantity == stated.quantity else "guess")
    yield from _columns(trial, roles)
    own = QUANTITIES[quantity].unit
    if unit_size(reading.unit, own) != (unit_size(stated.unit or "", own) or unit_size(own, own)):
        yield Line("unit", reading.unit, "guess")
    if (marker := find_marker(description.sample[roles["value"]])) is not None:
        yield Line("no_data", float(description.sample[roles["value"]][marker]), "guess")
    if "height" not in roles:
        yield Line("height", "terrain" if has_terrain else 0, "guess: the file has no heights")
    elif (
        stated.height_type != "ellipsoidal"
        and (description.sample[roles["height"]] < LOWEST_ORDINARY_LAND).any()
    ):
        setting = "water_depth" if trial.has_water_depths(reading) else "as_given"
        yield Line("negative_heights", setting, "guess: water_depth under a ship, as_given in a mine")
    if "height" in roles and stated.height_type is None:
        yield Line("height_type", "orthometric", "guess: above sea level. GNSS heights are ellipsoidal")
    if quantity == "gravity" and not description.is_grid:
        yield Line("atmosphere", True, "measured gravity needs this, unless it has been applied", True)
    if "sigma" not in roles:
        yield Line("sigma", QUANTITIES[quantity].typical_noise, f"the instrument's noise in {own}", True)
    if "line" in roles:
        yield Line("parameters", ["line_bias"], "estimates an offset for each line", True)


def _survey(sources: list[Entry], terrains: list[Entry], field: ReferenceField, folder: Path) -> Coverage:
    """Read every row as a run would, for the extent and for anything that is worth a warning."""

    def keys(entry: Entry) -> dict[str, Any]:
        return {line.key: line.value for line in entry if not line.suggested}

    catalog = load_catalog(
        {
            "name": "survey",
            "reference": "egm2008",
            "quantities": "gravity",
            "observations": [keys(entry) | {"implausible": "warn"} for entry in sources],
            "terrain": list(map(keys, terrains)),
        },
        folder=folder,
    )
    coverage = Coverage()
    with tempfile.TemporaryDirectory(prefix="geoflow-") as scratch:
        ground = TerrainReader(catalog, field, Path(scratch)).ground()
        for source in catalog.observations:
            reader = SourceReader(catalog, source, field, ground.heights if ground else None)
            for stations in reader.pieces():
                coverage.add(stations.longitude, stations.latitude, stations.height)
            for warning in reader.warnings:
                logger.warning(warning)
    return coverage


def _document(
    name: str, model: Entry, sections: dict[str, list[Entry]], terrains: list[Entry], coverage: Coverage
) -> Iterator[str]:
    yield "# Written by `geoflow init`. Check each guess, then use `geoflow plan` and `geoflow run`."
    yield "# Every key is described in docs/catalog.md."
    yield from _lines([Line("name", name)])
    yield "reference:"
    built_in = [
        Line("model", "egm2008", "built in; or egm96, or a file"),
        Line("max_degree", 360, "default: 2190", True),
    ]
    yield from _lines(model or built_in, "  ")
    for section, entries in sections.items():
        if entries:
            yield f"{section}:" + (
                "  # guess: levelling only checks the result" if section == "controls" else ""
            )
        yield from _listed(entries)
    if terrains:
        yield from ("terrain:", *(_listed(terrains) if terrains[1:] else _lines(terrains[0], "  ")))
    elif coverage.is_hilly:
        logger.info(
            f"The stations lie in hills, where a geoid needs terrain. Add a file, or `terrain: {COPERNICUS}`."
        )
        yield f"# terrain: {COPERNICUS}  # advised in these hills: it is downloaded by the tile. Or name a file"
    else:
        yield "# terrain: dem.tif  # puts the grid on the ground, and improves the geoid in mountains"
    yield from _lines([Line("quantities", ["height_anomaly", "gravity_anomaly"])])
    region, spacing = coverage.grid()
    grid = [
        Line("region", region, "guess: west, east, south and north of the stations"),
        Line("spacing", spacing, f"guess, for {coverage.count:,} stations"),
    ]
    if not terrains:
        # Far below the stations, the field would have to be continued downwards.
        height = round(coverage.median_height, -1) if 0 < coverage.median_height < 6000 else 0
        grid.append(Line("height", height, "guess: metres above sea level. Remove this if you add terrain"))
    yield from ("grid:", *_lines(grid, "  "))
    yield from _lines([Line("output", "out/" + re.sub(r"[^\w-]+", "-", name))])


def _listed(entries: list[Entry]) -> Iterator[str]:
    for entry in entries:
        first, *rest = _lines(entry, "    ")
        yield from ("  - " + first.lstrip(), *rest)


def _lines(entry: Entry, indent: str = "") -> Iterator[str]:
    for line in entry:
        text = f"{indent}{'# ' * line.suggested}{line.key}: {_flow(line.value)}"
        yield f"{text:<34}  # {line.comment}" if line.comment else text


def _flow(value: Any) -> str:
    """A value as YAML on one line. Text is quoted unless no YAML reader could take it for anything else."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return f"{value + 0:.12g}"
    is_word = re.fullmatch(r"([A-Za-z/]|\.\./|\d+(min|sec)$)[\w./-]*", value, re.ASCII)
    if is_word and yaml.safe_load(value) == value:
        return value
    return yaml.safe_dump(value, default_style='"', allow_unicode=True, width=2**30).strip()
