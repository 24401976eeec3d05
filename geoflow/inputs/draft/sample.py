"""The few rows of a file on which its readings are tried."""

import math
from functools import cached_property

import numpy as np

from geoflow.formats.description import Description
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.quantities import MILLIGAL
from geoflow.geodesy.units import units_like

# Rows in all, and the fewest for a column that is mostly empty. A few stations at sea are sought out too.
_ROWS, _RARE = 60, 20


class Sample:
    """``columns`` hold the chosen rows, and ``numeric`` lists those with a number among them."""

    def __init__(self, description: Description) -> None:
        self.description, self.meanings = description, description.meanings
        self.numeric = [at for at, column in enumerate(description.sample) if np.isfinite(column).any()]
        order = np.random.default_rng(0).permutation(len(description.sample[0]))
        numbers = [description.sample[at][order] for at in self.numeric[:40]]
        rare = [order[np.isfinite(each)][:_RARE] for each in numbers] + [
            order[each < -10][: _RARE // 4] for each in numbers
        ]
        rows = np.unique(np.concatenate([order[:_ROWS], *rare]))
        self.columns = [column[rows] for column in description.sample]
        self.numeric = [at for at in self.numeric if np.isfinite(self.columns[at]).any()]

    def kind(self, index: int) -> str | None:
        """What its name says."""
        return self.meanings[index].kind

    def filled(self, index: int) -> Floats:
        """The column with its median in the gaps."""
        column = self.columns[index]
        return np.where(np.isfinite(column), column, middle(column))

    @cached_property
    def gravity_units(self) -> dict[int, str]:
        """The columns that could be gravity itself, which is all but constant, with their unit."""
        return {
            at: unit
            for at in self.numeric
            for unit, size in units_like("mGal").items()
            if 8.5 < middle(self.columns[at]) * size < 10
            and scatter(self.columns[at]) * size < 0.05
            # Only air and space take it below this, and a northing often would.
            and (middle(self.columns[at]) * size > 9.7 or self.kind(at) == "gravity")
            # The heights of a plateau pass for Gal, but are not given to a mGal's worth of decimals.
            and self.kind(at) != "height"
            and (size / 10 ** self.decimals[at] < 1.1 * MILLIGAL or self.kind(at) == "gravity")
        }

    @cached_property
    def decimals(self) -> dict[int, int]:
        """Up to five, which is a metre in degrees."""
        return {
            at: next((count for count in range(5) if is_whole(self.columns[at] * 10**count)), 5)
            for at in self.numeric
        }

    @cached_property
    def scatters(self) -> dict[int, float]:
        return {at: scatter(self.columns[at]) for at in self.numeric}

    def is_key(self, index: int) -> bool:
        """Whether its whole numbers all but never repeat, though so many in such a range would by chance."""
        column = self.description.sample[index]
        column = column[np.isfinite(column)]
        by_chance = min(len(column) ** 2 / (8 * scatter(column) + 1), len(column) / 2)
        repeats = len(column) - len(np.unique(column))
        return self.decimals[index] == 0 and by_chance > 4 and repeats < by_chance / 5

    def counts(self, index: int) -> bool:
        """Whether it goes up from row to row, as stations' numbers and times do, or stays, as a line's number does."""
        steps = np.diff(self.description.sample[index])
        steps = steps[np.isfinite(steps)]
        return len(steps) > 5 and bool(np.mean(steps >= 0) > 0.95 or np.mean(steps == 0) > 0.7)


def is_whole(column: Floats) -> bool:
    return bool(np.all(np.abs(np.nan_to_num(column - np.round(column))) < 1e-6))


def middle(values: Floats) -> float:
    ordered = np.sort(values[np.isfinite(values)])
    return float(ordered[len(ordered) // 2]) if len(ordered) else 0.0


def scatter(values: Floats) -> float:
    """A standard deviation that a few wild values do not move."""
    ordered = np.sort(values[np.isfinite(values)])
    tenth = len(ordered) // 10
    return float(ordered[-1 - tenth] - ordered[tenth]) / 2.56 if len(ordered) else 0.0


def correlation(values: Floats, others: Floats) -> float:
    """0 where there are too few rows to tell."""
    known = np.isfinite(values + others)
    if np.count_nonzero(known) < 10:
        return 0.0
    # Thousands of readings come here, and NumPy's corrcoef is slow to start.
    pair = np.array([values[known], others[known]], dtype=np.float64)
    pair -= pair[:, :1]  # So that a constant becomes exactly 0.
    pair -= pair.mean(axis=1, keepdims=True)
    (first, both), (_, second) = (pair @ pair.T).tolist()
    return both / math.sqrt(first * second) if first * second else 0.0
