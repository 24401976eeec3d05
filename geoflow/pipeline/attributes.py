"""What a version says about itself."""

import json
from typing import Any

from geoflow.pipeline.digests import digest
from geoflow.pipeline.survey import Survey
from geoflow.version import __version__

# Keys that do not change the result. Files count by their content, wherever they lie.
_NOT_IN_DIGEST = {"output", "exports", "schedule", "cluster", "path"}
_HIGH_STATIONS = 300.0
_INSIDE_MOUNTAINS = (
    "The grid lies at height 0, inside any mountains. There it continues the outer field downwards, "
    "and its height anomaly can be decimetres off the quasigeoid."
)


def run_digest(survey: Survey) -> str:
    """Of all that decides the result."""

    def settings(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: settings(each) for key, each in value.items() if key not in _NOT_IN_DIGEST}
        return list(map(settings, value)) if isinstance(value, list) else value

    catalog = survey.catalog.public() | {"reference": survey.background_digest}
    return digest(settings(catalog), [each.sha256 for each in survey.inputs])


def height_note(survey: Survey) -> str | None:
    grid = survey.catalog.grid
    return _INSIDE_MOUNTAINS if grid is not None and grid.height == 0 else None


def height_warnings(survey: Survey) -> list[str]:
    """Say so if the grid is not where users will take it to be."""
    grid, heights = survey.catalog.grid, survey.background.heights
    warnings = []
    if height_note(survey) and (
        high := [each for each in survey.sources if each.total_height > _HIGH_STATIONS * each.rows]
    ):
        mean = high[0].total_height / high[0].rows
        warnings.append(
            f"The stations of {high[0].facts.name} lie {mean:,.0f} m high on average. {_INSIDE_MOUNTAINS} "
            "Give `terrain`, or set `grid.height`."
        )
    if grid is not None and heights is not None:
        rows = heights.covers(heights.longitude[:1].repeat(grid.shape[0]), grid.latitude)
        columns = heights.covers(grid.longitude, heights.latitude[:1].repeat(grid.shape[1]))
        if outside := len(rows) * len(columns) - int(rows.sum()) * int(columns.sum()):
            warnings.append(
                f"{outside:,} nodes of the grid are outside the terrain grid. They take the height of its "
                "nearest edge, and get no terrain effects."
            )
    return warnings


def version_attributes(survey: Survey, parameters: list[dict[str, Any]]) -> dict[str, Any]:
    catalog, field = survey.catalog, survey.background.field
    assert catalog.grid is not None
    methods = catalog.methods
    return {
        "title": catalog.name,
        "geoflow_version": __version__,
        "ellipsoid": catalog.ellipsoid,
        "w0": field.w0,
        "tide_system": field.tide_system,
        "reference_model": field.model.name,
        "reference_degree": field.degree,
        "method": ", ".join(method.name for method in methods),
        "sigma_kind": methods[0].sigma_kind if len(methods) == 1 else "calibrated",
        "height": catalog.grid.height,
        "height_type": catalog.grid.height_type,
        "height_note": height_note(survey),
        "block_means": int(catalog.grid.block_means),
        "vertical_datum": next(
            (source.name for source in catalog.observations if source.vertical_datum), None
        ),
        "catalog": json.dumps(catalog.public()),
        "inputs": json.dumps([each._asdict() for each in survey.inputs]),
        "parameters": json.dumps(parameters),
        "run_digest": run_digest(survey),
    }
