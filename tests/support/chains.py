"""Input tables for tests."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from crossdock_core.inputs.template import example

MONDAY = date(2026, 1, 5)
ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "crossdock_core/inputs/example"


def day(number):
    return MONDAY + timedelta(number)


def paper(**item_columns):
    tables = dict(example().frames)
    tables["items"] = tables["items"].with_columns(**item_columns)
    return tables


def two_families():
    """The paper's example, with I01-I10 as family A and S01-S05 as region N."""
    tables = paper(family=pl.Series(["A"] * 10 + ["B"] * 10))
    tables["stores"] = tables["stores"].with_columns(region=pl.Series(["N"] * 5 + ["S"] * 5))
    return tables


def tiny(daily=10, item=(), store=(), supplier=(), **more):
    """Small enough to check on paper: one item, bought every 8 days and sent every 2."""
    demand = daily * 365
    per_day_squared = demand / (2 * 365**2)
    tables = {
        "warehouses": [{"warehouse_id": "W", "holding_cost": 1}],
        "stores": [
            {"store_id": "S", "order_cost": 16 * per_day_squared, "holding_cost": 5, **dict(store)}
        ],
        "items": [
            {"item_id": "I", "supplier_id": "V", "order_cost": 64 * per_day_squared, **dict(item)}
        ],
        "suppliers": [{"supplier_id": "V", **dict(supplier)}],
        "demand": [{"item_id": "I", "store_id": "S", "annual_demand": demand}],
    }
    return {name: pl.DataFrame(rows) for name, rows in (tables | more).items()}


def counts(as_of=MONDAY, item="I", **on_hand):
    return [
        {"location_id": location, "item_id": item, "on_hand": units, "as_of": as_of}
        for location, units in on_hand.items()
    ]


def deliveries(delays, received=None, item="I", supplier="V"):
    """Weekly purchases of 70, each promised in 5 days, from three weeks ago back."""
    return [
        {
            "supplier_id": supplier,
            "item_id": item,
            "order_date": day(-21 - 7 * week),
            "due_date": day(-16 - 7 * week),
            "ordered_quantity": 70,
            "received_on": day(-16 - 7 * week + int(delay)),
            "received_quantity": 70 if received is None else int(received[week]),
        }
        for week, delay in enumerate(delays)
    ]


def random_chain(seed, with_stock=True):
    """Calendars, closures, packs, minimums, lead times, counts and outside orders, at random."""
    rng = np.random.default_rng(seed)
    items = [f"I{n}" for n in range(rng.integers(1, 7))]
    stores = [f"S{n}" for n in range(rng.integers(1, 6))]

    def weekdays(count):
        choices = ["", "", "", "Tue", "Mon,Thu", "Mon-Fri", "Sat,Sun"]
        return rng.choice(choices if seed % 3 else [""], count).tolist()

    tables = {
        "warehouses": {"warehouse_id": ["W"], "holding_rate": [0.15]},
        "stores": {
            "store_id": stores,
            "region": rng.choice(["N", "S"], len(stores)),
            "order_cost": rng.uniform(0.5, 8, len(stores)),
            "holding_rate": rng.uniform(0.1, 0.9, len(stores)),
            "lead_days": rng.integers(0, 4, len(stores)),
            "delivery_days": weekdays(len(stores)),
        },
        "suppliers": {
            "supplier_id": ["V0", "V1"],
            "order_cost": rng.uniform(0, 15, 2),
            "lead_days": rng.integers(0, 10, 2),
            "delivery_days": weekdays(2),
        },
        "items": {
            "item_id": items,
            "family": rng.choice(["A", "B"], len(items)),
            "supplier_id": rng.choice(["V0", "V1"], len(items)),
            "order_cost": rng.uniform(0.5, 10, len(items)),
            "unit_cost": rng.uniform(5, 40, len(items)),
            "pack_size": rng.choice([0.1, 1, 6, 24], len(items)),
            "min_order_quantity": rng.choice([0, 0, 150], len(items)),
        },
        "demand": [
            {"item_id": item, "store_id": store, "annual_demand": rng.lognormal(6.5, 1)}
            for item in items
            for store in stores
            if rng.random() < 0.85 or (item, store) == ("I0", "S0")
        ],
        "closures": [
            {
                "closed_date": day(int(rng.integers(-3, 40))),
                "location_id": None,
                "supplier_id": None,
            }
            | ({"supplier_id": who} if who.startswith("V") else {"location_id": who})
            for who in rng.choice(["W", "V0", "V1", *stores], 8).tolist()
        ],
    }
    if with_stock:
        places = [(location, item) for location in ("W", *stores) for item in items]
        tables["stock"] = [
            counts(day(-int(rng.integers(3))), item, **{location: int(rng.integers(0, 60))})[0]
            for location, item in places
        ]
        tables["open_orders"] = [
            {
                "location_id": location,
                "item_id": item,
                "quantity": 30,
                "due_date": day(int(rng.integers(20))),
            }
            for location, item in places[::3]
        ]
    return {name: pl.DataFrame(rows) for name, rows in tables.items()}


def save(tables, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        rows.write_csv(folder / f"{name}.csv")
    return folder
