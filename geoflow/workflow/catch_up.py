"""One run in place of all those that fell due while ``serve`` was down.

Prefect drops them when a deployment is paused. When its runner was killed instead, it would start them all at once.
"""

from datetime import UTC, datetime, timedelta
from uuid import UUID

from cronsim import CronSim

from geoflow.workflow.history import has_started_since, waiting_runs

# Prefect rounds a run's wait to whole seconds, so the run can start this much before its time.
_EARLY = timedelta(seconds=1)


def catch_up(deployment_id: UUID, cron: str, *, now: bool) -> datetime | None:
    """Leave one run waiting if one was missed, or if ``now``. Return when the last missed one fell due."""
    from prefect import get_client

    with get_client(sync_client=True) as client:
        deployment, present = client.read_deployment(deployment_id), datetime.now(UTC)
        due = next(CronSim(cron, present, reverse=True), None)
        missed = (
            due is not None
            and any(schedule.active for schedule in deployment.schedules)
            and due > (deployment.created or present)
            and not has_started_since(deployment_id, due - _EARLY)
        )
        while late := [run for run in waiting_runs(deployment_id, present) if run.auto_scheduled]:
            for run in late:
                client.delete_flow_run(run.id)
        waiting = any(run.parameters == deployment.parameters for run in waiting_runs(deployment_id, present))
        if (missed or now) and not waiting:
            client.create_flow_run_from_deployment(deployment_id)
    return due if missed else None
