"""Buffers are the stock beyond what a schedule needs: pack surplus and safety stock.

They cost money to hold, and they make goods older.
"""

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints
from crossdock_core.frames import BUFFER_COSTS
from crossdock_core.model.optimum import DAYS_PER_YEAR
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

    pairs, items = with_safety_stock(plan, safety)
    # Rounding up leaves half a pack in the store on average, and a minimum or case half its excess.
    excess = (pl.col("min_order_quantity") - DAILY * pl.col("cycle_days")).clip(0)
    excess = pl.max_horizontal(excess, pl.col("case_size") - pl.col("pack_size"))
    cycle_stock = DAILY * pl.Series(scheduled_age(plan)) / 2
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


def with_safety_stock(plan: Plan, safety: SafetyStock) -> tuple[pl.DataFrame, pl.DataFrame]:
    of_pairs = [
        *plan.items["pack_size", "unit_cost"][plan.item_of],
        pl.Series("safety_stock", safety.in_stores),
    ]
    of_items = [pl.Series("safety_stock", safety.at_warehouse)]
    return plan.pairs.hstack(of_pairs), plan.items.hstack(of_items)


def scheduled_age(plan: Plan) -> Ints:
    item_days, store_days = (rows["cycle_days"].to_numpy() for rows in (plan.items, plan.stores))
    return longest_age(item_days[plan.item_of], store_days[plan.store_of])
