"""A run goes from taking the planner's lock to its commit. `workers.py` plans its batches."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.db.connection import Transaction, lock_planner
from crossdock_core.db.inputs.snapshot import Databases, exported_snapshot
from crossdock_core.db.migrate import migrate, require_current
from crossdock_core.db.run.fingerprints import master_fingerprints, partitions_to_reread
from crossdock_core.db.run.memory import PostgresMemory
from crossdock_core.db.run.request import (
    Job,
    Request,
    first_expected_receipt,
    planned_when,
    record_start,
    refuse_lost_mappings,
)
from crossdock_core.errors import CrossdockError, NothingToDoError, OutdatedError, reason_of
from crossdock_core.inputs.settings import Settings
from crossdock_core.inputs.tables import PAIR_TABLES
from crossdock_core.pipeline.context import Context, prepare
from crossdock_core.pipeline.packing import linked_batches
from crossdock_core.progress import StageRunner, progress
from crossdock_core.schedule.groups import Batch


@dataclass(frozen=True)
class Run:
    """A run publishes in the very transaction that holds the lock, so one that has lost its lock
    cannot publish. Its snapshot is taken under the lock, so its data is never the older."""

    settings: Settings
    request: Request
    databases: Databases
    job: Job
    context: Context
    own: ArrowConnection  # reads the snapshot
    lock: Transaction | None  # None in a dry run
    stages: StageRunner
    groups: pl.DataFrame  # with their published state in columns that start with `old_`
    emptiness: str | None  # why there is nothing to plan from

    @cached_property
    def batches(self) -> tuple[Job, list[list[list[int]]]]:
        """These are the partitions of each set of linked batches, after the job for them all."""
        if self.emptiness:
            return self.job, []
        grouping, job = self.context.grouping, self.job
        whole = grouping.batch()
        if self.request.changed:
            is_watched = not any(table.name in self.settings.mapped_inputs for table in PAIR_TABLES)
            changes = self.own.frame("pending_changes")
            partitions, known = partitions_to_reread(self.groups, changes, grouping, is_watched)
            whole, job = Batch(grouping, partitions), replace(job, known_fingerprints=known)
        # With its sales and forecast, a pair takes about twice the memory.
        most_pairs = self.settings.batch_pairs // (2 if self.context.history.windows else 1)
        return job, list(linked_batches(whole, most_pairs))

    @property
    def batch_count(self) -> int:
        return sum(map(len, self.batches[1]))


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
                last = json.loads(published.settings) if published else {}
                rules = settings.rules(last)
                when = planned_when(request, last)
                if not request.force:
                    refuse_lost_mappings(settings, last)
                since = first_expected_receipt(rules, when, last)
                if lock:
                    run_id = record_start(transaction, lock, request, settings, rules, when, since)
            progress("Reading the inputs")
            snapshot, source = stack.enter_context(exported_snapshot(databases, settings))
            own = source.own
            is_regrouping = last.get("by", rules.by) != rules.by
            job = Job(run_id, rules, when, snapshot, is_regrouping, database.address, since)
            context = stages(prepare, source, PostgresMemory(own, database, job), rules, when)
            published_groups, emptiness = own.frame("published_groups"), context.why_empty()
            groups = _with_published(context, published_groups, settings)
            if emptiness and groups["old_policy_run_id"].count() == 0:
                raise CrossdockError(emptiness)
            if not request.force and not request.dry_run:
                _refuse_earlier_date(groups, published_groups, is_regrouping)
            yield Run(
                settings, request, databases, job, context, own, lock, stages, groups, emptiness
            )
    except BaseException as error:
        # If this cannot be written either, the runs view still sees that the run has died.
        if run_id is not None:
            message = reason_of(error)
            with suppress(CrossdockError), database.transaction() as transaction:
                transaction.run("finish_run", run_id=run_id, status="failed", message=message)
        raise


def _with_published(context: Context, published: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    fingerprints = master_fingerprints(context, salt=repr(settings.inputs))
    return context.grouping.groups.join(fingerprints, on="shared_stock").join(
        published.select(pl.all().name.prefix("old_")),
        left_on="group_id",
        right_on="old_group_id",
        how="left",
    )


def _refuse_earlier_date(
    groups: pl.DataFrame, published: pl.DataFrame, is_regrouping: bool
) -> None:
    dates = groups.filter(pl.col("plan_date") < pl.col("old_plan_date"))
    ours, theirs = dates["plan_date"], dates["old_plan_date"]
    if is_regrouping:
        ours, theirs = groups["plan_date"].sort(), published["plan_date"].sort()
    if len(ours) and len(theirs) and ours[0] < theirs[0]:
        raise OutdatedError(
            f"The published plan is for {theirs[0]}, and this run is for {ours[0]}. "
            "Pass --force to replace it with the earlier one."
        )
