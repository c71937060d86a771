"""Warnings on stock: counts that cannot be trusted, and stock that will outlive its shelf life."""

import numpy as np
import polars as pl

from crossdock_core.demand.interface import Demand
from crossdock_core.findings import combine, found, number
from crossdock_core.fixed_point import to_units
from crossdock_core.frames import COUNT_TOTALS
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.schedule.plan import Plan, from_groups, position_in
from crossdock_core.stock.opening import Opening
from crossdock_core.stock.supply import NEVER

STALE_COUNT_DAYS = 90
ABSURD_YEARS, ABSURD_PACKS = 5, 100  # a count beyond both of these is doubted


def stock_warnings(
    plan: Plan, skus: pl.DataFrame, demand: Demand, opening: Opening, master: MasterData
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """`skus` are the plan's items, with their warehouse's `location`. Also give the totals for
    `count_warnings`."""
    item, at_warehouse = position_in(plan.items, plan.pairs, "item"), opening.nodes.find(skus)
    node = np.append(opening.of_pairs, at_warehouse)
    level = plan.pairs["annual_level"].to_numpy()
    level = np.append(
        level, np.bincount(at_warehouse[item], level, len(opening.nodes))[at_warehouse]
    )
    columns = ("group", "item", "location", "pack_size")
    places = pl.concat(
        [plan.pairs.rename({"store": "location"}).select(columns), skus.select(columns)]
    )
    places = places.with_columns(
        age=-opening.counted_on[node], stock=to_units(opening.stock[node]), level=level
    )

    age, stock = pl.col("age"), pl.col("stock")
    is_stale = age.is_between(STALE_COUNT_DAYS + 1, NEVER - 1)
    groups = (
        places.group_by("group")
        .agg(
            missing=(age == NEVER).sum(),
            stale=is_stale.sum(),
            oldest=age.filter(is_stale).max(),
            places=pl.len(),
        )
        .join(plan.groups.select("group", "group_id"), on="group")
        .select(COUNT_TOTALS.names())
        .cast(COUNT_TOTALS)
    )
    absurd = places.filter(
        age < NEVER,
        stock > ABSURD_YEARS * pl.col("level"),
        stock > ABSURD_PACKS * pl.col("pack_size"),
    )
    absurd = master.named(absurd).with_columns(from_groups(plan.groups, absurd, "group_id"))
    too_much = pl.format(
        "Leaves {} units in stock, against a demand of {} a year, so none is ordered. Check the "
        "count and its unit.",
        number(stock),
        number("level", 1),
    )
    doubted = found(absurd, "warning", "stock", "on_hand", too_much, ["location_id", "item_id"])
    return combine([doubted, _expiring(plan, skus, demand, opening, master)]), groups


def count_warnings(totals: pl.DataFrame) -> pl.DataFrame:
    """For the groups with missing or stale counts, from every batch's totals."""
    groups = totals.group_by("group_id").agg(pl.sum("missing", "stale", "places"), pl.max("oldest"))
    uncounted = pl.format(
        "{} of {} item-location pairs have no stock count. Their stock starts at zero and follows "
        "our released orders. Load counts into stock.",
        "missing",
        "places",
    )
    stale = pl.format(
        f"{{}} of {{}} counts are over {STALE_COUNT_DAYS} days old, the oldest {{}} days. Their "
        f"stock "
        "has only been projected since. Load new counts.",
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


def _expiring(
    plan: Plan, skus: pl.DataFrame, demand: Demand, opening: Opening, master: MasterData
) -> pl.DataFrame:
    """Stock is taken to be new today, so this is the least that will expire."""
    if not master.items["has_shelf_life"].any():
        return combine([])
    rows = np.flatnonzero(master.items["has_shelf_life"].to_numpy()[plan.pairs["item"].to_numpy()])
    pairs, sku = (
        plan.pairs[rows],
        opening.nodes.find(skus)[position_in(plan.items, plan.pairs[rows], "item")],
    )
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
    stock = to_units(opening.stock[opening.of_pairs[rows]])
    nodes, sku = np.unique(sku, return_inverse=True)
    room = np.bincount(sku, np.minimum(sellable - stock, after_lead).clip(0), len(nodes))
    units = np.bincount(sku, (stock - sellable).clip(0), len(nodes)) + (
        to_units(opening.stock[nodes]) - room
    ).clip(0)
    excess = pl.DataFrame(
        {
            "item": opening.nodes.item[nodes],
            "location": opening.nodes.location[nodes],
            "units": units,
        }
    )
    excess = skus.join(excess.filter(pl.col("units") >= 1), on=["item", "location"])
    message = pl.format(
        "{} units at the warehouse and its stores will outlive their {} days of shelf life. Mark "
        "them down, or return them.",
        number("units", 0),
        "max_cycle_days",
    )
    excess = excess.with_columns(
        from_groups(plan.groups, excess, name) for name in ("group_id", "warehouse_id")
    )
    return found(excess, "warning", "stock", "on_hand", message, ["warehouse_id", "item_id"])
