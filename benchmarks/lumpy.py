"""Generated sales of slow, lumpy items, as input files for `crossdock backtest`.

python benchmarks/lumpy.py FOLDER
"""

import sys
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl


def lumpy_chain(
    items: int = 200, stores: int = 10, days: int = 421, seed: int = 1
) -> dict[str, pl.DataFrame]:
    """Customers come at random and each buys a geometric number of units. All costs are assumed."""
    rng = np.random.default_rng(seed)
    item_ids = np.array([f"I{n:04d}" for n in range(items)])
    store_ids = np.array([f"S{n:02d}" for n in range(stores)])
    daily = np.outer(rng.lognormal(np.log(0.5), 1, items), rng.lognormal(0, 0.6, stores))
    basket = rng.uniform(1.2, 4, items)[:, None, None]
    customers = rng.poisson(daily[:, :, None] / basket, (items, stores, days))
    sold = customers + rng.negative_binomial(np.maximum(customers, 1), 1 / basket) * (customers > 0)
    item, store, day = np.nonzero(sold)
    return {
        "warehouses": pl.DataFrame({"warehouse_id": ["W"], "holding_rate": [0.15]}),
        "stores": pl.DataFrame({"store_id": store_ids}).with_columns(
            order_cost=40.0, holding_rate=0.4, lead_days=rng.integers(1, 3, stores)
        ),
        "suppliers": pl.DataFrame({"supplier_id": [f"V{n}" for n in range(5)]}).with_columns(
            order_cost=80.0, lead_days=np.arange(3, 8)
        ),
        "items": pl.DataFrame({"item_id": item_ids}).with_columns(
            supplier_id=pl.Series([f"V{n % 5}" for n in range(items)]),
            order_cost=2.0,
            unit_cost=rng.lognormal(np.log(12), 0.6, items).round(2),
            pack_size=rng.choice([1, 1, 4, 6], items),
        ),
        "sales": pl.DataFrame(
            {"item_id": item_ids[item], "store_id": store_ids[store]}
        ).with_columns(
            sale_date=date(2025, 1, 1) + pl.duration(days=pl.Series(day)),
            quantity=sold[item, store, day],
        ),
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in lumpy_chain().items():
        rows.write_parquet(folder / f"{name}.parquet")
