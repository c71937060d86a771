"""What the orders will not meet: the stores' shortages, and released transfers left uncovered."""

import numpy as np
import polars as pl

from crossdock_core.findings import found, number
from crossdock_core.fixed_point import to_units
from crossdock_core.frames import SHORTAGES
from crossdock_core.orders.lanes import Lanes
from crossdock_core.orders.warehouse import Warehouse
from crossdock_core.schedule.plan import Plan, from_groups


def by_store(short: pl.DataFrame, lanes: Lanes) -> pl.DataFrame:
    listed = short.group_by("lane").agg(
        items="item",
        first_days="first_day",
        last_days="last_day",
        quantities=pl.col("quantity").round(6),
    )
    rows = listed.join(lanes.rows, on="lane").sort("lane").rename({"partner_id": "store_id"})
    return rows.select(SHORTAGES.names()).cast(SHORTAGES)


def shortage_totals(shortages: pl.DataFrame) -> pl.DataFrame:
    def on(day: pl.Expr) -> pl.Expr:
        return pl.first("plan_date") + pl.duration(days=day)

    return shortages.group_by("group_id").agg(
        shelves=pl.col("items").list.len().sum(),
        units=pl.col("quantities").list.sum().sum(),
        first=on(pl.col("first_days").list.min().min()),
        last=on(pl.col("last_days").list.max().max()),
    )


def shortage_warnings(totals: pl.DataFrame) -> pl.DataFrame:
    """From every batch's `shortage_totals`."""
    groups = totals.group_by("group_id").agg(
        pl.sum("shelves", "units"), pl.min("first"), pl.max("last")
    )
    message = pl.format(
        "Projected shortage of {} units from {} to {} (item-store pairs: {}), before supply can "
        "reach the stores. Expedite what matters; `crossdock export` lists them all.",
        number("units", 1),
        "first",
        "last",
        "shelves",
    )
    return found(groups, "warning", "current_shortages", None, message)


def uncovered_warnings(warehouse: Warehouse, group_items: pl.DataFrame, plan: Plan) -> pl.DataFrame:
    """New transfers never overdraw the warehouse, so a deficit is owed to released ones."""
    days = np.arange(warehouse.days)
    balance = warehouse.balance(warehouse.sku)
    is_owed = (balance < 0) & (days < warehouse.supplied_from[:, None])
    rows = np.flatnonzero(is_owed.any(axis=1))
    owing = group_items[rows].with_columns(
        units=to_units(-np.where(is_owed[rows], balance[rows], 0).min(axis=1)),
        first=is_owed[rows].argmax(axis=1),
        last=np.where(is_owed[rows], days, 0).max(axis=1),
    )
    owing = owing.with_columns(
        from_groups(plan.groups, owing, name) for name in ("group_id", "warehouse_id", "plan_date")
    )
    message = pl.format(
        "Released transfers are uncovered: the warehouse lacks {} units from {} to {}, as a "
        "purchase is late, short or cancelled. Expedite it, or redate or cancel the transfers.",
        number("units"),
        *(pl.col("plan_date") + pl.duration(days=end) for end in ("first", "last")),
    )
    return found(
        owing, "warning", "transfer_orders", "quantity", message, ["warehouse_id", "item_id"]
    )
