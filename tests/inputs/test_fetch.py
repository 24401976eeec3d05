import hashlib
import logging
import os
import threading
import traceback
from http.server import BaseHTTPRequestHandler, HTTPServer

import fsspec
import pooch
import pytest
import xarray as xr
from support.sources import read_source

from geoflow.errors import InputError
from geoflow.inputs.fetch import local_files
from geoflow.store.locations import Location

CONTENT = b"lon,lat,height,value\n3,45,0,12.5\n"
DIGEST = hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    monkeypatch.setenv("GEOFLOW_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("GEOFLOW_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def server():
    """Serves CONTENT as /a.csv, and lists what it is asked for."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            running.asked.append(self.path)
            self.send_response(200 if self.path.startswith("/a.csv") else 404)
            self.end_headers()
            self.wfile.write(CONTENT)

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.asked, running.host = [], f"127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


def test_a_url_is_downloaded_once_unless_the_copy_is_damaged(server, tmp_path):
    url = f"http://{server.host}/a.csv"
    for _ in range(2):
        assert read_source(url, sha256=DIGEST)[1].inputs == [("a", url, DIGEST)]
    assert server.asked == ["/a.csv"]
    (copy,) = (tmp_path / "cache/downloads").iterdir()
    copy.write_bytes(CONTENT.replace(b"12.5", b"99.5"))
    assert read_source(url, sha256=DIGEST)[0].value == pytest.approx([12.5e-5])


def test_a_file_with_that_digest_under_geoflow_data_is_used_instead(server, tmp_path):
    deep = tmp_path / "data/one/two"
    deep.mkdir(parents=True)
    (deep / "circle").symlink_to(tmp_path / "data")
    (tmp_path / "data/a.csv").write_bytes(CONTENT.replace(b"12.5", b"99.5"))
    (deep / "renamed").write_bytes(CONTENT)
    assert read_source(f"http://{server.host}/a.csv", sha256=DIGEST)[0].value == pytest.approx([12.5e-5])
    assert server.asked == []


def test_a_wrong_digest_is_refused_and_nothing_is_kept(server, tmp_path):
    (tmp_path / "a.csv").write_bytes(CONTENT)
    for path in (f"http://{server.host}/a.csv", tmp_path / "a.csv"):
        with pytest.raises(InputError, match=f"a.csv: its SHA-256 digest is {DIGEST}, .*`sha256`"):
            read_source(path, sha256="0" * 64)
    assert not list((tmp_path / "cache/downloads").iterdir())


def test_credentials_reach_the_server_and_nothing_else(server, caplog, monkeypatch):
    monkeypatch.setattr(pooch.get_logger(), "handlers", [caplog.handler])
    caplog.set_level(logging.INFO)
    secret = "hunter2"
    url = f"http://me:{secret}@{server.host}/NAME?token={secret}"
    reader = read_source(url.replace("NAME", "a.csv"), sha256=DIGEST)[1]
    assert server.asked == [f"/a.csv?token={secret}"]
    with pytest.raises(InputError, match="gone.csv cannot be fetched .*404.*GEOFLOW_DATA") as error:
        read_source(url.replace("NAME", "gone.csv"), sha256="0" * 64)
    assert "a.csv" in caplog.text
    assert secret not in repr(reader.inputs) + caplog.text + "".join(traceback.format_exception(error.value))


def test_objects_behind_fsspec_are_read_anew_each_time(tmp_path, monkeypatch):
    monkeypatch.setenv("PRIVATE", tmp_path.name)
    objects = fsspec.filesystem("memory")
    objects.pipe_file(f"{tmp_path.name}/a.csv", CONTENT)
    assert len(read_source("memory://${PRIVATE}/*.csv")[0]) == 1
    objects.pipe_file(f"{tmp_path.name}/b.csv", CONTENT)
    inputs = read_source("memory://${PRIVATE}/*.csv")[1].inputs
    assert [used[1:] for used in inputs] == [(f"memory://${{PRIVATE}}/{n}.csv", DIGEST) for n in "ab"]
    assert len(read_source("memory://${PRIVATE}/b.csv", sha256=DIGEST)[0]) == 1
    with pytest.raises(InputError, match="c.csv: there is no such file"):
        read_source("memory://${PRIVATE}/c.csv")


def test_a_cruises_header_travels_with_it_and_counts_in_its_digest(tmp_path):
    record = ["A1", "0", "19700101", "1200", "-20.0", "170.0", *[""] * 14, "978650.0", "", "20.0"]
    objects, digests = fsspec.filesystem("memory"), set()
    for code, gravity in ((2, 9.78636), (3, 9.7865)):  # Potsdam, then IGSN71
        header = f"SURVEY_ID\tFORMAT_77\tG_FORMU_CO\tG_RFSYS_CO\nA1\tMGD77T\t4\t{code}\n"
        for name, text in {"a1.m77t": "\t".join(record) + "\n", "a1.h77t": header}.items():
            (tmp_path / name).write_text(text)
            objects.pipe_file(f"{tmp_path.name}/{name}", text.encode())
        for path in (tmp_path / "a1.*", f"memory://{tmp_path.name}/a1.*"):
            stations, reader = read_source(path, quantity="gravity")
            assert stations.value == pytest.approx([gravity], abs=1e-9)
            digests.add(reader.inputs[0].sha256)
    assert len(digests) == 2


def test_a_zarr_folder_is_one_input_wherever_it_lies(tmp_path):
    grid = xr.Dataset({"value": (("lat", "lon"), [[1.0, 2.0], [3.0, 4.0]])}, {"lat": [0, 1], "lon": [5, 6]})
    found = []
    for path in (str(tmp_path / "a.zarr"), f"memory://{tmp_path.name}/a.zarr"):
        grid.to_zarr(path, consolidated=False)
        stations, reader = read_source(path, height=0)
        assert stations.value.sum() == pytest.approx(10e-5)
        found.append(reader.inputs[0].sha256)
    assert found[0] == found[1]


def test_what_is_not_a_file_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in {
        "a.csv": "no such file",
        "*.csv": "no file matches",
        "pipe": "not a regular",
    }.items():
        with pytest.raises(InputError, match=message):
            read_source(tmp_path / name)


def test_a_file_that_changes_while_it_is_read_is_refused(tmp_path):
    (tmp_path / "a.csv").write_bytes(CONTENT)
    (file,) = local_files(Location(str(tmp_path / "a.csv")))
    (tmp_path / "a.csv").write_bytes(CONTENT + b"4,45,0,1\n")
    with pytest.raises(InputError, match="changed while it was read"):
        file.digest()
