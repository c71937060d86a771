"""An error holds a group, which then keeps its last good plan. These rules find such errors."""

import numpy as np
import polars as pl

from crossdock_core.findings import IS_ERROR, combine, found, number
from crossdock_core.inputs.master import look_up
from crossdock_core.model.optimum import DAYS_PER_YEAR, missing_cost
from crossdock_core.schedule.groups import Batch, Grouping
from crossdock_core.schedule.plan import Plan, Previous, sums, totals_of

MOST_UNITS_ORDERED = 1e10  # what the 64-bit arithmetic of orders can count, with room to spare
_MISSING_COSTS = {
    "store_holding": ("stores", "holding_cost", "holding stock in its stores costs nothing"),
    "inbound_cost": ("items", "order_cost", "neither purchases nor deliveries cost anything"),
    "warehouse_holding": ("warehouses", "holding_cost", "holding stock there costs nothing"),
    "delivery_cost": ("stores", "order_cost", "deliveries to its stores cost nothing"),
}


def assign_groups(
    findings: pl.DataFrame, plan: Plan, previous: Previous, grouping: Grouping
) -> pl.DataFrame:
    """Give each finding the id of every group that it touches; of none, if it touches none."""
    if findings.is_empty():
        return findings
    master, groups = grouping.master, grouping.groups
    group_id = look_up(groups, "group_id", "group")
    warehouse_id = look_up(groups, "warehouse_id", "group").alias("location_id")
    items = plan.items.select("group_id", warehouse_id, "item_id", "supplier_id")
    if master.offers.height:
        items = items.drop("supplier_id").join(
            master.sources["item_id", "supplier_id"], on="item_id"
        )
    # A broken row may no longer say where it belongs, so its last group is touched too.
    active_items = previous.items.join(master.items.filter("active"), on="item_id", how="semi")
    active_stores = previous.stores.join(master.stores.filter("active"), on="store_id", how="semi")
    stores = pl.concat(
        [plan.stores.select("group_id", "store_id"), active_stores.select("group_id", "store_id")]
    ).rename({"store_id": "location_id"})

    rows = findings.drop("group_id").with_row_index("finding")
    has_item, has_place = pl.col("item_id").is_not_null(), pl.col("location_id").is_not_null()
    at_store = (
        master.numbered(rows.filter(has_item).rename({"location_id": "store_id"}), "store_id")
        .drop_nulls(["item", "location"])
        .filter(master.is_active)
        .with_columns(group=grouping.group_of("item", "location"))
        .with_columns(group_id)
    )
    of_item, of_place = rows.filter(has_item, ~has_place), rows.filter(has_place, ~has_item)
    matches = [
        at_store,
        rows.join(items, on=["item_id", "location_id"]),
        of_item.join(items, on="item_id"),
        of_item.join(active_items, on="item_id"),
        of_place.join(stores, on="location_id"),
        of_place.join(items.select("group_id", "location_id").unique(), on="location_id"),
        rows.filter(~has_item).join(items.select("group_id", "supplier_id"), on="supplier_id"),
    ]
    touched = pl.concat(match.select("finding", "group_id") for match in matches).unique()
    return rows.join(touched, on="finding", how="left").select(findings.columns)


def held_groups(findings: pl.DataFrame, grouping: Grouping) -> pl.Series:
    """Give the numbers of the groups that an error holds."""
    if findings.is_empty():
        return grouping.groups["group"].clear()
    return grouping.groups.join(findings.filter(IS_ERROR), on="group_id", how="semi")["group"]


def standing_groups(plan: Plan, replanned: Batch) -> pl.DataFrame:
    """Give the groups that share trucks or a dock with these, and keep their last plan tonight."""
    linked, held = replanned.linked_groups, held_groups(plan.findings, replanned.grouping)
    is_here = np.isin(linked["group"].to_numpy(), np.setdiff1d(replanned.groups["group"], held))
    return linked.filter(~is_here)


def without_optimum(plan: Plan) -> pl.DataFrame:
    """Give an error for each group that lacks a cost, so that K(a, T) has no minimum."""
    missing = missing_cost(totals_of(plan.groups))
    return combine(
        found(
            plan.groups.filter(missing == total),
            "error",
            table,
            column,
            f"The group has no finite optimum: {reason}. Enter a positive {column} in {table}"
            + (", or a holding_rate and unit costs." if column == "holding_cost" else "."),
        )
        for total, (table, column, reason) in _MISSING_COSTS.items()
        if total in missing
    )


def demand_jumps(
    findings: pl.DataFrame, plan: Plan, previous: Previous, replanned: Batch, factor: float
) -> pl.DataFrame:
    """Give an error for each group whose demand moved like a broken feed since its last plan.

    Groups that `findings` hold already are left out.
    """
    if not factor or previous.groups.is_empty():
        return combine([])
    grouping, master = replanned.grouping, replanned.grouping.master
    groups = replanned.groups.join(findings.filter(IS_ERROR), on="group_id", how="anti")
    homes = {
        "item_id": (previous.items, master.items, grouping.item_set_of, "item_set"),
        "store_id": (previous.stores, master.stores, grouping.store_set_of, "store_set"),
    }
    # Members made inactive or moved to another group explain a drop. Deleted rows do not.
    departed = [
        members.join(groups.select("group_id", part), on="group_id")
        .join(listed.select(key, "active", home=home), on=key)
        .filter(~pl.col("active") | (pl.col("home") != pl.col(part)))
        .select("group_id", explained="annual_demand")
        for key, (members, listed, home, part) in homes.items()
    ]
    now, before = pl.col("now").fill_null(0), pl.col("annual_demand")
    remaining = before * (1 - 1e-9) - pl.col("explained").fill_null(0)
    accepted = pl.col("accepted_demand")
    is_accepted = now.is_between(accepted / factor, accepted * factor).fill_null(False)
    jumps = (
        previous.groups.join(groups, on="group_id", how="semi")
        .join(plan.groups.select("group_id", now="annual_demand"), on="group_id", how="left")
        .join(sums(pl.concat(departed), ["group_id"], "explained"), on="group_id", how="left")
        .filter((now > before * factor * (1 + 1e-9)) | (now < remaining / factor), ~is_accepted)
    )
    message = pl.format(
        "Demand went from {} to {} a year since the last plan, "
        f"beyond a factor of {factor:g}. Mend the feed or, if it is right, run `crossdock accept`.",
        number(before),
        number(now),
    )
    return found(jumps, "error", "demand", "annual_demand", message).with_columns(
        jumped_to=jumps.select(now).to_series()
    )


def too_large(plan: Plan, horizon: int) -> pl.DataFrame:
    """Give an error for each item whose orders would overflow the exact arithmetic."""
    stores = plan.stores.group_by("group").agg(stores=pl.len(), longest=pl.max("cycle_days"))
    days = horizon + pl.col("lead_days") + pl.col("cycle_days") + pl.col("longest")
    units = pl.col("annual_level") * days / DAYS_PER_YEAR + pl.col("pack_size") * pl.col("stores")
    message = (
        f"The item would move more than {MOST_UNITS_ORDERED:,.0f} units in one plan. Count it in "
        "a larger unit, or pass --horizon-days 0."
    )
    rows = plan.items.join(stores, on="group").filter(units > MOST_UNITS_ORDERED)
    return found(rows, "error", "demand", "annual_demand", message, ["item_id"])
