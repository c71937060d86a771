"""An item that is bought no more sells what is left, and then its successor takes over."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Ints, sum_by
from crossdock_core.demand.interface import Demand
from crossdock_core.findings import found, number
from crossdock_core.fixed_point import daily_fixed, to_fixed
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.rationing import share_out
from crossdock_core.schedule.plan import Plan
from crossdock_core.stock.opening import Opening
from crossdock_core.stock.supply import NEVER, Supply

ENDLESS = 2**56


def last_order_day(master: MasterData, location: str) -> pl.Expr:
    """Give the last day on which a row's `item` is bought, or null if it is bought for good."""
    today = look_up(master.locations, "plan_date", location)
    day = (look_up(master.items, "buy_until", "item") - today).dt.total_days()
    return day.fill_null(pl.when(master.is_replaced).then(-1))


def has_endings(plan: Plan, master: MasterData) -> bool:
    if not (master.has_replacements or master.items["buy_until"].count()):
        return False
    return bool(plan.items.select(last_order_day(master, "location").count()).item())


def selling_through(
    pairs: pl.DataFrame, demand: Demand, opening: Opening, master: MasterData
) -> tuple[Demand, Ints, Ints]:
    """Limit each pair to its share of its demand. Also give the rows of the plan's `pairs` that
    are ending, and of those that wait for one to end."""
    day = last_order_day(master, "store")
    successor = look_up(master.items, "successor", "item")
    rows = pairs.select("item", "store", "pair", "annual_level", successor, day=day).with_row_index(
        "row"
    )
    ending = rows.filter(pl.col("day") < 0)
    left = np.where(rows["day"].is_not_null().to_numpy(), ENDLESS, 0)
    left[ending["row"].to_numpy()] = _stock_left(ending, opening, master)
    is_old = master.is_replaced | (pl.col("day") < 0).fill_null(False)
    own = pl.col("left") * is_old
    # Of several in a row, the one that ends first sells first.
    rows = rows.with_columns(left=left).sort(~master.is_replaced, "day", "item")
    rows = rows.with_columns(up_to=own.cum_sum().over("successor", "store"))
    rows = rows.with_columns(
        after=pl.col("up_to") - own, up_to=pl.when(is_old).then("up_to").otherwise(2**62)
    )
    shared = demand.sharing(*(rows[name].to_numpy() for name in ("pair", "after", "up_to")))
    return shared, ending["row"].to_numpy(), rows.filter(pl.col("after") > 0)["row"].to_numpy()


def _stock_left(ending: pl.DataFrame, opening: Opening, master: MasterData) -> Ints:
    """Give each ending pair its own stock and arrivals, and a share of the warehouse's that evens
    out the stores' cover."""
    index, on_hand, coming = opening.index, opening.supply.stock, opening.supply.coming
    coming = coming[_is_in_time(ending, opening, master)]
    warehouse = look_up(master.stores, "warehouse", "store") + master.stores.height
    depots = index.find(ending.select("item", location=warehouse))
    shelves = opening.of_pairs[ending["row"].to_numpy()]
    skus, sku = np.unique(depots, return_inverse=True)
    # Transfers that have not left are taken back, so that releasing them changes no share.
    stock = Supply(on_hand, coming).position() - opening.unshipped
    stock -= opening.expiring * index.pairs.select(master.is_replaced).to_series().to_numpy()
    stock = (stock + sum_by(depots, opening.unshipped[shelves], len(stock))).clip(0)
    pack = to_fixed(master.items["pack_size"].to_numpy()[ending["item"].to_numpy()])
    available = np.zeros(len(skus), np.int64)
    available[sku] = stock[skus][sku] // pack
    own = stock[shelves]
    daily = daily_fixed(ending["annual_level"].to_numpy())
    left: Ints = own + pack * share_out(
        sku, available, available[sku] + 1, own / daily, pack / daily
    )
    return left


def _is_in_time(ending: pl.DataFrame, opening: Opening, master: MasterData) -> Bools:
    """Say which coming moves count as what is left of an ending item.

    An order that comes after the stock has run out must not keep the successor waiting, unless
    that could not be there any sooner.
    """
    index, supply = opening.index, opening.supply
    sku, size = index.sku, master.warehouses.height * master.items.height
    daily = daily_fixed(ending["annual_level"].to_numpy())
    a_day = sum_by(sku[opening.of_pairs[ending["row"].to_numpy()]], daily, size).clip(1)
    successor = master.items["successor"].to_numpy()[index.item]
    lead = master.suppliers["lead_days"].to_numpy()[master.items["supplier"].to_numpy()[successor]]
    place, day, quantity = supply.coming.place, supply.coming.day, supply.coming.quantity
    there, comes = np.full(size, NEVER), (quantity > 0) & ~index.is_store[place]
    there[sku[(supply.stock > 0) & ~index.is_store]] = 0
    np.minimum.at(there, sku[place[comes]], day[comes])
    soonest = np.minimum(lead, there[sku - index.item + successor])
    soonest[successor == index.item] = NEVER

    is_outside = np.isin(place * NEVER + day, opening.outside.place * NEVER + opening.outside.day)
    is_our_transfer = index.is_store[place] & ~is_outside
    counts: Bools = (quantity < 0) | is_our_transfer | (day <= soonest[place])
    while True:
        left = sum_by(sku, supply.stock, size) + sum_by(sku[place], quantity * counts, size)
        if ((more := counts | (day <= (left // a_day)[sku[place]])) == counts).all():
            return counts
        counts = more


def with_endings(
    plan: Plan,
    demand: Demand,
    opening: Opening,
    master: MasterData,
    reopen: Callable[[Plan], Opening],
) -> tuple[Opening, Demand, Ints, Ints]:
    """Give what `selling_through` does, after the opening stock that goes with it.

    A pair that waits for its forerunner to end has not been selling, so its stock is found again.
    """
    _, _, waiting = selling_through(plan.pairs, demand, opening, master)
    if waiting.size:
        idle = plan.pairs["pair"].clone().scatter(waiting, -1)
        opening = reopen(replace(plan, pairs=plan.pairs.with_columns(idle)))
    return opening, *selling_through(plan.pairs, demand, opening, master)


def sold_out_warnings(plan: Plan, demand: Demand, ending: Ints, master: MasterData) -> pl.DataFrame:
    """Warn of an item that would still sell, but has none left, no successor and no purchases."""
    left = demand.expected(plan.pairs["pair"].to_numpy()[ending], 0, DAYS_PER_YEAR)
    items = np.setdiff1d(plan.item_of[ending], plan.item_of[ending[left > 0]])
    rows = plan.items[items].filter(~master.is_replaced)
    message = pl.format(
        "Is {}, and no whole pack is left, so none is sent although {} a year would sell. Move the "
        "date, name a successor, or make the item inactive.",
        look_up(master.items, "buy_until", "item"),
        number("annual_level", 1),
    )
    return found(rows, "warning", "items", "buy_until", message, ["item_id"])
