"""The common policy gives each group one whole-day store cycle u and one supplier cycle t = a·u."""

from dataclasses import dataclass

import numpy as np

from crossdock_core.arrays import Bools, Floats, Ints, ceil_div, ranges
from crossdock_core.model.optimum import DAYS_PER_YEAR, Totals, annual_cost, best_cycle_years
from crossdock_core.model.weekdays import WEEK, fits

LONGEST_CYCLE_DAYS = 3650


@dataclass(frozen=True)
class Limits:
    """These are the strictest rules among each group's stores, suppliers and items."""

    store_gap: Ints  # see weekdays.SHORTEST_GAP
    supplier_gap: Ints
    max_cycle_days: Ints

    def __getitem__(self, groups: Ints | Bools) -> "Limits":
        return Limits(*(limit[groups] for limit in vars(self).values()))

    def allow(self, item_days: Ints, store_days: Ints) -> Bools:
        on_weekdays = fits(store_days, self.store_gap) & fits(item_days, self.supplier_gap)
        return on_weekdays & (item_days <= self.max_cycle_days)


@dataclass(frozen=True)
class CommonSchedule:
    item_days: Ints
    store_days: Ints
    cost: Floats  # infinite where the limits allow no schedule


def common_cost(totals: Totals, limits: Limits, item_days: Ints, store_days: Ints) -> Floats:
    cost = annual_cost(totals, item_days / store_days, item_days / DAYS_PER_YEAR)
    return np.where(limits.allow(item_days, store_days), cost, np.inf)


def best_common(totals: Totals, limits: Limits) -> CommonSchedule:
    """Return each group's cheapest common schedule.

    Every u that can win is tried, each with the two allowed multiples around the best t. Ties take
    the shorter u, then the shorter t."""
    # The best u for a given a is T(a)/a, which is largest at a = 1; a week more covers weekdays.
    longest = np.ceil(best_cycle_years(totals, np.ones(1)) * DAYS_PER_YEAR) + WEEK
    counts = np.minimum(longest, limits.max_cycle_days).astype(np.int64)
    group = np.repeat(np.arange(len(counts)), counts)
    store_days = ranges(np.ones_like(counts), counts)
    totals, limits = totals[group], limits[group]

    # For a fixed u the cost is 365·A/t + β·t/365 plus a constant: convex in t.
    with np.errstate(all="ignore"):
        ideal = DAYS_PER_YEAR * np.sqrt(totals.inbound_cost / totals.warehouse_holding)
    step = np.where(limits.supplier_gap == WEEK, np.lcm(store_days, WEEK), store_days)
    fewest = ceil_div(limits.supplier_gap, step)
    most = np.maximum(limits.max_cycle_days // step, fewest)
    below = np.floor(np.nan_to_num(ideal, nan=0, posinf=LONGEST_CYCLE_DAYS) / step)
    shorter, longer = (
        step * np.clip(below + extra, fewest, most).astype(np.int64) for extra in (0, 1)
    )
    costs = [common_cost(totals, limits, days, store_days) for days in (shorter, longer)]
    item_days, cost = np.where(costs[1] < costs[0], longer, shorter), np.minimum(*costs)

    best = np.lexsort((cost, group))[np.cumsum(counts) - counts]
    return CommonSchedule(item_days[best], store_days[best], cost[best])
