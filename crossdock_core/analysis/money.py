"""These show a plan in money: what a line gains, and what other levels of service would cost."""

from dataclasses import replace

import numpy as np
import polars as pl

from crossdock_core.demand.interface import Demand
from crossdock_core.inputs.master import MasterData, look_up, row_number
from crossdock_core.pipeline.solution import Solution
from crossdock_core.policy.echelon import echelon_of, expected_buffers
from crossdock_core.policy.service import ServiceModel, follows_forecast
from crossdock_core.schedule.groups import Grouping
from crossdock_core.schedule.plan import Plan, sums
from crossdock_core.schedule.totals import PairSums, summed, with_paid_holding

HOLDING_FACTORS = 2.0 ** np.arange(-4, 5)
TRADE = ("sales_saved", "saved_value", "holding_cost", "waste_cost")


def with_published_days(
    members: pl.DataFrame, schedules: pl.DataFrame, key: str, usual: int = 1
) -> pl.DataFrame:
    """Add `cycle_days`. A newcomer takes the shortest of its group, or else the `usual` one."""
    days, keys = pl.col("cycle_days"), ["group_id", key]
    rows = members.join(schedules.select(*keys, days), on=keys, how="left", maintain_order="left")
    return rows.with_columns(pl.coalesce(days, days.min().over("group"), usual))


def as_published(plan: Plan, published: Solution, grouping: Grouping) -> Plan:
    """Give a plan of today's inputs the published cycles, and the offers that they rest on."""
    master, key = grouping.master, ["group_id", "item_id"]
    if master.offers.height:
        offers = master.offers.select(
            "item",
            "unit_cost",
            look_up(master.suppliers, "supplier_id", "supplier"),
            offer=row_number(),
        ).unique(["item", "unit_cost", "supplier_id"], keep="first")
        items = plan.items[*key, "group", "item", "annual_demand", "annual_level"]
        items = items.join(
            published.item_schedules[*key, "supplier_id", "unit_cost"], on=key, how="left"
        )
        items = items.join(offers, on=["item", "unit_cost", "supplier_id"], how="left")
        stores = plan.stores.with_columns(part=0)
        plan = with_paid_holding(summed(PairSums(items, stores, plan.pairs), grouping), master)
    items = with_published_days(plan.items, published.item_schedules, "item_id")
    stores = with_published_days(plan.stores, published.store_schedules, "store_id")
    return replace(plan, items=items, stores=stores)


def trades(lines: pl.DataFrame, plan: Plan, demand: Demand, master: MasterData) -> pl.DataFrame:
    """Give the sales that each uncertain line of one order saves until the next order, what they
    are worth, and the cost of holding what is left over and of its waste."""
    order = lines.row(0, named=True)
    service = ServiceModel(plan, demand, master, follows_forecast(plan, master))
    today = plan.groups.filter(group_id=order["group_id"])["plan_date"]
    is_transfer = order["kind"] == "transfer"
    pairs = plan.pair_ids().with_columns(pair=np.arange(plan.pairs.height))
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
        period = service.transfer(pair, (order["start_date"] - today[0]).days, days)
        position = period.mean - period.covered + stock
    else:
        echelon = echelon_of(service, service.item[pair], (order["due_date"] - today[0]).days, days)
        period = echelon.period
        position = period.by_arrival(period.mean + echelon.in_stores + stock - needed)
    saved, holding = period.trade(position, units)
    return lines.select(
        "item_id",
        sales_saved=saved,
        saved_value=saved * service.worth[pair],
        holding_cost=holding,
        waste_cost=period.waste(position, units),
    )


def service_curves(plan: Plan, demand: Demand, master: MasterData) -> pl.DataFrame:
    """Give each group's fill rate, and its annual cost of safety stock and of lost sales, at each
    `holding_factor`. The plan's own is 1."""
    curves = []
    for holding_factor in HOLDING_FACTORS:
        service = ServiceModel(plan, demand, master, follows_forecast(plan, master), holding_factor)
        safety = expected_buffers(service, plan)
        shelves = plan.pairs.select(
            "group",
            "annual_level",
            lost=safety.lost,
            lost_sales_cost=safety.lost * service.lost_sale_cost,
            safety_stock_cost=pl.col("store_unit_holding") * pl.Series(safety.in_stores),
        )
        held = pl.col("warehouse_unit_holding") * pl.Series(safety.at_warehouse)
        both = pl.concat(
            [shelves, plan.items.select("group", safety_stock_cost=held)], how="diagonal"
        )
        totals = sums(both, ["group"], *shelves.columns[1:])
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
