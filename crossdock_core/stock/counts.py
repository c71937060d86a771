"""The rows of `stock` and `open_orders` become counts and dated arrivals."""

from dataclasses import replace
from datetime import date, timedelta

import polars as pl

from crossdock_core.findings import combine, found
from crossdock_core.frames import COUNTS, MOVES
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pairs import PAIR, PairTables
from crossdock_core.inputs.tables import OPEN_ORDERS
from crossdock_core.stock.arrivals import with_amendments
from crossdock_core.stock.ledger import Ledger


def with_counts_and_arrivals(
    ledger: Ledger,
    rows: PairTables,
    master: MasterData,
    snapshot_date: date | None,
    expects_receipts: bool,
) -> Ledger:
    """Add tonight's counts, outside orders and news of our own orders to the ledger.

    With a `snapshot_date`, a pair that has no row in `stock` was counted as zero on that day.
    """
    counts, warnings = COUNTS.of(rows.stock).drop_nulls("on_hand"), []
    known = ledger.projections
    if snapshot_date is None:
        known = known.filter(pl.col("counted_on") >= 0, pl.col("stock") > 0)
    if (missing := known[PAIR].join(rows.stock, on=PAIR, how="anti")).height:
        if snapshot_date:
            counts = pl.concat([counts, missing.with_columns(on_hand=0.0, as_of=snapshot_date)])
        else:
            message = (
                "Was counted before, and has no row now, so its stock goes on from that count. If "
                'no row means none in stock, set missing_stock = "zero".'
            )
            named = ["location_id", "item_id"]
            warnings.append(
                found(master.named(missing), "warning", "stock", "on_hand", message, named)
            )
    ledger, outside = with_amendments(ledger, rows.open_orders, master)
    opened = outside.with_columns(date="due_date")
    if opened.height:
        today = look_up(master.locations, "plan_date", "location")
        is_overdue = pl.col("due_date") < today
        message = "Has passed, so the goods are taken to have come. If not, enter the new date."
        if expects_receipts:
            message = "Has passed, so the goods are expected tomorrow. Enter the new date."
            opened = opened.with_columns(
                date=pl.when(is_overdue).then(today + timedelta(1)).otherwise("date")
            )
        overdue = master.named(opened.filter(is_overdue))
        warnings.append(
            found(overdue, "warning", "open_orders", "due_date", message, OPEN_ORDERS.named_by)
        )
    promised = MOVES.empty()
    if opened["source_id"].count():
        is_transfer = pl.col("location") < master.stores.height
        promised = (
            opened.filter(is_transfer, pl.col("source_id") == master.warehouse_id_of("location"))
            .with_columns(source=master.location_of(pl.col("source_id")))
            .join(
                counts.select("item", source="location", counted_on="as_of"),
                on=["item", "source"],
                how="left",
            )
            .select(
                "item",
                location="source",
                # It has yet to leave, so the warehouse's count still has it.
                date=pl.max_horizontal(
                    pl.col("due_date")
                    - pl.duration(days=look_up(master.stores, "lead_days", "location")),
                    "counted_on",
                ),
                quantity="quantity",
            )
        )
    findings = combine([ledger.findings, *warnings])
    return replace(
        ledger, counts=counts, outside_orders=MOVES.of(opened), promised=promised, findings=findings
    )
