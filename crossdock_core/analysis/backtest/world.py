"""The simulated chain takes orders, moves goods, meets real demand and keeps the score."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from crossdock_core.analysis.backtest.chain import Chain
from crossdock_core.analysis.backtest.dates import Dates
from crossdock_core.analysis.backtest.troubles import COUNT_DAYS
from crossdock_core.analysis.replay import COSTS as PAPER_COSTS
from crossdock_core.arrays import Bools, Floats, Ints
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.weekdays import WEEK

COSTS = (*PAPER_COSTS, "lost_sales_cost", "counting_cost", "waste_cost")
OPENING_DAYS, OPENING_WINDOW = 14, 56  # the first morning's stock, and the days that size it


class Stock:
    """This holds what some places have by the books, and what is on its way to them."""

    def __init__(self, on_hand: Floats) -> None:
        self.on_hand, self.on_order = on_hand, np.zeros_like(on_hand)
        self.real = on_hand  # which no planner may look at
        self._due: dict[int, Floats] = defaultdict(lambda: np.zeros(len(on_hand)))
        # By the day of arrival: what was ordered, and what really comes.
        self._arrivals: dict[int, Floats] = defaultdict(lambda: np.zeros((2, len(on_hand))))

    def send(self, place: Ints, units: Floats, due: Ints, comes: Floats, arrives: Ints) -> None:
        np.add.at(self.on_order, place, units)
        for day in set(due.tolist()):
            np.add.at(self._due[day], place[due == day], units[due == day])
        for day in set(arrives.tolist()):
            for total, each in zip(self._arrivals[day], (units, comes), strict=True):
                np.add.at(total, place[arrives == day], each[arrives == day])

    def due(self, day: int) -> Floats:
        """Give what was promised for this day."""
        return self._due[day]

    def receive(self, day: int) -> None:
        self._due.pop(day, None)
        if day in self._arrivals:
            ordered, came = self._arrivals.pop(day)
            self.on_hand, self.on_order = self.on_hand + ordered, self.on_order - ordered
            self.real = self.real + came


class Purchase(NamedTuple):
    """These are the lines bought on one day. What comes of each is known once it has arrived."""

    day: int
    line: Ints
    ordered: Floats
    arrives: Ints
    comes: Floats


@dataclass
class Morning:
    """A planner may know only this: the books before today's arrivals, and yesterday's doings."""

    day: int
    shelves: Stock
    skus: Stock
    sold: Floats  # by shelf, as are the next three
    wasted: Floats
    shipped: Floats  # after the dock has cut what the warehouse lacked
    counted_on: Ints
    purchases: list[Purchase] = field(default_factory=list)


class Decision(NamedTuple):
    bought: Floats | None = None  # units per line
    shipped: Floats | None = None  # units per shelf
    counted: Bools | None = None  # the shelves to count tonight


Planner = Callable[[Morning], Decision]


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

    Unmet demand is lost, and holding is paid on each day's last stock."""
    now = _first_morning(chain)
    shelves, skus = now.shelves, now.skus
    dates = Dates(chain, skus.real, shelves.real) if chain.life.any() else None
    costs, lost, stock = np.zeros((chain.days, len(COSTS))), np.zeros_like(now.sold), 0.0
    for day, demand in enumerate(chain.demand(0, chain.days)):
        now.day = day
        bought, shipped, counted = planner(now)
        purchases = _buy(chain, now, bought)
        skus.receive(day)
        skus.on_hand = skus.real
        deliveries = _ship(chain, now, shipped, dates)
        shelves.receive(day)
        waste = _sell(chain, now, demand, dates)
        unmet = demand - now.sold
        counts = _count(chain, now, counted)
        if day >= chain.run_in:
            holding = skus.real @ chain.sku_holding, shelves.real @ chain.shelf_holding
            lost_sales = unmet @ chain.lost_sale_cost
            costs[day] = purchases, holding[0], deliveries, holding[1], lost_sales, counts, waste
            lost += unmet
            stock += skus.real.sum() + shelves.real.sum()
    demand = chain.demand(chain.run_in, chain.days)
    return Score(costs[chain.run_in :], demand.sum(axis=0), lost, float(stock) / len(demand))


def _buy(chain: Chain, now: Morning, bought: Floats | None) -> float:
    """Place the day's purchases, and give their cost. What a supplier leaves out never comes."""
    if bought is None or not (line := np.flatnonzero(bought)).size:
        return 0
    arrives = due = now.day + chain.supplier_lead[line]
    comes = units = bought[line]
    if trouble := chain.suppliers:
        week, pack = now.day // WEEK, chain.pack[line]
        arrives = due + trouble.delay[week, line]
        comes = np.floor(units / pack * trouble.share[week, line] + 1e-9) * pack
        now.purchases.append(Purchase(now.day, line, units, arrives, comes))
    now.skus.send(chain.sku[line], units, due, comes, arrives)
    fixed = _once(chain.purchase[line], chain.purchase_cost[line])
    return float(chain.line_cost[line].sum()) + fixed


def _ship(chain: Chain, now: Morning, asked: Floats | None, dates: Dates | None) -> float:
    """Send the day's transfers as far as the stock goes, and give their cost."""
    now.shipped = np.zeros_like(now.sold)
    if dates:
        dates.receive(now.skus.real)
    if asked is None or not asked.any():
        return 0
    now.shipped += asked
    source, pack, skus = chain.source, chain.shelf_pack, now.skus
    while (is_short := np.bincount(source, now.shipped, chain.skus) > skus.real + 1e-4).any():
        assert chain.suppliers, "a warehouse shipped what it does not have"
        # The dock takes a pack from each short sku's largest line.
        shelf = np.flatnonzero(is_short[source])
        shelf = shelf[np.argsort(-now.shipped[shelf], kind="stable")]
        shelf = shelf[np.unique(source[shelf], return_index=True)[1]]
        now.shipped[shelf] = (now.shipped[shelf] - pack[shelf]).round(6)
    skus.on_hand = skus.real = skus.real - np.bincount(source, now.shipped, chain.skus)
    shelf = np.flatnonzero(now.shipped)
    comes = now.shipped - (chain.records.strays[now.day] * pack if chain.records else 0)
    due = now.day + chain.store_lead[shelf]
    if dates:
        dates.ship(now.day, now.shipped, comes.clip(0))
    now.shelves.send(shelf, now.shipped[shelf], due, comes[shelf], due)
    return _once(chain.truck[shelf], chain.delivery_cost[shelf])


def _sell(chain: Chain, now: Morning, demand: Floats, dates: Dates | None) -> float:
    """Meet the day's demand, and give the cost of what then expires. Waste is booked."""
    shelves, vanished = now.shelves, chain.records.loss[now.day] if chain.records else 0
    if not dates:
        there = (shelves.real - vanished).clip(0)
        now.sold = np.minimum(demand, there)
        shelves.real = there - now.sold
        return 0
    now.sold = dates.sell(now.day, vanished, demand)
    at_warehouses, now.wasted, shelves.real = dates.grow_old()
    now.skus.on_hand = now.skus.real = (now.skus.real - at_warehouses).round(6)
    shelves.on_hand = shelves.on_hand - now.wasted
    return float(at_warehouses @ chain.unit_cost + now.wasted @ chain.unit_cost[chain.source])


def _count(chain: Chain, now: Morning, asked: Bools | None) -> float:
    """Book the day's sales and tonight's counts, and give the cost of those that were asked for."""
    shelves = now.shelves
    if not chain.records:
        shelves.on_hand, now.counted_on[:] = shelves.real, now.day + 1
        return 0
    asked = np.zeros(len(now.sold), bool) if asked is None else asked
    is_counted = asked | (chain.records.count_day == now.day % COUNT_DAYS)
    shelves.on_hand = np.where(is_counted, shelves.real, shelves.on_hand - now.sold)
    now.counted_on[is_counted] = now.day + 1
    return float(chain.count_cost @ asked)


def _first_morning(chain: Chain) -> Morning:
    days = np.where(chain.life > 0, np.minimum(chain.life / 3, OPENING_DAYS), OPENING_DAYS)
    wanted = chain.demand(-OPENING_WINDOW, 0).mean(axis=0) * days[chain.source]
    pack = chain.by_sku(chain.pack)
    return Morning(
        0,
        Stock(np.ceil(wanted / chain.shelf_pack) * chain.shelf_pack),
        Stock(np.ceil(np.bincount(chain.source, wanted, chain.skus) / pack) * pack),
        sold=np.zeros_like(wanted),
        wasted=np.zeros_like(wanted),
        shipped=np.zeros_like(wanted),
        counted_on=np.zeros(len(wanted), np.int64),
    )


def _once(payer: Ints, cost: Floats) -> float:
    """Sum the fixed costs of some lines, where those with one `payer` pay only once."""
    each = np.zeros(payer.max(initial=0) + 1)
    each[payer] = cost
    return float(each.sum())
