"""Orders may not meet all needs: stores run short, and released transfers are left uncovered."""

import numpy as np
import polars as pl

from crossdock_core.findings import combine, found, number
from crossdock_core.fixed_point import to_units
from crossdock_core.frames import SHORTAGES
from crossdock_core.orders.lanes import Lanes
from crossdock_core.orders.warehouse import Warehouse
from crossdock_core.schedule.plan import Plan


def by_store(short: pl.DataFrame, lanes: Lanes) -> pl.DataFrame:
    """Gather the pairs that run `short` into `SHORTAGES`."""
    if short.is_empty():
        return SHORTAGES.empty()
    listed = short.group_by("lane").agg(
        items="item",
        first_days="first_day",
        last_days="last_day",
        quantities=pl.col("quantity").round(6),
    )
    rows = (
        listed.join(lanes.rows["lane", "group_id", "partner_id", "plan_date"], on="lane")
        .sort("lane")
        .rename({"partner_id": "store_id"})
    )
    return SHORTAGES.of(rows).cast(SHORTAGES)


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
    """Warn once for each group that will run short, given every batch's `shortage_totals`."""
    if totals.is_empty():
        return combine([])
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


def uncovered_warnings(warehouse: Warehouse, plan: Plan) -> pl.DataFrame:
    """Warn of released transfers that the warehouse cannot supply. New ones never overdraw it."""
    days = np.arange(warehouse.days)
    balance = warehouse.balance(warehouse.sku)
    is_owed = (balance < 0) & (days < warehouse.limited_until[warehouse.sku, None])
    rows = np.flatnonzero(is_owed.any(axis=1))
    if not rows.size:
        return combine([])
    owing = plan.with_group(plan.items[rows], "warehouse_id", "plan_date").with_columns(
        units=to_units(-np.where(is_owed[rows], balance[rows], 0).min(axis=1)),
        first=is_owed[rows].argmax(axis=1),
        last=np.where(is_owed[rows], days, 0).max(axis=1),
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
