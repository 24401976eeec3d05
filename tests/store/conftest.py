import secrets
import shutil

import pytest
from s3fs import S3FileSystem
from support.processes import DUMMY_S3
from support.s3_proxy import s3_proxy
from support.seaweed import seaweed

from geoflow.store.store import Store


@pytest.fixture(params=["folder", "s3"])
def location(request, tmp_path):
    return str(tmp_path / "a [store]") if request.param == "folder" else request.getfixturevalue("s3_url")


@pytest.fixture
def store(location):
    return Store(location)


@pytest.fixture(scope="session")
def real_endpoint(tmp_path_factory):
    if not shutil.which("weed"):
        pytest.skip("no real S3 server: put SeaweedFS's `weed` on the PATH (docs/development.md)")
    with seaweed(tmp_path_factory.mktemp("seaweed")) as endpoint:
        yield endpoint


@pytest.fixture(params=["moto", pytest.param("real", marks=pytest.mark.servers)])
def endpoint(request):
    return request.getfixturevalue("s3_endpoint" if request.param == "moto" else "real_endpoint")


@pytest.fixture
def proxy(endpoint, monkeypatch):
    """It stands before the server. Its ``url`` is a new place in the bucket, which is reached through it."""
    with s3_proxy(endpoint) as server:
        for name, value in DUMMY_S3.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.endpoint)
        server.url = f"s3://bucket/{secrets.token_hex(4)}/store"
        # s3fs keeps a client for each set of options, and with it the endpoint that the environment then named.
        S3FileSystem.clear_instance_cache()
        yield server
        S3FileSystem.clear_instance_cache()
