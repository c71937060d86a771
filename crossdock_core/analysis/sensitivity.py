"""Sensitivities, what-ifs and changes are worked out from the totals stored with policies."""

import numpy as np
import polars as pl

from crossdock_core.errors import UsageError
from crossdock_core.model.common import best_common
from crossdock_core.model.optimum import (
    DAYS_PER_YEAR,
    annual_cost,
    best_cycle_years,
    missing_cost,
    optimise,
)
from crossdock_core.model.sensitivity import (
    PARAMETERS,
    best_a_for_cycle,
    elasticities,
    scaled,
    steady_range,
)
from crossdock_core.schedule.plan import limits_of, totals_of

FACTORS = (0.5, 0.8, 1.25, 2.0)


def sensitivity(policies: pl.DataFrame) -> pl.DataFrame:
    """Return, for each group and parameter, the slopes at the optimum and how far a* holds.

    `cost_slope` is K*'s change per unit. For a holding cost that unit is one more per unit and
    year, so the slope is the average stock there; for an ordering cost, the orders per year.
    """
    totals = totals_of(policies)
    best = optimise(totals)
    demand, a, t = policies["annual_demand"].to_numpy(), best.a, best.t_years
    slopes = {
        "demand": annual_cost(totals, a, t) / (2 * demand),
        "warehouse_ordering_cost": 1 / t,
        "store_ordering_cost": a / t,
        "warehouse_holding_cost": demand * t * (a - 1) / (2 * a),
        "store_holding_cost": demand * t / (2 * a),
    }
    rows = []
    for parameter in PARAMETERS:
        cycle, cost = elasticities(totals, best, parameter)
        low, high = steady_range(totals, a, parameter)
        rows.append(
            policies.select(
                "group_id",
                parameter=pl.lit(parameter),
                cycle_elasticity=cycle,
                cost_elasticity=cost,
                cost_slope=slopes[parameter],
                same_a_from_factor=low,
                same_a_to_factor=pl.Series(high).replace(np.inf, None),
            )
        )
    return pl.concat(rows).sort("group_id", maintain_order=True)


def what_if(
    policies: pl.DataFrame,
    *,
    demand: float = 1,
    warehouse_ordering_cost: float = 1,
    store_ordering_cost: float = 1,
    warehouse_holding_cost: float = 1,
    store_holding_cost: float = 1,
    a: int | None = None,
    cycle_days: float | None = None,
) -> pl.DataFrame:
    """Return the policies with parameters scaled by these factors, or `a` or the cycle T forced.

    `cost_of_keeping` is what today's a* and T* would cost after the change. The schedule is the
    best `common` one, and is left out when a or T is forced.
    """
    factors = {
        "demand": demand,
        "warehouse_ordering_cost": warehouse_ordering_cost,
        "store_ordering_cost": store_ordering_cost,
        "warehouse_holding_cost": warehouse_holding_cost,
        "store_holding_cost": store_holding_cost,
    }
    for name, value in (factors | {"cycle_days": cycle_days}).items():
        if value is not None and not 1e-6 <= value <= 1e6:
            raise UsageError(f"{name} must be from 0.000001 to 1,000,000, not {value:g}.")
    if a is not None and not (1 <= a <= 1e9 and a == int(a)):
        raise UsageError(f"a must be a whole number of at least 1, not {a}.")
    totals = scaled(totals_of(policies), **factors)
    if stuck := policies.filter(missing_cost(totals) != "")["group_id"].to_list():
        raise UsageError(
            f"{stuck[0]} would have no finite optimum, as its deliveries cost nothing. "
            "Choose other groups or factors."
        )

    if cycle_days is None:
        new_a = optimise(totals).a if a is None else np.full(policies.height, int(a))
        t_years = best_cycle_years(totals, new_a)
    else:
        t_years = np.full(policies.height, cycle_days / DAYS_PER_YEAR)
        new_a = best_a_for_cycle(totals, t_years) if a is None else np.full(policies.height, int(a))
    schedule = best_common(totals, limits_of(policies))
    is_shown = pl.lit(a is None and cycle_days is None) & pl.Series(schedule.cost).is_finite()
    today = policies["a_star"].to_numpy(), policies["t_star_years"].to_numpy()
    return policies.select(
        "group_id",
        today_a="a_star",
        today_cycle_days="t_star_days",
        today_annual_cost="annual_cost",
        today_scheduled_annual_cost="scheduled_annual_cost",
        a=new_a,
        cycle_days=t_years * DAYS_PER_YEAR,
        annual_cost=annual_cost(totals, new_a, t_years),
        cost_of_keeping=annual_cost(totals, *today),
        store_days=pl.when(is_shown).then(pl.Series(schedule.store_days)),
        supplier_days=pl.when(is_shown).then(pl.Series(schedule.item_days)),
        scheduled_annual_cost=pl.when(is_shown).then(pl.Series(schedule.cost)),
    )


def scenarios(policies: pl.DataFrame) -> pl.DataFrame:
    """Return `what_if` for each parameter at each of `FACTORS`, wherever an optimum then exists."""
    rows = []
    for parameter in PARAMETERS:
        for factor in FACTORS:
            change = {parameter: factor}
            solvable = policies.filter(missing_cost(scaled(totals_of(policies), **change)) == "")
            result = what_if(solvable, **change, a=None, cycle_days=None)
            case = pl.lit(parameter).alias("parameter"), pl.lit(factor).alias("factor")
            figures = ("a", "cycle_days", "annual_cost", "cost_of_keeping")
            rows.append(result.select("group_id", *case, *figures))
    return pl.concat(rows).sort("group_id", maintain_order=True)


def differences(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Return the groups whose policy differs between two overviews, largest cost change first."""
    compared = ["a_star", "t_star_days", "annual_demand", "annual_cost"]
    compared += ["store_days", "supplier_days", "scheduled_annual_cost"]
    both = new.select("group_id", *compared).join(
        old.select("group_id", pl.col(compared).name.prefix("old_")),
        on="group_id",
        how="full",
        coalesce=True,
    )
    differs = pl.any_horizontal(pl.col(n).ne_missing(pl.col(f"old_{n}")) for n in compared)
    cost, old_cost = (pl.col(f"{p}scheduled_annual_cost").fill_null(0) for p in ("", "old_"))
    changes = both.filter(differs).with_columns(cost_change=cost - old_cost)
    return changes.sort(-pl.col("cost_change").abs(), "group_id")
