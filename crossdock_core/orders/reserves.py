"""An item's reserve says when the purchases beyond the horizon must begin."""

import numpy as np
import polars as pl

from crossdock_core.arrays import sum_by
from crossdock_core.fixed_point import to_units
from crossdock_core.orders.inputs import OrderInputs


def reserves(inputs: OrderInputs, orders: pl.DataFrame) -> pl.DataFrame:
    """Give the `RESERVES`: all stock, firm orders and these new ones, less the safety stock."""
    items, policy, size = inputs.items, inputs.policy, inputs.items.height
    sku, level = items["sku"].to_numpy(), items["annual_level"].to_numpy()
    on_shelves = inputs.shelves.position() - inputs.expiring_on_shelves
    spare = on_shelves - policy.in_stores - policy.pack // 2
    there = inputs.skus.position() - inputs.expiring_at_warehouse
    if quotes := inputs.quotes:
        for extra in inputs.extras:  # these are among the orders too
            np.subtract.at(there, quotes.sku[extra.quote], extra.quantity)
    units = to_units(sum_by(inputs.group_item, spare, size) - policy.at_warehouse)
    units += to_units(there[sku]) * level / np.bincount(sku, level)[sku]
    lines = orders.filter(kind="purchase")["group_id", "items", "packs"].explode("items", "packs")
    bought = lines.group_by("group_id", item=pl.col("items").cast(pl.Int64)).agg(pl.sum("packs"))
    rows = items.join(bought, on=["group_id", "item"], how="left", maintain_order="left")
    reserve = pl.col("packs").fill_null(0) * pl.col("pack_size") + pl.Series(units)
    return rows.select("group_id", "item_id", reserve=reserve.round(3))
