"""Uncertainty makes a longer cycle dearer. This prices that, for the schedule to count."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints, sum_by
from crossdock_core.demand.interface import Demand
from crossdock_core.frames import PAIR_TOTALS
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.policy.echelon import echelon_of
from crossdock_core.policy.fresh import cycle_waste
from crossdock_core.policy.risk_period import RiskPeriod
from crossdock_core.policy.service import ServiceModel, follows_forecast
from crossdock_core.schedule.plan import Plan
from crossdock_core.schedule.totals import with_paid_holding
from crossdock_core.stock.suppliers import setbacks

# Over a few days, demand's tail is fatter than a gamma's, so short cycles save less than it says.
STORE_RISK_SHARE = 0.5
# Each purchase may be late or short, and safety stock leaves this share of that as lost sales.
UNBUFFERED_SHARE = 0.15
TYPICAL_DAYS = 28  # risk is priced at these days' pace without promotions, so none moves a cycle


def _within(fleets: Plan, pairs: pl.DataFrame, master: MasterData) -> Plan:
    """Give the part of the `fleets` that a batch's `pairs` ride in, with those pairs in it."""
    leads = fleets.groups.select("members", "group").explode("members")
    pairs = pairs.with_columns(pl.col("group").replace_strict(*leads, default=None))
    return with_paid_holding(fleets.with_pairs(pairs.drop_nulls("group")), master)


def waste_risks(
    fleets: Plan, pairs: pl.DataFrame, demand: Demand, master: MasterData
) -> pl.DataFrame:
    """Give just the `waste_risk` of the fresh pairs, which is all that common cycles count."""
    is_fresh = look_up(master.items, "shelf_life_days", "item").is_not_null()
    plan = _within(fleets, pairs.filter(is_fresh), master)
    service = ServiceModel(plan, demand, master, follows_forecast(plan, master))
    waste = cycle_waste(service, plan, demand)
    return plan.pairs["group", "store", "item"].with_columns(waste_risk=waste)


def pair_risks(
    fleets: Plan, pairs: pl.DataFrame, demand: Demand, master: MasterData
) -> pl.DataFrame:
    """Give the `CYCLE_RISKS` of those of a batch's `pairs` that are in the `fleets`.

    Each is the slope of safety stock and lost sales, from half of the `common` cycle to the whole.
    """
    plan = _within(fleets, pairs, master)
    pairs = plan.pairs
    follows = follows_forecast(plan, master)
    if not follows.any():
        return pairs.select(
            *PAIR_TOTALS,
            follows_forecast=follows,
            store_risk=0.0,
            warehouse_risk=0.0,
            setback_cost=0.0,
            waste_risk=0.0,
        )
    service = ServiceModel(plan, demand.unpromoted(), master, follows)
    every, items = np.arange(pairs.height), np.arange(plan.items.height)
    pace = service.transfer(every, 0, np.full(pairs.height, TYPICAL_DAYS)).covered / TYPICAL_DAYS

    def spare_units(examples: Ints, period: RiskPeriod, covered: Floats) -> Floats:
        """Give safety stock, plus the units whose holding would cost what the lost sales do."""
        scale = covered / period.covered.clip(1e-9)
        typical = replace(
            period,
            mean=period.mean * scale,
            variance=period.variance * scale,
            covered=covered,
            spoilage=None,
        )
        cheaper = replace(typical, holding=typical.holding / math.e)
        level: Floats = service.reorder_point(examples, cheaper).clip(0) - typical.mean
        return level

    def slope(cycles: Ints, units: Callable[[Ints], Floats]) -> Floats:
        long, short = np.maximum(cycles, 2), np.maximum(cycles // 2, 1)
        rise: Floats = (units(long) - units(short)).clip(0) / (long - short)
        return rise

    def in_stores(days: Ints) -> Floats:
        return (
            spare_units(every, service.transfer(every, 0, days), pace * days) * service.is_uncertain
        )

    def in_echelon(days: Ints) -> Floats:
        echelon = echelon_of(
            service, items, plan.items["lead_days"].to_numpy(), days, keeps_to_cycle=True
        )
        return spare_units(echelon.example, echelon.period, item_pace * days)

    item_pace = sum_by(service.item, pace * service.is_uncertain, len(items))
    at_warehouse = (
        slope(plan.items["cycle_days"].to_numpy(), in_echelon)
        * plan.items["warehouse_unit_holding"].to_numpy()
    )
    share = pl.col("annual_demand") / plan.items["annual_demand"].gather(service.item)
    at_stake = np.zeros(pairs.height)
    bought = (plan.items[name].to_numpy() for name in ("item", "supplier", "cycle_days"))
    if risks := setbacks(master, *bought):
        days = (risks.mean_days - risks.usual_days)[service.item]
        at_stake = days * pace * service.worth * (service.is_uncertain & ~service.is_short_lived)
    return pairs.select(
        *PAIR_TOTALS,
        follows_forecast=follows,
        store_risk=pl.col("store_unit_holding")
        * pl.Series(slope(service.cycle, in_stores))
        * STORE_RISK_SHARE,
        warehouse_risk=share * pl.Series(at_warehouse[service.item]),
        setback_cost=at_stake * UNBUFFERED_SHARE,
        waste_risk=cycle_waste(service, plan, demand),
    )
