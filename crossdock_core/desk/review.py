"""The morning's review gives today's lines for a workbook, and applies the planner's answers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from hashlib import blake2b
from pathlib import Path

import polars as pl

from crossdock_core.db.migrate import as_planner
from crossdock_core.db.published import published, releasable, release
from crossdock_core.desk.attention import dearest
from crossdock_core.desk.counts import COUNT_SHEET, apply_counts
from crossdock_core.desk.drafts import Change, Draft, read_drafts
from crossdock_core.desk.edits import apply_changes, refuse_all
from crossdock_core.desk.explain import explained_lines
from crossdock_core.desk.operations import refuse_stale
from crossdock_core.desk.revisit import revisit
from crossdock_core.desk.to_do import Morning, morning
from crossdock_core.errors import CrossdockError, UsageError
from crossdock_core.inputs.files.read import read_one
from crossdock_core.inputs.schema import column, table
from crossdock_core.inputs.settings import Settings

SHEET, COUNTS = "Orders", "Counts"
_ANSWERS = table(
    "review",
    "What is read back from the workbook.",
    order_id=column("text", "", required=True),
    item_id=column("text", "", required=True),
    quantity=column("number", "", required=True),
    approve=column("boolean", ""),
    comment=column("text", ""),
    planned=column("number", ""),
    version=column("text", ""),
)


@dataclass(frozen=True)
class Review:
    title: str
    morning: Morning
    attention: pl.DataFrame
    lines: pl.DataFrame  # explained, with their order's `version`
    counts: pl.DataFrame


def version_of(order_id: str, due_date: date, quantities: Mapping[str, float]) -> str:
    """Give a digest of an order, which tells whether it has changed since a workbook showed it."""
    lines = sorted(
        (item_id, round(float(units), 6)) for item_id, units in quantities.items() if units
    )
    return "v" + blake2b(repr((order_id, due_date, lines)).encode(), digest_size=6).hexdigest()


def review(settings: Settings, groups: Sequence[str] = ()) -> Review:
    with published(settings, groups=groups) as plan:
        due = plan.due_orders(settings.release_fence_days)
        lines, *_ = explained_lines(plan.connection, due["order_id"].to_list())
        lines = lines.with_columns(
            item_name=plan.name_of("item_id"), partner_name=plan.name_of("partner_id")
        )
        today = morning(plan, settings)
        details = dearest(today.details).with_columns(item_name=plan.name_of("item_id"))
        counts = plan.connection.frame("count_sheet").with_columns(
            item_name=plan.name_of("item_id"), store_name=plan.name_of("store_id")
        )
        if groups:
            counts = counts.join(plan.solution.store_schedules, on="store_id", how="semi")
            counts = counts.join(plan.solution.item_schedules, on="item_id", how="semi")
    orders = lines.group_by("order_id", "due_date").agg("item_id", "quantity")
    versions = [
        version_of(order_id, due_date, dict(zip(item_ids, quantities, strict=True)))
        for order_id, due_date, item_ids, quantities in orders.rows()
    ]
    lines = lines.join(
        orders.select("order_id", version=pl.Series(versions, dtype=pl.String)), on="order_id"
    )
    by_value = -pl.sum("value").over("order_id")
    return Review(
        plan.title, today, details, lines.sort("kind", by_value, "order_id", "item_id"), counts
    )


def apply_review(
    settings: Settings, path: Path, warn: Callable[[list[str]], None] = lambda warnings: None
) -> tuple[int, pl.DataFrame, int]:
    """Apply a workbook whole or not at all. Give the number of changed lines, the released orders,
    and the number of counts."""
    if not path.is_file():
        raise UsageError(f"There is no file {path}.")
    try:
        rows = read_one(path, _ANSWERS, settings, SHEET)
        counts = read_one(path, COUNT_SHEET, settings, COUNTS, is_optional=True)
    except CrossdockError as error:
        raise CrossdockError(f"Nothing was changed.\n{error}") from None
    rows = rows.with_columns(origin=pl.format("{}, row {}: ", pl.lit(path.name), "line"))
    with as_planner(settings) as transaction:
        drafts = read_drafts(transaction, set(rows["order_id"]))
        changes, approved, problems = [], [], []
        for order in rows.partition_by("order_id"):
            draft = drafts.get(order["order_id"][0])
            try:
                changes += _changes(order, draft)
            except CrossdockError as error:
                problems.append(str(error))
            if order["approve"].any() and draft and draft.status == "planned":
                approved.append(draft.order_id)
        refuse_all(problems)
        if changes:
            with revisit(settings) as current:
                warn(apply_changes(transaction, current, changes))
        orders = releasable(transaction, 0, through=date.max, order_ids=approved)
        if orders.height:
            refuse_stale(transaction, settings, orders)
            release(transaction, orders)
        # Last, or they would make the plan stale before its own orders are released.
        counted = apply_counts(transaction, settings, counts, f"{path.name}, sheet {COUNTS}")
    return len(changes), orders, counted


def _changes(rows: pl.DataFrame, draft: Draft | None) -> list[Change]:
    """Return the changes that one order's rows ask for and that are not made yet."""

    def refuse(is_wrong: pl.Expr, why: str) -> None:
        if (some := rows.filter(is_wrong)).height:
            raise CrossdockError(some["origin"][0] + why)

    order_id, version = rows["order_id"][0], rows["version"].max()
    # What an earlier apply of this workbook has edited is no reason to refuse it.
    edits = draft.edits if draft else {}
    ours = {item: edit for item, edit in edits.items() if version and edit["review"] == version}
    is_ours = pl.col("item_id").is_in(list(ours))
    is_changed = pl.col("quantity").ne_missing(pl.col("planned")) | is_ours
    changed, asked = rows.filter(is_changed), rows.filter(is_changed | pl.col("approve"))
    if asked.is_empty():
        return []
    refuse(pl.col("quantity").is_null(), "The quantity is empty. Enter 0 to drop the line.")
    is_repeat = ~pl.col("item_id").is_first_distinct()
    refuse(is_repeat, f"Order {order_id} has this item twice. Keep one row.")
    refuse(
        pl.col("approve").any() & ~pl.col("approve"),
        f"Another row approves order {order_id}, which goes whole or not at all. Enter 0 to drop "
        "a line.",
    )
    stale = CrossdockError(
        f"{asked['origin'][0]}Order {order_id} has changed since this workbook was written. Run "
        "`crossdock review` again."
    )
    if draft is None:
        raise stale
    now = draft.quantities
    changes = [
        Change(draft, row["item_id"], row["quantity"], row["comment"], str(version), row["origin"])
        for row in changed.to_dicts()
        if not abs(row["quantity"] - now.get(row["item_id"], 0)) < 1e-7
    ]
    written = now | {item: edit["reviewed_quantity"] for item, edit in ours.items()}
    is_same = version_of(order_id, draft.header["due_date"], written) == version
    if not is_same or (draft.status == "planned" and draft.run_id is None):
        raise stale
    return changes
