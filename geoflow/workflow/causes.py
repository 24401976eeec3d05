"""Which failures may pass by themselves.

They are told by their words, because only the text of an error comes back from a worker.
"""

import re

from geoflow.errors import GeoflowError
from geoflow.workflow.limits import BrokenLimits

_PASSING = (
    # The store.
    "its server can be reached",
    "Check that the disk is mounted",
    "This run lost its lock",
    # The cluster.
    "cannot be reached",
    "can no longer be reached",
    "has had no workers",
    "The cluster lost a result",
    # A download, unless the file is not there or is refused.
    r"cannot be fetched \(the server answered (408|429|5\d\d)\)",
    r"cannot be fetched \(\w*(Connect|Timeout|ChunkedEncoding|Payload|OSError)\w*\)",
)


def may_pass(error: GeoflowError) -> bool:
    """Whether the same run could succeed later, with nothing mended."""
    return not isinstance(error, BrokenLimits) and any(re.search(words, str(error)) for words in _PASSING)


def is_another_writer(error: GeoflowError) -> bool:
    """Whether the store's lock is held by a process that is alive."""
    return "another run is writing" in str(error)
