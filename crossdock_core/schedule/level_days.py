"""A warehouse's stores and suppliers are staggered over their cycles, so that its work is level.

A partner's days are `anchor + phase + k · cycle`. A pair's goods then wait `(store's phase −
supplier's phase) mod gcd(t, u)` days longer at the warehouse.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints
from crossdock_core.dates import epoch_days
from crossdock_core.inputs.master import look_up, row_number
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.stagger import Loads, stagger
from crossdock_core.model.weekdays import weekday_of
from crossdock_core.schedule.groups import Grouping
from crossdock_core.schedule.plan import Plan, Previous, from_groups, sums

WORTH_MOVING = 1.25  # phases stay, unless their busiest day is this much above what new ones give
_FROM_GROUP = ("fleet_id", "anchor_date", "plan_date", "warehouse", "is_levelled")
_STORE = ["fleet_id", "anchor_date", "store_id", "cycle_days"]
_SUPPLIER = ["fleet_id", "anchor_date", "supplier_id"]


def with_phases(plan: Plan, previous: Previous, standing: pl.DataFrame, grouping: Grouping) -> Plan:
    """Add each member's `phase_days` and each group's `levelling_cost`, or null if unlevelled."""
    if not plan.groups["is_levelled"].any():
        items, stores = (
            rows.with_columns(phase_days=pl.lit(None, pl.Int64))
            for rows in (plan.items, plan.stores)
        )
        groups = plan.groups.with_columns(levelling_cost=pl.lit(None, pl.Float64))
        return replace(plan, groups=groups, items=items, stores=stores)

    master, pairs = grouping.master, plan.pairs
    of_item, of_store = plan.item_of, plan.store_of
    volume = pl.col("annual_level") * look_up(master.items, "volume", "item") / DAYS_PER_YEAR
    daily = pairs.select(volume).to_series().to_numpy()
    olds = previous.groups.select("group_id", "anchor_date").join(
        grouping.groups.select("group_id", "fleet_id"), on="group_id"
    )

    def lanes(
        members: pl.DataFrame, of_pair: Ints, old: pl.DataFrame, key: list[str]
    ) -> tuple[pl.DataFrame, Ints]:
        """Give the members' distinct trucks, with their old phases, and each member's truck."""
        members = plan.with_group(members, *_FROM_GROUP)
        lane = members.select(pl.struct(key).rank("dense") - 1).to_series().cast(pl.Int64)
        old = old.join(olds, on="group_id").group_by(key).agg(pl.min("phase_days"))
        rows = (
            members.with_columns(lane=lane)
            .sort("lane", "cycle_days")
            .unique("lane", keep="first", maintain_order=True)
            .with_columns(daily=np.bincount(lane.to_numpy()[of_pair], daily))
        )
        return rows.join(old, on=key, how="left", maintain_order="left"), lane.to_numpy()

    stores = plan.stores.with_columns(look_up(master.stores, "weekdays", "store"), door="lead_days")
    items = plan.items.with_columns(look_up(master.suppliers, "weekdays", "supplier"), door=0)
    outbound, out_of = lanes(stores, of_store, previous.stores, _STORE)
    inbound, in_of = lanes(items, of_item, previous.items, _SUPPLIER)
    links = pairs.select(
        "group",
        outbound=out_of[of_store],
        inbound=in_of[of_item],
        step=np.gcd(
            *(
                rows["cycle_days"].to_numpy()[at]
                for rows, at in ((items, of_item), (stores, of_store))
            )
        ),
        weight=pl.col("annual_demand")
        * items["warehouse_unit_holding"].gather(of_item)
        / DAYS_PER_YEAR,
    )
    links = sums(links, ["group", "outbound", "inbound", "step"], "weight")
    out, into, step, weight = (links[name].to_numpy() for name in links.columns[1:])

    settled = set(standing["warehouse"])
    arrivals = inbound["phase_days"].fill_null(0).to_numpy()
    departures = _phases(outbound, settled, out, 1, arrivals[into], step, weight)
    arrivals = _phases(inbound, settled, into, -1, departures[out], step, weight)
    costs = links.select("group", cost=weight * ((departures[out] - arrivals[into]) % step))
    cost = sums(costs, ["group"], "cost")["cost"]

    def phased(members: pl.DataFrame, phases: Ints) -> pl.DataFrame:
        is_levelled = from_groups(plan.groups, members, "is_levelled")
        return members.with_columns(phase_days=pl.when(is_levelled).then(pl.Series(phases)))

    extra = pl.when("is_levelled").then(cost)
    groups = plan.groups.with_columns(
        pl.col("scheduled_annual_cost") + extra.fill_null(0), levelling_cost=extra
    )
    return replace(
        plan,
        groups=groups,
        items=phased(plan.items, arrivals[in_of]),
        stores=phased(plan.stores, departures[out_of]),
    )


def _phases(
    lanes: pl.DataFrame,
    settled: set[int],
    lane: Ints,
    sign: int,
    other_phase: Ints,
    step: Ints,
    weight: Floats,
) -> Ints:
    """Choose the phases of the lanes on one side of the warehouse.

    The arrays have a row for each link between a supplier and a store, whose goods cost `weight` a
    day to hold. Nothing moves at a `settled` warehouse, where some group's orders stand.
    """
    order = np.argsort(lane, kind="stable")
    links_of = np.split(order, np.cumsum(np.bincount(lane))[:-1])
    phases = np.zeros(lanes.height, np.int64)
    levelled = lanes.with_columns(lane=row_number()).filter("is_levelled")
    for rows in levelled.partition_by("warehouse"):
        numbers, today = rows["lane"].to_numpy(), epoch_days(rows["plan_date"])

        def cost(row: int, options: Ints, numbers: Ints = numbers) -> Floats:
            own = links_of[numbers[row]]
            waits: Ints = sign * (options[:, None] - other_phase[own]) % step[own]
            costs: Floats = waits @ weight[own]
            return costs

        loads = Loads(
            rows["daily"].to_numpy(),
            rows["cycle_days"].to_numpy(),
            epoch_days(rows["anchor_date"]) - today,
            rows["weekdays"].to_numpy(),
            weekday_of(today + rows["door"].to_numpy()),
        )
        old = rows["phase_days"].fill_null(-1).to_numpy()
        phases[numbers], peak = stagger(loads, old, cost)
        if (old >= 0).any() and rows["warehouse"][0] not in settled:
            fresh, lower = stagger(loads, np.full_like(old, -1), cost)
            if peak > lower * WORTH_MOVING:
                phases[numbers] = fresh
    return phases
