"""The policy for the `auto` forecast trades the cost of stock against that of lost sales.

A pair is uncertain if it has a price for a lost sale, or a fill rate, and a forecast to follow.
`ServiceModel` prices its packs. The other pairs keep a fixed buffer.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from crossdock_core.arrays import NO_LIMIT, Bools, Floats, Ints, in_blocks, where
from crossdock_core.demand.interface import Demand
from crossdock_core.fixed_point import to_fixed, to_units
from crossdock_core.inputs.master import MasterData
from crossdock_core.model.rationing import likeliest_packs
from crossdock_core.model.reorder_point import critical_ratio_point, shortfall
from crossdock_core.policy.echelon import Echelon, echelon_of, expected_buffers
from crossdock_core.policy.fixed_buffer import FixedBuffer, fixed_safety_stock
from crossdock_core.policy.interface import Policy, SafetyStock
from crossdock_core.policy.old_stock import SHELVES_AT_ONCE, OldStock, corrected
from crossdock_core.policy.risk_period import RiskPeriod
from crossdock_core.policy.service import ServiceModel, follows_forecast
from crossdock_core.schedule.plan import Plan
from crossdock_core.stock.opening import Opening
from crossdock_core.stock.supply import NEVER, Supply

# Waiting may show a shortage to be none. So a purchase leaves its schedule only if waiting these
# days would lose more than it costs, and a later shortage that is only feared counts this much.
WAITING_DAYS, EARLY_RISK_WEIGHT = 7, 0.2


@dataclass(frozen=True)
class LostSalesTrade(Policy):
    """`Policy` describes the methods."""

    weighs_money: ClassVar[bool] = True

    service: ServiceModel
    shelves: Supply
    depots: Supply | None  # by group item, where some goods expire
    item_follows: Bools

    @staticmethod
    def safety_stock(plan: Plan, demand: Demand, master: MasterData) -> SafetyStock:
        fixed = fixed_safety_stock(plan, master, follows_forecast(plan, master))
        if not fixed.follows_forecast.any():
            return fixed
        service = ServiceModel(plan, demand, master, fixed.follows_forecast)
        own = expected_buffers(service, plan)
        return replace(
            own,
            in_stores=fixed.in_stores + own.in_stores,
            at_warehouse=fixed.at_warehouse + own.at_warehouse,
            for_setbacks=fixed.for_setbacks + own.for_setbacks,
        )

    @classmethod
    def of(
        cls, plan: Plan, demand: Demand, master: MasterData, safety: SafetyStock, opening: Opening
    ) -> Policy:
        fixed = FixedBuffer.of(plan, demand, master, safety, opening)
        if not safety.item_follows_forecast.any():
            return fixed
        return cls(
            **vars(fixed),
            service=ServiceModel(plan, demand, master, safety.follows_forecast),
            shelves=opening.supply.take(opening.of_pairs),
            depots=None if fixed.life is None else opening.supply.take(opening.of_items),
            item_follows=safety.item_follows_forecast,
        )

    def is_uncertain(self, pairs: Ints) -> Bools:
        return self.service.is_uncertain[pairs]

    def is_item_uncertain(self, items: Ints) -> Bools:
        return self.item_follows[items]

    def _wanted_in_stores(self, pairs: Ints, day: int, cover_days: Ints, life: Ints | None) -> Ints:
        safety, rows = self.in_stores[pairs], where(self.is_uncertain(pairs))
        own, days = pairs[rows], cover_days[rows]
        if day:
            period = self.service.transfer(own, day, days)
        else:
            period = self._today(own, days, None if life is None else life[rows])[0]
        safety[rows] = to_fixed(self.service.safety_stock(own, period))
        return safety

    def warehouse_safety_stock(self, items: Ints, day: int, cover_days: Ints) -> Ints:
        safety = self.at_warehouse[items]
        if (rows := np.flatnonzero(self.item_follows[items])).size:
            echelon = echelon_of(
                self.service, items[rows], day, cover_days[rows], old_stock=self._old_stock
            )
            safety[rows] = to_fixed(echelon.safety_stock)
        return safety

    def transfer_saving(
        self,
        pairs: Ints,
        cover_days: Ints,
        quantity: Ints,
        is_scheduled: Bools,
        stock: Ints,
        life: Ints,
    ) -> Floats:
        service, saving = self.service, np.full(len(pairs), np.inf)
        must = ~service.is_uncertain[pairs] | (service.has_floor[pairs] & is_scheduled)
        own = pairs[~must]
        period, position = self._today(own, cover_days[~must], life[~must])
        if self.life is not None:  # the stock leaves out what will expire
            usable = period.planned - period.covered + to_units(stock[~must])
            position = np.where(life[~must] < NEVER, usable, position)
        saving[~must] = period.saving(position, to_units(quantity[~must]), service.worth[own])
        return saving

    def purchase_saving(
        self, day: Ints, cover_days: Ints, stock: Floats, on_shelves: Floats, is_scheduled: Bools
    ) -> Floats:
        service = self.service
        echelon = echelon_of(service, np.arange(len(day)), day, cover_days)
        period, cost = echelon.period, service.worth[echelon.example]
        position = echelon.position(stock, on_shelves)
        least = to_units(np.maximum(self.item_minimum, self.item_case))
        units = np.maximum(echelon.level - position, least)
        saving = period.saving(position, units, cost)
        if late := echelon.late:
            saving, position = late.saving(period, position, units, cost), position - late.usual
        at_stake = cost * self._lost_by_waiting(echelon, day, cover_days, position)
        sure = np.maximum(np.clip(period.mean - position, 0, units) * cost, at_stake)
        early = saving - (saving - sure).clip(0) * (1 - EARLY_RISK_WEIGHT)
        # A line that could wait may ride along on a truck, but does not help to pay for it.
        ride = np.minimum(service.supplier_cost, service.line_cost)
        saving = np.where(is_scheduled, saving, np.minimum(early, at_stake + ride))
        has_floor, is_certain = (
            np.bincount(service.item, flags, len(day)) > 0
            for flags in (service.has_floor | service.is_short_lived, ~service.is_uncertain)
        )
        return np.where(~self.item_follows | is_certain | has_floor & is_scheduled, np.inf, saving)

    def _lost_by_waiting(
        self, echelon: Echelon, day: Ints, cover_days: Ints, position: Floats
    ) -> Floats:
        period, pairs, row = echelon.period, echelon.pairs, echelon.row
        arrival = day[row] + self.service.lead[pairs]
        sold = self.service.mean(pairs, arrival, arrival + cover_days[row].clip(0, WAITING_DAYS))
        mean = period.mean - period.covered + np.bincount(row, sold, len(day))
        return shortfall(mean, period.variance * mean / period.mean.clip(1e-9), position).clip(1e-6)

    def fair_shares(self, pairs: Ints, source: Ints, available: Ints, days: Ints) -> Ints:
        most, rows = np.full(len(pairs), NO_LIMIT), np.flatnonzero(self.is_uncertain(pairs))
        period = self.service.transfer(pairs[rows], 0, days[rows])
        pack = self.service.pack[pairs[rows]]
        mean, variance = period.mean.clip(1e-9), period.variance.clip(1e-9)
        position = period.by_arrival(to_units(self.shelves.position()[pairs[rows]]))

        def packs_above(some: Ints, chance: Floats) -> Ints:
            level = critical_ratio_point(mean[some], variance[some], pack[some], chance)
            packs: Ints = np.ceil((level - position[some]) / pack[some]).clip(0).astype(np.int64)
            return packs

        most[rows] = likeliest_packs(source[rows], available, packs_above)
        return most

    def sales_saved(
        self, pairs: Ints, day: int, days: Ints, line: Ints, stock: Ints, quantity: Ints
    ) -> Floats:
        saved = super().sales_saved(pairs, day, days, line, stock, quantity)
        rows = np.flatnonzero(self.is_uncertain(pairs)[line])
        period = self.service.transfer(pairs, day, days)[line[rows]]
        position = period.mean - period.covered + to_units(stock[rows])
        saved[rows] = period.trade(position, to_units(quantity[rows]))[0]
        return saved

    def sale_worth(self, pairs: Ints) -> Floats:
        priced = self.service.worth[pairs]
        return np.where(self.is_uncertain(pairs), priced, super().sale_worth(pairs))

    def is_stocked(self, pairs: Ints, day: int) -> Bools:
        period = self.service.transfer(pairs, day, self.service.cycle[pairs])
        return ~self.is_uncertain(pairs) | (self.service.reorder_point(pairs, period) > 0)

    def _old_stock(self, items: Ints, pairs: Ints, row: Ints) -> OldStock:
        depots = (self.depots or self.shelves).take(items)
        return OldStock.on_shelves(self.service, self.shelves, pairs).with_warehouse(row, depots)

    def _today(self, pairs: Ints, cover_days: Ints, life: Ints | None) -> tuple[RiskPeriod, Floats]:
        service = self.service
        period, position = service.transfer_today(pairs, cover_days, self.shelves.take(pairs), life)
        if self.depots:
            until = service.lead[pairs] + cover_days
            changes = [
                OldStock.on_shelves(service, self.shelves, pairs[rows]).expiring(until[rows])
                for rows in in_blocks(np.arange(len(pairs)), SHELVES_AT_ONCE)
            ]
            period = corrected(period, np.concatenate(changes, axis=2))
        return period, position
