"""This generates a small grocery chain for the demo. None of its names or figures is real."""

from datetime import date, timedelta

import numpy as np
import polars as pl

PAST_DAYS = 112
STORES = {"Harbour": 1.4, "Old Town": 1.0, "Station": 1.2, "Hillside": 0.6, "Riverside": 0.8}
WEEKDAYS = np.array([0.85, 0.8, 0.9, 1.0, 1.3, 1.45, 0.7])
SUPPLIERS = {"Bakery": 1, "Dairy": 2, "Drinks": 4, "Pantry": 6}  # with their lead times
# An item's name, supplier, cost, pack, shelf life, and units a day in a usual store.
ITEMS = (
    ("Rye bread", "Bakery", 1.6, 4, 6, 9),
    ("Toast loaf", "Bakery", 1.1, 6, 8, 14),
    ("Whole milk 1 l", "Dairy", 0.8, 6, 12, 30),
    ("Greek yoghurt", "Dairy", 1.2, 6, 21, 11),
    ("Butter 250 g", "Dairy", 1.9, 10, 60, 7),
    ("Soft cheese", "Dairy", 2.4, 4, 18, 3),
    ("Still water 1.5 l", "Drinks", 0.3, 6, None, 36),
    ("Orange juice", "Drinks", 1.4, 6, None, 10),
    ("Lemonade", "Drinks", 0.7, 12, None, 8),
    ("Ground coffee", "Pantry", 4.2, 6, None, 6),
    ("Spaghetti", "Pantry", 0.7, 12, None, 12),
    ("Chopped tomatoes", "Pantry", 0.5, 12, None, 15),
    ("Olive oil", "Pantry", 5.5, 6, None, 2.5),
    ("Basmati rice", "Pantry", 1.5, 8, None, 4),
    ("Saffron", "Pantry", 6.0, 6, None, 0.2),
)
# Days of sales in stock, where a planner would have something to look at.
ODD_COVER = {"Ground coffee": 1.5, "Soft cheese": 16, "Saffron": 200}


def grocery_chain(today: date) -> dict[str, pl.DataFrame]:
    """Give the chain's input tables, with sales up to the day before."""
    items = pl.DataFrame(
        ITEMS,
        ["name", "family", "unit_cost", "pack_size", "shelf_life_days", "rate"],
        orient="row",
    ).select(
        pl.format("{}", pl.int_range(pl.len()) + 1001).alias("item_id"),
        pl.all(),
        supplier_id=pl.col("family").str.to_uppercase(),
        unit_price=(pl.col("unit_cost") * 1.5).round(2),
        order_cost=1,
    )
    stores = pl.DataFrame({"name": list(STORES), "size": list(STORES.values())}).with_columns(
        store_id=pl.format("S{}", pl.int_range(pl.len()) + 1),
        order_cost=12,
        holding_rate=0.3,
        lead_days=1,
    )
    shelves = items.join(stores["store_id", "size"], how="cross").with_columns(
        rate=pl.col("rate") * pl.col("size")
    )
    days = pl.date_range(today - timedelta(PAST_DAYS), today - timedelta(1), eager=True)
    sales = shelves.join(days.to_frame("sale_date"), how="cross")
    mean = sales["rate"].to_numpy() * WEEKDAYS[sales["sale_date"].dt.weekday().to_numpy() - 1]
    sales = sales.select(
        "sale_date", "store_id", "item_id", quantity=np.random.default_rng(7).poisson(mean)
    )
    usual = (pl.col("shelf_life_days") / 2).fill_null(7).clip(upper_bound=7) / pl.col("size")
    cover = pl.col("name").replace_strict(ODD_COVER, default=usual, return_dtype=pl.Float64)
    stock = shelves.select(
        "item_id", location_id="store_id", on_hand=(pl.col("rate") * cover).ceil()
    )
    depot = stock.group_by("item_id", maintain_order=True).agg(
        location_id=pl.lit("DC"), on_hand=pl.sum("on_hand") // 2
    )
    suppliers = pl.DataFrame({"name": list(SUPPLIERS), "lead_days": list(SUPPLIERS.values())})
    return {
        "warehouses": pl.DataFrame({"warehouse_id": ["DC"], "holding_rate": 0.15}),
        "stores": stores.drop("size"),
        "items": items.drop("rate"),
        "suppliers": suppliers.select(
            "lead_days",
            supplier_id=pl.col("name").str.to_uppercase(),
            name=pl.col("name") + " wholesale",
            order_cost=20,
        ),
        "sales": sales.filter(pl.col("quantity") > 0),
        "stock": pl.concat([stock, depot]).with_columns(as_of=today),
    }
