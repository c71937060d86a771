"""Releasing hands planned orders to the ERP. The caller holds the planner's lock."""

from datetime import date

import polars as pl

from crossdock_core.db.connection import Transaction


def releasable(
    transaction: Transaction,
    fence_days: int,
    group_ids: list[str] | None = None,
    through: date | None = None,
    order_ids: list[str] | None = None,
) -> pl.DataFrame:
    """List the planned orders from the plan date to `through`, or else to the fence."""
    return transaction.frame(
        "releasable_orders",
        fence_days=fence_days,
        group_ids=group_ids,
        through=through,
        order_ids=order_ids,
    )


def release(transaction: Transaction, orders: pl.DataFrame) -> None:
    transaction.run(
        "release_orders",
        order_ids=orders["order_id"].to_list(),
        plan_dates=orders["plan_date"].to_list(),
    )
