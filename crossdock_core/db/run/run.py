"""A run from lock to commit. The flow decides where its batches are computed."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from itertools import count
from zoneinfo import ZoneInfo

import polars as pl

from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.db.connection import Transaction, lock_planner
from crossdock_core.db.inputs.snapshot import Databases, exported_snapshot
from crossdock_core.db.inputs.source import PostgresSource
from crossdock_core.db.migrate import migrate, require_current
from crossdock_core.db.run.crew import SeveralBatches, Spread
from crossdock_core.db.run.fingerprints import master_fingerprints, partitions_to_reread
from crossdock_core.db.run.job import Job, Share, Summary, run_crew
from crossdock_core.db.run.publish import Outcome, conclude, publish, record_findings
from crossdock_core.db.run.request import (
    Request,
    first_expected_receipt,
    planned_when,
    record_start,
    refuse_lost_mappings,
)
from crossdock_core.errors import CrossdockError, NothingToDoError, OutdatedError, reason_of
from crossdock_core.findings import found, note
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.settings import Settings
from crossdock_core.inputs.tables import PAIR_TABLES
from crossdock_core.pipeline.batching import crews
from crossdock_core.progress import StageRunner, progress

LATE_SECONDS = 6 * 3600


class Run:
    """Publishes in the very transaction that holds the lock, so a run that has lost its lock
    cannot publish. Its snapshot is taken under the lock, so its data is never the older."""

    def __init__(
        self,
        settings: Settings,
        request: Request,
        databases: Databases,
        job: Job,
        own: ArrowConnection,
        source: PostgresSource,
        lock: Transaction | None,
        stages: StageRunner,
    ) -> None:
        self.settings, self.request, self.databases, self.job = settings, request, databases, job
        self._own, self._source, self._lock, self._stages = own, source, lock, stages
        self.context = job.prepare(own, source, stages)
        self._changes = own.frame("pending_changes")
        published = own.frame("published_groups")
        fingerprints = master_fingerprints(self.context, salt=repr(settings.inputs))
        self._groups = self.context.grouping.groups.join(fingerprints, on="shared_stock").join(
            published.select(pl.all().name.prefix("old_")),
            left_on="group_id",
            right_on="old_group_id",
            how="left",
        )
        self._emptiness = self.context.why_empty(source)
        if self._emptiness and self._groups["old_policy_run_id"].count() == 0:
            raise CrossdockError(self._emptiness)
        if not request.force and not request.dry_run:
            self._refuse_earlier_date(published)

    @cached_property
    def strays(self) -> pl.DataFrame:
        return self.context.strays(self._source)

    def crews(self) -> list[list[Share]]:
        if self._emptiness:
            return []
        grouping = self.context.grouping
        partitions = grouping.partitions
        known: dict[int, int] = {}
        if self.request.changed:
            is_watched = not any(map(self._source.is_mapped, PAIR_TABLES))
            partitions, known = partitions_to_reread(
                self._groups, self._changes, grouping, is_watched
            )
        # With its sales and forecast, a pair takes about twice the memory.
        numbers, most_pairs = count(), self.settings.batch_pairs
        most_pairs //= 2 if self.context.history.windows else 1
        return [
            [
                Share(next(numbers), batch, {p: known[p] for p in batch if p in known})
                for batch in crew
            ]
            for crew in crews(grouping, partitions, most_pairs)
        ]

    def lead(self, shares: list[Share], spread: Spread, stages: StageRunner) -> Summary:
        """Plan a crew of several batches, which take their steps through `spread`."""
        crew = SeveralBatches(shares, spread, stages)
        return run_crew(self.databases, self.job, shares[0], self.context, stages, crew)

    def finish(self, summaries: Sequence[Summary]) -> Outcome:
        """Publish, unless this is a dry run. The commit comes when the run's block ends."""
        extra = []
        if self._emptiness:
            planned = self._groups.drop_nulls("old_policy_run_id")
            message = f"{self._emptiness} The last plan stands."
            extra.append(found(planned, "error", "demand", None, message))
        recorded = self._own.frame("published_run")["settings"]
        is_upgraded = any("forecast" not in json.loads(settings) for settings in recorded)
        if is_upgraded and "forecast" not in self.settings.model_fields_set:
            message = (
                "This database keeps the average forecast that it has planned with. To forecast "
                'from sales, with safety stock, set forecast = "auto"; try it with --dry-run first.'
            )
            extra.append(note("warning", "settings", "forecast", message))
        findings = self.context.all_findings(
            [*extra, *(s.findings for s in summaries)], self.strays
        )
        outcome = conclude(self.job, self._groups, summaries, findings, self.request.changed)
        if self._lock is None:
            return outcome
        if self.job.is_regrouping and outcome.held:
            with self.databases.own.transaction() as transaction:
                record_findings(transaction, outcome)
            raise CrossdockError(
                f"Planning by {self.job.rules.by} would hold {', '.join(outcome.held[:5])}"
                f"{' and others' * (len(outcome.held) > 5)}, so the published grouping stays. "
                f"Run `crossdock check --by {self.job.rules.by}` and mend the errors."
            )
        seen = self._changes["change_id"], self._own.frame("pending_corrections").to_series()
        progress("Publishing")
        partition_ids = self.context.grouping.all_partitions["partition_id"].to_list()
        outcome = self._stages(
            publish,
            self._lock,
            outcome,
            self.settings,
            partition_ids,
            self._may_auto_release(),
            *seen,
        )
        prepared, published = self._stages.summaries
        return replace(outcome, stages=[prepared, *outcome.stages, published])

    def _refuse_earlier_date(self, published: pl.DataFrame) -> None:
        dates = self._groups.filter(pl.col("plan_date") < pl.col("old_plan_date"))
        ours, theirs = dates["plan_date"], dates["old_plan_date"]
        if self.job.is_regrouping:
            ours, theirs = self._groups["plan_date"].sort(), published["plan_date"].sort()
        if len(ours) and len(theirs) and ours[0] < theirs[0]:
            raise OutdatedError(
                f"The published plan is for {theirs[0]}, and this run is for {ours[0]}. "
                "Pass --force to replace it with the earlier one."
            )

    def _may_auto_release(self) -> list[str]:
        """Never for a plan date in the future, nor for a scheduled night that has since passed."""
        if not self.settings.auto_release:
            return []
        warehouses = self.context.grouping.master.warehouses
        allowed = []
        for name, zone, day in warehouses.select("warehouse_id", "timezone", "plan_date").rows():
            now = datetime.now(ZoneInfo(zone or self.settings.timezone))
            when = self.job.when
            is_missed = isinstance(when, datetime) and (now - when).total_seconds() > LATE_SECONDS
            if day == now.date() or (day < now.date() and not is_missed):
                allowed.append(name)
        return self._groups.filter(is_listed("warehouse_id", allowed))["group_id"].to_list()


@contextmanager
def open_run(settings: Settings, request: Request, stages: StageRunner) -> Iterator[Run]:
    """Take the lock, record the run and export its snapshot. Leaving the block commits."""
    databases = Databases.of(settings)
    database = databases.own
    run_id = None
    try:
        with ExitStack() as stack:
            lock = None
            if request.dry_run:
                require_current(database)
            else:
                migrate(database)
                lock = stack.enter_context(database.transaction())
                lock_planner(lock)
            with database.transaction() as transaction:
                if request.is_triggered and not transaction.run("change_queue").one().waiting:
                    raise NothingToDoError("An earlier run has planned these changes.")
                published = transaction.run("published_run").first()
                last = json.loads(published.settings) if published else None
                rules = settings.rules(last)
                when = planned_when(request, last)
                if not request.force:
                    refuse_lost_mappings(settings, last or {})
                since = first_expected_receipt(rules, when, last)
                if lock:
                    run_id = record_start(transaction, lock, request, settings, rules, when, since)
            progress("Reading the inputs")
            snapshot, own, source = stack.enter_context(exported_snapshot(databases, settings))
            is_regrouping = last is not None and last["by"] != rules.by
            job = Job(run_id, rules, when, snapshot, is_regrouping, database.address, since)
            yield Run(settings, request, databases, job, own, source, lock, stages)
    except BaseException as error:
        # If this cannot be written either, the runs view still sees that the run has died.
        if run_id is not None:
            message = reason_of(error)
            with suppress(CrossdockError), database.transaction() as transaction:
                transaction.run("finish_run", run_id=run_id, status="failed", message=message)
        raise
