"""A chain of one item and two suppliers, and two offers for it."""

import polars as pl

from support.chains import counts

BREAK = {"supplier_id": "V", "unit_cost": 8, "min_quantity": 1000}
FAST = {"unit_cost": 12, "lead_days": 1}


def chain(*offers, item=(), supplier=(), other=(), on_hand=100, **more):
    """Twenty a day of I at 10 from V, in 4 days. X is another supplier."""
    rows = {
        "warehouses": [{"warehouse_id": "W", "holding_rate": 0.3}],
        "stores": [{"store_id": "S", "order_cost": 2, "holding_rate": 0.6}],
        "suppliers": [
            {"supplier_id": "V", "lead_days": 4, **dict(supplier)},
            {"supplier_id": "X", "lead_days": 4, **dict(other)},
        ],
        "items": [
            {"item_id": "I", "supplier_id": "V", "order_cost": 6, "unit_cost": 10, **dict(item)}
        ],
        "demand": [{"item_id": "I", "store_id": "S", "annual_demand": 7300}],
        "stock": counts(W=0, S=on_hand),
        "offers": [{"item_id": "I", "supplier_id": "X", **offer} for offer in offers],
    }
    return {n: pl.DataFrame(r, infer_schema_length=None) for n, r in (rows | more).items() if r}
