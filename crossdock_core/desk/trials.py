"""A trial plans tonight's inputs twice, as they are and with a change, and publishes nothing."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, cast

import polars as pl

from crossdock_core.db.run.memory import PostgresMemory
from crossdock_core.desk.revisit import Revisit
from crossdock_core.errors import CrossdockError, UsageError
from crossdock_core.inputs import tables
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.source import Scope, Source
from crossdock_core.orders.buying.prices import own_costs
from crossdock_core.orders.documents import map_lists
from crossdock_core.pipeline.batches import Batches, Step, Waiting
from crossdock_core.pipeline.context import Context, prepare
from crossdock_core.pipeline.packing import linked_batches
from crossdock_core.pipeline.results import Placed, Schedules
from crossdock_core.pipeline.stages import run_pipeline
from crossdock_core.progress import StageRunner, progress
from crossdock_core.schedule.groups import Batch, Grouping

COSTS = (
    "scheduled_annual_cost",
    "pack_surplus_cost",
    "safety_stock_cost",
    "expected_lost_sales_cost",
    "expected_waste_cost",
)


def trial(current: Revisit, fill_rate: float | None, lead_days: Mapping[str, str]) -> pl.DataFrame:
    """Give each `figure` as it is `now` and `then`. A lead time such as "+7" is a change."""
    context, changed = current.context, _changed_tables(current.context, fill_rate, lead_days)
    rules = context.rules
    if fill_rate is not None:
        rules = rules.model_copy(update={"fill_rate": fill_rate})
    memory = cast(PostgresMemory, context.memory)
    figures = []
    for source, its_rules in (
        (current.source, context.rules),
        (_Changed(current.source, changed), rules),
    ):
        tally = _Tally(memory.own, memory.database, memory.job)
        trying = prepare(cast(Source, source), tally, its_rules, memory.job.when)
        figures.append(_figures(trying, tally, current))
    now, then = figures
    return pl.DataFrame(
        {"figure": list(now), "now": list(now.values()), "then": [then[name] for name in now]},
        strict=False,
    )


def _changed_tables(
    context: Context, fill_rate: float | None, lead_days: Mapping[str, str]
) -> dict[str, pl.DataFrame]:
    """Give the input tables as they would be with the change."""
    items, suppliers, offers = (
        context.source.read(t) for t in (tables.ITEMS, tables.SUPPLIERS, tables.OFFERS)
    )
    if fill_rate is not None:
        if not 0 < fill_rate <= 0.9999:
            raise UsageError("--fill-rate: give a share such as 0.99, and at most 0.9999.")
        items = items.with_columns(fill_rate=pl.lit(None, pl.Float64))
    regular = context.master.suppliers.filter(pl.col("own_lead_days").is_null())
    usual = dict(regular["supplier_id", "quoted_days"].rows())
    for supplier_id, text in lead_days.items():
        if supplier_id not in usual:
            raise UsageError(
                f"--lead-days: there is no supplier {supplier_id!r}. Some that exist: "
                f"{', '.join(list(usual)[:5])}."
            )
        try:
            days = int(text) + usual[supplier_id] * text.startswith(("+", "-"))
        except ValueError:
            days = -1
        if not 0 <= days <= tables.MOST_LEAD_DAYS:
            raise UsageError(
                f"--lead-days: write {supplier_id}=12 for 12 days, or {supplier_id}=+7 for a week "
                "more."
            )
        if supplier_id not in suppliers["supplier_id"]:
            suppliers = pl.concat(
                [suppliers, pl.DataFrame({"supplier_id": [supplier_id]})], how="diagonal"
            )
        lead, is_theirs = pl.col("lead_days"), pl.col("supplier_id") == supplier_id
        suppliers = suppliers.with_columns(
            lead_days=pl.when(is_theirs).then(float(days)).otherwise(lead)
        )
        later = (lead + is_theirs.fill_null(False) * (days - usual[supplier_id])).clip(0)
        items, offers = items.with_columns(later), offers.with_columns(later)
    return {"items": items, "suppliers": suppliers, "offers": offers}


@dataclass(frozen=True)
class _Changed:
    """This is a `Source` with some of its tables replaced."""

    source: Source
    frames: dict[str, pl.DataFrame]

    def __getattr__(self, name: str) -> Any:
        return getattr(self.source, name)

    def read(self, table: Table, scope: Scope | None = None) -> pl.DataFrame:
        return (
            self.frames[table.name] if table.name in self.frames else self.source.read(table, scope)
        )


@dataclass(frozen=True)
class _Tally(PostgresMemory):
    """This keeps, of all that a run would write, only each group's sums."""

    keeps_results: ClassVar[bool] = False

    sums: list[pl.DataFrame] = field(default_factory=list)

    def write(self, placed: Placed) -> None:
        self._add(placed.orders, placed.batch.grouping)
        self.sums.append(
            placed.shortages.select("group_id", units_short=pl.col("quantities").list.sum())
        )

    def write_schedules(
        self, batch: Batch, schedules: Schedules, shared_orders: Iterable[pl.DataFrame]
    ) -> None:
        for orders in shared_orders:
            self._add(orders, batch.grouping)

    def _add(self, orders: pl.DataFrame, grouping: Grouping) -> None:
        master, today = grouping.master, grouping.groups.select("group_id", start_date="plan_date")
        orders = orders.join(today, on=today.columns, how="semi")
        units = map_lists(orders["items"], master.items["pack_size"]) * orders["packs"]
        costs = pl.coalesce("unit_costs", map_lists(orders["items"], own_costs(master)))
        value = (costs * units).list.sum()
        for kind in ("purchase", "transfer"):
            is_it = pl.col("kind") == kind
            self.sums.append(
                orders.select(
                    "group_id",
                    is_it.cast(pl.Float64).alias(f"{kind}s_today"),
                    (value * is_it).alias(f"value_of_{kind}s_today"),
                )
            )


def _figures(context: Context, tally: _Tally, current: Revisit) -> dict[str, float | None]:
    """Run the pipeline for the plan's groups, and sum up its costs and today's orders."""
    grouping, run, results = context.grouping, StageRunner(), []
    is_shown = pl.col("group_id").is_in(current.plan.group_ids)
    whole = grouping.batch(grouping.groups.filter(is_shown.any().over("shared_schedule")))

    def advance_all(
        batches: list[Batch], waiting: Waiting, steps: tuple[Step, ...], report: Step
    ) -> list[Any]:
        progress(f"Trying: {steps[-1][0].__name__.replace('_', ' ')}")
        return [waiting.advance(context, batch, steps, report, run) for batch in batches]

    for linked in linked_batches(whole, current.batch_pairs):
        batches = [Batch(grouping, partitions, number) for number, partitions in enumerate(linked)]
        waiting = Waiting(on_disk=len(batches) > 1)
        if result := run_pipeline(context, Batches(partial(advance_all, batches, waiting)), run):
            results.append(result.policies.filter(is_shown))
        if len(batches) > 1:
            waiting.clear()
    if not sum(map(len, results)):
        raise CrossdockError("No group can be planned so. `crossdock check` lists the errors.")
    policies, demand = pl.concat(results), pl.col("annual_demand")
    filled = pl.col("expected_fill_rate")
    figures = policies.select(
        pl.sum(*COSTS),
        pl.sum_horizontal(COSTS).sum().alias("total_cost"),
        pl.sum("expected_stock_value"),
        expected_fill_rate=pl.when(filled.count() > 0).then(filled.dot(demand) / demand.sum()),
    )
    sums = pl.concat(tally.sums, how="diagonal").filter(is_shown).drop("group_id").sum()
    return figures.row(0, named=True) | sums.row(0, named=True)
