"""Stored lines name their item, pack size and cost by a code."""

from collections.abc import Sequence

import polars as pl

from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.db.queries import rendered
from crossdock_core.inputs.master import MasterData

_COST = pl.when(pl.col("unit_cost") > 0).then(pl.col("unit_cost").round(6))  # null if unknown


def codes_by_item(connection: ArrowConnection, master: MasterData, items: pl.Series) -> pl.Series:
    """Return the code of each of `items`, at its item number.

    New codes are committed at once, so that batches which share an item do not wait for each other.
    """
    keyed = code_keys(master)
    wanted = keyed.filter(master.items["item"].is_in(items.implode()))
    ids, packs, costs = (column.to_list() for column in wanted)
    connection.execute(rendered("add_item_packs", item_ids=ids, pack_sizes=packs, unit_costs=costs))
    connection.execute("commit and chain")
    connection.execute(rendered("set_up_transaction"))
    known = connection.frame("item_packs", item_ids=ids)
    known = known.with_columns(_COST).unique(keyed.columns)
    coded = keyed.join(known, on=keyed.columns, how="left", nulls_equal=True, maintain_order="left")
    return coded["code"]


def code_keys(master: MasterData) -> pl.DataFrame:
    return master.items.select("item_id", "pack_size", _COST)


def decoded_lines(
    connection: ArrowConnection, orders: pl.DataFrame, master: MasterData, item_ids: Sequence[str]
) -> pl.DataFrame:
    """Return the lines of `item_ids`: the `order`'s row in `orders`, the `item` and `quantity`."""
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
        .select("order", "item", quantity=pl.col("packs") * pl.col("pack_size"))
    )
