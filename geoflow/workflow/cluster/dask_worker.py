"""The process of one local Dask worker."""

import asyncio
import gc
import logging
import queue
from typing import Any

from geoflow.pipeline.work.allowance import THREAD_VARIABLES
from geoflow.workflow.children import follow_parent
from geoflow.workflow.loading import load_numerics

HOST = "127.0.0.1"
ONE_THREAD = dict.fromkeys(THREAD_VARIABLES, "1")


def main() -> None:
    """Load while the scheduler starts, then work for it."""
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
    follow_parent(messages.put, lambda: None)
    from distributed import Security, Worker

    load_numerics()
    # Failures reach the user through the executor, in one message.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    gc.freeze()
    gc.enable()
    address, certificates = messages.get()

    async def work() -> None:
        async with Worker(
            address,
            security=Security(require_encryption=True, **certificates),
            host=HOST,
            protocol="tls",
            dashboard=False,
            dashboard_address=f"{HOST}:0",
            nthreads=1,
            memory_limit=0,
            profile_cycle_interval="1h",
        ) as worker:
            await worker.finished()

    asyncio.run(work())
