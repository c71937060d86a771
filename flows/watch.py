"""The watcher follows the change queue, and starts one run for each burst of changes."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from threading import Event
from typing import Any

import httpx
from prefect.deployments import run_deployment
from prefect.exceptions import ObjectNotFound

from crossdock_core.dates import local_date
from crossdock_core.db.connection import Database
from crossdock_core.db.inputs.snapshot import Databases, Snapshot
from crossdock_core.desk.operations import announce
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.settings import Settings
from crossdock_core.inputs.tables import TABLES

DEPLOYMENT = "crossdock-on-change/on-change"
TICK_SECONDS = 1
LONGEST_BURST = 6  # times settle_seconds: a feed that never pauses is still planned
FIRST_BACKOFF_SECONDS, LAST_BACKOFF_SECONDS = 30, 3600
LONGEST_RUN_SECONDS = 3600  # waited for; a lost run must not stop the watch for good


class Watcher:
    """A watcher keeps nothing that matters in memory: the queue in Postgres outlives it."""

    def __init__(self, settings: Settings, report: Callable[[str], None]) -> None:
        self._settings, self._report = settings, report
        self._mapped = [TABLES[name] for name in settings.mapped_inputs]
        self._fingerprints: list[Any] | None = None
        self._polled_at = -float("inf")
        self._queue: tuple[int, int] = (0, 0)
        self._first_seen = self._last_seen = self._not_before = 0.0
        self._backoff = FIRST_BACKOFF_SECONDS
        self._has_caught_up = False

    def run(self, stop: Event) -> None:
        problem = None
        while not stop.wait(TICK_SECONDS):
            try:
                self.tick()
                problem = None
            except (CrossdockError, httpx.HTTPError, ObjectNotFound, RuntimeError) as error:
                reason = f"Cannot start {DEPLOYMENT} in Prefect ({type(error).__name__})."
                reason = str(error) if isinstance(error, CrossdockError) else reason
                if reason != problem and not stop.is_set():
                    self._report(f"{reason} Still watching.")
                problem = reason

    def tick(self) -> None:
        database, now = Database.of(self._settings), time.monotonic()
        if not self._has_caught_up:
            self._catch_up(database)
        if self._mapped and now >= self._polled_at + self._settings.poll_seconds:
            self._polled_at = now
            self._poll(database)
        queue = self._read_queue(database)
        if queue != self._queue:
            self._first_seen = self._first_seen if self._queue[0] else now
            self._queue, self._last_seen, self._not_before = queue, now, 0
        settle = self._settings.settle_seconds
        is_settled = now >= min(self._last_seen + settle, self._first_seen + settle * LONGEST_BURST)
        if queue[0] and is_settled and now >= self._not_before:
            self._start_run()
            self._first_seen = time.monotonic()
            if self._read_queue(database) == queue:  # it failed, and nothing new has come
                self._not_before = time.monotonic() + self._backoff
                self._backoff = min(2 * self._backoff, LAST_BACKOFF_SECONDS)
            else:
                self._backoff = FIRST_BACKOFF_SECONDS

    def _start_run(self) -> None:
        parameters = {"announced": False}
        run_deployment(
            DEPLOYMENT, parameters=parameters, timeout=LONGEST_RUN_SECONDS, poll_interval=1
        )

    def _read_queue(self, database: Database) -> tuple[int, int]:
        with database.transaction() as transaction:
            queue = transaction.run("change_queue").one()
        return queue.waiting, int(queue.fingerprint)

    def _catch_up(self, database: Database) -> None:
        """Announce a change if a night has passed while nothing was running."""
        with database.transaction() as transaction:
            plan = transaction.run("published_run").first()
        if plan and plan.plan_date < local_date(datetime.now(UTC), self._settings.timezone):
            announce(database, "restart", [])
        self._has_caught_up = True

    def _poll(self, database: Database) -> None:
        """Announce a change if a mapped input, which has no trigger, differs from the last poll.

        The first poll counts as a change, in case one came while nobody watched. The run then finds
        out cheaply whether it did."""
        settings = self._settings
        databases = Databases(database, Database.source_of(settings))
        with Snapshot(settings.inputs, settings.timezone).open(databases) as source:
            fingerprints = [source.fingerprint(table) for table in self._mapped]
        if fingerprints != self._fingerprints:
            announce(database, "poll")
        self._fingerprints = fingerprints
