"""Names for the array types, and the base of every table held as columns."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]


class Columns:
    """Base of a dataclass whose fields are arrays of one length, or other such dataclasses."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def _columns(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def __len__(self) -> int:
        return len(getattr(self, next(iter(self.__dataclass_fields__))))

    def __getitem__(self, rows: Any) -> Self:
        """The rows chosen by a slice, a mask or an index array."""
        return type(self)(**{name: column[rows] for name, column in self._columns().items()})

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The rows of all parts, in order."""
        joined = {}
        for name, first in parts[0]._columns().items():
            join = type(first).concatenate if isinstance(first, Columns) else np.concatenate
            joined[name] = join([getattr(part, name) for part in parts])
        return cls(**joined)
