"""A policy says how much stock is worth having, and so decides every line's packs.

`FixedBuffer` serves the `average` forecast and `LostSalesTrade` serves `auto`. `prepare` chooses
one for the whole run. A policy has no memory, which is why nightly plans equal one long plan.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

from crossdock_core.arrays import Bools, Floats, Ints
from crossdock_core.demand.interface import Demand
from crossdock_core.inputs.master import MasterData
from crossdock_core.schedule.plan import Plan
from crossdock_core.stock.supply import Supply


@dataclass(frozen=True)
class SafetyStock:
    """Tonight's safety stock is in units. Where it follows the forecast, each order has its own."""

    in_stores: Floats  # per pair, as are the next three
    follows_forecast: Bools
    lost: Floats  # the units of sales that are still lost in a year
    lost_cost: Floats
    at_warehouse: Floats  # per group item, as is the next
    item_follows_forecast: Bools

    def without(self, pairs: Ints, items: Ints) -> "SafetyStock":
        """Keep nothing back for these pairs in the stores, nor for these items at the warehouse."""
        in_stores, follows = self.in_stores.copy(), self.follows_forecast.copy()
        at_warehouse = self.at_warehouse.copy()
        in_stores[pairs] = follows[pairs] = at_warehouse[items] = 0
        return replace(
            self, in_stores=in_stores, follows_forecast=follows, at_warehouse=at_warehouse
        )


class Policy(Protocol):
    """`pairs` and `items` are rows of the plan's frames, and quantities are fixed-point.

    A `day` is one at the warehouse: of shipping for a transfer, and of arrival for a purchase.
    """

    # Whether money decides: an order then goes on any day that it pays, and cycles count risk.
    weighs_money: ClassVar[bool]

    @staticmethod
    def safety_stock(plan: Plan, demand: Demand, master: MasterData) -> SafetyStock:
        """Size the safety stock of a batch's pairs and items for their scheduled cycles."""

    @staticmethod
    def of(
        plan: Plan, demand: Demand, master: MasterData, safety: SafetyStock, shelves: Supply
    ) -> "Policy":
        """Set the policy up for one batch, whose pairs have this supply on their `shelves`."""

    def is_uncertain(self, pairs: Ints) -> Bools:
        """Say which pairs order whenever that pays, and not only on their scheduled days."""

    def is_item_uncertain(self, items: Ints) -> Bools:
        """Say which items have a safety stock that follows the forecast."""

    def store_safety_stock(self, pairs: Ints, day: int, cover_days: Ints) -> Ints:
        """Give what a transfer should leave on the shelf after its `cover_days`."""

    def warehouse_safety_stock(self, items: Ints, day: int, cover_days: Ints) -> Ints:
        """Give what a purchase should leave at the warehouse after its `cover_days`."""

    def transfer_packs(
        self, pairs: Ints, demand: Ints, safety_stock: Ints, stock: Ints, is_scheduled: Bools
    ) -> Ints:
        """Give the packs to send, for the `stock` on arrival and the `demand` until the next."""

    def purchase_packs(
        self, items: Ints, safety_stock: Ints, lowest: Ints, is_scheduled: Bools
    ) -> Ints:
        """Give the packs to buy, if stock would fall to `lowest` before the next arrival."""

    def transfer_saving(
        self, pairs: Ints, cover_days: Ints, quantity: Ints, is_scheduled: Bools
    ) -> Floats:
        """Give the money that each line saves if shipped today, or infinity if it must go."""

    def purchase_saving(
        self, day: Ints, cover_days: Ints, stock: Ints, is_scheduled: Bools
    ) -> Floats:
        """Give the money that each item saves if ordered today, or infinity if it may not run out.

        The warehouse's `stock` includes its firm orders.
        """

    def fair_shares(self, pairs: Ints, source: Ints, available: Ints, days: Ints) -> Ints:
        """Give the most packs that each pair should get of those `available` at its `source`,
        when nothing more can be shipped to it for some `days`."""

    def sales_saved(self, pairs: Ints, day: int, days: Ints, stock: Ints, quantity: Ints) -> Floats:
        """Give the units of a shipped `quantity` that should sell in its first `days`."""

    def sale_worth(self, pairs: Ints) -> Floats:
        """Give what one sale is worth, for when pairs compete for room on a truck."""

    def is_stocked(self, pairs: Ints, day: int) -> Bools:
        """Say which pairs' packs earn their place on the shelf at all."""

    def shelf_room(self, pairs: Ints, stock: Ints) -> Ints:
        """Give the most packs that may join the `stock`."""
