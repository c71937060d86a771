"""Stock on the plan date: a new count or the last projection, rolled forward.

Days count from each warehouse's own plan date, which is day 0.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints, sum_by
from crossdock_core.dates import epoch_day, epoch_days
from crossdock_core.demand.interface import Days, Demand
from crossdock_core.demand.spans import Ramp, Spans
from crossdock_core.fixed_point import to_fixed
from crossdock_core.frames import PROJECTIONS
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.pair_index import PairIndex
from crossdock_core.stock.empty_shelves import as_bits
from crossdock_core.stock.ledger import Ledger
from crossdock_core.stock.supply import NEVER, Moves

REPLAYED_DAYS = 14  # a sale that is late or corrected within these still corrects the stock


@dataclass(frozen=True)
class Opening:
    nodes: PairIndex
    of_pairs: Ints  # the node of each of the pairs
    stock: Ints  # a warehouse's is negative while it owes goods to released transfers
    counted_on: Ints  # or -NEVER
    coming: Moves  # firm, from day 0 on
    projections: pl.DataFrame


@dataclass(frozen=True)
class Sold:
    """What really happened in the stores, in days since 1970."""

    sales: pl.DataFrame
    covered_until: Ints  # per store, the day after its last sale
    empty: pl.DataFrame  # spans with an empty shelf

    def that_moves(self, ledger: Ledger, master: MasterData) -> "Sold":
        """Without the sales that are too old to move this ledger's stock."""
        first = min(ledger.first_day(), epoch_day(master.plan_date) - REPLAYED_DAYS)
        return replace(self, sales=self.sales.filter(pl.col("end") > first))


@dataclass(frozen=True)
class _SalesThenForecast:
    sales: Ramp
    covered_until: Ints
    demand: Demand

    def expected(self, pairs: Ints, first: Days, end: Days) -> Ints:
        cut = np.clip(self.covered_until[pairs], first, end)
        return self.sales.between(pairs, first, cut) + self.demand.expected(pairs, cut, end)


def open_stock(
    master: MasterData,
    ledger: Ledger,
    pairs: pl.DataFrame,
    demand: Demand,
    sold: Sold,
    used: pl.DataFrame,
    frozen: pl.Expr | None = None,
) -> Opening:
    """`used` names the warehouse nodes in use. `frozen` stores have no demand that can be
    trusted tonight, so their stock stays where it was until they do."""
    leaving = ledger.promised.with_columns(-pl.col("quantity"))
    arrivals = pl.concat([ledger.movements, ledger.outside_orders, leaving, ledger.amendments])
    nodes = PairIndex.of(master, pairs, used, arrivals, ledger.counts, ledger.projections)
    of_pairs = nodes.find(pairs)
    demand = demand.take(nodes.spread(of_pairs, pairs["pair"].to_numpy(), -1))
    firm, outside, promised = map(
        partial(moves_of, nodes), (arrivals, ledger.outside_orders, ledger.promised)
    )
    amended = moves_of(nodes, ledger.amendments)
    start, stock, counted_on, counted = _starting_points(nodes, ledger, outside, promised, amended)

    firm = firm[firm.day >= start[firm.place]]
    end = np.zeros_like(start)
    if frozen is not None:
        is_frozen = pl.DataFrame({"item": nodes.item, "location": nodes.location}).select(frozen)
        end = np.where(is_frozen.to_series().to_numpy() & (start > -NEVER), np.minimum(start, 0), 0)
    # A count dated after the plan date already holds the days between, so they are put back.
    ahead = np.flatnonzero(start > 0)
    stock[ahead] += demand.expected(ahead, 0, start[ahead])
    # An empty shelf stays empty: start its clock at its first arrival, not at the dawn of time.
    today = np.where(start == -NEVER, firm.day.min(initial=-REPLAYED_DAYS), np.minimum(start, 0))

    # Where sales move the stock, the projection stays some days behind, and those are played again.
    settled, covered_until = end, np.full(len(nodes), -NEVER)
    selling: _SalesThenForecast | Demand = demand
    if sold.covered_until.any():
        follows = np.flatnonzero(
            nodes.is_store & nodes.spread(of_pairs, pairs["follows_sales"].to_numpy(), True)
        )
        covered_until[follows] = (
            sold.covered_until[nodes.location[follows]] - nodes.plan_day[follows]
        )
        settled = end.copy()
        settled[follows] = np.clip(today, -REPLAYED_DAYS, 0)[follows]
        came = outside[outside.day < 0]  # its row may be gone tomorrow
        np.maximum.at(settled, came.place, came.day + 1)
        settled = np.minimum(settled, end)
        recent = sold.sales.filter(pl.col("end") > (today + nodes.plan_day).min(initial=NEVER))
        sales = _spans_of(nodes, recent.with_columns(value=pl.col("quantity").clip(-1e9, 1e9)))
        selling = _SalesThenForecast(
            Ramp(sales, to_fixed(sales.value) // (sales.end - sales.start)), covered_until, demand
        )

    def roll(first: Ints, until: Ints) -> None:
        past = firm[(firm.day >= first[firm.place]) & (firm.day < until[firm.place])]
        clock, stores = first.copy(), np.flatnonzero(nodes.is_store & (first < until))

        def sell(shelves: Ints, day: Days) -> None:
            stock[shelves] = np.maximum(
                stock[shelves] - selling.expected(shelves, clock[shelves], day), 0
            )
            clock[shelves] = day

        for day, moves in past.by_day():
            sell(moves.place[nodes.is_store[moves.place]], day)
            np.add.at(stock, moves.place, moves.quantity)
        sell(stores, until[stores])

    roll(today, settled)
    projected = stock.copy()
    roll(settled, end)

    empty = _spans_of(nodes, sold.empty)
    empty_days = ((stock == 0) & (covered_until >= 0) & (counted_on > -NEVER)).astype(np.uint64)
    np.bitwise_or.at(empty_days, empty.pair, as_bits(empty.start, empty.end))
    absorbed = (counted_on > -NEVER) & (counted_on <= 0)
    projections = pl.DataFrame(
        {
            "item": nodes.item,
            "location": nodes.location,
            "as_of": nodes.plan_day + settled,
            "stock": projected,
            "counted": counted,
            "outside": _between(outside, counted_on, settled),
            "counted_on": np.where(absorbed, nodes.plan_day + counted_on, -NEVER),
            "promised": _between(promised, counted_on, settled),
            "planned_on": nodes.plan_day,
            "empty_days": empty_days,
            "amended": _between(amended, counted_on, settled),
        },
        schema=PROJECTIONS,
    )
    return Opening(nodes, of_pairs, stock, counted_on, firm[firm.day >= 0], projections)


def _starting_points(
    nodes: PairIndex, ledger: Ledger, outside: Moves, promised: Moves, amended: Moves
) -> tuple[Ints, Ints, Ints, Ints]:
    """Per node: the day to roll from and the stock then; the day and size of its latest count."""
    old, at = ledger.projections, nodes.find(ledger.projections)
    usable = old["as_of"].to_numpy() <= nodes.plan_day[at]  # not after a forced step back in time
    old, at = old.filter(usable), at[usable]
    start = nodes.spread(at, old["as_of"].to_numpy() - nodes.plan_day[at], -NEVER)
    day = np.maximum(old["counted_on"].to_numpy() - nodes.plan_day[at], -NEVER)
    counted_on = nodes.spread(at, day, -NEVER)
    stock, counted, absorbed, gone, was_amended = (
        nodes.spread(at, old[name].to_numpy(), 0)
        for name in ("stock", "counted", "outside", "promised", "amended")
    )

    known = pl.DataFrame({"item": nodes.item[at], "location": nodes.location[at]})
    corrections = moves_of(nodes, ledger.corrections.join(known, on=known.columns, how="semi"))
    stock += _between(corrections, counted_on, start)
    stock += _between(amended, counted_on, start) - was_amended
    # A row that has left open_orders was received; one that is new but already due was missed.
    stock += np.maximum(_between(outside, counted_on, start) - absorbed, 0)
    stock -= np.maximum(_between(promised, counted_on, start) - gone, 0)
    stock[nodes.is_store & (stock < 0)] = 0

    at = nodes.find(ledger.counts)
    day = epoch_days(ledger.counts["as_of"]) - nodes.plan_day[at]
    on_hand = to_fixed(ledger.counts["on_hand"].clip(0).to_numpy())
    # A count of today is its own best projection, whatever was made of it earlier today.
    is_new = (day != counted_on[at]) | (on_hand != counted[at]) | (day == 0)
    at = at[is_new]
    start[at] = counted_on[at] = day[is_new]
    stock[at] = counted[at] = on_hand[is_new]
    return start, stock, counted_on, counted


def _between(moves: Moves, first: Ints, end: Ints) -> Ints:
    inside = moves[(moves.day >= first[moves.place]) & (moves.day < end[moves.place])]
    return sum_by(inside.place, inside.quantity, len(first))


def moves_of(index: PairIndex, rows: pl.DataFrame) -> Moves:
    """Turn `MOVES` rows into arrays, with their days counted from each pair's plan date."""
    pair = index.find(rows)
    day = epoch_days(rows["date"]) - index.plan_day[pair]
    return Moves(pair, day, to_fixed(rows["quantity"].to_numpy()))


def _spans_of(index: PairIndex, rows: pl.DataFrame) -> Spans:
    spans = Spans.of(index.numbered(rows))
    today = index.plan_day[spans.pair]
    return replace(spans, start=spans.start - today, end=spans.end - today)
