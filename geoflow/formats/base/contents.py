"""What readers are asked for, and what they give back. Values are in the file's own units."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.formats.base.parts import Part
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.ellipsoid import Ellipsoid
from geoflow.geodesy.grid import RegularGrid

ColumnChoice = Sequence[str] | Mapping[str, str] | None

# The numbers of some rows, and their columns by position: each a float array, or a sequence of cells.
Batch = tuple[Integers, Mapping[int, Any]]


@dataclass(frozen=True)
class Stated:
    """What a file says about itself. None where it is silent.

    Heights and anomalies refer to the ``ellipsoid``, whose ``gm`` is NaN if only its shape is known. ``w0`` is the
    potential of the file's geoid. ``crs`` is of the coordinates of a sheet, which are converted for it.
    """

    unit: str | None = None
    height_unit: str | None = None
    sigma_unit: str | None = None
    height_type: str | None = None
    quantity: str | None = None
    gravity_datum: str | None = None
    normal_gravity: str | None = None
    tide_system: str | None = None
    free_air_gradient: float | None = None
    density: float | None = None
    ellipsoid: Ellipsoid | None = None
    w0: float | None = None
    crs: str | None = None


@dataclass(frozen=True)
class Request:
    """What the caller knows and wants. ``as_grid`` means that the values will be used as a surface.

    With a ``window`` of rows and columns, a format that can do so reads only those values of a grid.
    ``scales`` are factors by role. With ``describing``, a file of points gives all its columns, and no roles but
    those that it fixes. A ``part`` is one of those that the file's sheet has named.
    """

    columns: ColumnChoice = None
    required: Sequence[str] = ("longitude", "latitude", "value")
    ignore: Sequence[str] = ()
    variable: str | None = None
    quantity: str | None = None
    no_data: float | None = None
    keep_all: bool = False
    as_grid: bool = False
    window: tuple[slice, slice] | None = None
    crs: str | None = None
    trusted: bool = False
    widths: Sequence[int] | None = None
    scales: Mapping[str, float] = field(default_factory=dict)
    describing: bool = False
    part: Part | None = None


@dataclass(eq=False)
class Sheet:
    """Rows of cells, as a format holds them.

    ``first_rows`` is a sample of cells. ``batches`` takes the wanted columns, each with whether it should
    hold plain numbers. ``roles`` is set by a format that fixes them, and then replaces the user's choice.
    ``given_roles`` are of further columns that the format supplies, and hold unless the user names that role.
    ``title`` is its name in a file that holds several. ``about`` has a longer name for each column, such as
    "Ground elevation [m]". Where rows differ in what is stated, the role "statement" indexes ``statements``.
    ``parts`` cuts it into parts of about so many rows, if its format allows.
    """

    names: list[str] | None
    first_rows: list[Sequence[Any]]
    batches: Callable[[Mapping[int, bool]], Iterator[Batch]]
    place: str = "line"
    roles: dict[str, int] | None = None
    stated: Stated = Stated()
    notes: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    title: str | None = None
    about: list[str] | None = None
    given_roles: dict[str, int] = field(default_factory=dict)
    statements: list[Stated] = field(default_factory=list)
    parts: Callable[[int], list[Part]] | None = None

    @property
    def width(self) -> int:
        return len(self.names or self.first_rows[0])


@dataclass(eq=False)
class Raster:
    """Layers by role, each indexed [latitude, longitude] in the file's order. NaN marks a hole.

    A turned grid has the axes of its first row and column. ``shear`` is what x gains by row, and y by column.
    """

    longitude: Floats
    latitude: Floats
    layers: dict[str, NDArray[np.floating]]
    stated: Stated = Stated()
    notes: list[str] = field(default_factory=list)
    variables: list[str] = field(default_factory=list)
    shear: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Piece:
    """Some rows of a table: an array for each role, and each row's number in the file."""

    columns: dict[str, NDArray[Any]]
    rows: Integers

    def __len__(self) -> int:
        return len(self.rows)

    def select(self, chosen: Any) -> "Piece":
        return Piece({role: column[chosen] for role, column in self.columns.items()}, self.rows[chosen])

    @classmethod
    def join(cls, parts: Sequence["Piece"]) -> "Piece":
        columns = {role: np.concatenate([part.columns[role] for part in parts]) for role in parts[0].columns}
        return cls(columns, np.concatenate([part.rows for part in parts]))


@dataclass(frozen=True, eq=False)
class GridFile:
    """A grid, with what its file states and what the reader wants the user to know."""

    grid: RegularGrid
    stated: Stated
    notes: list[str]
