"""The section of the report that compares a version with the one before it."""

import json
from collections.abc import Iterator

import xarray as xr
from matplotlib.figure import Figure

from geoflow.formats.export.product import quantities_in
from geoflow.report import canvas, maps
from geoflow.report.blocks import Block, Words, picture, table
from geoflow.store.differences import compare_versions
from geoflow.store.store import Store


def change_since_last(store: Store, version: str) -> Iterator[Block]:
    """Statistics and maps of the difference, and the inputs and settings that caused it."""
    earlier = [other for other in store.versions() if other < version]
    if not earlier:
        yield Words("The store holds no earlier version.")
        return
    comparison = compare_versions(store, earlier[-1], version)
    dataset, before = store.open(version), store.open(earlier[-1])
    statistics = {name: figures for name, figures in comparison["statistics"].items() if figures["count"]}
    changed = [name for name in quantities_in(dataset) if statistics.get(name, {}).get("maximum")]
    yield Words(f"This version minus {earlier[-1]}.")
    if statistics:
        yield table(
            ["variable", "nodes in common", "mean", "rms", "largest", "unit"],
            (
                [
                    name,
                    *(figures[key] for key in ("count", "mean", "rms", "maximum")),
                    maps.unit_of(dataset, name),
                ]
                for name, figures in statistics.items()
            ),
        )
    if maps.same_nodes(dataset, before):
        for start in range(0, len(changed), 2):
            pair = changed[start : start + 2]
            yield picture(f"Change of {' and '.join(pair)}", _draw_pair, dataset, before, pair)
    else:
        yield Words("The two grids have different nodes, so the difference is not mapped.")
    causes = [
        *([path, f"input {how}"] for how, paths in comparison["inputs"].items() for path in paths),
        *(
            [key, " → ".join(json.dumps(values[side], ensure_ascii=False)[:300] for side in ("old", "new"))]
            for key, values in comparison["settings"].items()
        ),
    ]
    yield (
        table(["input or setting", "change"], causes)
        if causes
        else Words("Inputs and settings are the same.")
    )


def _draw_pair(figure: Figure, dataset: xr.Dataset, before: xr.Dataset, names: list[str]) -> None:
    canvas.size_for_maps(figure, maps.frame_of(dataset), width=5.5 * len(names), columns=len(names))
    for index, name in enumerate(names, start=1):
        maps.draw_change(figure.add_subplot(1, len(names), index), dataset, before, name)
