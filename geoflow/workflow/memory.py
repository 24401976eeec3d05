"""Keep the client small between stages."""

import ctypes
import sys
from contextlib import suppress


def release_memory() -> None:
    """Hand freed memory back to the system. Allocators keep it, where the workers need it next."""
    if pyarrow := sys.modules.get("pyarrow"):
        pyarrow.default_memory_pool().release_unused()
    if sys.platform == "linux":
        with suppress(AttributeError):  # Only glibc has it.
            ctypes.CDLL(None).malloc_trim(0)
