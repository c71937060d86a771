"""The order rule, where every transfer's and purchase's quantity is decided.

A rule has no memory, which is why nightly plans equal one long plan. What a short warehouse can
give is a step after it (`rationing.py`). Quantities are fixed-point.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Ints, ceil_div
from crossdock_core.fixed_point import to_fixed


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


@dataclass(frozen=True)
class OrderUpTo:
    """Top up to demand plus a fixed safety stock, rounded up to whole packs. Off the schedule,
    order only what would otherwise run out."""

    pair_pack: Ints
    pair_safety: Ints
    item_pack: Ints
    item_safety: Ints
    item_minimum: Ints

    @classmethod
    def of(cls, pairs: pl.DataFrame, items: pl.DataFrame) -> "OrderUpTo":
        columns = [rows[name] for rows in (pairs, items) for name in ("pack_size", "safety_stock")]
        return cls(*(to_fixed(c.to_numpy()) for c in (*columns, items["min_order_quantity"])))

    def store_safety_stock(self, pairs: Ints, day: int, cover_days: Ints) -> Ints:
        return self.pair_safety[pairs]

    def warehouse_safety_stock(self, items: Ints, day: int, cover_days: Ints) -> Ints:
        return self.item_safety[items]

    def transfer_packs(
        self, pairs: Ints, demand: Ints, safety_stock: Ints, stock: Ints, is_scheduled: Bools
    ) -> Ints:
        is_needed = stock < demand + safety_stock * is_scheduled
        return ceil_div(demand + safety_stock - stock, self.pair_pack[pairs]) * is_needed

    def purchase_packs(
        self, items: Ints, safety_stock: Ints, lowest: Ints, is_scheduled: Bools
    ) -> Ints:
        is_needed = lowest < safety_stock * is_scheduled
        quantity = np.maximum(safety_stock - lowest, self.item_minimum[items])
        return ceil_div(quantity, self.item_pack[items]) * is_needed
