"""The catalogue keeps the names of items, stores and suppliers, and the figures that may slip."""

from datetime import date

import polars as pl

from crossdock_core.db.connection import Transaction
from crossdock_core.inputs.master import MasterData

KEY = ["table_name", "id", "column_name"]
FIGURES = {
    "items": ("unit_cost", "lost_sale_cost", "order_cost", "pack_size", "min_order_quantity"),
    "stores": ("order_cost", "lead_days"),
    "suppliers": ("order_cost", "lead_days"),
}


def update_catalogue(lock: Transaction, old: pl.DataFrame, master: MasterData, today: date) -> None:
    """Store what differs from the `old` rows. Each keeps its value from before that plan date."""
    tables = {
        "items": master.items,
        "stores": master.stores,
        "suppliers": master.suppliers.filter(pl.col("own_lead_days").is_null()),
    }
    parts = []
    for name, rows in tables.items():
        rows = rows.with_columns(table_name=pl.lit(name), id=f"{name[:-1]}_id")
        figures = rows.cast(dict.fromkeys(FIGURES[name], pl.Float64))
        parts.append(figures.unpivot(FIGURES[name], index=KEY[:2], variable_name=KEY[2]))
        parts.append(rows.select(*KEY[:2], "name", column_name=pl.lit("name")))
    rows = pl.concat(parts, how="diagonal").join(old, on=KEY, how="left", suffix="_old")
    differs = (pl.col(name).ne_missing(pl.col(f"{name}_old")) for name in ("name", "value"))
    earlier = pl.when(changed_on=today).then("was").otherwise("value_old")
    changed = rows.filter(pl.any_horizontal(differs)).select(
        *KEY, "name", "value", was=pl.coalesce(earlier, "value"), changed_on=today
    )
    if changed.height:
        names, ids, columns = (column.to_list() for column in changed[KEY])
        lock.run("replace_catalogue_rows", tables=names, ids=ids, columns=columns)
        lock.copy_in("crossdock.catalogue", changed)
