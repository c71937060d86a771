"""The order rule, where every transfer's and purchase's quantity is decided.

A rule has no memory, which is why nightly plans equal one long plan. What a short warehouse can
give is a step after it (`rationing.py`). Quantities are fixed-point.
"""

from typing import Protocol

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Floats, Ints, ceil_div, sum_by
from crossdock_core.demand.evidence import Spans
from crossdock_core.demand.interface import Demand
from crossdock_core.fixed_point import FIXED_PER_UNIT, to_fixed, to_units
from crossdock_core.orders.shelves import Moves
from crossdock_core.planning.service import Exposure, Service

DUST = FIXED_PER_UNIT // 10**5  # what rounding leaves of a need that was cancelled


class OrderRule(Protocol):
    """`pairs` and `items` are rows of the plan's frames of those names."""

    is_priced: Bools  # per pair: money alone decides, so an order goes on any day that it pays

    def store_safety_stock(self, pairs: Ints, day: int, cover_days: Ints) -> Ints:
        """What a transfer shipped on `day` should leave on the shelf after `cover_days`."""

    def warehouse_safety_stock(self, items: Ints, day: int, cover_days: Ints) -> Ints:
        """The same for a purchase that arrives on `day`."""

    def transfer_packs(
        self, pairs: Ints, demand: Ints, safety_stock: Ints, stock: Ints, is_scheduled: Bools
    ) -> Ints:
        """`stock` is projected to the day of arrival, and `demand` runs until the next one."""

    def purchase_packs(
        self, items: Ints, safety_stock: Ints, lowest: Ints, is_scheduled: Bools
    ) -> Ints:
        """`lowest` is where the warehouse's stock would fall to before the next arrival."""

    def transfer_saving(self, pairs: Ints, cover_days: Ints, quantity: Ints) -> Floats:
        """What lines shipped today would save. Infinite for one that must go whatever it costs."""

    def purchase_saving(self, items: Ints, day: Ints, cover_days: Ints, stock: Ints) -> Floats:
        """The same for lines ordered today, given the warehouse's `stock` and firm orders. Infinite
        for an item that must be bought if it would run out."""


class OrderUpTo:
    """Top up to demand plus safety stock, rounded up to whole packs. Off the schedule, order only
    what would otherwise run out. `service` sizes the safety stock that follows the forecast."""

    def __init__(
        self,
        pairs: pl.DataFrame,
        items: pl.DataFrame,
        demand: Demand,
        service: Service | None,
        shelves: Ints,
        coming: Moves,
    ) -> None:
        self._shelves, self._coming = shelves, coming  # the pairs' stock today, and firm arrivals

        def fixed(rows: pl.DataFrame, name: str, otherwise: float = 0) -> Ints | None:
            return to_fixed(rows[name].fill_null(otherwise).to_numpy()) if name in rows else None

        self._demand, self._service = demand, service
        self.is_priced = service.is_priced if service else np.zeros(pairs.height, bool)
        self._pair_pack, self._pair_safety, self._item_pack, self._item_safety = (
            to_fixed(rows[name].to_numpy())
            for rows in (pairs, items)
            for name in ("pack_size", "safety_stock")
        )
        self._item_minimum = to_fixed(items["min_order_quantity"].to_numpy())
        self._least, self._most = fixed(pairs, "min_stock", -1e10), fixed(pairs, "max_stock", 1e10)
        self._item_follows = items["follows_forecast"].to_numpy()

    def store_safety_stock(self, pairs: Ints, day: int, cover_days: Ints) -> Ints:
        safety = self._pair_safety[pairs]
        if service := self._service:
            rows = np.flatnonzero(service.is_uncertain[pairs])
            own, days = pairs[rows], cover_days[rows]
            exposure = (
                service.transfer(own, day, days) if day else self._today(service, own, days)[0]
            )
            safety[rows] = to_fixed(service.safety_stock(own, exposure))
        if self._least is not None:
            safety = np.maximum(safety, self._least[pairs])
        # A shelf that will sell nothing, being shut or not yet listed, needs nothing.
        return (
            safety * (self._demand.expected(pairs, day, day + cover_days) > 0)
            if safety.any()
            else safety
        )

    def warehouse_safety_stock(self, items: Ints, day: int, cover_days: Ints) -> Ints:
        safety = self._item_safety[items]
        if self._service and (rows := np.flatnonzero(self._item_follows[items])).size:
            safety[rows] = to_fixed(
                self._service.purchase(items[rows], day, cover_days[rows]).safety_stock
            )
        return safety

    def transfer_packs(
        self, pairs: Ints, demand: Ints, safety_stock: Ints, stock: Ints, is_scheduled: Bools
    ) -> Ints:
        pack, need = self._pair_pack[pairs], demand + safety_stock - stock
        is_needed = (need > DUST * (safety_stock < 0)) & (is_scheduled | (stock < demand))
        packs = ceil_div(need, pack) * is_needed
        return (
            packs
            if self._most is None
            else np.minimum(packs, ((self._most[pairs] - stock) // pack).clip(0))
        )

    def purchase_packs(
        self, items: Ints, safety_stock: Ints, lowest: Ints, is_scheduled: Bools
    ) -> Ints:
        is_needed = lowest < safety_stock * is_scheduled
        quantity = np.maximum(safety_stock - lowest, self._item_minimum[items])
        return ceil_div(quantity, self._item_pack[items]) * is_needed

    def transfer_saving(self, pairs: Ints, cover_days: Ints, quantity: Ints) -> Floats:
        saving = np.full(len(pairs), np.inf)
        if (service := self._service) and (rows := np.flatnonzero(service.is_priced[pairs])).size:
            exposure, position = self._today(service, pairs[rows], cover_days[rows])
            saving[rows] = exposure.saving(
                position, to_units(quantity[rows]), service.lost_sale_cost[pairs[rows]]
            )
        return saving

    def purchase_saving(self, items: Ints, day: Ints, cover_days: Ints, stock: Ints) -> Floats:
        if not (service := self._service):
            return np.full(len(items), np.inf)
        system, coming = service.purchase(items, day, cover_days), self._coming
        shelves = to_units(
            self._shelves + sum_by(coming.place, coming.quantity, len(self._shelves))
        )
        usable = np.minimum(shelves[system.pairs], system.usable)
        position = to_units(stock) + np.bincount(system.row, usable, len(items))
        # What will be lost before the goods can arrive is neither saved nor taken from stock.
        position = np.maximum(position, system.exposure.mean - system.exposure.covered)
        lacking = (system.level - position).clip(0)
        units = np.where(
            lacking > 0,
            np.maximum(lacking, to_units(np.maximum(self._item_minimum, self._item_pack)[items])),
            0,
        )
        saving = system.exposure.saving(position, units, service.lost_sale_cost[system.example])
        return np.where(
            self._item_follows[items] & service.is_priced[system.example], saving, np.inf
        )

    def _today(self, service: Service, pairs: Ints, cover_days: Ints) -> tuple[Exposure, Floats]:
        row = np.full(len(self._shelves), -1)
        row[pairs] = np.arange(len(pairs))
        coming = self._coming[row[self._coming.place] >= 0]
        arrivals = Spans(row[coming.place], coming.day, coming.day + 1, to_units(coming.quantity))
        return service.transfer_today(pairs, cover_days, to_units(self._shelves[pairs]), arrivals)
