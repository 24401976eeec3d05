"""What is asked of an S3 server, and services that answer otherwise than Amazon's. Each runs on moto and for real."""

import json
from datetime import timedelta

import pytest
from support.s3_proxy import error, ignores_conditions, refuses_conditions, rejects_quoted_etags
from support.stores import publish

from geoflow.errors import RunError
from geoflow.store.pruning import prune_store
from geoflow.store.records import read_record
from geoflow.store.storage import Storage
from geoflow.store.store import Store


def test_looking_for_a_tile_is_one_request_whether_or_not_it_is_there(proxy):
    work = Store(proxy.url).work
    assert read_record(work, "tiles/new") is None
    work.write("tiles/new", b"x")
    assert work.read("tiles/new") == b"x"
    assert proxy.count() == {"GET": 2, "PUT": 1}


def test_prune_asks_nothing_about_single_tiles(proxy):
    store = Store(proxy.url)
    publish(store)
    for index in range(12):
        store.work.write(f"tiles/{index} [a]*&<", b"x")
    proxy.requests.clear()
    assert prune_store(store, keep=1, grace=timedelta(hours=1)).work_files == 0
    assert prune_store(store, keep=1, grace=timedelta(microseconds=1)).work_files == 12
    assert not proxy.count("tiles/") and proxy.count()["BATCH"] == 1
    assert not store.work.list()


def test_files_are_deleted_singly_where_a_batch_fails_and_a_refusal_is_reported(proxy):
    storage = Storage(proxy.url)
    for name in "abcd":
        storage.write(name, b"x")
    proxy.behaviour = lambda request: request.kind == "BATCH" and error(400, "MissingContentMD5")
    storage.delete("ab")
    assert list(storage.list()) == ["c", "d"]
    denied = "<DeleteResult><Error><Key>c</Key><Code>AccessDenied</Code></Error></DeleteResult>"
    answers = {"BATCH": (200, denied), "DELETE": error(403, "AccessDenied")}
    proxy.behaviour = lambda request: answers.get(request.kind)
    with pytest.raises(RunError, match="Cannot delete from .* their rights"):
        storage.delete("cd")


@pytest.mark.parametrize("service", [lambda request: None, rejects_quoted_etags], ids=["amazon", "ceph"])
def test_the_pointer_is_written_on_a_condition_that_the_service_enforces(proxy, endpoint, service, caplog):
    store, proxy.behaviour = Store(proxy.url), service
    first, second = publish(store), publish(store)
    assert store.latest() == second and "conditional" not in caplog.text
    direct = Storage(proxy.url, {"endpoint_url": endpoint})
    rivals = json.dumps({"version": second, "by": "a writer that had stalled"}).encode()

    def with_a_rival(request):
        if request.kind == "PUT" and request.path.endswith("/latest.json"):
            direct.write("latest.json", rivals)
        return service(request)

    proxy.behaviour = with_a_rival
    with pytest.raises(RunError, match="Another writer changed"):
        store.make_latest(first)
    assert direct.read("latest.json") == rivals


@pytest.mark.parametrize("service", [refuses_conditions, ignores_conditions])
def test_without_conditional_writes_the_lock_warns_and_still_keeps_writers_apart(proxy, service, caplog):
    store, proxy.behaviour = Store(proxy.url), service
    with store.lock():
        assert "does not enforce conditional writes" in caplog.text
        with pytest.raises(RunError, match="another run is writing"):
            publish(Store(proxy.url))
        made = [publish(store), publish(store)]
    assert (store.resolve("previous"), store.latest()) == tuple(made)
    assert not store.storage.list("locks")


@pytest.mark.parametrize(
    ("kind", "answer", "message"),
    [
        (
            "LIST",
            (200, "<ListBucketResult></ListBucketResult>"),
            "does not list a file that was just written",
        ),
        ("PUT", error(403, "AccessDenied"), "Cannot write to .* their rights"),
    ],
    ids=["late listings", "read only"],
)
def test_a_service_that_cannot_hold_a_store_is_refused_at_the_lock(proxy, endpoint, kind, answer, message):
    proxy.behaviour = lambda request: request.kind == kind and answer
    with pytest.raises(RunError, match=message), Store(proxy.url).lock():
        pass
    assert not Storage(proxy.url, {"endpoint_url": endpoint}).list()
