"""An operator announces changes, accepts jumps, releases orders and asks how things stand."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any

import polars as pl

from crossdock_core.dates import local_date
from crossdock_core.db.connection import Database, Transaction
from crossdock_core.db.migrate import as_planner
from crossdock_core.db.published import published, releasable, release
from crossdock_core.desk.attention import dearest
from crossdock_core.desk.overdrafts import Overdrafts
from crossdock_core.desk.revisit import revisit
from crossdock_core.desk.to_do import morning
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.history import SILENT_STORE
from crossdock_core.inputs.settings import Settings


def announce(database: Database, source: str, item_ids: list[str] | None = None) -> None:
    """Queue a change to the rows of these items, or by default of all."""
    with database.transaction() as transaction:
        transaction.run("announce_change", source=source, item_ids=item_ids)


def accept_jumps(settings: Settings, groups: Sequence[str]) -> pl.DataFrame:
    with as_planner(settings) as transaction, published(settings, groups=groups) as plan:
        accepted = transaction.frame("accept_jumps", group_ids=plan.group_ids)
        if accepted.is_empty():
            raise CrossdockError(
                f"No {'such ' * bool(groups)}group is held for a jump in demand. See "
                "`crossdock status`."
            )
        transaction.run("announce_change", source="accept", item_ids=[])
    return accepted.sort("group_id")


def with_values(settings: Settings, orders: pl.DataFrame, most: int) -> pl.DataFrame:
    """Return the orders with the `value` of the first `most`."""
    with Database.of(settings).reading() as connection:
        values = connection.frame("order_values", order_ids=orders["order_id"].head(most).to_list())
    return orders.join(values, on="order_id", how="left", maintain_order="left")


def release_orders(
    settings: Settings,
    order_ids: Sequence[str],
    groups: Sequence[str],
    through: date | None,
    dry_run: bool,
    force: bool = False,
) -> pl.DataFrame:
    """Release and return the named orders, or else all up to `through` or the fence.

    A repeat releases nothing."""
    with as_planner(settings) as transaction:
        with published(settings, groups=groups) as plan:
            group_ids = plan.group_ids if groups else None
        last_day = through or (date.max if order_ids else None)
        fence, named = settings.release_fence_days, list(order_ids) or None
        orders = releasable(transaction, fence, group_ids, last_day, named)
        released = transaction.run("released_ids", order_ids=list(order_ids)).scalars()
        if unknown := sorted(set(order_ids) - set(orders["order_id"]) - set(released)):
            raise CrossdockError(
                f"Nothing was released: {', '.join(unknown)} is not among the planned orders. "
                "List them with `crossdock show --orders`."
            )
        if dry_run or orders.is_empty():
            return orders
        if not force:
            refuse_stale(transaction, settings, orders)
        release(transaction, orders)
    return orders


def refuse_stale(transaction: Transaction, settings: Settings, orders: pl.DataFrame) -> None:
    """Raise if the inputs have changed since `orders` were planned.

    An edit alone needs no new plan, unless it has taken away what these orders would ship."""
    changes = transaction.run("unplanned_changes").one()
    is_stale, edited = changes.is_stale, changes.edited
    why = "the inputs or the ERP's answers have changed since these orders were planned"
    if not is_stale and edited and "transfer" in orders["kind"]:
        with revisit(settings) as current:
            supply = Overdrafts(current, set(orders["group_id"]), edited)
            planned = supply.planned(transaction)
            is_going = is_listed("order_id", orders["order_id"])
            going = planned.filter(is_going, kind="transfer").sort("date")
            for line in going.unique(["warehouse_id", "item_id"], keep="first").iter_slices(1):
                if supply.overdraft(planned, line, is_going):
                    is_stale = True
                    why = f"an edit leaves too little {line['item_id'][0]} for these transfers"
    if is_stale:
        raise CrossdockError(
            f"Nothing was released: {why}. Run `crossdock plan --changed` first, with a horizon, "
            "or release with --force."
        )


def status(settings: Settings) -> dict[str, Any]:
    with published(settings) as plan:
        latest = plan.connection.frame("recent_runs", most=1).row(0, named=True)
        changes = plan.connection.frame("change_queue").row(0, named=True)
        held, today = plan.held(), morning(plan, settings)
        due = plan.due_orders(settings.release_fence_days).height
        silent = plan.findings.filter(pl.col("message").str.starts_with(SILENT_STORE))

    now, limit = datetime.now(UTC), timedelta(hours=settings.stale_hours)
    age = now - plan.run["finished_at"]
    stale = []
    if age > limit:
        stale.append(f"No run has been published for {age / timedelta(hours=1):,.1f} hours.")
    # A day of slack, since warehouses may lie in other time zones.
    if plan.run["plan_date"] < local_date(now - limit, settings.timezone) - timedelta(1):
        stale.append(f"The plan is for {plan.run['plan_date']}, which has passed.")
    return {
        "run_id": plan.run["run_id"],
        "plan_date": plan.run["plan_date"],
        "published_at": plan.run["finished_at"],
        "age_hours": age / timedelta(hours=1),
        "is_stale": bool(stale),
        "stale_because": stale,
        "groups": plan.groups.height,
        "held": held,
        "silent_stores": silent.select("row_key", "message"),
        "orders_to_release": due,
        "attention": dearest(today.details),
        "to_release": today.orders,
        "shelves_to_count": today.shelves_to_count,
        "to_do": today.to_do,
        "latest_run": latest,
        "changes_waiting": changes["waiting"],
        "changes_waiting_since": changes["since"],
    }
