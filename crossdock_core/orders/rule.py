"""The order rule, where every transfer's and purchase's quantity is decided.

A rule has no memory, which is why nightly plans equal one long plan. What a short warehouse can
give is a step after it (`rationing.py`). Quantities are fixed-point.
"""

from typing import Protocol

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Ints, ceil_div
from crossdock_core.demand.interface import Demand
from crossdock_core.fixed_point import FIXED_PER_UNIT, to_fixed
from crossdock_core.planning.service import Service

DUST = FIXED_PER_UNIT // 10**5  # what rounding leaves of a need that was cancelled


class OrderRule(Protocol):
    """`pairs` and `items` are rows of the plan's frames of those names."""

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


class OrderUpTo:
    """Top up to demand plus safety stock, rounded up to whole packs. Off the schedule, order only
    what would otherwise run out. `service` sizes the safety stock that follows the forecast."""

    def __init__(
        self, pairs: pl.DataFrame, items: pl.DataFrame, demand: Demand, service: Service | None
    ) -> None:
        def fixed(rows: pl.DataFrame, name: str, otherwise: float = 0) -> Ints | None:
            return to_fixed(rows[name].fill_null(otherwise).to_numpy()) if name in rows else None

        self._demand, self._service = demand, service
        self._pair_pack, self._pair_safety, self._item_pack, self._item_safety = (
            to_fixed(rows[name].to_numpy())
            for rows in (pairs, items)
            for name in ("pack_size", "safety_stock")
        )
        self._item_minimum = to_fixed(items["min_order_quantity"].to_numpy())
        self._least, self._most = fixed(pairs, "min_stock", -1e10), fixed(pairs, "max_stock", 1e10)
        self._pair_follows, self._item_follows = (
            rows["follows_forecast"].to_numpy() for rows in (pairs, items)
        )

    def store_safety_stock(self, pairs: Ints, day: int, cover_days: Ints) -> Ints:
        safety = self._pair_safety[pairs]
        if self._service:
            rows = np.flatnonzero(self._pair_follows[pairs] & self._service.is_uncertain[pairs])
            safety[rows] = to_fixed(self._service.in_stores(pairs[rows], day, cover_days[rows]))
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
            safety[rows] = to_fixed(self._service.at_warehouse(items[rows], day, cover_days[rows]))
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
