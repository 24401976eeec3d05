"""What changed from one version to another: the values, the inputs and the settings."""

import json
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.store.draft import CHUNK_SIDE
from geoflow.store.store import Store

if TYPE_CHECKING:
    import xarray as xr

# These change the meaning of the values, and need not be written in the catalog.
_CONVENTIONS = ("geoflow_version", "w0", "tide_system", "reference_degree")


def compare_versions(store: Store, old: str | None, new: str | None) -> dict[str, Any]:
    """Statistics of new minus old on the nodes that both have, and what differs in their making."""
    first, second = store.open(old), store.open(new)
    rows = _shared_nodes(first.latitude.values, second.latitude.values)
    columns = _shared_nodes(first.longitude.values, second.longitude.values)
    before = first.isel(latitude=rows[0], longitude=columns[0])
    after = second.isel(latitude=rows[1], longitude=columns[1])
    names = [[str(name) for name in dataset.data_vars] for dataset in (first, second)]
    return {
        "old": first.attrs["version"],
        "new": second.attrs["version"],
        "same_grid": first.sizes == second.sizes == before.sizes,
        "statistics": {name: _statistics(before[name], after[name]) for name in names[1] if name in names[0]},
        "variables": _changes(*(dict.fromkeys(side) for side in names)),
        "inputs": _changes(_inputs(first.attrs), _inputs(second.attrs)),
        "settings": _changed_settings(_settings(first.attrs), _settings(second.attrs)),
    }


def _shared_nodes(first: Floats, second: Floats) -> tuple[Integers, Integers]:
    """The indices of the same nodes on two axes, whichever way each counts longitude."""
    keys = [np.round(axis * 3.6e6).astype(np.int64) % 1_296_000_000 for axis in (first, second)]  # In mas.
    _, in_first, in_second = np.intersect1d(keys[0], keys[1], return_indices=True)
    order = np.argsort(in_second)
    return in_first[order], in_second[order]


def _statistics(before: "xr.DataArray", after: "xr.DataArray") -> dict[str, Any]:
    count, total, squares = 0, 0.0, 0.0
    largest: dict[str, Any] = {}
    for start in range(0, after.shape[0] if after.size else 0, CHUNK_SIDE):  # A grid need not fit in memory.
        band = slice(start, start + CHUNK_SIDE)
        change = after[band].values - before[band].values
        known = np.isfinite(change)
        change[~known] = 0
        count, total, squares = count + int(known.sum()), total + change.sum(), squares + (change**2).sum()
        row, column = np.unravel_index(np.abs(change).argmax(), change.shape)
        if not largest or abs(change[row, column]) > largest["maximum"]:
            largest = {
                "maximum": float(abs(change[row, column])),
                "longitude": float(after.longitude[column]),
                "latitude": float(after.latitude[start + row]),
            }
    figures = {"unit": after.attrs.get("units", ""), "count": count}
    if not count:
        return figures
    return figures | {"mean": float(total / count), "rms": float(np.sqrt(squares / count))} | largest


def _inputs(attributes: Mapping[str, Any]) -> dict[str, str]:
    return {entry["path"]: entry["sha256"] for entry in json.loads(attributes.get("inputs", "[]"))}


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, list[str]]:
    return {
        "changed": [name for name in new if name in old and old[name] != new[name]],
        "added": [name for name in new if name not in old],
        "removed": [name for name in old if name not in new],
    }


def _settings(attributes: Mapping[str, Any]) -> dict[str, Any]:
    conventions = {name: attributes[name] for name in _CONVENTIONS if name in attributes}
    return conventions | dict(_leaves(json.loads(attributes.get("catalog", "{}")), ""))


def _leaves(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _leaves(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
        for index, item in enumerate(value):
            yield from _leaves(item, f"{key}[{item.get('name', index)}]")
    else:
        yield key, value


def _changed_settings(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {
        key: {"old": old.get(key), "new": new.get(key)}
        for key in {**old, **new}
        if old.get(key) != new.get(key)
    }
