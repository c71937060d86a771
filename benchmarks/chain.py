"""A seeded, generated chain with skewed demand, packs, lead times and stock. Costs are assumed."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

FIRST_NIGHT = date(2026, 1, 5)
SALES_DAYS = 56
ITEMS_PER_BLOCK = 500


@dataclass(frozen=True)
class Shape:
    items: int = 10_000
    stores: int = 500
    families: int = 50
    from_sales: bool = False


def generate(shape: Shape, seed: int = 1) -> Iterator[tuple[str, pl.DataFrame]]:
    """Each table's rows, the large ones a block at a time."""
    rng = np.random.default_rng(seed)
    item_ids = pl.Series([f"I{n:06d}" for n in range(shape.items)])
    store_ids = pl.Series([f"S{n:04d}" for n in range(shape.stores)])
    family = np.arange(shape.items) % shape.families
    supplier = family * 4 + rng.integers(0, 4, shape.items)
    suppliers = 4 * shape.families
    yield "warehouses", pl.DataFrame({"warehouse_id": ["W"], "holding_rate": 0.15})
    yield (
        "stores",
        store_ids.to_frame("store_id").with_columns(
            order_cost=rng.uniform(15, 45, shape.stores),
            holding_rate=rng.uniform(0.35, 0.5, shape.stores),
            lead_days=rng.integers(1, 4, shape.stores),
        ),
    )
    yield (
        "suppliers",
        pl.DataFrame({"supplier_id": [f"V{n}" for n in range(suppliers)]}).with_columns(
            order_cost=rng.uniform(2, 8, suppliers) * shape.stores,
            lead_days=rng.integers(2, 8, suppliers),
        ),
    )
    yield (
        "items",
        item_ids.to_frame("item_id").with_columns(
            family="F" + pl.Series(family).cast(pl.String),
            supplier_id="V" + pl.Series(supplier).cast(pl.String),
            order_cost=rng.uniform(5, 40, shape.items),
            unit_cost=rng.lognormal(1.8, 0.7, shape.items).round(2),
            pack_size=rng.choice([1, 4, 6, 12], shape.items),
        ),
    )

    store_size = rng.lognormal(0, 0.6, shape.stores)
    for ids in item_ids.to_frame("item_id").iter_slices(ITEMS_PER_BLOCK):
        pairs = ids.join(store_ids.to_frame("store_id"), how="cross", maintain_order="left_right")
        daily = np.outer(rng.lognormal(-0.7, 1.1, ids.height), store_size)
        daily *= rng.lognormal(0, 0.4, daily.shape)
        if shape.from_sales:
            yield "sales", _sales(rng, pairs, daily.ravel())
        else:
            yield "demand", pairs.with_columns(annual_demand=(daily.ravel() * 365).round(1) + 0.1)
        at_stores = pairs.rename({"store_id": "location_id"}).with_columns(
            on_hand=np.round(daily.ravel() * rng.uniform(0, 14, daily.size))
        )
        at_warehouse = ids.with_columns(
            location_id=pl.lit("W"),
            on_hand=np.round(daily.sum(axis=1) * rng.uniform(3, 20, ids.height)),
        )
        stock = pl.concat([at_stores, at_warehouse]).sort("item_id", "location_id")
        yield "stock", stock.with_columns(as_of=FIRST_NIGHT)


def _sales(rng: np.random.Generator, pairs: pl.DataFrame, daily: np.ndarray) -> pl.DataFrame:
    """Four rows a pair on average, more for those that sell more."""
    weight = np.sqrt(daily)
    rows = rng.poisson(4 * weight / weight.mean())
    pair = np.repeat(np.arange(len(daily)), rows)
    days_ago = pl.Series(rng.integers(1, SALES_DAYS + 1, len(pair)))
    return pairs[pair].with_columns(
        sale_date=FIRST_NIGHT - pl.duration(days=pl.lit(days_ago)),
        quantity=np.ceil(daily[pair] * SALES_DAYS / rows[pair]),
    )
