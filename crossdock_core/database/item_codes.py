"""Stored lines name their item and pack size by a code."""

from collections.abc import Sequence

import polars as pl

from crossdock_core.database.frames import Frames
from crossdock_core.database.queries import rendered
from crossdock_core.inputs.chain import Chain


def codes_by_item(frames: Frames, chain: Chain, items: pl.Series) -> pl.Series:
    """The code of each of `items`, at its number. New ones are committed at once, so that
    batches which share an item do not wait for each other."""
    used = chain.items.filter(pl.col("item").is_in(items.implode()))
    ids = used["item_id"].to_list()
    frames.execute(rendered("add_item_packs", item_ids=ids, pack_sizes=used["pack_size"].to_list()))
    frames.execute("commit and chain")
    known = frames.frame("item_packs", item_ids=ids)
    return chain.items.join(known, on=["item_id", "pack_size"], how="left", maintain_order="left")[
        "code"
    ]


def decoded_lines(
    frames: Frames, orders: pl.DataFrame, chain: Chain, item_ids: Sequence[str]
) -> pl.DataFrame:
    """The lines of `item_ids`: the `order`'s row in `orders`, the `item` and the `quantity`."""
    known = frames.frame("item_packs", item_ids=item_ids)
    known = known.join(chain.items.select("item_id", "item"), on="item_id").drop("item_id")
    return (
        orders.select(code="item_codes", packs="packs")
        .with_row_index("order")
        .explode("code", "packs")
        .join(known, on="code")
        .select("order", "item", quantity=pl.col("packs") * pl.col("pack_size"))
    )
