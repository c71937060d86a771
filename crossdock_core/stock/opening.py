"""The opening stock is that of the plan date: a new count or the last projection, rolled forward.

Days count from each warehouse's own plan date, which is day 0.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints
from crossdock_core.demand.interface import Days, Demand
from crossdock_core.fixed_point import to_fixed
from crossdock_core.frames import PROJECTIONS, SHELF_RECORDS
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.pair_index import PairIndex
from crossdock_core.schedule.plan import Plan
from crossdock_core.stock.ages import Aged, Books, aged, unsold_in_time
from crossdock_core.stock.empty_shelves import as_bits
from crossdock_core.stock.ledger import REPLAYED_DAYS, Ledger
from crossdock_core.stock.starts import moves_of, sold_since, spans_of, starting_points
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
    unshipped: Ints  # a store's, on our released or edited transfers that ship today or later
    outside: Moves  # the orders that were raised elsewhere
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
    every, outside, promised, amended = (
        moves_of(index, rows)
        for rows in (arrivals, ledger.outside_orders, ledger.promised, ledger.amendments)
    )
    start, stock, counted_on, counted, early = starting_points(
        index, ledger, outside, promised, amended
    )

    firm = every[every.day >= start[every.place]]  # the earlier ones are in the stock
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

    empty = spans_of(index, ledger.empty_shelves)
    empty_days = np.zeros(size, np.uint64)
    np.bitwise_or.at(empty_days, empty.pair, as_bits(empty.start, empty.end))
    believed = index.find(ledger.beliefs)
    records = {name: np.zeros(size) for name in (*SHELF_RECORDS, "missing")}
    for name, values in records.items():
        values[believed] = ledger.beliefs[name].to_numpy()
    missing = np.minimum(to_fixed(records.pop("missing")), stock.clip(0))
    fresh = Aged.of_goods_that_keep(Supply(stock - missing, firm[firm.day >= 0]), stock == 0)
    if master.is_fresh[index.item].any():
        checked_on = records["checked_on"].astype(np.int64)
        seen_on = np.where(checked_on > 0, checked_on - index.plan_day, counted_on)
        books = Books(
            today, start, counted_on, counted, seen_on, every, amended, selling, stock, missing
        )
        fresh = aged(books, index, ledger, master)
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
            "ran_out": fresh.is_sold_out & (covered_until >= 0) & (counted_on > -NEVER),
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
    of_items = index.find(plan.items)
    expiring = unsold_in_time(fresh.supply, demand, plan, of_pairs, of_items)
    road = np.append(master.stores["lead_days"], [NEVER] * master.warehouses.height)[index.location]
    return Opening(
        index,
        fresh.supply,
        missing,
        fresh.expired,
        expiring,
        fresh.age,
        fresh.supply.coming.total(size, road) - outside.total(size, road),
        outside,
        counted_on,
        of_pairs,
        of_items,
        projections,
    )
