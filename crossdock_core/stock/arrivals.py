"""Released lines do not always arrive as planned. This finds when they will, and warns of it.

The ledger's movements take a line without a receipt to arrive when due. That is wrong if
open_orders says otherwise, or if the line waits for a receipt. A late line is expected when its
supplier's late lines usually come, but never today: so it is neither shipped on nor ordered again.
"""

from dataclasses import replace

import polars as pl

from crossdock_core.findings import combine, found, number
from crossdock_core.frames import LISTINGS, MOVES
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pairs import PAIR
from crossdock_core.stock.ledger import Ledger
from crossdock_core.stock.suppliers import expected_delay

GRACE_DAYS = 7  # for which a late line still counts, unless open_orders keeps it alive
_LINE = ("order_id", "item_id")
_QUANTITY, _RECEIVED, _LISTED = pl.col("quantity"), pl.col("received"), pl.col("listed_quantity")
_ROWS = pl.col("row_quantity")  # all that open_orders lists of a line tonight
_IS_SAME = _ROWS.is_close(_QUANTITY) | _ROWS.is_close(_QUANTITY - _RECEIVED)


def with_amendments(
    ledger: Ledger, rows: pl.DataFrame, master: MasterData, fence_days: int
) -> tuple[Ledger, pl.DataFrame]:
    """Amend the moves of the ledger's doubtful lines by what the `rows` of open_orders say of them.

    Also give those of the rows that are not of our orders.
    """
    if ledger.doubtful.is_empty():
        return replace(ledger, listings=LISTINGS.empty()), rows
    key = ["reference", *PAIR]
    # An ERP may use a number again, so it names the latest order that is still open.
    names = (
        pl.concat(ledger.doubtful.with_columns(reference=n) for n in ("order_id", "erp_reference"))
        .sort("is_open", "start_date", "order_id")
        .unique(key, keep="last")
    )
    # The parts of a split line add up, but not one line that is listed under both of its names.
    listed = (
        rows.join(names.select(*key, *_LINE), on=key)
        .filter(pl.col("reference") == pl.min("reference").over(_LINE))
        .group_by(*_LINE, "reference", row_date="due_date")
        .agg(listed_quantity=pl.sum("quantity").round(6))
    )
    totals = listed.group_by(*_LINE, "reference").agg(
        row_quantity=_LISTED.sum().round(6), last_date=pl.max("row_date")
    )
    lines = ledger.doubtful.join(totals, on=_LINE, how="left")
    is_done = ~pl.col("is_open") | (pl.col("has_receipt") & (_RECEIVED >= _QUANTITY))
    closed, lines = lines.filter(is_done, _ROWS > 0), lines.filter(~is_done)
    parts = _parts(lines, listed.drop("reference"), ledger.listings, master)

    today = look_up(master.locations, "plan_date", "location")
    date, due, heard, row_date = map(
        pl.col, ("date", "listed_date", "last_received_on", "row_date")
    )
    promised, total = pl.coalesce(row_date, due), _LISTED.sum().over(_LINE).round(6)
    waits = heard.is_not_null() | pl.col("needs_receipt")
    is_late = ((row_date < today) | (waits & ((due < today) | (due <= heard)))).fill_null(False)
    days_silent = (today - pl.max_horizontal(due, heard)).dt.total_days() - _delay(parts, master)
    parts = parts.with_columns(
        # Receipts count towards the earliest parts.
        left=pl.min_horizontal(_LISTED.cum_sum().over(_LINE) - _RECEIVED, _LISTED).round(6).clip(0),
        total=total,
        days_silent=days_silent,
        is_late=is_late,
        is_lost=is_late & row_date.is_null() & (days_silent > GRACE_DAYS),
        differs=((total != _QUANTITY) | (due != date)).any().over(_LINE),
        hoped_for=pl.max_horizontal(due, hoped_for(parts, promised, master, fence_days)),
    )
    amended = parts.filter(pl.any_horizontal("differs", "is_late", "has_receipt").any().over(_LINE))
    whole = amended.unique(_LINE, maintain_order=True)
    warehouse = master.location_of(pl.col("warehouse_id"))
    amendments = [
        whole.filter(~pl.col("has_receipt")).with_columns(-_QUANTITY),
        amended.filter(~pl.col("is_lost")).with_columns(
            quantity="left", date=pl.when("is_late").then("hoped_for").otherwise(due)
        ),
        whole.filter(warehouse != pl.col("location")).with_columns(
            location=warehouse, date="start_date", quantity=_QUANTITY - pl.col("total")
        ),
    ]
    is_news = _ROWS.is_not_null() & (pl.col("differs") | pl.col("was_listed"))
    return replace(
        ledger,
        amendments=pl.concat(map(MOVES.of, amendments)).filter(_QUANTITY != 0),
        listings=LISTINGS.of(parts.filter(is_news)),
        findings=_warnings(parts, lines, closed),
    ), rows.join(names, on=key, how="anti")


def _parts(
    lines: pl.DataFrame, listed: pl.DataFrame, remembered: pl.DataFrame, master: MasterData
) -> pl.DataFrame:
    """Cut each line into the parts in which it comes, in the order of their `listed_date`.

    They are those that open_orders has `listed` tonight, or else had earlier, or else the line.
    """
    today = look_up(master.locations, "plan_date", "location")
    old = lines.join(remembered, on=[*_LINE, "quantity", "date"]).sort(*_LINE, "listed_date")
    # Where a part of several has fallen due and is no longer listed, it has come.
    gone = _LISTED.cum_sum(reverse=True).over(_LINE) - _ROWS
    came = old.with_columns(listed_quantity=pl.min_horizontal(gone, _LISTED).round(6)).filter(
        pl.len().over(_LINE) > 1, ~_IS_SAME, _LISTED > 0, pl.col("listed_date") <= today
    )
    unlisted = lines.filter(_ROWS.is_null()).join(old, on=_LINE, how="anti")
    parts = pl.concat(
        [
            # If an overdue row is gone tomorrow, its goods came today.
            lines.join(listed, on=_LINE).with_columns(
                listed_date=pl.max_horizontal("row_date", today)
            ),
            came,
            old.filter(_ROWS.is_null()),
            unlisted.with_columns(listed_quantity="quantity", listed_date="date"),
        ],
        how="diagonal",
    ).sort(*_LINE, "listed_date", "row_date")
    # Rows may leave out what has been received, so the first part is given that.
    known = _LISTED.sum().over(_LINE)
    total = pl.when(_IS_SAME).then(_QUANTITY).otherwise(pl.max_horizontal(known, _RECEIVED + _ROWS))
    is_first = pl.int_range(pl.len()).over(_LINE) == 0
    seen = old.select(*_LINE, was_listed=True).unique()
    return parts.join(seen, on=_LINE, how="left", maintain_order="left").with_columns(
        pl.col("was_listed").fill_null(False),
        listed_quantity=(_LISTED + is_first * (total - known)).round(6),
    )


def _warnings(parts: pl.DataFrame, lines: pl.DataFrame, closed: pl.DataFrame) -> pl.DataFrame:
    counts = pl.when("is_lost").then(pl.lit("no longer")).otherwise(pl.lit("still"))
    overdue = pl.format(
        "{} units were due on {} and have not been received; they {} count. Redate or cancel the "
        "order.",
        number("left", 6),
        pl.coalesce("row_date", "listed_date"),
        counts,
    ) + pl.format(" The ERP calls it {}.", "erp_reference").fill_null("")
    other = pl.format(
        "Lists {} units for {}, where order {} has {} for {}. The row counts. If it is right, "
        "confirm it.",
        number(_ROWS, 6),
        "last_date",
        "order_id",
        number(_QUANTITY - _RECEIVED, 6),
        "date",
    )
    gone = pl.format(
        "Is of order {}, which has no such open line, so it does not count. Remove it.", "order_id"
    )
    late = parts.filter("is_late", pl.col("left") > 0, pl.col("days_silent") <= 2 * GRACE_DAYS)
    changed = lines.filter(~_IS_SAME | (pl.col("last_date") != pl.col("date")))
    named = ["reference", "location_id", "item_id"]
    return combine(
        [
            found(late, "warning", "orders", "quantity", overdue, _LINE),
            found(changed, "warning", "open_orders", "quantity", other, named),
            found(closed, "warning", "open_orders", "reference", gone, named),
        ]
    )


def hoped_for(rows: pl.DataFrame, due: pl.Expr, master: MasterData, fence_days: int) -> pl.Expr:
    """Give the day on which the goods of these `rows` are expected, if they are late.

    At a warehouse that is past the fence, or transfers would be released on the hope of them.
    """
    days = 1 + fence_days * (pl.col("location") >= master.stores.height)
    soonest = look_up(master.locations, "plan_date", "location") + pl.duration(days=days)
    return due + pl.duration(days=_delay(rows, master, (soonest - due).dt.total_days()))


def _delay(rows: pl.DataFrame, master: MasterData, at_least: pl.Expr | int = 0) -> pl.Expr:
    """Give the days by which each row's goods usually miss their date, if by `at_least` so many."""
    days = rows.select("item", days=at_least)["days"].cast(pl.Int64).to_numpy()
    usual = pl.Series(expected_delay(master, rows, days))
    is_purchase = pl.col("location") >= master.stores.height
    return pl.when(is_purchase).then(usual).otherwise(pl.Series(days))
