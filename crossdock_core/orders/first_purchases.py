"""On the first possible day, scheduled or not, an item is bought if it must not run out, or if that
pays for its line and, with the supplier's other lines, for the purchase."""

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints, sum_by
from crossdock_core.orders.lanes import Lanes
from crossdock_core.policy.interface import OrderRule
from crossdock_core.stock.supply import Moves


class FirstPurchases:
    """Arrays are per group item, but `stock` and `firm` are per sku."""

    def __init__(
        self, group_items: pl.DataFrame, rule: OrderRule, lanes: Lanes, stock: Ints, firm: Moves
    ) -> None:
        lane, sku, cycle, line_cost = (
            group_items[name].to_numpy() for name in ("lane", "sku", "cycle_days", "order_cost")
        )
        self._lanes, self._soonest = lanes, lanes.first_free_day(lanes.lead, any_day=True)[lane]
        soonest = self._soonest
        is_scheduled = lanes.next_free_scheduled(lane, soonest - 1, cycle) == soonest
        self._otherwise = lanes.next_free_scheduled(lane, soonest, cycle)
        ends = np.zeros(len(stock), np.int64)
        np.maximum.at(ends, sku, self._otherwise)
        in_time = firm[firm.day < ends[firm.place]]
        stock = (stock + sum_by(in_time.place, in_time.quantity, len(stock)))[sku]
        saving = rule.purchase_saving(soonest, self._otherwise - soonest, stock, is_scheduled)
        self._must = np.isinf(saving)
        self._saving = np.where(self._must, 0, saving - line_cost).clip(0)
        self.lines = lane, soonest, np.where(self._must & is_scheduled, np.inf, self._saving)

    def decided(self) -> tuple[Ints, Floats]:
        """The day of each first arrival, and its shipment's gain where that is why it comes."""
        gain = np.where(self._saving > 0, self._lanes.gain(*self.lines).clip(0), 0)
        return np.where(self._must | (gain > 0), self._soonest, self._otherwise), gain
