import pytest

from geoflow.store.store import Store


@pytest.fixture(params=["folder", "s3"])
def location(request, tmp_path):
    return str(tmp_path / "a [store]") if request.param == "folder" else request.getfixturevalue("s3_url")


@pytest.fixture
def store(location):
    return Store(location)
