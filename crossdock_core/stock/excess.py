"""Excess is stock that no planned demand will use."""

import numpy as np
import polars as pl

from crossdock_core.arrays import ceil_div, sum_by
from crossdock_core.demand.interface import Demand
from crossdock_core.fixed_point import FIXED_PER_UNIT, to_fixed, to_units
from crossdock_core.frames import EXCESS
from crossdock_core.inputs.master import MasterData
from crossdock_core.schedule.plan import Plan
from crossdock_core.stock.opening import Opening

USEFUL_DAYS = 182  # or the item's cycle, if that is longer
REASONS = (
    "has expired",
    "will expire",
    "store is shut",
    "item is inactive",
    "no longer sold here",
    "more than will sell",
    "broken pack",
)


def excess_stock(
    plan: Plan, demand: Demand, opening: Opening, master: MasterData, frozen: pl.Expr | None
) -> pl.DataFrame:
    """Give the `EXCESS` at each store and warehouse, but none of an item that has `frozen` pairs.

    A store needs its own demand, and a warehouse what its stores lack. Goods on their way count
    towards both, but only stock that is there can be excess.
    """
    index, position, shelves = opening.index, opening.supply.position(), opening.of_pairs
    days = np.maximum(plan.items["cycle_days"].to_numpy(), USEFUL_DAYS)[plan.item_of]
    needed = np.zeros_like(position)
    needed[shelves] = demand.expected(plan.pairs["pair"].to_numpy(), 0, days)
    if "min_stock" in plan.pairs:
        needed[shelves] += to_fixed(plan.pairs["min_stock"].fill_null(0).to_numpy())
    pack = to_fixed(master.items["pack_size"].to_numpy())[index.item]
    lacking = ceil_div((needed - position)[shelves].clip(0), pack[shelves]) * pack[shelves]
    needed += sum_by(opening.of_items[plan.item_of], lacking, len(index))

    broken = position % pack * ~index.is_store
    quantity = np.minimum(np.maximum(position - needed, broken), opening.supply.stock)
    # What rounding up to packs leaves on a shelf that sells is part of the plan.
    quantity[shelves] *= (quantity[shelves] >= pack[shelves]) | (needed[shelves] == 0)
    expiring = opening.expiring * (opening.expiring >= FIXED_PER_UNIT)
    will_expire = (expiring > 0) & (expiring >= quantity)
    quantity, is_listed = np.maximum(quantity, expiring), np.ones(len(index), bool)
    if master.has_replacements:  # a successor's demand begins on a day that is not yet known
        is_bought = pl.col("buy_until") >= master.plan_date
        old = master.items.filter(is_bought, master.is_replaced)
        is_listed &= will_expire | (opening.expired > 0) | ~np.isin(index.item, old["successor"])
    if frozen is not None:
        is_frozen = index.pairs.select(frozen).to_series().to_numpy()
        sku = index.sku
        is_listed &= ~np.isin(sku, sku[is_frozen])
    both = to_units(np.array([opening.expired, quantity]) * is_listed).round(6)
    is_sellable, rows = np.nonzero(both > 0)
    if not rows.size:
        return EXCESS.empty()

    item, location = index.item[rows], index.location[rows]
    is_open = np.append(master.stores["active"], np.ones(master.warehouses.height, bool))[location]
    is_planned = np.isin(rows, np.append(shelves, opening.of_items))
    causes = [
        is_sellable == 0,
        will_expire[rows] & is_open & is_planned,
        ~is_open,
        ~master.items["active"].to_numpy()[item],
        ~is_planned,
        quantity[rows] > broken[rows],
    ]
    units = both[is_sellable, rows]
    excess = master.named(index.pairs[rows]).with_columns(
        master.warehouse_id_of("location"),
        quantity=units,
        value=(units * master.items["unit_cost"].to_numpy()[item]).round(6),
        reason=np.select(causes, REASONS[:-1], REASONS[-1]),
    )
    return EXCESS.of(excess)
