"""The simulated chain knows when each unit really expires. No planner sees that."""

from collections import defaultdict

import numpy as np

from crossdock_core.analysis.backtest.chain import Chain
from crossdock_core.arrays import Floats

FRESHEST_FIRST = 0.25  # the assumed share of customers who reach for the latest date


class Dates:
    """Each array has a row for each day of life that is left, and a column for each place.

    Goods that keep, or outlive the backtest, stay in the last row.
    """

    def __init__(self, chain: Chain, at_warehouses: Floats, on_shelves: Floats) -> None:
        self._chain = chain
        self._newest = np.where(chain.life > 0, chain.life - 1, chain.life.max())
        self._skus = np.zeros((chain.life.max() + 1, chain.skus))
        self._shelves = np.zeros((len(self._skus), len(on_shelves)))
        self._shelves[self._newest[chain.source], np.arange(len(on_shelves))] = on_shelves
        self._road: dict[int, Floats] = defaultdict(lambda: np.zeros_like(self._shelves))
        self.receive(at_warehouses)

    def receive(self, at_warehouses: Floats) -> None:
        """Take what the warehouses have beyond their dated stock to be new."""
        self._skus[self._newest, np.arange(self._chain.skus)] += at_warehouses - self._skus.sum(0)

    def ship(self, day: int, shipped: Floats, arriving: Floats) -> None:
        """Load the oldest. Every store gets the same mix of them."""
        chain = self._chain
        total = np.bincount(chain.source, shipped, chain.skus).astype(np.float64)
        load = (_take(self._skus, total) / total.clip(1e-9))[:, chain.source] * arriving
        for lead in set(chain.store_lead.tolist()):
            self._road[day + lead] += load * (chain.store_lead == lead)

    def sell(self, day: int, vanished: Floats | float, demand: Floats) -> Floats:
        self._shelves += self._road.pop(day, 0)
        _take(self._shelves, vanished)
        choosy = _take(self._shelves[::-1], demand * FRESHEST_FIRST).sum(0)
        sold: Floats = choosy + _take(self._shelves, demand - choosy).sum(0)
        return sold.round(6)

    def grow_old(self) -> tuple[Floats, Floats, Floats]:
        """Give what expires tonight at warehouses and on shelves, and what the shelves keep."""
        stocks = (self._skus, self._shelves, *self._road.values())
        expired = [stock[0].copy() for stock in stocks]
        for stock in stocks:
            stock[:-2], stock[-2] = stock[1:-1].copy(), 0
        return expired[0], np.sum(expired[1:], axis=0), self._shelves.sum(0).round(6)


def _take(stock: Floats, units: Floats | float) -> Floats:
    """Remove these units from each column, from the first row on, and give what was taken."""
    taken: Floats = np.clip(units - (stock.cumsum(0) - stock), 0, stock)
    stock -= taken
    return taken
