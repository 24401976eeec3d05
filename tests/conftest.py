import gc
import os
import secrets
import urllib.request
from pathlib import Path

import pytest
from hypothesis import settings
from support.processes import DUMMY_S3, HOST

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real data. Without it a test skips, which in CI is a failure."""
    folder = Path(os.environ.get("GEOFLOW_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not (folder / "auvergne").is_dir():
        pytest.skip(f"no real data in {folder}: set GEOFLOW_DATA (docs/development.md)")
    return folder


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


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Imported modules stay to the end, so the garbage collector need not look at them again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"A skip fails in CI: {report.longrepr}"
    return report
