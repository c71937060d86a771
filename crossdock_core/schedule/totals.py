"""Pairs add up to the totals that the paper's model needs: D_i., D_.j, D_.., A, A', Δ and β."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from crossdock_core.dates import epoch_days
from crossdock_core.findings import combine
from crossdock_core.frames import CHOICE, OFFERED_ITEMS, PAIR_TOTALS, PLAN_PAIRS, SHELF_LIMITS
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.weekdays import SHORTEST_GAP, WEEK
from crossdock_core.schedule.groups import Grouping
from crossdock_core.schedule.plan import Plan, sums


def pairs_of(rates: pl.DataFrame, grouping: Grouping) -> pl.DataFrame:
    """Turn a forecast's `RATES` into `PLAN_PAIRS`, in the order that a plan has them."""
    master = grouping.master
    own_cost = look_up(master.items, "unit_cost", "item")
    pairs = rates.rename({"location": "store"}).with_columns(
        group=grouping.group_of("item", "store"),
        store_unit_holding=_holding_cost(master.stores, "store", own_cost),
    )
    holding = pl.col("store_unit_holding") * pl.col("annual_demand") / 2
    pairs = pairs.with_columns(store_holding=holding)
    return in_order(pairs[[name for name in (*PLAN_PAIRS, *SHELF_LIMITS) if name in pairs]], master)


def in_order(pairs: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    place = pl.col("group") * master.stores.height + pl.col("store")
    return pairs.sort(place * master.items.height + pl.col("item"))


@dataclass(frozen=True)
class PairSums:
    """A batch adds up each group's pairs by item and by store.

    The sums by store stay apart by `part`, so that any batching adds them in the same order.
    """

    items: pl.DataFrame
    stores: pl.DataFrame
    pairs: pl.DataFrame | None  # where a schedule needs them one by one
    offered: pl.DataFrame = field(default_factory=OFFERED_ITEMS.empty)

    @classmethod
    def of(cls, pairs: pl.DataFrame, grouping: Grouping, with_pairs: bool) -> "PairSums":
        parts = pairs.with_columns(part=pl.lit(grouping.slice_of).gather("item"))
        return cls(
            sums(pairs, ["group", "item"], "annual_demand", "annual_level"),
            sums(parts, ["group", "store", "part"], "annual_demand", "store_holding"),
            PAIR_TOTALS.of(pairs) if with_pairs else None,
            _offered_items(pairs, grouping.master),
        )

    @classmethod
    def joined(cls, batches: Sequence["PairSums"], master: MasterData) -> "PairSums":
        if len(batches) == 1:
            return batches[0]
        pairs = [each.pairs for each in batches if each.pairs is not None]
        return cls(
            pl.concat(each.items for each in batches),
            pl.concat(each.stores for each in batches),
            in_order(pl.concat(pairs), master) if pairs else None,
            pl.concat(each.offered for each in batches),
        )


def _offered_items(pairs: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    if master.offers.is_empty():
        return OFFERED_ITEMS.empty()
    variance = pl.col("annual_level") * pl.col("dispersion") * ~pl.col("is_stated")
    cost, rate = (
        pl.col("annual_demand") * look_up(master.stores, name, "store")
        for name in ("holding_cost", "holding_rate")
    )
    listed = (
        pairs.filter(pl.col("item").is_in(master.offers["item"].implode()))
        .select(
            "group",
            "item",
            pl.col("store").cast(pl.Int32),
            variance=variance.fill_null(0) / DAYS_PER_YEAR,
            store_holding_cost=cost,
            rate_at_store=rate,
        )
        .group_by("group", "item")
        .all()
    )
    totals = pl.col("variance", "store_holding_cost").list.sum()
    rates = pl.col("rate_at_store").list.sum()
    return OFFERED_ITEMS.of(listed.with_columns(totals, store_holding_rate=rates))


def plan_of(rates: pl.DataFrame, grouping: Grouping) -> Plan:
    """Add up whole groups at once, and keep all that is known of their pairs."""
    pairs = pairs_of(rates, grouping)
    return summed(replace(PairSums.of(pairs, grouping, False), pairs=pairs), grouping)


def _holding_cost(places: pl.DataFrame, number: str | pl.Expr, unit_cost: pl.Expr) -> pl.Expr:
    """Give what it costs to hold a unit for a year, at the place with this `number`."""
    rate = look_up(places, "holding_rate", number)
    return look_up(places, "holding_cost", number) + rate * unit_cost


def with_paid_holding(plan: Plan, master: MasterData) -> Plan:
    """Charge the holding of the plan's pairs on the prices of the offers that were chosen."""
    if "store_holding" not in plan.pairs or not plan.items["offer"].count():
        return plan
    unit = _holding_cost(master.stores, "store", pl.lit(plan.items["unit_cost"][plan.item_of]))
    costs = {"store_holding": unit * pl.col("annual_demand") / 2, "store_unit_holding": unit}
    return replace(
        plan, pairs=plan.pairs.with_columns(**{n: c for n, c in costs.items() if n in plan.pairs})
    )


def _with_terms(items: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    """Add the terms of each group item's `offer`, or else of its own row."""
    lacking = (pl.lit(None, unit).alias(name) for name, unit in CHOICE.items() if name not in items)
    names = {"min_order_quantity": "min_quantity"} | {
        name: name for name in ("supplier", "unit_cost", "case_size")
    }
    terms = [look_up(master.items, name, "item") for name in names]
    if "offer" in items and items["offer"].count():
        offered = (look_up(master.offers, name, "offer") for name in names.values())
        terms = [o.fill_null(t).alias(n) for o, t, n in zip(offered, terms, names, strict=True)]
    return items.with_columns(*lacking, *terms)


def summed(parts: PairSums, grouping: Grouping) -> Plan:
    """Add up the annual demands D_ij by item, store and group, with Δ and β (Eqs. 9, 10)."""
    master, annual_demand = grouping.master, pl.col("annual_demand")
    items, stores, suppliers = master.items, master.stores, master.suppliers
    gap, group_id = pl.lit(pl.Series(SHORTEST_GAP)), look_up(grouping.groups, "group_id", "group")
    group_stores = sums(
        parts.stores.sort("part"), ["group", "store"], "annual_demand", "store_holding"
    ).with_columns(
        *(look_up(stores, name, "store") for name in ("store_id", "order_cost", "lead_days")),
        group_id,
        gap=gap.gather(look_up(stores, "weekdays", "store")),
    )
    item_columns = ["item_id", "order_cost", "max_cycle_days", "pack_size"]
    warehouse = look_up(grouping.groups, "warehouse", "group")
    group_items = (
        _with_terms(parts.items.sort("group", "item"), master)
        .with_columns(
            *(look_up(items, name, "item") for name in item_columns),
            group_id,
            location=warehouse + stores.height,
            warehouse_unit_holding=_holding_cost(master.warehouses, warehouse, pl.col("unit_cost")),
            purchase_cost=annual_demand * pl.col("unit_cost"),
        )
        .with_columns(
            warehouse_holding=pl.col("warehouse_unit_holding") * annual_demand / 2,
            supplier_id=look_up(suppliers, "supplier_id", "supplier"),
            supplier_cost=look_up(suppliers, "order_cost", "supplier"),
            gap=gap.gather(look_up(suppliers, "weekdays", "supplier")),
        )
    )
    today = epoch_days(grouping.groups["plan_date"])[group_items["group"]]
    due = master.lead_times.due(group_items["supplier"].to_numpy(), today)
    group_items = group_items.with_columns(lead_days=due - today)
    if master.has_fresh:
        group_items = _within_shelf_lives(group_items, group_stores, master)

    # A pair that is only forecast to sell gets orders, but has no part in the paper's model.
    once = pl.col("supplier_cost") * pl.struct("group", "supplier").is_first_distinct()
    inbound = group_items.filter(annual_demand > 0).with_columns(
        inbound_cost=pl.col("order_cost") + once
    )
    outbound = group_stores.filter(annual_demand > 0).rename({"order_cost": "delivery_cost"})
    totals = [
        sums(inbound, ["group"], "annual_demand", "inbound_cost", "warehouse_holding"),
        sums(outbound, ["group"], "delivery_cost", "store_holding"),
        group_items.group_by("group").agg(
            pl.min("max_cycle_days"), supplier_gap_days=pl.max("gap")
        ),
        group_stores.group_by("group").agg(store_gap_days=pl.max("gap")),
    ]
    groups = grouping.groups.lazy()
    for total in totals:
        groups = groups.join(total.lazy(), on="group", maintain_order="right")
    with_demand = groups.sort("group").collect(engine="in-memory")
    if (pairs := parts.pairs) is None:
        # Where all of a group's stores have one cycle, its first can stand for them all.
        store = group_stores["store"].gather(
            group_stores["group"].search_sorted(group_items["group"])
        )
        pairs = group_items.select("group", "item", store, "annual_demand")
    plan = Plan(with_demand, group_items, group_stores, pairs, combine([]))
    idle = np.setdiff1d(group_stores["group"].to_numpy(), with_demand["group"].to_numpy())
    return plan.without(pl.Series(idle))


def _within_shelf_lives(
    items: pl.DataFrame, stores: pl.DataFrame, master: MasterData
) -> pl.DataFrame:
    """Cut `max_cycle_days` to the life that is left on the shelf, as far as the weekdays allow."""
    worst = stores.group_by("group").agg(road=pl.max("lead_days"), step=pl.max("gap"))
    rows = items.join(worst, on="group", maintain_order="left")
    step, gap = pl.col("step"), pl.max("gap").over("group")
    shortest = pl.when(gap == WEEK).then(WEEK).otherwise(-(-gap // step) * step)
    left = (look_up(master.items, "shelf_life_days", "item") - pl.col("road")).clip(shortest)
    return items.with_columns(rows.select(pl.min_horizontal("max_cycle_days", left)).to_series())
