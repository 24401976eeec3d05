"""A published grid as writers read it: a block of rows at a time, with its conventions in words."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.frames import find_frame, find_height_system, frame_label, unknown_frame
from geoflow.geodesy.quantities import BOUGUER, DATUM_CORRECTION, GRAVIMETRIC, HEIGHTS, VARIABLES

if TYPE_CHECKING:
    import xarray as xr
    from pyproj import CRS

SURFACES = (*sorted(HEIGHTS), *sorted(each.name for each in GRAVIMETRIC.values()))
BLOCK_ROWS = 256


def quantities_in(dataset: "xr.Dataset") -> list[str]:
    """The names of the quantities that a dataset holds, in its catalog's order."""
    listed = json.loads(dataset.attrs.get("catalog", "{}")).get("quantities", [])
    return [name for name in dict.fromkeys([*listed, *VARIABLES]) if name in dataset.data_vars]


def one_line(text: object) -> str:
    """Text that cannot start a new line of a header, nor upset a terminal."""
    return " ".join("".join(mark if mark.isprintable() else " " for mark in str(text)).split())


@dataclass(frozen=True)
class GridAxis:
    """Evenly spaced nodes, in degrees."""

    first: float
    last: float
    count: int

    @property
    def step(self) -> float:
        return (self.last - self.first) / (self.count - 1)


@dataclass(frozen=True)
class Product:
    """One version, and what is to be written of it."""

    dataset: "xr.Dataset"
    quantities: tuple[str, ...]
    max_degree: int | None = None

    @property
    def quantity(self) -> str:
        """The quantity of a format that holds only one."""
        return self.quantities[0]

    @property
    def variables(self) -> list[str]:
        """Each quantity, followed by its error."""
        return [name for quantity in self.quantities for name in (quantity, f"{quantity}_sigma")]

    @property
    def longitude(self) -> GridAxis:
        return self._axis("longitude")

    @property
    def latitude(self) -> GridAxis:
        return self._axis("latitude")

    @property
    def block_means(self) -> bool:
        return str(self.dataset.attrs.get("block_means")).lower() in ("true", "1")

    @property
    def frame(self) -> "CRS | None":
        return find_frame(crs) if (crs := self.dataset.attrs.get("crs")) else None

    @property
    def frame_wkt(self) -> str:
        return self.frame.to_wkt() if self.frame else unknown_frame(self.dataset.attrs["ellipsoid"])

    @property
    def vertical_datum(self) -> str | None:
        """The name of the source that any of the quantities is fitted to."""
        return self.dataset.attrs.get("vertical_datum") if self._leads_to_datum else None

    @property
    def height_system(self) -> "CRS | None":
        """The one that the quantities lead to. Beside fitted heights, gravimetric ones lead to none."""
        crs = self.dataset.attrs.get("vertical_crs")
        return find_height_system(crs) if crs and self._leads_to_datum else None

    def blocks(self, *, from_north: bool = False) -> list[slice]:
        """Runs of rows that are small enough to read at once. Within each, rows are from the south."""
        count = self.latitude.count
        blocks = [slice(start, min(start + BLOCK_ROWS, count)) for start in range(0, count, BLOCK_ROWS)]
        return blocks[::-1] if from_north else blocks

    def read(self, variable: str, rows: slice, no_data: float = np.nan) -> Floats:
        """Some rows of a variable, with ``no_data`` in its holes."""
        values = self.dataset[variable].isel(latitude=rows).values.astype(np.float64)
        return np.where(np.isfinite(values), values, no_data)

    def rows_from_north(self, no_data: float) -> Iterator[Floats]:
        """The rows of the quantity, one at a time."""
        for rows in self.blocks(from_north=True):
            yield from self.read(self.quantity, rows, no_data)[::-1]

    def conventions(self) -> dict[str, str]:
        """What a user of the values must know, each on one line."""
        stated = self.dataset.attrs
        surface = "the ellipsoid" if stated["height_type"] == "ellipsoidal" else "sea level"
        height = stated["height"]
        cautions = stated.get("height_note") or self._off_the_ground(), stated.get("planned_note")
        lines = {
            "version": f"{stated['version']}, by geoflow {stated['geoflow_version']}",
            "ellipsoid": stated["ellipsoid"],
            "frame": self.frame and frame_label(self.frame),
            "height system": self.height_system and frame_label(self.height_system),
            "W0": f"{float(stated['w0']):.4f} m2 s-2",
            "permanent tide": str(stated["tide_system"]).replace("_", " "),
            "ellipsoidal heights": stated.get("crust", "").replace("_", " "),
            "reference model": f"{stated['reference_model']} to degree {stated['reference_degree']}",
            "nodes": "on the terrain" if height == "terrain" else f"{float(height):g} m above {surface}",
            "orthometric heights": stated.get("orthometric") if self._holds("geoid_height") else None,
            "Bouguer anomalies": stated.get("bouguer_note") if set(BOUGUER) & set(self.quantities) else None,
            "values": "means over cells" if self.block_means else None,
            "caution": " ".join(filter(None, cautions)),
            "vertical datum": self.vertical_datum,
        }
        return {name: one_line(text) for name, text in lines.items() if text}

    @property
    def _leads_to_datum(self) -> bool:
        return not {*HEIGHTS, DATUM_CORRECTION.name}.isdisjoint(self.quantities)

    def _holds(self, height: str) -> bool:
        return height in self.quantities or GRAVIMETRIC[height].name in self.quantities

    def _off_the_ground(self) -> str | None:
        height = self.dataset.attrs["height"]
        if height in ("terrain", 0) or not self._holds("height_anomaly"):
            return None
        return (
            f"The grid lies at {float(height):g} m, not on the ground. For each kilometre between the two, "
            "its height anomaly is off the quasigeoid by 1 cm per 10 mGal of gravity anomaly."
        )

    def _axis(self, name: str) -> GridAxis:
        nodes = self.dataset[name].values
        return GridAxis(float(nodes[0]), float(nodes[-1]), len(nodes))
