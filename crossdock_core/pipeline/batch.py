"""One batch's pairs on their way through the stages. `stages.py` calls its steps in turn."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import polars as pl

from crossdock_core.demand.forecast import Forecast, forecast
from crossdock_core.demand.interface import Demand
from crossdock_core.demand.learnt import Learnt
from crossdock_core.findings import capped, combine
from crossdock_core.frames import ORDERS, SAVINGS
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.pairs import extract, validate
from crossdock_core.inputs.source import Source
from crossdock_core.orders.documents import HAS_LINES
from crossdock_core.orders.drafts import Ordering, Orders
from crossdock_core.orders.lanes import Kind
from crossdock_core.orders.shortages import shortage_totals
from crossdock_core.pipeline.context import Context
from crossdock_core.pipeline.memory import Memory
from crossdock_core.pipeline.recall import recall
from crossdock_core.pipeline.stock import stock
from crossdock_core.policy.cycle_risks import pair_risks
from crossdock_core.progress import StageRunner
from crossdock_core.schedule.holds import assign_groups
from crossdock_core.schedule.plan import Plan, Sums, pairs_of, summed


@dataclass(frozen=True)
class Surroundings:
    """What a batch is given anew for each step, as it may wait on disk between them."""

    source: Source
    memory: Memory
    context: Context
    run: StageRunner
    write: Callable[[Orders, Learnt | None], object]
    on_forecast: Callable[[Forecast], None] = lambda _: None


@dataclass(frozen=True)
class Survey:
    partitions: dict[int, int]  # those that need a plan, with their fingerprints
    sums: Sums
    findings: pl.DataFrame
    is_uncertain: bool  # some order may have to pay for its shipment


@dataclass(frozen=True)
class Tally:
    """A batch's share of what is said of whole groups."""

    buffer_costs: pl.DataFrame
    counts: pl.DataFrame
    shortages: pl.DataFrame
    findings: pl.DataFrame
    orders: pl.DataFrame  # the `group_id` and `kind` of each that it has written
    shared_lines: int  # on the orders that it keeps, as other batches have lines on them too


class Batch:
    def __init__(self, partitions: list[int], here: Surroundings) -> None:
        self._partitions, self.here = partitions, here
        self._ordering: Ordering | None = None

    def survey(self) -> Survey | None:
        """None if none of its partitions has changed. Then it has no other step to take."""
        here = self.here
        source, memory, context, run = here.source, here.memory, here.context, here.run
        rules, grouping, history = context.rules, context.grouping, context.history
        master, scope = grouping.master, grouping.scope(self._partitions)

        rows = run(extract, source, history, scope, context.needs_stock, context.lookalikes)
        rows = run(validate, rows, master, is_ordering=rules.horizon_days > 0)
        changed = memory.changed_partitions(self._partitions, rows)
        self._partitions = partitions = list(changed)
        if not partitions:
            return None
        rows = rows.only(grouping.partition_of().is_in(partitions))
        past = run(recall, memory, source, context, partitions, rows)
        ahead = run(forecast, rows, past.sales, master, history, rules)
        self.here.on_forecast(ahead)
        self._demand: Demand = ahead.demand
        self._learnt, self._ledger = ahead.settled, past.ledger
        self._sold = past.sold.that_moves(past.ledger, master)
        self._pairs = pairs_of(ahead.rates, grouping)

        groups = grouping.in_partitions(partitions)
        sums = Sums.of(self._pairs, grouping, rules.tailors or bool(groups["is_levelled"].any()))
        if (findings := combine([rows.findings, ahead.findings])).height:
            previous = memory.previous(groups["group_id"].to_list())
            findings = capped(assign_groups(findings, summed(sums, grouping), previous, grouping))
        is_uncertain = master.items["lost_sale_cost"].count() or not self._pairs["is_stated"].all()
        return Survey(changed, sums, findings, bool(is_uncertain) and rules.forecast == "auto")

    def risks(self, fleets: Plan) -> pl.DataFrame | None:
        master = self.here.context.grouping.master
        return pair_risks(fleets, self._pairs, self._demand, master) if self._partitions else None

    def stock(self, plan: Plan, held: pl.Series, standing: pl.DataFrame) -> None:
        if not self._partitions:
            return
        here, plan = self.here, plan.with_pairs(self._pairs)
        past = self._ledger, self._sold, here.memory
        stocked = here.run(
            stock, plan, self._demand, *past, here.context, self._partitions, held, standing
        )
        self._costs, self._orders, self._ordering = stocked.costs, stocked.orders, stocked.ordering
        del self._pairs, self._demand, self._ledger, self._sold

    def savings(self, kind: Kind) -> pl.DataFrame:
        rows = self._ordering.savings(kind) if self._ordering else SAVINGS.to_frame()
        return rows.with_columns(partition=pl.lit(min(self._partitions, default=None), pl.Int64))

    def share_with(self, kind: Kind, savings: pl.DataFrame) -> None:
        if self._ordering:
            self._ordering.share_with(
                kind, savings.filter(~pl.col("partition").is_in(self._partitions))
            )

    def weigh(self) -> None:
        if self._ordering:
            self.here.run(weigh, self._ordering)

    def order(self) -> None:
        if self._ordering:
            self._orders, self._ordering = self.here.run(order, self._ordering, self._orders), None

    def write(self, shared_group_ids: pl.Series) -> Tally | None:
        """All but the orders of the groups that other batches have items of too."""
        self._shared = ORDERS.to_frame()
        if not self._partitions:
            return None
        orders, is_shared = self._orders, is_listed("group_id", shared_group_ids)
        self._shared, own = (
            orders.orders.filter(is_shared),
            orders.orders.filter(~is_shared, HAS_LINES),
        )
        self.here.write(replace(orders, orders=own), self._learnt)
        del self._orders, self._learnt
        return Tally(
            self._costs,
            orders.count_totals,
            shortage_totals(orders.shortages),
            capped(orders.findings),
            own.select("group_id", "kind"),
            len(Orders(self._shared)),
        )

    def shared_orders(self, part: int, parts: int) -> pl.DataFrame:
        return self._shared.filter(pl.col("order_id").hash() % parts == part)


def weigh(ordering: Ordering) -> Ordering:
    """The first purchases are decided, and today's transfers are weighed in money."""
    ordering.weigh_transfers()
    return ordering


def order(ordering: Ordering, so_far: Orders) -> Orders:
    """Dated orders in whole packs. `orders/rule.py` decides each quantity."""
    new = ordering.finish()
    findings = combine([so_far.findings, new.findings])
    return replace(so_far, orders=new.orders, shortages=new.shortages, findings=findings)
