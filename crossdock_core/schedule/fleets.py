"""The families of a fleet get one schedule, as if they were one group, and share its costs.

A family that is held, or not replanned, still has its orders on the fleet's days. So while there is
such a `standing` one, the fleet keeps its schedule.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from crossdock_core.findings import found
from crossdock_core.frames import CHOICE
from crossdock_core.model.common import best_common
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.weekdays import fits
from crossdock_core.schedule.groups import SHARED_FLEET, Grouping
from crossdock_core.schedule.plan import (
    Plan,
    Previous,
    from_groups,
    limits_of,
    longest_age,
    position_in,
    sums,
    totals_of,
)
from crossdock_core.schedule.totals import PairSums, summed

_COST = pl.col("scheduled_annual_cost")
_ESTIMATES = ("lower_bound", "tailored_annual_cost", "other_policy_saving")


def with_fleet_cycles(
    plan: Plan,
    previous: Previous,
    standing: pl.DataFrame,
    grouping: Grouping,
    choose: Callable[[Plan, Previous], Plan],
) -> Plan:
    """Give each group the cycles and the anchor date of its fleet.

    `choose` finds them for a plan whose groups are fleets, each with its families as `members`.
    """
    if not plan.groups["fleet"].count():
        return choose(plan.with_group_columns(members=pl.concat_list("group")), previous)
    # A family that no schedule suits must not take the others down with it.
    is_stuck = pl.Series(np.isinf(best_common(totals_of(plan.groups), limits_of(plan.groups)).cost))
    is_alone = pl.Series(np.zeros(len(plan), bool))
    for suspects in (is_stuck, True, False):
        fleet = pl.when(is_alone).then("group_id").otherwise("fleet_id")
        groups = plan.groups.with_columns(rides_in=fleet)
        plan = replace(plan, groups=groups.with_columns(lead=pl.min("group").over("rides_in")))
        fleets, olds = _merged(plan, previous, standing, grouping)
        fleets = _pinned(choose(fleets, olds), olds)
        leads = plan.groups.select(group="lead")
        has_none = from_groups(fleets.groups, leads, "scheduled_annual_cost").is_infinite()
        if not (has_none & ~is_alone).any():
            break
        is_alone |= has_none & suspects

    plan = _spread(plan, fleets, previous.only(standing), grouping)
    message = pl.format(
        "No schedule suits the delivery days and shelf lives of all families in '{}', so this one "
        "has its own. Add delivery days, or give the short-lived families another fleet.",
        "fleet",
    )
    apart = plan.groups.filter(is_alone, pl.col("fleet").is_not_null(), _COST.is_finite())
    return plan.with_findings(found(apart, "warning", "items", "fleet", message))


def _merged(
    plan: Plan, previous: Previous, standing: pl.DataFrame, grouping: Grouping
) -> tuple[Plan, Previous]:
    """Make one group of each fleet, numbered like its `lead` family, and find its old schedule.

    That is the schedule of a standing family, or else of the largest, and of all on the same days.
    """

    def led(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.with_columns(part="group", group=from_groups(plan.groups, rows, "lead"))

    pairs = led(plan.pairs).drop("part")
    pairs = pairs if pairs["group"].is_sorted() else pairs.sort("group", maintain_order=True)
    items = led(plan.items).select("group", "item", "annual_demand", "annual_level", *CHOICE)
    fleets = summed(PairSums(items, led(plan.stores), pairs), grouping)
    families = plan.groups.group_by(group="lead").agg(members="group")
    fleets = replace(fleets, groups=fleets.groups.join(families, on="group", maintain_order="left"))
    leads = plan.groups.filter(group=pl.col("lead")).select("rides_in", lead_id="group_id")
    members = pl.concat(
        [
            plan.groups.select("group_id", "rides_in", is_pinned=False),
            standing.select("group_id", rides_in="fleet_id", is_pinned=True),
        ]
    )
    shortest = previous.items.group_by("group_id").agg(pl.min("cycle_days"))
    has_one_cycle = (pl.col("policy") == "common") & grouping.master.offers.is_empty()
    days = pl.struct("policy", "anchor_date", pl.when(has_one_cycle).then("cycle_days"))
    olds = (
        previous.groups.join(members.join(leads, on="rides_in"), on="group_id")
        .join(shortest, on="group_id")
        .sort("is_pinned", "annual_demand", "group_id", descending=True)
        .filter(days == days.first().over("lead_id"))
        .with_row_index("rank")
    )

    def of_fleets(rows: pl.DataFrame, *key: str) -> pl.DataFrame:
        rows = rows.join(olds.select("group_id", "lead_id", "rank"), on="group_id").sort("rank")
        return rows.with_columns(group_id="lead_id").unique(["group_id", *key], keep="first")

    return fleets, Previous(
        of_fleets(olds.drop("lead_id", "rank", "cycle_days")),
        of_fleets(previous.items, "item_id"),
        of_fleets(previous.stores, "store_id"),
    )


def _pinned(fleets: Plan, olds: Previous) -> Plan:
    """Put back the old schedule of fleets with a standing family, unless it breaks a rule."""
    anchors = olds.groups.filter("is_pinned").select("group_id", "policy", old_anchor="anchor_date")
    pinned = fleets.groups.join(anchors, on=["group_id", "policy"]).select("group", "old_anchor")
    if pinned.is_empty():
        return fleets
    cycle = pl.col("cycle_days")

    def old_days(members: pl.DataFrame, old: pl.DataFrame, *alike: str) -> pl.Series:
        old = old.group_by("group_id", *alike).agg(days=cycle.min())
        return members.join(old, on=["group_id", *alike], how="left", maintain_order="left")["days"]

    def kept(members: pl.DataFrame, old: pl.DataFrame, *keys: str) -> pl.DataFrame:
        """A newcomer comes as often as the likes of it, or under `common` as all do."""
        is_common = from_groups(fleets.groups, members, "policy") == "common"
        choices = [old_days(members, old, key) for key in keys]
        return members.with_columns(
            old=pl.coalesce(*choices, pl.when(is_common).then(old_days(members, old)), cycle)
        )

    items = kept(fleets.items, olds.items, "item_id", "supplier_id")
    stores = kept(fleets.stores, olds.stores, "store_id")
    age = longest_age(
        items["old"].to_numpy()[fleets.item_of], stores["old"].to_numpy()[fleets.store_of]
    )
    broken = [
        fleets.pairs.filter(age > items["max_cycle_days"].to_numpy()[fleets.item_of]),
        *(
            rows.filter(~fits(rows["old"].to_numpy(), rows["gap"].to_numpy()))
            for rows in (items, stores)
        ),
    ]
    pinned = pinned.join(pl.concat(rows.select("group") for rows in broken), on="group", how="anti")
    is_pinned = pl.col("group").is_in(pinned["group"].implode())
    items, stores = (
        rows.with_columns(cycle_days=pl.when(is_pinned).then("old").otherwise(cycle))
        for rows in (items, stores)
    )
    groups = fleets.groups.join(pinned, on="group", how="left", maintain_order="left").with_columns(
        pl.when(~is_pinned).then(pl.col(_ESTIMATES)),  # they are not of the whole fleet
        anchor_date=pl.coalesce("old_anchor", "anchor_date"),
    )
    return replace(fleets, groups=groups, items=items, stores=stores)


def _spread(plan: Plan, fleets: Plan, standing: Previous, grouping: Grouping) -> Plan:
    """Each family gets its fleet's cycles, its own costs, and its share of the rest."""

    def with_cycles(members: pl.DataFrame, merged: pl.DataFrame, key: str) -> pl.DataFrame:
        in_fleet = members.select(key, group=from_groups(plan.groups, members, "lead"))
        cycle = merged["cycle_days"].gather(position_in(merged, in_fleet, key))
        return plan.with_group(members, "rides_in").with_columns(cycle)

    items = with_cycles(plan.items, fleets.items, "item")
    stores = with_cycles(plan.stores, fleets.stores, "store")
    plan = replace(plan, items=items, stores=stores)
    shared = ("policy", "anchor_date", "scheduled_annual_cost", *_ESTIMATES)
    of_fleet = fleets.with_group(plan.groups.select(group="lead"), *shared).drop("group")
    share = pl.col("own") / pl.sum("own").over("lead")
    is_shared = pl.col("fleet").is_not_null() & _COST.is_finite()
    groups = plan.groups.with_columns(*of_fleet, own=_costs(plan, standing, grouping)).with_columns(
        pl.col(_ESTIMATES) * share,
        scheduled_annual_cost=pl.when(is_shared).then("own").otherwise(_COST),
    )
    return replace(plan, groups=groups)


def _costs(plan: Plan, standing: Previous, grouping: Grouping) -> pl.Series:
    """Give each family's annual cost. A named fleet splits a truck's fixed cost by its units.

    The shared one splits it evenly, so that a family's plan does not change with another's demand.
    """
    demand, cycle = pl.col("annual_demand"), pl.col("cycle_days")
    fleets = grouping.groups.select("group_id", rides_in="fleet_id")
    even = grouping.groups.filter(fleet=SHARED_FLEET)["fleet_id"].implode()

    def shares(ours: pl.DataFrame, theirs: pl.DataFrame, partner: str, cost: str) -> pl.DataFrame:
        truck = ["rides_in", partner]
        theirs = theirs.join(fleets, on="group_id").select(*truck, demand, cycle)
        rows = pl.concat(
            [ours.select("group", *truck, demand, cycle, cost), theirs], how="diagonal"
        )
        weight = pl.when(pl.col("rides_in").is_in(even)).then(1.0).otherwise(demand)
        rows = rows.filter(demand > 0).with_columns(annual_demand=weight)
        totals = sums(rows, truck, "annual_demand").rename({"annual_demand": "total"})
        yearly = pl.col(cost) * DAYS_PER_YEAR / cycle.min().over(truck)
        rows = rows.join(totals, on=truck, maintain_order="left")
        return rows.select("group", cost=yearly * demand / pl.col("total")).drop_nulls()

    pairs, of_item = plan.pairs, plan.item_of
    t = plan.items["cycle_days"].to_numpy()[of_item]
    u = plan.stores["cycle_days"].to_numpy()[plan.store_of]
    waiting = plan.items["warehouse_unit_holding"].gather(of_item) * pl.Series(t - np.gcd(t, u))
    parts = [
        pairs.select("group", cost=demand / 2 * waiting / DAYS_PER_YEAR),
        plan.stores.select("group", cost=pl.col("store_holding") * cycle / DAYS_PER_YEAR),
        plan.items.select(
            "group", cost=(demand > 0) * pl.col("order_cost") * DAYS_PER_YEAR / cycle
        ),
        shares(plan.items, standing.items, "supplier_id", "supplier_cost"),
        shares(plan.stores, standing.stores, "store_id", "order_cost"),
    ]
    return sums(pl.concat(parts), ["group"], "cost")["cost"]


def sharing_saving(policies: pl.DataFrame) -> float:
    """Estimate what the families without a fleet would save in a year by sharing their trucks."""
    apart = policies.filter(pl.col("fleet").is_null())
    apart = apart.with_columns(cost=best_common(totals_of(apart), limits_of(apart)).cost)
    joined = apart.group_by("warehouse_id", "region").agg(
        pl.sum("cost", "inbound_cost", "store_holding", "warehouse_holding"),
        pl.max("delivery_cost", "store_gap_days", "supplier_gap_days"),
        pl.min("max_cycle_days"),
    )
    savings = joined["cost"].to_numpy() - best_common(totals_of(joined), limits_of(joined)).cost
    return float(savings.clip(0).sum())
