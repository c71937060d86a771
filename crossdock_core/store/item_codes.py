"""Stored lines name their item and pack size by a code."""

from collections.abc import Sequence

import polars as pl

from crossdock_core.inputs.master import MasterData
from crossdock_core.postgres.arrow import ArrowConnection
from crossdock_core.postgres.queries import rendered


def codes_by_item(connection: ArrowConnection, master: MasterData, items: pl.Series) -> pl.Series:
    """The code of each of `items`, at its number. New ones are committed at once, so that
    batches which share an item do not wait for each other."""
    used = master.items.filter(pl.col("item").is_in(items.implode()))
    ids = used["item_id"].to_list()
    connection.execute(
        rendered("add_item_packs", item_ids=ids, pack_sizes=used["pack_size"].to_list())
    )
    connection.execute("commit and chain")
    known = connection.frame("item_packs", item_ids=ids)
    return master.items.join(known, on=["item_id", "pack_size"], how="left", maintain_order="left")[
        "code"
    ]


def decoded_lines(
    connection: ArrowConnection, orders: pl.DataFrame, master: MasterData, item_ids: Sequence[str]
) -> pl.DataFrame:
    """The lines of `item_ids`: the `order`'s row in `orders`, the `item` and the `quantity`."""
    known = connection.frame("item_packs", item_ids=item_ids)
    known = known.join(master.items.select("item_id", "item"), on="item_id").drop("item_id")
    return (
        orders.select(code="item_codes", packs="packs")
        .with_row_index("order")
        .explode("code", "packs")
        .join(known, on="code")
        .select("order", "item", quantity=pl.col("packs") * pl.col("pack_size"))
    )
