"""What every task of a run needs to know. It is small: large things lie in the work folder, by name."""

from dataclasses import dataclass

from geoflow.pipeline.background import Background
from geoflow.pipeline.parameters import Parameters
from geoflow.pipeline.shared import RecordCache
from geoflow.pipeline.sources import SourceFacts
from geoflow.solvers.protocol import Method
from geoflow.store.records import read_record, write_record
from geoflow.store.storage import Storage

_backgrounds, _parameters = RecordCache(100_000_000), RecordCache(100_000_000)


@dataclass(frozen=True)
class Setup:
    """``sources`` are sorted by their ``id``."""

    work: Storage
    sources: tuple[SourceFacts, ...]
    methods: tuple[Method, ...]
    background_name: str
    parameters_name: str | None = None

    @property
    def background(self) -> Background:
        return _backgrounds.get(self.work, self.background_name, Background.from_arrays)

    @property
    def parameters(self) -> Parameters | None:
        if self.parameters_name is None:
            return None
        return _parameters.get(self.work, self.parameters_name, Parameters.from_arrays)

    def share(self, name: str, value: Background | Parameters) -> None:
        """Put one of those two where the workers find it."""
        arrays, meta = value.to_arrays()
        cache = _backgrounds if isinstance(value, Background) else _parameters
        cache.put(name, value, sum(array.nbytes for array in arrays.values()))
        if read_record(self.work, name) is None:
            write_record(self.work, name, arrays, meta)
