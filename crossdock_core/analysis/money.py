"""A plan in money, for people: what a line gains, and what other levels of service would cost."""

from dataclasses import replace

import numpy as np
import polars as pl

from crossdock_core.demand.interface import Demand
from crossdock_core.inputs.master import MasterData
from crossdock_core.pipeline.solution import Solution
from crossdock_core.policy.buffers import expected_buffers
from crossdock_core.policy.echelon import echelon_of
from crossdock_core.policy.service import ServiceModel, follows_forecast
from crossdock_core.schedule.plan import Plan, from_groups, sums

HOLDING_FACTORS = 2.0 ** np.arange(-4, 5)
TRADE = ("sales_saved", "saved_value", "holding_cost")


def as_published(plan: Plan, published: Solution, master: MasterData) -> Plan:
    """With the published cycles. A newcomer since then takes the shortest of its group."""

    def with_cycles(members: pl.DataFrame, schedules: pl.DataFrame, key: str) -> pl.DataFrame:
        days, keys = pl.col("cycle_days"), ["group_id", key]
        return (
            members.with_columns(from_groups(plan.groups, members, "group_id"))
            .join(schedules.select(*keys, days), on=keys, how="left", maintain_order="left")
            .with_columns(pl.coalesce(days, days.min().over("group"), 1))
        )

    return replace(
        plan,
        items=with_cycles(plan.items, published.item_schedules, "item_id"),
        stores=with_cycles(plan.stores, published.store_schedules, "store_id"),
        pairs=plan.pairs.with_columns(follows_forecast=follows_forecast(master)),
    )


def trades(lines: pl.DataFrame, plan: Plan, demand: Demand, master: MasterData) -> pl.DataFrame:
    """For the lines of one order whose demand is uncertain: the units of sales that each saves
    until the next order, what those are worth, and the cost of holding what is left over."""
    order, service = lines.row(0, named=True), ServiceModel(plan, demand, master)
    today = plan.groups.filter(group_id=order["group_id"])["plan_date"]
    is_transfer = order["kind"] == "transfer"
    pairs = plan.items.select("group_id", "item_id")[service.item].with_columns(
        plan.stores["store_id"].gather(service.store), pair=np.arange(len(service.item))
    )
    pairs = pairs.filter(service.is_uncertain, group_id=order["group_id"])
    pairs = pairs.filter(store_id=order["partner_id"]) if is_transfer else pairs.unique("item_id")
    lines = lines.join(pairs, on="item_id", maintain_order="left")
    if lines.is_empty() or order["start_date"] < today[0]:  # the forecast of that day is gone
        return pl.DataFrame(schema={"item_id": pl.String} | dict.fromkeys(TRADE, pl.Float64))
    pair, stock, needed, units = (
        lines[name].to_numpy() for name in ("pair", "stock", "demand", "quantity")
    )
    days = lines["cover_days"].to_numpy().astype(np.int64)
    if is_transfer:
        exposure = service.transfer(pair, (order["start_date"] - today[0]).days, days)
        position = exposure.mean - exposure.covered + stock
    else:
        system = echelon_of(service, service.item[pair], (order["due_date"] - today[0]).days, days)
        exposure = system.period
        position = exposure.by_arrival(exposure.mean + system.in_stores + stock - needed)
    saved, holding = exposure.trade(position, units)
    return lines.select(
        "item_id", sales_saved=saved, saved_value=saved * service.worth[pair], holding_cost=holding
    )


def service_curves(plan: Plan, demand: Demand, master: MasterData) -> pl.DataFrame:
    """Per group and `holding_factor`, where 1 is the plan's own: the fill rate, and the annual cost of
    safety stock and of lost sales."""
    curves = []
    for holding_factor in HOLDING_FACTORS:
        service = ServiceModel(plan, demand, master, holding_factor)
        in_stores, at_warehouse, lost = expected_buffers(service, plan)
        shelves = plan.pairs.select(
            "group",
            "annual_level",
            lost=lost,
            lost_sales_cost=lost * service.lost_sale_cost,
            safety_stock_cost=pl.col("store_unit_holding") * pl.Series(in_stores),
        )
        warehouse = plan.items.select(
            "group", safety_stock_cost=pl.col("warehouse_unit_holding") * pl.Series(at_warehouse)
        )
        totals = sums(
            pl.concat([shelves, warehouse], how="diagonal"), ["group"], *shelves.columns[1:]
        )
        curves.append(
            totals.select(
                plan.groups["group_id"],
                "lost_sales_cost",
                "safety_stock_cost",
                holding_factor=holding_factor,
                fill_rate=1 - pl.col("lost") / pl.col("annual_level"),
            )
        )
    return pl.concat(curves).filter(pl.col("fill_rate").fill_nan(1).min().over("group_id") < 1)
