"""How many threads BLAS and OpenMP may use."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _libraries(_imported_modules: int) -> ThreadpoolController:
    """The search takes longer than a small solution, so it is repeated only after an import."""
    return ThreadpoolController()


def limit_threads(count: int | None, kind: str | None = None) -> AbstractContextManager[object]:
    """From now on, or until its block ends. ``kind`` is "blas" or "openmp", or else both are limited."""
    return _libraries(len(sys.modules)).limit(limits=count, user_api=kind)
