"""The pipeline. `crossdock plan`, `solve` and `backtest` all run it, a batch of pools at a time."""

from dataclasses import dataclass, replace

import polars as pl

from crossdock_core.demand.forecast import Forecast, forecast
from crossdock_core.demand.interface import Demand
from crossdock_core.findings import IS_ERROR, combine
from crossdock_core.inputs.pairs import extract, validate
from crossdock_core.inputs.source import Source
from crossdock_core.orders.ledger import Ledger
from crossdock_core.orders.planner import Orders, plan_orders
from crossdock_core.orders.stock import Sold
from crossdock_core.pipeline.memory import Memory
from crossdock_core.pipeline.recall import recall
from crossdock_core.pipeline.setup import Setup
from crossdock_core.planning import holds
from crossdock_core.planning.aggregate import Plan, add_up
from crossdock_core.planning.anchor import with_anchor
from crossdock_core.planning.buffers import shelf_life_warnings, with_buffers
from crossdock_core.planning.fleets import with_fleet_cycles
from crossdock_core.planning.groups import Grouping
from crossdock_core.planning.level_days import with_phases
from crossdock_core.planning.previous import Previous
from crossdock_core.planning.schedules import with_cycles, with_optimum, without_schedule
from crossdock_core.progress import StageRunner
from crossdock_core.settings import Rules


@dataclass(frozen=True)
class Result:
    pools: list[int]
    forecast: Forecast
    plan: Plan
    orders: Orders


def run_pipeline(
    source: Source, memory: Memory, setup: Setup, pools: list[int], run: StageRunner
) -> Result | None:
    """None if nothing in these pools has changed. The caller publishes the result."""
    rules, grouping, history = setup.rules, setup.grouping, setup.history
    master, horizon = grouping.master, rules.horizon_days

    rows = run(extract, source, history, grouping.scope(pools), setup.needs_stock, setup.lookalikes)
    rows = run(validate, rows, master, is_ordering=horizon > 0)
    if not (pools := memory.changed_pools(pools, rows)):
        return None
    rows = rows.only(grouping.pool_of().is_in(pools))
    past = run(recall, memory, source, setup, pools, rows)
    ahead = run(forecast, rows, past.sales, master, history, rules)
    findings = combine([rows.findings, ahead.findings])
    plan = run(aggregate, ahead.rates, findings, past.plan, grouping, pools, rules.jump_factor)
    plan = run(solve, plan)
    plan = run(schedule, plan, ahead.demand, past.plan, grouping, pools, rules)
    orders = Orders()
    if horizon:
        orders = run(order, plan, ahead.demand, past.ledger, past.sold, grouping, pools, rules)
    return Result(pools, ahead, plan, orders)


def aggregate(
    rates: pl.DataFrame,
    findings: pl.DataFrame,
    previous: Previous,
    grouping: Grouping,
    pools: list[int],
    jump_factor: float,
) -> Plan:
    """The totals D, A, A', Δ and β of each group that bad rows or a jump in demand do not hold."""
    everything, groups = add_up(rates, grouping), grouping.in_pools(pools)
    of_rows, of_master = (
        holds.assign_groups(some, everything, previous, grouping)
        for some in (findings, grouping.master.findings.filter(IS_ERROR))
    )
    is_here = pl.col("group_id").is_in(groups["group_id"].implode())
    findings = combine([of_rows.filter(is_here.fill_null(True)), of_master.filter(is_here)])
    sound = groups.join(findings.filter(IS_ERROR), on="group_id", how="anti")
    jumps = holds.demand_jumps(sound, everything, previous, grouping, jump_factor)
    return everything.with_findings(combine([findings, jumps]))


def solve(plan: Plan) -> Plan:
    """The paper's exact a*, T* and K*."""
    return with_optimum(plan.with_findings(holds.without_optimum(plan)))


def schedule(
    plan: Plan,
    demand: Demand,
    previous: Previous,
    grouping: Grouping,
    pools: list[int],
    rules: Rules,
) -> Plan:
    """Whole-day cycles for each fleet, the days that they count from, and safety stock."""
    master = grouping.master

    def choose(some: Plan, old: Previous) -> Plan:
        return with_anchor(with_cycles(some, demand, old, master, rules), old, master)

    standing = holds.standing_groups(plan, grouping, pools)
    plan = with_fleet_cycles(plan, previous, standing, grouping, choose)
    plan = with_phases(plan.with_findings(without_schedule(plan)), previous, standing, grouping)
    plan = with_buffers(plan, demand, master, rules.forecast == "auto")
    if rules.horizon_days:
        plan = plan.with_findings(holds.too_large(plan, rules.horizon_days))
    return plan.with_findings(shelf_life_warnings(plan, master))


def order(
    plan: Plan,
    demand: Demand,
    ledger: Ledger,
    sold: Sold,
    grouping: Grouping,
    pools: list[int],
    rules: Rules,
) -> Orders:
    """Dated orders in whole packs. `orders/rule.py` decides each quantity."""
    groups = grouping.in_pools(pools)
    is_held = pl.col("group").is_in(holds.held_groups(plan.findings, grouping).implode())
    live_pools = groups.filter(~is_held)["pool"].unique().to_list()
    if not live_pools:
        return Orders()
    frozen = None
    if not (held := groups.filter(is_held)).is_empty():
        # A held group keeps its claim on the warehouse, and its stores' stock stays as it stood.
        ledger = ledger.with_held(held).only(grouping.pool_of().is_in(live_pools))
        store = pl.when(pl.col("location") < grouping.master.stores.height).then("location")
        frozen = grouping.group_of("item", store).is_in(held["group"].implode()).fill_null(False)
    orders = plan_orders(
        plan,
        demand,
        grouping.master,
        ledger,
        sold,
        rules.horizon_days,
        frozen,
        holds.standing_groups(plan, grouping, pools),
        rules.forecast == "auto",
    )
    warnings = holds.assign_groups(ledger.findings, plan, Previous(), grouping)
    findings = combine([orders.findings, warnings])
    return replace(orders, listings=ledger.listings, findings=findings)
