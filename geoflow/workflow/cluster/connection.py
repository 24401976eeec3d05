"""What every kind of cluster offers the executor."""

import logging
import sys
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from geoflow.errors import GeoflowError, RunError
from geoflow.store.credentials import scrub

if TYPE_CHECKING:
    from distributed import Client


class ClusterConnection:
    """A cluster for the length of a ``with`` block. It connects when its client is first needed."""

    name: str
    is_local = False
    size: int | None = None  # The most workers it will have, where that is known.
    timeout = 60.0  # Seconds to wait while it has no worker.

    def __enter__(self) -> Self:
        self._stack = ExitStack()
        _allow_many_connections()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    @cached_property
    def client(self) -> "Client":
        import distributed

        # Dask would repeat each failure on standard error, with a traceback.
        log = logging.getLogger("distributed")
        if log.level != logging.DEBUG:
            self._stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        try:
            target = self._start()
            if isinstance(target, distributed.Client):
                return target
            # Not the default client: the user's own xarray and dask calls stay where they were.
            client = distributed.Client(target, set_as_default=False)
        except GeoflowError:
            raise
        except Exception as error:
            raise self._explain(error) from None
        self._stack.callback(client.close)
        return client

    def prepare(self) -> None:
        """Use idle time to get ready, where that costs nothing if the input then proves bad."""

    def working_on(self, items: int) -> AbstractContextManager[None]:
        """A block in which this many items need workers."""
        return nullcontext()

    def replace_dead_workers(self) -> None:
        """Called now and then while work is under way. It raises if they cannot be replaced."""

    def _start(self) -> Any:
        """Something that a Dask client can connect to."""
        raise NotImplementedError

    def _explain(self, error: Exception) -> GeoflowError:
        return RunError(f"{self.name} did not start: {scrub(str(error))}")


def _allow_many_connections() -> None:
    """A scheduler in this process holds several sockets for each worker, and the usual limit is 1,024 files."""
    if sys.platform == "win32":
        return
    import resource

    for wanted in (10_240, 65_536):  # macOS may refuse more than the first.
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        if 0 <= soft < allowed:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
