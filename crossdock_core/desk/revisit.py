"""Work that needs the current plan together with each pair's demand, which plans do not store."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import polars as pl

from crossdock_core.analysis.replay import Replay, replay
from crossdock_core.db.inputs.snapshot import Databases, Snapshot
from crossdock_core.db.item_codes import decoded_lines
from crossdock_core.db.migrate import require_current
from crossdock_core.db.published import Published
from crossdock_core.db.run.memory import StoredMemory
from crossdock_core.db.run.request import recorded_receipts_since, recorded_when
from crossdock_core.demand.forecast import Forecast, forecast
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.master import look_up
from crossdock_core.inputs.pairs import extract, validate
from crossdock_core.inputs.settings import Settings
from crossdock_core.inputs.source import Source
from crossdock_core.pipeline.batching import packed
from crossdock_core.pipeline.context import Context, prepare
from crossdock_core.pipeline.recall import Past, recall
from crossdock_core.progress import progress
from crossdock_core.schedule.plan import Plan, plan_of


class Revisit:
    """Today's inputs, read under the rules and the date of the current plan."""

    def __init__(self, plan: Published, source: Source, context: Context, batch_pairs: int) -> None:
        self.plan, self._source, self.context, self._batch_pairs = (
            plan,
            source,
            context,
            batch_pairs,
        )

    def pair_schedules(self) -> tuple[pl.DataFrame, list[str]]:
        """D_ij·T/a, and the groups left out because their demand has changed since the plan."""
        master, solution = self.context.grouping.master, self.plan.solution
        pairs = pl.concat(
            plan.pairs.select(
                look_up(self.context.grouping.groups, "group_id", "group"),
                look_up(master.items, "item_id", "item"),
                look_up(master.stores, "store_id", "store"),
                "annual_demand",
            )
            for _, plan, _, _ in self.batches()
        )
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
        grouping, own = self.context.grouping, self.plan.connection
        scheduled = self.plan.require_policies().select("group_id", "scheduled_annual_cost")
        horizons = self.plan.groups.drop_nulls("orders_until").select("group_id", "orders_until")
        if horizons.is_empty():
            raise CrossdockError("The plan has no orders. Run `crossdock plan --horizon-days 14`.")
        results = []
        for partitions, plan, demand, past in self.batches():
            group_ids = plan.groups["group_id"].to_list()
            orders = own.frame(
                "replayed_lines", group_ids=group_ids, since=self.plan.run["plan_date"]
            )
            lines = decoded_lines(own, orders, grouping.master, grouping.scope(partitions).item_ids)
            plan = plan.without(plan.groups.join(horizons, on="group_id", how="anti")["group"])
            results.append(
                replay(
                    plan,
                    demand.demand,
                    grouping.master,
                    past.ledger,
                    past.sold,
                    orders,
                    lines,
                    horizons,
                    skip_days,
                )
            )
        groups = pl.concat(result.groups for result in results).join(scheduled, on="group_id")
        if groups.is_empty():
            raise CrossdockError("Nothing is left to replay. Skip fewer days, or plan again.")
        shortages = pl.concat(result.shortages for result in results).sort(pl.all())
        return Replay(
            groups.sort("group_id"), shortages.filter(pl.col("group_id").is_in(self.plan.group_ids))
        )

    def batches(
        self, group_ids: Sequence[str] = ()
    ) -> Iterator[tuple[list[int], Plan, Forecast, Past]]:
        """The partitions of these groups, or of all, through the stages up to the forecast."""
        context = self.context
        grouping, history, master = context.grouping, context.history, context.grouping.master
        memory = StoredMemory(
            self.plan.connection, grouping, {}, recorded_receipts_since(self.plan.run["settings"])
        )
        groups = grouping.groups.filter(pl.col("group_id").is_in(group_ids or self.plan.group_ids))
        partitions = grouping.some_partitions(grouping.partitions_of(groups))
        batches = list(packed(partitions, "shared_stock", self._batch_pairs)) or [
            grouping.partitions[:1]
        ]
        for number, batch in enumerate(batches, start=1):
            progress(f"Reading batch {number} of {len(batches)}")
            rows = extract(
                self._source, history, grouping.scope(batch), with_stock=True, lookalikes={}
            )
            rows = validate(rows, master, is_ordering=True).only(
                grouping.partition_of().is_in(batch)
            )
            past = recall(memory, self._source, context, batch, rows)
            demand = forecast(rows, past.sales, master, history, context.rules)
            yield batch, plan_of(demand.rates, grouping), demand, past


@contextmanager
def revisit(
    settings: Settings, run_id: int | None = None, groups: Sequence[str] = ()
) -> Iterator[Revisit]:
    databases = Databases.of(settings)
    require_current(databases.own)
    with Snapshot(settings.inputs, settings.timezone).open(databases) as (own, _, source):
        plan = Published(own, run_id, groups)
        context = prepare(
            source,
            plan.rules.model_copy(update={"horizon_days": plan.rules.horizon_days or 1}),
            recorded_when(plan.run["settings"]),
        )
        yield Revisit(plan, source, context, settings.batch_pairs)
