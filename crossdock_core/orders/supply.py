"""Tonight's counts and outside orders, as the ledger takes them."""

from dataclasses import replace
from datetime import date

import polars as pl

from crossdock_core.findings import combine, found
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pairs import PAIR, PairTables
from crossdock_core.orders.ledger import COUNTS, MOVES, Ledger


def with_supply(
    ledger: Ledger, rows: PairTables, master: MasterData, snapshot_date: date | None
) -> Ledger:
    """With a `snapshot_date`, what has no row in `stock` was counted as zero on that day."""
    counts, warnings = rows.stock.drop_nulls("on_hand").select(COUNTS.names()), []
    known = ledger.projections
    if snapshot_date is None:
        known = known.filter(pl.col("counted_on") >= 0, pl.col("stock") > 0)
    if (missing := known.select(PAIR).join(rows.stock, on=PAIR, how="anti")).height:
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
    opened = rows.open_orders.rename({"due_date": "date"})
    promised = MOVES.to_frame()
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
                    pl.col("date")
                    - pl.duration(days=look_up(master.stores, "lead_days", "location")),
                    "counted_on",
                ),
                quantity="quantity",
            )
        )
    findings = combine([ledger.findings, *warnings])
    return replace(
        ledger,
        counts=counts,
        outside_orders=opened.select(MOVES.names()),
        promised=promised,
        findings=findings,
    )
