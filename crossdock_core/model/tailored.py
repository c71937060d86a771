"""Each item and store gets a whole-day cycle, rounded from the relaxation and improved in turns."""

from collections.abc import Iterator

import numpy as np

from crossdock_core.arrays import Bools, Floats, Ints
from crossdock_core.model.bound import Relaxation
from crossdock_core.model.common import LONGEST_CYCLE_DAYS
from crossdock_core.model.network import Cycles, Network, membership
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.weekdays import WEEK, fits

BASES = (1, 3, 5, 7, 9, 11, 13, 15)
STARTS_IMPROVED = 3
MOST_TURNS = 6
EVERY_DAY_UP_TO = 128


def best_tailored(network: Network, relaxed: Relaxation, common: Cycles | None) -> Cycles | None:
    """Return the best cycles found, never dearer than `common`, or None if none keep the rules."""
    search = _Search(network, relaxed)
    starts = [search.with_best_items(days) for days in _store_starts(network, relaxed)]
    starts = sorted(starts, key=network.cost)[:STARTS_IMPROVED]
    if common is not None:
        starts.append(common)
    cost, cycles = min((search.improve(start) for start in starts), key=lambda found: found[0])
    return cycles if np.isfinite(cost) else None


def _store_starts(network: Network, relaxed: Relaxation) -> Iterator[Ints]:
    """Yield store cycles of base × 2^k days, and the shortest that the weekdays allow."""
    stocked = network.store_holding + network.warehouse_holding > 0
    cap = np.where(stocked, network.max_cycle_days[:, None], LONGEST_CYCLE_DAYS).min(axis=0)
    cap = np.minimum(cap, network.full_truck_days)
    seen = set()
    for base in (*BASES, 0):
        days = network.store_gap
        if base:
            unit = np.where(network.store_gap == WEEK, WEEK, base)
            power = np.minimum(
                np.round(np.log2(relaxed.store_days / unit)), np.floor(np.log2(cap / unit))
            )
            rounded = np.where(power < 0, 0, unit * 2 ** np.maximum(power, 0)).astype(np.int64)
            days = np.maximum(rounded, days)
        if days.tobytes() not in seen:
            seen.add(days.tobytes())
            yield days


class _Search:
    """The search finds the items' best cycles given the stores', and the reverse, each exactly."""

    def __init__(self, network: Network, relaxed: Relaxation) -> None:
        self.network = network
        longest = 2 * max(relaxed.item_days.max(), relaxed.store_days.max())
        longest = max(longest, 2 * int(np.max(network.least_days))) + WEEK
        days = np.arange(1, int(min(longest, LONGEST_CYCLE_DAYS)) + 1)
        # A long cycle costs much the same as its neighbours, so those with many divisors suffice.
        smooth = (2**12 * 3**3 * 5**2 * 7 * 11 * 13) % days == 0
        self.days = days[(days <= EVERY_DAY_UP_TO) | (smooth & (days % 2 == 0))]
        self.has_shelf_life = bool((network.max_cycle_days < self.days[-1] * 2).any())
        self.stocked = network.store_holding + network.warehouse_holding > 0
        self.store_rate = network.store_holding.sum(axis=0)

    def improve(self, cycles: Cycles) -> tuple[float, Cycles]:
        cost = self.network.cost(cycles)
        for _ in range(MOST_TURNS):
            changed = self.with_best_items(self._best_store_days(cycles.item_days))
            changed_cost = self.network.cost(changed)
            if not changed_cost < cost * (1 - 1e-9):
                break
            cost, cycles = changed_cost, changed
        return cost, cycles

    def with_best_items(self, store_days: Ints) -> Cycles:
        network, days = self.network, self.days
        distinct, column = np.unique(store_days, return_inverse=True)
        waiting = days - np.gcd.outer(distinct, days)
        cost = network.warehouse_holding @ membership(column) @ waiting
        cost += np.outer(DAYS_PER_YEAR * network.item_cost, 1 / days)
        cost[~fits(days, network.item_gap[:, None])] = np.inf
        cost[days < np.broadcast_to(network.least_days, len(cost))[:, None]] = np.inf
        cost[days > np.broadcast_to(network.most_days, len(cost))[:, None]] = np.inf
        if self.has_shelf_life:
            for index, u in enumerate(distinct):
                served = np.asarray(self.stocked[:, column == index].any(axis=1))
                too_old = waiting[index] + u > network.max_cycle_days[:, None]
                cost[served[:, None] & too_old] = np.inf
        return Cycles(self._nested_item_days(cost), store_days)

    def _nested_item_days(self, cost: Floats) -> Ints:
        """Return the items' cycles: multiples of their supplier's best v, and v itself for one."""
        network, days = self.network, self.days
        order = np.argsort(network.supplier_of, kind="stable")
        supplier = network.supplier_of[order]
        firsts = np.flatnonzero(np.diff(supplier, prepend=-1))
        by_day = np.ascontiguousarray(cost[order].T)
        totals = np.empty((len(days), len(firsts)))
        with np.errstate(invalid="ignore"):
            for index, v in enumerate(days):
                least = by_day[days % v == 0].min(axis=0)
                forced = np.fmin.reduceat(by_day[index] - least, firsts)
                ordering = DAYS_PER_YEAR * network.supplier_cost / v
                totals[index] = np.add.reduceat(least, firsts) + forced + ordering
            base = np.nan_to_num(totals, nan=np.inf, posinf=np.inf).argmin(axis=0)[supplier]
            allowed = np.where(days[:, None] % days[base] == 0, by_day, np.inf)
            choice, item = allowed.argmin(axis=0), np.arange(len(order))
            regret = by_day[base, item] - allowed[choice, item]
        leaders = np.lexsort((regret, supplier))[firsts]
        choice[leaders] = base[leaders]
        item_days = np.empty_like(order)
        item_days[order] = days[choice]
        return item_days

    def _best_store_days(self, item_days: Ints) -> Ints:
        network, days = self.network, self.days
        distinct, row = np.unique(item_days, return_inverse=True)
        waiting = distinct[:, None] - np.gcd.outer(distinct, days)
        cost = (membership(row).T @ network.warehouse_holding).T @ waiting
        cost += np.outer(DAYS_PER_YEAR * network.store_cost, 1 / days)
        cost += np.outer(self.store_rate, days)
        allowed: Bools = fits(days, network.store_gap[:, None])
        allowed &= days <= np.reshape(network.full_truck_days, (-1, 1))
        if self.has_shelf_life:
            life = np.where(self.stocked, network.max_cycle_days[:, None], 2 * LONGEST_CYCLE_DAYS)
            for index in range(len(distinct)):
                allowed &= waiting[index] + days <= life[row == index].min(axis=0)[:, None]
        best: Ints = days[np.where(allowed, cost, np.inf).argmin(axis=1)]
        return best
