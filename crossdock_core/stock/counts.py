"""The rows of `stock` and `open_orders` become counts and dated arrivals."""

from dataclasses import replace
from datetime import date

import polars as pl

from crossdock_core.findings import combine, found
from crossdock_core.fixed_point import to_fixed
from crossdock_core.frames import COUNTS, MOVES, PROJECTIONS
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pairs import PAIR, PairTables
from crossdock_core.inputs.settings import Rules
from crossdock_core.inputs.tables import OPEN_ORDERS
from crossdock_core.stock.arrivals import hoped_for, with_amendments
from crossdock_core.stock.ledger import Ledger


def with_counts_and_arrivals(
    ledger: Ledger, rows: PairTables, master: MasterData, rules: Rules, snapshot_date: date | None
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
            zeros = missing.with_columns(on_hand=0.0, as_of=snapshot_date)
            counts = pl.concat([counts, zeros], how="diagonal")
        else:
            message = (
                "Was counted before, and has no row now, so its stock goes on from that count. If "
                'no row means none in stock, set missing_stock = "zero".'
            )
            named = ["location_id", "item_id"]
            warnings.append(
                found(master.named(missing), "warning", "stock", "on_hand", message, named)
            )
    ledger, outside = with_amendments(ledger, rows.open_orders, master, rules.release_fence_days)
    opened = outside.with_columns(date="due_date")
    if opened.height:
        today = look_up(master.locations, "plan_date", "location")
        is_overdue = pl.col("due_date") < today
        message = "Has passed, so the goods are taken to have come. If not, enter the new date."
        if rules.receipts == "expected":
            message = "Has passed, so the goods are still expected. Enter the new date."
            opened = opened.with_columns(
                date=pl.when(is_overdue)
                .then(hoped_for(opened, pl.col("date"), master, rules.release_fence_days))
                .otherwise("date")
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
    ledger = replace(
        ledger, counts=counts, outside_orders=MOVES.of(opened), promised=promised, findings=findings
    )
    return _without_counts_before_history(ledger, master)


def _without_counts_before_history(ledger: Ledger, master: MasterData) -> Ledger:
    """Keep a count from being rolled forward through days whose orders have been pruned.

    If it corrects the count that a projection rests on, the difference is added to that.
    """
    if ledger.pruned_until is None:
        return ledger
    known = ledger.projections[*PAIR, "counted_on", "counted"]
    old = ledger.counts.drop("counted_on").filter(pl.col("as_of") <= ledger.pruned_until)
    old = old.join(known, on=PAIR)
    old = old.with_columns(now=to_fixed(old["on_hand"].clip(0).to_numpy()))
    is_same_day = pl.col("as_of").cast(pl.Int32) == pl.col("counted_on")
    projections = ledger.projections.join(
        old.filter(is_same_day)[*PAIR, "now"], on=PAIR, how="left", maintain_order="left"
    ).with_columns(
        pl.col("stock") + (pl.col("now") - pl.col("counted")).fill_null(0),
        counted=pl.coalesce("now", "counted"),
    )
    unused = master.named(old.filter(~is_same_day))
    message = pl.format(
        f"Is {{}}, and orders up to {ledger.pruned_until} have been pruned, so the count cannot be "
        "brought up to date and is not used. Count again.",
        "as_of",
    )
    warnings = found(unused, "warning", "stock", "as_of", message, ["location_id", "item_id"])
    return replace(
        ledger,
        counts=ledger.counts.join(unused, on=PAIR, how="anti"),
        projections=PROJECTIONS.of(projections),
        findings=combine([ledger.findings, warnings]),
    )
