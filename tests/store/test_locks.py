import json
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.processes import running, wait_for
from support.stores import begin, publish

from geoflow.errors import InputError, RunError
from geoflow.store import locks
from geoflow.store.store import Store

HOLDER = """
import sys, time
from geoflow.store.store import Store
with Store(sys.argv[1]).lock():
    print("holding", flush=True)
    time.sleep(1000)
"""
FAR_AWAY = {"host": "elsewhere", "machine": "another", "process": 1, "started": 0}


def test_a_live_writer_keeps_others_out_and_a_killed_one_does_not(store, location, tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1e6)  # So that waiting for it to expire cannot pass.
    with running([sys.executable, "-c", HOLDER, location], tmp_path / "log", os.environ) as holder:
        wait_for(lambda: "holding" in holder.log.read_text(), holder)
        with pytest.raises(RunError, match=f"another run is writing to it .process {holder.pid}"):
            publish(store)
    assert publish(store) == store.latest()
    assert not [name for name in store.storage.list() if name.startswith("lock")]


def test_of_writers_that_start_together_exactly_one_gets_the_lock(location):
    start, all_tried = threading.Barrier(4), threading.Barrier(4)

    def contend(_):
        start.wait()
        try:
            with Store(location).lock():
                all_tried.wait(300)
                return True
        except RunError:
            all_tried.wait(300)
            return False

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(contend, range(4))) == 1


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


def test_the_lease_of_another_machine_holds_while_it_beats_and_then_expires(s3_url, monkeypatch):
    store, stop = Store(s3_url), threading.Event()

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
