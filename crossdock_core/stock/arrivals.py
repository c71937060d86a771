"""Released lines do not always arrive as planned. This finds when they will, and warns of it.

The ledger's movements take a line without a receipt to arrive when due. That is wrong if
open_orders says otherwise, or if the line waits for a receipt. A late line is expected tomorrow: so
it is neither shipped on today nor ordered again at once.
"""

from dataclasses import replace

import polars as pl

from crossdock_core.findings import combine, found, number
from crossdock_core.frames import LISTINGS, MOVES
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pairs import PAIR
from crossdock_core.stock.ledger import Ledger

GRACE_DAYS = 7  # for which a late line still counts, unless open_orders keeps it alive
_LINE = ("order_id", "item_id")


def with_amendments(
    ledger: Ledger, rows: pl.DataFrame, master: MasterData, fence_days: int
) -> tuple[Ledger, pl.DataFrame]:
    """Amend the moves of the ledger's doubtful lines by what the `rows` of open_orders say of them.

    Also give those of the rows that are not of our orders.
    """
    lines, listings = ledger.doubtful, ledger.listings
    if lines.is_empty():
        return replace(ledger, listings=LISTINGS.empty()), rows
    key = ["reference", *PAIR]
    # An ERP may use a number again, so it names the latest order that is still open.
    names = (
        pl.concat(lines.with_columns(reference=name) for name in ("order_id", "erp_reference"))
        .sort("is_open", "start_date", "order_id")
        .unique(key, keep="last")
    )
    # The parts of a split line add up, but not one line that is listed under both of its names.
    listed = (
        rows.join(names.select(*key, *_LINE), on=key)
        .group_by(*_LINE, "reference")
        .agg(row_quantity=pl.sum("quantity").round(6), row_date=pl.max("due_date"))
        .sort("reference")
        .unique(_LINE, keep="first")
    )
    lines = lines.join(listed, on=_LINE, how="left").join(
        listings, on=[*_LINE, "quantity", "date"], how="left"
    )

    today = look_up(master.locations, "plan_date", "location")
    quantity, received, date = pl.col("quantity"), pl.col("received"), pl.col("date")
    row_quantity, row_date = pl.col("row_quantity"), pl.col("row_date")
    has_row = row_date.is_not_null()
    is_same = row_quantity.is_close(quantity) | row_quantity.is_close(quantity - received)
    is_done = ~pl.col("is_open") | (pl.col("has_receipt") & (received >= quantity))
    closed = lines.filter(has_row, is_done, row_quantity > 0)
    total = pl.when(is_same).then(quantity).otherwise(received + row_quantity)
    lines = lines.filter(~is_done).with_columns(
        was_listed=pl.col("listed_date").is_not_null(),
        listed_quantity=pl.coalesce(total, "listed_quantity", quantity),
        # If an overdue row is gone tomorrow, its goods came today.
        listed_date=pl.when(has_row)
        .then(pl.max_horizontal(row_date, today))
        .otherwise(pl.coalesce("listed_date", date)),
    )

    due, heard = pl.col("listed_date"), pl.col("last_received_on")
    left = (pl.col("listed_quantity") - received).clip(0)
    waits = heard.is_not_null() | pl.col("needs_receipt")
    is_late = ((row_date < today) | (waits & ((due < today) | (due <= heard)))).fill_null(False)
    days_silent = (today - pl.max_horizontal(due, heard)).dt.total_days()
    is_lost = is_late & ~has_row & (days_silent > GRACE_DAYS)
    expected = (
        pl.when(is_late).then(pl.max_horizontal(due, hoped_for(master, fence_days))).otherwise(due)
    )
    differs = (pl.col("listed_quantity") != quantity) | (due != date)
    amended = lines.filter(differs | is_late | pl.col("has_receipt"))
    warehouse = master.location_of(pl.col("warehouse_id"))
    amendments = [
        amended.filter(~pl.col("has_receipt")).with_columns(-quantity),
        amended.filter(~is_lost).with_columns(quantity=left, date=expected),
        amended.filter(warehouse != pl.col("location")).with_columns(
            location=warehouse, date="start_date", quantity=quantity - pl.col("listed_quantity")
        ),
    ]

    overdue = pl.format(
        "{} units were due on {} and have not been received; {}. Redate or cancel the order.",
        number(left, 6),
        pl.coalesce(row_date, due),
        pl.when(is_lost).then(pl.lit("they no longer count")).otherwise(pl.lit("they still count")),
    )
    overdue = overdue + pl.format(" The ERP calls it {}.", "erp_reference").fill_null("")
    other = pl.format(
        "Lists {} units for {}, where order {} has {} for {}. The row counts. If it is right, "
        "confirm it.",
        number(row_quantity, 6),
        row_date,
        "order_id",
        number(quantity - received, 6),
        date,
    )
    gone = pl.format(
        "Is of order {}, which has no such open line, so it does not count. Remove it.", "order_id"
    )
    late = lines.filter(is_late, left > 0, days_silent <= 2 * GRACE_DAYS)
    named = ["reference", "location_id", "item_id"]
    findings = [
        found(late, "warning", "orders", "quantity", overdue, _LINE),
        found(
            lines.filter(has_row, ~is_same | (row_date != date)),
            "warning",
            "open_orders",
            "quantity",
            other,
            named,
        ),
        found(closed, "warning", "open_orders", "reference", gone, named),
    ]
    return replace(
        ledger,
        amendments=pl.concat(map(MOVES.of, amendments)).filter(quantity != 0),
        listings=LISTINGS.of(lines.filter(has_row, differs | pl.col("was_listed"))),
        findings=combine(findings),
    ), rows.join(names, on=key, how="anti")


def hoped_for(master: MasterData, fence_days: int) -> pl.Expr:
    """Give the day on which late goods are expected at a `location`.

    At a warehouse that is past the fence, or transfers would be released on the hope of them.
    """
    days = 1 + fence_days * (pl.col("location") >= master.stores.height)
    return look_up(master.locations, "plan_date", "location") + pl.duration(days=days)
