"""The stock stage: a batch's safety stock, and the stock that its orders start from."""

from dataclasses import dataclass, replace

import polars as pl

from crossdock_core.demand.interface import Demand
from crossdock_core.findings import combine
from crossdock_core.frames import BOOKED
from crossdock_core.orders.drafts import Ordering, Orders
from crossdock_core.orders.edits import Edits, edits_of
from crossdock_core.orders.opening import at_warehouses, opening_of, with_endings
from crossdock_core.pipeline.context import Context
from crossdock_core.pipeline.memory import Memory
from crossdock_core.policy.buffers import BUFFER_COSTS, shelf_life_warnings, with_buffers
from crossdock_core.schedule.groups import Grouping
from crossdock_core.schedule.holds import assign_groups
from crossdock_core.schedule.plan import Plan, Previous
from crossdock_core.stock.ledger import Ledger
from crossdock_core.stock.opening import Sold
from crossdock_core.stock.warnings import stock_warnings


@dataclass(frozen=True)
class Stocked:
    costs: pl.DataFrame  # of each group item's buffers
    orders: Orders  # none yet, but the projections and the findings so far
    ordering: Ordering | None = None

    def __len__(self) -> int:
        return self.orders.projections.height


def stock(
    plan: Plan,
    demand: Demand,
    ledger: Ledger,
    sold: Sold,
    memory: Memory,
    context: Context,
    partitions: list[int],
    held: pl.Series,
    standing: pl.DataFrame,
) -> Stocked:
    """Safety stock, the stock on the plan date, and what the first purchases would save."""
    grouping, master, horizon = (
        context.grouping,
        context.grouping.master,
        context.rules.horizon_days,
    )
    is_auto = context.rules.forecast == "auto"
    plan = with_buffers(plan, demand, master, is_auto)
    costs = plan.items.select("group", "item", "annual_level", *BUFFER_COSTS)
    findings = [shelf_life_warnings(plan, master)]
    groups, is_held = grouping.in_partitions(partitions), pl.col("group").is_in(held.implode())
    live_partitions = sorted({*grouping.partitions_of(groups.filter(~is_held))} & {*partitions})
    if not (horizon and live_partitions):
        return Stocked(costs, Orders(findings=combine(findings)))

    frozen = None
    if not (groups := groups.filter(is_held)).is_empty():
        # A held group keeps its claim on the warehouse, and its stores' stock stays as it stood.
        ledger = ledger.with_moves(memory.standing_moves(partitions, groups))
        ledger = ledger.only(grouping.partition_of().is_in(live_partitions))
        store = pl.when(pl.col("location") < master.stores.height).then("location")
        frozen = grouping.group_of("item", store).is_in(held.implode()).fill_null(False)
    if edits := edits_of(ledger, plan, standing, master):
        ledger = ledger.with_moves(edits.moves(master))
    opening = opening_of(plan, demand, master, ledger, sold, frozen)
    findings.append(assign_groups(ledger.findings, plan, Previous(), grouping))
    if plan.groups.is_empty():
        orders = Orders(projections=opening.projections, listings=ledger.listings)
        return Stocked(costs, replace(orders, findings=combine(findings)))

    doubts, counts = stock_warnings(plan, at_warehouses(plan, master), demand, opening, master)
    plan, demand, opening = with_endings(plan, demand, opening, master, ledger, sold, frozen)
    orders = Orders(
        projections=opening.projections,
        findings=combine([*findings, doubts]),
        listings=ledger.listings,
        count_totals=counts,
    )
    booked = _booked(memory, grouping, partitions, standing, edits)
    ordering = Ordering(
        plan, demand, opening, master, ledger.released, booked, edits, horizon, is_auto
    )
    return Stocked(costs, orders, ordering)


def _booked(
    memory: Memory,
    grouping: Grouping,
    partitions: list[int],
    standing: pl.DataFrame,
    edits: Edits | None,
) -> pl.DataFrame:
    master = grouping.master
    is_shared = master.has_limits or master.items["fleet"].count()
    booked = [memory.booked(partitions, standing) if is_shared else BOOKED.to_frame()]
    booked += [edits.booked(master)] if edits else []
    fleets = grouping.groups.select("group_id", "fleet_id")
    return pl.concat(booked).join(fleets, on="group_id", how="left")
