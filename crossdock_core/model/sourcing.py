"""Each item takes one of its offers, and the items of one supplier share the cost of its orders.

An item bought every t days at a price p costs D·p + 365·a/t + D·h·t/730 a year. With all-units
prices the best t is at a break, or at that price's economic cycle (Hadley and Whitin, 1963).
A supplier is ordered from every v days or never, and its items' cycles are multiples of v.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from crossdock_core.arrays import Floats, Ints, ceil_div
from crossdock_core.model.common import LONGEST_CYCLE_DAYS
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.weekdays import WEEK, fits

MOST_CELLS = 1_000_000  # of offers times days, beyond which the longer cycles are thinned out
MOST_RESTARTS = 12


@dataclass(frozen=True)
class CycleCosts:
    """Each row is an item on one offer. `frames.CHOICE` explains the last four fields."""

    order_cost: Floats
    holding: Floats  # D·h/2
    max_cycle_days: Ints
    least_days: Ints
    capacity_days: Floats
    overflow_cost: Floats
    overflow_order_cost: Floats

    def __getitem__(self, rows: Ints) -> "CycleCosts":
        return CycleCosts(*(field[rows] for field in vars(self).values()))

    @property
    def economic_days(self) -> Floats:
        days: Floats = DAYS_PER_YEAR * np.sqrt(self.order_cost / self.holding.clip(1e-9))
        return days.clip(self.least_days, self.max_cycle_days)

    def overflow(self, days: Ints | Floats) -> Floats:
        """Give the share of each purchase that exceeds the capacity. `days` has a row for each."""
        share: Floats = (1 - self.capacity_days[:, None] / np.maximum(days, WEEK)).clip(0)
        return share

    def at(self, days: Ints | Floats) -> Floats:
        """Give the annual cost of these cycles, without the goods at the offer's own price."""
        orders, more = self.order_cost[:, None], np.zeros((1, 1))
        if np.isfinite(self.capacity_days).any():
            share = self.overflow(days)
            orders = orders + self.overflow_order_cost[:, None] * (share > 0)
            more = self.overflow_cost[:, None] * share
        cost: Floats = DAYS_PER_YEAR * orders / days + self.holding[:, None] * days / DAYS_PER_YEAR
        return cost + more

    def best_multiples(self, steps: Ints) -> tuple[Ints, Floats]:
        """Give each row's best cycle among the multiples of each step, and its cost."""
        fewest = ceil_div(self.least_days[:, None], steps)
        most = self.max_cycle_days[:, None] // steps
        below = (self.economic_days[:, None] // steps).astype(np.int64)
        tried = [below + 1]
        if np.isfinite(self.capacity_days).any():
            full = self.capacity_days.clip(WEEK, LONGEST_CYCLE_DAYS)[:, None] // steps
            tried.append(full.astype(np.int64))
        days = steps * np.maximum(np.minimum(below, most), fewest)
        cost = self.at(days)
        for multiple in tried:
            other = steps * np.maximum(np.minimum(multiple, most), fewest)
            other_cost = self.at(other)
            days, cost = np.where(other_cost < cost, other, days), np.minimum(other_cost, cost)
        return days, np.where(fewest <= most, cost, np.inf)


def days_to_try(longest: float, rows: int) -> Ints:
    """Give every cycle up to the `longest`, but of very many only those with many divisors."""
    days = np.arange(1, int(min(longest + WEEK, LONGEST_CYCLE_DAYS)) + 1)
    is_smooth = (2**12 * 3**3 * 5**2 * 7 * 11) % days == 0
    every_day_up_to = min(max(MOST_CELLS // rows, 32), 730)
    tried: Ints = days[(days <= every_day_up_to) | is_smooth & (days % 2 == 0)]
    return tried


@dataclass(frozen=True)
class Market:
    """Offers are sorted by supplier and item, which are both numbered from 0."""

    item: Ints
    supplier: Ints
    goods: Floats  # a year, at the offer's price
    others: Floats  # the other annual costs that no cycle changes
    cycles: CycleCosts
    supplier_cost: Floats  # per supplier, as are the next two
    supplier_minimum: Floats
    supplier_gap: Ints  # see weekdays.SHORTEST_GAP


@dataclass(frozen=True)
class Sourcing:
    """These are per offer. One that has lost is costed as if only its own item changed over."""

    chosen: Ints  # per item
    cycle_days: Ints
    shared_cost: Floats  # its part of its supplier's orders, or all of those of an unused one


def best_sourcing(market: Market) -> Sourcing:
    """Give each supplier in turn its best cycle, or none, until nothing changes. Then try again
    with each of the dearest suppliers forced in or out, for the swaps that one step cannot find."""
    search = _Search(market)
    search.settle(list(search.with_fixed_costs))
    dearest = sorted(search.with_fixed_costs, key=lambda each: -market.supplier_cost[each])
    for supplier in dearest[:MOST_RESTARTS]:
        before, total = search.step.copy(), search.total()
        search.improve(supplier, is_forced=True)
        search.settle(search.rivals[supplier], but=supplier)
        search.settle([supplier])
        if not search.total() < total * (1 - 1e-9):
            for changed in np.flatnonzero(before != search.step).tolist():
                search.move(changed, before[changed])
    return search.result()


class _Search:
    """A *bid* is all of one supplier's offers for one item. A supplier's `step` is the column of
    its cycle among `days`, and the last column stands for not using it."""

    def __init__(self, market: Market) -> None:
        self.market, cycles = market, market.cycles
        alone = market.supplier_cost[market.supplier] + cycles.order_cost
        longest = DAYS_PER_YEAR * np.sqrt(alone / cycles.holding.clip(1e-9))
        to_fill = DAYS_PER_YEAR * market.supplier_minimum[market.supplier] / market.goods.clip(1e-9)
        longest = np.maximum(longest, to_fill).clip(cycles.least_days, cycles.max_cycle_days)
        self.days = days_to_try(longest.max(), len(alone))
        self.cycle_days, self.cycle_costs = cycles.best_multiples(self.days)
        self.cycle_costs[~fits(self.days, market.supplier_gap[market.supplier, None])] = np.inf

        key = market.supplier * (market.item.max() + 1) + market.item
        _, firsts = np.unique(key, return_index=True)
        costs = self.cycle_costs + (market.goods + market.others)[:, None]
        bids = np.minimum.reduceat(costs, firsts)
        self.bids = np.column_stack([bids, np.full(len(bids), np.inf)])
        self.item, self.supplier = market.item[firsts], market.supplier[firsts]
        self.goods = np.minimum.reduceat(market.goods, firsts)
        self.starts = np.searchsorted(self.supplier, np.arange(len(market.supplier_cost) + 1))
        order = np.argsort(self.item, kind="stable")
        self.slot = np.empty_like(order)
        self.slot[order] = np.arange(len(order)) - np.searchsorted(
            self.item[order], self.item[order]
        )
        # By item and slot: the cost of each bid as things stand, and whose it is.
        self.standing = np.full((self.item.max() + 1, self.slot.max() + 2), np.inf)
        bidder = np.full(self.standing.shape, -1)
        bidder[self.item, self.slot] = self.supplier
        self.step = np.isfinite(np.minimum.reduceat(self.bids, self.starts[:-1])).argmax(1)
        self.standing[self.item, self.slot] = self.bids[
            np.arange(len(bids)), self.step[self.supplier]
        ]
        has_costs = (market.supplier_cost > 0) | (market.supplier_minimum > 0)
        self.with_fixed_costs: list[int] = np.flatnonzero(has_costs).tolist()
        self.rivals = {
            each: [
                other
                for other in np.unique(bidder[self.item[self._rows(each)]]).tolist()
                if other not in (-1, each) and has_costs[other]
            ]
            for each in self.with_fixed_costs
        }

    def _rows(self, supplier: int) -> slice:
        return slice(self.starts[supplier], self.starts[supplier + 1])

    def move(self, supplier: int, step: int) -> None:
        rows = self._rows(supplier)
        self.step[supplier] = step
        self.standing[self.item[rows], self.slot[rows]] = self.bids[rows, step]

    def _fixed_costs(self, supplier: int | Ints, days: Ints, goods: Floats) -> Floats:
        """Give the cost of a year's orders. Below the minimum, the goods count twice."""
        market = self.market
        is_small = goods * days / DAYS_PER_YEAR < market.supplier_minimum[supplier]
        costs: Floats = DAYS_PER_YEAR * market.supplier_cost[supplier] / days + goods * is_small
        return costs

    def improve(self, supplier: int, is_forced: bool = False) -> bool:
        """Move a supplier to its best step, and say whether that is a new one."""
        rows, old = self._rows(supplier), self.step[supplier]
        others, bids = self.standing[self.item[rows]], self.bids[rows]
        others[np.arange(len(others)), self.slot[rows]] = np.inf
        elsewhere = others.min(1, keepdims=True)
        totals = np.minimum(bids, elsewhere).sum(0)
        goods = self.goods[rows] @ (bids[:, :-1] <= elsewhere)
        totals[:-1] += self._fixed_costs(supplier, self.days, goods)
        if is_forced and old == len(self.days):  # as if it had all that it bids for
            most = np.where(np.isfinite(bids), bids, elsewhere).sum(0)[:-1]
            totals = most + self._fixed_costs(supplier, self.days, self.goods[rows].sum())
            self.move(supplier, int(totals.argmin()))
        elif is_forced:
            self.move(supplier, len(self.days) if np.isfinite(totals[-1]) else old)
        elif totals.min() < totals[old] * (1 - 1e-12):
            self.move(supplier, int(totals.argmin()))
        return bool(self.step[supplier] != old)

    def settle(self, suppliers: list[int], but: int = -1) -> None:
        waiting, is_waiting = deque(suppliers), set(suppliers)
        # Minimums can make two suppliers take an item from each other for ever.
        for _ in range(20 * len(self.with_fixed_costs)):
            if not waiting:
                return
            is_waiting.remove(supplier := waiting.popleft())
            if supplier != but and self.improve(supplier):
                waiting.extend(each for each in self.rivals[supplier] if each not in is_waiting)
                is_waiting.update(self.rivals[supplier])

    def total(self) -> float:
        has_won = self.standing.argmin(1)[self.item] == self.slot
        goods = np.bincount(self.supplier, self.goods * has_won, len(self.step)).astype(np.float64)
        used = np.flatnonzero(self.step < len(self.days))
        fixed = self._fixed_costs(used, self.days[self.step[used]], goods[used])
        return float(self.standing.min(1).sum() + fixed.sum())

    def result(self) -> Sourcing:
        market, rows = self.market, np.arange(len(self.market.item))
        orders = DAYS_PER_YEAR * market.supplier_cost[market.supplier, None] / self.days
        is_used = (self.step < len(self.days))[market.supplier]
        step = np.where(is_used, self.step[market.supplier], (self.cycle_costs + orders).argmin(1))
        cost = self.cycle_costs[rows, step]
        total = np.where(is_used, market.goods + market.others + cost, np.inf)
        order = np.lexsort((total, market.item))
        chosen = order[np.unique(market.item[order], return_index=True)[1]]
        sharers = np.bincount(market.supplier[chosen], minlength=len(self.step))[market.supplier]
        sharers += market.supplier != market.supplier[chosen][market.item]
        return Sourcing(chosen, self.cycle_days[rows, step], orders[rows, step] / sharers)
