"""The pipeline. `crossdock plan`, `solve` and `backtest` all run it.

The stages that work on pairs run a batch at a time, in `batch.py`. Those here see only totals, so
a fleet or a group of any size gets one schedule.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from crossdock_core.findings import IS_ERROR, capped, combine
from crossdock_core.inputs.settings import Rules
from crossdock_core.orders.lanes import Kind
from crossdock_core.orders.shortages import shortage_warnings
from crossdock_core.pipeline.batch import Batch, Survey, Tally
from crossdock_core.pipeline.context import Context
from crossdock_core.pipeline.crew import Crew
from crossdock_core.pipeline.memory import Memory
from crossdock_core.policy.buffers import with_buffer_costs
from crossdock_core.progress import StageRunner
from crossdock_core.schedule import holds
from crossdock_core.schedule.anchor import with_anchor
from crossdock_core.schedule.cycles import (
    with_cycles,
    with_optimum,
    with_supplier_days,
    without_schedule,
)
from crossdock_core.schedule.fleets import with_fleet_cycles
from crossdock_core.schedule.groups import Grouping
from crossdock_core.schedule.level_days import with_phases
from crossdock_core.schedule.plan import Plan, Previous, Sums, from_groups, summed
from crossdock_core.stock.warnings import count_warnings


@dataclass(frozen=True)
class Result:
    fingerprints: dict[int, int]  # of the partitions that were planned
    plan: Plan
    tallies: list[Tally]


def run_pipeline(crew: Crew, memory: Memory, context: Context, run: StageRunner) -> Result | None:
    """None if nothing in the crew's partitions has changed. The caller publishes the result."""
    rules, grouping = context.rules, context.grouping

    surveys = crew.each(Batch.survey)  # extract, validate, recall, forecast
    if not (
        partitions := {
            partition: rows for each in surveys for partition, rows in each.partitions.items()
        }
    ):
        return None
    previous = memory.previous(grouping.scheduled_with([*partitions])["group_id"].to_list())
    plan = run(aggregate, surveys, previous, grouping, [*partitions], rules.jump_factor)
    is_weighed = any(each.is_uncertain for each in surveys)
    del surveys
    plan = run(solve, plan)
    plan = run(schedule, plan, crew, previous, grouping, [*partitions], rules)
    order(plan, crew, grouping, [*partitions], is_weighed)
    tallies = crew.each(Batch.write, _in_several(plan, crew, grouping, "group_id")["group_id"])
    return Result(partitions, _with_tallies(plan, tallies, rules), tallies)


def aggregate(
    surveys: Sequence[Survey],
    previous: Previous,
    grouping: Grouping,
    partitions: list[int],
    jump_factor: float,
) -> Plan:
    """The totals D, A, A', Δ and β of each group that bad rows or a jump in demand do not hold."""
    master, groups = grouping.master, grouping.in_partitions(partitions)
    everything = summed(Sums.joined([each.sums for each in surveys], master), grouping)
    of_rows = combine(each.findings for each in surveys)
    of_master = holds.assign_groups(
        master.findings.filter(IS_ERROR), everything, previous, grouping
    )
    is_here = pl.col("group_id").is_in(groups["group_id"].implode())
    findings = combine([of_rows.filter(is_here.fill_null(True)), capped(of_master.filter(is_here))])
    sound = groups.join(findings.filter(IS_ERROR), on="group_id", how="anti")
    jumps = holds.demand_jumps(sound, everything, previous, grouping, jump_factor)
    return everything.with_findings(combine([findings, jumps]))


def solve(plan: Plan) -> Plan:
    """The paper's exact a*, T* and K*."""
    return with_optimum(plan.with_findings(holds.without_optimum(plan)))


def schedule(
    plan: Plan,
    crew: Crew,
    previous: Previous,
    grouping: Grouping,
    partitions: list[int],
    rules: Rules,
) -> Plan:
    """Whole-day cycles for each fleet, and the days that they count from."""
    master = grouping.master

    def choose(fleets: Plan, old: Previous) -> Plan:
        fleets = with_cycles(fleets, lambda some: crew.each(Batch.risks, some), old, master, rules)
        return with_anchor(fleets, old, master)

    standing = holds.standing_groups(plan, grouping, partitions)
    plan = with_fleet_cycles(plan, previous, standing, grouping, choose)
    plan = with_phases(plan.with_findings(without_schedule(plan)), previous, standing, grouping)
    if rules.horizon_days:
        plan = plan.with_findings(holds.too_large(plan, rules.horizon_days, master))
    return with_supplier_days(plan).without_pairs()


def order(
    plan: Plan, crew: Crew, grouping: Grouping, partitions: list[int], is_weighed: bool
) -> None:
    """Each batch opens its stock, weighs tonight's shipments, and orders. Before it decides on a
    shipment that others have lines on too, they compare what those save."""

    def compare(kind: Kind) -> None:
        crew.later(Batch.share_with, kind, pl.concat(crew.each(Batch.savings, kind)))

    held = holds.held_groups(plan.findings, grouping)
    standing = holds.standing_groups(plan, grouping, partitions)
    crew.later(Batch.stock, replace(plan, findings=combine([])), held, standing)
    if is_weighed and _in_several(plan, crew, grouping, "fleet_id", "supplier").height:
        compare("purchase")
    crew.later(Batch.weigh)
    if is_weighed and _in_several(plan, crew, grouping, "fleet_id").height:
        compare("transfer")
    crew.later(Batch.order)


def _in_several(plan: Plan, crew: Crew, grouping: Grouping, *key: str) -> pl.DataFrame:
    """The values of `key` whose items lie in more than one batch."""
    if len(crew.partitions) == 1:
        return pl.DataFrame(schema=dict.fromkeys(key, pl.String))
    batch_of = {
        partition: number
        for number, partitions in enumerate(crew.partitions)
        for partition in partitions
    }
    items = plan.items.with_columns(
        *(from_groups(plan.groups, plan.items, name) for name in ("group_id", "fleet_id")),
        location=from_groups(plan.groups, plan.items, "warehouse") + grouping.master.stores.height,
    )
    batches = items.group_by(key).agg(
        batches=grouping.partition_of().replace_strict(batch_of).n_unique()
    )
    return batches.filter(pl.col("batches") > 1)


def _with_tallies(plan: Plan, tallies: Sequence[Tally], rules: Rules) -> Plan:
    costs = pl.concat(each.buffer_costs for each in tallies)
    warnings = [
        count_warnings(pl.concat(each.counts for each in tallies)),
        shortage_warnings(pl.concat(each.shortages for each in tallies)),
    ]
    findings = combine([plan.findings, *(each.findings for each in tallies), *warnings])
    return replace(with_buffer_costs(plan, costs, rules.forecast == "auto"), findings=findings)
