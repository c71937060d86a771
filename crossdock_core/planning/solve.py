"""The middle that `solve` and `plan` share: validate → aggregate → solve → schedule."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property

import polars as pl

from crossdock_core import findings as finding
from crossdock_core.errors import CrossdockError
from crossdock_core.findings import IS_ERROR, combine
from crossdock_core.inputs import tables
from crossdock_core.inputs.chain import read_chain
from crossdock_core.inputs.history import History, read_history
from crossdock_core.inputs.pairs import Checked, read_demand, stray_findings
from crossdock_core.inputs.source import Source
from crossdock_core.planning import holds
from crossdock_core.planning.aggregate import TOTALS, Plan, aggregate
from crossdock_core.planning.analysis import with_cycle_ranges
from crossdock_core.planning.buffers import shelf_life_warnings, with_buffers
from crossdock_core.planning.groups import GROUP_COLUMNS, Catalogue, build_catalogue
from crossdock_core.planning.phase import with_anchor
from crossdock_core.planning.previous import Previous
from crossdock_core.planning.schedules import (
    from_groups,
    with_cycles,
    with_optimum,
    without_schedule,
)
from crossdock_core.settings import Rules

POLICY_COLUMNS = (
    *GROUP_COLUMNS,
    "plan_date",
    "a_star",
    "is_tie",
    "t_star_years",
    "t_star_days",
    "store_cycle_days",
    "orders_per_year",
    "annual_cost",
    "warehouse_ordering_cost",
    "warehouse_holding_cost",
    "store_ordering_cost",
    "store_holding_cost",
    "annual_demand",
    "warehouse_order_size",
    "scheduled_annual_cost",
    "pack_surplus_cost",
    "lower_bound",
    "tailored_annual_cost",
    "safety_stock_cost",
    "policy",
    "anchor_date",
    *TOTALS,
    "store_gap_days",
    "supplier_gap_days",
    "max_cycle_days",
)
_SCHEDULE_COLUMNS = ("annual_demand", "order_size", "cycle_days")


@dataclass(frozen=True)
class Solution:
    """Four Polars frames with the columns of the tables of the same names."""

    policies: pl.DataFrame
    item_schedules: pl.DataFrame
    store_schedules: pl.DataFrame
    findings: pl.DataFrame

    @property
    def overview(self) -> pl.DataFrame:
        """The policies, with their whole-day cycles as `supplier_days` and `store_days`."""
        return with_cycle_ranges(self.policies, self.item_schedules, self.store_schedules)

    @property
    def held_groups(self) -> list[str]:
        return self.findings.filter(IS_ERROR)["group_id"].drop_nulls().unique().sort().to_list()


@dataclass(frozen=True)
class Inputs:
    """What all batches of a run have in common."""

    source: Source
    rules: Rules
    catalogue: Catalogue
    history: History

    @classmethod
    def read(
        cls,
        source: Source,
        rules: Rules,
        when: date | datetime,
        planned: pl.DataFrame | None = None,
    ) -> "Inputs":
        chain = read_chain(source, rules, when)
        history = read_history(source, chain, rules.history_days)
        return cls(source, rules, build_catalogue(chain, rules.by, planned), history)

    def demand(self, pools: list[int]) -> Checked:
        scope = self.catalogue.scope(pools)
        return read_demand(self.source, self.catalogue.chain, self.history, scope)

    def why_empty(self) -> str | None:
        for table in (tables.WAREHOUSES, tables.STORES, tables.ITEMS):
            if not self.source.has_rows(table):
                return f"The {table.name} table is empty. Load it."
        if self.source.has_rows(tables.DEMAND) or self.history.windows:
            return None
        if self.source.has_rows(tables.SALES):
            return "There is no demand, and no sale before the plan date. Choose a later --date."
        return "The demand and sales tables are both empty. Load one of them."

    @cached_property
    def strays(self) -> pl.DataFrame:
        return stray_findings(self.source, self.catalogue.chain, self.history)

    def all_findings(self, of_batches: Iterable[pl.DataFrame]) -> pl.DataFrame:
        """The batches' findings, and those that belong to no group."""
        chain = self.catalogue.chain
        grouped = combine(of_batches)
        identity = ["table_name", "row_key", "column_name", "message"]
        unused = chain.findings.join(grouped, on=identity, how="anti", nulls_equal=True)
        findings = combine(
            [grouped, finding.capped(combine([unused, self.strays])), self.history.findings]
        )
        harmless = IS_ERROR & pl.col("group_id").is_null()
        return finding.ordered(
            findings.with_columns(
                severity=pl.when(harmless).then(pl.lit("warning")).otherwise("severity"),
                message=pl.when(harmless)
                .then(pl.col("message") + " No planned group uses this row.")
                .otherwise("message"),
            )
        )


def solve_pools(
    inputs: Inputs, pools: list[int], demand: Checked, previous: Previous, with_orders: bool = False
) -> tuple[Plan, pl.DataFrame]:
    """The plan of the pools' groups that are not held, and the findings, each with its group."""
    catalogue, rules = inputs.catalogue, inputs.rules
    chain, groups = catalogue.chain, catalogue.in_pools(pools)
    plan = aggregate(demand.rows.filter(catalogue.pool_of().is_in(pools)), catalogue)

    of_rows = holds.assign_groups(demand.findings, plan, previous, catalogue)
    of_masters = holds.assign_groups(chain.findings.filter(IS_ERROR), plan, previous, catalogue)
    is_here = pl.col("group_id").is_in(groups["group_id"].implode())
    findings = combine([of_rows.filter(is_here.fill_null(True)), of_masters.filter(is_here)])

    def hold(plan: Plan, reasons: pl.DataFrame) -> Plan:
        nonlocal findings
        findings = combine([findings, reasons])
        return plan.without(holds.held_groups(findings, catalogue))

    sound = groups.join(findings.filter(IS_ERROR), on="group_id", how="anti")
    plan = hold(plan, holds.demand_jumps(sound, plan, previous, catalogue, rules.jump_factor))
    plan = hold(plan, holds.without_optimum(plan))
    plan = with_cycles(with_optimum(plan), previous, rules)
    plan = hold(plan, without_schedule(plan))
    plan = with_buffers(with_anchor(plan, previous, chain), chain)
    if with_orders:
        plan = hold(plan, holds.too_large(plan, rules.horizon_days))
    return plan, combine([findings, shelf_life_warnings(plan, chain)])


def as_solution(plan: Plan, findings: pl.DataFrame) -> Solution:
    def schedules(members: pl.DataFrame, *columns: str) -> pl.DataFrame:
        group_columns = (from_groups(plan.groups, members, name) for name in GROUP_COLUMNS)
        rows = members.select(*group_columns, *columns, *_SCHEDULE_COLUMNS)
        return rows.sort("group_id", columns[0])

    return Solution(
        plan.groups.select(POLICY_COLUMNS).sort("group_id"),
        schedules(plan.items, "item_id", "supplier_id"),
        schedules(plan.stores, "store_id"),
        findings,
    )


def solve_source(source: Source, rules: Rules, when: date | datetime) -> Solution:
    inputs = Inputs.read(source, rules, when)
    if reason := inputs.why_empty():
        raise CrossdockError(reason)
    pools = inputs.catalogue.groups["pool"].unique().to_list()
    plan, findings = solve_pools(inputs, pools, inputs.demand(pools), Previous())
    return as_solution(plan, inputs.all_findings([finding.capped(findings)]))
