"""The outcome of a run says what became of each group, for the run log and for people."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from crossdock_core.db.run.run import Run
from crossdock_core.findings import combine, note, ordered
from crossdock_core.frames import ID, ORDERS, UNITS_A_YEAR, Frame
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.settings import Rules
from crossdock_core.pipeline.publish import NewPlan
from crossdock_core.progress import StageSummary
from crossdock_core.schedule.groups import Batch

_JUMPS = Frame({"group_id": ID, "jumped_to": UNITS_A_YEAR})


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


def outcome_of(run: Run, new: NewPlan) -> Outcome:
    """Find whether each group is planned, held, unchanged or idle, which is to have no demand."""
    results, findings = new.results, new.findings
    policies = pl.concat(r.policies for r in results).sort("group_id") if results else None
    fingerprints = {key: value for r in results for key, value in r.fingerprints.items()}
    read = (
        Batch(run.context.grouping, list(fingerprints))
        .rows.group_by("shared_stock")
        .agg(
            data_fingerprint=pl.col("partition")
            .replace_strict(fingerprints, return_dtype=pl.Int64)
            .sum()
        )
    )
    orders = pl.concat([ORDERS.empty()["group_id", "kind"], *(r.orders for r in results)])
    counts = orders.group_by("group_id").agg(
        (pl.col("kind") == kind).sum().cast(pl.Int64).alias(f"{kind}s")
        for kind in ("purchase", "transfer")
    )
    jumps = pl.concat([_JUMPS.empty(), *(r.findings for r in results)], how="diagonal")
    fingerprint, outcome, old_policy = map(
        pl.col, ("data_fingerprint", "outcome", "old_policy_run_id")
    )
    groups = (
        run.groups.join(read, on="shared_stock", how="left")
        .join(counts, on="group_id", how="left")
        .join(_JUMPS.of(jumps).drop_nulls(), on="group_id", how="left")
        .with_columns(
            fingerprint.fill_null(pl.col("old_data_fingerprint")),
            outcome=pl.when(is_listed("group_id", new.held))
            .then(pl.lit("held"))
            .when(is_listed("group_id", [] if policies is None else policies["group_id"]))
            .then(pl.lit("planned"))
            .when(fingerprint.is_null(), old_policy.is_not_null())
            .then(pl.lit("unchanged"))
            .otherwise(pl.lit("idle")),
        )
        .with_columns(
            policy_run_id=pl.when(outcome == "planned")
            .then(pl.lit(run.job.run_id, pl.Int64))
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
    status = "unchanged" if run.request.changed and not results else "published"
    return Outcome(
        run_id=run.job.run_id,
        status="partial" if (groups["outcome"] == "held").any() else status,
        plan_date=groups.select(pl.min("plan_date")).item(),
        rules=run.job.rules,
        groups=groups,
        policies=pl.DataFrame() if policies is None else policies,
        findings=findings,
        stages=run.stages.summaries,
    )
