"""The recall stage: what earlier nights left, and the older sales that it does not stand for."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints
from crossdock_core.dates import epoch_date, epoch_day
from crossdock_core.demand.forecast import SalesSoFar
from crossdock_core.demand.learnt import Learnt, settled_day, versions
from crossdock_core.frames import SPANS
from crossdock_core.inputs.history import selling_days
from crossdock_core.inputs.pairs import PairTables, older_sales
from crossdock_core.inputs.source import Source, Window
from crossdock_core.pipeline.context import Context
from crossdock_core.pipeline.memory import Memory
from crossdock_core.stock.counts import with_supply
from crossdock_core.stock.empty_shelves import empty_spans
from crossdock_core.stock.ledger import Ledger, first_unabsorbed_day
from crossdock_core.stock.opening import Sold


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
    memory: Memory, source: Source, context: Context, partitions: list[int], rows: PairTables
) -> Past:
    """Projected stock, released orders and what the forecast has learnt."""
    grouping, history, master = context.grouping, context.history, context.grouping.master
    ledger, ids, scope = (
        Ledger(),
        grouping.some_partitions(partitions).select("partition", "partition_id"),
        grouping.scope(partitions),
    )
    if context.needs_stock:
        counts = rows.stock.drop_nulls("on_hand")
        references = rows.open_orders["reference"].drop_nulls().unique().to_list()
        ledger = memory.ledger(partitions, counts, references)
        expects_receipts = context.rules.receipts == "expected"
        ledger = with_supply(ledger, rows, master, context.snapshot_date, expects_receipts)
    has_rows = history.first, history.has_rows
    sales = SalesSoFar(
        rows.sales, SPANS.to_frame(), has_rows, None, ids, grouping.partition_of(), scope.item_ids
    )
    if not history.windows:
        return Past(ledger, sales, history.covered_until)

    since = history.first
    if context.rules.forecast == "auto":
        learnt, ids = _still_learnt(memory, source, context, ids, rows)
        sales = replace(sales, learnt=learnt, partitions=ids)
        since = min(since, history.origin if learnt is None else learnt.partitions["day"][0])
    if since < history.first:
        earlier = Window(epoch_date(since), epoch_date(history.first - 1))
        earlier_rows = selling_days(source, master, earlier, history.longest_period)
        sales = replace(sales, has_rows=(since, np.hstack([earlier_rows, history.has_rows])))
    if context.rules.horizon_days:  # stock moves by the sales since its count
        unabsorbed = first_unabsorbed_day(
            ledger.projections, ledger.counts, master, master.plan_date
        )
        starts = [ledger.counts["as_of"].min(), ledger.projections["as_of"].cast(pl.Date).min()]
        oldest = min((epoch_day(day) for day in starts if day), default=since)  # type: ignore[arg-type]
        since = min(since, max(epoch_day(unabsorbed), oldest, history.origin))
    every = rows.sales
    if since < history.first:
        older = older_sales(source, master, history, scope, since)
        every = pl.concat([grouping.within(older, partitions), every])
    return Past(
        ledger,
        replace(sales, sales=every, empty=empty_spans(ledger, every, master)),
        history.covered_until,
    )


def _still_learnt(
    memory: Memory, source: Source, context: Context, partitions: pl.DataFrame, rows: PairTables
) -> tuple[Learnt | None, pl.DataFrame]:
    """What was learnt, if it holds for all of these partitions; and the partitions with tonight's
    versions."""
    grouping, history = context.grouping, context.history
    scope, today = grouping.scope(partitions["partition"].to_list()), settled_day(history)

    def on(day: int) -> pl.DataFrame:
        found = versions(
            source, scope, rows, grouping.partition_of(), grouping.master, history, day
        )
        return partitions.join(found, on="partition", how="left")

    learnt, tonight = memory.learnt(partitions["partition_id"].to_list()), on(today)
    if (
        learnt is None
        or len(days := set(learnt.partitions["day"])) != 1
        or (day := days.pop()) > today
    ):
        return None, tonight
    then = tonight if day == today else on(day)
    changed = then.join(
        learnt.partitions, on=["partition_id", "version"], how="anti", nulls_equal=True
    )
    return (learnt if changed.is_empty() else None), tonight
