"""Three flows make the same run: by hand, nightly and after a change.

The run's stages are listed in `crossdock_core/pipeline/stages.py`; `tasks.py` makes each a task.
"""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import Any

import psutil
from prefect import flow
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run
from prefect.states import Cancelled, Completed, Failed

from crossdock_core.db.connection import Database
from crossdock_core.db.run.outcome import Outcome
from crossdock_core.db.run.request import Request
from crossdock_core.desk.operations import announce
from crossdock_core.errors import (
    CancelledError,
    CrossdockError,
    NothingToDoError,
    OutdatedError,
    reason_of,
)
from crossdock_core.inputs.settings import config_path, load_settings

from . import follow_up
from .tasks import plan_and_publish, retried

CHANGE_EVENT = "crossdock.inputs.changed"
EVENT_WINDOW = timedelta(seconds=10)
# Tells a caller of the outcome at once, as Prefect may be gone before the flow can end.
on_published: ContextVar[Callable[[Outcome], None]] = ContextVar(
    "on_published", default=lambda _: None
)


@flow(name="crossdock-plan", persist_result=False, on_crashed=[follow_up.of_crash])
def plan(
    plan_date: date | None = None,
    by: str | None = None,
    policy: str | None = None,
    horizon_days: int | None = None,
    compare: bool | None = None,
    changed: bool = False,
    force: bool = False,
) -> State[Any]:
    """Plan and publish. What is not given comes from the settings."""
    flags = {"by": by, "policy": policy, "horizon_days": horizon_days, "compare": compare}
    return _run(flags, Request(plan_date, changed, force))


@flow(name="crossdock-nightly", persist_result=False, on_crashed=[follow_up.of_crash])
def nightly() -> State[Any]:
    """Plan every group for the night that this run was scheduled for."""
    return _unattended(Request(flow_run.scheduled_start_time, trigger="nightly"))


@flow(name="crossdock-on-change", persist_result=False, on_crashed=[follow_up.of_crash])
def on_change(announced: bool = True) -> State[Any]:
    """Replan the groups whose inputs changed. An announced change may be anywhere."""
    if announced:
        # The trigger fires on a burst's first event and swallows the rest, so outwait them.
        quiet_at = flow_run.scheduled_start_time + EVENT_WINDOW
        time.sleep(min(max((quiet_at - datetime.now(UTC)).total_seconds(), 0), 60))
    return _unattended(Request(changed=True, trigger="change"), announced)


def _unattended(request: Request, announced: bool = False) -> State[Any]:
    state = _run({}, request, announced)
    print(f"{datetime.now():%F %T} {request.trigger}: {state.message}", flush=True)
    return state


def _run(flags: dict[str, Any], request: Request, announced: bool = False) -> State[Any]:
    request = replace(request, prefect_run_id=flow_run.id)
    _enter_workers_folder()
    try:
        if announced:
            retried(lambda: announce(Database.of(load_settings()), "event"))
        # A run is retried whole, as a lost connection takes its lock and snapshot with it.
        outcome = retried(lambda: plan_and_publish(load_settings(**flags), request))
    except Exception as error:
        if isinstance(error, NothingToDoError | OutdatedError) and request.trigger != "manual":
            return Completed(name="Skipped", message=str(error))
        if isinstance(error, CancelledError):
            return Cancelled(message=str(error), data=error)
        follow_up.of_failure(error)
        if not isinstance(error, CrossdockError):
            raise
        return Failed(message=reason_of(error), data=error)
    on_published.get()(outcome)
    follow_up.of_outcome(outcome, request)
    name = "GroupsHeld" if outcome.held else "Completed"
    return Completed(name=name, message=outcome.headline, data=outcome)


def _enter_workers_folder() -> None:
    """Move from a process worker's temporary folder to its own, where its settings lie."""
    if config_path().is_file():
        return
    with suppress(psutil.Error):
        for parent in psutil.Process().parents():
            words = parent.cmdline()
            if "worker" in words and any("prefect" in word for word in words):
                if (parent.cwd() / config_path()).is_file():
                    os.chdir(parent.cwd())
                return
