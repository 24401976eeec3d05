import errno
import fcntl
import json
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.processes import finish, running, wait_for
from support.stores import HOLDER, begin, lock_winners, publish

from geoflow.errors import InputError, RunError
from geoflow.store import locks
from geoflow.store.store import Store

WITHOUT_FLOCK = """
import errno, fcntl
def flock(*_):
    raise OSError(errno.ENOSYS, "as on Lustre mounted without flock")
fcntl.flock = flock
"""
# All that the first release holds on a disk.
FLOCK_ALONE = """
import fcntl, json, sys, time
from geoflow.store.locks import _identity
with open(f"{sys.argv[1]}/lock", "w") as file:
    fcntl.flock(file, fcntl.LOCK_EX)
    print(json.dumps(_identity()), file=file, flush=True)
    print("holding", flush=True)
    time.sleep(1000)
"""
FAR_AWAY = {"host": "elsewhere", "machine": "another", "process": 1, "started": 0, "flock": True}


def test_a_live_writer_keeps_others_out_and_a_killed_one_does_not(store, location, tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1e6)  # So that waiting for it to expire cannot pass.
    with running([sys.executable, "-c", HOLDER, location], tmp_path / "log", os.environ) as holder:
        wait_for(lambda: "holding" in holder.log.read_text(), holder)
        with pytest.raises(RunError, match=f"another run is writing to it .process {holder.pid}"):
            publish(store)
    assert publish(store) == store.latest()
    assert not [name for name in store.storage.list() if name.startswith("lock")]


def test_of_writers_that_start_together_exactly_one_gets_the_lock(location):
    assert lock_winners(location) == 1


def test_a_lock_alone_leaves_no_folder(tmp_path):
    with Store(tmp_path / "out" / "store").lock():
        pass
    assert not list(tmp_path.iterdir())


def meet_bad_input(store):
    with pytest.raises(InputError, match="line 3"), store.lock(), store.provisional("pieces", "sorted"):
        for name in ("pieces/old", "pieces/new", "sorted/deep/new"):
            store.work.write(name, b"record")
        raise InputError("line 3")


def test_bad_input_leaves_no_new_store(tmp_path):
    meet_bad_input(Store(tmp_path / "out" / "store"))
    assert not list(tmp_path.iterdir())


def test_bad_input_leaves_an_old_store_as_it_was(store, tmp_path):
    publish(store)
    store.work.write("pieces/old", b"record")
    before = store.storage.list(), sorted(tmp_path.rglob("*"))
    meet_bad_input(store)
    assert (store.storage.list(), sorted(tmp_path.rglob("*"))) == before


def test_the_lease_of_another_machine_holds_while_it_beats_and_then_expires(store, monkeypatch):
    stop = threading.Event()

    def beat():
        store.storage.write("locks/far.json", json.dumps(FAR_AWAY | {"beat": time.monotonic()}).encode())

    beat()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: [beat() for _ in iter(lambda: stop.wait(0.1), True)])
        try:
            with pytest.raises(RunError, match="process 1 on elsewhere"):
                publish(store)
        finally:
            stop.set()
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.5)
    assert publish(store) == store.latest()


def test_a_lease_beats(s3_url, monkeypatch):
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.05)
    store = Store(s3_url)
    with store.lock():
        (name,) = store.storage.list("locks")
        assert wait_for(lambda: json.loads(store.storage.read(name))["beat"] > 2)


def test_a_writer_that_lost_its_lock_publishes_nothing(store):
    with store.lock():
        draft, receipts = begin(store)
        store.storage.delete([name for name in store.storage.list() if name.startswith("lock")])
        with pytest.raises(RunError, match="lost its lock"):
            store.publish(draft, receipts, {}, {}, work=[])
    assert store.versions() == []


def no_flock(*_):
    raise OSError(errno.ENOSYS, "no flock")


@pytest.mark.parametrize(
    ("script", "flock"),
    [
        pytest.param(WITHOUT_FLOCK + HOLDER, fcntl.flock, id="flock meets a lease"),
        pytest.param(HOLDER, no_flock, id="a lease meets flock"),
        pytest.param(FLOCK_ALONE, no_flock, id="a lease meets the first release"),
    ],
)
def test_writers_with_and_without_flock_see_each_other(tmp_path, monkeypatch, script, flock):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1e6)
    monkeypatch.setattr(fcntl, "flock", flock)
    (folder := tmp_path / "out").mkdir()
    with running([sys.executable, "-c", script, folder], tmp_path / "log", os.environ) as holder:
        wait_for(lambda: "holding" in holder.log.read_text(), holder)
        with pytest.raises(RunError, match=f"another run is writing to it .process {holder.pid}"):
            publish(Store(folder))
    publish(Store(folder))
    assert not [name for name in Store(folder).storage.list() if name.startswith("lock")]


def test_without_flock_one_writer_wins_and_bad_input_leaves_no_store(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", no_flock)
    meet_bad_input(Store(tmp_path / "out"))
    assert not list(tmp_path.iterdir())
    assert lock_winners(tmp_path / "out") == 1


def test_flock_shows_at_once_that_a_writer_in_another_container_died(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1e6)
    monkeypatch.setattr(locks.logger, "info", pytest.fail)  # It says so before it waits.
    store = Store(tmp_path)
    with store.lock():
        (name,) = store.storage.list("locks")
        lease = json.loads(store.storage.read(name))
    store.storage.write(name, json.dumps(lease | {"machine": "another"}).encode())
    assert publish(store) == store.latest()


PRUNE_ON_A_FULL_DISK = """
import resource, sys
from datetime import timedelta
from geoflow.store.pruning import prune_store
from geoflow.store.store import Store
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
prune_store(Store(sys.argv[1]), keep=0, grace=timedelta(0))
"""


def test_prune_gets_the_lock_on_a_disk_with_no_room_for_a_lease(tmp_path):
    store = Store(tmp_path)
    _, latest = publish(store), publish(store)
    result = finish([sys.executable, "-B", "-c", PRUNE_ON_A_FULL_DISK, tmp_path], os.environ)
    assert store.versions() == [latest], result.stderr
