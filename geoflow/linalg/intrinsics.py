"""Numba's ``intrinsic``, typed as it is called: without the typing context that its definition takes first."""

from collections.abc import Callable
from typing import Any

from numba import extending


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    return extending.intrinsic(definition)
