"""The warehouse knows from when each item is supplied, and what may leave until then."""

from copy import copy

import numpy as np

from crossdock_core.arrays import NO_LIMIT, Bools, Floats, Ints, sum_by
from crossdock_core.fixed_point import to_fixed
from crossdock_core.orders.inputs import OrderInputs
from crossdock_core.stock.supply import Moves


class Warehouse:
    """A `sku` is one item at one warehouse. Groups that share it each have a `group_item`.

    Until a group's first new purchase of an item can arrive, its transfers must make do with firm
    stock. From then on they get what they ask for, and `purchases.py` buys it.
    """

    def __init__(self, inputs: OrderInputs, supplied_from: Ints, gain: Floats) -> None:
        """`gain` is that of an item's first shipment if that comes because it pays, or else 0."""
        group_items = inputs.items
        lanes = inputs.inbound
        horizon = inputs.horizon
        stock = inputs.skus.stock
        self._lanes, self._supply, self._horizon = lanes, inputs.skus, horizon
        self.supplied_from, self.gain = supplied_from, gain
        self.lane, self.sku, self._cycle, fill_days = (
            group_items[name].to_numpy() for name in ("lane", "sku", "cycle_days", "fill_days")
        )
        self.pack = to_fixed(group_items["pack_size"].to_numpy())
        last_order = group_items["last_order_day"].fill_null(horizon).clip(-1, horizon).to_numpy()
        self.last_arrival = np.minimum(last_order, horizon - 1) + lanes.lead[self.lane]

        # Transfers must be known as far as the last purchase in the horizon has to reach.
        is_buying = np.zeros(len(stock), bool)
        is_buying[self.sku[self.supplied_from <= self.last_arrival]] = True
        reach = self.next_scheduled(np.arange(group_items.height), self.last_arrival)
        needed = np.full(len(stock), horizon)
        np.maximum.at(needed, self.sku, np.where(is_buying[self.sku], reach, 0))
        np.maximum.at(needed, self.sku, (self.last_arrival + fill_days) * (fill_days > 0))
        self.days = int(needed.max())
        # What fits on a truck depends on every other item.
        self.needed_until: Ints = np.maximum(needed, self.days * bool(inputs.trucks))[self.sku]
        # What an item's last purchase does not reach must come from firm stock again.
        self.is_ending = last_order < horizon
        self._supplied_until = np.where(self.supplied_from <= self.last_arrival, reach, 0)
        self._supplied_until[~self.is_ending] = NO_LIMIT

        self.change = inputs.skus.daily_changes(self.days)
        self.shipped = np.zeros((group_items.height, self.days), np.int64)
        self._drawn = np.zeros_like(stock)
        self.limited_until = self.days if self.is_ending.any() else int(self.supplied_from.max())
        self._unpromised = self._unpromised_stock()

    def _unpromised_stock(self) -> Ints:
        """Give the firm stock that no released transfer needs before a new purchase can arrive."""
        balance = np.cumsum(self.change[:, : self.limited_until + 1], axis=1)
        relief = np.full(len(balance), self.days)
        np.minimum.at(
            relief, self.sku, np.where(self._supplied_until, self.supplied_from, self.days)
        )
        ahead = np.where(np.arange(balance.shape[1]) < relief[:, None], balance, NO_LIMIT)
        unpromised: Ints = np.minimum(balance, np.minimum.accumulate(ahead[:, ::-1], 1)[:, ::-1])
        return unpromised

    def is_limited(self, day: int) -> Bools:
        """Say for each group item whether no new purchase can serve that day's transfers."""
        return (day < self.supplied_from) | (day >= self._supplied_until)

    def available(self, day: int) -> Ints:
        """Give each sku's packs that groups which are not yet supplied may still draw."""
        left: Ints = np.maximum(self._unpromised[:, day] - self._drawn, 0)
        left[self.sku] //= self.pack
        return left

    def next_supply(self) -> Ints:
        """Give each group item's first later day on which more can arrive, or 0 if it can today."""
        comes = self.change[self.sku] > 0
        comes[:, 0] = False
        firm = np.where(comes.any(axis=1), comes.argmax(axis=1), NO_LIMIT)
        return np.minimum(self.supplied_from, firm)

    def ship(self, day: int, group_item: Ints, quantity: Ints) -> None:
        totals = sum_by(group_item, quantity, len(self.sku))
        self.shipped[:, day] = totals
        np.add.at(self._drawn, self.sku, totals * (self.is_limited(day) | self.is_ending))

    def balance(self, skus: Ints) -> Ints:
        """Give the stock at the end of each day, with the orders that are committed so far."""
        return np.cumsum(self.change[skus], axis=1)

    def next_scheduled(self, group_item: Ints, after: int | Ints) -> Ints:
        return self._lanes.next_free_scheduled(
            self.lane[group_item], after, self._cycle[group_item]
        )

    def with_only(self, purchases: Moves) -> "Warehouse":
        """Start this warehouse anew, for transfers that must make do with these arrivals."""
        other = copy(self)
        other.change = self._supply.daily_changes(self.days, purchases)
        other.shipped = np.zeros_like(self.shipped)
        other.needed_until, other.limited_until = np.full_like(self.sku, self._horizon), self.days
        other._supplied_until, other._drawn = np.zeros_like(self.sku), np.zeros_like(self._drawn)
        other._unpromised = other._unpromised_stock()
        return other
