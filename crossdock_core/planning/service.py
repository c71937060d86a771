"""Safety stock under the `auto` forecast, for each order's own span of days."""

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Floats, Ints
from crossdock_core.demand.interface import Days, Demand
from crossdock_core.fixed_point import to_units
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.reorder_point import fill_point, paying_point
from crossdock_core.planning.aggregate import Plan, position_in

USUAL_FILL_RATE = 0.97
STORE_CORRELATION = 0.3  # between the forecast errors of an item's stores
LAST_UNIT = 1e-3  # a level that any whole stock meets, and an empty shelf does not


def follows_forecast(master: MasterData) -> pl.Expr:
    """For a plan's pairs: whether `Service` sizes the safety stock of their item."""
    has_cost = look_up(master.items, "lost_sale_cost", "item").is_not_null()
    is_off = (look_up(master.items, "fill_rate", "item") == 0).fill_null(False)
    return (has_cost | ~pl.col("is_stated").all().over("group", "item")) & ~is_off


def pooled_variance(item: Ints, variance: Floats, items: int) -> Floats:
    """Of each item's total over its stores, whose errors partly go together."""
    apart, together = (np.bincount(item, v, items) for v in (variance, np.sqrt(variance)))
    pooled: Floats = (1 - STORE_CORRELATION) * apart + STORE_CORRELATION * together**2
    return pooled


class Service:
    """Rows are those of the plan's `pairs` and `items`, and quantities are in units."""

    def __init__(self, plan: Plan, demand: Demand, master: MasterData) -> None:
        pairs, items, stores = plan.pairs, plan.items, plan.stores
        self._demand = demand.take(pairs["pair"].to_numpy())
        self._item, store = position_in(items, pairs, "item"), position_in(stores, pairs, "store")
        self._lead, self._cycle = (stores[n].to_numpy()[store] for n in ("lead_days", "cycle_days"))
        cost, fill_rate = (
            look_up(master.items, n, "item") for n in ("lost_sale_cost", "fill_rate")
        )
        usual = pl.when(cost.is_null(), ~pl.col("is_stated")).then(USUAL_FILL_RATE)
        self.lost_sale_cost, self._fill_rate, self._holding, self._pack = (
            pairs.select(
                cost * pl.col("follows_forecast"),
                fill_rate.fill_null(usual) * pl.col("follows_forecast"),
                pl.col("store_unit_holding") / DAYS_PER_YEAR,
                "pack_size",
            )
            .fill_null(0)
            .to_numpy(order="fortran")
            .T
        )
        self.is_uncertain: Bools = pairs["follows_forecast"].to_numpy() & (
            pairs.select(cost.is_not_null()).to_series().to_numpy() | (self._fill_rate > 0)
        )
        self._items = items.height
        self._supplier_lead: Ints = items["lead_days"].to_numpy()
        self._warehouse_holding: Floats = items["warehouse_unit_holding"].to_numpy() / DAYS_PER_YEAR

    def moments(self, pairs: Ints, first: Days, end: Days) -> tuple[Floats, Floats]:
        mean = to_units(self._demand.expected(pairs, first, end))
        return mean, self._demand.variance(pairs, first, end)

    def in_stores(self, pairs: Ints, day: Days, cover_days: Ints) -> Floats:
        """For transfers shipped on `day`. It is negative where even the mean does not pay."""
        arrival = day + self._lead[pairs]
        mean, variance = self.moments(pairs, day, arrival + cover_days)
        covered = to_units(self._demand.expected(pairs, arrival, arrival + cover_days))
        level = self._level(pairs, mean, variance, covered, self._holding[pairs] * cover_days)
        return np.where(
            (level > 0) & (covered > 0), np.maximum(level - mean, LAST_UNIT - covered), -covered
        )

    def at_warehouse(self, items: Ints, day: Days, cover_days: Ints) -> Floats:
        """For purchases that arrive on `day`: what the whole system needs, less what its stores
        hold.

        Until the last transfer that a purchase feeds, the stores' errors offset each other; after
        it, each store is on its own (Eppen and Schrage, 1981)."""
        row = np.full(self._items, -1)
        row[items] = np.arange(len(items))
        pairs = np.flatnonzero((row[self._item] >= 0) & self.is_uncertain)
        row, cycle = row[self._item[pairs]], self._cycle[pairs]
        arrival, cover = np.broadcast_to(day, items.shape)[row], cover_days[row]
        ordered, last = arrival - self._supplier_lead[items][row], arrival + (cover - cycle).clip(0)

        def total(values: Floats) -> Floats:
            return np.bincount(row, values, len(items)).astype(np.float64)

        before, _ = self.moments(pairs, ordered, last)
        after, own = self.moments(pairs, last, last + self._lead[pairs] + cycle)
        whole = self._demand.variance(pairs, ordered, last + self._lead[pairs] + cycle)
        variance = (
            pooled_variance(row, (whole - own).clip(0), len(items)) + total(np.sqrt(own)) ** 2
        )
        mean, example = total(before + after), np.zeros(len(items), np.int64)
        example[row] = pairs
        covered = total(to_units(self._demand.expected(pairs, arrival, arrival + cover)))
        level = self._level(
            example, mean, variance, covered, self._warehouse_holding[items] * cover_days
        )
        safety = self.in_stores(pairs, last, cycle)
        held = (
            total(safety + (safety + after > LAST_UNIT / 2) * self._pack[pairs] / 2)
            - self._pack[example] / 2
        )
        return np.where(covered > 0, level - mean - held, 0).clip(0)

    def _level(
        self, pairs: Ints, mean: Floats, variance: Floats, covered: Floats, holding: Floats
    ) -> Floats:
        """The reorder point: a pack pays below it, or the fill rate needs one."""
        level, cost, fill_rate = (
            np.zeros(len(pairs)),
            self.lost_sale_cost[pairs],
            self._fill_rate[pairs],
        )
        if (rows := np.flatnonzero((cost > 0) & (mean > 0))).size:
            chance = holding[rows] / (holding[rows] + cost[rows])
            level[rows] = paying_point(mean[rows], variance[rows], self._pack[pairs[rows]], chance)
        if (rows := np.flatnonzero((fill_rate > 0) & (mean > 0))).size:
            allowed = (1 - fill_rate[rows]) * covered[rows]
            floor = fill_point(mean[rows], variance[rows], self._pack[pairs[rows]], allowed)
            level[rows] = np.maximum(level[rows], floor.clip(LAST_UNIT))
        return level
