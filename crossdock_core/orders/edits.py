"""A planner's edits in a new plan. Each is firm supply, and the rule leaves its line alone."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import polars as pl

from crossdock_core.findings import found, number
from crossdock_core.frames import BOOKED
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.orders.documents import order_moves, with_loads
from crossdock_core.schedule.plan import Plan, from_groups
from crossdock_core.stock.ledger import Ledger

LAPSED_FOR = timedelta(7)  # an edit whose day passed unreleased is named for this long


@dataclass(frozen=True)
class Edits:
    """`rows` have the `day` at the warehouse, and the `row` of their pair or group item."""

    rows: pl.DataFrame
    findings: pl.DataFrame

    def days(self, kind: str) -> dict[int, list[int]]:
        return dict(self.rows.filter(kind=kind).group_by("day").agg("row").rows())

    def _lines(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        orders = self.rows.filter(pl.col("packs") > 0)
        return orders, orders.select("item", "quantity").with_row_index("order")

    def moves(self, master: MasterData) -> pl.DataFrame:
        return order_moves(*self._lines(), master)

    def booked(self, master: MasterData) -> pl.DataFrame:
        return with_loads(*self._lines(), master).select(BOOKED.names())

    def lines(self, kind: str, lanes: pl.DataFrame) -> pl.DataFrame:
        """As `lines_of` has them."""
        rows = self.rows.filter(pl.col("packs") > 0, kind=kind).join(
            lanes, on=["group_id", "partner_id"]
        )
        return rows.select(
            "lane",
            items=pl.concat_list(pl.col("item").cast(pl.Int32)),
            packs=pl.concat_list("packs"),
            reasons="line_reasons",
            day="day",
            cut_items=pl.lit([], pl.List(pl.Int32)),
        )


def edits_of(
    ledger: Ledger, plan: Plan, standing: pl.DataFrame, master: MasterData
) -> Edits | None:
    """An edit follows its item and partner, also into another group."""
    edits = ledger.edits.join(standing, on="group_id", how="anti")
    if edits.is_empty():
        return None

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
    return Edits(
        placed, found(lapsed, "warning", "edits", "quantity", message, ["order_id", "item_id"])
    )
