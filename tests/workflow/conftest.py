import os

import pytest
from support.processes import HOST, environment

# Loaded by every Python process of a run. It notes each host that one names to the operating system.
WATCH_HOSTS = """
import sys
def watch(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto", "socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0] if "get" in event else arguments[1][0]
        with open(__file__ + ".hosts", "a") as file:
            print(host.decode() if isinstance(host, bytes) else host, file=file)
sys.addaudithook(watch)
"""


@pytest.fixture
def watched(tmp_path):
    """An environment with a new Prefect home, in which nothing may name another host than 127.0.0.1."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(WATCH_HOSTS)
    paths = filter(None, [str(tmp_path / "site"), os.environ.get("PYTHONPATH")])
    yield environment(PREFECT_HOME=tmp_path / "home", PYTHONPATH=os.pathsep.join(paths))
    # urllib3 binds ::1 as it is imported, to see whether there is IPv6.
    assert set((tmp_path / "site" / "sitecustomize.py.hosts").read_text().split()) - {"::1"} == {HOST}
