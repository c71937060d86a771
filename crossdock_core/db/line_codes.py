"""Stored lines name their item, pack size and cost by a code."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.db.queries import rendered
from crossdock_core.inputs.master import MasterData
from crossdock_core.orders.documents import map_lists

_COST = pl.when(pl.col("unit_cost") > 0).then(pl.col("unit_cost").round(6))  # null if unknown
_KEY = ["item_id", "pack_size", "unit_cost"]


@dataclass(frozen=True)
class Codes:
    own: pl.Series  # by item number, at the item's own cost
    priced: pl.DataFrame  # each `item` and `unit_cost` with its `code`

    def of(self, rows: pl.DataFrame) -> pl.Series:
        """Give the codes of some rows' `items`, at their `unit_costs` if they have any."""
        codes = map_lists(rows["items"], self.own)
        if "unit_costs" not in rows or not rows["unit_costs"].count():
            return codes
        lines = rows.select(item=pl.col("items").cast(pl.List(pl.Int64)), unit_cost="unit_costs")
        lines = lines.with_row_index().drop_nulls().explode("item", "unit_cost")
        lines = lines.join(
            self.priced,
            on=["item", "unit_cost"],
            how="left",
            nulls_equal=True,
            maintain_order="left",
        )
        priced = lines.group_by("index").agg("code")
        every = (
            codes.to_frame()
            .with_row_index()
            .join(priced, on="index", how="left", maintain_order="left")
        )
        return every.select(pl.coalesce("code", codes.name)).to_series()


def codes_by_item(connection: ArrowConnection, master: MasterData, items: pl.Series) -> Codes:
    """Return the codes of `items`, at their own costs and at those of their offers.

    New codes are committed at once, so that batches which share an item do not wait for each other.
    """
    keyed = master.items.select("item", "item_id", "pack_size", _COST)
    offered = master.offers.select("item", _COST).join(keyed.drop("unit_cost"), on="item")
    wanted = pl.concat([keyed, offered], how="diagonal").filter(
        pl.col("item").is_in(items.implode())
    )
    ids, packs, costs = (column.to_list() for column in wanted[_KEY])
    connection.execute(rendered("add_item_packs", item_ids=ids, pack_sizes=packs, unit_costs=costs))
    connection.execute("commit and chain")
    connection.execute(rendered("set_up_transaction"))
    known = connection.frame("item_packs", item_ids=ids)
    known = known.with_columns(_COST).unique(_KEY)
    own = keyed.join(known, on=_KEY, how="left", nulls_equal=True, maintain_order="left")
    priced = wanted.unique().join(known, on=_KEY, nulls_equal=True)
    return Codes(own["code"], priced["item", "unit_cost", "code"])


def decoded_lines(
    connection: ArrowConnection, orders: pl.DataFrame, master: MasterData, item_ids: Sequence[str]
) -> pl.DataFrame:
    """Return the lines of `item_ids`, each with its `order`'s row in `orders`."""
    known = connection.frame("item_packs", item_ids=item_ids)
    known = known.join(master.items.select("item_id", "item"), on="item_id")
    # A large group's orders hold far more than one batch's items, so nothing else is copied.
    lines = orders.select(pl.col("item_codes", "packs").explode(empty_as_null=False))
    rows = lines["item_codes"].is_in(known["code"].implode()).arg_true()
    ends = orders["packs"].list.len().cum_sum()
    return (
        lines[rows]
        .with_columns(order=ends.search_sorted(rows, side="right"))
        .join(known, left_on="item_codes", right_on="code")
        .select("order", "item", "unit_cost", quantity=pl.col("packs") * pl.col("pack_size"))
    )
