"""Today's lines are compared with those that the last plan of an earlier day had for today."""

import polars as pl

from crossdock_core.db.published import Published
from crossdock_core.findings import number
from crossdock_core.orders.documents import unpacked_reasons

_LINE = ["kind", "warehouse_id", "partner_id", "item_id"]
_CAUSES = {
    "demand": "the forecast",
    "stock": "the stock on arrival",
    "safety_stock": "the safety stock",
}


def changed_lines(plan: Published) -> pl.DataFrame | None:
    """Give the lines that differ, the dearest change first, or None if no such plan is known."""
    where = {"plan_date": plan.run["plan_date"], "group_ids": plan.group_ids}
    lines = plan.connection.frame("lines_then_and_now", **where)
    orders = plan.connection.frame("reasons_then_and_now", **where)
    if not (
        orders["is_old"].any() or plan.connection.frame("planned_today_before", **where).item()
    ):
        return None
    lines = lines.hstack(unpacked_reasons(b"".join(orders["reasons"])))
    old, new = (
        lines.filter(is_old=is_old)
        .group_by(_LINE)
        .agg(pl.first("order_id", "unit_cost"), pl.max("cover_days"), pl.sum("quantity", *_CAUSES))
        for is_old in (True, False)
    )
    edits = plan.connection.frame("edits_of_orders", order_ids=lines["order_id"].unique().to_list())
    rows = new.join(old, on=_LINE, how="full", coalesce=True, suffix="_old").with_columns(
        (pl.coalesce(name, f"{name}_old") for name in ("order_id", "unit_cost")),
        old_quantity=pl.col("quantity_old").fill_null(0),
    )
    rows = rows.join(
        edits["order_id", "item_id", "edited_by"], on=["order_id", "item_id"], how="left"
    )
    quantity = pl.col("quantity").fill_null(0)
    rows = rows.select(
        *_LINE,
        "order_id",
        "old_quantity",
        quantity,
        value_change=(quantity - pl.col("old_quantity")) * pl.col("unit_cost"),
        why=_why(
            is_old_truck=pl.col("quantity_old").count().over(_LINE[:3]) > 0,
            is_new_truck=pl.col("quantity").count().over(_LINE[:3]) > 0,
        ),
    )
    rows = rows.filter(pl.col("quantity") != pl.col("old_quantity"))
    return rows.sort(-pl.col("value_change").abs(), *_LINE, nulls_last=True)


def _why(is_old_truck: pl.Expr, is_new_truck: pl.Expr) -> pl.Expr:
    """Name the cause of a change. The flags say whether each plan has the line's order at all."""

    def moved(name: str) -> pl.Expr:
        return (pl.col(name) - pl.col(f"{name}_old")).abs()

    largest = pl.max_horizontal(map(moved, _CAUSES))
    causes = (
        pl.when(moved(name) == largest).then(
            pl.format(f"{words} went from {{}} to {{}}", number(f"{name}_old", 1), number(name, 1))
        )
        for name, words in _CAUSES.items()
    )
    need = pl.format(
        "{} left on arrival, for demand of {} and safety stock of {}",
        *(number(name, 1) for name in ("stock", "demand", "safety_stock")),
    )
    days = pl.format("it must last {} days, not {}", "cover_days", "cover_days_old")
    is_new, is_gone = pl.col("quantity_old").is_null(), pl.col("quantity").is_null()
    return (
        pl.when(pl.col("edited_by").is_not_null())
        .then("edited by " + pl.col("edited_by"))
        .when(is_new & ~is_old_truck)
        .then("off the schedule, so decided only today: " + need)
        .when(is_new)
        .then("now needed: " + need)
        .when(is_gone & ~is_new_truck)
        .then(pl.lit("the whole order is not needed or does not pay today"))
        .when(is_gone)
        .then(pl.lit("the stock now lasts, or the warehouse has none to send"))
        .when(pl.col("cover_days") != pl.col("cover_days_old"))
        .then(days)
        .when(largest < 0.05)
        .then(pl.lit("the warehouse's stock, a limit or the terms changed"))
        .otherwise(pl.coalesce(causes))
    )
