"""Each purchase line is priced last, by the quantity that it has come to."""

import polars as pl

from crossdock_core.frames import BOUGHT
from crossdock_core.inputs.lead_times import PARTNER_KEY
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.offers import line_prices


def own_costs(master: MasterData) -> pl.Series:
    """Give each item's own price as lines carry it, which is null if it is unknown."""
    return master.items["unit_cost"].round(6).replace(0, None)


def with_prices(orders: pl.DataFrame, bought: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    """Fill in the `unit_costs` of purchase `ORDERS`. The firm lines count towards capacities."""
    if orders.is_empty() or master.offers.is_empty():
        return orders
    lines = (
        orders.with_row_index("order")
        .explode("items", "packs")
        .with_columns(item=pl.col("items").cast(pl.Int64))
        .with_columns(
            look_up(master.items, "item_id", "item"),
            quantity=pl.col("packs") * look_up(master.items, "pack_size", "item"),
        )
    )
    own = own_costs(master)[lines["item"]]
    prices = lines.select("order", prices_of(lines, bought, master).fill_null(own))
    return orders.with_columns(
        unit_costs=prices.group_by("order", maintain_order=True).all()["unit_cost"]
    )


def prices_of(lines: pl.DataFrame, bought: pl.DataFrame, master: MasterData) -> pl.Series:
    """Price lines that have the columns of `BOUGHT`. Null is the item's own."""
    week = ["warehouse_id", PARTNER_KEY, "item_id", pl.col("start_date").dt.truncate("1w")]
    both = pl.concat([BOUGHT.of(lines), bought])
    is_new = pl.int_range(pl.len()) < lines.height
    so_far = pl.col("quantity").cum_sum().over(week, order_by=[is_new, "start_date"])
    rows = both.with_columns(weekly=so_far).head(lines.height)
    shares = master.warehouses.select("warehouse_id", master.capacity_shares)
    suppliers = master.suppliers.select("own_lead_days", "supplier", partner_id="supplier_id")
    for other in (shares, suppliers, master.items["item_id", "item"]):
        key = [name for name in other.columns if name in rows]
        rows = rows.join(other, on=key, how="left", nulls_equal=True, maintain_order="left")
    rows = rows.with_columns(
        pl.col("weekly") / pl.col("share"), day=pl.col("start_date").cast(pl.Int64)
    )
    return line_prices(rows, master.offers).round(6).replace(0, None)
