"""Maps of a grid, of its change, and of the data behind it."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from geoflow.errors import InputError
from geoflow.formats.export.files import replacing
from geoflow.formats.export.product import SURFACES
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.bilinear import goes_round
from geoflow.geodesy.quantities import VARIABLES
from geoflow.report import canvas
from geoflow.report.coasts import FINEST_DEGREES
from geoflow.report.projection import Frame

# More nodes than this along a side would be finer than the picture's pixels.
_MOST_NODES = 720


def save_map(dataset: xr.Dataset, quantity: str, path: str | os.PathLike[str]) -> None:
    """Write a picture of a quantity and its error. The file's ending gives the image format."""
    figure = canvas.new_figure()
    draw_with_error(figure, dataset, quantity)
    with replacing(path) as scratch:
        scratch.write_bytes(canvas.render(figure, Path(path).suffix[1:].lower() or "png"))


def frame_of(dataset: xr.Dataset) -> Frame:
    """The frame of a dataset's grid."""
    if min(dataset.sizes.get("longitude", 0), dataset.sizes.get("latitude", 0)) < 2:
        raise InputError("A map needs at least two longitudes and two latitudes.")
    return Frame.of_nodes(np.sort(dataset["longitude"].values), np.sort(dataset["latitude"].values))


def variable_title(variable: str) -> str:
    """The name of a quantity or of its error, in words."""
    name = variable.removesuffix("_sigma")
    words = VARIABLES[name].long_name if name in VARIABLES else name.replace("_", " ")
    return words[:1].upper() + words[1:] + ("" if name == variable else ": error (1σ)")


def draw_with_error(figure: Figure, dataset: xr.Dataset, quantity: str) -> None:
    """Map a quantity beside its error, or above it if the region is wide."""
    frame = frame_of(dataset)
    rows, columns, width = (2, 1, 9) if frame.proportion < 0.55 else (1, 2, 11)
    canvas.size_for_maps(figure, frame, width=width, columns=columns, rows=rows)
    for axes, variable in zip(figure.subplots(rows, columns), (quantity, f"{quantity}_sigma"), strict=True):
        draw_variable(axes, dataset, variable)


def draw_variable(axes: Axes, dataset: xr.Dataset, variable: str) -> None:
    """Map a quantity or its error."""
    kind = "error" if variable.endswith("_sigma") else "surface" if variable in SURFACES else "value"
    nodes = thinned(dataset, variable)
    label, low, high = unit_of(dataset, variable), float(nodes.min()), float(nodes.max())
    if kind == "surface" and high - low > 1e-4:
        levels = MaxNLocator(25, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
        _draw_contours(axes, frame_of(dataset), nodes, levels, 0.25)
        label += f", with contours every {levels[1] - levels[0]:.3g} m"
    _draw_nodes(axes, dataset, nodes, kind, label)
    canvas.set_literal(axes.set_title("", fontsize=10), variable_title(variable))


def draw_change(axes: Axes, dataset: xr.Dataset, earlier: xr.Dataset, variable: str) -> None:
    """Map what a variable has gained since an earlier version on the same nodes."""
    if not same_nodes(dataset, earlier):
        raise InputError("The two versions have different nodes, so their difference cannot be mapped.")
    change = thinned(dataset, variable) - thinned(earlier, variable)
    draw_difference(axes, dataset, change, f"{variable_title(variable)}: change", unit_of(dataset, variable))


def draw_difference(
    axes: Axes, dataset: xr.Dataset, difference: xr.DataArray, title: str, label: str
) -> None:
    """Map values at the nodes that ``thinned`` gives."""
    _draw_nodes(axes, dataset, difference, "difference", label)
    canvas.set_literal(axes.set_title("", fontsize=10), title)


def same_nodes(first: xr.Dataset, second: xr.Dataset) -> bool:
    return all(np.array_equal(first[name], second[name]) for name in ("longitude", "latitude"))


def draw_coverage(figure: Figure, dataset: xr.Dataset, diagnostics: Mapping[str, Any]) -> None:
    """Map each source's stations, the controls, the tiles and the edge of the grid."""
    sources = [(source["name"], places_of(source)) for source in diagnostics.get("sources", [])]
    controls = [(control["name"], control["points"]) for control in diagnostics.get("controls", [])]
    grid = frame_of(dataset)
    frame = frame_around(dataset, [points for _, points in sources + controls])
    width = float(np.clip(6 / frame.proportion, 6.5, 11))
    canvas.size_for_maps(figure, frame, width=width)
    axes = figure.subplots()
    ground = canvas.draw_frame(axes, frame, "#f1f4f6")
    size = marker_size(sum(len(points["longitude"]) for _, points in sources), width) / 5
    legend: list[tuple[str, Line2D]] = []
    for index, (name, points) in enumerate(sources + controls):
        colour, is_control = canvas.PALETTE[index % len(canvas.PALETTE)], index >= len(sources)
        marker = "^" if is_control else "o"
        axes.scatter(
            *project_points(frame, points),
            marker_size(len(points["longitude"]), width / 2) if is_control else size,
            colour,
            marker=marker,
            edgecolors="white",
            linewidths=0.5 * is_control,
            alpha=1 if is_control else 0.6,
        )
        legend.append((name, Line2D([], [], color=colour, marker=marker, markersize=5, linestyle="none")))
    if len(legend) > len(canvas.PALETTE):
        legend[len(canvas.PALETTE) :] = [
            (f"and {len(legend) - len(canvas.PALETTE)} more", Line2D([], [], linestyle="none"))
        ]
    if tiles := diagnostics.get("tiles"):
        pieces = [piece for tile in tiles for piece in _project_outline(frame, tile["outline"])]
        weight = 0.6 if len(tiles) < 300 else 0.2
        axes.add_collection(
            LineCollection(pieces, colors=canvas.INK, linewidths=weight, zorder=3)
        ).set_clip_path(ground)
        legend.append(("tiles", Line2D([], [], color=canvas.INK, linewidth=0.6)))
    if frame != grid:
        edge = np.column_stack(frame.project(*grid.edge()))
        legend.append(("grid", axes.plot(*edge.T, color="black", linewidth=1.4, linestyle="--", zorder=4)[0]))
    box = figure.legend(
        [mark for _, mark in legend],
        [""] * len(legend),
        loc="outside lower center",
        ncols=4,
        frameon=False,
        fontsize=9,
    )
    for label, (name, _) in zip(box.get_texts(), legend, strict=True):
        canvas.set_literal(label, name)


def places_of(source: Mapping[str, Any]) -> Mapping[str, Any]:
    """A version from the first release has only the sample from its solved tiles."""
    return source.get("places", source["sample"])


def frame_around(dataset: xr.Dataset, samples: Sequence[Mapping[str, Any]]) -> Frame:
    """A frame that holds the grid and some sets of points."""
    longitude, latitude = (
        [value for points in samples for value in points[name]] for name in ("longitude", "latitude")
    )
    return frame_of(dataset).including(longitude, latitude)


def project_points(frame: Frame, points: Mapping[str, Any]) -> tuple[Floats, Floats]:
    return frame.project(frame.wrap(points["longitude"]), points["latitude"])


def marker_size(count: int, width: float) -> float:
    """The area, in square points, at which so many dots nearly fill a map that is so many inches wide."""
    return float(np.clip(3500 * width**2 / max(count, 1), 1.0, 36.0))


def unit_of(dataset: xr.Dataset, variable: str) -> str:
    name = variable.removesuffix("_sigma")
    return canvas.show_unit(
        VARIABLES[name].unit if name in VARIABLES else dataset[variable].attrs.get("units", "")
    )


def thinned(dataset: xr.Dataset, variable: str) -> xr.DataArray:
    """Evenly chosen nodes that reach both edges. A grid that goes round gets its first meridian again."""
    if variable not in dataset.data_vars or dataset[variable].ndim != 2:
        known = ", ".join(str(name) for name, array in dataset.data_vars.items() if array.ndim == 2)
        raise InputError(f"There is no {variable!r} to map. Choose from {known}.")
    chosen = {}
    for name in ("latitude", "longitude"):
        count = dataset.sizes[name]
        chosen[name] = np.unique(np.append(np.arange(0, count, math.ceil(count / _MOST_NODES)), count - 1))
    nodes = dataset[variable].isel(chosen).compute().sortby(list(chosen)).transpose(*chosen)
    if goes_round(np.sort(dataset["longitude"].values)):
        first = nodes.isel(longitude=[0])
        nodes = xr.concat(
            [nodes, first.assign_coords(longitude=first["longitude"] + 360)],
            "longitude",
            coords="minimal",
            compat="override",
        )
    return nodes


def _draw_nodes(axes: Axes, dataset: xr.Dataset, nodes: xr.DataArray, kind: str, label: str) -> None:
    frame, values = frame_of(dataset), nodes.values
    land = _land_of(dataset)
    ground = canvas.draw_frame(axes, frame, coast=land is None)
    scale = canvas.colour_scale(values, kind)
    x, y = frame.project(
        *np.meshgrid(_cell_edges(nodes["longitude"].values), _cell_edges(nodes["latitude"].values))
    )
    axes.pcolormesh(x, y, values, rasterized=True, clip_path=ground).set(norm=scale.norm, cmap=scale.cmap)
    canvas.add_colour_bar(axes, scale, values, label)
    if land is not None:
        _draw_contours(axes, frame, land.astype(float), [0.5], canvas.COAST_WEIGHT)


def _land_of(dataset: xr.Dataset) -> xr.DataArray | None:
    """Nodes on the terrain lie at height 0 over the sea. Close ones show the coast better than any atlas."""
    if dataset.attrs.get("height") != "terrain" or "height" not in dataset:
        return None
    land = thinned(dataset, "height") != 0
    return land if np.diff(land["latitude"]).max() < FINEST_DEGREES and 0.01 < land.mean() < 0.99 else None


def _draw_contours(axes: Axes, frame: Frame, nodes: xr.DataArray, levels: ArrayLike, weight: float) -> None:
    x, y = frame.project(*np.meshgrid(nodes["longitude"], nodes["latitude"]))
    axes.contour(
        x, y, nodes.values, levels, colors="black", linewidths=weight, linestyles="solid", alpha=0.7, zorder=2
    )


def _cell_edges(nodes: Floats) -> Floats:
    return np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])


def _project_outline(frame: Frame, outline: Sequence[Sequence[float]]) -> list[Floats]:
    """A closed outline on the map, in pieces if it crosses the seam."""
    longitude, latitude = np.array([*outline, outline[0]], dtype=float).T
    longitude = frame.wrap(longitude)
    breaks = np.flatnonzero(np.abs(np.diff(longitude)) > 180) + 1
    return np.split(np.column_stack(frame.project(longitude, latitude)), breaks)
