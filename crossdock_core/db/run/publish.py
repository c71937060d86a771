"""Makes a run's staged rows the current plan, in one transaction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import polars as pl

from crossdock_core.db.connection import Transaction
from crossdock_core.db.run.job import OUTCOMES, Job, Summary
from crossdock_core.db.run.release import releasable, release
from crossdock_core.findings import IS_ERROR, combine, note, ordered
from crossdock_core.inputs.settings import Rules, Settings
from crossdock_core.progress import StageSummary
from crossdock_core.stock.opening import REPLAYED_DAYS


@dataclass(frozen=True)
class Outcome:
    run_id: int | None
    status: str
    plan_date: date
    rules: Rules
    groups: pl.DataFrame
    policies: pl.DataFrame  # of the groups that this run planned
    findings: pl.DataFrame
    stages: list[StageSummary]  # of all batches, which may overlap
    released: int = 0
    due: int = 0  # planned orders that wait to be released today

    def __len__(self) -> int:
        return self.groups.height

    def having(self, outcome: str) -> list[str]:
        return self.groups.filter(outcome=outcome)["group_id"].sort().to_list()

    @property
    def held(self) -> list[str]:
        return self.having("held")

    @property
    def newly_held(self) -> bool:
        return not self.groups.filter(
            pl.col("old_outcome").ne_missing("held"), outcome="held"
        ).is_empty()

    @property
    def headline(self) -> str:
        counts = {name: len(self.having(name)) for name in ("planned", "unchanged", "held")}
        tally = ", ".join(f"{number:,} {name}" for name, number in counts.items() if number)
        run = "Dry run" if self.run_id is None else f"Run {self.run_id}"
        return f"{run} for {self.plan_date}, by {self.rules.by}. Groups: {tally or 'none'}."


def conclude(
    job: Job,
    groups: pl.DataFrame,
    summaries: Sequence[Summary],
    findings: pl.DataFrame,
    changed_only: bool,
) -> Outcome:
    """`groups` lists them all, with their published state in columns that start with `old_`."""
    outcome, old_policy = pl.col("outcome"), pl.col("old_policy_run_id")
    unread = (
        pl.when(pl.col("group_id").is_in(findings.filter(IS_ERROR)["group_id"].implode()))
        .then(pl.lit("held"))
        .when(old_policy.is_not_null())
        .then(pl.lit("unchanged"))
        .otherwise(pl.lit("idle"))
    )
    read = pl.concat([OUTCOMES.to_frame(), *(summary.outcomes for summary in summaries)])
    groups = (
        groups.join(read, on="group_id", how="left")
        .with_columns(
            outcome.fill_null(unread),
            pl.col("data_fingerprint").fill_null(pl.col("old_data_fingerprint")),
        )
        .with_columns(
            policy_run_id=pl.when(outcome == "planned")
            .then(pl.lit(job.run_id, pl.Int64))
            .when(outcome != "idle")
            .then(old_policy)
        )
    )
    if (groups["outcome"] == "idle").all():
        message = (
            "No active item has demand at an active store, so there is no policy. Check that the "
            "ids in demand or sales match those in items and stores: 007 is not 7."
        )
        findings = ordered(combine([findings, note("warning", "demand", None, message)]))
    status = "unchanged" if changed_only and read.is_empty() else "published"
    policies = [summary.policies for summary in summaries if summary.policies is not None]
    return Outcome(
        run_id=job.run_id,
        status="partial" if (groups["outcome"] == "held").any() else status,
        plan_date=groups.select(pl.min("plan_date")).item(),
        rules=job.rules,
        groups=groups,
        policies=pl.concat(policies).sort("group_id") if policies else pl.DataFrame(),
        findings=findings,
        stages=[stage for summary in summaries for stage in summary.stages],
    )


def record_findings(transaction: Transaction, outcome: Outcome) -> None:
    transaction.copy_in("crossdock.findings", outcome.findings.with_columns(run_id=outcome.run_id))


def publish(
    transaction: Transaction,
    outcome: Outcome,
    settings: Settings,
    partition_ids: list[str],
    auto_released_groups: list[str],
    change_ids: pl.Series,
    correction_ids: pl.Series,
) -> Outcome:
    """Point the views at this run's rows, release what is due, and prune."""
    run_id, horizon = outcome.run_id, outcome.rules.horizon_days
    published = transaction.run("published_run").first()
    columns = ("group_id", "outcome", "plan_date", "policy_run_id", "jumped_to")
    groups = outcome.groups.select(
        *columns, master_mark="master_fingerprint", data_mark="data_fingerprint", run_id=run_id
    )
    transaction.copy_in("crossdock.run_groups", groups)
    record_findings(transaction, outcome)
    if published:
        transaction.run("repeat_findings", run_id=run_id, published_run_id=published.run_id)
    transaction.run("consume_changes", run_id=run_id, change_ids=change_ids.to_list())
    transaction.run("date_run", run_id=run_id, plan_date=outcome.plan_date)
    transaction.run("finish_run", run_id=run_id, status=outcome.status, message=None)

    transaction.run("prefer_indexes")
    if horizon:
        run_ids, group_ids = (column.to_list() for column in transaction.frame("order_plans"))
        transaction.run("publish_order_plans", run_id=run_id, horizon_days=horizon)
        if outcome.held:
            transaction.run("withdraw_overtaken_plans", run_id=run_id)
        transaction.run(
            "retire_projections", run_id=run_id, correction_ids=correction_ids.to_list()
        )
        transaction.run("sweep_orders", run_ids=run_ids, group_ids=group_ids)
        if auto_released_groups:
            chosen = releasable(transaction, settings.release_fence_days, auto_released_groups)
            release(transaction, chosen)
            outcome = replace(outcome, released=chosen.height)
        outcome = replace(outcome, due=releasable(transaction, fence_days=0).height)

    if horizon or len(change_ids):
        transaction.run("mark_order_plans", is_stale=not horizon)

    transaction.run("sweep_listings", run_id=run_id)
    transaction.run("sweep_failed_runs")
    transaction.run("sweep_projection_files")
    transaction.run("sweep_learnt", partition_ids=partition_ids)
    # A plan made for a far date by mistake must not prune the present.
    before = min(outcome.plan_date, date.today()) - timedelta(settings.keep_days)
    for step in ("prune_run_groups", "prune_policies", "prune_runs", "prune_orders"):
        transaction.run(
            step,
            run_id=run_id,
            before=before,
            keep_days=settings.keep_days,
            replayed_days=REPLAYED_DAYS,
        )
    return outcome
