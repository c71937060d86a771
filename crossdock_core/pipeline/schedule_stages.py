"""These stages see only totals. They take some groups from their demand to their schedules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from crossdock_core.findings import IS_ERROR, capped, combine
from crossdock_core.frames import PLAN_GROUPS, PLAN_ITEMS, PLAN_PAIRS, PLAN_STORES
from crossdock_core.pipeline.context import Context
from crossdock_core.pipeline.demand_stages import DemandTotals, Forecasted
from crossdock_core.policy.cycle_risks import pair_risks, waste_risks
from crossdock_core.policy.offer_risks import offer_risks
from crossdock_core.schedule import holds
from crossdock_core.schedule.anchors import with_anchor
from crossdock_core.schedule.cycles import (
    CycleRisks,
    with_cycles,
    with_optimum,
    with_supplier_days,
    without_schedule,
)
from crossdock_core.schedule.fleets import with_fleet_cycles
from crossdock_core.schedule.groups import Batch
from crossdock_core.schedule.level_days import with_phases
from crossdock_core.schedule.offers import with_best_offers
from crossdock_core.schedule.plan import Plan, Previous
from crossdock_core.schedule.totals import PairSums, summed


@dataclass(frozen=True)
class Groups:
    """These groups are replanned together. Those that an error holds have left the `plan`."""

    plan: Plan
    previous: Previous
    batch: Batch  # all their partitions, with the number of the first batch
    fingerprints: dict[int, int]  # by partition
    unchanged: list[int]  # the partitions that are here only for the sake of their fleet
    batch_of: dict[int, int]  # by partition, if there are several batches
    is_weighed: bool  # some order may have to pay for its shipment
    offered: pl.DataFrame  # `OFFERED_ITEMS`, until the offers are chosen

    def __len__(self) -> int:
        return len(self.plan)

    def split_by_batches(self, *key: str) -> list[str]:
        """List the groups that have some value of `key` whose items lie in several batches."""
        if not self.batch_of:
            return []
        batch = self.batch.grouping.partition_of().replace_strict(self.batch_of)
        items = self.plan.with_group(self.plan.items, "fleet_id")
        return items.filter(batch.n_unique().over(key) > 1)["group_id"].unique().to_list()

    def must_compare(self, *shipment: str) -> bool:
        """Say whether a shipment that has to pay may have lines in several batches."""
        return self.is_weighed and bool(self.split_by_batches(*shipment))


def aggregate(context: Context, totals: Sequence[DemandTotals]) -> Groups:
    """Add up each group's D, A, A', Δ and β, and hold those with bad rows or a jump in demand."""
    grouping, master = context.grouping, context.master
    fingerprints = {key: value for each in totals for key, value in each.fingerprints.items()}
    batch = Batch(grouping, list(fingerprints), totals[0].number)
    previous = context.memory.previous(batch.linked_groups["group_id"].to_list())
    sums = PairSums.joined([each.sums for each in totals], master)
    plan = summed(sums, grouping)
    findings = combine(each.findings for each in totals)
    if findings.height or master.findings.height:
        of_master = holds.assign_groups(master.findings.filter(IS_ERROR), plan, previous, grouping)
        is_here = pl.col("group_id").is_in(batch.groups["group_id"].implode())
        findings = combine(
            [findings.filter(is_here.fill_null(True)), capped(of_master.filter(is_here))]
        )
    jumps = holds.demand_jumps(findings, plan, previous, batch, context.rules.jump_factor)
    is_priced = master.items["lost_sale_cost"].count() > 0
    is_all_stated = all(each.is_all_stated for each in totals)
    is_weighed = context.policy.weighs_money and (is_priced or not is_all_stated)
    batch_of = {key: each.number for each in totals for key in each.fingerprints if len(totals) > 1}
    plan = plan.with_findings(combine([findings, jumps]))
    unchanged = [partition for each in totals for partition in each.unchanged]
    return Groups(
        plan, previous, batch, fingerprints, unchanged, batch_of, is_weighed, sums.offered
    )


def choose_offers(context: Context, groups: Groups) -> Groups:
    """Give each item that has offers its regular supplier and its price break."""
    if groups.offered.is_empty():
        return groups
    plan = with_best_offers(
        groups.plan, groups.offered, groups.previous, context.grouping, offer_risks
    )
    return replace(groups, plan=plan, offered=groups.offered.clear())


def solve(groups: Groups) -> Groups:
    """Find the paper's exact a*, T* and K*."""
    plan = groups.plan.with_findings(holds.without_optimum(groups.plan))
    return replace(groups, plan=with_optimum(plan))


def schedule(context: Context, groups: Groups, risks: CycleRisks) -> Groups:
    """Choose whole-day cycles for each fleet, and the days that they count from."""
    grouping, rules, previous = context.grouping, context.rules, groups.previous
    master = context.master

    def choose(fleets: Plan, old: Previous) -> Plan:
        counted = risks if context.policy.weighs_money else None
        return with_anchor(with_cycles(fleets, counted, old, master, rules), old, master)

    standing = holds.standing_groups(groups.plan, groups.batch)
    plan = with_fleet_cycles(groups.plan, previous, standing, grouping, choose)
    plan = with_phases(plan.with_findings(without_schedule(plan)), previous, standing, grouping)
    if rules.horizon_days:
        plan = plan.with_findings(holds.too_large(plan, rules.horizon_days))
    plan = with_supplier_days(plan)
    frames = PLAN_GROUPS.of(plan.groups), PLAN_ITEMS.of(plan.items), PLAN_STORES.of(plan.stores)
    groups = replace(groups, plan=Plan(*frames, PLAN_PAIRS.empty(), plan.findings))
    return replace(_reached(context, groups) if groups.unchanged else groups, previous=Previous())


def _reached(context: Context, groups: Groups) -> Groups:
    """Leave alone each unchanged family whose plan would come out the same.

    It would if its days and costs stay, and no other family decides what goes on its trucks.
    """
    plan, old, batch = groups.plan, groups.previous, groups.batch
    days = ["group_id", "cycle_days", "phase_days"]
    moved = pl.concat(
        now.join(then, on=key, how="anti", nulls_equal=True).select("group_id")
        for now, then, key in (
            (plan.groups, old.groups, ["group_id", "anchor_date", "scheduled_annual_cost"]),
            (plan.items, old.items, [*days, "item_id", "supplier_id", "unit_cost"]),
            (plan.stores, old.stores, [*days, "store_id"]),
        )
    )
    is_reached = ~pl.col("partition").is_in(groups.unchanged)
    if groups.is_weighed or context.master.has_limits or context.rules.tailors:
        is_reached = is_reached.any().over("shared_schedule")
    stocks = pl.concat(
        [batch.rows.filter(is_reached), batch.groups.join(moved, on="group_id")], how="diagonal"
    )
    reached = batch.only(batch.grouping.batch(stocks).partitions)
    alone = batch.groups.join(reached.groups, on="group_id", how="anti")
    findings = plan.findings.join(alone, on="group_id", how="anti")
    return replace(
        groups,
        plan=replace(plan.without(alone["group"]), findings=findings),
        batch=reached,
        fingerprints={
            partition: groups.fingerprints[partition] for partition in reached.partitions
        },
    )


def cycle_risks(context: Context, state: Forecasted, fleets: Plan) -> pl.DataFrame:
    """Report what uncertainty adds to the cost of these fleets' cycles, for one batch's pairs."""
    risks = pair_risks if context.rules.tailors else waste_risks
    return risks(fleets, state.pairs, state.demand, context.master)
