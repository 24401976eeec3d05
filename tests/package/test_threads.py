import sys

from support.processes import environment, finish

LOADED_LATER = """
import numpy, threadpoolctl
from geoflow.linalg.threads import limit_threads

def counts():
    return [library["num_threads"] for library in threadpoolctl.threadpool_info()]

with limit_threads(1):
    before = counts()
import scipy.linalg
threadpoolctl.threadpool_limits(2)
with limit_threads(1):
    assert len(counts()) > len(before) and set(counts()) == {1}, (before, counts())
assert set(counts()) == {2}
"""


def test_a_library_that_is_loaded_after_the_first_limit_is_limited_too():
    result = finish([sys.executable, "-c", LOADED_LATER], environment())
    assert result.returncode == 0, result.stderr
