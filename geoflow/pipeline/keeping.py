"""The catalog's ``keep``: prune the store after a run."""

import logging

from geoflow.catalog.catalog import Catalog
from geoflow.errors import GeoflowError
from geoflow.store.durations import parse_duration
from geoflow.store.pruning import prune_store
from geoflow.store.store import Store

logger = logging.getLogger("geoflow")


def prune_after_run(catalog: Catalog, store: Store, version: str) -> list[str]:
    """Return the lines for the run's summary. Its own ``version`` stays, even if it was held back."""
    if catalog.keep is None:
        return []
    grace = parse_duration(catalog.keep.grace)
    try:
        with store.storage.explained("prune"):
            pruned = prune_store(store, keep=catalog.keep.versions, grace=grace, spare=[version])
    except GeoflowError as error:  # The result is sound, and the next run prunes again.
        logger.warning(f"keep: {error}")
        return [f"The store could not be pruned. {error}"]
    return [f"Pruned {pruned.amount}"] if pruned.removed or pruned.work_files else []
