"""Buffers are the stock beyond what a schedule needs: pack surplus and safety stock.

They cost money to hold, and they make goods older.
"""

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints
from crossdock_core.findings import combine, found, number
from crossdock_core.frames import BUFFER_COSTS
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.weekdays import LONGEST_GAP
from crossdock_core.policy.fresh import large_purchase_warnings, unstocked_fresh_warnings
from crossdock_core.policy.interface import SafetyStock
from crossdock_core.schedule.plan import Plan, longest_age, sums

DAILY = pl.col("annual_level") / DAYS_PER_YEAR


def buffer_costs(plan: Plan, safety: SafetyStock, waste: Floats) -> pl.DataFrame:
    """Give the `BUFFER_COSTS` of each of a batch's group items, with those of its pairs."""

    def costs(
        rows: pl.DataFrame, scheduled: pl.Expr, surplus: pl.Expr, unit_holding: str
    ) -> pl.DataFrame:
        units = scheduled + surplus + pl.col("safety_stock")
        return rows.select(
            pack_surplus_cost=surplus * pl.col(unit_holding),
            safety_stock_cost=pl.col("safety_stock") * pl.col(unit_holding),
            expected_stock_value=units * pl.col("unit_cost"),
        )

    pairs, items = _with_safety_stock(plan, safety)
    # Rounding up leaves half a pack in the store on average, and a minimum or case half its excess.
    excess = (pl.col("min_order_quantity") - DAILY * pl.col("cycle_days")).clip(0)
    excess = pl.max_horizontal(excess, pl.col("case_size") - pl.col("pack_size"))
    cycle_stock = DAILY * pl.Series(_scheduled_age(plan)) / 2
    of_pairs = costs(pairs, cycle_stock, pl.col("pack_size") / 2, "store_unit_holding")
    own = costs(items, pl.lit(0.0), excess / 2, "warehouse_unit_holding")
    totals = (
        pl.Series(part.name, np.bincount(plan.item_of, part, items.height), pl.Float64)
        + own.get_column(part.name, default=0)
        for part in of_pairs.with_columns(
            lost=safety.lost, lost_cost=safety.lost_cost, expected_waste_cost=waste
        )
    )
    return BUFFER_COSTS.of(plan.items.hstack(list(totals)))


def with_buffer_costs(groups: pl.DataFrame, items: pl.DataFrame, is_priced: bool) -> pl.DataFrame:
    """Add every batch's `BUFFER_COSTS` to their groups. Lost sales show only if `is_priced`."""
    totals = sums(items.sort("group", "item"), ["group"], *BUFFER_COSTS.names()[2:])
    return groups.join(totals, on="group", maintain_order="left").with_columns(
        expected_fill_rate=pl.when(is_priced).then(1 - pl.col("lost") / pl.col("annual_level")),
        expected_lost_sales_cost=pl.when(is_priced).then("lost_cost"),
    )


def shelf_life_warnings(plan: Plan, safety: SafetyStock, master: MasterData) -> pl.DataFrame:
    """Warn of packs, minimums, lead times and uneven weekdays that outlast an item's shelf life."""
    if not master.items["has_age_limit"].any():
        return combine([])
    life, is_perishable = pl.col("max_cycle_days"), look_up(master.items, "has_age_limit", "item")
    longest_gap = pl.lit(pl.Series(LONGEST_GAP)).gather(look_up(master.stores, "weekdays", "store"))
    pairs, items = _with_safety_stock(plan, safety)
    spare_days = pl.col("safety_stock") / DAILY
    of_items = items.select("group_id", "item_id", life, bought="lead_days", spare=spare_days)
    pairs = pairs.with_columns(
        *of_items[plan.item_of],
        *plan.stores["store_id", "lead_days"][plan.store_of],
        scheduled=_scheduled_age(plan),
    ).filter(is_perishable)

    def worst_store(days: pl.Expr) -> pl.DataFrame:
        too_long = pairs.with_columns(days=days).filter(pl.col("days") > life)
        return too_long.sort("days", "store").unique(["group", "item"], keep="last")

    minimums = items.filter(is_perishable).with_columns(days=pl.col("min_order_quantity") / DAILY)
    # The schedule keeps the cycles within the shelf life, but these days come on top.
    age = pl.sum_horizontal("scheduled", "bought", "lead_days")
    age += (pl.col("spare") + spare_days).floor()
    cases = {
        "lead_days": (
            worst_store(age),
            pl.format(
                "With lead times and safety stock, a unit can be {} days old at store {}",
                number("days", 0),
                "store_id",
            ),
            "If that is its shelf life, give it as shelf_life_days.",
        ),
        "pack_size": (
            worst_store(pl.col("pack_size") / DAILY),
            pl.format("A pack lasts {} days at store {}", number("days", 0), "store_id"),
            "Use a smaller pack, or expect waste.",
        ),
        "min_order_quantity": (
            minimums.filter(pl.col("days") > life),
            pl.format("The minimum order lasts {} days", number("days", 0)),
            "Lower it, or expect waste.",
        ),
        "max_cycle_days": (
            worst_store(longest_gap),
            pl.format("Store {} can go {} days between its delivery days", "store_id", "days"),
            "Add a delivery day, or expect waste.",
        ),
    }
    return combine(
        found(
            rows,
            "warning",
            "items",
            "max_cycle_days" if column == "lead_days" else column,
            pl.format("{}, beyond max_cycle_days ({}). " + remedy, fact, life),
            ["item_id"],
        )
        for column, (rows, fact, remedy) in cases.items()
    )


def _with_safety_stock(plan: Plan, safety: SafetyStock) -> tuple[pl.DataFrame, pl.DataFrame]:
    of_pairs = [
        *plan.items["pack_size", "unit_cost"][plan.item_of],
        pl.Series("safety_stock", safety.in_stores),
    ]
    of_items = [pl.Series("safety_stock", safety.at_warehouse)]
    return plan.pairs.hstack(of_pairs), plan.items.hstack(of_items)


def _scheduled_age(plan: Plan) -> Ints:
    item_days, store_days = (rows["cycle_days"].to_numpy() for rows in (plan.items, plan.stores))
    return longest_age(item_days[plan.item_of], store_days[plan.store_of])


def unstocked_warnings(plan: Plan, safety: SafetyStock, master: MasterData) -> pl.DataFrame:
    """Warn of an item that sells, but that the policy will not put on a shelf, or will waste."""
    is_stocked = safety.lost < plan.pairs["annual_level"].to_numpy()
    findings = []
    if "max_stock" in plan.pairs:
        is_stocked |= (plan.pairs["min_stock"] > 0).fill_null(False).to_numpy()
        pairs = plan.pairs.with_columns(
            *plan.items["group_id", "item_id", "pack_size"][plan.item_of],
            plan.stores["store_id"][plan.store_of],
        ).filter(pl.col("max_stock") < pl.col("pack_size"))
        message = pl.format(
            "Is {}, less than a pack of {}, so the store gets none. Raise it, or cut the pack.",
            number("max_stock"),
            number("pack_size"),
        )
        findings.append(
            found(pairs, "warning", "assortment", "max_stock", message, ["item_id", "store_id"])
        )
    findings.append(unstocked_fresh_warnings(plan, is_stocked, master))
    findings.append(large_purchase_warnings(plan, master))
    stores = np.bincount(plan.item_of, is_stocked, plan.items.height)
    if (rows := np.flatnonzero(stores == 0)).size:
        message = pl.format(
            "Is {}, too little to pay for holding a pack at any store, so none is ordered although "
            "{} a year would sell. Raise it, or give the item a fill_rate or a min_stock.",
            number(look_up(master.items, "lost_sale_cost", "item")),
            number("annual_level", 1),
        )
        items = plan.items[rows].filter(
            look_up(master.items, "lost_sale_cost", "item").is_not_null(),
            look_up(master.items, "shelf_life_days", "item").is_null(),
        )
        findings.append(found(items, "warning", "items", "lost_sale_cost", message, ["item_id"]))
    return combine(findings)
