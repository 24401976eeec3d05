import pickle
import traceback
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support.processes import HOST, free_port

from geoflow.errors import InputError, RunError
from geoflow.store import backends
from geoflow.store.credentials import scrub
from geoflow.store.records import read_record, write_record
from geoflow.store.storage import Storage


def test_files_come_back_as_written(location):
    storage = pickle.loads(pickle.dumps(Storage(location).child("work")))
    assert (storage.read("tiles/a"), storage.list("tiles"), storage.entries()) == (None, {}, [])
    for name, data in [("tiles/a", b"old"), ("tiles/a", b"newer"), ("tiles/deep/b", b""), ("tiles2/c", b"c")]:
        storage.write(name, data)
    assert storage.read("tiles/a") == b"newer"
    assert storage.list("tiles") == {"tiles/a": 5, "tiles/deep/b": 0}
    assert storage.entries("tiles") == ["a", "deep"]
    storage.delete(["tiles/a", "absent"])
    storage.delete_folder("tiles")
    assert storage.list() == {"tiles2/c": 1}


def test_a_range_of_bytes_is_the_slice_of_the_file(location):
    storage, data = Storage(location), b"0123456789"
    storage.write("file", data)
    storage.write("empty", b"")
    for start, stop in [(None, 3), (2, 5), (7, None), (8, 1 << 40), (4, 4), (5, 2), (10, None), (12, 20)]:
        assert storage.read("file", start, stop) == data[start:stop]
        assert storage.read("empty", start, stop) == b""
        assert storage.read("absent", start, stop) is None
    with pytest.raises(ValueError, match="from the end"):
        storage.read("file", -2)


def test_swap_writes_only_over_what_was_read(location):
    storage = Storage(location)
    assert storage.swap("pointer", None, b"one")
    assert not storage.swap("pointer", None, b"two")
    assert storage.swap("pointer", b"one", b"three")
    assert not storage.swap("pointer", b"one", b"four")
    assert storage.read("pointer") == b"three"


@given(
    arrays.arrays(
        arrays.scalar_dtypes() | arrays.unicode_string_dtypes(), arrays.array_shapes(min_dims=0, min_side=0)
    )
)
def test_a_record_keeps_any_array(tmp_path_factory, array):
    storage = Storage(tmp_path_factory.mktemp("record"))
    write_record(storage, "record", {"odd": np.zeros(3, np.int8), "array": array.T}, {"count": np.int64(2)})
    record = read_record(storage, "record")
    np.testing.assert_array_equal(record.arrays["array"], array.T, strict=True)
    assert record.meta == {"count": 2}
    assert record.arrays["array"].flags.writeable


@given(st.data())
def test_any_damage_to_a_record_is_detected(tmp_path_factory, data):
    storage = Storage(tmp_path_factory.mktemp("record"))
    write_record(storage, "record", {"values": np.arange(5.0)}, {})
    sound = storage.read("record")
    place = data.draw(st.integers(0, len(sound) - 1))
    flipped = bytearray(sound)
    flipped[place] ^= data.draw(st.integers(1, 255))
    for damaged in (bytes(flipped), sound[:place], sound + b"\0"):
        storage.write("record", damaged)
        assert read_record(storage, "record") is None
    storage.write("another", sound)
    assert read_record(storage, "another") is None


def test_a_file_url_names_a_folder(tmp_path):
    assert Storage((tmp_path / "a b%").as_uri()).display == str(tmp_path / "a b%")


def test_a_write_waits_for_a_reader_where_an_open_file_cannot_be_replaced(tmp_path, monkeypatch):
    refusals, replace = [PermissionError("in use, as Windows says")] * 2, Path.replace

    def replace_when_closed(path, target):
        if refusals:
            raise refusals.pop()
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", replace_when_closed)
    monkeypatch.setattr(backends, "_READER_SECONDS", 1e6)
    Storage(tmp_path).write("latest.json", b"new")
    assert not refusals and (tmp_path / "latest.json").read_bytes() == b"new"


def test_an_output_that_is_a_file_is_bad_input(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="a file stands where a folder is needed"):
        Storage(tmp_path / "taken").write("work/tile", b"")


def test_an_unknown_kind_of_storage_is_bad_input():
    with pytest.raises(InputError, match="s4://"):
        Storage("s4://bucket").read("latest.json")


def test_keys_in_a_url_are_used_and_never_shown(s3_url):
    storage = Storage(s3_url.replace("//", "//AKIAKEY:very/se%2Bcret@") + "?token=hush")
    storage.write("file", b"x")
    assert Storage(s3_url).read("file") == b"x"
    assert repr(storage) == f"Storage({s3_url!r})"


@pytest.mark.parametrize("reachable", [True, False])
def test_a_failing_object_store_is_explained_without_credentials(s3_url, s3_endpoint, reachable):
    endpoint = s3_endpoint if reachable else f"http://{HOST}:{free_port()}"
    storage = Storage("s3://AKIAKEY:" + "very-secret@no-such-bucket/store", {"endpoint_url": endpoint})
    with pytest.raises(
        RunError, match="Cannot write to s3://no-such-bucket/store: .* can be reached"
    ) as caught:
        storage.write("file", b"x")
    shown = "".join(traceback.format_exception(caught.value))
    assert not any(secret in shown for secret in ("AKIAKEY", "very-secret"))


def test_scrub_removes_secrets_and_keeps_the_rest(monkeypatch):
    monkeypatch.setenv("AWS_SESSION_TOKEN", "from-the-environment")
    options = {"client_kwargs": {"aws_secret_access_key": "nested", "region_name": "eu-west-1"}}
    message = "nested, from-the-environment in eu-west-1 at 'https://me:pw@host/path?sig=abc'"
    assert scrub(message, options) == "***, *** in eu-west-1 at 'https://host/path'"
