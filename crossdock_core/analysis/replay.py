"""A replay plays published orders day by day, to check them.

It shares no arithmetic with the code that planned them. Only the opening stock and the released
orders' effects come from the same ledger.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, sum_by
from crossdock_core.demand.interface import Demand
from crossdock_core.fixed_point import to_units
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.orders.documents import order_moves
from crossdock_core.schedule.plan import Plan
from crossdock_core.stock.ledger import Ledger
from crossdock_core.stock.opening import open_stock
from crossdock_core.stock.sell_through import has_endings, selling_through
from crossdock_core.stock.starts import moves_of

DUST = 1e-5  # units; the plan counts demand to a millionth of a unit a year
COSTS = (
    "warehouse_ordering_cost",
    "warehouse_holding_cost",
    "store_ordering_cost",
    "store_holding_cost",
)


@dataclass(frozen=True)
class Replay:
    groups: pl.DataFrame  # costs are per year
    shortages: pl.DataFrame


def sell(stock: Floats, demand: Floats) -> tuple[Floats, Floats, Floats]:
    """Sell for a day at an even pace. Give the stock left, the demand lost and the mean stock."""
    sold = np.clip(stock, 0, demand)
    share_of_day = np.divide(sold, demand, out=np.ones_like(sold), where=demand > 0)
    return stock - sold, demand - sold, (stock - sold / 2) * share_of_day


def replay(
    plan: Plan,
    demand: Demand,
    master: MasterData,
    ledger: Ledger,
    orders: pl.DataFrame,
    lines: pl.DataFrame,
    skip_days: int,
) -> Replay:
    """Measure each group from `skip_days` after its plan date to its `orders_until`."""
    end = (pl.col("orders_until") - pl.col("plan_date")).dt.total_days() + 1
    plan = plan.with_group_columns(end=end)
    shelves = plan.with_group(plan.pairs, "end", "group_id", "plan_date")
    skus = plan.with_group(plan.items, "end")
    planned = order_moves(orders, lines.filter(orders["is_planned"].gather(lines["order"])), master)
    # The planned moves may name pairs that nothing else does, so the index must know them.
    ledger = ledger.with_moves(planned.with_columns(quantity=0.0))
    opening = open_stock(plan, demand, master, ledger)
    stock, shelf, sku = to_units(opening.supply.stock), opening.of_pairs, opening.of_items
    if has_endings(plan, master):
        demand, _, _ = selling_through(plan.pairs, demand, opening, master)
    moves = [opening.supply.coming, moves_of(opening.index, planned)]
    pair = shelves["pair"].to_numpy()

    shelf_end, sku_end = shelves["end"].to_numpy(), skus["end"].to_numpy()
    lost, lost_later, on_shelf = np.zeros((3, len(shelf)))
    first_short, last_short = np.full((2, len(shelf)), -1)
    in_warehouse, lowest = np.zeros(len(sku)), np.full(len(sku), np.inf)
    was_served = np.zeros(len(stock), bool)
    for day in range(shelf_end.max(initial=0)):
        for today in (some[some.day == day] for some in moves):
            np.add.at(stock, today.place, to_units(today.quantity))
            was_served[today.place] = True
        stock[shelf], short, average = sell(
            stock[shelf], to_units(demand.expected(pair, day, day + 1))
        )
        if day < skip_days:
            continue
        short = np.where((short > DUST) & (day < shelf_end), short, 0)
        lost += short
        lost_later += short * was_served[shelf]
        first_short[(short > 0) & (first_short < 0)] = day
        last_short[short > 0] = day
        on_shelf += average * (day < shelf_end)
        in_warehouse += np.maximum(stock[sku], 0) * (day < sku_end)
        lowest = np.where(day < sku_end, np.minimum(lowest, stock[sku]), lowest)

    days = pl.col("end") - skip_days
    shelves = shelves.with_columns(
        lost=lost,
        lost_later=lost_later,
        first=first_short,
        last=last_short,
        held=pl.Series(on_shelf) / days,
    )
    # Groups that share a sku share its stock as they share its demand.
    share = pl.col("annual_demand") / pl.sum("annual_demand").over("item", "location")
    skus = skus.with_columns(
        lowest=lowest.round(4) + 0.0, held=pl.Series(in_warehouse) / days * share
    )
    measured = (
        plan.groups.filter(days > 0)
        .select("group", "group_id", "plan_date", "end", days=days)
        .join(_store_side(shelves), on="group")
        .join(_warehouse_side(skus), on="group")
    )
    return Replay(
        _with_ordering(measured, _with_costs(orders, lines, master), skip_days),
        _shortages(shelves, master),
    )


def _with_costs(orders: pl.DataFrame, lines: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    def cost_of(partners: pl.DataFrame, key: str) -> pl.Expr:
        costs = partners.unique(key)[key, "order_cost"]
        whole = pl.col("partner_id").replace_strict(*costs, default=0, return_dtype=pl.Float64)
        return whole * pl.col("share")

    item_costs = master.items["order_cost"].to_numpy()[lines["item"].to_numpy()]
    of_lines = pl.Series(sum_by(lines["order"].to_numpy(), item_costs, orders.height))
    return orders.with_columns(
        cost=pl.when(kind="purchase")
        .then(cost_of(master.suppliers, "supplier_id") + of_lines)
        .otherwise(cost_of(master.stores, "store_id"))
    )


def _store_side(shelves: pl.DataFrame) -> pl.DataFrame:
    return shelves.group_by("group").agg(
        shortage=pl.sum("lost"),
        shortage_after_first_delivery=pl.sum("lost_later"),
        average_store_stock=pl.sum("held"),
        store_holding_cost=pl.col("held").dot("store_unit_holding"),
    )


def _warehouse_side(skus: pl.DataFrame) -> pl.DataFrame:
    return skus.group_by("group").agg(
        lowest_warehouse_stock=pl.min("lowest"),
        average_warehouse_stock=pl.sum("held"),
        warehouse_holding_cost=pl.col("held").dot("warehouse_unit_holding"),
    )


def _with_ordering(groups: pl.DataFrame, orders: pl.DataFrame, skip_days: int) -> pl.DataFrame:
    day = (pl.col("start_date") - pl.col("plan_date")).dt.total_days()
    is_purchase = pl.col("kind") == "purchase"
    per_year = pl.col("cost") * DAYS_PER_YEAR / pl.col("days")
    placed = (
        orders.join(groups, on="group_id")
        .filter(day >= skip_days, day < pl.col("end"))
        .group_by("group_id")
        .agg(
            purchases=is_purchase.sum(),
            transfers=(~is_purchase).sum(),
            warehouse_ordering_cost=per_year.filter(is_purchase).sum(),
            store_ordering_cost=per_year.filter(~is_purchase).sum(),
        )
    )
    groups = groups.join(placed, on="group_id", how="left").fill_null(0).drop("group", "end")
    return groups.select(pl.exclude(COSTS), *COSTS, annual_cost=pl.sum_horizontal(COSTS))


def _shortages(shelves: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    return shelves.filter(pl.col("lost") > 0).select(
        "group_id",
        look_up(master.stores, "store_id", "store"),
        look_up(master.items, "item_id", "item"),
        first_date=pl.col("plan_date") + pl.duration(days="first"),
        last_date=pl.col("plan_date") + pl.duration(days="last"),
        quantity="lost",
    )
