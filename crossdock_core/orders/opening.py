"""Where a plan's orders start from: its stock, and the demand that is left for items that end."""

from dataclasses import replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints
from crossdock_core.demand.interface import Demand
from crossdock_core.inputs.master import MasterData
from crossdock_core.schedule.plan import Plan, from_groups, position_in
from crossdock_core.stock.ledger import Ledger
from crossdock_core.stock.opening import Opening, Sold, open_stock
from crossdock_core.stock.sell_through import last_order_day, selling_through

# A stated rate with no sales at all would otherwise seem never to sell.
FOLLOWS_SALES = (pl.col("has_sales") | ~pl.col("is_stated")).alias("follows_sales")


def at_warehouses(plan: Plan, master: MasterData) -> pl.DataFrame:
    """The plan's items, with their warehouse's `location` and their `last_order_day`."""
    warehouse, today = (from_groups(plan.groups, plan.items, n) for n in ("warehouse", "plan_date"))
    return plan.items.with_columns(
        location=warehouse + master.stores.height,
        last_order_day=last_order_day(master, pl.lit(today)),
    )


def opening_of(
    plan: Plan,
    demand: Demand,
    master: MasterData,
    ledger: Ledger,
    sold: Sold,
    frozen: pl.Expr | None = None,
    waiting: Ints | None = None,
) -> Opening:
    """The pairs that are `waiting` for a forerunner to end have not been selling."""
    shelves = plan.pairs.select("item", "pair", FOLLOWS_SALES, location="store")
    if waiting is not None:
        shelves = shelves.with_columns(shelves["pair"].scatter(waiting, -1))
    return open_stock(master, ledger, shelves, demand, sold, at_warehouses(plan, master), frozen)


def with_endings(
    plan: Plan,
    demand: Demand,
    opening: Opening,
    master: MasterData,
    ledger: Ledger,
    sold: Sold,
    frozen: pl.Expr | None,
) -> tuple[Plan, Demand, Opening]:
    """An item that is bought no more sells only what is left of it, and then its successor does."""
    if not at_warehouses(plan, master)["last_order_day"].count():
        return plan, demand, opening
    _, _, waiting = selling_through(plan.pairs, demand, opening, master)
    if waiting.size:
        opening = opening_of(plan, demand, master, ledger, sold, frozen, waiting)
    demand, ending, waiting = selling_through(plan.pairs, demand, opening, master)
    return _without_safety_stock(plan, ending, waiting), demand, opening


def _without_safety_stock(plan: Plan, ending: Ints, waiting: Ints) -> Plan:
    """An ending item keeps nothing back, and its successor's warehouse stock waits for it."""

    def cleared(rows: pl.DataFrame, numbers: Ints, *names: str) -> pl.DataFrame:
        return rows.with_columns(
            rows[name].clone().scatter(numbers, False if rows[name].dtype == pl.Boolean else 0)
            for name in names
        )

    items = position_in(plan.items, plan.pairs[waiting], "item")
    return replace(
        plan,
        pairs=cleared(plan.pairs, ending, "safety_stock", "follows_forecast"),
        items=cleared(plan.items, np.unique(items), "safety_stock"),
    )
