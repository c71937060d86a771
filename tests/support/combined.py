"""Random chains that combine features. Each new feature of the planner gets a line here."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from crossdock_core.inputs.tables import OFFERS
from support.chains import day, deliveries, random_chain

LAST_NIGHT = 12


@dataclass(frozen=True)
class Combined:
    tables: dict
    settings: dict
    nights: tuple

    def on(self, night):
        """The tables as they are on that morning."""
        if "sales" not in self.tables:
            return self.tables
        return self.tables | {
            "sales": self.tables["sales"].filter(pl.col("sale_date") < day(night))
        }


def combined_chain(seed):
    rng, tables = np.random.default_rng([seed, 21]), random_chain(seed)
    items, stores = tables["items"].height, tables["stores"].height

    def sometimes(chance=0.3):
        return rng.random() < chance

    def add(table, column, values, share=0.6):
        values = pl.Series(values)
        is_set = pl.Series(rng.random(len(values)) < share)
        tables[table] = tables[table].with_columns(pl.when(is_set).then(values).alias(column))

    if sometimes(0.6):
        add("items", "lost_sale_cost", rng.uniform(1, 20, items))
    if sometimes():
        add("items", "fill_rate", rng.choice([0, 0.9, 0.98], items))
    if sometimes():
        add("items", "fleet", ["all"] * items, 1)
    if sometimes():
        add("items", "buy_until", [day(int(n)) for n in rng.integers(-3, 25, items)], 0.4)
    if sometimes() and items > 1:
        add("items", "replaces", [None] * (items - 1) + ["I0"], 1)
    if sometimes():
        add("stores", "truck_capacity", rng.uniform(25, 150, stores))
    if sometimes(0.15):
        add("warehouses", "daily_capacity", rng.uniform(40, 200, 1), 1)
    if sometimes():
        add("suppliers", "min_order_value", rng.uniform(500, 8000, 2), 0.8)
    if sometimes(0.25):
        tables["assortment"] = tables["demand"]["item_id", "store_id"]
        add("assortment", "min_stock", np.full(tables["demand"].height, 4.0), 0.4)
        add("assortment", "max_stock", rng.uniform(30, 80, tables["demand"].height))
    if sometimes(0.25):  # an evening count
        tables["stock"] = tables["stock"].with_columns(as_of=day(1))
    if sometimes(0.5):
        days = range(-28, LAST_NIGHT)
        tables["sales"] = pl.DataFrame(
            [
                {"item_id": item, "store_id": store, "sale_date": day(n), "quantity": float(units)}
                for item, store, annual in tables["demand"].rows()
                for n, units in zip(days, rng.poisson(annual / 365, len(days)), strict=True)
            ]
        )
        tables["demand"] = tables["demand"].head(int(sometimes()))
    settings = {
        "by": str(rng.choice(["family", "warehouse", "region", "family,region"])),
        "policy": str(rng.choice(["common", "tailored"])),
        "forecast": "average" if sometimes() else "auto",
        "level_days": bool(sometimes(0.15)),
        "release_fence_days": int(rng.choice([0, 0, 2])),
        "jump_factor": 0,
    }
    nights = 0, int(rng.integers(1, LAST_NIGHT))
    if sometimes(0.4):
        tables["deliveries"] = pl.DataFrame(
            row
            for item, supplier in tables["items"].select("item_id", "supplier_id").rows()
            for row in deliveries(
                rng.choice([0, 0, 1, 6], 8), rng.choice([70, 70, 70, 35, 0], 8), item, supplier
            )
        )
    if sometimes(0.4):
        ages = rng.integers(3, 200, tables["stock"].height)
        add("stock", "counted_on", [day(-int(age)) for age in ages], 0.8)
    if sometimes():
        add("stores", "count_cost", rng.uniform(0, 1, stores))
    if "sales" in tables and sometimes():  # a shelf that falls silent
        is_gone = pl.col("sale_date") >= day(-int(rng.integers(12)))
        tables["sales"] = tables["sales"].remove(is_gone, item_id="I0", store_id="S0")
    if sometimes():
        add("items", "shelf_life_days", rng.choice([2, 4, 7, 12, 40], items), 0.7)
        if sometimes(0.5):
            lots = tables["stock"].select("location_id", "item_id", quantity=pl.col("on_hand") // 2)
            dates = [day(int(n)) for n in rng.integers(-1, 12, lots.height)]
            tables["lots"] = lots.with_columns(expires_on=pl.Series(dates))[::2]
    if sometimes():
        add("items", "lead_days", rng.integers(0, 12, items), 0.4)
    if sometimes():
        add("items", "case_size", tables["items"]["pack_size"] * rng.integers(1, 9, items))
    if sometimes():
        is_open = tables["suppliers"]["delivery_days"] != "Sat,Sun"
        add("suppliers", "working_days", ["Mon-Fri" if each else None for each in is_open], 0.8)
    if sometimes(0.45):
        tables["offers"] = random_offers(tables["items"], rng)
        third = {"supplier_id": "V2", "order_cost": rng.uniform(0, 15), "lead_days": 1}
        tables["suppliers"] = pl.concat(
            [tables["suppliers"], pl.DataFrame([third])], how="diagonal_relaxed"
        )
    if sometimes():  # I1 is sold and counted in twos, under another code
        tables["item_codes"] = pl.DataFrame({"code": ["two"], "item_id": ["I1"], "units": [2]})
        for name, units in (("sales", "quantity"), ("stock", "on_hand")):
            if name in tables:
                halves = tables[name].filter(item_id="I1").with_columns(pl.col(units) / 4)
                rest = pl.when(item_id="I1").then(pl.col(units) / 2).otherwise(units)
                tables[name] = pl.concat(
                    [tables[name].with_columns(rest), halves.with_columns(item_id=pl.lit("two"))]
                )
    return Combined(tables, settings, nights)


def random_offers(items, rng):
    def sometimes(value, chance=0.25):
        return value if rng.random() < chance else None

    rows = [
        {
            "item_id": item,
            "supplier_id": supplier,
            "unit_cost": round(cost * rng.uniform(0.85, 1.15), 2),
            "min_quantity": sometimes(int(rng.integers(20, 600)), 0.4),
            "lead_days": sometimes(int(rng.integers(12))),
            "weekly_capacity": sometimes(int(rng.integers(20, 200))),
            "start_date": sometimes(day(int(rng.integers(-9, 6))), 0.15),
            "end_date": sometimes(day(int(rng.integers(6, 25)))),
        }
        for item, cost in items["item_id", "unit_cost"].rows()
        for supplier in rng.choice(["V0", "V1", "V2"], rng.integers(4)).tolist()
    ]
    return pl.DataFrame(rows, OFFERS.dtypes, strict=False)


def with_another_warehouse(tables, seed):
    """Adds a warehouse with stores of its own, which sells the same items at other rates."""
    rng, tables = np.random.default_rng(seed), dict(tables)
    for name, rows in tables.items():
        if name == "stores":
            rows = rows.with_columns(warehouse_id=pl.lit("W"))
        if name == "offers":  # the two share each capacity
            tables[name] = rows.with_columns(pl.col("weekly_capacity") * 2)
        if ids := [n for n in ("warehouse_id", "store_id", "location_id") if n in rows]:
            amounts = [n for n in ("annual_demand", "quantity", "on_hand") if n in rows]
            other = rows.drop_nulls(ids).with_columns(
                pl.col(ids) + "x", pl.col(amounts) * int(rng.integers(0, 4) + (name != "stock"))
            )
            tables[name] = pl.concat([rows, other], how="vertical_relaxed")
    return tables
