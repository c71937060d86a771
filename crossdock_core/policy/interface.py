"""A policy says how much stock is worth having, and so decides every line's packs.

`FixedBuffer` serves the `average` forecast and `LostSalesTrade` serves `auto`. `prepare` chooses
one for the whole run. A policy has no memory, which is why nightly plans equal one long plan.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import polars as pl

from crossdock_core.arrays import NO_LIMIT, Bools, Floats, Ints, ceil_div
from crossdock_core.demand.interface import Demand
from crossdock_core.fixed_point import FIXED_PER_UNIT, to_fixed, to_units
from crossdock_core.inputs.master import MasterData
from crossdock_core.policy.service import shelf_days
from crossdock_core.schedule.plan import Plan
from crossdock_core.stock.opening import Opening
from crossdock_core.stock.supply import NEVER

DUST = FIXED_PER_UNIT // 10**5  # what rounding leaves of a need that was cancelled


@dataclass(frozen=True)
class SafetyStock:
    """Tonight's safety stock is in units. Where it follows the forecast, each order has its own."""

    in_stores: Floats  # per pair, as are the next five
    follows_forecast: Bools
    lost: Floats  # the units of sales that are still lost in a year
    lost_cost: Floats
    level: Floats  # the stock on arrival below which it gets a pack, where it follows the forecast
    for_doubt: Floats  # the part of `in_stores` that is there because the books may be wrong
    at_warehouse: Floats  # per group item, as are the next two
    item_follows_forecast: Bools
    for_setbacks: Floats  # the part of `at_warehouse` for late and short deliveries

    def without(self, pairs: Ints, items: Ints) -> "SafetyStock":
        """Keep nothing back for these pairs in the stores, nor for these items at the warehouse."""
        in_stores, follows = self.in_stores.copy(), self.follows_forecast.copy()
        at_warehouse = self.at_warehouse.copy()
        in_stores[pairs] = follows[pairs] = at_warehouse[items] = 0
        return replace(
            self, in_stores=in_stores, follows_forecast=follows, at_warehouse=at_warehouse
        )


@dataclass(frozen=True)
class Policy(ABC):
    """On a scheduled day, stock is topped up to demand plus safety stock, in whole packs. On any
    other day, only what would run out is ordered. `LostSalesTrade` adds money to this rule.

    `pairs` and `items` are rows of the plan's frames, and quantities are fixed-point. A `day` is
    one at the warehouse: of shipping for a transfer, and of arrival for a purchase.
    """

    # Whether money decides: an order then goes on any day that it pays, and cycles count risk.
    weighs_money: ClassVar[bool]

    master: MasterData
    demand: Demand  # with each pair's day 0 when a transfer that ships today arrives
    item: Ints  # per pair, as are the next six
    pack: Ints
    in_stores: Ints
    for_doubt: Ints
    life: Ints | None  # days on the shelf; None unless some goods expire
    min_stock: Ints | None  # None unless `assortment` has rows
    max_stock: Ints | None
    item_pack: Ints  # per group item, as are the next four
    item_case: Ints
    at_warehouse: Ints
    for_setbacks: Ints
    item_minimum: Ints

    @staticmethod
    @abstractmethod
    def safety_stock(plan: Plan, demand: Demand, master: MasterData) -> SafetyStock:
        """Size the safety stock of a batch's pairs and items for their scheduled cycles."""

    @classmethod
    def of(
        cls, plan: Plan, demand: Demand, master: MasterData, safety: SafetyStock, opening: Opening
    ) -> "Policy":
        """Set the policy up for one batch, which starts from this `opening` stock."""

        def limit(name: str, otherwise: float) -> Ints | None:
            has_it = name in plan.pairs
            return to_fixed(plan.pairs[name].fill_null(otherwise).to_numpy()) if has_it else None

        lead = plan.stores["lead_days"].to_numpy()[plan.store_of]
        item_pack = to_fixed(plan.items["pack_size"].to_numpy())
        in_a_case = (plan.items["case_size"] / plan.items["pack_size"]).round().clip(1)
        return cls(
            master,
            demand.take(plan.pairs["pair"].to_numpy(), shift=lead),
            item=plan.pairs["item"].to_numpy(),
            pack=item_pack[plan.item_of],
            in_stores=to_fixed(safety.in_stores),
            for_doubt=to_fixed(np.minimum(safety.for_doubt, safety.in_stores)),
            life=shelf_days(plan, master),
            min_stock=limit("min_stock", -1e10),
            max_stock=limit("max_stock", 1e10),
            item_pack=item_pack,
            item_case=item_pack * in_a_case.cast(pl.Int64).to_numpy(),
            at_warehouse=to_fixed(safety.at_warehouse),
            for_setbacks=to_fixed(np.minimum(safety.for_setbacks, safety.at_warehouse)),
            item_minimum=to_fixed(plan.items["min_order_quantity"].to_numpy()),
        )

    def is_uncertain(self, pairs: Ints) -> Bools:
        """Say which pairs order whenever that pays, and not only on their scheduled days."""
        return np.zeros(len(pairs), bool)

    def is_item_uncertain(self, items: Ints) -> Bools:
        """Say which items have a safety stock that follows the forecast."""
        return np.zeros(len(items), bool)

    def store_safety_stock(
        self, pairs: Ints, day: int, cover_days: Ints, life: Ints | None = None
    ) -> Ints:
        """Give what a transfer should leave on the shelf after its `cover_days`. Its goods have
        the usual `life` left on arrival, unless that is given."""
        safety = self._wanted_in_stores(pairs, day, cover_days, life)
        if self.min_stock is not None:
            safety = np.maximum(safety, self.min_stock[pairs])
        # A shelf that will sell nothing, being shut or not yet listed, needs nothing.
        is_fixed = ~self.is_uncertain(pairs) | (self.min_stock is not None)
        rows = np.flatnonzero(is_fixed & (safety != 0))
        safety[rows] *= self.demand.expected(pairs[rows], day, day + cover_days[rows]) > 0
        return safety

    def _wanted_in_stores(self, pairs: Ints, day: int, cover_days: Ints, life: Ints | None) -> Ints:
        return self.in_stores[pairs]

    def warehouse_safety_stock(self, items: Ints, day: int, cover_days: Ints) -> Ints:
        """Give what a purchase should leave at the warehouse after its `cover_days`."""
        return self.at_warehouse[items]

    def transfer_packs(
        self, pairs: Ints, demand: Ints, safety_stock: Ints, stock: Ints, is_scheduled: Bools
    ) -> Ints:
        """Give the packs to send, for the `stock` on arrival and the `demand` until the next."""
        need = demand + safety_stock - stock
        is_needed = (need > DUST * (safety_stock < 0)) & (is_scheduled | (stock < demand))
        packs = ceil_div(need, self.pack[pairs]) * is_needed
        return packs if self.max_stock is None else np.minimum(packs, self.shelf_room(pairs, stock))

    def purchase_packs(
        self, items: Ints, safety_stock: Ints, lowest: Ints, is_scheduled: Bools
    ) -> Ints:
        """Give the packs to buy, if stock would fall to `lowest` before the next arrival."""
        is_needed = lowest < safety_stock * is_scheduled
        quantity = np.maximum(safety_stock - lowest, self.item_minimum[items])
        case = self.item_case[items]
        return ceil_div(quantity, case) * (case // self.item_pack[items]) * is_needed

    def transfer_saving(
        self,
        pairs: Ints,
        cover_days: Ints,
        quantity: Ints,
        is_scheduled: Bools,
        stock: Ints,
        life: Ints,
    ) -> Floats:
        """Give the money that each line saves if shipped today, or infinity if it must go."""
        return np.full(len(pairs), np.inf)

    def purchase_saving(
        self, day: Ints, cover_days: Ints, stock: Floats, on_shelves: Floats, is_scheduled: Bools
    ) -> Floats:
        """Give the money that each item saves if ordered today, or infinity if it may not run out.

        Its `stock` and each pair's `on_shelves` are in units, and include firm orders.
        """
        return np.full(len(day), np.inf)

    def fair_shares(self, pairs: Ints, source: Ints, available: Ints, days: Ints) -> Ints:
        """Give the most packs that each pair should get of those `available` at its `source`, when
        nothing more can be shipped to it for some `days`."""
        return np.full(len(pairs), NO_LIMIT)

    def sales_saved(
        self, pairs: Ints, day: int, days: Ints, line: Ints, stock: Ints, quantity: Ints
    ) -> Floats:
        """Give the units of some lots that should sell in their pair's first `days`.

        Each lot is a `quantity` on top of some `stock`, and its `line` is its place in `pairs`.
        """
        demand = self.demand.expected(pairs, day, day + days)
        return to_units(np.clip(demand[line] - stock, 0, quantity))

    def sale_worth(self, pairs: Ints) -> Floats:
        """Give what one sale is worth, for when pairs compete for room on a truck."""
        # A sale that has no price is taken to be worth what the unit costs.
        lost, cost = (self.master.items[n].to_numpy() for n in ("lost_sale_cost", "unit_cost"))
        return np.where(np.isnan(lost), np.where(cost > 0, cost, 1), lost)[self.item[pairs]]

    def is_stocked(self, pairs: Ints, day: int) -> Bools:
        """Say which pairs' packs earn their place on the shelf at all."""
        return np.ones(len(pairs), bool)

    def is_shelf_small(self, pairs: Ints, day: int, cycle_days: Ints) -> Bools:
        """Say which shelves cannot hold the demand of the cycle before or after this day, or
        cannot count on keeping it."""
        is_small: Bools = np.zeros(len(pairs), bool)
        if self.life is not None:
            life = self.life[pairs]
            is_small = (life < cycle_days) | (life < NEVER) & ~self.is_uncertain(pairs)
        if self.max_stock is None:
            return is_small
        spans = (day - cycle_days, day), (day, day + cycle_days)
        demand = np.maximum(*(self.demand.expected(pairs, *span) for span in spans))
        is_small |= demand + self.pack[pairs] > self.max_stock[pairs]
        return is_small

    def shelf_room(self, pairs: Ints, stock: Ints) -> Ints:
        """Give the most packs that may join the `stock`."""
        if self.max_stock is None:
            return np.full(len(pairs), NO_LIMIT)
        packs: Ints = ((self.max_stock[pairs] - stock) // self.pack[pairs]).clip(0)
        return packs
