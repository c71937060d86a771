"""Publishing makes tonight's results the current plan, in Postgres and in a Solution alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import polars as pl

from crossdock_core.errors import CrossdockError
from crossdock_core.findings import IS_ERROR, capped, combine, ordered
from crossdock_core.pipeline.context import Context
from crossdock_core.pipeline.results import Result


@dataclass(frozen=True)
class NewPlan:
    """These are the results of all batches, with every finding of the run."""

    results: Sequence[Result]
    findings: pl.DataFrame
    held: list[str]  # the ids of the groups that keep their last good plan

    def __len__(self) -> int:
        return sum(map(len, self.results)) + len(self.held)


class Archive(Protocol):
    """An archive keeps the current plan. `publish` decides which of these steps to take."""

    is_regrouping: bool  # tonight's groups are cut another way than the current plan's

    def refuse(self, new: NewPlan) -> None:
        """Keep the findings of a plan that is not published."""

    def replace_schedules(self, new: NewPlan) -> None:
        """Give each planned group its new schedule. A held group keeps the one it has."""

    def replace_orders(self, new: NewPlan) -> None:
        """Give each planned group its new orders and stock. A held group keeps those it has."""

    def withdraw_overtaken(self, new: NewPlan) -> None:
        """Drop the planned orders of a held group whose pairs another group has taken over."""

    def release_due(self, fence_days: int) -> None:
        """Release the orders that may go without a planner."""

    def prune(self) -> None:
        """Drop what no later night or reader needs."""


def conclude(
    context: Context, results: Sequence[Result], warnings: Iterable[pl.DataFrame]
) -> NewPlan:
    """Put the batches' findings together with those that belong to no group."""
    findings = combine([*warnings, *(result.findings for result in results)])
    unused, identity = context.master.findings, ["table_name", "row_key", "column_name", "message"]
    if unused.height:
        unused = unused.join(findings, on=identity, how="anti", nulls_equal=True)
    unused = combine([unused, context.strays, context.unused_deliveries])
    findings = combine([findings, capped(unused), context.history.findings])
    if "error" not in findings["severity"]:
        return NewPlan(results, ordered(findings), [])
    harmless = IS_ERROR & pl.col("group_id").is_null()
    findings = findings.with_columns(
        severity=pl.when(harmless).then(pl.lit("warning")).otherwise("severity"),
        message=pl.when(harmless)
        .then(pl.col("message") + " No planned group uses this row.")
        .otherwise("message"),
    )
    return NewPlan(results, ordered(findings), sorted(set(findings.filter(IS_ERROR)["group_id"])))


def publish(context: Context, new: NewPlan, archive: Archive) -> NewPlan:
    """Make the new schedules and orders current, and release what is due."""
    if archive.is_regrouping and new.held:
        archive.refuse(new)
        raise CrossdockError(
            f"Planning by {context.rules.by} would hold {', '.join(new.held[:5])}"
            f"{' and others' * (len(new.held) > 5)}, whose orders would then be lost, so the "
            "grouping stays. Mend the errors first; "
            f"`crossdock check --by {context.rules.by}` lists them."
        )
    archive.replace_schedules(new)
    if context.rules.horizon_days:
        archive.replace_orders(new)
        if new.held:
            archive.withdraw_overtaken(new)
        archive.release_due(context.rules.release_fence_days)
    archive.prune()
    return new
