"""Where the terrain's blocks are kept, and how a process remembers the few that it is working on."""

import ctypes
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
Value = TypeVar("Value")

# Enough for the blocks around a point at every level, and for a row of neighbours while a level is built.
REMEMBERED_BYTES = 150_000_000


class Shelf(Protocol):
    """Arrays by name. A run keeps them as records in its store."""

    def read(self, name: str) -> Arrays | None:
        """None if they are missing or damaged."""

    def require(self, name: str) -> Arrays:
        """What an earlier step has written."""

    def write(self, name: str, arrays: Arrays) -> None: ...


class MemoryShelf:
    """For a terrain that never leaves this process."""

    def __init__(self) -> None:
        self._arrays: dict[str, Arrays] = {}

    def read(self, name: str) -> Arrays | None:
        return self._arrays.get(name)

    def require(self, name: str) -> Arrays:
        return self._arrays[name]

    def write(self, name: str, arrays: Arrays) -> None:
        self._arrays[name] = arrays


class Step(NamedTuple):
    """Work that can be done in any order, once the steps before it are. ``task(item)`` counts what it wrote."""

    task: Callable[[Any], int]
    items: Sequence[Any]


def ensure(shelf: Shelf, name: str, build: Callable[[], Arrays]) -> int:
    """Write what is not there yet, and count it."""
    if shelf.read(name) is not None:
        return 0
    shelf.write(name, build())
    return 1


class RecentValues:
    """Names are digests of content, so an entry is never stale. The newest stays even if it exceeds the size."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes, self._bytes = most_bytes, 0
        self._entries: OrderedDict[str, tuple[Any, int]] = OrderedDict()
        self._lock = threading.RLock()

    def find(self, name: str) -> Any:
        """The value, or None."""
        with self._lock:
            if name not in self._entries:
                return None
            self._entries.move_to_end(name)
            return self._entries[name][0]

    def put(self, name: str, value: Any, size: int) -> None:
        with self._lock:
            self._bytes += size - self._entries.pop(name, (None, 0))[1]
            self._entries[name] = value, size
            while self._bytes > self._most_bytes and len(self._entries) > 1:
                self._bytes -= self._entries.popitem(last=False)[1][1]

    def clear(self) -> None:
        """Forget all, and give the memory back to the system."""
        with self._lock:
            held, self._bytes = self._bytes, 0
            self._entries.clear()
        if held:
            # glibc keeps what small arrays have freed, and large ones cannot use that.
            with suppress(AttributeError, OSError, TypeError):
                ctypes.CDLL(None).malloc_trim(0)


recent_blocks = RecentValues(REMEMBERED_BYTES)


def remembered(name: str, build: Callable[[], Value]) -> Value:
    """``build()``, unless this process still has it. Two threads may both build it, and then do not wait."""
    if (value := recent_blocks.find(name)) is None:
        recent_blocks.put(name, value := build(), _size(value))
    return value


def _size(value: Any) -> int:
    if isinstance(value, dict | tuple):
        return 1000 + sum(map(_size, value.values() if isinstance(value, dict) else value))
    return value.nbytes if isinstance(value, np.ndarray) else 1000
