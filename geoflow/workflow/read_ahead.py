"""Read a run's inputs while its temporary Prefect server is still starting."""

import time
from contextlib import ExitStack

from geoflow.catalog.catalog import Catalog
from geoflow.pipeline.exports import check_exports
from geoflow.pipeline.stages.read import Survey, read
from geoflow.pipeline.work.workspace import open_workspace
from geoflow.store.store import Store


class ReadAhead(ExitStack):
    """The first stage, which writes nothing to the store. Its downloads last as long as the ``with`` block."""

    def __init__(self, catalog: Catalog) -> None:
        super().__init__()
        self._catalog = catalog
        self._survey: Survey | None = None
        self.seconds = 0.0

    def read(self) -> None:
        started = time.perf_counter()
        check_exports(self._catalog)
        records = Store(self._catalog.output, self._catalog.storage_options).work
        self._survey = read(self.enter_context(open_workspace(self._catalog, records=records)))
        self.seconds = time.perf_counter() - started

    def take(self) -> Survey | None:
        """What was read, if anything. It is given once, so that the pipeline alone decides how long it lives."""
        survey, self._survey = self._survey, None
        return survey
