"""The order rule, where every transfer's and purchase's quantity is decided.

A rule has no memory, which is why nightly plans equal one long plan. What a short warehouse can
give is a step after it (`rationing.py`). Quantities are fixed-point.
"""

from functools import cached_property
from typing import Protocol

import numpy as np
import polars as pl

from crossdock_core.arrays import NO_LIMIT, Bools, Floats, Ints, ceil_div, sum_by, where
from crossdock_core.demand.interface import Demand
from crossdock_core.demand.spans import Spans
from crossdock_core.fixed_point import FIXED_PER_UNIT, to_fixed, to_units
from crossdock_core.model.rationing import likeliest_packs
from crossdock_core.model.reorder_point import critical_ratio_point
from crossdock_core.policy.echelon import echelon_of
from crossdock_core.policy.service import RiskPeriod, ServiceModel
from crossdock_core.stock.supply import Moves

DUST = FIXED_PER_UNIT // 10**5  # what rounding leaves of a need that was cancelled
# Off the schedule, a shortage that is only feared counts this much: it may turn out to be none.
EARLY_RISK_WEIGHT = 0.2


class OrderRule(Protocol):
    """`pairs` and `items` are rows of the plan's frames of those names."""

    is_uncertain: Bools  # per pair: an order goes on any day that it pays
    worth: Floats  # per pair: of a sale, when pairs compete for room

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

    def transfer_saving(
        self, pairs: Ints, cover_days: Ints, quantity: Ints, is_scheduled: Bools
    ) -> Floats:
        """What lines shipped today would save. Infinite for one that must go whatever it costs."""

    def purchase_saving(
        self, day: Ints, cover_days: Ints, stock: Ints, is_scheduled: Bools
    ) -> Floats:
        """The same for each item if ordered today, given the warehouse's `stock` and firm orders.
        Infinite for an item that must be bought if it would run out."""

    def fair_shares(self, pairs: Ints, source: Ints, available: Ints, days: Ints) -> Ints:
        """The most packs that each pair should get of those `available` at its `source`, where
        nothing more can be shipped to it for some `days`."""

    def sales_saved(self, pairs: Ints, day: int, days: Ints, stock: Ints, quantity: Ints) -> Floats:
        """The units of a `quantity` shipped on `day` that should sell in its first `days`."""

    def is_stocked(self, pairs: Ints, day: int) -> Bools:
        """Whether a pair's packs earn their place at all."""

    def shelf_room(self, pairs: Ints, stock: Ints) -> Ints:
        """The most packs that may join the `stock`."""


class OrderUpTo:
    """Top up to demand plus safety stock, rounded up to whole packs. Off the schedule, order only
    what would otherwise run out. `service` sizes the safety stock that follows the forecast."""

    def __init__(
        self,
        pairs: pl.DataFrame,
        items: pl.DataFrame,
        demand: Demand,
        service: ServiceModel | None,
        shelves: Ints,
        coming: Moves,
    ) -> None:
        self._shelves, self._coming = (
            shelves.copy(),
            coming,
        )  # the pairs' stock today, and firm arrivals

        def fixed(rows: pl.DataFrame, name: str, otherwise: float = 0) -> Ints | None:
            return to_fixed(rows[name].fill_null(otherwise).to_numpy()) if name in rows else None

        self._demand, self._service = demand, service
        self.is_uncertain = service.is_uncertain if service else np.zeros(pairs.height, bool)
        self._pair_pack, self._pair_safety, self._item_pack, self._item_safety = (
            to_fixed(rows[name].to_numpy())
            for rows in (pairs, items)
            for name in ("pack_size", "safety_stock")
        )
        self._item_minimum = to_fixed(items["min_order_quantity"].to_numpy())
        self._least, self._most = fixed(pairs, "min_stock", -1e10), fixed(pairs, "max_stock", 1e10)
        self.worth = pairs["worth"].to_numpy() if "worth" in pairs else np.ones(0)
        if service and "worth" in pairs:
            self.worth = np.where(service.is_uncertain, service.worth, self.worth)
        self._item_follows = items["follows_forecast"].to_numpy()

    def store_safety_stock(self, pairs: Ints, day: int, cover_days: Ints) -> Ints:
        safety = self._pair_safety[pairs]
        if service := self._service:
            rows = where(service.is_uncertain[pairs])
            own, days = pairs[rows], cover_days[rows]
            period = service.transfer(own, day, days) if day else self._today(service, own, days)[0]
            safety[rows] = to_fixed(service.safety_stock(own, period))
        if self._least is not None:
            safety = np.maximum(safety, self._least[pairs])
        # A shelf that will sell nothing, being shut or not yet listed, needs nothing.
        is_fixed = ~self.is_uncertain[pairs] | (self._least is not None)
        rows = np.flatnonzero(is_fixed & (safety != 0))
        safety[rows] *= self._demand.expected(pairs[rows], day, day + cover_days[rows]) > 0
        return safety

    def warehouse_safety_stock(self, items: Ints, day: int, cover_days: Ints) -> Ints:
        safety = self._item_safety[items]
        if self._service and (rows := np.flatnonzero(self._item_follows[items])).size:
            safety[rows] = to_fixed(
                echelon_of(self._service, items[rows], day, cover_days[rows]).safety_stock
            )
        return safety

    def transfer_packs(
        self, pairs: Ints, demand: Ints, safety_stock: Ints, stock: Ints, is_scheduled: Bools
    ) -> Ints:
        pack, need = self._pair_pack[pairs], demand + safety_stock - stock
        is_needed = (need > DUST * (safety_stock < 0)) & (is_scheduled | (stock < demand))
        packs = ceil_div(need, pack) * is_needed
        return packs if self._most is None else np.minimum(packs, self.shelf_room(pairs, stock))

    def shelf_room(self, pairs: Ints, stock: Ints) -> Ints:
        if self._most is None:
            return np.full(len(pairs), NO_LIMIT)
        packs: Ints = ((self._most[pairs] - stock) // self._pair_pack[pairs]).clip(0)
        return packs

    def is_stocked(self, pairs: Ints, day: int) -> Bools:
        if not (service := self._service):
            return np.ones(len(pairs), bool)
        level = service.reorder_point(pairs, service.transfer(pairs, day, service.cycle[pairs]))
        return ~service.is_uncertain[pairs] | (level > 0)

    def sales_saved(self, pairs: Ints, day: int, days: Ints, stock: Ints, quantity: Ints) -> Floats:
        saved = to_units(
            np.clip(self._demand.expected(pairs, day, day + days) - stock, 0, quantity)
        )
        if service := self._service:
            rows = np.flatnonzero(service.is_uncertain[pairs])
            period = service.transfer(pairs[rows], day, days[rows])
            position = period.mean - period.covered + to_units(stock[rows])
            saved[rows] = period.trade(position, to_units(quantity[rows]))[0]
        return saved

    def purchase_packs(
        self, items: Ints, safety_stock: Ints, lowest: Ints, is_scheduled: Bools
    ) -> Ints:
        is_needed = lowest < safety_stock * is_scheduled
        quantity = np.maximum(safety_stock - lowest, self._item_minimum[items])
        return ceil_div(quantity, self._item_pack[items]) * is_needed

    def transfer_saving(
        self, pairs: Ints, cover_days: Ints, quantity: Ints, is_scheduled: Bools
    ) -> Floats:
        saving = np.full(len(pairs), np.inf)
        if service := self._service:
            must = ~service.is_uncertain[pairs] | (service.has_floor[pairs] & is_scheduled)
            own = pairs[~must]
            period, position = self._today(service, own, cover_days[~must])
            saving[~must] = period.saving(position, to_units(quantity[~must]), service.worth[own])
        return saving

    def purchase_saving(
        self, day: Ints, cover_days: Ints, stock: Ints, is_scheduled: Bools
    ) -> Floats:
        if not (service := self._service):
            return np.full(len(day), np.inf)
        echelon = echelon_of(service, np.arange(len(day)), day, cover_days)
        period, cost = echelon.period, service.worth[echelon.example]
        position = echelon.position(to_units(stock), self._positions)
        least = to_units(np.maximum(self._item_minimum, self._item_pack))
        units = np.maximum(echelon.level - position, least)
        saving = period.saving(position, units, cost)
        foreseen = np.clip(period.mean - position, 0, units) * cost
        saving -= (saving - foreseen).clip(0) * (1 - EARLY_RISK_WEIGHT) * ~is_scheduled
        has_floor, is_certain = (
            np.bincount(service.item, flags, len(day)) > 0
            for flags in (service.has_floor, ~service.is_uncertain)
        )
        return np.where(~self._item_follows | is_certain | has_floor & is_scheduled, np.inf, saving)

    def fair_shares(self, pairs: Ints, source: Ints, available: Ints, days: Ints) -> Ints:
        most = np.full(len(pairs), NO_LIMIT)
        if not (service := self._service):
            return most
        rows = np.flatnonzero(service.is_uncertain[pairs])
        period = service.transfer(pairs[rows], 0, days[rows])
        mean, variance = period.mean.clip(1e-9), period.variance.clip(1e-9)
        position, pack = (
            period.by_arrival(self._positions[pairs[rows]]),
            service.pack[pairs[rows]],
        )

        def packs_above(some: Ints, chance: Floats) -> Ints:
            level = critical_ratio_point(mean[some], variance[some], pack[some], chance)
            packs: Ints = np.ceil((level - position[some]) / pack[some]).clip(0).astype(np.int64)
            return packs

        most[rows] = likeliest_packs(source[rows], available, packs_above)
        return most

    @cached_property
    def _positions(self) -> Floats:
        """Each pair's stock and firm arrivals, in units."""
        coming = sum_by(self._coming.place, self._coming.quantity, len(self._shelves))
        return to_units(self._shelves + coming)

    def _today(
        self, service: ServiceModel, pairs: Ints, cover_days: Ints
    ) -> tuple[RiskPeriod, Floats]:
        row = np.full(len(self._shelves), -1)
        row[pairs] = np.arange(len(pairs))
        coming = self._coming[row[self._coming.place] >= 0]
        arrivals = Spans(row[coming.place], coming.day, coming.day + 1, to_units(coming.quantity))
        return service.transfer_today(pairs, cover_days, to_units(self._shelves[pairs]), arrivals)
