"""Warnings say which goods will not reach a shelf, and which will be too old there."""

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools
from crossdock_core.findings import combine, found, number
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.weekdays import LONGEST_GAP
from crossdock_core.policy.buffers import DAILY, scheduled_age, with_safety_stock
from crossdock_core.policy.interface import SafetyStock
from crossdock_core.schedule.plan import Plan


def shelf_life_warnings(plan: Plan, safety: SafetyStock, master: MasterData) -> pl.DataFrame:
    """Warn of packs, minimums, lead times and uneven weekdays that outlast an item's shelf life."""
    if not master.items["has_age_limit"].any():
        return combine([])
    life, is_perishable = pl.col("max_cycle_days"), look_up(master.items, "has_age_limit", "item")
    longest_gap = pl.lit(pl.Series(LONGEST_GAP)).gather(look_up(master.stores, "weekdays", "store"))
    pairs, items = with_safety_stock(plan, safety)
    spare_days = pl.col("safety_stock") / DAILY
    of_items = items.select("group_id", "item_id", life, bought="lead_days", spare=spare_days)
    pairs = pairs.with_columns(
        *of_items[plan.item_of],
        *plan.stores["store_id", "lead_days"][plan.store_of],
        scheduled=scheduled_age(plan),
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
    findings.append(_unstocked_fresh(plan, is_stocked, master))
    findings.append(_large_purchases(plan, master))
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


def _unstocked_fresh(plan: Plan, is_stocked: Bools, master: MasterData) -> pl.DataFrame:
    """Warn of the fresh items that some stores do not get, as a pack would not sell in time."""
    if not master.has_fresh:
        return combine([])
    pairs = plan.pair_ids().with_columns(
        plan.pairs.select(look_up(master.items, "shelf_life_days", "item")).to_series(),
        plan.items["pack_size"][plan.item_of],
        plan.stores["lead_days"][plan.store_of],
        is_stocked=is_stocked,
    )
    is_far = pl.col("lead_days") >= pl.col("shelf_life_days")
    left_out = pairs.drop_nulls("shelf_life_days").filter(is_far | ~pl.col("is_stocked"))
    stores = pl.col("store_id").sort()
    rows = left_out.group_by("group_id", "item_id", "shelf_life_days", "pack_size", far=is_far).agg(
        stores=stores.head(5).str.join(", ")
        + pl.when(pl.len() > 5).then(pl.format(" and {} more", pl.len() - 5)).otherwise(pl.lit(""))
    )
    far = pl.format(
        "Is {}, which is over before it reaches {}, so none is sent there. Check both it and the "
        "lead_days.",
        "shelf_life_days",
        "stores",
    )
    slow = pl.format(
        "Is {}, and a pack would waste more than it earns at {}, so none is sent there. Use a "
        "smaller pack, or set a min_stock to keep it on display.",
        "shelf_life_days",
        "stores",
    )
    message = pl.when("far").then(far).otherwise(slow)
    return found(rows, "warning", "items", "shelf_life_days", message, ["item_id"])


def _large_purchases(plan: Plan, master: MasterData) -> pl.DataFrame:
    """Warn of a case or a minimum of which more than half will expire."""
    if not master.has_fresh:
        return combine([])
    life = look_up(master.items, "shelf_life_days", "item")
    sold = pl.col("annual_level").sum().over("location", "item") * life / DAYS_PER_YEAR
    rows, parts = plan.items.with_columns(life, sold=sold), []
    for column in ("min_order_quantity", "case_size"):
        message = pl.format(
            "Is {}, and about {} sell within the shelf life of {} days, so most of each purchase "
            "will expire. Lower it, or end the item.",
            number(column),
            number("sold", 0),
            "shelf_life_days",
        )
        large = rows.filter(
            pl.col(column) > 2 * pl.col("sold"), pl.col(column) > pl.col("pack_size")
        )
        parts.append(found(large, "warning", "items", column, message, ["item_id"]))
    return combine(parts)
