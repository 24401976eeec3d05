"""Load a catalog, and explain what is wrong with one by file, line and key."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from geoflow.catalog.catalog import Catalog
from geoflow.catalog.fields import as_list, nearest
from geoflow.catalog.methods import DEFAULT_METHOD
from geoflow.catalog.yaml import MAX_BYTES, Key, parse_yaml
from geoflow.errors import InputError
from geoflow.solvers.registry import METHODS
from geoflow.store.credentials import scrub, without_credentials
from geoflow.store.locations import Location

_MOST_FAULTS = 10


CatalogLike = str | os.PathLike[str] | Mapping[str, Any] | Catalog


def load_catalog(catalog: CatalogLike, *, folder: Path | None = None) -> Catalog:
    """Load a catalog, and check its keys.

    Parameters
    ----------
    catalog : str, path, mapping or Catalog
        A YAML file, or its keys. A ``Catalog`` is returned as it is.
    folder : Path, optional
        Where the relative paths of a mapping start. By default, the current folder. Those of a file start at
        its own folder.

    Returns
    -------
    Catalog
        With its defaults filled in. Every function that takes a catalog takes this.

    Raises
    ------
    InputError
        It names the file, line and key of each fault.

    Notes
    -----
    The data files are not opened. ``geoflow plan`` checks those too.

    Examples
    --------
    >>> import geoflow
    >>> catalog = geoflow.load_catalog({"name": "model", "reference": "egm96", "quantities": "gravity"})
    >>> catalog.ellipsoid, catalog.methods[0].name
    ('GRS80', 'collocation')
    """
    if isinstance(catalog, Catalog):
        return catalog
    if isinstance(catalog, Mapping):
        return _validate(dict(catalog), {}, "catalog", folder or Path.cwd())
    if not isinstance(catalog, str | os.PathLike):
        raise InputError(
            f"A catalog is the path of a YAML file, or a mapping, not a {type(catalog).__name__}."
        )
    keys, lines = read_catalog_keys(catalog)
    return _validate(keys, lines, os.fspath(catalog), Path(catalog).absolute().parent)


def read_catalog_keys(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[Key, int]]:
    """The keys of a catalog file as they are written, to be changed and passed to ``load_catalog``.

    Parameters
    ----------
    path : str or path
        A YAML file on this machine.

    Returns
    -------
    keys : dict
        Its plain values.
    lines : dict
        The line of each key, by the tuple of names and positions that leads to it.

    Notes
    -----
    Nothing is checked but the YAML. Paths stay relative, so give ``load_catalog`` the file's ``folder``.

    Examples
    --------
    >>> import geoflow
    >>> keys, lines = geoflow.read_catalog_keys("catalog.yaml")
    >>> keys["reference"]["max_degree"] = 200
    >>> geoflow.load_catalog(keys).reference.max_degree
    200
    """
    from geoflow.formats.base.text import read_text

    label = without_credentials(os.fspath(path))
    if Location(os.fspath(path)).is_url or not os.path.exists(path) or os.path.isdir(path):
        raise InputError(f"{label}: there is no such catalog file. `geoflow init FILE` writes one.")
    keys, lines = parse_yaml(read_text(Path(path), limit=MAX_BYTES), label)
    if not isinstance(keys, dict):
        raise InputError(
            f"{label} is not a catalog, which has the keys name, reference and quantities. "
            "`geoflow init FILE` writes one for a data file."
        )
    return keys, lines


def _validate(keys: dict[str, Any], lines: dict[Key, int], label: str, folder: Path) -> Catalog:
    try:
        return Catalog.model_validate(keys, context={"folder": folder})
    except ValidationError as error:
        faults = error.errors(include_url=False)
    # A misspelt key is also a missing one, and a list whose entries fail is also too short: say each once.
    faults.sort(key=lambda fault: fault["type"] != "extra_forbidden")
    faults = [fault for fault in faults if fault["type"] != "too_short"] or faults
    messages = list(dict.fromkeys(_explain(fault, keys, lines, label) for fault in faults[:_MOST_FAULTS]))
    if len(faults) > _MOST_FAULTS:
        messages.append(f"... and {len(faults) - _MOST_FAULTS} more.")
    raise InputError("\n".join(messages))


def _explain(fault: Mapping[str, Any], keys: dict[str, Any], lines: dict[Key, int], label: str) -> str:
    cause = fault.get("ctx", {}).get("error")
    location = (*fault["loc"], *getattr(cause, "key", ()))
    key = _written_key(location, keys)
    if fault["type"] == "extra_forbidden":
        known = _known_keys(location[:-1], keys)
        hint = f" Did you mean {nearest(location[-1], known)!r}?" if known else ""
        message = f"unknown key {without_credentials(str(location[-1]))[:60]!r}.{hint}"
    elif fault["type"] == "missing":
        message = f"the key {location[-1]!r} is missing. Add it"
    elif fault["type"] in ("model_type", "dict_type", "model_attributes_type"):
        message = "this must be `key: value` lines. Check the indentation, and the space after each colon"
    elif fault["type"] == "too_short":
        message = "this is empty. Give at least one entry"
    else:
        message = str(cause) if cause else fault["msg"].replace("Input should", "this must", 1)
    line = next((lines[key[:size]] for size in range(len(key), 0, -1) if key[:size] in lines), None)
    dotted = "".join(f"[{step}]" if isinstance(step, int) else f".{step[:60]}" for step in key).lstrip(".")
    parts = (f"{label}, line {line}" if line else label, "" if "://" in dotted else dotted, scrub(message))
    return ": ".join(filter(None, parts)) + ("" if message.endswith((".", "?")) else ".")


def _written_key(location: Key, value: Any) -> Key:
    """Pydantic's location without the steps that the user did not write, such as the member of a union."""
    key: list[str | int] = []
    for step in location:
        entries = dict(enumerate(value)) if isinstance(value, list | tuple) else value
        if isinstance(entries, Mapping) and step in entries:
            key.append(step)
            value = entries[step]
    return tuple(key)


def _known_keys(location: Key, keys: dict[str, Any]) -> list[str]:
    """The keys of the section at a location."""
    sections: list[type[BaseModel]] = [Catalog]
    if location[:1] == ("method",):
        entry = as_list(keys["method"])[int(location[1])]
        name = nearest(entry.get("name", DEFAULT_METHOD), METHODS)
        sections, location = [METHODS[name]], location[2:]
    for step in location:
        fields = [section.model_fields[step] for section in sections if step in section.model_fields]
        sections = [inner for field in fields for inner in _sections_in(field.annotation)] or sections
    return [field.alias or name for section in sections for name, field in section.model_fields.items()]


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    for argument in get_args(annotation):
        yield from _sections_in(argument)
    if not get_args(annotation) and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
