"""The recall stage: what earlier nights left, and the older sales that it does not stand for."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints, epoch_date, epoch_day
from crossdock_core.demand.forecast import SalesSoFar
from crossdock_core.demand.gather import SPANS
from crossdock_core.demand.learnt import Learnt, settled_day, versions
from crossdock_core.inputs.history import selling_days
from crossdock_core.inputs.pairs import PairTables, older_sales
from crossdock_core.inputs.source import Source, Window
from crossdock_core.orders.empty_shelves import empty_spans
from crossdock_core.orders.ledger import Ledger, first_unabsorbed_day
from crossdock_core.orders.stock import Sold
from crossdock_core.orders.supply import with_supply
from crossdock_core.pipeline.memory import Memory
from crossdock_core.pipeline.setup import Setup


@dataclass(frozen=True)
class Past:
    ledger: Ledger
    sales: SalesSoFar
    covered_until: Ints

    @property
    def sold(self) -> Sold:
        return Sold(self.sales.sales, self.covered_until, self.sales.empty)

    def __len__(self) -> int:
        return self.ledger.projections.height


def recall(
    memory: Memory, source: Source, setup: Setup, pools: list[int], rows: PairTables
) -> Past:
    """Projected stock, released orders and what the forecast has learnt."""
    grouping, history, master = setup.grouping, setup.history, setup.grouping.master
    ledger, ids, scope = (
        Ledger(),
        grouping.some_pools(pools).select("pool", "pool_id"),
        grouping.scope(pools),
    )
    if setup.needs_stock:
        counts = rows.stock.drop_nulls("on_hand")
        references = rows.open_orders["reference"].drop_nulls().unique().to_list()
        ledger = memory.ledger(pools, counts, references)
        expects_receipts = setup.rules.receipts == "expected"
        ledger = with_supply(ledger, rows, master, setup.snapshot_date, expects_receipts)
    has_rows = history.first, history.has_rows
    sales = SalesSoFar(
        rows.sales, SPANS.to_frame(), has_rows, None, ids, grouping.pool_of(), scope.item_ids
    )
    if not history.windows:
        return Past(ledger, sales, history.covered_until)

    since = history.first
    if setup.rules.forecast == "auto":
        learnt, ids = _still_learnt(memory, source, setup, ids, rows)
        sales = replace(sales, learnt=learnt, pools=ids)
        since = min(since, history.origin if learnt is None else learnt.pools["day"][0])
    if since < history.first:
        earlier = Window(epoch_date(since), epoch_date(history.first - 1))
        earlier_rows = selling_days(source, master, earlier, history.longest_period)
        sales = replace(sales, has_rows=(since, np.hstack([earlier_rows, history.has_rows])))
    if setup.rules.horizon_days:  # stock moves by the sales since its count
        unabsorbed = first_unabsorbed_day(
            ledger.projections, ledger.counts, master, master.plan_date
        )
        starts = [ledger.counts["as_of"].min(), ledger.projections["as_of"].cast(pl.Date).min()]
        oldest = min((epoch_day(day) for day in starts if day), default=since)  # type: ignore[arg-type]
        since = min(since, max(epoch_day(unabsorbed), oldest, history.origin))
    every = rows.sales
    if since < history.first:
        older = older_sales(source, master, history, scope, since)
        every = pl.concat([grouping.within(older, pools), every])
    return Past(
        ledger,
        replace(sales, sales=every, empty=empty_spans(ledger, every, master)),
        history.covered_until,
    )


def _still_learnt(
    memory: Memory, source: Source, setup: Setup, pools: pl.DataFrame, rows: PairTables
) -> tuple[Learnt | None, pl.DataFrame]:
    """What was learnt, if it holds for all of these pools; and the pools with tonight's
    versions."""
    grouping, history = setup.grouping, setup.history
    scope, today = grouping.scope(pools["pool"].to_list()), settled_day(history)

    def on(day: int) -> pl.DataFrame:
        found = versions(source, scope, rows, grouping.pool_of(), grouping.master, history, day)
        return pools.join(found, on="pool", how="left")

    learnt, tonight = memory.learnt(pools["pool_id"].to_list()), on(today)
    if learnt is None or len(days := set(learnt.pools["day"])) != 1 or (day := days.pop()) > today:
        return None, tonight
    then = tonight if day == today else on(day)
    changed = then.join(learnt.pools, on=["pool_id", "version"], how="anti", nulls_equal=True)
    return (learnt if changed.is_empty() else None), tonight
