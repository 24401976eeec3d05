"""One writer at a time. The lock of a writer that died frees itself.

Every writer holds a lease, which any other can see. Where the system offers ``flock`` it holds that too, which
tells at once whether a writer on the same machine lives, and needs no room on the disk.
"""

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
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import psutil

from geoflow.errors import RunError
from geoflow.store.backends import create_file
from geoflow.store.storage import DiskFull, Storage

HEARTBEAT_SECONDS = 5.0
LEASE_SECONDS = 60.0
# The time at which a process began is worked out from that of the boot, which is known to a second.
_CLOCK_SECONDS = 2.0
LOCK_FILE, LEASES = "lock", "locks"

logger = logging.getLogger("geoflow")


class Lock:
    """All that a writer holds. Making one raises a ``RunError`` that names the present writer, if there is one."""

    def __init__(self, storage: Storage) -> None:
        self._parts: list[FileLock | Lease] = []
        with ExitStack() as on_failure:
            on_failure.callback(self.release)
            if storage.is_local and sys.platform != "win32":
                with storage.explained("write to"), suppress(NotImplementedError):
                    self._parts.append(FileLock(storage))
            has_flock = bool(self._parts)
            try:
                self._parts.append(Lease(storage, has_flock))
            except DiskFull:  # Prune must still get the lock. No live lease was found.
                if not has_flock:
                    raise
            if not has_flock:
                _heed_lock_file(storage)
            _check_conditions(storage)
            on_failure.pop_all()

    def is_held(self) -> bool:
        return all(part.is_held() for part in self._parts)

    def release(self) -> None:
        with ExitStack() as releases:
            for part in self._parts:
                releases.callback(part.release)


def _heed_lock_file(storage: Storage) -> None:
    """Look, without ``flock``, for a writer that has nothing else: the first release takes no lease beside it."""
    if (data := storage.read(LOCK_FILE)) is None:
        return
    holder = _parse(data)
    if holder and not holder.get("lease"):
        if not _is_this_machine(holder):
            logger.warning(
                f"An earlier release of geoflow on {holder.get('host')} is writing to {storage.display}, or was "
                "killed there. Its lock cannot be checked from here. Upgrade it, so that the two see each other."
            )
            return
        with suppress(psutil.Error):
            process = psutil.Process(holder["process"])
            # A process that began after the file was written has only inherited the number.
            began_before = process.create_time() < storage.modified(LOCK_FILE).timestamp() + _CLOCK_SECONDS
            if began_before and process.status() != psutil.STATUS_ZOMBIE:
                raise _busy(storage, holder)
    if holder or not data:  # Trying for flock has left it empty.
        storage.delete([LOCK_FILE])


def _check_conditions(storage: Storage) -> None:
    conditions = storage.learn_conditions(f"{LEASES}/probe")
    if conditions and not conditions.if_match:
        logger.warning(
            f"The server of {storage.display} does not enforce conditional writes, so only the lease keeps "
            f"writers apart. One that stalls for over {LEASE_SECONDS:.0f} s as it publishes could undo "
            "another's change of the latest version."
        )


def _identity() -> dict[str, Any]:
    """Who is writing. ``machine`` tells whether a process number means the same to another writer."""
    try:
        kernel = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        machine = kernel + os.readlink("/proc/self/ns/pid")
    except OSError:
        kernel, machine = None, str(round(psutil.boot_time()))
    return {"host": socket.gethostname(), "kernel": kernel, "machine": machine, "process": os.getpid()}


def _is_this_machine(holder: dict[str, Any]) -> bool:
    own = _identity()
    return all(holder.get(key) == own[key] for key in ("host", "machine"))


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

        self._path = Path(storage.display) / LOCK_FILE
        while True:
            self._descriptor = create_file(self._path, os.O_RDWR)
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
            os.write(self._descriptor, json.dumps(_identity() | {"lease": True}).encode())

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
    """A file in ``locks/`` that its writer keeps changing.

    A writer holds the store if, after writing its file, it lists no other. No clocks are compared: a lease is
    dead when its process is gone from this machine, or when it has been watched and has not changed.
    """

    def __init__(self, storage: Storage, has_flock: bool = False) -> None:
        self._storage = storage
        self._name = f"{LEASES}/{secrets.token_hex(8)}.json"
        self._identity = _identity() | {"started": psutil.Process().create_time(), "flock": has_flock}
        try:
            self._take()
        except BaseException:
            with suppress(RunError):
                storage.delete([self._name])
            raise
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

    def _take(self) -> None:
        while True:
            self._await_others()
            self._write(beat=0)
            listing = self._storage.list_with_times(LEASES)
            if self._name not in listing:
                raise RunError(
                    f"{self._storage.display} does not list a file that was just written to it. So two writers "
                    "could not see each other, nor a run check its chunks. Use storage whose listings are consistent."
                )
            if not self._others():
                break
            self._storage.delete([self._name])
            time.sleep(random.uniform(0.05, 0.5))
        self._write(beat=1)
        now = datetime.now(UTC)
        self._storage.delete(  # What writers that were killed had half written.
            name
            for name, (_, written) in listing.items()
            if name.endswith(".partial") and (now - written).total_seconds() > LEASE_SECONDS
        )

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
        names = (name for name in self._storage.list(LEASES) if name.endswith(".json") and name != self._name)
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
        own = self._identity
        # Between nodes flock may not hold, but it does between one node's containers, and over its restart.
        same_node = any(own[key] and holder.get(key) == own[key] for key in ("host", "kernel"))
        if own["flock"] and holder.get("flock") and same_node:
            return False
        if not _is_this_machine(holder):
            return None
        try:
            process = psutil.Process(holder["process"])
            same = abs(process.create_time() - holder["started"]) < _CLOCK_SECONDS
            return False if process.status() == psutil.STATUS_ZOMBIE else (True if same else None)
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            return None
