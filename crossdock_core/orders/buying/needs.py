"""This tells how much of an item its stores will sell or lack, regardless of trucks and packs."""

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints, sum_by
from crossdock_core.orders.buying.quotes import LONGEST_DAYS
from crossdock_core.orders.inputs import OrderInputs
from crossdock_core.stock.supply import NEVER


class Needs:
    """The arrays are per sku. A day is one at the warehouse, and its shelves' day is that on which
    a transfer of it arrives."""

    def __init__(self, inputs: OrderInputs) -> None:
        self._inputs, self.size = inputs, len(inputs.skus.stock)
        self._sku: Ints = inputs.items["sku"].to_numpy()[inputs.group_item]
        # Transfers that have not left are taken back, so that releasing them changes nothing.
        self._shelves = inputs.shelves.position() - inputs.unshipped - inputs.expiring_on_shelves
        self._more = sum_by(self._sku, inputs.unshipped, self.size) - inputs.expiring_at_warehouse

    def pairs_of(self, skus: Ints) -> Ints:
        return np.flatnonzero(np.isin(self._sku, skus))

    def skus_of(self, pairs: Ints) -> Ints:
        return self._sku[pairs]

    def sold(self, pairs: Ints, first: Ints, end: Ints) -> Ints:
        sku = self._sku[pairs]
        sold = self._inputs.policy.demand.expected(pairs, first[sku], np.maximum(end, first)[sku])
        total: Ints = sum_by(sku, sold, self.size)
        return total

    def short(self, pairs: Ints, before: Ints) -> Ints:
        """Give what each of these pairs needs from the warehouse before a day."""
        demand = self._inputs.policy.demand
        road = self._inputs.outbound.lead[self._inputs.lane[pairs]]
        needed = demand.expected(pairs, 0, before[self._sku[pairs]])
        left = (self._shelves[pairs] - demand.expected(pairs, -road, 0)).clip(0)
        short: Ints = (needed - left).clip(0)
        return short

    def lacking(self, pairs: Ints, before: Ints) -> Ints:
        """Give what these pairs would lack before a day, if only firm goods came and could wait."""
        short = sum_by(self._sku[pairs], self.short(pairs, before), self.size)
        lacking: Ints = short - self._inputs.skus.unpromised(before) - self._more
        return lacking


def too_late(inputs: OrderInputs, first: Ints, end: Ints) -> Ints:
    """Give what comes for each sku after its `first` day, and cannot be sold before its `end`."""
    coming, unsold = inputs.skus.coming, np.zeros_like(first)
    is_inside = (first[coming.place] < coming.day) & (coming.day < end[coming.place])
    if not (late := coming[is_inside & (coming.quantity > 0)]).day.size:
        return unsold
    needs = Needs(inputs)
    for day in np.unique(late.day):
        skus, since = late.place[late.day == day], late[late.day >= day]
        sold = needs.sold(needs.pairs_of(skus), np.full_like(first, day), end)
        left = sum_by(since.place, since.quantity, needs.size) - sold
        unsold[skus] = np.maximum(unsold, left)[skus]
    return unsold


def days_to_sell(items: pl.DataFrame) -> Ints:
    """Give the days for which goods may stay at the warehouse, for rows of `OrderInputs.items`."""
    life, road, age = (
        items[name].to_numpy() for name in ("shelf_life_days", "road_days", "max_cycle_days")
    )
    days: Ints = np.minimum(np.where(life > 0, life - road, NEVER), age)
    return days.clip(0, LONGEST_DAYS)


def last_sale_day(items: pl.DataFrame, arrival: Ints) -> Ints:
    """Give the day before which goods that come on an `arrival` must have left the warehouse, for
    their age or as their item ends."""
    day: Ints = np.minimum(arrival + days_to_sell(items), items["final_arrival"].to_numpy())
    return day
