"""A first catalog for a user's files, with every guess marked."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from geoflow.catalog.terrain import COPERNICUS
from geoflow.errors import InputError
from geoflow.formats.base.contents import Request
from geoflow.formats.base.files import File
from geoflow.formats.base.headings import read_heading
from geoflow.formats.grids import gdf, isg
from geoflow.formats.models import bare_model, geographiclib, gfc, shm
from geoflow.formats.reading import describe
from geoflow.formats.tables import icgem_points
from geoflow.geodesy.quantities import GRAVITY, HEIGHTS
from geoflow.inputs.draft.choice import Verdict, choose_readings
from geoflow.inputs.draft.document import Entry, Line, listed, written
from geoflow.inputs.draft.entries import placing_lines, source_entry
from geoflow.inputs.draft.grid import Coverage
from geoflow.inputs.draft.labels import label_roles
from geoflow.inputs.draft.reading import CONVINCING, Reading, Trial
from geoflow.inputs.draft.tryout import try_out
from geoflow.inputs.fetch import local_files
from geoflow.reference.field import ReferenceField
from geoflow.store.locations import Location, file_stem

logger = logging.getLogger("geoflow")


def draft_catalog(paths: Sequence[Path], folder: Path, field: ReferenceField, crs: str | None = None) -> str:
    """The text of a catalog that is to be saved in ``folder``. Guesses are tried against ``field``.

    ``crs`` is for the files that state none and whose coordinates fit it.
    """
    files = list(
        dict.fromkeys(file.content for path in paths for file in local_files(Location(os.path.abspath(path))))
    )
    models: list[Entry] = []
    terrains: list[Entry] = []
    found: list[tuple[Line, Trial, Verdict]] = []
    for file in files:
        path = Line("path", _written_path(file, folder))
        if _is_model(File(file)):
            models.append(
                [Line("model", path.value), Line("max_degree", 300, "default: the model's own", True)]
            )
            continue
        trial, readings = _try(file, field, crs)
        if reading := trial.as_terrain(readings):
            roles = {role: at for role, at in reading.roles.items() if role != "height"}
            guess = "guess: these values are heights"
            terrains.append([path._replace(comment=guess), *placing_lines(trial, reading, roles)])
        else:
            found += [(path, trial, choice) for choice in choose_readings(readings)]
    if len(models) > 1:
        raise InputError(f"{models[0][0].value} and {models[1][0].value} are both models. Give one.")
    if not found:
        raise InputError("The files look like terrain or a model. Add one that holds observations.")
    has_gravity = any(choice.taken.quantity in GRAVITY for _, _, choice in found)
    sections: dict[str, list[Entry]] = {"observations": [], "controls": []}
    for path, trial, choice in found:
        checks = has_gravity and choice.taken.quantity in HEIGHTS and "line" not in label_roles(choice.taken)
        sections["controls" if checks else "observations"].append(
            [path, *source_entry(trial, choice, bool(terrains))]
        )
    coverage = try_out(sections, terrains, field, folder)
    name = file_stem(found[0][0].value)[:100]
    return "\n".join(_document(name, models[0] if models else [], sections, terrains, coverage)) + "\n"


def _is_model(file: File) -> bool:
    if any(each.recognise(file, Request()) for each in (gdf, icgem_points, isg)):  # Their headers end alike.
        return False
    return any(each.recognise(file) for each in (geographiclib, gfc, shm, bare_model))


def _try(file: Path, field: ReferenceField, crs: str | None) -> tuple[Trial, list[Reading]]:
    """The readings of a file. Of a grid's several variables, the one that fits best is taken."""
    first = describe(file)
    names = [name for name in first.variables if read_heading(name).role in (None, "value")]
    described = [(describe(file, variable=name), name) for name in names] if names[1:] else [(first, None)]
    trials = [Trial(each, field, str(file), name, crs) for each, name in described]
    results = [(trial, readings) for trial in trials if (readings := trial.readings())]
    if not results:
        raise InputError(f"{file} holds positions, but no column of values.")
    trial, readings = max(results, key=lambda result: result[1][0].evidence)
    best = readings[0]
    if best.site.position.is_crs_guessed and (best.fit < CONVINCING or trial.as_terrain(readings)):
        raise InputError(f"{file}: its coordinates seem to be projected. Name their system with --crs.")
    return trial, readings


def _written_path(file: Path, folder: Path) -> str:
    """Relative if the file is in or beside the catalog's folder, so that the two can move together."""
    relative = os.path.relpath(
        os.path.join(os.path.realpath(file.parent), file.name), os.path.realpath(folder)
    )
    text = str(file) if relative.startswith("../../") else re.sub("^~", "./~", relative)
    return text.replace("${", "$${")


def _document(
    name: str, model: Entry, sections: dict[str, list[Entry]], terrains: list[Entry], coverage: Coverage
) -> Iterator[str]:
    yield "# Written by `geoflow init`. Check each guess, then use `geoflow plan` and `geoflow run`."
    yield "# Every key is described in docs/catalog.md."
    yield from written([Line("name", name)])
    yield "reference:"
    built_in = [
        Line("model", "egm2008", "built in; or egm96, or a file"),
        Line("max_degree", 360, "default: 2190", True),
    ]
    yield from written(model or built_in, "  ")
    for section, entries in sections.items():
        if entries:
            yield f"{section}:" + (
                "  # guess: levelling only checks the result" if section == "controls" else ""
            )
        yield from listed(entries)
    if terrains:
        yield from ("terrain:", *(listed(terrains) if terrains[1:] else written(terrains[0], "  ")))
    elif coverage.is_hilly:
        logger.info(
            f"The stations lie in hills, where a geoid needs terrain. Add a file, or `terrain: {COPERNICUS}`."
        )
        yield f"# terrain: {COPERNICUS}  # advised in these hills: it is downloaded by the tile. Or name a file"
    else:
        yield "# terrain: dem.tif  # puts the grid on the ground, and improves the geoid in mountains"
    yield from written([Line("quantities", ["height_anomaly", "gravity_anomaly"])])
    region, spacing = coverage.grid()
    grid = [
        Line("region", region, "guess: west, east, south and north of the stations"),
        Line("spacing", spacing, f"guess, for {coverage.count:,} stations"),
    ]
    if not terrains:
        # Far below the stations, the field would have to be continued downwards.
        height = round(coverage.median_height, -1) if 0 < coverage.median_height < 6000 else 0
        grid.append(Line("height", height, "guess: metres above sea level. Remove this if you add terrain"))
    yield from ("grid:", *written(grid, "  "))
    yield from written([Line("output", "out/" + re.sub(r"[^\w-]+", "-", name))])
