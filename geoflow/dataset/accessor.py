"""``dataset.geoflow``. xarray loads this for all its users, so each method imports what it needs."""

import json
import os
from typing import TYPE_CHECKING, Any

import xarray as xr
from numpy.typing import ArrayLike

from geoflow.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@xr.register_dataset_accessor("geoflow")
class GeoflowAccessor:
    """Values at points, plots, and what the run found out. The plots are those of ``geoflow report``."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def sample(self, *, longitude: ArrayLike, latitude: ArrayLike) -> xr.Dataset:
        """Interpolate every variable bilinearly, reading only the chunks around the points.

        Parameters
        ----------
        longitude, latitude : array_like
            In degrees. Longitudes may follow any convention. Numbers give scalars, lists give the dimension
            ``point``, and DataArrays keep their own dimensions.

        Returns
        -------
        xarray.Dataset
            Each variable in its own unit, and NaN outside the grid. Sigmas leave out the error of interpolating.
        """
        from geoflow.dataset.sampling import sample

        return sample(self._dataset, longitude, latitude)

    @property
    def parameters(self) -> "pd.DataFrame":
        """The estimated biases, drifts and tilts, one to a row, with their errors."""
        import pandas as pd

        rows = json.loads(self._dataset.attrs.get("parameters") or "[]")
        return pd.DataFrame(rows, columns=["name", "source", "line", "kind", "value", "sigma", "unit"])

    @property
    def diagnostics(self) -> dict[str, Any]:
        """Everything that the report shows: sources, tiles, cross-validation, controls, blunders and more."""
        from geoflow.dataset.opening import read_diagnostics

        return read_diagnostics(self._dataset)

    def plot(self, variable: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Map one variable.

        Parameters
        ----------
        variable : str, optional
            A quantity, or its error ``<quantity>_sigma``. By default, the first quantity.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        """
        from geoflow.report.maps import draw_variable

        axes = ax or self._map_axes()
        draw_variable(axes, self._dataset, variable or self._first_quantity())
        return axes

    def plot_change(
        self, earlier: xr.Dataset, variable: str | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Map this version minus an earlier one.

        Parameters
        ----------
        earlier : xarray.Dataset
            The other version, on the same nodes.
        variable : str, optional
            A quantity, or its error ``<quantity>_sigma``. By default, the first quantity.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        """
        from geoflow.report.maps import draw_change

        axes = ax or self._map_axes()
        draw_change(axes, self._dataset, earlier, variable or self._first_quantity())
        return axes

    def plot_difference(
        self, other: str | os.PathLike[str], variable: str | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Map this result minus another geoid, about the mean of that.

        Parameters
        ----------
        other : str or path
            A grid, in any format that geoflow reads.
        variable : str, optional
            One of the result's heights. By default, the first.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        """
        from geoflow.report.against import OtherGeoid, surfaces_in

        geoid, axes = OtherGeoid(other), ax or self._map_axes()
        geoid.draw(axes, self._dataset, variable or surfaces_in(self._dataset)[0])
        return axes

    def plot_coverage(self) -> "Figure":
        """Map the stations, controls and tiles."""
        from geoflow.report.maps import draw_coverage

        diagnostics = self.diagnostics
        draw_coverage(figure := _figure(), self._dataset, diagnostics)
        return figure

    def plot_residuals(self, source: str | None = None) -> "Figure":
        """Map what is left of a source after each reduction.

        Parameters
        ----------
        source : str, optional
            A source's name. By default, the first.
        """
        from geoflow.report.charts import draw_residuals

        entry = self._entries("sources", source)[0]
        draw_residuals(figure := _figure(), self._dataset, entry)
        return figure

    def plot_covariance(self) -> "Figure":
        """Plot empirical against fitted covariances, for a few tiles."""
        from geoflow.report.charts import draw_covariances

        draw_covariances(figure := _figure(), self._entries("covariances"), self._entries("tiles"))
        return figure

    def plot_cross_validation(self, source: str | None = None) -> "Figure":
        """Plot leave-one-out residuals, divided by their errors, against the normal law.

        Parameters
        ----------
        source : str, optional
            A source's name. By default, all.
        """
        from geoflow.report.charts import draw_cross_validation, has_residuals

        entries = list(filter(has_residuals, self._entries("sources", source)))
        if not entries:
            raise InputError("This version has no leave-one-out residuals to plot.")
        draw_cross_validation(figure := _figure(), entries)
        return figure

    def plot_controls(self, control: str | None = None) -> "Figure":
        """Map the differences at a control's points.

        Parameters
        ----------
        control : str, optional
            A control's name. By default, the first.
        """
        from geoflow.report.charts import draw_control

        entry = self._entries("controls", control)[0]
        draw_control(figure := _figure(), self._dataset, entry)
        return figure

    def _entries(self, section: str, name: str | None = None) -> list[dict[str, Any]]:
        entries = self.diagnostics.get(section)
        if not entries:
            raise InputError(f"This version has no {section} to plot.")
        chosen = [entry for entry in entries if name is None or entry["name"] == name]
        if not chosen:
            known = ", ".join(entry["name"] for entry in entries)
            raise InputError(f"None of the {section} is called {name!r}. Choose from {known}.")
        return chosen

    def _first_quantity(self) -> str:
        from geoflow.formats.export.product import quantities_in

        if not (names := quantities_in(self._dataset)):
            raise InputError("This dataset holds none of geoflow's quantities. Name the variable to map.")
        return names[0]

    def _map_axes(self) -> "Axes":
        from geoflow.report.canvas import size_for_maps
        from geoflow.report.maps import frame_of

        frame = frame_of(self._dataset)
        size_for_maps(figure := _figure(), frame)
        return figure.subplots()


def _figure() -> "Figure":
    """A figure that pyplot knows, so that notebooks and ``plt.show()`` display it."""
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained")
