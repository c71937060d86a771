"""Warnings name the counts that cannot be trusted, and the stock that will outlive its life."""

import numpy as np
import polars as pl

from crossdock_core.demand.interface import Demand
from crossdock_core.findings import combine, found, number
from crossdock_core.fixed_point import to_units
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pairs import PAIR
from crossdock_core.schedule.plan import Plan
from crossdock_core.stock.opening import Opening
from crossdock_core.stock.supply import NEVER

STALE_COUNT_DAYS = 90
ABSURD_YEARS, ABSURD_PACKS = 5, 100  # a count beyond both of these is doubted


def stock_warnings(
    plan: Plan, demand: Demand, opening: Opening, master: MasterData
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Give the warnings on single pairs, and each group's `COUNT_TOTALS`."""
    item, at_warehouse, stocks = plan.item_of, opening.of_items, opening.supply.stock
    node = np.append(opening.of_pairs, at_warehouse)
    level = plan.pairs["annual_level"].to_numpy()
    level = np.append(level, np.bincount(at_warehouse[item], level, len(stocks))[at_warehouse])
    age, stock = -opening.counted_on[node], to_units(stocks[node])
    group = np.append(plan.pairs["group"].to_numpy(), plan.items["group"].to_numpy())
    row = np.searchsorted(plan.groups["group"].to_numpy(), group)
    is_stale, oldest = (age > STALE_COUNT_DAYS) & (age < NEVER), np.zeros(len(plan), np.int64)
    np.maximum.at(oldest, row[is_stale], age[is_stale])
    missing, stale, places = (
        np.bincount(rows, minlength=len(plan)) for rows in (row[age == NEVER], row[is_stale], row)
    )
    totals = {"missing": missing, "stale": stale, "oldest": oldest, "places": places}
    groups = pl.DataFrame({"group_id": plan.groups["group_id"], **totals})

    pack = master.items["pack_size"].to_numpy()[opening.index.item[node]]
    rows = np.flatnonzero(
        (age < NEVER) & (stock > ABSURD_YEARS * level) & (stock > ABSURD_PACKS * pack)
    )
    expiring = _expiring(plan, demand, opening, master)
    if not rows.size:
        return expiring, groups
    absurd = master.named(opening.index.pairs[node[rows]]).with_columns(
        plan.groups["group_id"][row[rows]], stock=stock[rows], level=level[rows]
    )
    too_much = pl.format(
        "Leaves {} units in stock, against a demand of {} a year, so none is ordered. Check the "
        "count and its unit.",
        number("stock"),
        number("level", 1),
    )
    doubted = found(absurd, "warning", "stock", "on_hand", too_much, ["location_id", "item_id"])
    return combine([doubted, expiring]), groups


def count_warnings(totals: pl.DataFrame) -> pl.DataFrame:
    """Warn of the groups with missing or stale counts, given every batch's `COUNT_TOTALS`."""
    if not (totals["missing"].sum() or totals["stale"].sum()):
        return combine([])
    groups = totals.group_by("group_id").agg(pl.sum("missing", "stale", "places"), pl.max("oldest"))
    uncounted = pl.format(
        "{} of {} item-location pairs have no stock count. Their stock starts at zero and follows "
        "our released orders. Load counts into stock.",
        "missing",
        "places",
    )
    stale = pl.format(
        f"{{}} of {{}} counts are over {STALE_COUNT_DAYS} days old, the oldest {{}} days. Their "
        "stock has only been projected since. Load new counts.",
        "stale",
        "places",
        "oldest",
    )
    return combine(
        [
            found(groups.filter(pl.col("missing") > 0), "warning", "stock", "on_hand", uncounted),
            found(groups.filter(pl.col("stale") > 0), "warning", "stock", "as_of", stale),
        ]
    )


def _expiring(plan: Plan, demand: Demand, opening: Opening, master: MasterData) -> pl.DataFrame:
    """Warn of stock that will expire. It is taken to be new today, so this is the least."""
    if not master.items["has_age_limit"].any():
        return combine([])
    rows = np.flatnonzero(master.items["has_age_limit"].to_numpy()[plan.pairs["item"].to_numpy()])
    pairs, sku = plan.pairs[rows], opening.of_items[plan.item_of[rows]]
    life, lead = (
        pairs.select(
            look_up(master.items, "max_cycle_days", "item"),
            look_up(master.stores, "lead_days", "store"),
        )
        .to_numpy()
        .T
    )
    sellable, after_lead = (
        to_units(demand.expected(pairs["pair"].to_numpy(), first, life))
        for first in (0, np.minimum(lead, life))
    )
    stock = to_units(opening.supply.stock[opening.of_pairs[rows]])
    nodes, sku = np.unique(sku, return_inverse=True)
    room = np.bincount(sku, np.minimum(sellable - stock, after_lead).clip(0), len(nodes))
    units = np.bincount(sku, (stock - sellable).clip(0), len(nodes)) + (
        to_units(opening.supply.stock[nodes]) - room
    ).clip(0)
    excess = opening.index.pairs[nodes].with_columns(units=units).filter(units >= 1)
    excess = plan.with_group(plan.items.join(excess, on=PAIR), "warehouse_id")
    message = pl.format(
        "{} units at the warehouse and its stores will outlive their {} days of shelf life. Mark "
        "them down, or return them.",
        number("units", 0),
        "max_cycle_days",
    )
    return found(excess, "warning", "stock", "on_hand", message, ["warehouse_id", "item_id"])
