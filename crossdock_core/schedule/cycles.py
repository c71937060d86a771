"""Each group gets its exact optimum, and the whole-day cycles that its orders will follow."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints
from crossdock_core.findings import combine, found
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.settings import Rules
from crossdock_core.model.common import best_common, common_cost
from crossdock_core.model.optimum import DAYS_PER_YEAR, Totals, annual_cost, cost_parts, optimise
from crossdock_core.schedule.own_cycles import OwnCycles
from crossdock_core.schedule.plan import Plan, Previous, from_groups, limits_of, totals_of
from crossdock_core.schedule.tailoring import RISK_STEADINESS, WAREHOUSE_WASTE, tailor
from crossdock_core.schedule.totals import in_order

LONG_CYCLE = 2  # times the days of known sales
# Asks every batch what uncertainty adds to the cost of these groups' cycles, as `CYCLE_RISKS`.
CycleRisks = Callable[[Plan], list[pl.DataFrame]]


def with_optimum(plan: Plan) -> Plan:
    """Add a*, T* and K* (Eqs. 28, 17 and 4 to 7), and the order sizes D·T and D·T/a."""
    totals = totals_of(plan.groups)
    best = optimise(totals)
    t_years = pl.col("t_star_years")
    groups = plan.groups.with_columns(
        **cost_parts(totals, best.a, best.t_years),
        a_star=best.a,
        is_tie=best.is_tie,
        t_star_years=best.t_years,
        annual_cost=annual_cost(totals, best.a, best.t_years),
    ).with_columns(
        t_star_days=t_years * DAYS_PER_YEAR,
        store_cycle_days=t_years * DAYS_PER_YEAR / pl.col("a_star"),
        orders_per_year=1 / t_years,
        warehouse_order_size=pl.col("annual_demand") * t_years,
    )

    def sized(members: pl.DataFrame, years: pl.Expr) -> pl.DataFrame:
        cycle = from_groups(groups.with_columns(years=years), members, "years")
        return members.with_columns(order_size=pl.col("annual_demand") * cycle)

    stores = sized(plan.stores, t_years / pl.col("a_star"))
    return replace(plan, groups=groups, items=sized(plan.items, t_years), stores=stores)


def with_cycles(
    plan: Plan, risks: CycleRisks | None, previous: Previous, master: MasterData, rules: Rules
) -> Plan:
    """Add `cycle_days`. A group keeps its cycles until new ones save more than `switch_saving`."""
    continuing = previous.groups.filter(policy=rules.policy)
    items = _with_old_days(plan.items, previous.items, continuing, "item_id", "supplier_id")
    stores = _with_old_days(plan.stores, previous.stores, continuing, "store_id")
    plan = replace(plan, items=items, stores=stores)
    totals = totals_of(plan.groups)
    is_priced = look_up(master.items, "lost_sale_cost", "item").is_not_null() & bool(risks)
    priced = plan.items.filter(is_priced)["group"].implode()
    plan = plan.with_group_columns(has_risk=pl.col("group").is_in(priced))
    common = _with_common_cycles(plan, totals, previous, rules)
    if risks and (rules.tailors or master.has_fresh):
        pairs = in_order(pl.concat(risks(common.without_pairs())), master)
        group = np.searchsorted(plan.groups["group"].to_numpy(), pairs["group"].to_numpy())
        if (waste := DAYS_PER_YEAR * np.bincount(group, pairs["waste_risk"], len(plan))).any():
            totals = replace(
                totals,
                store_holding=totals.store_holding + waste,
                warehouse_holding=totals.warehouse_holding + waste * WAREHOUSE_WASTE,
            )
            common = _with_common_cycles(plan, totals, previous, rules)
        common = _with_risks(common, pairs) if rules.tailors else common
    return tailor(common, master, rules) if rules.tailors else common


def _with_common_cycles(plan: Plan, totals: Totals, previous: Previous, rules: Rules) -> Plan:
    """Choose them by these `totals`, which may count waste, and cost them by the paper's."""
    continuing, limits = previous.groups.filter(policy=rules.policy), limits_of(plan.groups)
    paper, items, stores = totals_of(plan.groups), plan.items, plan.stores
    is_estimate = totals.store_holding != paper.store_holding
    old_item_days, old_store_days = (
        _old_common_days(plan.groups, members.join(continuing, on="group_id", how="semi"))
        for members in (previous.items, previous.stores)
    )
    best = best_common(totals, limits)
    own = OwnCycles(plan, totals, [best.item_days, old_item_days])
    best = own.best(best, totals, limits)
    item_days, store_days, cost = best.item_days, best.store_days, best.cost
    kept = np.zeros(len(cost), bool)
    if rules.policy == "common":
        with np.errstate(all="ignore"):
            old_cost = common_cost(totals, limits, old_item_days, old_store_days)
            old_cost += own.extra_cost(old_item_days)
            kept = (old_item_days > 0) & np.isfinite(old_cost)
            # Longer cycles also need more safety stock, which the paper's cost leaves out.
            is_longer = (store_days > old_store_days) | (item_days > old_item_days)
            is_unsure = is_estimate | is_longer & plan.groups["has_risk"].to_numpy()
            saving = rules.switch_saving * np.where(is_unsure, RISK_STEADINESS, 1)
            kept &= cost >= old_cost * (1 - saving)
        item_days = np.where(kept, old_item_days, item_days)
        store_days = np.where(kept, old_store_days, store_days)
        cost = np.where(kept, old_cost, cost)
    on_paper = common_cost(paper, limits, item_days, store_days) + own.extra_cost(item_days)
    cost = np.where(is_estimate, on_paper, cost)

    nothing = pl.lit(None, pl.Float64)
    groups = plan.groups.with_columns(
        policy=pl.lit(rules.policy),
        item_days=item_days,
        store_days=store_days,
        scheduled_annual_cost=cost,
        is_kept=kept,
        lower_bound=nothing,
        tailored_annual_cost=nothing,
        other_policy_saving=nothing,
    )
    return replace(
        plan,
        groups=groups,
        items=items.with_columns(
            cycle_days=own.item_days(from_groups(groups, items, "item_days"), item_days)
        ),
        stores=stores.with_columns(cycle_days=from_groups(groups, stores, "store_days")),
    )


def _old_common_days(groups: pl.DataFrame, old: pl.DataFrame) -> Ints:
    """Give each group the cycle that all of its `old` members' are multiples of, or 0."""
    old = old.join(groups.select("group_id").with_row_index(), on="group_id")
    days = np.zeros(groups.height, np.int64)
    np.gcd.at(days, old["index"].to_numpy(), old["cycle_days"].to_numpy())
    return days


def with_supplier_days(plan: Plan) -> Plan:
    """Add to each item the cycle of its group's purchases from its supplier. In a fleet, the item
    that sets that supplier's cycle may be another family's."""
    lane = plan.items.select(pl.struct("group", "supplier").rank("dense")).to_series().to_numpy()
    days = np.zeros(len(lane) + 1, np.int64)
    np.gcd.at(days, lane, plan.items["cycle_days"].to_numpy())
    return replace(plan, items=plan.items.with_columns(supplier_days=days[lane]))


def without_schedule(plan: Plan) -> pl.DataFrame:
    """Give an error for each group whose weekdays and shelf lives allow no cycles at all."""
    stuck = plan.groups.filter(pl.col("scheduled_annual_cost").is_infinite())
    if stuck.is_empty():
        return combine([])
    shortest_lived = plan.items.join(
        stuck.select("group", "max_cycle_days"), on=["group", "max_cycle_days"]
    )
    message = pl.format(
        "Is {}, and the delivery days of the group's stores and suppliers allow no schedule that "
        "short. Add delivery days, or raise it.",
        "max_cycle_days",
    )
    return found(shortest_lived, "error", "items", "max_cycle_days", message, ["item_id"])


def _with_old_days(
    members: pl.DataFrame, old: pl.DataFrame, continuing: pl.DataFrame, *key: str
) -> pl.DataFrame:
    old = old["group_id", *key, "cycle_days"].join(continuing, on="group_id", how="semi")
    old = old.rename({"cycle_days": "old_days"})
    return members.join(
        old, on=["group_id", *key], how="left", nulls_equal=True, maintain_order="left"
    )


def _with_risks(plan: Plan, pairs: pl.DataFrame) -> Plan:
    """Add the pairs with their risks, and each item's `line_cost`, which a longer cycle saves."""
    # Where a case or a minimum exceeds the economic quantity, it decides how often a line is paid.
    least = pl.max_horizontal("case_size", "min_order_quantity")
    cost = pl.col("order_cost")
    economic = (2 * cost * pl.col("annual_demand") / pl.col("warehouse_unit_holding")).sqrt()
    line_cost = pl.when(least > economic).then(0.0).otherwise(cost)
    line_cost = pl.when(pl.col("least_days") > 1).then(cost).otherwise(line_cost)
    plan = replace(plan, pairs=pairs)
    setbacks = pl.Series(np.bincount(plan.item_of, plan.pairs["setback_cost"], plan.items.height))
    return replace(plan, items=plan.items.with_columns(line_cost=line_cost + setbacks))


def long_cycle_warnings(plan: Plan, history: History) -> pl.DataFrame:
    """Warn of the groups that buy for far longer than their sales have been known."""
    days = history.end - history.origin
    is_long = plan.items["cycle_days"].to_numpy() > LONG_CYCLE * days
    rows = plan.item_of[is_long[plan.item_of] & ~plan.pairs["is_stated"].to_numpy()]
    if not (history.windows and rows.size):
        return combine([])
    message = (
        f"A purchase must last over {LONG_CYCLE} times the {days} days of sales that it rests on, "
        "so it may prove far too large. Load older sales, or limit the cycle with max_cycle_days."
    )
    groups = plan.items["group_id"][rows].unique().to_frame()
    return found(groups, "warning", "items", "max_cycle_days", message)
