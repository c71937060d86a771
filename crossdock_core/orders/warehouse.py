"""The warehouse knows from when each item is supplied, and what may leave until then."""

import numpy as np

from crossdock_core.arrays import NO_LIMIT, Bools, Floats, Ints, least_by, most_by, sum_by
from crossdock_core.model.weekdays import WEEK
from crossdock_core.orders.expiry import Expiry
from crossdock_core.orders.inputs import OrderInputs
from crossdock_core.stock.supply import NEVER, Moves

MOST_DAYS = 365  # ahead, for which stock is kept back for a transfer that is already promised


class Warehouse:
    """A `sku` is one item at one warehouse. Groups that share it each have a `group_item`.

    Until any group's first new purchase of a sku can arrive, its transfers must make do with firm
    stock. From then on they get what they ask for, and `purchases.py` buys it. Nothing that
    decides a day's orders depends on the horizon.
    """

    def __init__(self, inputs: OrderInputs, supplied_from: Ints, gain: Floats) -> None:
        """`gain` is that of an item's first shipment if that comes because it pays, or else 0."""
        items, skus = inputs.items, inputs.skus
        self._inputs, self.supplied_from, self.gain = inputs, supplied_from, gain
        self.lane, self.sku, self.cycle, self.final_arrival, self._handover, fill_days = (
            items[name].to_numpy()
            for name in ("lane", "sku", "cycle_days", "final_arrival", "handover", "fill_days")
        )
        self.pack = inputs.policy.item_pack
        self.last_arrival = np.minimum(self.final_arrival, _last_arrivals(inputs))
        first = np.where(supplied_from <= self.final_arrival, supplied_from, NEVER)
        self.limited_until = least_by(self.sku, first)  # per sku

        # Transfers must be known as far as the last purchase in the horizon has to reach.
        is_buying = np.zeros(len(skus.stock), bool)
        is_buying[self.sku[supplied_from <= self.last_arrival]] = True
        after = np.maximum(self.last_arrival, supplied_from - 1)
        reach = self.next_scheduled(np.arange(items.height), after)
        needed = np.full(len(skus.stock), inputs.horizon)
        np.maximum.at(needed, self.sku, np.where(is_buying[self.sku], reach, 0))
        np.maximum.at(needed, self.sku, (self.last_arrival + fill_days) * (fill_days > 0))
        # What fits on a truck depends on every other item.
        self.needed_until: Ints = np.maximum(needed, needed.max() * bool(inputs.trucks))[self.sku]
        owed_until = skus.coming.day[skus.coming.quantity < 0].max(initial=0)
        self.days = int(max(needed.max(), supplied_from.max() + 1, min(owed_until, MOST_DAYS) + 1))

        self.change = skus.daily_changes(self.days)
        self.shipped = np.zeros((items.height, self.days), np.int64)
        self._firm = self._bought = _unpromised(self.change, self.limited_until)
        self._drawn = np.zeros_like(skus.stock)
        self._short_from = np.full(len(skus.stock), NEVER)
        self.expiry, self._supplied = None, self.change
        if skus.lots:
            life, road = (
                least_by(self.sku, items[name].to_numpy())
                for name in ("shelf_life_days", "road_days")
            )
            self.expiry = Expiry(skus, skus.lots, life, road, self.days)
            self._supplied = self.change.copy()

    def is_limited(self, day: int) -> Bools:
        """Say for each group item whether no further purchase can serve that day's transfers."""
        is_limited: Bools = (day < self.limited_until) | (day >= self._short_from)
        if self.expiry:  # or whether what comes last before that day will be too old by then
            came = self._inputs.inbound.last_open(self.lane, np.full_like(self.lane, day))
            is_limited |= day - most_by(self.sku, came) >= self.expiry.days_usable
        return is_limited.take(self.sku)

    def available(self, day: int) -> Ints:
        """Give the packs of each sku that may still be drawn, if it is limited."""
        is_bought = day >= np.maximum(self._short_from, self.limited_until)
        supplied = np.where(is_bought, self._bought[:, day], self._firm[:, day])
        left: Ints = (supplied - self._drawn - self._expired(day)).clip(0)
        left[self.sku] //= self.pack  # once each, also where groups share a sku
        return left

    def _expired(self, day: int) -> Ints | int:
        if not self.expiry:
            return 0
        changes = self._supplied.copy()
        np.subtract.at(changes, self.sku, self.shipped)
        expired: Ints = self.expiry.so_far(np.arange(len(changes)), changes)[:, day]
        return expired

    def buy(self, group_item: Ints, day: int | Ints, packs: Ints) -> None:
        sku, quantity = self.sku[group_item], packs * self.pack[group_item]
        self.change[sku, day] += quantity
        if self.expiry:
            self.expiry.add(Moves(sku, np.broadcast_to(day, len(sku)), quantity))

    def next_supply(self) -> Ints:
        """Give each group item's first later day on which more can arrive, or 0 if it can today."""
        coming, day = self._inputs.skus.coming, least_by(self.sku, self.supplied_from)
        comes = coming[(coming.day > 0) & (coming.quantity > 0)]
        np.minimum.at(day, comes.place, comes.day)
        return day.take(self.sku)

    def ship(self, day: int, group_item: Ints, quantity: Ints) -> None:
        self.shipped[:, day] = totals = sum_by(group_item, quantity, len(self.sku))
        np.add.at(self._drawn, self.sku, totals)

    def balance(self, skus: Ints) -> Ints:
        """Give the stock at the end of each day, with the orders that are committed so far."""
        expired = self.expiry.so_far(skus, self.change[skus]) if self.expiry else 0
        return np.cumsum(self.change[skus], axis=1) - expired

    def next_scheduled(self, group_item: Ints, after: int | Ints) -> Ints:
        """Give the next scheduled arrival's day, or after an item's last, its successor's first."""
        lanes = self._inputs.inbound
        day = lanes.next_free_scheduled(self.lane[group_item], after, self.cycle[group_item])
        is_too_late = day > self.final_arrival[group_item]
        return np.where(is_too_late, np.maximum(day, self._handover[group_item]), day)

    def with_only(self, purchases: Moves, short_from: Ints) -> "Warehouse":
        """Start anew, for transfers that must make do with these purchases.

        That holds from the first day on which any sku of their warehouse is short. Until then, and
        at other warehouses, they stay as they were.
        """
        inputs, other = self._inputs, Warehouse(self._inputs, self.supplied_from, self.gain)
        location = inputs.items["location"].to_numpy()
        other._short_from[self.sku] = least_by(location, short_from[self.sku])[location]
        changes = inputs.skus.daily_changes(self.days, purchases)
        other._bought = _unpromised(changes, np.full(len(changes), NEVER))
        if other.expiry:
            other.expiry.add(purchases)
            other._supplied = changes
        other.needed_until = np.full_like(self.sku, inputs.horizon)
        return other


def _last_arrivals(inputs: OrderInputs) -> Ints:
    """Give each group item the last arrival that may bear on an order of the horizon."""
    lanes, items = inputs.inbound, inputs.items
    lane, sku = items["lane"].to_numpy(), items["sku"].to_numpy()
    last = lanes.last_arrival(lane, inputs.horizon - 1)
    truck, has_minimum = lanes.truck[lane], items["min_order_value"].to_numpy() > 0
    if quotes := inputs.quotes:  # a slower supplier's overflow is ordered before the regular line
        rows = quotes.of(quotes.group_item[quotes.is_limited | has_minimum[quotes.group_item]])
        theirs = lanes.last_arrival(quotes.lane[rows], inputs.horizon + 2 * WEEK)
        np.maximum.at(last, quotes.group_item[rows], theirs)
    # A line counts on what comes sooner for another region, and on what fills its minimum.
    while True:
        later = np.maximum(most_by(sku, last)[sku], most_by(truck, last)[truck] * has_minimum)
        if (later == last).all():
            return last
        last = later


def _unpromised(changes: Ints, relief: Ints) -> Ints:
    """Give each day's stock that no released transfer needs before the day of `relief`."""
    balance = np.cumsum(changes, axis=1)
    ahead = np.where(np.arange(balance.shape[1]) < relief[:, None], balance, NO_LIMIT)
    unpromised: Ints = np.minimum(balance, np.minimum.accumulate(ahead[:, ::-1], 1)[:, ::-1])
    return unpromised
