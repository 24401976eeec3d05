"""The keys that change no result: when and where a run works, and what it exports and keeps."""

import datetime
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    Field,
    WithJsonSchema,
    model_validator,
)

from geoflow.catalog.fields import (
    Count,
    KeyProblem,
    Number,
    Options,
    PathOrUrl,
    Section,
    Text,
    VariableName,
)
from geoflow.errors import InputError
from geoflow.store.durations import parse_duration
from geoflow.store.locations import expand_variables


def _cron(text: str) -> str:
    from cronsim import CronSim, CronSimError

    advice = 'Write minute, hour, day, month and weekday: "0 3 * * 0" is 03:00 each Sunday'
    if len(text.split()) != 5:
        raise InputError(f"a cron schedule has five fields. {advice}")
    try:
        CronSim(text, datetime.datetime(2000, 1, 1))
    except CronSimError as error:
        raise InputError(f"{str(error).lower()} in {text!r}. {advice}") from None
    return " ".join(text.split())


def _duration(text: str) -> str:
    parse_duration(text)
    return text


Schedule = Annotated[str, AfterValidator(_cron)]
Duration = Annotated[
    str, AfterValidator(_duration), WithJsonSchema({"anyOf": [{"type": "string"}, {"const": 0}]})
]


class Export(Section):
    """A file to write after each run. Its ending gives the format."""

    path: PathOrUrl
    quantity: VariableName | None = None
    max_degree: Annotated[Count, Field(ge=2)] | None = Field(default=None, description="For .gfc.")


class Keep(Section):
    """What stays in the store when it is pruned after each run. So do the latest and the tagged versions."""

    versions: Annotated[Count, Field(ge=0)] = Field(default=3, description="How many of the newest to keep.")
    grace: Duration = Field(
        default="24h", description="Spare what was the latest this recently: 0, 90min, 12h, 7d."
    )


class Cluster(Section):
    """The Dask cluster to start or join for a run."""

    address: Annotated[Text, AfterValidator(expand_variables)] | None = Field(
        default=None, repr=False, description="A running scheduler, as with --scheduler."
    )
    class_: Text | None = Field(default=None, alias="class", description="As in dask_jobqueue.SLURMCluster.")
    options: Options = Field(default={}, repr=False, description="Keyword arguments of that class.")
    workers: Annotated[Count, Field(ge=1)] | None = Field(
        default=None, description="A fixed number of workers."
    )
    minimum: Annotated[Count, Field(ge=0)] | None = Field(
        default=None, description="Fewest workers, if adaptive."
    )
    maximum: Annotated[Count, Field(ge=1)] | None = Field(
        default=None, description="Most workers, if adaptive."
    )
    timeout: Annotated[Number, Field(gt=0)] | None = Field(
        default=None, description="Seconds to wait while the cluster has no worker."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.address is not None and self.class_ is not None:
            raise KeyProblem(
                ("class",), "`address` joins a running cluster, and this starts one. Remove either"
            )
        if self.maximum is not None and (self.minimum or 0) > self.maximum:
            raise KeyProblem(("minimum",), "this is more than `maximum`")
        return self
