"""The policy for the `average` forecast keeps a fixed safety stock, sized for a fill rate.

On a scheduled day it tops up to demand plus safety stock, rounded up to whole packs. On any other
day it orders only what would otherwise run out.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import polars as pl

from crossdock_core.arrays import NO_LIMIT, Bools, Floats, Ints, ceil_div
from crossdock_core.demand.interface import Demand
from crossdock_core.fixed_point import FIXED_PER_UNIT, to_fixed, to_units
from crossdock_core.inputs.master import MasterData
from crossdock_core.model.safety import safety_stock
from crossdock_core.policy.buffers import DAILY
from crossdock_core.policy.interface import SafetyStock
from crossdock_core.schedule.plan import Plan, sums
from crossdock_core.stock.supply import Supply

DUST = FIXED_PER_UNIT // 10**5  # what rounding leaves of a need that was cancelled
# A short warehouse hits every store at once, so it gets only this share of the allowed loss.
WAREHOUSE_LOSS_SHARE = 0.5
# The stores' safety stock and pack surplus also bridge a short warehouse. In backtests, counting
# this much of them saved stock and kept the fill rate; counting all of them did not.
STORE_STOCK_CREDIT = 1 / 3


@dataclass(frozen=True)
class FixedBuffer:
    """`Policy` describes the methods."""

    weighs_money: ClassVar[bool] = False

    master: MasterData
    demand: Demand  # with each pair's day 0 when a transfer that ships today arrives
    item: Ints  # per pair, as are the next four
    pack: Ints
    in_stores: Ints
    min_stock: Ints | None  # None unless `assortment` has rows
    max_stock: Ints | None
    item_pack: Ints  # per group item, as are the next two
    at_warehouse: Ints
    item_minimum: Ints

    @staticmethod
    def safety_stock(plan: Plan, demand: Demand, master: MasterData) -> SafetyStock:
        return fixed_safety_stock(plan, master, np.zeros(plan.pairs.height, bool))

    @staticmethod
    def of(
        plan: Plan, demand: Demand, master: MasterData, safety: SafetyStock, shelves: Supply
    ) -> "FixedBuffer":
        def limit(name: str, otherwise: float) -> Ints | None:
            has_it = name in plan.pairs
            return to_fixed(plan.pairs[name].fill_null(otherwise).to_numpy()) if has_it else None

        item_pack = to_fixed(plan.items["pack_size"].to_numpy())
        return FixedBuffer(
            master,
            demand_on_arrival(plan, demand),
            item=plan.pairs["item"].to_numpy(),
            pack=item_pack[plan.item_of],
            in_stores=to_fixed(safety.in_stores),
            min_stock=limit("min_stock", -1e10),
            max_stock=limit("max_stock", 1e10),
            item_pack=item_pack,
            at_warehouse=to_fixed(safety.at_warehouse),
            item_minimum=to_fixed(plan.items["min_order_quantity"].to_numpy()),
        )

    def is_uncertain(self, pairs: Ints) -> Bools:
        return np.zeros(len(pairs), bool)

    def is_item_uncertain(self, items: Ints) -> Bools:
        return np.zeros(len(items), bool)

    def store_safety_stock(self, pairs: Ints, day: int, cover_days: Ints) -> Ints:
        safety = self._wanted_in_stores(pairs, day, cover_days)
        if self.min_stock is not None:
            safety = np.maximum(safety, self.min_stock[pairs])
        # A shelf that will sell nothing, being shut or not yet listed, needs nothing.
        is_fixed = ~self.is_uncertain(pairs) | (self.min_stock is not None)
        rows = np.flatnonzero(is_fixed & (safety != 0))
        safety[rows] *= self.demand.expected(pairs[rows], day, day + cover_days[rows]) > 0
        return safety

    def _wanted_in_stores(self, pairs: Ints, day: int, cover_days: Ints) -> Ints:
        return self.in_stores[pairs]

    def warehouse_safety_stock(self, items: Ints, day: int, cover_days: Ints) -> Ints:
        return self.at_warehouse[items]

    def transfer_packs(
        self, pairs: Ints, demand: Ints, safety_stock: Ints, stock: Ints, is_scheduled: Bools
    ) -> Ints:
        need = demand + safety_stock - stock
        is_needed = (need > DUST * (safety_stock < 0)) & (is_scheduled | (stock < demand))
        packs = ceil_div(need, self.pack[pairs]) * is_needed
        return packs if self.max_stock is None else np.minimum(packs, self.shelf_room(pairs, stock))

    def purchase_packs(
        self, items: Ints, safety_stock: Ints, lowest: Ints, is_scheduled: Bools
    ) -> Ints:
        is_needed = lowest < safety_stock * is_scheduled
        quantity = np.maximum(safety_stock - lowest, self.item_minimum[items])
        return ceil_div(quantity, self.item_pack[items]) * is_needed

    def transfer_saving(
        self, pairs: Ints, cover_days: Ints, quantity: Ints, is_scheduled: Bools
    ) -> Floats:
        return np.full(len(pairs), np.inf)

    def purchase_saving(
        self, day: Ints, cover_days: Ints, stock: Ints, is_scheduled: Bools
    ) -> Floats:
        return np.full(len(day), np.inf)

    def fair_shares(self, pairs: Ints, source: Ints, available: Ints, days: Ints) -> Ints:
        return np.full(len(pairs), NO_LIMIT)

    def sales_saved(self, pairs: Ints, day: int, days: Ints, stock: Ints, quantity: Ints) -> Floats:
        return to_units(np.clip(self.demand.expected(pairs, day, day + days) - stock, 0, quantity))

    def sale_worth(self, pairs: Ints) -> Floats:
        # A sale that has no price is taken to be worth what the unit costs.
        lost, cost = (self.master.items[n].to_numpy() for n in ("lost_sale_cost", "unit_cost"))
        return np.where(np.isnan(lost), np.where(cost > 0, cost, 1), lost)[self.item[pairs]]

    def is_stocked(self, pairs: Ints, day: int) -> Bools:
        return np.ones(len(pairs), bool)

    def shelf_room(self, pairs: Ints, stock: Ints) -> Ints:
        if self.max_stock is None:
            return np.full(len(pairs), NO_LIMIT)
        packs: Ints = ((self.max_stock[pairs] - stock) // self.pack[pairs]).clip(0)
        return packs


def demand_on_arrival(plan: Plan, demand: Demand) -> Demand:
    """Give the demand of a plan's pairs, with day 0 when a transfer that ships today arrives."""
    lead = plan.stores["lead_days"].to_numpy()[plan.store_of]
    return demand.take(plan.pairs["pair"].to_numpy(), shift=lead)


def fixed_safety_stock(plan: Plan, master: MasterData, follows_forecast: Bools) -> SafetyStock:
    """Size the safety stock of the items that have a fill rate, unless they follow the forecast."""
    item_follows = np.zeros(plan.items.height, bool)
    item_follows[plan.item_of] = follows_forecast
    fill_rate = np.nan_to_num(master.items["fill_rate"].to_numpy()[plan.items["item"].to_numpy()])
    in_stores = nothing = np.zeros(plan.pairs.height)
    at_warehouse = np.zeros(plan.items.height)
    if (fill_rate := fill_rate * ~item_follows).any():
        in_stores, at_warehouse = _for_fill_rates(plan, fill_rate)
    return SafetyStock(in_stores, follows_forecast, nothing, nothing, at_warehouse, item_follows)


def _for_fill_rates(plan: Plan, fill_rates: Floats) -> tuple[Floats, Floats]:
    item, own, fill_rate = ["group", "item"], pl.col("dispersion"), pl.col("fill_rate")
    # A few weeks of one store's sales often miss its large purchases; the item's other stores
    # do not.
    pooled = sums(plan.pairs.with_columns(variance=own * DAILY), item, "variance", "annual_level")
    items = plan.items.with_columns(
        pooled.select(dispersion=pl.col("variance") / DAILY).to_series(),
        plan.pairs.group_by(item).agg(pl.min("sales_days")).sort(item)["sales_days"],
        fill_rate=fill_rates,
    )
    pairs = plan.pairs.with_columns(
        *plan.stores["lead_days", "cycle_days"][plan.store_of],
        *items["fill_rate", "pack_size"][plan.item_of],
        dispersion=pl.max_horizontal(own, items["dispersion"][plan.item_of]),
    )
    at_warehouse = items.with_columns(
        fill_rate=pl.when(fill_rate > 0).then(1 - (1 - fill_rate) * WAREHOUSE_LOSS_SHARE),
        pack_size=1.0,
    )
    in_stores = _sized(pairs)
    spare = sums(pairs.with_columns(spare=pl.col("pack_size") / 2 + in_stores), item, "spare")
    own_stock = (_sized(at_warehouse) - spare["spare"] * STORE_STOCK_CREDIT).clip(0).round(3)
    return in_stores.to_numpy(), own_stock.to_numpy()


def _sized(rows: pl.DataFrame) -> pl.Series:
    exposure = pl.col("lead_days") + pl.col("cycle_days")
    # The mean is itself an estimate, and its error adds up over the days of exposure.
    doubt = (1 + exposure / pl.col("sales_days")).fill_null(1)
    wanted = (rows["fill_rate"].fill_null(0) > 0).to_numpy()
    arguments = rows.filter(wanted).select(
        lead_demand=DAILY * pl.col("lead_days"),
        cycle_demand=DAILY * pl.col("cycle_days"),
        dispersion=pl.col("dispersion") * doubt,
        pack="pack_size",
        fill_rate="fill_rate",
    )
    stock = np.zeros(rows.height)
    stock[wanted] = safety_stock(**{column.name: column.to_numpy() for column in arguments})
    return pl.Series(stock)
