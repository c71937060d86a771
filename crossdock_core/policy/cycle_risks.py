"""What uncertainty adds to the cost of a longer cycle, for the tailored search to count."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints
from crossdock_core.demand.interface import Demand
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.policy.echelon import echelon_of
from crossdock_core.policy.service import RiskPeriod, ServiceModel, follows_forecast
from crossdock_core.schedule.plan import PAIR_SUMS, Plan, in_order

TYPICAL_DAYS = 28  # costs are taken at these days' pace, so that no promotion moves a cycle


def pair_risks(
    fleets: Plan, pairs: pl.DataFrame, demand: Demand, master: MasterData
) -> pl.DataFrame:
    """Those of a batch's `pairs` that are in the `fleets`, with the annual cost of one more day of
    their store's cycle, `store_risk`, and of their item's, `warehouse_risk`: the slope of safety
    stock and lost sales, from half of the `common` cycles to the whole."""
    leads = fleets.groups.select("members", "group").explode("members")
    pairs = pairs.with_columns(pl.col("group").replace_strict(*leads, default=None))
    pairs = pairs.drop_nulls("group").with_columns(follows_forecast=follows_forecast(master))
    plan, kept = fleets.with_pairs(pairs), (*PAIR_SUMS, "follows_forecast")
    if not pairs["follows_forecast"].any():
        return pairs.select(*kept, store_risk=0.0, warehouse_risk=0.0)
    service = ServiceModel(plan, demand, master)
    every, items = np.arange(pairs.height), np.arange(plan.items.height)
    pace = service.transfer(every, 0, np.full(pairs.height, TYPICAL_DAYS)).covered / TYPICAL_DAYS

    def spare_units(examples: Ints, period: RiskPeriod, covered: Floats) -> Floats:
        """Safety stock, and the units whose holding would cost as much as the sales still lost."""
        scale = covered / period.covered.clip(1e-9)
        typical = replace(
            period,
            mean=period.mean * scale,
            variance=period.variance * scale,
            covered=covered,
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

    def in_system(days: Ints) -> Floats:
        echelon = echelon_of(service, items, plan.items["lead_days"].to_numpy(), days)
        return spare_units(echelon.example, echelon.period, item_pace * days)

    item_pace = np.bincount(service.item, pace * service.is_uncertain, len(items)).astype(
        np.float64
    )
    at_warehouse = (
        slope(plan.items["cycle_days"].to_numpy(), in_system)
        * plan.items["warehouse_unit_holding"].to_numpy()
    )
    share = pl.col("annual_demand") / plan.items["annual_demand"].gather(service.item)
    return pairs.select(
        *kept,
        store_risk=pl.col("store_unit_holding") * pl.Series(slope(service.cycle, in_stores)),
        warehouse_risk=share * pl.Series(at_warehouse[service.item]),
    )


def with_risks(plan: Plan, risks: Sequence[pl.DataFrame], master: MasterData) -> Plan:
    """Take the batches' `pair_risks`, and add to each item the `line_cost` that a longer cycle
    saves."""
    # Where a pack or a minimum exceeds the economic quantity, it decides how often a line is paid.
    least = pl.max_horizontal(
        look_up(master.items, name, "item") for name in ("pack_size", "min_order_quantity")
    )
    cost = pl.col("order_cost")
    economic = (2 * cost * pl.col("annual_demand") / pl.col("warehouse_unit_holding")).sqrt()
    line_cost = pl.when(least > economic).then(0.0).otherwise(cost)
    return replace(
        plan,
        pairs=in_order(pl.concat(risks), master),
        items=plan.items.with_columns(line_cost=line_cost),
    )
