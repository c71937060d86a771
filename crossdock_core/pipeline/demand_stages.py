"""These stages take a batch from its input rows to the demand of each pair."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from crossdock_core.dates import epoch_date, epoch_day, epoch_days
from crossdock_core.demand.forecast import SalesSoFar, forecast_demand
from crossdock_core.demand.interface import Demand
from crossdock_core.demand.learnt import Learnt, settled_day, versions
from crossdock_core.demand.old_sales import OldSales
from crossdock_core.findings import capped, combine
from crossdock_core.frames import NET_SALES, RESULTS, SPANS
from crossdock_core.inputs.history import selling_days
from crossdock_core.inputs.pair_index import pair_keys
from crossdock_core.inputs.pairs import PairTables, checked_rows, read_rows, sales_starting
from crossdock_core.inputs.source import Window
from crossdock_core.model.weekdays import WEEK
from crossdock_core.pipeline.context import Context
from crossdock_core.schedule.groups import Batch
from crossdock_core.schedule.holds import assign_groups
from crossdock_core.schedule.totals import PairSums, pairs_of, summed
from crossdock_core.stock.belief import with_beliefs
from crossdock_core.stock.counts import with_counts_and_arrivals
from crossdock_core.stock.empty_shelves import empty_spans
from crossdock_core.stock.ledger import Ledger, first_unabsorbed_day
from crossdock_core.stock.results import sales_results


@dataclass(frozen=True)
class Inputs:
    """A batch has these rows of the large tables."""

    batch: Batch
    rows: PairTables
    fingerprints: dict[int, int] = field(default_factory=dict)  # by partition
    unchanged: list[int] = field(default_factory=list)  # partitions, under `plan --changed`

    def __len__(self) -> int:
        return len(self.rows)


@dataclass(frozen=True)
class Recalled:
    """Earlier nights have left a ledger of stock and orders, and what was learnt from sales."""

    inputs: Inputs
    ledger: Ledger
    sales: SalesSoFar

    def __len__(self) -> int:
        return self.ledger.projections.height


@dataclass(frozen=True)
class Forecasted:
    """Each of a batch's `pairs` has its `demand`. The input rows are no longer needed."""

    batch: Batch
    fingerprints: dict[int, int]
    unchanged: list[int]
    pairs: pl.DataFrame  # `PLAN_PAIRS`
    demand: Demand
    learnt: Learnt | None
    ledger: Ledger
    findings: pl.DataFrame
    results: pl.DataFrame  # of the last weeks' sales

    def __len__(self) -> int:
        return self.pairs.height


@dataclass(frozen=True)
class DemandTotals:
    """This is all that the schedule needs to know of one batch."""

    number: int
    fingerprints: dict[int, int]
    unchanged: list[int]
    sums: PairSums
    findings: pl.DataFrame
    is_all_stated: bool


def extract(context: Context, batch: Batch) -> Inputs:
    """Read a batch's rows of the large tables."""
    rows = read_rows(
        context.source, context.history, batch.scope, context.needs_stock, context.lookalikes
    )
    return Inputs(batch, rows)


def validate(context: Context, raw: Inputs) -> Inputs:
    """Keep the rows that meet their Pandera schemas, and make findings of the others."""
    is_ordering = context.rules.horizon_days > 0
    return Inputs(raw.batch, checked_rows(raw.rows, context.master, is_ordering))


def drop_unchanged(context: Context, inputs: Inputs) -> Inputs | None:
    """Fingerprint each partition. Under `plan --changed`, leave out those that share no schedule
    with one whose rows have changed."""
    batch, window = inputs.batch, epoch_date(context.history.first)

    def sales_before() -> pl.DataFrame:
        return context.source.sales_version(window, batch.scope)

    fingerprints, unchanged = context.memory.fingerprints(batch, inputs.rows, sales_before)
    if unchanged:
        is_changed = ~pl.col("partition").is_in(unchanged)
        reached = context.grouping.partitions.filter(is_changed.any().over("shared_schedule"))
        batch = batch.only(reached["partition"])
    if not batch.partitions:
        return None
    fingerprints = {partition: fingerprints[partition] for partition in batch.partitions}
    return Inputs(batch, inputs.rows.only(batch.has_pair), fingerprints, unchanged)


def recall(context: Context, inputs: Inputs) -> Recalled:
    """Fetch last night's stock and learning, the released orders, and older sales as needed."""
    batch, rows, master, history = inputs.batch, inputs.rows, context.master, context.history
    ledger, ids = Ledger(), batch.rows["partition", "partition_id"]
    if context.needs_stock:
        references = rows.open_orders["reference"].drop_nulls().unique().to_list()
        counts = rows.stock.drop_nulls("on_hand")
        if rows.lots.height:
            is_dated = np.isin(pair_keys(counts, master), pair_keys(rows.lots, master))
            counts = counts.with_columns(has_lots=is_dated)
        ledger = replace(context.memory.ledger(batch, counts, references), lots=rows.lots)
        ledger = with_counts_and_arrivals(
            ledger, rows, master, context.rules, context.snapshot_date
        )
    has_rows, partition = (history.first, history.has_rows), context.grouping.partition_of()
    sales = SalesSoFar(
        rows.sales, SPANS.empty(), has_rows, None, ids, partition, batch.scope.item_ids
    )
    if not history.windows:
        return Recalled(inputs, ledger, sales)

    unlearnt = history.first
    if context.rules.forecast == "auto":
        learnt, ids = _still_learnt(context, inputs, ids)
        sales = replace(sales, learnt=learnt, partitions=ids)
        unlearnt = min(unlearnt, history.origin if learnt is None else learnt.partitions["day"][0])
    if unlearnt < history.first:
        earlier = Window(epoch_date(unlearnt), epoch_date(history.first - 1))
        earlier_rows = selling_days(context.source, master, earlier, history.longest_period)
        sales = replace(sales, has_rows=(unlearnt, np.hstack([earlier_rows, history.has_rows])))
    old, older = _older_sales(context, batch, ledger, unlearnt)
    every, sales = pl.concat([old.latest, older, rows.sales]), replace(sales, old=old)
    empty = empty_spans(ledger, every, master)
    ledger = replace(ledger, sales=every, sold_until=history.covered_until, empty_shelves=empty)
    ledger = with_beliefs(ledger, master, history, partition)
    return Recalled(inputs, ledger, replace(sales, sales=every, empty=ledger.empty_shelves))


def _older_sales(
    context: Context, batch: Batch, ledger: Ledger, unlearnt: int
) -> tuple[OldSales, pl.DataFrame]:
    """Read the sales before the window: those that only the learner needs, and the rest."""
    master, history = context.master, context.history
    since, before = history.first, history.longest_period - 1

    def starting(first: int, end: int) -> pl.DataFrame:
        return batch.within(sales_starting(context.source, master, batch.scope, first, end))

    if context.rules.horizon_days:  # stock moves by the sales since its count
        unabsorbed = first_unabsorbed_day(
            ledger.projections, ledger.counts, master, master.plan_date
        )
        starts = (epoch_days(each["as_of"]) for each in (ledger.counts, ledger.projections))
        oldest = min((int(days.min()) for days in starts if days.size), default=since)
        since = min(since, max(epoch_day(unabsorbed), oldest, history.origin))
    end = unlearnt + max(min(since, settled_day(history)) - unlearnt, 0) // WEEK * WEEK
    old = OldSales.of(lambda first, end: starting(first - before, end), unlearnt, end, before + 1)
    if (since := min(since, end)) == history.first:
        return old, NET_SALES.empty()
    return old, starting(since - before, history.first - before)


def _still_learnt(
    context: Context, inputs: Inputs, partitions: pl.DataFrame
) -> tuple[Learnt | None, pl.DataFrame]:
    """Give what was learnt, unless its past has changed, and the partitions' new versions."""
    source, history, scope = context.source, context.history, inputs.batch.scope
    today, partition = settled_day(history), context.grouping.partition_of()

    def on(day: int) -> pl.DataFrame:
        found = versions(source, scope, inputs.rows, partition, context.master, history, day)
        return partitions.join(found, on="partition", how="left")

    learnt, tonight = context.memory.learnt(partitions["partition_id"].to_list()), on(today)
    if learnt is None or len(days := set(learnt.partitions["day"])) != 1:
        return None, tonight
    if (day := days.pop()) > today:
        return None, tonight
    then, key = tonight if day == today else on(day), ("partition_id", "version")
    is_same = set(then[key].rows()) <= set(learnt.partitions[key].rows())
    return (learnt if is_same else None), tonight


def forecast(context: Context, past: Recalled) -> Forecasted:
    """Forecast each pair's demand, with its uncertainty."""
    inputs, master, history = past.inputs, context.master, context.history
    ahead = forecast_demand(inputs.rows, past.sales, master, history, context.rules)
    context.memory.keep_forecast(ahead)
    pairs, results = pairs_of(ahead.rates, context.grouping), RESULTS.empty()
    if context.memory.keeps_results:
        results = sales_results(
            pairs, ahead.demand, inputs.rows, past.ledger, history, context.grouping
        )
    return Forecasted(
        inputs.batch,
        inputs.fingerprints,
        inputs.unchanged,
        pairs,
        ahead.demand,
        ahead.settled,
        past.ledger.without_old_sales(master.plan_date),
        combine([inputs.rows.findings, ahead.findings]),
        results,
    )


def demand_totals(context: Context, state: Forecasted) -> DemandTotals:
    """Add up a batch's demand, and give each of its findings a group."""
    grouping, groups, findings = context.grouping, state.batch.groups, state.findings
    with_pairs = context.rules.tailors or bool(groups["is_levelled"].any())
    sums = PairSums.of(state.pairs, grouping, with_pairs)
    if findings.height:
        previous = context.memory.previous(groups["group_id"].to_list())
        findings = capped(assign_groups(findings, summed(sums, grouping), previous, grouping))
    is_all_stated = state.pairs["is_stated"].all()
    return DemandTotals(
        state.batch.number, state.fingerprints, state.unchanged, sums, findings, is_all_stated
    )
