"""The simulated chain takes orders, moves goods, meets real demand and keeps the score."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crossdock_core.analysis.backtest.chain import Chain
from crossdock_core.analysis.replay import COSTS as PAPER_COSTS
from crossdock_core.arrays import Floats, Ints
from crossdock_core.model.optimum import DAYS_PER_YEAR

COSTS = (*PAPER_COSTS, "lost_sales_cost")
OPENING_DAYS, OPENING_WINDOW = 14, 56  # the first morning's stock, and the days that size it


class Stock:
    """This holds what some places have, and what is on its way to them by the day of arrival."""

    def __init__(self, on_hand: Floats, days: int) -> None:
        self.on_hand, self.on_order = on_hand, np.zeros_like(on_hand)
        self._arrivals: list[list[tuple[Ints, Floats]]] = [[] for _ in range(days)]

    def send(self, day: int, place: Ints, quantity: Floats, lead: Ints) -> None:
        np.add.at(self.on_order, place, quantity)
        for days in set(lead.tolist()):
            self._arrivals[day + days].append((place[lead == days], quantity[lead == days]))

    def due(self, day: int) -> Floats:
        units = np.zeros_like(self.on_hand)
        for place, quantity in self._arrivals[day]:
            np.add.at(units, place, quantity)
        return units

    def receive(self, day: int) -> None:
        if self._arrivals[day]:
            units = self.due(day)
            self.on_hand, self.on_order = self.on_hand + units, self.on_order - units


@dataclass
class Morning:
    """A planner may know only this: stock before today's arrivals, and what sold yesterday."""

    day: int
    shelves: Stock
    skus: Stock
    sold: Floats


# Units to buy per line, and to ship per shelf. None is nothing.
Planner = Callable[[Morning], tuple[Floats | None, Floats | None]]


@dataclass(frozen=True)
class Score:
    """A score has the costs, demand, lost sales and stock of the days after the run-in."""

    costs: Floats  # by day, and in the order of COSTS
    demand: Floats  # by shelf, as is the next
    lost: Floats
    average_stock: float

    @property
    def annual_cost(self) -> float:
        return float(self.costs.sum() * DAYS_PER_YEAR / len(self.costs))

    def summary(self) -> dict[str, float]:
        annual = self.costs.mean(axis=0) * DAYS_PER_YEAR
        return {
            "fill_rate": float(1 - self.lost.sum() / max(self.demand.sum(), 1e-9)),
            "average_stock": self.average_stock,
            **dict(zip(COSTS, annual.tolist(), strict=True)),
            "annual_cost": self.annual_cost,
        }


def play(chain: Chain, planner: Planner) -> Score:
    """Run the chain under `planner`, and return its score.

    Suppliers are on time, unmet demand is lost, and holding is paid on each day's last stock."""
    now, source = _first_morning(chain), chain.sku[chain.line]
    shelves, skus = now.shelves, now.skus
    costs, lost, stock = np.zeros((chain.days, len(COSTS))), np.zeros_like(now.sold), 0.0
    for day, demand in enumerate(chain.demand(0, chain.days)):
        now.day = day
        bought, shipped = planner(now)
        purchases = deliveries = 0.0
        if bought is not None and (line := np.flatnonzero(bought)).size:
            skus.send(day, chain.sku[line], bought[line], chain.supplier_lead[line])
            purchases = chain.line_cost[line].sum()
            purchases += _once(chain.purchase[line], chain.purchase_cost[line])
        skus.receive(day)
        if shipped is not None and (shelf := np.flatnonzero(shipped)).size:
            skus.on_hand = skus.on_hand - np.bincount(source, shipped, chain.skus)
            assert skus.on_hand.min() > -1e-4, "a warehouse shipped what it does not have"
            shelves.send(day, shelf, shipped[shelf], chain.store_lead[shelf])
            deliveries = _once(chain.truck[shelf], chain.delivery_cost[shelf])
        shelves.receive(day)
        now.sold = np.minimum(demand, shelves.on_hand)
        shelves.on_hand, unmet = shelves.on_hand - now.sold, demand - now.sold
        if day >= chain.run_in:
            holding = skus.on_hand @ chain.sku_holding, shelves.on_hand @ chain.shelf_holding
            costs[day] = purchases, holding[0], deliveries, holding[1], unmet @ chain.lost_sale_cost
            lost += unmet
            stock += skus.on_hand.sum() + shelves.on_hand.sum()
    demand = chain.demand(chain.run_in, chain.days)
    return Score(costs[chain.run_in :], demand.sum(axis=0), lost, float(stock) / len(demand))


def _first_morning(chain: Chain) -> Morning:
    wanted = chain.demand(-OPENING_WINDOW, 0).mean(axis=0) * OPENING_DAYS
    pack = np.ones(chain.skus)
    pack[chain.sku] = chain.pack
    source = chain.sku[chain.line]
    days = chain.days + max(chain.supplier_lead.max(), chain.store_lead.max())
    return Morning(
        0,
        Stock(np.ceil(wanted / pack[source]) * pack[source], days),
        Stock(np.ceil(np.bincount(source, wanted, chain.skus) / pack) * pack, days),
        np.zeros_like(wanted),
    )


def _once(payer: Ints, cost: Floats) -> float:
    """Sum the fixed costs of some lines, where those with one `payer` pay only once."""
    each = np.zeros(payer.max() + 1)
    each[payer] = cost
    return float(each.sum())
