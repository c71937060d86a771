"""Plans do not store each pair's demand, so work that needs it forecasts today's inputs again."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

from crossdock_core.analysis.replay import Replay, replay
from crossdock_core.db.inputs.snapshot import Databases, Snapshot
from crossdock_core.db.line_codes import decoded_lines
from crossdock_core.db.migrate import require_current
from crossdock_core.db.published import Published
from crossdock_core.db.run.memory import PostgresMemory
from crossdock_core.db.run.request import Job, recorded_receipts_since, recorded_when
from crossdock_core.demand.forecast import Forecast, forecast_demand
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.settings import Settings
from crossdock_core.inputs.source import Source
from crossdock_core.orders.documents import with_loads
from crossdock_core.pipeline.context import Context, prepare
from crossdock_core.pipeline.demand_stages import Inputs, extract, recall, validate
from crossdock_core.pipeline.packing import packed
from crossdock_core.progress import progress
from crossdock_core.schedule.groups import Batch
from crossdock_core.schedule.plan import Plan
from crossdock_core.schedule.totals import plan_of
from crossdock_core.stock.ledger import Ledger


class Revisited(NamedTuple):
    """One batch, taken through the stages as far as its forecast."""

    batch: Batch
    plan: Plan
    ahead: Forecast
    ledger: Ledger


@dataclass(frozen=True)
class Revisit:
    """Today's inputs are read under the rules and the date of the current plan."""

    plan: Published
    context: Context
    batch_pairs: int
    source: Source  # as it is, with its item codes

    def pair_demand(
        self, group_ids: Sequence[str] = (), is_wanted: pl.Expr | bool = True
    ) -> pl.DataFrame:
        """Give the ids and the `annual_demand` of the pairs in the batches of some groups."""
        return pl.concat(
            plan.pair_ids().with_columns(plan.pairs["annual_demand"]).filter(is_wanted)
            for _, plan, _, _ in self.batches(group_ids)
        )

    def pair_schedules(self) -> tuple[pl.DataFrame, list[str]]:
        """Give each pair's D_ij·T/a, and the groups left out as their demand has changed since."""
        solution, pairs = self.plan.solution, self.pair_demand()
        changed: set[str] = set()
        for key, sums in (
            ("item_id", solution.item_schedules),
            ("store_id", solution.store_schedules),
        ):
            now = pairs.group_by("group_id", key).agg(now=pl.sum("annual_demand"))
            both = sums.join(now, on=["group_id", key], how="full", coalesce=True)
            same = pl.col("annual_demand").is_close("now").fill_null(False)
            changed |= set(both.filter(~same)["group_id"])
        years = solution.policies.select(
            "group_id", years=pl.col("t_star_years") / pl.col("a_star")
        )
        sized = pairs.join(years.filter(~pl.col("group_id").is_in(changed)), on="group_id")
        sized = sized.with_columns(order_size=pl.col("annual_demand") * pl.col("years"))
        left_out = sorted(changed & set(solution.policies["group_id"]))
        return sized.drop("years").sort("group_id", "store_id", "item_id"), left_out

    def replay(self, skip_days: int = 0) -> Replay:
        """Play the published orders day by day, and score all but the first `skip_days`."""
        master, own = self.context.master, self.plan.connection
        scheduled = self.plan.require_policies().select("group_id", "scheduled_annual_cost")
        horizons = self.plan.groups.drop_nulls("orders_until").select("group_id", "orders_until")
        if horizons.is_empty():
            raise CrossdockError("The plan has no orders. Run `crossdock plan --horizon-days 14`.")
        results = []
        for batch, plan, ahead, ledger in self.batches():
            group_ids = plan.groups["group_id"].to_list()
            orders = own.frame(
                "replayed_lines", group_ids=group_ids, since=self.plan.run["plan_date"]
            )
            lines = decoded_lines(own, orders, master, batch.scope.item_ids)
            scored = plan.groups.join(horizons, on="group_id", maintain_order="left")
            plan = replace(
                plan.without(plan.groups.join(scored, on="group", how="anti")["group"]),
                groups=scored,
            )
            results.append(replay(plan, ahead.demand, master, ledger, orders, lines, skip_days))
        groups = pl.concat(result.groups for result in results).join(scheduled, on="group_id")
        if groups.is_empty():
            raise CrossdockError("Nothing is left to replay. Skip fewer days, or plan again.")
        shortages = pl.concat(result.shortages for result in results).sort(pl.all())
        return Replay(
            groups.sort("group_id"), shortages.filter(pl.col("group_id").is_in(self.plan.group_ids))
        )

    def batches(self, group_ids: Sequence[str] = ()) -> Iterator[Revisited]:
        """Take the partitions of these groups, or of all, through the stages up to the forecast."""
        context, grouping = self.context, self.context.grouping
        groups = grouping.groups.filter(pl.col("group_id").is_in(group_ids or self.plan.group_ids))
        batches = list(packed(grouping.batch(groups).rows, "shared_stock", self.batch_pairs))
        for number, partitions in enumerate(batches or [grouping.batch().partitions[:1]], start=1):
            progress(f"Reading batch {number} of {max(len(batches), 1)}")
            batch = Batch(grouping, partitions)
            rows = validate(context, extract(context, batch)).rows.only(batch.has_pair)
            past = recall(context, Inputs(batch, rows))
            ahead = forecast_demand(
                rows, past.sales, context.master, context.history, context.rules
            )
            yield Revisited(batch, plan_of(ahead.rates, grouping), ahead, past.ledger)


@contextmanager
def revisit(
    settings: Settings, run_id: int | None = None, groups: Sequence[str] = ()
) -> Iterator[Revisit]:
    databases = Databases.of(settings)
    require_current(databases.own)
    now = Snapshot(settings.inputs, settings.timezone)
    with now.open(databases) as source:
        plan = Published(source.own, run_id, groups)
        recorded = plan.run["settings"]
        rules = plan.rules.model_copy(update={"horizon_days": plan.rules.horizon_days or 1})
        when, since = recorded_when(recorded), recorded_receipts_since(recorded)
        # Regrouping leaves out the published groups whose rows are gone.
        job = Job(None, rules, when, now, True, databases.own.address, since)
        context = prepare(source, PostgresMemory(source.own, databases.own, job), rules, when)
        yield Revisit(plan, context, settings.batch_pairs, source)


def shipments(current: Revisit, warehouse_ids: list[str]) -> pl.DataFrame:
    """Give each shipment's `volume`, its `date` at the warehouse, and the capacities it meets."""
    master, own = current.context.master, current.plan.connection
    today = current.plan.run["plan_date"]
    orders = own.frame("shipments", warehouse_ids=warehouse_ids, since=today)
    lines = decoded_lines(own, orders, master, master.items["item_id"].to_list())
    date = pl.when(kind="purchase").then("due_date").otherwise("start_date")
    trucks = master.stores.select("truck_capacity", partner_id="store_id", kind=pl.lit("transfer"))
    return (
        with_loads(orders, lines, master)
        .group_by("warehouse_id", "kind", "partner_id", "shipment_id", date=date)
        .agg(pl.sum("volume"))
        .filter(pl.col("date") >= today)
        .join(trucks, on=["kind", "partner_id"], how="left")
        .join(master.warehouses.select("warehouse_id", "daily_capacity"), on="warehouse_id")
        .sort("warehouse_id", "date", "shipment_id")
    )
