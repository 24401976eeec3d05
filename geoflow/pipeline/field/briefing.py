"""What every task of a run is told. It is small, because large things lie among the records, by name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from geoflow.pipeline.field.datum import DatumSurface
from geoflow.pipeline.field.known import KnownField
from geoflow.pipeline.field.parameters import Parameters
from geoflow.pipeline.field.sources import SourceFacts
from geoflow.pipeline.work.cache import RecordCache, RecordShelf, Value
from geoflow.pipeline.work.digests import digest
from geoflow.solvers.protocol import Method
from geoflow.store.records import read_record, write_record
from geoflow.store.storage import Storage

_known_fields, _others = RecordCache(100_000_000), RecordCache(100_000_000)
Shared = KnownField | Parameters | DatumSurface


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
    datum_name: str | None = None

    @property
    def known(self) -> KnownField:
        return shared_known_field(self.records, self.known_name)

    @property
    def parameters(self) -> Parameters | None:
        return self._shared(self.parameters_name, Parameters.from_arrays)

    @property
    def datum(self) -> DatumSurface | None:
        return self._shared(self.datum_name, DatumSurface.from_arrays)

    def _shared(self, name: str | None, build: Callable[..., Value]) -> Value | None:
        return None if name is None else _others.get(self.records, name, build)

    @cached_property
    def methods_digest(self) -> str:
        return digest([method.model_dump(mode="json") for method in self.methods], self.doubt_beyond)


def shared_known_field(records: Storage, name: str) -> KnownField:
    return _known_fields.get(records, name, KnownField.from_arrays).on(RecordShelf(records))


def share(records: Storage, name: str, value: Shared) -> None:
    """Put it where a briefing finds it."""
    arrays, meta = value.to_arrays()
    cache = _known_fields if isinstance(value, KnownField) else _others
    cache.put(name, value, sum(array.nbytes for array in arrays.values()))
    if read_record(records, name) is None:
        write_record(records, name, arrays, meta)


def share_by_content(records: Storage, folder: str, value: Shared) -> str:
    """The same under its digest. Return its name."""
    arrays, meta = value.to_arrays()
    share(records, name := f"{folder}/{digest(*arrays.values(), meta)}", value)
    return name


def with_parameters(briefing: Briefing, parameters: Parameters) -> Briefing:
    """A briefing that names those, with any estimates that they have."""
    return replace(briefing, parameters_name=share_by_content(briefing.records, "parameters", parameters))
