"""What the Prefect server knows of a deployment's runs."""

from datetime import datetime
from typing import TYPE_CHECKING, Any
from uuid import UUID

if TYPE_CHECKING:  # `serve` starts its server before this slow import.
    from prefect.client.schemas.objects import FlowRun


def waiting_runs(deployment_id: UUID, due_by: datetime) -> "list[FlowRun]":
    """The runs that nothing has taken up yet."""
    scheduled = {"type": {"any_": ["SCHEDULED"]}}
    return _runs(deployment_id, state=scheduled, next_scheduled_start_time={"before_": due_by})


def has_started_since(deployment_id: UUID, time: datetime) -> bool:
    """Whether a run has begun since then, however it ended."""
    # Prefect's filter takes the expected start of a run that never had one.
    return bool(_runs(deployment_id, start_time={"after_": time, "is_null_": False}))


def _runs(deployment_id: UUID, **conditions: Any) -> "list[FlowRun]":
    from prefect import get_client
    from prefect.client.schemas.filters import FlowRunFilter

    wanted = FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment_id]}, **conditions})
    with get_client(sync_client=True) as client:
        return client.read_flow_runs(flow_run_filter=wanted)
