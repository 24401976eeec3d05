"""Refuse a worker whose source is not the client's, or that does not see the store."""

import secrets
import threading
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from geoflow.errors import GeoflowError, RunError
from geoflow.store.storage import Storage
from geoflow.workflow.cluster.remote_call import Installation, installation, mismatch


class Vetting:
    """Each worker is asked once. That takes it seconds of imports, so the client goes on giving out work."""

    def __init__(self, shared: Storage | None) -> None:
        self._shared = shared
        self._asked: set[str] = set()
        self._thread: threading.Thread | None = None
        self._failure: Exception | None = None

    def look_at(self, client: Any, workers: Collection[str], *, wait: bool) -> None:
        """Ask those that are new, and raise what has been found. The very first are always waited for."""
        if wait := wait or not self._asked:
            self.finish()
        if not (self._thread and self._thread.is_alive()) and (new := list(set(workers) - self._asked)):
            self._asked.update(new)
            self._thread = threading.Thread(target=self._ask, args=(client, new), daemon=True)
            self._thread.start()
        self.finish(None if wait else 0)

    def finish(self, patience: float | None = None) -> None:
        """Wait for the answers that are due, and raise if one was wrong."""
        if self._thread is not None:
            self._thread.join(patience)
        if self._failure is not None:
            raise self._failure

    def _ask(self, client: Any, workers: list[str]) -> None:
        try:
            _check_numerics(client, workers)
            if self._shared is not None:
                _check_storage(client, workers, self._shared)
        except Exception as error:
            self._failure = error


def _check_numerics(client: Any, workers: list[str]) -> None:
    def installed() -> Installation:  # A local function travels whole, so any worker can run it.
        from importlib import import_module

        version = None
        try:
            version = import_module("geoflow").__version__
            return version, import_module("geoflow.fingerprint").numerics_digest()
        except ImportError:
            return version, None

    for theirs in client.run(installed, workers=workers, on_error="ignore").values():
        if refusal := mismatch(theirs, installation()):
            raise refusal


def _check_storage(client: Any, workers: list[str], storage: Storage) -> None:
    name = f"probe-{secrets.token_hex(8)}"
    storage.write(name, b"")
    try:
        answers = client.run(storage.read, name, workers=workers, on_error="return")
    finally:
        with suppress(RunError):
            storage.delete([name])
    for worker, answer in answers.items():
        if answer is None or isinstance(answer, GeoflowError):
            raise RunError(
                f"The worker at {worker} does not see {storage.display}. "
                + str(answer or "Choose an output on a shared disk or in an object store.")
            )
