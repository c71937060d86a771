"""This module makes small tables and settings for an export of sales, and marks what it assumes.

A mark such as `order_cost=40` in the column `assumed` holds until that value is changed.
"""

import glob
import json
import os
from pathlib import Path

import polars as pl

from crossdock_core.inputs.files.recognise import Export

MARGIN = 0.3  # of the price, where only that is known
USUAL_UNIT_COST = 10.0
ASSUMED: dict[str, dict[str, float | str]] = {
    "warehouses": {"holding_rate": 0.15},
    "stores": {"order_cost": 40, "holding_rate": 0.3, "lead_days": 1},
    "items": {"order_cost": 2, "fleet": "all"},
    "suppliers": {"order_cost": 80, "lead_days": 5},
}


def starter_tables(export: Export) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """Return the small tables for an export, and lines that say what each one assumes."""
    empty = {"supplier_id": pl.String, "unit_cost": pl.Float64, "unit_price": pl.Float64}
    empty |= {"pack_size": pl.Float64, "shelf_life_days": pl.Int64}
    items = export.items.with_columns(
        pl.lit(None, t).alias(n) for n, t in empty.items() if n not in export.items
    )
    cost, price = pl.col("unit_cost"), pl.col("unit_price")
    guessed = pl.coalesce((price * (1 - MARGIN)).round_sig_figs(3), USUAL_UNIT_COST)
    items = items.with_columns(
        pl.col("supplier_id").fill_null("SUPPLIER"),
        cost.fill_null(guessed),
        pl.when(price > cost.fill_null(0)).then(price),  # with no margin, nothing would be stocked
        assumed=pl.when(cost.is_null()).then(pl.format("unit_cost={}", guessed)),
    )
    stores = export.sales.select("store_id").unique().sort("store_id")
    warehouse = "DC"
    while warehouse in stores["store_id"]:
        warehouse += "1"
    tables = {
        "warehouses": pl.DataFrame({"warehouse_id": [warehouse]}),
        "stores": stores,
        "items": items,
        "suppliers": items.select("supplier_id").unique().sort("supplier_id"),
    }
    lines = []
    for name, values in ASSUMED.items():
        rows = tables[name]
        marks = " ".join(f"{column}={value}" for column, value in values.items())
        own = [rows["assumed"]] if "assumed" in rows else []
        tables[name] = rows.drop("assumed", strict=False).with_columns(
            *(pl.lit(value).alias(column) for column, value in values.items()),
            assumed=pl.concat_str(pl.lit(marks), *own, separator=" ", ignore_nulls=True),
        )
        lines.append(f"{name}: {marks}")
    if unknown := items["assumed"].count():
        lines.append(
            f"items: unit_cost of {unknown:,} items, as {1 - MARGIN:.0%} of the price or else "
            f"{USUAL_UNIT_COST:g}"
        )
    single = "" if "pack_size" in export.items else ", and come in packs of 1 (pack_size)"
    lines.append(f"items: all keep for ever (shelf_life_days is empty){single}")
    return tables, lines


def settings_text(export: Export, sales_file: Path, folder: Path) -> str:
    def toml(value: object) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{name} = {toml(each)}" for name, each in value.items()) + " }"
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

    place = Path(os.path.relpath(sales_file.parent.resolve(), folder.resolve()))
    keys = {"file": (place / glob.escape(sales_file.name)).as_posix()}
    keys |= export.mapping.model_dump(exclude_defaults=True)
    return "[inputs.sales]\n" + "".join(f"{name} = {toml(value)}\n" for name, value in keys.items())
