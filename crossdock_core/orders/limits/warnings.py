"""Warnings say what a capacity or a minimum has cut, and which limits cannot be met at all."""

import polars as pl

from crossdock_core.findings import combine, found, number
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.weekdays import WEEK
from crossdock_core.orders.adjustments import DOCK_FULL, TRUCK_FULL
from crossdock_core.orders.lanes import Lanes
from crossdock_core.schedule.plan import Plan

# The cause of a cut, its table, the limit's column, and the id of its row.
_LIMITS = (
    (TRUCK_FULL, "stores", "truck_capacity", "store_id"),
    (DOCK_FULL, "warehouses", "daily_capacity", "warehouse_id"),
)
_DATE = pl.col("plan_date") + pl.duration(days="day")


def _up(value: pl.Expr) -> pl.Expr:
    return number((value * 100).round(4).ceil() / 100)


def cut_warnings(notes: pl.DataFrame, lanes: Lanes) -> pl.DataFrame:
    if notes.is_empty():
        return combine([])
    cuts = notes.join(lanes.rows, on="lane").with_columns(store_id="partner_id")
    parts = []
    for cause, table, limit, key in _LIMITS:
        days = cuts.filter(cause=cause).group_by("group_id", key, limit, date=_DATE)
        rows = (
            days.agg(-pl.sum("units"), pl.max("enough"))
            .group_by("group_id", key, limit)
            .agg(pl.max("units", "enough"), pl.min("date"), days=pl.len())
        )
        message = pl.format(
            "Is {}, and is full on {} of the days from {}. Up to {} units stay behind, and follow "
            "when there is room. {} would carry them all.",
            number(limit),
            "days",
            "date",
            number("units"),
            _up(pl.col("enough")),
        )
        parts.append(found(rows, "warning", table, limit, message, [key]))
    return combine(parts)


def capacity_warnings(plan: Plan, master: MasterData) -> pl.DataFrame:
    """Warn of a pack that fits in no truck, and of demand beyond a week's trucks or the dock."""
    volume = look_up(master.items, "volume", "item")
    rows = plan.with_group(plan.pairs, "group_id", "fleet_id", "warehouse_id").with_columns(
        *(
            look_up(master.stores, n, "store")
            for n in ("store_id", "truck_capacity", "weekdays", "lead_days")
        ),
        look_up(master.warehouses, "daily_capacity", look_up(master.stores, "warehouse", "store")),
        look_up(master.items, "item_id", "item"),
        pack=look_up(master.items, "pack_size", "item") * volume,
        weekly=pl.col("annual_level") * volume * WEEK / DAYS_PER_YEAR,
    )
    # The weekdays of shipping: those of arrival, turned back by the lead time.
    shipping = pl.col("weekdays") * (2**WEEK + 1) // 2 ** (pl.col("lead_days") % WEEK) % 2**WEEK
    parts = []
    for (_, table, limit, key), sharing in zip(
        _LIMITS, (["fleet_id", "store_id"], ["warehouse_id"]), strict=True
    ):
        limited = rows.drop_nulls(limit)
        packs = limited.filter(pl.col("pack") > pl.col(limit) * (1 + 1e-9)).sort("pack", "item_id")
        message = pl.format(
            "Is {}, so a pack of {} never ships. Raise it to {}, or use a smaller pack.",
            number(limit),
            "item_id",
            _up(pl.col("pack")),
        )
        packs = packs.unique(["group_id", key], keep="last")
        parts.append(found(packs, "warning", table, limit, message, [key]))
        days = shipping.bitwise_or().bitwise_count_ones()
        loads = limited.group_by(sharing).agg(
            pl.first(limit), pl.col("group_id").unique(), days=days, daily=pl.sum("weekly") / days
        )
        message = pl.format(
            "Is {}, and demand needs {} on each of {} shipping days a week. Raise it to that, or "
            "add delivery days.",
            number(limit),
            _up(pl.col("daily")),
            "days",
        )
        loads = loads.filter(pl.col("daily") > pl.col(limit) * (1 + 1e-6)).explode("group_id")
        parts.append(found(loads, "warning", table, limit, message, [key]))
    return combine(parts)


def minimum_warnings(unmet: list[tuple[int, int, float]], lanes: Lanes) -> pl.DataFrame:
    if not unmet:
        return combine([])
    rows = pl.DataFrame(unmet, ["lane", "day", "most"], orient="row").unique("lane", keep="first")
    message = pl.format(
        "Is {}, and all that would sell in time is worth {}, so nothing is bought from it for {}. "
        "Lower it to that, or order by hand.",
        number("min_order_value"),
        number((pl.col("most") * 100).round(4).floor() / 100),
        _DATE,
    )
    rows = rows.join(lanes.rows, on="lane").rename({"partner_id": "supplier_id"})
    return found(rows, "warning", "suppliers", "min_order_value", message, ["supplier_id"])
