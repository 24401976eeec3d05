"""The catalog's JSON Schema, with which editors complete and check keys."""

import json
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from geoflow.catalog.catalog import Catalog
from geoflow.catalog.methods import DEFAULT_METHOD
from geoflow.solvers.registry import METHODS

# Sections for which a bare word or path may stand, and keys for which one entry may stand for a list.
_SHORT_FORMS = ("Reference", "Terrain", "DensityGrid", "Blunders", "Export")
_LISTS = ("observations", "controls", "quantities", "exports", "parameters", "method", "trend")
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


class _WithoutTitles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def catalog_schema() -> str:
    """The schema as JSON text. It knows keys and kinds of value: only ``geoflow plan`` checks everything."""
    models: list[type[BaseModel]] = [Catalog, *METHODS.values()]
    _, found = models_json_schema(
        [(model, "validation") for model in models], schema_generator=_WithoutTitles
    )
    sections = found["$defs"]
    for name, method in METHODS.items():
        if name != DEFAULT_METHOD:
            sections[method.__name__]["required"] = ["name"]
    methods = [{"$ref": f"#/$defs/{method.__name__}"} for method in METHODS.values()]
    sections["Catalog"]["properties"]["method"] = {
        "type": "array",
        "items": {"anyOf": [{"enum": list(METHODS)}, *methods]},
    }
    for section in sections.values():
        keys = section.get("properties", {})
        if "degree_variances" in keys:
            keys["path"] = {"type": "string", "description": "A file of degree variances."}
        for key in _LISTS:
            if "items" in keys.get(key, {}):
                keys[key] = {"anyOf": [keys[key], keys[key]["items"]]}
    for name in _SHORT_FORMS:
        sections[name]["type"] = ["object", "string"]
    catalog = sections.pop("Catalog")
    schema = {
        "$schema": _WithoutTitles.schema_dialect,
        **catalog,
        "title": "geoflow catalog",
        "$defs": sections,
    }
    return json.dumps(_standard(schema), indent=1) + "\n"


def _standard(value: Any) -> Any:
    """Pydantic leaves its own names on bounds that follow a validator."""
    if isinstance(value, dict):
        return {_BOUNDS.get(key, key): _standard(item) for key, item in value.items()}
    return [_standard(item) for item in value] if isinstance(value, list) else value
