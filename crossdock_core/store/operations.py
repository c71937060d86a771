"""What an operator asks of the database: announce, accept, release, and how things stand."""

import json
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any

import polars as pl

from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.history import SILENT_STORE
from crossdock_core.inputs.master import local_date
from crossdock_core.orders.documents import unpacked_reasons
from crossdock_core.postgres.connection import Database
from crossdock_core.postgres.lock import lock_planner
from crossdock_core.postgres.migrate import require_current
from crossdock_core.settings import Settings
from crossdock_core.store.published import Published, matching
from crossdock_core.store.release import releasable, release

_ADJUSTMENTS = pl.Schema({"item_id": pl.String, "packs": pl.Int64, "cause": pl.String})


def announce(database: Database, source: str, item_ids: list[str] | None = None) -> None:
    """Queue a change to the rows of these items, or by default of all."""
    with database.transaction() as transaction:
        transaction.run("announce_change", source=source, item_ids=item_ids)


def accept_jumps(settings: Settings, groups: Sequence[str]) -> pl.DataFrame:
    database = require_current(Database.of(settings))
    with database.transaction() as transaction:
        lock_planner(transaction)
        with database.reading() as connection:
            group_ids = Published(connection, groups=groups).group_ids
        accepted = transaction.frame("accept_jumps", group_ids=group_ids)
        if accepted.is_empty():
            raise CrossdockError(
                f"No {'such ' * bool(groups)}group is held for a jump in demand. See "
                "`crossdock status`."
            )
        transaction.run("announce_change", source="accept", item_ids=[])
    return accepted.sort("group_id")


def release_orders(
    settings: Settings,
    order_ids: Sequence[str],
    groups: Sequence[str],
    through: date | None,
    dry_run: bool,
    force: bool = False,
) -> pl.DataFrame:
    """The named orders, or else all up to `through` or the fence. A repeat releases nothing."""
    database = require_current(Database.of(settings))
    with database.transaction() as transaction:
        lock_planner(transaction)
        with database.reading() as connection:
            plan = Published(connection)
        group_ids = matching(plan.groups, groups) if groups else None
        last_day = through or (date.max if order_ids else None)
        fence, named = settings.release_fence_days, list(order_ids) or None
        orders = releasable(transaction, fence, group_ids, last_day, named)
        released = transaction.run("our_references", references=list(order_ids)).scalars()
        if unknown := sorted(set(order_ids) - set(orders["order_id"]) - set(released)):
            raise CrossdockError(
                f"Nothing was released: {', '.join(unknown)} is not among the planned orders. "
                "List them with `crossdock show --orders`."
            )
        if dry_run or orders.is_empty():
            return orders
        if not force and transaction.run("change_queue").one().waiting:
            raise CrossdockError(
                "Nothing was released: the inputs or the ERP's answers have changed since these "
                "orders were planned. Run `crossdock plan --changed` first, or pass --force."
            )
        release(transaction, orders)
    return orders


def status(settings: Settings) -> dict[str, Any]:
    with require_current(Database.of(settings)).reading() as connection:
        plan = Published(connection)
        latest = connection.frame("recent_runs", most=1).row(0, named=True)
        changes = connection.frame("change_queue").row(0, named=True)
        held = plan.held()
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
        "latest_run": latest,
        "changes_waiting": changes["waiting"],
        "changes_waiting_since": changes["since"],
    }


def explain(settings: Settings, order_id: str, item_id: str | None) -> pl.DataFrame:
    with require_current(Database.of(settings)).reading() as connection:
        lines = connection.frame("explain_order", order_id=order_id)
        order = connection.frame("order_reasons", order_id=order_id)
    if order.is_empty():
        raise CrossdockError(
            f"There is no order {order_id}. List them with `crossdock show --orders`."
        )
    lines = lines.hstack(unpacked_reasons(order["reasons"].item()))
    notes = pl.DataFrame(json.loads(order["adjustments"].item() or "[]"), _ADJUSTMENTS)
    notes = notes.rename({"packs": "adjusted_packs", "cause": "adjusted_for"})
    left_behind = notes.join(lines, on="item_id", how="anti")
    lines = lines.join(notes, on="item_id", how="left", maintain_order="left").with_columns(
        left_behind=pl.lit(left_behind["item_id"].implode()).first()
    )
    if item_id is not None and item_id not in lines["item_id"]:
        why = "it is not needed then, or not planned here"
        if item_id in order["cut_item_ids"].item():
            why = "the warehouse has none to give"
        for _, packs, cause in left_behind.filter(item_id=item_id).rows():
            why = f"its {-packs:,} packs were left behind ({cause})"
        raise CrossdockError(f"Order {order_id} has no line for {item_id}: {why}.")
    need = (pl.col("demand") + pl.col("safety_stock") - pl.col("stock")).round_sig_figs(6)
    spare = pl.col("quantity") - need
    is_minimum = (
        (pl.col("kind") == "purchase")
        & pl.col("adjusted_for").is_null()
        & (spare > pl.col("pack_size") + need * 1e-5)
    )
    return lines.filter(
        pl.lit(item_id is None) | (pl.col("item_id") == pl.lit(item_id, pl.String))
    ).with_columns(need=need, is_minimum=is_minimum)
