"""Figures without pyplot, the frame and graticule of a map, and colour scales."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Polygon
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from geoflow.formats.export.product import one_line
from geoflow.geodesy.arrays import Floats
from geoflow.report.coasts import coast_on
from geoflow.report.projection import Frame

INK = "#33383d"
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#9aa3ab"
# Okabe and Ito's colours, which the colour-blind can tell apart.
PALETTE = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
COAST_WEIGHT = 0.6
_UNITS = {"m2 s-2": "m² s⁻²", "Eotvos": "E"}


def new_figure() -> Figure:
    """A figure that needs no display and that pyplot does not keep."""
    return Figure(layout=ConstrainedLayoutEngine(h_pad=0.08))


def render(figure: Figure, image_format: str, dpi: int = 130) -> bytes:
    """The figure as an image file's content."""
    buffer = io.BytesIO()
    options: dict[str, Any] = {"pil_kwargs": {"quality": 88}} if image_format == "webp" else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(buffer, format=image_format, dpi=dpi, facecolor="white", **options)
    return buffer.getvalue()


def set_literal(label: Text, text: object) -> None:
    """Show a user's text as it is, shortened if need be: never as mathtext or TeX."""
    line = one_line(text)
    label.set(text=line if len(line) <= 60 else line[:59] + "…", parse_math=False, usetex=False)


def show_unit(unit: str) -> str:
    return _UNITS.get(unit, unit)


def show_place(longitude: float, latitude: float) -> str:
    return f"{_angle(round(longitude, 2), 'EW')} {_angle(round(latitude, 2), 'NS')}"


def style_chart(axes: Axes, x_label: str, y_label: str) -> None:
    """Light axes for anything but a map."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8, colors=INK)
    axes.set_xlabel(x_label, fontsize=9)
    axes.set_ylabel(y_label, fontsize=9)


def size_for_maps(
    figure: Figure, frame: Frame, *, width: float = 6.4, columns: int = 1, rows: int = 1
) -> None:
    """Give a figure the height that its maps need, with their titles and a colour bar."""
    height = (width / columns - 0.6) * np.clip(frame.proportion, 0.15, 1.1)
    figure.set_size_inches(width, rows * (height + 1.35))


def draw_frame(axes: Axes, frame: Frame, colour: str = "#c3c9cf", *, coast: bool = True) -> Polygon:
    """Draw the edge, the graticule and the coast. What is clipped to the returned patch stays inside the map."""
    outline = frame.outline()
    ground = Polygon(outline, facecolor=colour, edgecolor="none", zorder=0)
    axes.add_patch(ground)
    rim = outline
    if frame.projection == "polar" and frame.east - frame.west == 360:
        radius = np.hypot(*outline.T)
        rim = outline[np.isclose(radius, radius.max())]  # A cap has no east or west side.
    axes.plot(*rim.T, color=INK, linewidth=0.7, zorder=5, clip_on=False)
    if coast:
        axes.plot(*coast_on(frame).T, color="black", linewidth=COAST_WEIGHT, zorder=3)[0].set_clip_path(
            ground
        )
    meridians = _ticks(frame.west, frame.east, max(2, round(6 / max(frame.proportion, 1))))
    parallels = _ticks(frame.south, frame.north, int(np.clip(13 * frame.proportion, 2, 6)))
    across, along = np.linspace(frame.west, frame.east, 181), np.linspace(frame.south, frame.north, 91)
    lines = [frame.project(east, along) for east in meridians] + [
        frame.project(across, north) for north in parallels
    ]
    graticule = LineCollection(
        [np.column_stack(line) for line in lines], colors=INK, linewidths=0.3, alpha=0.35, zorder=4
    )
    axes.add_collection(graticule)
    _label_graticule(axes, frame, meridians, parallels)
    (left, bottom), (right, top) = outline.min(axis=0), outline.max(axis=0)
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect=frame.aspect)
    axes.set_axis_off()
    return ground


def _ticks(low: float, high: float, count: int) -> Floats:
    if high - low > 60:
        step = next(step for step in (15, 30, 60, 90, 180) if (high - low) / step <= count)
        ticks = np.arange(-720.0, 721.0, step)
    else:
        ticks = np.round(MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high), 9)
    return ticks[(ticks >= low - 1e-9) & (ticks <= high + 1e-9)]


def _label_graticule(axes: Axes, frame: Frame, meridians: Floats, parallels: Floats) -> None:
    polar = frame.projection == "polar"
    edge = frame.north if polar and frame.north < 0 else frame.south
    if frame.projection == "equal_earth" and edge < -75:
        meridians = meridians[1::2]
    for east in meridians[meridians < frame.west + 360]:
        wrapped = (east + 180) % 360 - 180
        at = np.array(frame.project(east, edge))
        outwards = at / np.hypot(*at) if polar else np.array([0, -1])
        if outwards[1] < 0.9:  # The title stands above.
            _label(axes, "180°" if wrapped == -180 else _angle(wrapped, "EW"), at, outwards)
    for north in parallels[np.abs(parallels) < 90]:
        if not (polar and north == edge):
            _label(axes, _angle(north, "NS"), np.array(frame.project(frame.west, north)), np.array([-1, 0]))


def _label(axes: Axes, text: str, at: Floats, outwards: Floats) -> None:
    right, up = outwards
    axes.annotate(
        text,
        (at[0], at[1]),
        (6 * right, 5 * up),
        textcoords="offset points",
        ha=("right", "center", "left")[round(right) + 1],
        va=("top", "center", "bottom")[round(up) + 1],
        fontsize=7.5,
        color=INK,
        bbox={"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 0.5},
        annotation_clip=False,
        zorder=4.5,
    )


def _angle(degrees: float, letters: str) -> str:
    return f"{abs(degrees):.7g}°" + (letters[int(degrees < 0)] if abs(degrees) > 1e-9 else "")


def colour_scale(values: Floats, kind: str) -> ScalarMappable:
    """Colours for a "value", an "error", a "difference" or a "surface".

    The most extreme values do not set the range, except on a surface, which has no outliers.
    """
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0.0, 0.0)
    if finite.size and (low == high or kind == "surface"):
        low, high = finite.min(), finite.max()
    reach = max(abs(low), abs(high)) or 1.0
    if kind == "difference" or min(-low, high) > reach / 5:
        return ScalarMappable(Normalize(-reach, reach), "RdBu_r")
    if kind == "error":
        # From zero, so that errors which hardly differ look alike.
        return ScalarMappable(LogNorm(low, high) if high > 20 * low > 0 else Normalize(0, reach), "YlOrBr")
    if high - low <= 1e-6 * reach:
        low, high = low - 0.01 * reach, high + 0.01 * reach
    return ScalarMappable(Normalize(low, high), "viridis")


def add_colour_bar(axes: Axes, scale: ScalarMappable, values: Floats, label: str) -> None:
    """A bar under a map, with an arrow at each end that values pass."""
    low, high = scale.get_clim()
    below, above = (values < low).any(), (values > high).any()
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    bar = axes.figure.colorbar(
        scale, ax=axes, location="bottom", shrink=0.7, aspect=36, pad=0.03, extend=extend
    )
    if isinstance(scale.norm, LogNorm):
        bar.locator = LogLocator(subs=(1, 3))
        bar.ax.xaxis.set_major_formatter("{x:g}")
        bar.ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        bar.locator = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10])
        bar.ax.xaxis.set_major_formatter("{x:.10g}")
    bar.ax.tick_params(labelsize=8, colors=INK)
    bar.set_label(label, fontsize=9)
