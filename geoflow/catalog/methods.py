"""The catalog's ``method``: each entry is validated by the class that its ``name`` registers."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, PlainValidator, ValidationInfo, WithJsonSchema

from geoflow.catalog.fields import KeyProblem, as_list, choose, locate
from geoflow.errors import InputError
from geoflow.solvers.protocol import Method
from geoflow.solvers.registry import METHODS

DEFAULT_METHOD = "collocation"


def _method(entry: Any, info: ValidationInfo) -> Method:
    if isinstance(entry, Method):
        return entry
    if not isinstance(entry, str | Mapping):
        raise InputError("write a method's name, or its keys")
    keys: dict[str, Any] = {"name": entry} if isinstance(entry, str) else dict(entry)
    try:
        keys["name"] = choose(keys.get("name", DEFAULT_METHOD), METHODS, "method")
    except InputError as error:
        raise KeyProblem(("name",), str(error)) from None
    if isinstance(keys.get("covariance"), Mapping) and keys["covariance"].get("path") is not None:
        keys["covariance"] = _with_degree_variances(dict(keys["covariance"]), info)
    return METHODS[keys["name"]].model_validate(keys)


def _with_degree_variances(covariance: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    """Put the file's numbers in place of its path, so that workers and digests need no file."""
    from geoflow.formats.models.degree_variances import read_degree_variances

    try:
        path = locate(covariance.pop("path"), info)
        if path.is_url:
            raise InputError("degree variances are read from a local file. Download it first")
        return {**covariance, "degree_variances": tuple(read_degree_variances(str(path)).tolist())}
    except InputError as error:
        raise KeyProblem(("covariance", "path"), str(error)) from None


def _dump(method: Method) -> dict[str, Any]:
    return method.model_dump(mode="json")


Methods = Annotated[
    tuple[Annotated[Method, PlainValidator(_method), PlainSerializer(_dump)], ...],
    BeforeValidator(lambda entries: as_list(entries) or [DEFAULT_METHOD]),
    WithJsonSchema({}),  # filled in from the registry by catalog_schema
]
