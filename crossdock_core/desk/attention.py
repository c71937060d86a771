"""The held groups, shortages and order lines behind the to-do list, each valued at `unit_cost`."""

import polars as pl

from crossdock_core.db.published import Published
from crossdock_core.desk.explain import explained_lines
from crossdock_core.findings import number
from crossdock_core.frames import ATTENTION
from crossdock_core.inputs.settings import Settings
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.stock.arrivals import GRACE_DAYS

MOST_READ, MOST_SHOWN = 100_000, 200  # cases of each kind
UNUSUAL = 3  # times what its days need, and what its item is usually bought in
# The table and column of a finding, such as "items.pack_size".
PLACE = pl.concat_str("table_name", "column_name", separator=".", ignore_nulls=True)


def dearest(rows: pl.DataFrame) -> pl.DataFrame:
    """Keep as many of each kind of `attention` as people are shown."""
    return rows.filter(pl.int_range(pl.len()).over("what") < MOST_SHOWN)


def attention(plan: Published, settings: Settings) -> pl.DataFrame:
    """Give the `ATTENTION` rows, the dearest first."""
    own, run = plan.connection, plan.run
    where = {"group_ids": plan.group_ids, "most": MOST_READ}
    held = plan.held()
    values = own.frame("planned_values", group_ids=held["group_id"].to_list())
    place = pl.concat_str(PLACE, "row_key", separator=", ", ignore_nulls=True)
    stores = pl.when(stores=1).then("store_id").otherwise(pl.format("{} stores", "stores"))
    kinds = {
        "held group": held.join(values, on="group_id", how="left").with_columns(
            message=pl.format("{}: {}", place, "message"), in_all=pl.len()
        ),
        "shortage": own.frame("dearest_shortages", **where).with_columns(
            message=pl.format(
                "{} will lack {} units from {} to {}. Expedite what is on order.",
                stores,
                number("units", 1),
                "first_date",
                "last_date",
            )
        ),
        "late line": own.frame("late_lines", run_id=run["run_id"], **where),
        "unanswered order": own.frame(
            "unanswered_orders",
            plan_date=run["plan_date"],
            days=2 * GRACE_DAYS,
            hours=settings.stale_hours,
            **where,
        ).with_columns(
            message=pl.format(
                "This {} for {} was released on {} and is due on {}, but the ERP has not "
                "answered. Check that it has it.",
                "kind",
                "partner_id",
                "released_on",
                "due_date",
            )
        ),
        "unusual line": _unusual_lines(plan, settings).top_k(MOST_READ, by="value"),
    }
    parts = [ATTENTION.empty()]
    for what, rows in kinds.items():
        rows = rows.rename({"value": "worth"}).with_columns(what=pl.lit(what))
        parts.append(rows.select(pl.col(n).cast(t) for n, t in ATTENTION.items() if n in rows))
    rows = pl.concat(parts, how="diagonal")
    is_unbounded = (pl.col("what") == "held group") & pl.col("worth").is_null()
    return rows.sort(is_unbounded, "worth", descending=True, nulls_last=True, maintain_order=True)


def _unusual_lines(plan: Published, settings: Settings) -> pl.DataFrame:
    """List today's large purchase lines that no minimum, break or rise in price accounts for."""
    due = plan.due_orders(settings.release_fence_days).filter(kind="purchase")
    lines, *_ = explained_lines(plan.connection, due["order_id"].to_list())
    usual = pl.col("annual_demand") * pl.col("cycle_days") / DAYS_PER_YEAR
    sizes = plan.solution.item_schedules.select("group_id", "item_id", usual=usual)
    message = pl.format(
        "Is {} units, where its {} days need {}. Check it before you approve it.",
        number("quantity", 6),
        "cover_days",
        number("demand", 1),
    )
    return (
        lines.join(sizes, on=["group_id", "item_id"])
        .filter(
            pl.col("quantity") > UNUSUAL * pl.max_horizontal("demand", "usual", "pack_size"),
            ~pl.col("is_minimum") & pl.col("adjusted_for").is_null()
            | pl.col("edited_by").is_not_null(),
        )
        .with_columns(message=message, in_all=pl.len())
    )
