"""One batch of a run against Postgres. It may be on another machine: ids in, a summary out."""

from dataclasses import dataclass, field
from datetime import date, datetime

import polars as pl

from crossdock_core.findings import IS_ERROR, capped, combine
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.source import Source
from crossdock_core.pipeline.results import schedules_of
from crossdock_core.pipeline.setup import Setup, prepare
from crossdock_core.pipeline.stages import Result, run_pipeline
from crossdock_core.postgres.arrow import ArrowConnection
from crossdock_core.progress import StageRunner, StageSummary
from crossdock_core.settings import Rules
from crossdock_core.store.memory import StoredMemory
from crossdock_core.store.snapshot import Databases, Snapshot
from crossdock_core.store.write import write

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

    def prepare(self, own: ArrowConnection, source: Source, run: StageRunner) -> Setup:
        planned = own.frame("published_groups").drop_nulls("policy_run_id")
        return run(prepare, source, self.rules, self.when, None if self.is_regrouping else planned)


@dataclass(frozen=True)
class Batch:
    number: int
    pools: list[int]
    # Pools that need no new plan if their rows still have this fingerprint.
    known_fingerprints: dict[int, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Summary:
    outcomes: pl.DataFrame
    policies: pl.DataFrame | None
    findings: pl.DataFrame
    stages: list[StageSummary]


def run_batch(
    databases: Databases, job: Job, batch: Batch, setup: Setup | None, run: StageRunner
) -> Summary:
    """Run the pipeline and write its rows. Another machine has no `setup`, and reads its own."""
    with job.snapshot.open(databases) as (own, _, source):
        setup = job.prepare(own, source, run) if setup is None else setup
        memory = StoredMemory(own, setup.grouping, batch.known_fingerprints, job.receipts_since)
        result = run_pipeline(source, memory, setup, batch.pools, run)
    if result is None:
        return Summary(OUTCOMES.to_frame(), None, combine([]), run.summaries)
    schedules, orders, learnt = schedules_of(result.plan), result.orders, result.forecast.settled
    groups = setup.grouping.in_pools(result.pools).join(memory.fingerprints, on="pool")
    outcomes = _outcomes(groups, result)
    findings = capped(combine([result.plan.findings, orders.findings]))
    del result  # its pairs are large, and writing needs the room
    if job.run_id is not None:
        run(
            write,
            databases.own,
            job.run_id,
            batch.number,
            schedules,
            orders,
            learnt,
            setup.grouping.master,
        )
    return Summary(outcomes, schedules.policies, findings, run.summaries)


def _outcomes(groups: pl.DataFrame, result: Result) -> pl.DataFrame:
    errors = result.plan.findings.filter(IS_ERROR)
    jumps = pl.concat([OUTCOMES.to_frame(), errors], how="diagonal").drop_nulls("jumped_to")
    kind = pl.col("kind")
    counts = result.orders.orders.group_by("group_id").agg(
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
