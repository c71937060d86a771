"""Stock on the plan date: a new count or the last projection, rolled forward.

Days count from each warehouse's own plan date, which is day 0.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Ints, sum_by
from crossdock_core.demand.interface import Demand
from crossdock_core.fixed_point import to_fixed
from crossdock_core.inputs.master import MasterData
from crossdock_core.orders.ledger import PROJECTIONS, Ledger
from crossdock_core.orders.shelves import NEVER, Moves, Shelves


class Nodes:
    """A numbering of (item, location) pairs."""

    def __init__(self, master: MasterData, *frames: pl.DataFrame) -> None:
        self._locations = master.locations.height
        # The frames come in long sorted runs, which a stable sort merges quickly.
        keys = np.sort(np.concatenate([self._keys(frame) for frame in frames]), kind="stable")
        self.keys: Ints = keys[np.diff(keys, prepend=-1) > 0]
        self.item, self.location = np.divmod(self.keys, self._locations)
        self.plan_day: Ints = epoch_days(master.locations["plan_date"])[self.location]
        self.is_store: Bools = self.location < master.stores.height

    def __len__(self) -> int:
        return len(self.keys)

    def _keys(self, frame: pl.DataFrame) -> Ints:
        keys: Ints = frame["item"].to_numpy() * self._locations + frame["location"].to_numpy()
        return keys

    def of(self, frame: pl.DataFrame) -> Ints:
        return np.searchsorted(self.keys, self._keys(frame))

    def spread(self, nodes: Ints, values: Ints, elsewhere: int) -> Ints:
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
    is_counted: Bools
    coming: Moves  # firm, from day 0 on
    projections: pl.DataFrame


def epoch_days(dates: pl.Series) -> Ints:
    return dates.cast(pl.Int64).to_numpy()


def open_stock(
    master: MasterData,
    ledger: Ledger,
    pairs: pl.DataFrame,
    demand: Demand,
    used: pl.DataFrame,
    frozen: pl.Expr | None = None,
) -> Opening:
    """`used` names the warehouse nodes in use. `frozen` stores have no demand that can be
    trusted tonight, so their stock stays where it was until they do."""
    arrivals = pl.concat([ledger.movements, ledger.outside_orders])
    nodes = Nodes(master, pairs, used, arrivals, ledger.counts, ledger.projections)
    of_pairs = nodes.of(pairs)
    demand = demand.take(nodes.spread(of_pairs, pairs["pair"].to_numpy(), -1))
    firm, outside = nodes.moves(arrivals), nodes.moves(ledger.outside_orders)
    start, stock, counted_on, counted = _starting_points(nodes, ledger, outside)

    firm = firm[firm.day >= start[firm.place]]
    end = np.zeros_like(start)
    if frozen is not None:
        is_frozen = pl.DataFrame({"item": nodes.item, "location": nodes.location}).select(frozen)
        end = np.where(is_frozen.to_series().to_numpy() & (start > -NEVER), np.minimum(start, 0), 0)
    # A count dated after the plan date already holds the days between, so they are put back.
    ahead = np.flatnonzero(start > 0)
    stock[ahead] += demand.expected(ahead, 0, start[ahead])
    shelves = Shelves(stock, demand, np.minimum(start, 0))
    # An empty shelf stays empty: start its clock at its first arrival, not at the dawn of time.
    unknown = start == -NEVER
    shelves.today[unknown] = firm.day.min(initial=0)
    past = firm[firm.day < end[firm.place]]
    for day, moves in past[nodes.is_store[past.place]].by_day():
        shelves.receive(day, moves)
    stores = np.flatnonzero(nodes.is_store)
    shelves.advance(stores, end[stores])
    at_warehouse = past[~nodes.is_store[past.place]]
    np.add.at(stock, at_warehouse.place, at_warehouse.quantity)

    absorbed = (counted_on > -NEVER) & (counted_on <= 0)
    projections = pl.DataFrame(
        {
            "item": nodes.item,
            "location": nodes.location,
            "as_of": nodes.plan_day + end,
            "stock": stock,
            "counted": counted,
            "outside": _between(outside, counted_on, end),
            "counted_on": np.where(absorbed, nodes.plan_day + counted_on, -NEVER),
        },
        schema=PROJECTIONS,
    )
    return Opening(nodes, of_pairs, stock, counted_on > -NEVER, firm[firm.day >= 0], projections)


def _starting_points(nodes: Nodes, ledger: Ledger, outside: Moves) -> tuple[Ints, Ints, Ints, Ints]:
    """Per node: the day to roll from and the stock then; the day and size of its latest count."""
    old, at = ledger.projections, nodes.of(ledger.projections)
    usable = old["as_of"].to_numpy() <= nodes.plan_day[at]  # not after a forced step back in time
    old, at = old.filter(usable), at[usable]
    start = nodes.spread(at, old["as_of"].to_numpy() - nodes.plan_day[at], -NEVER)
    day = np.maximum(old["counted_on"].to_numpy() - nodes.plan_day[at], -NEVER)
    counted_on = nodes.spread(at, day, -NEVER)
    stock, counted, absorbed = (
        nodes.spread(at, old[name].to_numpy(), 0) for name in ("stock", "counted", "outside")
    )

    known = pl.DataFrame({"item": nodes.item[at], "location": nodes.location[at]})
    corrections = nodes.moves(ledger.corrections.join(known, on=known.columns, how="semi"))
    stock += _between(corrections, counted_on, start)
    # A row that has left open_orders was received; one that is new but already due was missed.
    stock += np.maximum(_between(outside, counted_on, start) - absorbed, 0)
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
