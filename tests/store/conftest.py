import secrets
import urllib.request

import pytest
from support.processes import DUMMY_S3, HOST

from geoflow.store.store import Store


@pytest.fixture(scope="session")
def s3_endpoint():
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer(HOST, 0, verbose=False)
    server.start()
    endpoint = f"http://{HOST}:{server.get_host_and_port()[1]}"
    urllib.request.urlopen(urllib.request.Request(f"{endpoint}/bucket", method="PUT")).close()
    yield endpoint
    server.stop()


@pytest.fixture
def s3_url(s3_endpoint, monkeypatch):
    """A new place in the bucket, which this process and its children can reach by URL alone."""
    for name, value in (DUMMY_S3 | {"AWS_ENDPOINT_URL": s3_endpoint}).items():
        monkeypatch.setenv(name, value)
    return f"s3://bucket/{secrets.token_hex(4)}"


@pytest.fixture(params=["folder", "s3"])
def location(request, tmp_path):
    return str(tmp_path / "a [store]") if request.param == "folder" else request.getfixturevalue("s3_url")


@pytest.fixture
def store(location):
    return Store(location)
