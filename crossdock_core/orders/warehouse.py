"""Warehouse stock, day by day, and the purchases that keep it from running out."""

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints, ceil_div, sum_by
from crossdock_core.orders.documents import lines_of
from crossdock_core.orders.lanes import Lanes
from crossdock_core.orders.shelves import Moves
from crossdock_core.orders.units import to_ticks

PLENTY = np.iinfo(np.int64).max


class Warehouse:
    """A `bin` is one item at one warehouse. A `need` is one group's use of a bin.

    Until a need's first new purchase can arrive, its transfers must make do with firm stock.
    From then on they get what they ask for, and `purchases` buys it.
    """

    def __init__(self, needs: pl.DataFrame, lanes: Lanes, stock: Ints, firm: Moves, horizon: int):
        self._lanes = lanes
        self._item, self._lane, self.bin, self._cycle = (
            needs[name].to_numpy() for name in ("item", "lane", "bin", "cycle_days")
        )
        self.pack, self._minimum, safety = (
            to_ticks(needs[name].to_numpy())
            for name in ("pack_size", "min_order_quantity", "safety_stock")
        )
        self._safety: Ints = sum_by(self.bin, safety, len(stock))
        self.supplied_from: Ints = lanes.first_free_day(lanes.lead)[self._lane]
        self._last_arrival = horizon - 1 + lanes.lead[self._lane]

        # Transfers must be known as far as the last purchase in the horizon has to reach.
        is_buying = np.zeros(len(stock), bool)
        is_buying[self.bin[self.supplied_from <= self._last_arrival]] = True
        reach = self._next_slot(np.arange(needs.height), self._last_arrival)
        needed = np.full(len(stock), horizon)
        np.maximum.at(needed, self.bin, np.where(is_buying[self.bin], reach, 0))
        self.needed_until: Ints = needed[self.bin]
        self.days = int(needed.max())

        self._change = np.zeros((len(stock), self.days), np.int64)
        self._change[:, 0] = stock
        firm = firm[firm.day < self.days]
        np.add.at(self._change, (firm.place, firm.day), firm.ticks)
        self._shipped = np.zeros((needs.height, self.days), np.int64)
        self._drawn = np.zeros_like(stock)
        self._unpromised = self._unpromised_stock()

    def _unpromised_stock(self) -> Ints:
        """Firm stock that no released transfer will need before a new purchase can arrive."""
        balance = np.cumsum(self._change[:, : self.supplied_from.max() + 1], axis=1)
        relief = np.full(len(balance), self.days)
        np.minimum.at(relief, self.bin, self.supplied_from)
        ahead = np.where(np.arange(balance.shape[1]) < relief[:, None], balance, PLENTY)
        unpromised: Ints = np.minimum(balance, np.minimum.accumulate(ahead[:, ::-1], 1)[:, ::-1])
        return unpromised

    def available(self, day: int) -> Ints:
        """Per bin, what needs that are not yet supplied may still draw."""
        left: Ints = self._unpromised[:, day] - self._drawn
        return np.maximum(left, 0)

    def ship(self, day: int, need: Ints, ticks: Ints) -> None:
        totals = sum_by(need, ticks, len(self.bin))
        self._shipped[:, day] = totals
        np.add.at(self._drawn, self.bin, np.where(day < self.supplied_from, totals, 0))

    def purchases(self) -> list[pl.DataFrame]:
        """Size each arrival to keep its bin from going negative until the need's next slot."""
        everyone, days = np.arange(len(self.bin)), np.arange(self.days)
        upcoming = self.supplied_from.copy()
        own_slot = self._next_slot(everyone, upcoming - 1)
        # A need's transfers before this day are in `_change`: others must leave it their goods.
        committed = np.zeros_like(upcoming)
        self._commit(everyone, committed, own_slot)
        lines = []
        while (waiting := np.flatnonzero(upcoming <= self._last_arrival)).size:
            day = int(upcoming[waiting].min())
            today = waiting[upcoming[waiting] == day]
            self._commit(today, committed, np.full(len(today), day))
            # Groups that share a bin take turns. Those that only catch up go first, as on a
            # later night they will have done so.
            today = today[np.argsort(own_slot[today] == day, kind="stable")]
            bought = []
            while today.size:
                _, firsts = np.unique(self.bin[today], return_index=True)
                turn, today = np.sort(today[firsts]), np.delete(today, firsts)
                until = self._next_slot(turn, day)
                demand = self._commit(turn, committed, until)
                ends = np.zeros(len(self._change), np.int64)
                np.maximum.at(ends, self.bin, committed)
                bins = self.bin[turn]
                inside = (days >= day) & (days < ends[bins, None])
                lowest = np.where(inside, np.cumsum(self._change[bins], axis=1), PLENTY).min(axis=1)
                wanted = (own_slot[turn] == day) | (lowest < 0)
                packs = self._buy(day, turn, np.where(wanted, lowest, PLENTY))
                bought.append(np.array([turn, packs, demand, lowest + demand])[:, packs > 0])
                upcoming[turn] = own_slot[turn] = until
            lines.append(self._lines(day, np.hstack(bought), upcoming))
        return lines

    def balance(self) -> Ints:
        """Per bin and day, the stock at the end of the day. Complete only after `purchases`."""
        return np.cumsum(self._change, axis=1)

    def _next_slot(self, need: Ints, after: int | Ints) -> Ints:
        return self._lanes.next_free_slot(self._lane[need], after, self._cycle[need])

    def _commit(self, need: Ints, committed: Ints, until: Ints) -> Ints:
        """Move the end of the needs' committed transfers, and return how much that adds."""
        days = np.arange(self.days)
        sign = (days < until[:, None]).astype(np.int8) - (days < committed[need, None])
        added = self._shipped[need] * sign
        np.subtract.at(self._change, self.bin[need], added)
        committed[need] = until
        total: Ints = added.sum(axis=1)
        return total

    def _buy(self, day: int, need: Ints, lowest: Ints) -> Ints:
        """Packs that lift each bin's lowest balance to its safety stock."""
        lacking = self._safety[self.bin[need]] - lowest
        quantity = np.where(lacking > 0, np.maximum(lacking, self._minimum[need]), 0)
        packs = ceil_div(quantity, self.pack[need])
        self._change[self.bin[need], day] += packs * self.pack[need]
        return packs

    def _lines(self, day: int, bought: Ints, until: Ints) -> pl.DataFrame:
        need, packs, demand, stock = bought[:, np.lexsort((bought[0], self._lane[bought[0]]))]
        return lines_of(
            day,
            self._lane[need],
            self._item[need],
            packs,
            cover_days=until[need] - day,
            demand=demand,
            stock=stock,
            safety_stock=self._safety[self.bin[need]],
        )
