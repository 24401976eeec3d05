"""Read a run's inputs while its temporary Prefect server is still starting."""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from geoflow.pipeline.catalog import Catalog
from geoflow.pipeline.recompute import read_for_grid
from geoflow.pipeline.survey import Survey


class ReadAhead(ExitStack):
    """The first stage, which writes nothing to the store. Its downloads last as long as the ``with`` block."""

    def __init__(self, catalog: Catalog) -> None:
        super().__init__()
        self._catalog = catalog
        self._survey: Survey | None = None
        self.seconds = 0.0

    def read(self) -> None:
        started = time.perf_counter()
        folder = self.enter_context(tempfile.TemporaryDirectory(prefix="geoflow-"))
        self._survey = read_for_grid(self._catalog, Path(folder))
        self.seconds = time.perf_counter() - started

    def take(self) -> Survey | None:
        """What was read, if anything. It is given once, so that the pipeline alone decides how long it lives."""
        survey, self._survey = self._survey, None
        return survey
