"""Items of work as they travel to a worker, and a failure as it travels back.

Dask logs a task's arguments and exceptions, which can hold credentials. So it is shown neither.
"""

import os
import pickle
import threading
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from geoflow.errors import GeoflowError, InputError, RunError
from geoflow.fingerprint import numerics_digest
from geoflow.store.credentials import scrub
from geoflow.version import __version__
from geoflow.workflow.cluster.dask_worker import ONE_THREAD

# A version, and the digest of its numerics.
Installation = tuple[str | None, str | None]

_this_thread = threading.local()


@dataclass(frozen=True)
class Failure:
    """An exception on a worker."""

    error: GeoflowError
    traceback: str = ""
    worth_retrying: bool = True


class WorkerTraceback(Exception):
    """Where a worker failed, for those who call geoflow from Python."""


def installation() -> Installation:
    return __version__, numerics_digest()


def mismatch(theirs: Installation, ours: Installation) -> RunError | None:
    """The refusal of a worker whose numerics are not the client's. A version number does not show that."""
    if theirs[1] == ours[1]:
        return None
    found = (
        f"geoflow version {theirs[0]} with numerics {theirs[1] or 'unknown'}" if theirs[0] else "no geoflow"
    )
    return RunError(
        f"A worker has {found}, but this client has version {ours[0]} with numerics {ours[1]}. "
        "Install the same source on all of them, and restart those that were running."
    )


@dataclass(frozen=True)
class RemoteCall:
    """A pickled function and the pickled items to call it on."""

    client: Installation
    function: bytes = field(repr=False)
    items: Sequence[bytes] = field(repr=False)

    def __call__(self) -> list[Any]:
        """The result of each item in turn. A ``Failure`` ends the list."""
        if refusal := mismatch(installation(), self.client):
            return [Failure(refusal, worth_retrying=False)]
        outcomes = []
        try:
            function = pickle.loads(self.function)
            _use_one_thread()
            for item in self.items:
                outcomes.append(function(pickle.loads(item)))
        except InputError as error:
            outcomes.append(Failure(InputError(str(error)), worth_retrying=False))
        except Exception as error:
            message = (
                str(error) if isinstance(error, GeoflowError) else scrub(f"{type(error).__name__}: {error}")
            )
            outcomes.append(Failure(RunError(message), scrub(traceback.format_exc())))
        return outcomes


def _use_one_thread() -> None:
    """Limit the libraries, loaded or yet to load, so that results do not depend on the machine."""
    from threadpoolctl import threadpool_limits

    # Finding the libraries takes milliseconds, so it is done once. OpenMP's limit belongs to each thread.
    if not getattr(_this_thread, "limited", False):
        os.environ.update(ONE_THREAD)
        threadpool_limits(1)
        _this_thread.limited = True
