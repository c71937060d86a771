"""Both deployments and the watcher run here, in one process on one host."""

import asyncio
import contextvars
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import httpx
from prefect.deployments.runner import RunnerDeployment
from prefect.events import DeploymentEventTrigger
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from crossdock_core.errors import CrossdockError, UsageError
from crossdock_core.inputs.settings import Settings

from .plan import CHANGE_EVENT, EVENT_WINDOW, nightly, on_change
from .prefect_server import abandoned, is_reachable
from .watch import Watcher

LONGEST_SILENCE_SECONDS = 20


def deployments(settings: Settings) -> list[RunnerDeployment]:
    try:
        schedule = Cron(settings.nightly_cron, timezone=settings.timezone)
    except ValueError:
        raise UsageError(
            "nightly_cron is not a cron expression. Write one like 0 2 * * *"
        ) from None
    trigger = DeploymentEventTrigger(expect={CHANGE_EVENT}, within=EVENT_WINDOW)
    installed: dict[str, Any] = {"entrypoint_type": EntrypointType.MODULE_PATH}
    return [
        RunnerDeployment.from_flow(nightly, "nightly", schedule=schedule, **installed),
        RunnerDeployment.from_flow(on_change, "on-change", triggers=[trigger], **installed),
    ]


def serve(settings: Settings, report: Callable[[str], None], ready: str) -> None:
    """Serve until SIGINT or SIGTERM. A run cut short changes nothing, and is made up for."""
    stop = threading.Event()
    watch = Watcher(settings, report).run
    watcher = threading.Thread(
        target=contextvars.copy_context().run, args=(watch, stop), daemon=True
    )

    async def run() -> None:
        # Schedules stay on while we are down, so that a missed night shows as late.
        runner = Runner(
            "crossdock", query_seconds=2, prefetch_seconds=0, limit=2, pause_on_shutdown=False
        )
        for deployment in deployments(settings):
            await runner.aadd_deployment(deployment)
        serving = asyncio.create_task(runner.start())
        while not runner.started and not serving.done():
            await asyncio.sleep(0.05)
        for number in (signal.SIGINT, signal.SIGTERM):  # after the runner has set its own
            signal.signal(number, lambda *_: stop.set())
        watcher.start()
        report(ready)
        while watcher.is_alive() and not stop.is_set() and not serving.done():
            await asyncio.sleep(1)
            if not await asyncio.to_thread(is_reachable) and not await _comes_back():
                stop.set()
                abandoned.set()
                return
        was_asked = stop.is_set()
        stop.set()
        if not serving.done():
            await runner.astop()
        await serving
        if not was_asked:
            raise CrossdockError("Serving broke off. See Prefect's log, and start it again.")

    # Not `asyncio.run`, which would wait for a runner that keeps calling a dead server.
    try:
        asyncio.new_event_loop().run_until_complete(run())
    except (httpx.HTTPError, RuntimeError, ExceptionGroup):
        abandoned.set()
    if abandoned.is_set():
        raise CrossdockError("Prefect does not answer, so serving has stopped. Start both again.")


async def _comes_back() -> bool:
    """Return whether Prefect answers again soon, muting the tracebacks that its runner prints."""
    kept = {stream: os.dup(stream.fileno()) for stream in (sys.stdout, sys.stderr)}
    nowhere, deadline = os.open(os.devnull, os.O_WRONLY), time.monotonic() + LONGEST_SILENCE_SECONDS
    try:
        for stream in kept:
            os.dup2(nowhere, stream.fileno())
        while time.monotonic() < deadline:
            await asyncio.sleep(1)
            if await asyncio.to_thread(is_reachable):
                return True
        return False
    finally:
        os.close(nowhere)
        for stream, descriptor in kept.items():
            stream.flush()
            os.dup2(descriptor, stream.fileno())
            os.close(descriptor)
