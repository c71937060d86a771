"""Warehouse stock, day by day, and the purchases that keep it from running out."""

import numpy as np
import polars as pl

from crossdock_core.arrays import NO_LIMIT, Bools, Floats, Ints, sum_by
from crossdock_core.fixed_point import to_fixed
from crossdock_core.orders.documents import lines_of
from crossdock_core.orders.lanes import Lanes
from crossdock_core.orders.rule import OrderRule
from crossdock_core.orders.shelves import Moves


class Warehouse:
    """A `sku` is one item at one warehouse. Groups that share it each have a `group_item`.

    Until a group's first new purchase of an item can arrive, its transfers must make do with firm
    stock. From then on they get what they ask for, and `purchases` buys it.
    """

    def __init__(
        self,
        group_items: pl.DataFrame,
        rule: OrderRule,
        lanes: Lanes,
        stock: Ints,
        firm: Moves,
        horizon: int,
        any_day: bool,
    ):
        self._rule, self._lanes = rule, lanes
        self._item, self._lane, self.sku, self._cycle = (
            group_items[name].to_numpy() for name in ("item", "lane", "sku", "cycle_days")
        )
        self.pack = to_fixed(group_items["pack_size"].to_numpy())
        self.supplied_from: Ints = lanes.first_free_day(lanes.lead)[self._lane]
        self._is_urgent = np.zeros(len(self.sku), bool)
        if any_day:
            line_cost = group_items["order_cost"].to_numpy()
            self.supplied_from, self._is_urgent = self._first_purchases(line_cost, stock, firm)
        last_order = group_items["last_order_day"].fill_null(horizon).clip(-1, horizon).to_numpy()
        self._last_arrival = np.minimum(last_order, horizon - 1) + lanes.lead[self._lane]

        # Transfers must be known as far as the last purchase in the horizon has to reach.
        is_buying = np.zeros(len(stock), bool)
        is_buying[self.sku[self.supplied_from <= self._last_arrival]] = True
        reach = self._next_scheduled(np.arange(group_items.height), self._last_arrival)
        needed = np.full(len(stock), horizon)
        np.maximum.at(needed, self.sku, np.where(is_buying[self.sku], reach, 0))
        self.needed_until: Ints = needed[self.sku]
        self.days = int(needed.max())
        # What an item's last purchase does not reach must come from firm stock again.
        self._is_ending = last_order < horizon
        self._supplied_until = np.where(self.supplied_from <= self._last_arrival, reach, 0)
        self._supplied_until[~self._is_ending] = NO_LIMIT

        self._change = np.zeros((len(stock), self.days), np.int64)
        self._change[:, 0] = stock
        firm = firm[firm.day < self.days]
        np.add.at(self._change, (firm.place, firm.day), firm.quantity)
        self._shipped = np.zeros((group_items.height, self.days), np.int64)
        self._drawn = np.zeros_like(stock)
        self.limited_until = self.days if self._is_ending.any() else int(self.supplied_from.max())
        self._unpromised = self._unpromised_stock()

    def _first_purchases(self, line_cost: Floats, stock: Ints, firm: Moves) -> tuple[Ints, Bools]:
        """On the first possible day, scheduled or not, an item is bought if it must not run out,
        or if that pays for its line and, with the supplier's other lines, for the purchase."""
        lanes, lane, everyone = self._lanes, self._lane, np.arange(len(self._lane))
        soonest = lanes.first_free_day(lanes.lead, any_day=True)[lane]
        is_scheduled = self._next_scheduled(everyone, soonest - 1) == soonest
        otherwise = self._next_scheduled(everyone, soonest)
        ends = np.zeros(len(stock), np.int64)
        np.maximum.at(ends, self.sku, otherwise)
        in_time = firm[firm.day < ends[firm.place]]
        stock = (stock + sum_by(in_time.place, in_time.quantity, len(stock)))[self.sku]
        saving = self._rule.purchase_saving(soonest, otherwise - soonest, stock, is_scheduled)
        must = np.isinf(saving)
        saving = np.where(must, 0, saving - line_cost).clip(0)
        is_paid = np.bincount(lane, must & is_scheduled, len(lanes.all)) > 0
        pays = is_paid | (np.bincount(lane, saving, len(lanes.all)) > lanes.order_cost)
        is_urgent = (saving > 0) & pays[lane]
        return np.where(must | is_urgent, soonest, otherwise), is_urgent

    def _unpromised_stock(self) -> Ints:
        """Firm stock that no released transfer will need before a new purchase can arrive."""
        balance = np.cumsum(self._change[:, : self.limited_until + 1], axis=1)
        relief = np.full(len(balance), self.days)
        np.minimum.at(
            relief, self.sku, np.where(self._supplied_until, self.supplied_from, self.days)
        )
        ahead = np.where(np.arange(balance.shape[1]) < relief[:, None], balance, NO_LIMIT)
        unpromised: Ints = np.minimum(balance, np.minimum.accumulate(ahead[:, ::-1], 1)[:, ::-1])
        return unpromised

    def is_limited(self, day: int) -> Bools:
        """Per group item, whether no new purchase can serve that day's transfers."""
        return (day < self.supplied_from) | (day >= self._supplied_until)

    def available(self, day: int) -> Ints:
        """Per sku, the packs that groups which are not yet supplied may still draw."""
        left: Ints = np.maximum(self._unpromised[:, day] - self._drawn, 0)
        left[self.sku] //= self.pack
        return left

    def next_supply(self) -> Ints:
        """Per group item, the first day after today on which more can arrive; 0 if it can today."""
        comes = self._change[self.sku] > 0
        comes[:, 0] = False
        firm = np.where(comes.any(axis=1), comes.argmax(axis=1), NO_LIMIT)
        return np.minimum(self.supplied_from, firm)

    def ship(self, day: int, group_item: Ints, quantity: Ints) -> None:
        totals = sum_by(group_item, quantity, len(self.sku))
        self._shipped[:, day] = totals
        np.add.at(self._drawn, self.sku, totals * (self.is_limited(day) | self._is_ending))

    def purchases(self) -> list[pl.DataFrame]:
        """Size each arrival to keep its sku from going negative until the next scheduled one."""
        everyone, days = np.arange(len(self.sku)), np.arange(self.days)
        upcoming = self.supplied_from.copy()
        own_day = self._next_scheduled(everyone, upcoming - 1)
        # A group's transfers before this day are in `_change`: others must leave it their goods.
        committed = np.zeros_like(upcoming)
        self._commit(everyone, committed, own_day)
        lines = []
        while (waiting := np.flatnonzero(upcoming <= self._last_arrival)).size:
            day = int(upcoming[waiting].min())
            today = waiting[upcoming[waiting] == day]
            self._commit(today, committed, np.full(len(today), day))
            # Groups that share a sku take turns. Those that only catch up go first, as on a
            # later night they will have done so.
            today = today[np.argsort(own_day[today] == day, kind="stable")]
            bought = []
            while today.size:
                _, firsts = np.unique(self.sku[today], return_index=True)
                turn, today = np.sort(today[firsts]), np.delete(today, firsts)
                until = self._next_scheduled(turn, day)
                demand = self._commit(turn, committed, until)
                ends = np.zeros(len(self._change), np.int64)
                np.maximum.at(ends, self.sku, committed)
                skus = self.sku[turn]
                inside = (days >= day) & (days < ends[skus, None])
                lowest = np.where(inside, np.cumsum(self._change[skus], axis=1), NO_LIMIT).min(
                    axis=1
                )
                safety = self._safety_stock(turn, day, until - day)
                packs = self._rule.purchase_packs(
                    turn, safety, lowest, (own_day[turn] == day) | self._is_urgent[turn]
                )
                self._change[skus, day] += packs * self.pack[turn]
                bought.append(
                    np.array([turn, packs, demand, lowest + demand, safety])[:, packs > 0]
                )
                upcoming[turn] = own_day[turn] = until
            lines.append(self._lines(day, np.hstack(bought), upcoming))
        return lines

    def balance(self) -> Ints:
        """Per sku and day, the stock at the end of the day. Complete only after `purchases`."""
        return np.cumsum(self._change, axis=1)

    def _next_scheduled(self, group_item: Ints, after: int | Ints) -> Ints:
        return self._lanes.next_free_scheduled(
            self._lane[group_item], after, self._cycle[group_item]
        )

    def _commit(self, group_item: Ints, committed: Ints, until: Ints) -> Ints:
        """Move the end of the groups' committed transfers, and return how much that adds."""
        days = np.arange(self.days)
        sign = (days < until[:, None]).astype(np.int8) - (days < committed[group_item, None])
        added = self._shipped[group_item] * sign
        np.subtract.at(self._change, self.sku[group_item], added)
        committed[group_item] = until
        total: Ints = added.sum(axis=1)
        return total

    def _safety_stock(self, turn: Ints, day: int, cover_days: Ints) -> Ints:
        """Of the whole sku: that of all the groups which share it."""
        cover = np.zeros(len(self._change), np.int64)
        cover[self.sku[turn]] = cover_days
        sharing = np.flatnonzero(cover[self.sku])
        own = self._rule.warehouse_safety_stock(sharing, day, cover[self.sku[sharing]])
        total: Ints = sum_by(self.sku[sharing], own, len(cover))[self.sku[turn]]
        return total

    def _lines(self, day: int, bought: Ints, until: Ints) -> pl.DataFrame:
        group_item, packs, demand, stock, safety = bought[
            :, np.lexsort((bought[0], self._lane[bought[0]]))
        ]
        return lines_of(
            day,
            self._lane[group_item],
            self._item[group_item],
            packs,
            cover_days=until[group_item] - day,
            demand=demand,
            stock=stock,
            safety_stock=safety,
        )
