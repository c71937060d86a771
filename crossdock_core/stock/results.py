"""Each night looks back at what was sold, lost and wasted, as `RESULTS` by group and week.

It also notes next week's forecast, so that a week is judged by what was expected before it began.
"""

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints
from crossdock_core.dates import epoch_day
from crossdock_core.demand.auto import DAYS_BEHIND
from crossdock_core.demand.gather import as_successors
from crossdock_core.demand.interface import Demand
from crossdock_core.demand.spans import Spans, days_within
from crossdock_core.fixed_point import to_units
from crossdock_core.frames import RESULTS
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pair_index import PairIndex
from crossdock_core.inputs.pairs import PairTables
from crossdock_core.model.reorder_point import chance_above, shortfall
from crossdock_core.model.weekdays import WEEK
from crossdock_core.schedule.groups import Grouping
from crossdock_core.stock.ages import already_expired, past_their_date
from crossdock_core.stock.ledger import Ledger
from crossdock_core.stock.opening import Opening
from crossdock_core.stock.starts import moves_of, sold_since, spans_of, spread_evenly

FIRST_MONDAY = 4  # of 1970


def monday_of(day: Ints | int) -> Ints:
    return np.asarray(day - (day - FIRST_MONDAY) % WEEK)


def sales_results(
    pairs: pl.DataFrame,
    demand: Demand,
    rows: PairTables,
    ledger: Ledger,
    history: History,
    grouping: Grouping,
) -> pl.DataFrame:
    """Give the weeks since the last plan, and the one before, by item and by store."""
    master = grouping.master
    if not history.windows:
        return RESULTS.empty()
    today = epoch_day(master.plan_date)
    last_plan = ledger.projections["planned_on"].to_numpy().max(initial=0)
    first = max(monday_of(min(last_plan, today) - WEEK), monday_of(history.first + WEEK - 1))
    sales = as_successors(rows.sales.filter(pl.col("start") >= int(first)), master)
    shelves = pairs.select("item", "pair", location="store")
    shelves = shelves.filter(~master.is_replaced)
    index = PairIndex.of(master, shelves, sales)
    demand = demand.take(index.spread(index.find(shelves), shelves["pair"].to_numpy(), -1))
    sold, every = spans_of(index, sales.rename({"quantity": "value"})), np.arange(len(index))
    ramp = spread_evenly(sold)

    def lost_between(start: Ints, end: Ints) -> Floats:
        spans = empty.within(start, end)
        each = to_units(demand.expected(spans.pair, spans.start, spans.end))
        is_inside = (last_units.start >= start[last_units.pair]) & (
            last_units.start < end[last_units.pair]
        )
        lost = np.zeros(len(index))
        np.add.at(lost, spans.pair, each)
        np.add.at(lost, last_units.pair, last_units.value * is_inside)
        return lost + unseen * to_units(demand.expected(every, start, end))

    empty = _empty_days(index, rows, ledger, history, master)
    # Shelves that are bare though the books say otherwise lose sales too. Likely ones are `empty`.
    doubted = index.numbered(ledger.beliefs.filter(pl.col("empty").is_between(1e-9, 0.5)))
    unseen = np.bincount(doubted["pair"].to_numpy(), doubted["empty"].to_numpy(), len(index))
    last_units = _after_selling_out(sold[days_within(empty, sold) > 0], demand)
    places = index.pairs.select(
        "item", store="location", group=grouping.group_of("item", "location")
    )
    weeks = []
    for week in range(int(first), today + WEEK + 1, WEEK):
        start = week - index.plan_day
        end = np.minimum(start + WEEK, 0)
        if week <= today:
            figures = {"sold": to_units(ramp.between(every, start, end))}
        else:
            figures = {"forecast": to_units(demand.expected(every, start, start + WEEK))}
        if today - DAYS_BEHIND <= week <= today:
            figures["lost"] = lost_between(start, np.maximum(start, end))
        weeks += _totals(places, grouping, week, figures, ("item", "store"))
    if history.longest_period == 1:
        expected = to_units(demand.expected(every, -1, 0))
        figures = {
            "sold_yesterday": to_units(ramp.between(every, -1, 0)),
            "due_yesterday": expected,
        }
        weeks += _totals(places, grouping, int(monday_of(today)), figures, ("item",))
    return pl.concat([RESULTS.empty(), *weeks], how="diagonal")


def _empty_days(
    index: PairIndex, rows: PairTables, ledger: Ledger, history: History, master: MasterData
) -> Spans:
    """Give the days that a shelf ended empty, as far as its store's sales are known."""
    start, end = (pl.col(f"{name}_date").cast(pl.Int64) for name in ("start", "end"))
    listed = rows.stockouts.select("item", "location", start=start, end=end + 1)
    known = pl.concat([listed, ledger.empty_shelves])
    # An item may be gone while the one that it replaces, or its successor, sells in its place.
    known = known.filter(~look_up(master.items, "is_in_succession", "item"))
    until = history.covered_until[index.location] - index.plan_day
    return (
        spans_of(index, known).within(until * 0 - DAYS_BEHIND, until.clip(-DAYS_BEHIND)).disjoint()
    )


def _after_selling_out(sold: Spans, demand: Demand) -> Spans:
    """Give what the days on which shelves sold out lose, beyond their whole forecast.

    Demand was at least the sales, so they lose E[demand − sales | demand ≥ sales].
    """
    mean = to_units(demand.expected(sold.pair, sold.start, sold.end))
    variance, units = demand.variance(sold.pair, sold.start, sold.end, mean), sold.value.clip(0)
    beyond = shortfall(mean, variance, units) / chance_above(mean, variance, units - 0.5).clip(1e-9)
    return Spans(sold.pair, sold.start, sold.end, beyond - mean)


def stock_results(opening: Opening, ledger: Ledger, grouping: Grouping) -> pl.DataFrame:
    """Give this morning's stock by the books, and the fresh goods wasted since the last plan."""
    master, index = grouping.master, opening.index
    book = (opening.supply.stock + np.maximum(opening.missing, opening.expired)).clip(0)
    figures = {"stock": to_units(book), "waste": np.zeros(len(index))}
    if master.has_fresh and (old := ledger.projections.drop_nulls("ages")).height:
        at = index.find(old)
        since = index.spread(at, old["as_of"].to_numpy() - index.plan_day[at], 0)
        was_expired = already_expired(old["ages"])
        moves = moves_of(index, ledger.firm_moves)
        moved = moves.total(len(index), since, 0)[at]
        moved -= sold_since(since, index, ledger).between(at, since[at], 0)
        # It has left the books unsold, or has expired and is still on them.
        is_new = opening.counted_on[at] > old["counted_on"].to_numpy() - index.plan_day[at]
        gone = (old["stock"].to_numpy() + moved - book[at]).clip(0) * is_new
        # At a warehouse it may be a short delivery instead, so there the dates must bear it out.
        came = moves[moves.quantity > 0].total(len(index), since, 0)[at]
        stale = was_expired + past_their_date(old["ages"], index.plan_day[at]) + moved - came
        gone = np.where(index.is_store[at], gone, np.maximum(gone - came, stale.clip(0, gone)))
        figures["waste"][at] = to_units(gone + opening.expired[at] - was_expired)
    # A warehouse's stock counts for the group of its first store.
    first = master.stores.group_by("warehouse").agg(pl.min("store"))
    home = look_up(master.locations, "warehouse", "location").replace_strict(*first, default=None)
    store = pl.when(pl.lit(index.is_store)).then("location").otherwise(home)
    places = index.pairs.select("item", group=grouping.group_of("item", store))
    week = int(monday_of(epoch_day(master.plan_date)))
    return pl.concat(
        [RESULTS.empty(), *_totals(places, grouping, week, figures, ("item",))], how="diagonal"
    )


def _totals(
    places: pl.DataFrame,
    grouping: Grouping,
    week: int,
    figures: dict[str, Floats],
    keys: tuple[str, ...],
) -> list[pl.DataFrame]:
    master, rows = grouping.master, places.with_columns(**figures)
    ids = {
        "item": look_up(master.items, "item_id", "item"),
        "store": look_up(master.stores, "store_id", "store"),
    }
    totals = []
    for key in keys:
        sums = rows.group_by("group", key).agg(pl.sum(*figures)).drop_nulls("group")
        if key == "item":
            cost = look_up(master.items, "unit_cost", "item")
            worth = look_up(master.items, "lost_sale_cost", "item").fill_null(cost)
            sums = sums.with_columns(unit_cost=cost, lost_sale_cost=worth)
        totals.append(
            sums.with_columns(
                ids[key],
                look_up(grouping.groups, "group_id", "group"),
                pl.col(*figures).round(6),
                week=pl.lit(week).cast(pl.Date),
            ).drop("group", key)
        )
    return totals
