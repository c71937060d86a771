"""Stock on the plan date: a new count or the last projection, rolled forward.

Days count from each warehouse's own plan date, which is day 0.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Ints, epoch_day, epoch_days, sum_by
from crossdock_core.demand.interface import Days, Demand
from crossdock_core.demand.spans import Ramp, Spans
from crossdock_core.fixed_point import to_fixed
from crossdock_core.inputs.master import MasterData
from crossdock_core.keys import distinct, positions
from crossdock_core.orders.empty_shelves import as_bits
from crossdock_core.orders.ledger import PROJECTIONS, Ledger
from crossdock_core.orders.shelves import NEVER, Moves

REPLAYED_DAYS = 14  # a sale that is late or corrected within these still corrects the stock


class Nodes:
    """A numbering of (item, location) pairs."""

    def __init__(self, master: MasterData, *frames: pl.DataFrame) -> None:
        self._locations = master.locations.height
        self.keys = distinct(*map(self._keys, frames))
        self.item, self.location = np.divmod(self.keys, self._locations)
        self.plan_day: Ints = epoch_days(master.locations["plan_date"])[self.location]
        self.is_store: Bools = self.location < master.stores.height

    def __len__(self) -> int:
        return len(self.keys)

    def _keys(self, frame: pl.DataFrame) -> Ints:
        keys: Ints = frame["item"].to_numpy() * self._locations + frame["location"].to_numpy()
        return keys

    def of(self, frame: pl.DataFrame) -> Ints:
        return positions(self.keys, self._keys(frame))

    def spans(self, rows: pl.DataFrame) -> Spans:
        """Those of `rows` that are at one of the nodes, with their days from its plan date."""
        spans = Spans.of(rows.with_columns(pair=self.of(rows)).filter(pl.col("pair") >= 0))
        today = self.plan_day[spans.pair]
        return replace(spans, start=spans.start - today, end=spans.end - today)

    def spread(self, nodes: Ints, values: Ints | Bools, elsewhere: int) -> Ints:
        everywhere = np.full(len(self), elsewhere)
        everywhere[nodes] = values
        return everywhere

    def moves(self, frame: pl.DataFrame) -> Moves:
        node = self.of(frame)
        day = epoch_days(frame["date"]) - self.plan_day[node]
        return Moves(node, day, to_fixed(frame["quantity"].to_numpy()))


@dataclass(frozen=True)
class Opening:
    nodes: Nodes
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
    nodes = Nodes(master, pairs, used, arrivals, ledger.counts, ledger.projections)
    of_pairs = nodes.of(pairs)
    demand = demand.take(nodes.spread(of_pairs, pairs["pair"].to_numpy(), -1))
    firm, outside, promised = map(nodes.moves, (arrivals, ledger.outside_orders, ledger.promised))
    amended = nodes.moves(ledger.amendments)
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
        sales = nodes.spans(recent.with_columns(value=pl.col("quantity").clip(-1e9, 1e9)))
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

    empty = nodes.spans(sold.empty)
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
    nodes: Nodes, ledger: Ledger, outside: Moves, promised: Moves, amended: Moves
) -> tuple[Ints, Ints, Ints, Ints]:
    """Per node: the day to roll from and the stock then; the day and size of its latest count."""
    old, at = ledger.projections, nodes.of(ledger.projections)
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
    corrections = nodes.moves(ledger.corrections.join(known, on=known.columns, how="semi"))
    stock += _between(corrections, counted_on, start)
    stock += _between(amended, counted_on, start) - was_amended
    # A row that has left open_orders was received; one that is new but already due was missed.
    stock += np.maximum(_between(outside, counted_on, start) - absorbed, 0)
    stock -= np.maximum(_between(promised, counted_on, start) - gone, 0)
    stock[nodes.is_store & (stock < 0)] = 0

    at = nodes.of(ledger.counts)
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
