"""One crew's pipeline against Postgres. It may be on another machine: ids in, a summary out."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime

import polars as pl

from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.db.inputs.snapshot import Databases, Snapshot
from crossdock_core.db.run.memory import SharedReads, StoredMemory
from crossdock_core.db.run.write import write, write_schedules
from crossdock_core.demand.learnt import Learnt
from crossdock_core.findings import IS_ERROR, combine
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.settings import Rules
from crossdock_core.inputs.source import Source
from crossdock_core.orders.documents import HAS_LINES, merged
from crossdock_core.orders.drafts import Orders
from crossdock_core.pipeline.batch import Batch, Surroundings
from crossdock_core.pipeline.context import Context, prepare
from crossdock_core.pipeline.crew import Crew, OneBatch
from crossdock_core.pipeline.results import schedules_of
from crossdock_core.pipeline.stages import Result, run_pipeline
from crossdock_core.progress import StageRunner, StageSummary

MERGED_LINES = 2_000_000  # at a time
OUTCOMES = pl.Schema(
    {
        "group_id": pl.String,
        "outcome": pl.String,
        "data_fingerprint": pl.Int64,
        "jumped_to": pl.Float64,
        "purchases": pl.Int64,
        "transfers": pl.Int64,
    }
)


@dataclass(frozen=True)
class Job:
    """What the batches of a run share. It holds no password."""

    run_id: int | None  # None to write nothing
    rules: Rules
    when: date | datetime
    snapshot: Snapshot
    is_regrouping: bool
    database_address: str
    receipts_since: date | None

    def prepare(self, own: ArrowConnection, source: Source, run: StageRunner) -> Context:
        planned = own.frame("published_groups").drop_nulls("policy_run_id")
        return run(prepare, source, self.rules, self.when, None if self.is_regrouping else planned)


@dataclass(frozen=True)
class Share:
    """A batch's share of a run."""

    number: int
    partitions: list[int]
    # Partitions that need no new plan if their rows still have this fingerprint.
    known_fingerprints: dict[int, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Summary:
    outcomes: pl.DataFrame
    policies: pl.DataFrame | None
    findings: pl.DataFrame
    stages: list[StageSummary]


@contextmanager
def surroundings(
    databases: Databases,
    job: Job,
    share: Share,
    context: Context | None,
    run: StageRunner,
    reads: SharedReads | None = None,
) -> Iterator[Surroundings]:
    """Another machine has no `context`, and reads its own."""
    with job.snapshot.open(databases) as (own, _, source):
        context = job.prepare(own, source, run) if context is None else context
        memory = StoredMemory(
            own, context.grouping, share.known_fingerprints, job.receipts_since, reads
        )

        def written(orders: Orders, learnt: Learnt | None) -> None:
            if job.run_id is not None:
                master = context.grouping.master
                run(write, databases.own, job.run_id, share.number, orders, learnt, master)

        yield Surroundings(source, memory, context, run, written)


def run_crew(
    databases: Databases,
    job: Job,
    first: Share,
    context: Context | None,
    run: StageRunner,
    crew: Crew | None = None,
) -> Summary:
    """Run the pipeline and write its rows. Without a `crew`, the `first` batch is on its own."""
    with surroundings(databases, job, first, context, run) as here:
        crew, grouping = crew or OneBatch(first.partitions, here), here.context.grouping
        result = run_pipeline(crew, here.memory, here.context, run)
    if result is None:
        return Summary(OUTCOMES.to_frame(), None, combine([]), run.summaries)
    schedules, orders = schedules_of(result.plan), [each.orders for each in result.tallies]

    def shared_orders() -> Iterator[pl.DataFrame]:
        parts = -(-sum(each.shared_lines for each in result.tallies) // MERGED_LINES)
        for part in range(parts):
            whole = merged(pl.concat(crew.each(Batch.shared_orders, part, parts)), ["order_id"])
            whole = whole.filter(HAS_LINES)
            orders.append(whole.select("group_id", "kind"))
            yield whole

    if job.run_id is None:
        deque(shared_orders(), maxlen=0)  # only to count them
    else:
        own = databases.own, job.run_id, first.number
        run(write_schedules, *own, schedules, shared_orders(), grouping.master)
    partitions = grouping.some_partitions([*result.fingerprints])
    fingerprints = partitions.group_by("shared_stock").agg(
        data_fingerprint=pl.col("partition")
        .replace_strict(result.fingerprints, return_dtype=pl.Int64)
        .sum()
    )
    groups = grouping.groups.join(fingerprints, on="shared_stock")
    outcomes = _outcomes(groups, result, pl.concat(orders))
    return Summary(outcomes, schedules.policies, result.plan.findings, run.summaries)


def _outcomes(groups: pl.DataFrame, result: Result, orders: pl.DataFrame) -> pl.DataFrame:
    errors = result.plan.findings.filter(IS_ERROR)
    jumps = pl.concat([OUTCOMES.to_frame(), errors], how="diagonal").drop_nulls("jumped_to")
    kind = pl.col("kind")
    counts = orders.group_by("group_id").agg(
        purchases=(kind == "purchase").sum(), transfers=(kind == "transfer").sum()
    )
    return (
        groups.join(jumps.select("group_id", "jumped_to"), on="group_id", how="left")
        .join(counts, on="group_id", how="left")
        .with_columns(
            outcome=pl.when(is_listed("group_id", errors["group_id"].unique()))
            .then(pl.lit("held"))
            .when(is_listed("group_id", result.plan.groups["group_id"]))
            .then(pl.lit("planned"))
            .otherwise(pl.lit("idle"))
        )
        .select(OUTCOMES.names())
        .cast(OUTCOMES)
    )
