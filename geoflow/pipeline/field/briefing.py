"""What every task of a run is told. It is small, because large things lie among the records, by name."""

from dataclasses import dataclass, replace
from functools import cached_property

from geoflow.pipeline.field.known import KnownField
from geoflow.pipeline.field.parameters import Parameters
from geoflow.pipeline.field.sources import SourceFacts
from geoflow.pipeline.work.cache import RecordCache, RecordShelf
from geoflow.pipeline.work.digests import digest
from geoflow.solvers.protocol import Method
from geoflow.store.records import read_record, write_record
from geoflow.store.storage import Storage

_known_fields, _parameters = RecordCache(100_000_000), RecordCache(100_000_000)


@dataclass(frozen=True)
class Briefing:
    """``sources`` are sorted by ``id``. A point at the height ``level`` lies on the grid, not on the ground."""

    records: Storage
    sources: tuple[SourceFacts, ...]
    methods: tuple[Method, ...]
    known_name: str
    doubt_beyond: float | None
    level: float
    parameters_name: str | None = None

    @property
    def known(self) -> KnownField:
        return _known_fields.get(self.records, self.known_name, KnownField.from_arrays).on(
            RecordShelf(self.records)
        )

    @property
    def parameters(self) -> Parameters | None:
        if self.parameters_name is None:
            return None
        return _parameters.get(self.records, self.parameters_name, Parameters.from_arrays)

    @cached_property
    def methods_digest(self) -> str:
        return digest([method.model_dump(mode="json") for method in self.methods], self.doubt_beyond)


def share(records: Storage, name: str, value: KnownField | Parameters) -> None:
    """Put one of those two where a briefing finds it."""
    arrays, meta = value.to_arrays()
    cache = _known_fields if isinstance(value, KnownField) else _parameters
    cache.put(name, value, sum(array.nbytes for array in arrays.values()))
    if read_record(records, name) is None:
        write_record(records, name, arrays, meta)


def with_parameters(briefing: Briefing, parameters: Parameters) -> Briefing:
    """A briefing that names those, with any estimates that they have."""
    arrays, meta = parameters.to_arrays()
    share(briefing.records, name := f"parameters/{digest(*arrays.values(), meta)}", parameters)
    return replace(briefing, parameters_name=name)
