"""A planner's edits carry over into each new plan. They are firm supply, and stay as they are."""

from dataclasses import dataclass, field
from datetime import timedelta

import polars as pl

from crossdock_core.dates import epoch_days
from crossdock_core.findings import found, number
from crossdock_core.frames import BOOKED, BOUGHT, FINDINGS, MOVES
from crossdock_core.inputs.master import MasterData, look_up, row_number
from crossdock_core.orders.buying.prices import prices_of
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
        return dict(self.rows.filter("is_regular", kind=kind).group_by("day").agg("row").rows())

    @property
    def bought(self) -> pl.DataFrame:
        return BOUGHT.of(self.rows.filter(kind="purchase")) if self.rows.height else BOUGHT.empty()

    def added_to(self, days: list[pl.DataFrame], lanes: Lanes) -> list[pl.DataFrame]:
        """Add the edited lines of these lanes to each day's planned lines."""
        if self.rows.is_empty():
            return days
        rows = self.rows.filter(pl.col("packs") > 0, kind=lanes.kind)
        lines = rows.join(
            lanes.rows, on=["group_id", "partner_id", "own_lead_days"], nulls_equal=True
        ).select(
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

    def places(rows: pl.DataFrame, kind: str, **partner: pl.Expr) -> pl.DataFrame:
        return rows.select(
            *(from_groups(plan.groups, rows, n) for n in ("group_id", "warehouse_id", "plan_date")),
            *(look_up(master.items, name, "item") for name in ("item_id", "pack_size")),
            *("item", "row"),
            kind=pl.lit(kind),
            **partner,
        ).filter(pl.col("item_id").is_in(edits["item_id"].implode()))

    store_id, store_lead = (look_up(master.stores, n, "store") for n in ("store_id", "lead_days"))
    sources = plan.items.select("group", "item", row=row_number()).join(master.sources, on="item")
    known = pl.concat(
        [
            places(
                sources,
                "purchase",
                partner_id=pl.col("supplier_id"),
                supplier=pl.col("supplier"),
                lead_now=look_up(master.suppliers, "own_lead_days", "supplier"),
            ),
            places(
                plan.pairs.with_columns(row=row_number()),
                "transfer",
                partner_id=store_id,
                road=store_lead,
            ),
        ],
        how="diagonal",
    )
    order = ["kind", "group_id", "partner_id", "own_lead_days", "start_date"]
    is_other_lead = pl.col("own_lead_days").ne_missing(pl.col("lead_now"))
    rows = (
        edits.rename({"group_id": "was_in"})
        .join(known, on=["kind", "warehouse_id", "partner_id", "item_id"], how="left")
        .sort(
            pl.col("group_id") != pl.col("was_in"), "group_id", is_other_lead, maintain_order=True
        )
        .with_columns(own_lead_days="lead_now")
        .unique(["order_id", "item_id"], keep="first", maintain_order=True)
        .unique([*order, "item_id"], keep="last", maintain_order=True)
        .join(ledger.released.filter("is_live"), on=order, how="anti", nulls_equal=True)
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
    rows = rows.filter(is_placed)
    start, supplier = epoch_days(rows["start_date"]), rows["supplier"].fill_null(0).to_numpy()
    days = (pl.col("start_date") - pl.col("plan_date")).dt.total_days()
    lead = pl.col("road").fill_null(pl.Series(master.lead_times.due(supplier, start) - start))
    packs = (pl.col("quantity") / pl.col("pack_size") - 1e-6).ceil()  # the pack may have changed
    regular = look_up(plan.items, "supplier", pl.when(kind="purchase").then("row"))
    placed = rows.with_columns(
        day=days + lead * (pl.col("kind") == "purchase"),
        due_date=pl.col("start_date") + pl.duration(days=lead),
        is_regular=(pl.col("supplier") == regular).fill_null(True),
        packs=packs.cast(pl.Int64),
        quantity=packs * pl.col("pack_size"),
    )
    orders = placed.filter(pl.col("packs") > 0)
    lines = orders.select("item", "quantity", prices_of(orders, BOUGHT.empty(), master))
    lines = lines.with_row_index("order")
    return Edits(
        placed,
        order_moves(orders, lines, master),
        BOOKED.of(with_loads(orders, lines, master)),
        found(lapsed, "warning", "edits", "quantity", message, ["order_id", "item_id"]),
    )
