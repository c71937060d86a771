"""A planner's edits carry over into each new plan. They are firm supply, and stay as they are."""

from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np
import polars as pl

from crossdock_core.findings import found, number
from crossdock_core.frames import BOOKED, FINDINGS, MOVES
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.orders.documents import order_moves, with_lines, with_loads
from crossdock_core.orders.lanes import Kind, Lanes
from crossdock_core.schedule.plan import Plan, from_groups
from crossdock_core.stock.ledger import Ledger

LAPSED_FOR = timedelta(7)  # an edit whose day passed unreleased is named for this long


@dataclass(frozen=True)
class Edits:
    """Each row is an edit in force, with its `day` and the `row` of its pair or group item."""

    rows: pl.DataFrame = field(default_factory=pl.DataFrame)
    moves: pl.DataFrame = field(default_factory=MOVES.empty)
    booked: pl.DataFrame = field(default_factory=BOOKED.empty)
    findings: pl.DataFrame = field(default_factory=FINDINGS.empty)

    def days(self, kind: Kind) -> dict[int, list[int]]:
        """Give the pairs, or the group items, whose line a planner has fixed on each day."""
        if self.rows.is_empty():
            return {}
        return dict(self.rows.filter(kind=kind).group_by("day").agg("row").rows())

    def added_to(self, days: list[pl.DataFrame], lanes: Lanes) -> list[pl.DataFrame]:
        """Add the edited lines of these lanes to each day's planned lines."""
        if self.rows.is_empty():
            return days
        rows = self.rows.filter(pl.col("packs") > 0, kind=lanes.kind)
        lines = rows.join(lanes.rows, on=["group_id", "partner_id"]).select(
            "lane",
            items=pl.concat_list(pl.col("item").cast(pl.Int32)),
            packs=pl.concat_list("packs"),
            reasons="line_reasons",
            day="day",
            cut_items=pl.lit([], pl.List(pl.Int32)),
        )
        return with_lines(days, lines)


def edits_of(ledger: Ledger, plan: Plan, standing: pl.DataFrame, master: MasterData) -> Edits:
    """Place the ledger's edits in this plan. Each follows its item and partner, also into another
    group."""
    edits = ledger.edits
    if edits.is_empty() or (edits := edits.join(standing, on="group_id", how="anti")).is_empty():
        return Edits()

    def places(rows: pl.DataFrame, kind: str, partner: pl.Expr, lead: pl.Expr) -> pl.DataFrame:
        return rows.select(
            *(from_groups(plan.groups, rows, n) for n in ("group_id", "warehouse_id", "plan_date")),
            *(look_up(master.items, name, "item") for name in ("item_id", "pack_size")),
            "item",
            kind=pl.lit(kind),
            partner_id=partner,
            lead=lead,
            row=np.arange(rows.height),
        ).filter(pl.col("item_id").is_in(edits["item_id"].implode()))

    store_id, store_lead = (look_up(master.stores, n, "store") for n in ("store_id", "lead_days"))
    known = pl.concat(
        [
            places(plan.items, "purchase", pl.col("supplier_id"), pl.col("lead_days")),
            places(plan.pairs, "transfer", store_id, store_lead),
        ]
    )
    order = ["kind", "group_id", "partner_id", "start_date"]
    rows = (
        edits.rename({"group_id": "was_in"})
        .join(known, on=["kind", "warehouse_id", "partner_id", "item_id"], how="left")
        .sort(pl.col("group_id") != pl.col("was_in"), "group_id", maintain_order=True)
        .unique(["order_id", "item_id"], keep="first", maintain_order=True)
        .unique([*order, "item_id"], keep="last", maintain_order=True)
        .join(ledger.released.filter("is_live"), on=order, how="anti")
    )
    is_placed = (pl.col("start_date") >= pl.col("plan_date")).fill_null(False)
    message = pl.format(
        "The edit to {} units is not in the plan, as {}. Edit another order, and undo this one.",
        number("quantity", 6),
        pl.when(pl.col("row").is_null())
        .then(pl.lit("the item is no longer planned there"))
        .otherwise(pl.lit("its order was not released on its day")),
    )
    lapsed = rows.filter(~is_placed).with_columns(group_id=pl.coalesce("group_id", "was_in"))
    days, lead = (pl.col("start_date") - pl.col("plan_date")).dt.total_days(), pl.col("lead")
    packs = (pl.col("quantity") / pl.col("pack_size") - 1e-6).ceil()  # the pack may have changed
    placed = rows.filter(is_placed).with_columns(
        day=days + lead * (pl.col("kind") == "purchase"),
        due_date=pl.col("start_date") + pl.duration(days=lead),
        packs=packs.cast(pl.Int64),
        quantity=packs * pl.col("pack_size"),
    )
    orders = placed.filter(pl.col("packs") > 0)
    lines = orders["item", "quantity"].with_row_index("order")
    return Edits(
        placed,
        order_moves(orders, lines, master),
        BOOKED.of(with_loads(orders, lines, master)),
        found(lapsed, "warning", "edits", "quantity", message, ["order_id", "item_id"]),
    )
