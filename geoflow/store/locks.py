"""One writer at a time. The lock of a writer that died frees itself."""

import errno
import json
import logging
import os
import random
import secrets
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from geoflow.errors import RunError
from geoflow.store.storage import Storage

HEARTBEAT_SECONDS = 5.0
LEASE_SECONDS = 60.0

logger = logging.getLogger("geoflow")


def acquire_lock(storage: Storage) -> "FileLock | Lease":
    """Become the store's one writer, or raise a ``RunError`` that names the present one."""
    if storage.is_local and sys.platform != "win32":
        with storage.explained("write to"), suppress(NotImplementedError):
            return FileLock(storage)
    return Lease(storage)


def _identity() -> dict[str, Any]:
    """Who is writing. ``machine`` tells whether a process number means the same to another writer."""
    try:
        machine = Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink(
            "/proc/self/ns/pid"
        )
    except OSError:
        machine = str(round(psutil.boot_time()))
    return {"host": socket.gethostname(), "machine": machine, "process": os.getpid()}


def _parse(data: bytes | None) -> dict[str, Any]:
    try:
        return dict(json.loads(data or b""))
    except (ValueError, TypeError):
        return {}


def _busy(storage: Storage, holder: dict[str, Any]) -> RunError:
    who = f" (process {holder.get('process')} on {holder.get('host')})" if holder else ""
    return RunError(
        f"{storage.display} is locked: another run is writing to it{who}. Try again when that has finished."
    )


class FileLock:
    """The operating system's lock on a file, which ends with its process however that ends."""

    def __init__(self, storage: Storage) -> None:
        import fcntl

        self._path = Path(storage.display) / "lock"
        while True:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                holder = _parse(os.read(self._descriptor, 4096))
                os.close(self._descriptor)
                if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                    raise NotImplementedError from error  # As on Lustre mounted without flock.
                raise _busy(storage, holder) from None
            if self.is_held():
                break
            os.close(self._descriptor)  # The last writer removed the file while we opened it.
        with suppress(OSError):  # On a full disk, prune must still get the lock.
            os.ftruncate(self._descriptor, 0)
            os.write(self._descriptor, json.dumps(_identity()).encode())

    def is_held(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._path.stat())
        except FileNotFoundError:
            return False

    def release(self) -> None:
        with suppress(OSError):
            if self.is_held():
                self._path.unlink()
        os.close(self._descriptor)


class Lease:
    """A file in ``locks/`` that its writer keeps changing, for storage with no locks of its own.

    A writer holds the store if, after writing its file, it lists no other. No clocks are compared: a lease is
    dead when its process is gone from this machine, or when it has been watched and has not changed.
    """

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._name = f"locks/{secrets.token_hex(8)}.json"
        self._identity = _identity() | {"started": psutil.Process().create_time()}
        while True:
            self._await_others()
            self._write(beat=0)
            if not self._others():
                break
            storage.delete([self._name])
            time.sleep(random.uniform(0.05, 0.5))
        self._write(beat=1)
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="geoflow-lease", daemon=True)
        self._heart.start()

    def is_held(self) -> bool:
        return self._storage.read(self._name) is not None and not self._rivals()

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(RunError):  # It will expire.
            self._storage.delete([self._name])

    def _write(self, beat: int) -> None:
        self._storage.write(self._name, json.dumps(self._identity | {"beat": beat}).encode())

    def _beat(self) -> None:
        beat = 1
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(RunError):
                if self._storage.read(self._name) is None:
                    return
                self._write(beat := beat + 1)

    def _others(self) -> dict[str, dict[str, Any]]:
        names = (
            name for name in self._storage.list("locks") if name.endswith(".json") and name != self._name
        )
        return {name: _parse(data) for name in names if (data := self._storage.read(name)) is not None}

    def _rivals(self) -> bool:
        """Whether another writer believes that it holds the store. At beat 0 it is only asking."""
        return any(holder.get("beat") for holder in self._others().values())

    def _await_others(self) -> None:
        """Remove dead leases, and refuse on a sign of life."""
        first_seen: dict[str, tuple[float, dict[str, Any]]] = {}
        while others := self._others():
            for name, holder in others.items():
                alive = self._is_alive(holder)
                if name not in first_seen and alive is None:
                    logger.info(
                        f"The store is locked. Watching for up to {LEASE_SECONDS:.0f} s for a sign of life"
                    )
                since, before = first_seen.setdefault(name, (time.monotonic(), holder))
                if holder.get("beat") and (alive or (alive is None and holder != before)):
                    raise _busy(self._storage, holder)
                if alive is False or time.monotonic() - since > LEASE_SECONDS:
                    self._storage.delete([name])
            time.sleep(0.25)

    def _is_alive(self, holder: dict[str, Any]) -> bool | None:
        """Whether a lease's process runs, or None if it is on another machine."""
        if any(holder.get(key) != self._identity[key] for key in ("host", "machine")):
            return None
        try:
            process = psutil.Process(holder["process"])
            same = abs(process.create_time() - holder["started"]) < 2
            return False if process.status() == psutil.STATUS_ZOMBIE else (True if same else None)
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            return None
