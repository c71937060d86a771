"""A network is one group in full detail, and costs a cycle for each item and store exactly."""

from dataclasses import dataclass

import numpy as np

from crossdock_core.arrays import Floats, Ints
from crossdock_core.model.common import LONGEST_CYCLE_DAYS
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.weekdays import fits


@dataclass(frozen=True)
class Cycles:
    item_days: Ints  # t
    store_days: Ints  # u


@dataclass(frozen=True)
class Network:
    """This holds one group's costs and limits. Matrices have a row per item, a column per store."""

    item_cost: Floats
    store_cost: Floats
    supplier_cost: Floats
    supplier_of: Ints  # per item
    store_holding: Floats  # D·h_store / (2·365): the annual cost of each day of cycle
    warehouse_holding: Floats  # D·h_warehouse / (2·365)
    item_gap: Ints  # see weekdays.SHORTEST_GAP
    store_gap: Ints
    max_cycle_days: Ints  # per item
    full_truck_days: Ints | int = LONGEST_CYCLE_DAYS  # per store: the longest cycle that fits
    least_days: Ints | int = 1  # per item, to reach a price break
    most_days: Ints | int = LONGEST_CYCLE_DAYS  # per item, to stay within a weekly capacity

    def supplier_days(self, item_days: Ints) -> Ints:
        """Return each supplier's cycle v, which is that of its most frequent item."""
        days = np.full(len(self.supplier_cost), item_days.max())
        np.minimum.at(days, self.supplier_of, item_days)
        return days

    def cost(self, cycles: Cycles) -> float:
        """Return the exact annual cost, or infinity if the cycles break a rule."""
        t, u = cycles.item_days, cycles.store_days
        v = self.supplier_days(t)
        distinct, column = np.unique(u, return_inverse=True)
        warehouse = self.warehouse_holding @ membership(column)
        waiting = t[:, None] - np.gcd.outer(t, distinct)
        too_old = waiting + distinct > self.max_cycle_days[:, None]
        if (
            not (fits(t, self.item_gap).all() and fits(u, self.store_gap).all())
            or ((t < self.least_days) | (t > self.most_days)).any()
            or (u > self.full_truck_days).any()
            or (t % v[self.supplier_of]).any()
            or (too_old.any() and self.store_holding[too_old[:, column]].any())
            or (too_old & (warehouse > 0)).any()
        ):
            return np.inf
        orders = self.item_cost @ (1 / t) + self.store_cost @ (1 / u) + self.supplier_cost @ (1 / v)
        holding = (self.store_holding @ u).sum() + (warehouse * waiting).sum()
        return float(DAYS_PER_YEAR * orders + holding)


def membership(classes: Ints) -> Floats:
    """Return the 0/1 matrix whose product sums columns by class."""
    return np.eye(classes.max() + 1)[classes]
