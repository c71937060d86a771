"""What is known of stock and of released orders when a plan begins."""

from dataclasses import dataclass, field

import polars as pl

_NODE = {"item": pl.Int64, "location": pl.Int64}
COUNTS = pl.Schema(_NODE | {"on_hand": pl.Float64, "as_of": pl.Date})
MOVES = pl.Schema(_NODE | {"date": pl.Date(), "quantity": pl.Float64})
PROJECTIONS = pl.Schema(
    _NODE
    | {
        "as_of": pl.Int32,  # days since 1970, as is counted_on
        "stock": pl.Int64,  # ticks, as are the next two
        "counted": pl.Int64,
        "outside": pl.Int64,  # arrivals from open_orders that `stock` includes
        "counted_on": pl.Int32,
    }
)
RELEASED = pl.Schema(
    {
        "kind": pl.String(),
        "group_id": pl.String(),
        "partner_id": pl.String(),  # the supplier or the store
        "start_date": pl.Date(),  # the order date or the ship date
        "planned_due_date": pl.Date(),
        "covers_until": pl.Date(),
        "is_live": pl.Boolean(),
        "cut_item_ids": pl.List(pl.String),
    }
)


@dataclass(frozen=True)
class Ledger:
    counts: pl.DataFrame = field(default_factory=COUNTS.to_frame)
    # Stock as the last plan saw it, so that history need not be replayed or kept.
    projections: pl.DataFrame = field(default_factory=PROJECTIONS.to_frame)
    # What the ERP has since changed about the days that the projections have already absorbed.
    corrections: pl.DataFrame = field(default_factory=MOVES.to_frame)
    outside_orders: pl.DataFrame = field(default_factory=MOVES.to_frame)
    movements: pl.DataFrame = field(default_factory=MOVES.to_frame)  # of our orders, signed
    released: pl.DataFrame = field(default_factory=RELEASED.to_frame)
