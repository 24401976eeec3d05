"""An array with dimensions and CF attributes, whichever library holds it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Variable:
    """``load`` gives the values unpacked, with NaN where they are missing. It takes a slice for each dimension."""

    sizes: dict[str, int]
    attributes: Mapping[str, Any]
    load: Callable[[tuple[slice, ...]], NDArray[Any]]

    def values(self, window: Mapping[str, slice] | None = None) -> NDArray[Any]:
        return self.load(tuple((window or {}).get(name, slice(None)) for name in self.sizes))

    @property
    def dimensions(self) -> list[str]:
        """Those that are longer than 1."""
        return [name for name, size in self.sizes.items() if size != 1]

    def text(self, key: str) -> str:
        return str(self.attributes.get(key, "")).strip()


def as_floats(values: NDArray[Any]) -> NDArray[np.floating]:
    """Floats no wider than the values need, with NaN where they are masked."""
    kind = np.float32 if values.dtype.itemsize <= 2 or values.dtype == np.float32 else np.float64
    return np.ma.filled(values.astype(kind, copy=False), np.nan)
