"""The opening stock is that of the plan date: a new count or the last projection, rolled forward.

Days count from each warehouse's own plan date, which is day 0.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints, sum_by
from crossdock_core.dates import epoch_days
from crossdock_core.demand.interface import Days, Demand
from crossdock_core.demand.spans import Ramp, Spans
from crossdock_core.fixed_point import to_fixed
from crossdock_core.frames import PROJECTIONS, SHELF_RECORDS
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.pair_index import PairIndex
from crossdock_core.schedule.plan import Plan
from crossdock_core.stock.ages import Aged, Books, aged, unsold_in_time
from crossdock_core.stock.empty_shelves import as_bits
from crossdock_core.stock.ledger import REPLAYED_DAYS, Ledger
from crossdock_core.stock.supply import NEVER, Moves, Selling, Supply, rolled


@dataclass(frozen=True)
class Opening:
    """The arrays and `supply` have a row for each pair of `index`, at stores and warehouses."""

    index: PairIndex
    supply: Supply  # as it is believed to be
    missing: Ints  # what the books show beyond that
    expired: Ints  # and what they show that can no longer be sold
    expiring: Ints  # the part of the supply that will not sell in time
    age: Ints  # of the fresh goods that its warehouse ships today
    outside: Moves  # the arrivals of orders that were raised elsewhere
    counted_on: Ints  # or -NEVER
    of_pairs: Ints  # the row of each of the plan's pairs
    of_items: Ints  # and of each of its group items, at their warehouse
    projections: pl.DataFrame  # for the next night to go on from


def open_stock(
    plan: Plan,
    demand: Demand,
    master: MasterData,
    ledger: Ledger,
    frozen: pl.Expr | None = None,
) -> Opening:
    """Roll every pair's stock forward to the plan date, and list what is coming from then on.

    The `frozen` pairs have no demand that can be trusted tonight, so their stock stays where it was
    until they do.
    """
    shelves = plan.pairs["item", "store"].rename({"store": "location"})
    arrivals = ledger.firm_moves
    index = PairIndex.of(master, shelves, plan.items, arrivals, ledger.counts, ledger.projections)
    of_pairs, size = index.find(shelves), len(index)
    demand = demand.take(index.spread(of_pairs, plan.pairs["pair"].to_numpy(), -1))
    firm, outside, promised, amended = (
        moves_of(index, rows)
        for rows in (arrivals, ledger.outside_orders, ledger.promised, ledger.amendments)
    )
    start, stock, counted_on, counted, early = starting_points(
        index, ledger, outside, promised, amended
    )

    every, firm = firm, firm[firm.day >= start[firm.place]]
    end = np.zeros_like(start)
    if frozen is not None:
        is_frozen = index.pairs.select(frozen).to_series().to_numpy()
        end = np.where(is_frozen & (start > -NEVER), np.minimum(start, 0), 0)
    # A count dated after the plan date already holds the days between, so they are put back.
    ahead = np.flatnonzero(start > 0)
    stock[ahead] += demand.expected(ahead, 0, start[ahead])
    # An empty shelf stays empty: start its clock at its first arrival, not at the dawn of time.
    today = np.where(start == -NEVER, firm.day.min(initial=-REPLAYED_DAYS), np.minimum(start, 0))

    # Where sales move the stock, the projection stays some days behind, and those are played again.
    settled, covered_until = end, np.full(size, -NEVER)
    selling: Selling = demand.expected
    if ledger.sold_until.any():
        # A stated rate with no sales at all would otherwise seem never to sell.
        follows_sales = (plan.pairs["has_sales"] | ~plan.pairs["is_stated"]).to_numpy()
        follows = np.flatnonzero(index.is_store & index.spread(of_pairs, follows_sales, True))
        covered_until[follows] = (
            ledger.sold_until[index.location[follows]] - index.plan_day[follows]
        )
        settled = end.copy()
        settled[follows] = np.clip(today, -REPLAYED_DAYS, 0)[follows]
        came = outside[outside.day < 0]  # its row may be gone tomorrow
        np.maximum.at(settled, came.place, came.day + 1)
        settled = np.minimum(settled, end)
        sold = sold_since(today, index, ledger)

        def selling(pairs: Ints, first: Days, end: Days) -> Ints:
            cut = np.clip(covered_until[pairs], first, end)
            return sold.between(pairs, first, cut) + demand.expected(pairs, cut, end)

    projected = rolled(Supply(stock, firm), selling, today, settled, index.is_store)
    stock = rolled(Supply(projected, firm), selling, settled, end, index.is_store)

    empty = _spans_of(index, ledger.empty_shelves)
    empty_days = np.zeros(size, np.uint64)
    np.bitwise_or.at(empty_days, empty.pair, as_bits(empty.start, empty.end))
    believed = index.find(ledger.beliefs)
    records = {name: np.zeros(size) for name in (*SHELF_RECORDS, "missing")}
    for name, values in records.items():
        values[believed] = ledger.beliefs[name].to_numpy()
    missing = np.minimum(to_fixed(records.pop("missing")), stock.clip(0))
    nothing, no_ages = (
        np.zeros_like(stock),
        pl.repeat(None, size, dtype=PROJECTIONS["ages"], eager=True),
    )
    fresh = Aged(
        Supply(stock - missing, firm[firm.day >= 0]), nothing, nothing, nothing > 0, no_ages
    )
    ran_out = (stock == 0) & (covered_until >= 0) & (counted_on > -NEVER)
    if master.has_fresh:
        moves, checked_on = _netted(every, amended), records["checked_on"].astype(np.int64)
        seen_on = np.where(checked_on > 0, checked_on - index.plan_day, counted_on)
        fresh = aged(
            Books(today, start, counted_on, counted, seen_on, moves, selling, stock, missing),
            index,
            ledger,
            master,
        )
        # A count of this morning speaks for itself, and older books may show what has expired.
        is_gone = fresh.is_sold_out & (seen_on < 0) & (covered_until >= 0) & (counted_on > -NEVER)
        ran_out = np.where(fresh.stored.is_null().to_numpy(), ran_out, is_gone)
    projections = pl.DataFrame(
        {
            "item": index.item,
            "location": index.location,
            "as_of": index.plan_day + settled,
            "stock": projected,
            "counted": counted,
            "outside": outside.total(size, counted_on, settled),
            "counted_on": np.where(counted_on > -NEVER, index.plan_day + counted_on, -NEVER),
            "promised": promised.total(size, counted_on, settled),
            "planned_on": index.plan_day,
            "empty_days": empty_days,
            "amended": amended.total(size, counted_on, settled),
            "ran_out": ran_out,
            **records,
            "ages": fresh.stored,
        },
        schema=PROJECTIONS,
    )
    if early.height:
        rows = early["pair"].to_numpy()
        projections = projections.with_columns(
            projections[name].scatter(rows, early[name])
            for name in ("as_of", "outside", "promised")
        )
    places = of_pairs, index.find(plan.items)
    lead = plan.stores["lead_days"].to_numpy()[plan.store_of]
    expiring = (
        unsold_in_time(fresh.supply, demand, lead, places[0], places[1][plan.item_of])
        if fresh.supply.lots
        else nothing
    )
    return Opening(
        index,
        fresh.supply,
        missing,
        fresh.expired,
        expiring,
        fresh.age,
        outside,
        counted_on,
        *places,
        projections,
    )


def _netted(moves: Moves, amended: Moves) -> Moves:
    """Add up the moves of each place and day that has an amendment, which undoes some of them."""
    keys, of_amended = ((m.place << 32) + m.day for m in (moves, amended))
    is_amended = np.isin(keys, of_amended)
    _, first, which = np.unique(keys[is_amended], return_index=True, return_inverse=True)
    quantity = moves.quantity * ~is_amended
    quantity[np.flatnonzero(is_amended)[first]] = sum_by(
        which, moves.quantity[is_amended], len(first)
    )
    return replace(moves, quantity=quantity)[quantity != 0]


def starting_points(
    index: PairIndex, ledger: Ledger, outside: Moves, promised: Moves, amended: Moves
) -> tuple[Ints, Ints, Ints, Ints, pl.DataFrame]:
    """Give each pair's day to roll from, its stock then, and the day and size of its last count.

    Also give what the projections must keep of the counts whose date has not yet passed.
    """
    old, at = ledger.projections, index.find(ledger.projections)
    usable = old["as_of"].to_numpy() <= index.plan_day[at]  # not after a forced step back in time
    old, at = old.filter(usable), at[usable]
    start = index.spread(at, old["as_of"].to_numpy() - index.plan_day[at], -NEVER)
    day = np.maximum(old["counted_on"].to_numpy() - index.plan_day[at], -NEVER)
    counted_on = index.spread(at, day, -NEVER)
    stock, counted, absorbed, gone, was_amended = (
        index.spread(at, old[name].to_numpy(), 0)
        for name in ("stock", "counted", "outside", "promised", "amended")
    )

    corrections = moves_of(index, ledger.corrections)
    corrections = corrections[np.isin(corrections.place, at)]
    stock += corrections.total(len(index), counted_on, start)
    stock += amended.total(len(index), counted_on, start) - was_amended
    # A row that has left open_orders was received; one that is new but already due was missed.
    stock += np.maximum(outside.total(len(index), counted_on, start) - absorbed, 0)
    stock -= np.maximum(promised.total(len(index), counted_on, start) - gone, 0)
    stock[index.is_store & (stock < 0)] = 0

    at = index.find(ledger.counts)
    day = epoch_days(ledger.counts["as_of"]) - index.plan_day[at]
    on_hand = to_fixed(ledger.counts["on_hand"].clip(0).to_numpy())
    is_early = start < counted_on
    # A count of today is its own best projection, whatever was made of it earlier today.
    is_new = (day != counted_on[at]) | (on_hand != counted[at]) | ((day == 0) & ~is_early[at])
    at, day, seen = at[is_new], day[is_new], start.copy()
    start[at] = counted_on[at] = day
    stock[at] = counted[at] = on_hand[is_new]
    is_early[at], seen[at] = day > 0, 0
    if not is_early.any():
        return start, stock, counted_on, counted, pl.DataFrame()

    # A count that is seen before its date, as an evening's is, lacks what we have released since.
    # Until that date has passed, its projection keeps the day it was seen and the moves known then.
    ours = moves_of(index, ledger.movements)
    came, left = (
        ours[ours.quantity * sign > 0].total(len(index), seen, counted_on) * sign
        for sign in (1, -1)
    )
    absorbed[at], gone[at] = came[at], left[at]
    since = (came - absorbed).clip(0) - (left - gone).clip(0)
    start[is_early], stock[is_early] = counted_on[is_early], (counted + since)[is_early]
    rows = np.flatnonzero(is_early & (counted_on >= 0))
    kept = {"as_of": index.plan_day + seen, "outside": absorbed, "promised": gone}
    early = pl.DataFrame({"pair": rows} | {name: values[rows] for name, values in kept.items()})
    return start, stock, counted_on, counted, early


def moves_of(index: PairIndex, rows: pl.DataFrame) -> Moves:
    """Turn `MOVES` rows into arrays, with their days counted from each pair's plan date."""
    pair = index.find(rows)
    day = epoch_days(rows["date"]) - index.plan_day[pair]
    return Moves(pair, day, to_fixed(rows["quantity"].to_numpy()))


def sold_since(first: Ints, index: PairIndex, ledger: Ledger) -> Ramp:
    """Give what each pair has sold from its `first` day on, counted from the plan date."""
    recent = ledger.sales.filter(pl.col("end") > (first + index.plan_day).min(initial=NEVER))
    sales = _spans_of(index, recent.with_columns(value=pl.col("quantity").clip(-1e9, 1e9)))
    return Ramp(sales, to_fixed(sales.value) // (sales.end - sales.start))


def _spans_of(index: PairIndex, rows: pl.DataFrame) -> Spans:
    spans = Spans.of(index.numbered(rows))
    today = index.plan_day[spans.pair]
    return replace(spans, start=spans.start - today, end=spans.end - today)
